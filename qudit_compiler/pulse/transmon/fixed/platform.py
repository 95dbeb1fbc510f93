"""This module is the `Platform` of transmons with fixed frequencies and fixed couplings.

All levels are dressed ones. `dressing` finds them for a few coupled sites at a time, and not for
the whole chip, so a site's energies add up the shifts from each of its neighbours alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, ClassVar

import numpy as np

from qudit_compiler.circuit.entanglers import Levels
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.drives import neighbour_channel
from qudit_compiler.pulse.platform import need_all, needed
from qudit_compiler.pulse.pulse import DRIVE, Collision, Frame, Play, Pulse, sites_of
from qudit_compiler.pulse.rotation import calibrate_rotation, drive_frame
from qudit_compiler.pulse.site import SiteModel
from qudit_compiler.pulse.transmon.dressing import dress
from qudit_compiler.pulse.transmon.fixed.collisions import nearnesses
from qudit_compiler.pulse.transmon.fixed.control import Cluster
from qudit_compiler.pulse.transmon.fixed.entangler import calibrate_entangler
from qudit_compiler.pulse.transmon.fixed.rotations import calibrate_r
from qudit_compiler.pulse.transmon.platform import (
    LINES_AND_READOUT,
    STRAY_DRIVE_LIMITS,
    UNEXPLAINED_ERRORS,
    Transmons,
)
from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at, notice

# The user is told of a pulse whose coherent error is above this. An entangler whose sites have
# other neighbours gets the second limit.
_GROSS, _GROSS_WITH_NEIGHBOURS = 2e-3, 1e-2


class FixedTransmons(Transmons):
    """These are transmons that have only drives, and whose couplings are always on.

    Each pulse is fitted together with the neighbours of its sites, so that it disturbs them little.
    """

    ports: ClassVar = {DRIVE: 1}
    calibration_work = 5, 100
    # With the faster power alone, the coupling between the gates cost more than the time saved.
    compares_powers = False

    def __init__(self, target: TransmonTarget) -> None:
        super().__init__(target)
        self.neighbours: dict[int, list[int]] = {site: [] for site in range(len(target.sites))}
        for a, b in target.exchanges:
            self.neighbours[a].append(b)
            self.neighbours[b].append(a)

    @property
    def omissions(self) -> tuple[str, ...]:
        three_sites = (
            "Outside the engine 'direct', what takes three sites: the resonances of an entangler "
            "with a neighbour, which add up to a third to its error."
        )
        crosstalk = (
            [STRAY_DRIVE_LIMITS, three_sites]
            if self.target.has_crosstalk
            else [f"Crosstalk between drive lines. {three_sites}"]
        )
        return (
            UNEXPLAINED_ERRORS,
            *crosstalk,
            "Noise between white and static, such as 1/f; jumps of charge; defects that tones may "
            "hit.",
            *LINES_AND_READOUT,
        )

    def hybridised(self, site: int) -> Sequence[int]:
        return self.neighbours[site]

    def can_fuse(self, site: int) -> bool:
        """Return False, since a fused pulse is not fitted to spare the neighbours' lines."""
        return False

    def check(self) -> None:
        for index, site in enumerate(self.target.sites):
            need_all(site, f"site[{index}].", but=["reset_ns", "rotation_ns", "max_flux_ghz"])
        for index, coupler in enumerate(self.target.couplers):
            need_all(coupler, f"coupler[{index}].", but=["entangler_ns", "max_coupling_ghz"])

    def site(self, index: int) -> SiteModel:
        """Return the site's model, with the dressed energies that it has beside neighbours in 0."""
        model = super().site(index)
        pairs = [(min(index, other), max(index, other)) for other in self.neighbours[index]]
        shifts = sum(self.target.dressed[pair].site_shifts(pair.index(index)) for pair in pairs)
        return replace(model, energies=model.energies + shifts)

    def joint(self, sites: Sequence[int]) -> tuple[Array, list[Array]]:
        """Return the sites' cross-Kerr and ZZ energies, and their drives in the dressed basis."""
        places = {
            (a, b): (sites.index(a), sites.index(b))
            for a, b in self.target.exchanges
            if {a, b} <= {*sites}
        }
        energies = [self.target.sites[site].energies() for site in sites]
        dressed = dress(
            energies, {axes: self.target.exchanges[pair] for pair, axes in places.items()}
        )
        rabi = (self.target.sites[site].max_drive_ghz or 0 for site in sites)
        drives = [ghz * lowering for ghz, lowering in zip(rabi, dressed.lowering, strict=True)]
        return dressed.cross_kerr + self.idle_zz(sites), drives

    def _energies(self, site: int) -> Array:
        """Return a site's energies: bare ones if it is broken, since it may lack fields."""
        fields = self.target.sites[site]
        return fields.energies() if fields.broken else self.site(site).energies

    def _cluster(self, sites: tuple[int, ...], sizes: Sequence[int] = ()) -> Cluster:
        """Return the cluster of these sites, the first of which occupy only `sizes` levels.

        The other sites may be in any usable level.
        """
        cross_kerr, drives = self.joint(sites)
        energies = reduce(np.add.outer, map(self._energies, sites)) + cross_kerr
        others = (self.target.sites[site].levels for site in sites[len(sizes) :])
        return Cluster(energies, cross_kerr, np.array(drives), (*sizes, *others))

    def _beside(self, sites: Sequence[int]) -> list[tuple[int, int]]:
        """Return a (site, neighbour) pair for each neighbour that is not among these sites."""
        return [
            (site, other) for site in sites for other in self.neighbours[site] if other not in sites
        ]

    def calibration_inputs(self, gate: NativeOp, levels: Levels) -> Any:
        pairs = self._beside(gate.sites)
        if gate.is_entangler:
            pairs.append((gate.sites[0], gate.sites[-1]))
        clusters = [self._cluster(pair) for pair in pairs]
        exchanges = [self.target.exchanges.get((min(pair), max(pair))) for pair in pairs]
        return [
            levels if gate.is_entangler else (),
            exchanges,
            [[p.energies.tolist(), p.sizes] for p in clusters],
        ]

    def calibrate(self, gate: NativeOp, levels: Levels) -> Pulse:
        """Return a gate's pulse, with its coherent error if it is fitted on coupled sites."""
        beside, model = self._beside(gate.sites), self.site(gate.sites[0])
        if gate.is_entangler:
            with at(f"the entangler on sites {list(gate.sites)}"):
                pulse, error = self._entangler(gate, list(map(len, levels)), beside)
        elif beside and model.drive[gate.levels[0]]:
            frame = drive_frame(model, gate.sites[0], gate.levels[0])
            pulse, error = calibrate_r(gate, frame, list(map(self._cluster, beside)), self.grid)
        else:
            return calibrate_rotation(gate, model, self.grid)
        return replace(pulse, collision=Collision(error, ""))

    def _entangler(
        self, gate: NativeOp, sizes: list[int], beside: list[tuple[int, int]]
    ) -> tuple[Pulse, float]:
        index, coupler = self.couplers[gate.sites]
        needed(coupler, "coupling_ghz", f"coupler[{index}].")
        if max(sizes) > 3:
            raise InputError("a fixed coupling has pulses for qubits and qutrits only")
        pair = self._cluster(gate.sites, sizes)
        axes = [gate.sites.index(site) for site, _ in beside]
        neighbours = [
            (axis, self._cluster(with_neighbour, [sizes[axis]]))
            for axis, with_neighbour in zip(axes, beside, strict=True)
        ]
        trios = [self._cluster((*gate.sites, other), sizes) for _, other in beside]
        try:
            return calibrate_entangler(gate, pair, neighbours, trios, self.grid)
        except InputError as error:
            raise InputError(f"{error}; {self._nearest(gate)}") from None

    def _nearest(self, gate: NativeOp) -> str:
        """Describe the most severe resonance that involves one of the gate's sites."""
        return next(n.what for n in nearnesses(self.target) if {*n.sites} & {*gate.sites})

    def _gross_error(self, gate: NativeOp) -> float:
        return _GROSS_WITH_NEIGHBOURS if gate.is_entangler and self._beside(gate.sites) else _GROSS

    def check_collisions(self, ops: Sequence[NativeOp], pulses: Mapping[NativeOp, Pulse]) -> None:
        """Give notice of the worst gross coherent error, or else of a collision of used sites."""
        errors = {
            gate: pulse.collision.error
            for gate, pulse in pulses.items()
            if pulse.collision and pulse.collision.error > self._gross_error(gate)
        }
        used = {site for gate in pulses for site in gate.sites}
        worst = max(errors, key=errors.__getitem__, default=None)
        if worst:
            notice(
                f"a collision that could not be avoided: the {worst.kind} pulse on sites "
                f"{list(worst.sites)} has a coherent error of about {errors[worst]:.1g}, and "
                f"{self._nearest(worst)}. `qudit-compiler target` lists the collisions"
            )
            return
        for nearness in nearnesses(self.target):
            if nearness.severity > 1 and not nearness.is_mild and used >= {*nearness.sites}:
                notice(f"a collision, near which the model is rough: {nearness.what}")
                return

    def symmetries(self, frames: Sequence[Frame]) -> list[tuple[tuple[int, ...], list[int]]]:
        """Return the one symmetry, which turns the sites' neighbours along with them."""
        ((sites, weights),) = super().symmetries(frames)
        return [((*sites, *(other for _, other in self._beside(sites))), weights)]

    def stray_channels(self, plays: Sequence[Play], system: OpenSystem) -> list[Channel]:
        """Return what each coupling to a neighbour does during the plays.

        The channels leave out the coupling's plain phases, half before and half after the plays.
        """
        span = 0, max(play.end for play in plays)
        return [
            neighbour_channel(
                [p for p in plays if p.frame.sites == (site,)],
                other,
                self._energies(other),
                span,
                system,
                self,
            )
            for site, other in self._beside(sites_of(plays))
        ]

    def claims(self, sites: Sequence[int]) -> tuple[int, ...]:
        """Claim every coupler of these sites, so that no entangler runs on a neighbour meanwhile.

        Neighbours that both stepped through their levels would not echo their coupling.
        """
        pairs = (
            (min(site, other), max(site, other))
            for site in sites
            for other in self.neighbours[site]
        )
        # Claims are numbers below -1, so the coupler with the index i is -2 - i.
        return tuple({-2 - self.couplers[pair][0] for pair in pairs})

    def uses(self, frame: Frame) -> tuple[int, ...]:
        """Return the frame's site, and for an entangler's frame also that site's couplers."""
        return frame.sites if frame.levels else (*frame.sites, *self.claims(frame.sites))

    def beat_cycles(self, frame: Frame, gate_start: int, play_start: int) -> float:
        """Return the cycles that a tone's frame has run by the start of its play.

        Each tone then starts from phase 0, so that those of a pair keep their relative phases.
        """
        return 0.0 if frame.levels else frame.frequency_ghz * (gate_start + play_start) * self.dt
