"""This module gives the channels of tones on ions, with the modes of motion traced out.

The force takes each joint state of the ions along a path of displacements (see `fock`).

Noise of the modes multiplies the coherence of two joint states, whose paths are a and b, by

    exp(-sum_m integral of (heating + dephasing (2 n + 1)) |a - b|^2 + dephasing (|a|^2 - |b|^2)^2)

where n is the thermal occupation. That is exact for heating, and of first order in motional
dephasing.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from qudit_compiler.circuit.native_op import spin
from qudit_compiler.pulse.channel import Channel, OpenSystem, heaviest_first, kraus_of
from qudit_compiler.pulse.ion.beam import FORCE, Ion, dress, so_far
from qudit_compiler.pulse.ion.fock import MotionPaths, evolved, overlaps
from qudit_compiler.pulse.pulse import Play, sites_of
from qudit_compiler.support.arrays import TAU, Array, dagger, kron
from qudit_compiler.support.errors import notice

_NEGLIGIBLE = 1e-9  # a Kraus operator of no more weight than this is dropped


@dataclass(frozen=True, eq=False)
class Motion:
    """This holds the noise of the modes, with rates in 1/ns.

    `heating` has a rate for each mode, and `quanta` is their thermal occupation.
    """

    heating: Array
    dephasing: float
    quanta: float


class Beams:
    """This gives the channels of plays that overlap, from time 0, on a system's kept levels.

    `vectors` has the joint eigenstates of the force as columns.
    """

    def __init__(self, plays: Sequence[Play], ions: Mapping[int, Ion], system: OpenSystem) -> None:
        self.plays, self.sites, self.system = plays, sites_of(plays), system
        self.count = max(play.end for play in plays)
        dressed = [
            dress(ions[site], [p for p in plays if site in p.frame.sites], self.count, system.dt)
            for site in self.sites
        ]
        self.paths = MotionPaths(dressed, [system.kept(site) for site in self.sites])
        pairs = zip(self.paths.bases, self.paths.kept, strict=True)
        self.vectors = kron([basis[kept] for basis, kept in pairs])

    def _folded(self, kraus: Array) -> Array:
        """Return as few Kraus operators on the kept levels as will do, for those of `evolved`."""
        rows = self.system.folded(self.sites, kraus @ dagger(self.vectors))
        _, weights, rows = np.linalg.svd(rows.reshape(len(rows), -1), full_matrices=False)
        rows = (weights[:, None] * rows)[weights**2 > _NEGLIGIBLE]
        return np.reshape(rows, (-1, *self.vectors.shape))

    def _diagonal(self, rows: Array, cause: str) -> Channel:
        """Return the channel whose Kraus operators have these diagonals in the force's basis."""
        return Channel(self.sites, self.vectors * rows[:, None] @ dagger(self.vectors), cause)

    def sidebands(self) -> Channel:
        """Return what the modes add to a rotation, as a channel that acts before it."""
        undo = kron([dagger(ion.unitaries[-1]) for ion in self.paths.dressed])
        return Channel(self.sites, self._folded(undo @ evolved(self.paths).kraus), "coherent")

    def coherent(self, quanta: float) -> list[Channel]:
        """Return the gate without noise as two channels, so that noise can go between them.

        The first has the force's phases up to half time, and the part of the final displacements
        that the Fock space could not hold. The second has all the rest. `quanta` is the thermal
        occupation.
        """
        result, system = evolved(self.paths), self.system
        if result.at_edge:
            notice(
                f"the tones on ions {list(self.sites)} take {result.at_edge:.0%} of the motion to "
                "the edge of the simulated Fock space, so their error is rough"
            )
        drifts = (system.models[s].energies - system.reference[s] for s in self.sites)
        turn = np.exp(-1j * TAU * self.count * system.dt * reduce(np.add.outer, drifts).ravel())
        half = np.exp(1j * self.paths.phases[len(self.paths.phases) // 2])
        left = kraus_of(overlaps(self.paths.moves.sum(0), 1 - result.applied, quanta))
        return [
            self._diagonal(left * half, "coherent"),
            Channel(self.sites, self._folded(turn[:, None] * result.kraus / half), "coherent"),
        ]

    def motional_noise(self, motion: Motion) -> Channel:
        """Return the channel of heating and motional dephasing, by the module's formula."""
        beta = self.paths.beta
        exponent = np.zeros((len(self.vectors),) * 2)
        step = self.count * self.system.dt / len(beta)
        rates = motion.heating + motion.dephasing * (2 * motion.quanta + 1)
        for rows, weights in ((beta, rates), (np.abs(beta) ** 2, motion.dephasing)):
            gram = np.tensordot(rows * weights, rows.conj(), ((0, 2), (0, 2))).real * step
            exponent += 2 * gram - np.add.outer(np.diag(gram), np.diag(gram))
        return self._diagonal(kraus_of(np.exp(exponent)), "motion")

    def populations(self, first: Sequence[int], stops: Array) -> Array:
        """Return the kept levels' populations at the samples `stops`, by the closed form.

        The ions start in the kept levels `first`. The result has an axis for the stops, and one for
        each ion.
        """
        paths, shape = self.paths, [len(levels) for levels in self.paths.kept]
        start = self.vectors[np.ravel_multi_index(tuple(first), shape)].conj()
        steps = stops * len(paths.beta) // self.count
        ends = (np.insert(each, 0, 0, 0)[steps] for each in (paths.moves.cumsum(0), paths.phases))
        rows = []
        for stop, beta, phases in zip(stops, *ends, strict=True):
            turned = zip(paths.dressed, paths.bases, strict=True)
            states = kron([ion.unitaries[stop] @ basis for ion, basis in turned])
            states = states @ (kraus_of(overlaps(beta)) * start * np.exp(1j * phases)).T
            rows.append((np.abs(self.system.folded(self.sites, states)) ** 2).sum((0, 2)))
        return np.reshape(rows, (len(stops), *shape))

    def strays(
        self, ratios: Mapping[int, Mapping[int, float]], lamb_dicke: Array
    ) -> Iterator[Channel]:
        """Yield exp(i angle s x s') between an ion of the gate and each that stray light reaches.

        `ratios` has the share of each ion's beam that falls on each other ion, and `lamb_dicke` the
        factors of the whole chain. The stray light's phase is unrelated to that ion's control
        frame, so it is averaged over. An ion that is not in the program starts in level 0 and is
        traced out.
        """
        system, ions = self.system, range(len(self.sites))
        for lit, partner in itertools.product(ions, ions):
            for site, ratio in ratios[self.sites[lit]].items():
                if site == self.sites[partner]:
                    continue
                a, b = self._force(partner), ratio * self._force(lit, lamb_dicke[site])
                angle = (a * so_far(b).conj() + b * so_far(a).conj()).imag.sum()
                partner_spin = self._spin(partner, self.sites[partner])
                turns = []
                for phi in np.arange(4) * np.pi / 2:
                    values, vectors = np.linalg.eigh(
                        np.kron(partner_spin, self._spin(lit, site, phi))
                    )
                    turns.append(vectors * np.exp(1j * angle * values) @ dagger(vectors))
                kraus = np.fft.fft(turns, axis=0) / 4
                sites: tuple[int, ...] = self.sites[partner], site
                if site not in system.levels:
                    kraus = kraus.reshape(4, len(partner_spin), 2, len(partner_spin), 2)[
                        ..., 0
                    ].swapaxes(1, 2)
                    kraus, sites = (
                        kraus.reshape(-1, len(partner_spin), len(partner_spin)),
                        sites[:1],
                    )
                yield Channel(sites, heaviest_first(kraus), "crosstalk")

    def _force(self, ion: int, lamb_dicke: Array | None = None) -> Array:
        """Return the kicks of an ion's most strongly pushed state, by step and mode.

        With `lamb_dicke`, they are those of the same light on an ion that has these factors.
        """
        dressed = self.paths.dressed[ion]
        dressed = dressed if lamb_dicke is None else replace(dressed, lamb_dicke=lamb_dicke)
        return np.asarray(dressed.mean_kicks(self.paths.bases[ion][:, :1])[:, 0])

    @cached_property
    def _lines(self) -> list[tuple[int, ...]]:
        """Return the two levels that each ion's force mixes, or none for a light shift."""
        shifted = {play.frame.sites[0] for play in self.plays if play.frame.port == FORCE}
        return [
            () if site in shifted else tuple(np.argsort(-np.abs(basis[:, 0]))[:2].tolist())
            for site, basis in zip(self.sites, self.paths.bases, strict=True)
        ]

    def _spin(self, ion: int, site: int, phi: float | None = None) -> Array:
        """Return the operator s that an ion's force acts on, on the kept levels of `site`.

        The last kept level stands for all others. `phi` is the phase of stray light.
        """
        kept, line = self.system.kept(site), self._lines[ion]
        if not line:
            share = 1 if phi is None else np.cos(phi) * np.sqrt(2)
            return np.diag(share * (1.0 - self.system.models[site].charge[kept]))
        levels = tuple(level if level in kept[:-1] else kept[-1] for level in line)
        is_coupled = levels[0] != levels[1]  # else neither level is a working one, and s is 0
        return spin(tuple(kept), levels, phi or 0.0) * is_coupled
