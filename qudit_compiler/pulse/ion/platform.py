"""This module joins the physics of trapped ions to the `Platform` that the compiler asks.

It calibrates with `rotations`, `molmer_sorensen` and `light_shift`, and gets the channels of plays
from `channels`. `Platform` describes the methods that have no docstring here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from qudit_compiler.circuit.entanglers import ENTANGLERS, LS, MS, Levels
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.ion.beam import FORCE, MODE_PORTS, Ion
from qudit_compiler.pulse.ion.channels import Beams, Motion
from qudit_compiler.pulse.ion.envelope import ForceDesign
from qudit_compiler.pulse.ion.light_shift import calibrate_ls
from qudit_compiler.pulse.ion.molmer_sorensen import DrivenIon, calibrate_ms
from qudit_compiler.pulse.ion.readout import readout_sequences
from qudit_compiler.pulse.ion.rotations import calibrate_r
from qudit_compiler.pulse.ion.target import IonTarget
from qudit_compiler.pulse.platform import Platform, Source, need_all, needed
from qudit_compiler.pulse.pulse import Frame, Play, Pulse, gate_of, sites_of
from qudit_compiler.pulse.rotation import drive_frame
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.support.arrays import TAU, Array, wrap
from qudit_compiler.support.errors import InputError, at, notice

_Made = TypeVar("_Made")
_TONE = 0.5  # each of two tones may use this share of full scale, so that their sum stays within it
# The user is told if a program's pulses have more coherent error than `_TOLERANCE` for each of its
# entanglers, or if one pulse has more than `_GROSS`.
_TOLERANCE, _GROSS = {MS: 7e-4, LS: 2.5e-4}, 3e-3
_HOT = 1.0  # with more thermal quanta than this, the user is told that the fidelity is too high


class Ions(Platform):
    """This is the platform of a chain of ions, whose entanglers all share its modes of motion."""

    omissions = (
        "Terms past first order in the Lamb-Dicke factor, and thermal motion on other sidebands.",
        "Photon scattering, and stray light from the detection of other ions.",
        "Noise of laser intensity and trap frequencies, and field noise at the mains frequency.",
        "Heating between gates: each starts with the modes as cold as after cooling.",
    )
    typical_drift_ghz = 1e-8
    mode_ports = MODE_PORTS
    ports: ClassVar = dict.fromkeys(IonTarget.site_ports, 1)
    entanglers = MS, LS
    is_read_by_light = True

    def __init__(self, target: IonTarget) -> None:
        super().__init__(target)
        self.target = target
        self._results: dict[object, Any] = {}

    def _field(self, name: str, site: int | None = None) -> Any:
        """Return a field of the target or of one site, and refuse a target that lacks it."""
        if site is None:
            return needed(self.target, name)
        return needed(self.target.sites[site], name, f"site[{site}].")

    def check(self) -> None:
        need_all(self.target, "", but=["drive_wavelength_nm"])
        unused = [] if self.target.native_entangler is LS else ["light_shift_khz"]
        for index, site in enumerate(self.target.sites):
            need_all(site, f"site[{index}].", but=unused)

    def site(self, index: int) -> SiteModel:
        for name in ("upper_lifetime_s", "field_coherence_ms", "laser_coherence_ms"):
            self._field(name)
        return self.target.model(index)

    def slow_noise(self, site: int) -> dict[Source, Array]:
        upper, zeeman = self.site(site).charge, self._field("zeeman_mhz_per_gauss", site)
        zeeman = np.pad(zeeman, (0, len(upper) - len(zeeman)), "edge")
        # The magnetic field is one source for all ions, which -1 marks. Each ion also has its own.
        hertz = {
            (-1, 0): self.target.slow_field_microgauss * zeeman,
            (site, 0): self.target.sites[site].slow_frequency_hz * upper,
        }
        return {source: TAU * 1e-9 * shifts for source, shifts in hertz.items() if shifts.any()}

    def calibration_inputs(self, gate: NativeOp, levels: Levels) -> Any:
        ions = [
            [ion.modes_ghz.tolist(), ion.lamb_dicke.tolist(), ion.light_shift_ghz, ion.drive_scale]
            for ion in map(self.target.ion, gate.sites)
        ]
        return [ions, levels, self.target.max_entangler_us]

    def calibrate(self, gate: NativeOp, levels: Levels) -> Pulse:
        ions = [self.target.ion(site) for site in gate.sites]
        if gate.kind == "r":
            return calibrate_r(gate, ions[0], levels[0], self.grid)
        with at(f"the entangler on ions {list(gate.sites)}"):
            return (self._ms if gate.kind == MS.kind else self._ls)(gate, ions, levels)

    def _design(self, ions: list[Ion], phase: float, most_ghz: float, limit: str) -> ForceDesign:
        """Return the design of a force that gives the two-ion phase Phi (see `envelope`).

        Either sign of the phase will do, since one ion's tones can be inverted.
        """
        return ForceDesign(
            np.array([ion.lamb_dicke for ion in ions]),
            TAU * (ions[0].beat_ghz - ions[0].modes_ghz),
            (phase, -phase),
            most_ghz,
            limit,
            1000 * self.target.max_entangler_us,
            self.grid,
        )

    def _ms(self, gate: NativeOp, ions: list[Ion], levels: Levels) -> Pulse:
        pair = [
            DrivenIon(ion, drive_frame(ion.model, site, line), occupied)
            for ion, site, line, occupied in zip(ions, gate.sites, gate.levels, levels, strict=True)
        ]
        rate, line = min(
            (ion.model.drive[line.levels], sorted(line.levels)) for ion, line, _ in pair
        )
        limit = f"just under half of rabi_khz.{line[0]}{line[1]} for each of two tones"
        return calibrate_ms(gate, pair, self._design(ions, -gate.theta / 2, _TONE * rate, limit))

    def _ls(self, gate: NativeOp, ions: list[Ion], levels: Levels) -> Pulse:
        others = gate.levels[0][1:]
        for site, ion in zip(gate.sites, ions, strict=True):
            lines = self.target.sites[site].lines
            if not all((0, level) in lines and ion.model.charge[level] for level in others):
                raise InputError(
                    f"the light-shift gate needs levels {list(others)} of ion {site} to be "
                    "upper levels with a transition to level 0"
                )

        def flip(site: int, level: int) -> Pulse:
            occupied = levels[gate.sites.index(site)]
            return self.calibrate(NativeOp("r", (site,), ((0, level),), np.pi), (occupied,))

        rate = min(self._field("light_shift_khz", site) / 1e6 for site in gate.sites)
        design = self._design(ions, float(wrap(-gate.theta)), rate, "from light_shift_khz")
        return calibrate_ls(gate, ions, design, flip)

    def check_collisions(self, ops: Sequence[NativeOp], pulses: Mapping[NativeOp, Pulse]) -> None:
        """Give a notice if the unwanted resonances that the pulses drive cost too much."""
        played = [op for op in ops if op.is_pulse and not op.when]
        total = sum(hit.error for op in played if (hit := pulses[gate_of(op)].collision))
        hits = {gate: pulse.collision for gate, pulse in pulses.items() if pulse.collision}
        allowed = _TOLERANCE[self.target.native_entangler]
        # In a program with few entanglers, every 20 pulses count as one entangler.
        allowed *= max(sum(op.is_entangler for op in played), len(played) / 20, 1)
        if hits and (total > allowed or max(hits.values()).error > _GROSS):
            gate = max(hits, key=hits.__getitem__)
            notice(
                f"a collision that could not be avoided: the {gate.kind} pulse on ions "
                f"{list(gate.sites)} drives {hits[gate].what}, and has a coherent error of about "
                f"{hits[gate].error:.1g}. Another magnetic field or trap frequency would move it; "
                "`qudit-compiler target` shows the tones' neighbours"
            )

    def beat_cycles(self, frame: Frame, gate_start: int, play_start: int) -> float:
        """Return the cycles to turn a frame back by, since every gate starts its beat from 0."""
        lower, upper = self.site(frame.sites[0]).energies[list(frame.levels or (0, 0))]
        return (frame.frequency_ghz - float(upper - lower)) * gate_start * self.dt

    def symmetries(self, frames: Sequence[Frame]) -> list[tuple[tuple[int, ...], list[int]]]:
        """Return one symmetry for each ion, which turns the phases of the tones on its lines.

        The phase of the beat between two tones is no symmetry, since the carrier depends on it.
        """
        return [
            ((site,), [int(f.sites == (site,) and f.port != FORCE) for f in frames])
            for site in sorted({frame.sites[0] for frame in frames})
        ]

    def _beams(self, plays: Sequence[Play], system: OpenSystem) -> Beams:
        ions = {s: replace(self.target.ion(s), model=system.models[s]) for s in sites_of(plays)}
        return Beams(plays, ions, system)

    def _once(
        self,
        make: Callable[[Beams], _Made],
        plays: Sequence[Play],
        system: OpenSystem,
        beams: Beams | None = None,
    ) -> _Made:
        """Return `make` of these plays' beams, which is worked out only once.

        The result must not depend on the noise that the system asks for.
        """
        key = (
            make.__name__,
            *((play.frame, play.start, (play.samples + 0).tobytes()) for play in plays),
            *system.levels.items(),
            *((system.models[s].energies - system.reference[s]).tobytes() for s in sites_of(plays)),
        )
        if key not in self._results:
            self._results[key] = make(beams or self._beams(plays, system))
        return cast(_Made, self._results[key])

    @cached_property
    def _motion(self) -> Motion:
        rates = self._field("heating_per_s"), self.target.other_heating_per_s
        if (quanta := self._field("thermal_quanta")) > _HOT:
            notice(
                f"with thermal_quanta = {quanta:g} the fidelity is too high: it leaves out that "
                "warm modes weaken every pulse, and strengthen the stray sidebands"
            )
        heating = np.where(self.target.modes.centre_of_mass, *rates) / 1e9
        return Motion(heating, 1e-6 / self._field("motional_coherence_ms"), quanta)

    def mode_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """Return the channels of plays that drive the modes, in the order in which they act.

        The decay of the ions' levels acts before, amid and after the force, with Simpson's weights.
        To first order the fidelity does not depend on when it acts, only the kinds of error do.
        """
        sites, time = sites_of(plays), max(play.end for play in plays) * system.dt

        def coherent(beams: Beams) -> list[Channel]:
            return beams.coherent(self._motion.quanta)

        def noisy(beams: Beams) -> list[Channel]:
            ratios = {site: self.crosstalk(site) for site in sites}
            strays = beams.strays(ratios, self.target.modes.lamb_dicke)
            return [
                *self._once(coherent, plays, system, beams),
                beams.motional_noise(self._motion),
                *strays,
            ]

        if system.noise == "none":
            return self._once(coherent, plays, system)
        half, rest, motion, *strays = self._once(noisy, plays, system)
        ends, middle = (
            [each for site in sites for each in system.decayed(site, share * time)]
            for share in (1 / 6, 4 / 6)
        )
        return [*ends, half, motion, *middle, rest, *ends, *strays]

    def sideband_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        return [self._once(Beams.sidebands, plays, system)]

    def populations(
        self, pulse: Pulse, system: OpenSystem, first: Sequence[int], stops: Array
    ) -> Array | None:
        is_ms = pulse.gate.kind == MS.kind
        return self._beams(pulse.plays, system).populations(first, stops) if is_ms else None

    def readouts(self, native: NativeProgram) -> dict[str, tuple[NativeOp, ...]]:
        return readout_sequences(native, self.target, lambda: self.recooling() * self.dt)

    def confusion(self, site: int, used: tuple[int, ...]) -> Array:
        """Return the chance of each reading from each level, where one acquire is a readout.

        Levels that are not `used` read as the last one that is.
        """
        error = self._field("readout_error", site)
        table = np.zeros((len(self.site(site).energies), self.target.sites[site].levels))
        table[:, used] = error / (len(used) - 1)
        for level, row in enumerate(table):
            row[level if level in used else used[-1]] = 1 - error
        return table

    def brightness(self, site: int) -> Array:
        error = self._field("readout_error", site)
        return np.asarray(np.where(self.site(site).charge, error, 1 - error))

    def recooling(self) -> int:
        return self.samples(1000 * self._field("recooling_us"))

    def duration_ns(self, op: NativeOp) -> float:
        return 1000 * float(self._field("readout_us" if op.key else "reset_us"))

    def gap_ns(self, first: str, second: str) -> float | None:
        """Return 0 if ops of these kinds may not overlap anywhere in the chain, and else None.

        Entanglers share the modes, and no gate runs in the light of a readout or a reset. With
        `addressed_readout`, gates may run during another ion's reset, but not during a detection.
        """
        kinds = {"entangler" if kind in ENTANGLERS else kind for kind in (first, second)}
        lights = {"detect", "reset"} if self.target.shares_light else {"detect"}
        # The kinds differ, one of them shines light, and the other is a gate or shines light too.
        is_lit = len(kinds) == 2 and kinds & lights and kinds <= {"entangler", "r", *lights}
        return 0.0 if is_lit or kinds == {"entangler"} else None

    def crosstalk(self, site: int) -> Mapping[int, float]:
        beside = (other for other in (site - 1, site + 1) if 0 <= other < len(self.target.sites))
        return dict.fromkeys(beside, self.target.crosstalk) if self.target.crosstalk else {}
