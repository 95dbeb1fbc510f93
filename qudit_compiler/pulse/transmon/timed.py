"""This module is the `Platform` of transmons that are known only by measured times and errors.

Their gates are scheduled with their measured lengths. They have no waveforms, so nothing is
calibrated. `Platform` describes the methods that have no docstring here.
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

    # A coupler has one measured length for all its entanglers, so a qutrit CZ and its inverse are
    # equally fast, and there is no need to compare them.
    has_pulses = compares_powers = False

    def __init__(self, target: TransmonTarget) -> None:
        # `Platform` needs both fields for its grid. The bandwidth limits only waveforms, so any
        # value will do.
        unused = {"dt_ns": target.dt_ns or _DT_NS, "bandwidth_ghz": 1.0}
        super().__init__(target.model_copy(update=unused))

    @property
    def omissions(self) -> tuple[str, ...]:
        """Return the effects that this model leaves out, as sentences for the report."""
        unused = ["The target's drive_crosstalk, which needs pulses."]
        return (
            "The kind of each gate's error: what decay does not explain is taken as depolarising.",
            "Crosstalk beyond what the measured errors hold, and errors that come in bursts.",
            *(unused if self.target.has_crosstalk else []),
            "Noise between white and static, such as 1/f; and drift.",
            "What readout does to its own site and to others, beyond wrong records.",
        )

    def check(self) -> None:
        """Raise unless each working site and coupler has the measured values that are needed."""
        for site in self.target.working:
            for name in ("t1_us", "t2_us", "rotation_ns", "readout", "readout_ns"):
                self._field(site, name)
        for a, b in self.target.graph.edges:
            self._entangler_ns((min(a, b), max(a, b)))

    def site(self, index: int) -> SiteModel:
        """Return a model that only decays: its energies and its drive are 0.

        It has `site.size` levels. A program may use the first `site.levels`, and the rest hold
        leakage.
        """
        site = self.target.sites[index]
        for name in ("t1_us", "t2_us"):
            self._field(index, name)
        zeros = np.zeros((site.size, site.size))
        return SiteModel(zeros[0], np.arange(site.size), zeros, site.decay(), site.levels)

    def duration_ns(self, op: NativeOp) -> float:
        """Return the measured length of a gate, a readout, a reset or a leakage removal.

        `is_pulse` marks the gates that would take a pulse on real hardware. Those on one site all
        take `rotation_ns`.
        """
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
        """Return the measured length of an entangler on two sites, given in ascending order."""
        if sites not in self.couplers:
            raise InputError(f"the target has no coupler between sites {list(sites)}")
        index, coupler = self.couplers[sites]
        return float(needed(coupler, "entangler_ns", f"coupler[{index}]."))
