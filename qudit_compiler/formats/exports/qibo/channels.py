"""This module maps our frames to a Qibolab platform's channels, and checks that the two agree.

A frame is a frequency and a phase on one port. A channel has one frequency, so each frame needs its
own channel.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qudit_compiler.formats.vendors.values import in_order
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import DRIVE, Frame
from qudit_compiler.support.errors import InputError, expect, notice, quote, unknown
from qudit_compiler.support.foreign import is_a

# A channel whose frequency is further than this from its frame's gets a notice.
_SAME_FREQUENCY_HZ = 1e3
# Rabi frequencies agree if they differ by at most this fraction. A rotation by pi that is so far
# off has an error of 1e-3.
_SAME_SCALE = 0.02


@dataclass(frozen=True)
class QibolabOptions:
    """These are the keywords of the export. `channels` maps names of frames to channels."""

    platform: Any = None
    channels: Mapping[str, str] = field(default_factory=dict)


class Rack:
    """This is the lab's platform as the export sees it, or the usual names if none is given."""

    def __init__(self, program: Compiled, frames: Iterable[Frame], options: QibolabOptions) -> None:
        self.platform, self._program, self._chosen = options.platform, program, options.channels
        if self.platform is not None and not is_a(self.platform, "qibolab", "Platform"):
            raise InputError(f"platform must be a Qibolab Platform, not {quote(self.platform)}")
        expect("channels", options.channels, Mapping, 'a dict such as {"q0_12": "0/drive12"}')
        assert program.schedule
        for name, channel in options.channels.items():
            if name not in program.schedule.frames:
                raise unknown("frame", name, program.schedule.frames)
            expect(f"the channel of {name}", channel, str, "a name")
        self.channels = {frame: self._channel(frame) for frame in frames}
        frame_on: dict[str, Frame] = {}
        for frame, channel in self.channels.items():
            if (other := frame_on.setdefault(channel, frame)) != frame:
                raise InputError(
                    f"the frames {other.name} and {frame.name} are both on the channel "
                    f"{quote(channel)}, which has only one frequency"
                )

    @property
    def is_emulator(self) -> bool:
        """Return whether the platform is Qibolab's emulator."""
        return self.has_controller("EmulatorController")

    def has_controller(self, name: str) -> bool:
        """Return whether one of the platform's instruments is of this class."""
        instruments = self.platform.instruments.values() if self.platform else ()
        return any(is_a(instrument, "qibolab", name) for instrument in instruments)

    def qubit(self, site: int) -> Any:
        """Return the platform's name for a site. Its qubits are numbered as an import does it."""
        names = in_order(map(str, self.platform.qubits))
        if len(names) != len(self._program.target.sites):
            raise InputError(
                f"the platform has {len(names)} qubits and the target "
                f"{len(self._program.target.sites)} sites, so it is not known which is which"
            )
        return next(name for name in self.platform.qubits if str(name) == names[site])

    def native(self, site: int, gate: str) -> Any:
        """Return the platform's pulses for a gate on one site, or None if it has none."""
        if self.platform is None:
            return None
        return getattr(self.platform.natives.single_qubit.get(self.qubit(site)), gate, None)

    def acquisition_channel(self, site: int) -> str:
        """Return the channel on which a site is read."""
        if self.platform is None:
            return f"{site}/acquisition"
        if not (channel := self.platform.qubits[self.qubit(site)].acquisition):
            raise InputError(f"the platform has no acquisition channel for site {site}")
        return str(channel)

    def _channel(self, frame: Frame) -> str:
        chosen = self._chosen.get(frame.name)
        if self.platform is None:
            return chosen or _usual_channel(frame)
        channel = chosen or self._listed_channel(frame)
        if channel not in self.platform.channels:
            at_frequency = f" at {frame.frequency_ghz:.6g} GHz" if frame.port == DRIVE else ""
            raise InputError(
                f"the platform has no channel {quote(channel) + ' ' if channel else ''}for the "
                f"frame {frame.name}{at_frequency}. Add one on that {frame.port} line, and name "
                f"it with channels={{{frame.name!r}: ...}}"
            )
        return str(channel)

    def _listed_channel(self, frame: Frame) -> str | None:
        names = [self.qubit(site) for site in frame.sites]
        qubit, levels = self.platform.qubits[names[0]], tuple(sorted(frame.levels))
        if frame.port == DRIVE:
            channel = qubit.drive if levels == (0, 1) else qubit.drive_extra.get(levels)
        elif len(names) == 1:
            channel = qubit.flux
        else:  # only a pair's native gates say which coupler lies between its qubits
            couplers = {coupler.flux for coupler in self.platform.couplers.values()}
            natives = self.platform.natives.two_qubit
            pairs = [gates for pair, gates in natives.items() if {*pair} == {*names}]
            played = (name for gates in pairs for _, gate in gates for name, _ in gate or ())
            channel = next((name for name in played if name in couplers), None)
        return None if channel is None else str(channel)

    def updates(self) -> dict[str, dict[str, float]]:
        """Return the frequency of each drive channel, in the form that `execute` takes."""
        return {
            channel: {"frequency": float(round(1e9 * frame.frequency_ghz))}
            for frame, channel in self.channels.items()
            if frame.port == DRIVE
        }

    def note_differences(self) -> None:
        """Give notice of each way in which the platform would play other pulses than ours."""
        updates = {
            channel: update
            for channel, update in self.updates().items()
            if abs(self._frequency(channel) - update["frequency"]) > _SAME_FREQUENCY_HZ
        }
        if updates:
            state = "the platform's differ" if self.platform else "a sequence holds none"
            notice(
                f"the pulses were simulated at the target's frequencies, and {state}. To play "
                f"them so, give `execute` the argument updates=[{updates}]"
            )
        if any(frame.port != DRIVE for frame in self.channels):
            notice(
                "our flux and coupler pulses are linear in the frequency and in the coupling, and "
                "a real line is not: map their amplitudes with your own calibration before a run"
            )
        sites = {frame.sites[0] for frame in self.channels if frame.port == DRIVE}
        for site in sorted(sites):
            ours = getattr(self._program.target.sites[site], "max_drive_ghz", 0)
            if (theirs := self._full_scale_ghz(site)) and abs(theirs / ours - 1) > _SAME_SCALE:
                notice(
                    f"on site {site}, the platform's own pulse shows a Rabi frequency of "
                    f"{theirs:.4g} GHz at amplitude 1, and the target has {ours:g}, so every "
                    "rotation is wrong: compile for a target with that max_drive_ghz"
                )

    def _frequency(self, channel: str) -> float:
        config = self.platform.parameters.configs.get(channel) if self.platform else None
        return float(getattr(config, "frequency", math.inf))

    def _full_scale_ghz(self, site: int) -> float | None:
        """Return the Rabi frequency at amplitude 1, from the area of a calibrated rotation."""
        # A pulse makes as many turns as the Rabi frequency at amplitude 1 times its area.
        for gate, turns in (("RX", 1 / 2), ("RX90", 1 / 4)):
            pulses = [pulse for _, pulse in self.native(site, gate) or () if pulse.kind == "pulse"]
            rate = self.platform.sampling_rate if pulses else 1
            if area_ns := abs(sum(float(np.sum(pulse.i(rate))) for pulse in pulses)) / rate:
                return float(turns / area_ns)
        return None


def _usual_channel(frame: Frame) -> str:
    """Return a name such as 0/drive, 0/drive12, 0/flux or coupler_0_1/flux."""
    site, role = frame.sites[0], frame.name.partition("_")[2]
    if len(frame.sites) > 1:
        return f"coupler_{site}_{frame.sites[1]}/flux"
    if frame.port != DRIVE:
        return f"{site}/{frame.port}"
    if not frame.levels:
        return f"{site}/{role}"
    return f"{site}/drive" if role == "01" else f"{site}/drive{role}"
