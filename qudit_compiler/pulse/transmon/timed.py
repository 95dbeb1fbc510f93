"""This module is the `Platform` of transmons that are known only by measured figures.

Their gates are scheduled with their measured lengths, and have no samples.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.platform import needed
from qudit_compiler.pulse.pulse import Frame
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.transmon.platform import Transmons
from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.support.errors import InputError

_DT_NS = 0.5  # the time step of the schedule, if the target gives none


class TimedTransmons(Transmons):
    """These are transmons whose gates have measured lengths and errors, but no pulses."""

    has_pulses = compares_powers = False

    def __init__(self, target: TransmonTarget) -> None:
        unused = {"dt_ns": target.dt_ns or _DT_NS, "bandwidth_ghz": 1.0}
        super().__init__(target.model_copy(update=unused))

    @property
    def omissions(self) -> tuple[str, ...]:
        unused = ["The target's drive_crosstalk, which needs pulses."]
        return (
            "The kind of each gate's error: what decay does not explain is taken as depolarising.",
            "Crosstalk beyond what the measured errors hold, and errors that come in bursts.",
            *(unused if self.target.has_crosstalk else []),
            "Noise between white and static, such as 1/f; and drift.",
            "What readout does to its own site and to others, beyond wrong records.",
        )

    def check(self) -> None:
        for site in self.target.working:
            for name in ("t1_us", "t2_us", "rotation_ns", "readout", "readout_ns"):
                self._field(site, name)
        for a, b in self.target.graph.edges:
            self._entangler_ns((min(a, b), max(a, b)))

    def site(self, index: int) -> SiteModel:
        """Return a model that only decays: its energies and its drive are 0."""
        site = self.target.sites[index]
        for name in ("t1_us", "t2_us"):
            self._field(index, name)
        zeros = np.zeros((site.size, site.size))
        return SiteModel(zeros[0], np.arange(site.size), zeros, site.decay(), site.levels)

    def duration_ns(self, op: NativeOp) -> float:
        if op.is_entangler:
            return self._entangler_ns(op.sites)
        return (
            float(self._field(op.sites[0], "rotation_ns"))
            if op.is_pulse
            else super().duration_ns(op)
        )

    def drive_frames(self, levels: Mapping[int, tuple[int, ...]]) -> list[Frame]:
        return []

    def _entangler_ns(self, sites: tuple[int, ...]) -> float:
        if sites not in self.couplers:
            raise InputError(f"the target has no coupler between sites {list(sites)}")
        index, coupler = self.couplers[sites]
        return float(needed(coupler, "entangler_ns", f"coupler[{index}]."))
