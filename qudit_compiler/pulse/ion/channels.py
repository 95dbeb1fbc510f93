"""This module gives the quantum channels of laser pulses on ions, with the motion traced out.

A *play* is a waveform on one control frame, and a *tone* is the light that it puts on an ion. The
tones of a Molmer-Sorensen or a light-shift gate make a state-dependent *force* on the modes of
motion. A channel acts on each ion's *kept* levels, which are the levels that the program uses and
one more for leakage.

A *joint state* is a product of one eigenstate of the force for each ion. It displaces each mode m
along a path beta_m(t) in phase space, and gains a phase from the area that the path encloses. The
paths and phases are the *closed form*, to which `fock` adds corrections.

Each mode has the jump operators sqrt(heating) a and sqrt(heating) a^dagger, so that heating is
dn/dt, and sqrt(2 dephasing) a^dagger a. This noise multiplies the coherence of two joint states,
whose paths are p(t) and q(t), by

    exp(-sum_m integral of [(heating + dephasing (2 n + 1)) |p - q|^2
                            + dephasing (|p|^2 - |q|^2)^2] dt)

where n is the thermal occupation, and t runs over the pulse. That is exact for heating, and of
first order in motional dephasing.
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

    `heating` has each mode's dn/dt. `dephasing` is the rate at which the coherence of 0 and 1
    quanta decays, and `quanta` is the thermal occupation n. Those two are the same for all modes.
    """

    heating: Array
    dephasing: float
    quanta: float


class Beams:
    """This gives the channels of plays that overlap, from time 0, on a system's kept levels.

    The plays last `count` samples. `paths` has the closed form, which is built from each ion's
    evolution under its tones (see `beam.dress`). `vectors` has the joint states as columns, with a
    row for each product of kept levels.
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
        """Return a smallest set of Kraus operators on the kept levels for the channel `kraus`.

        The operators in `kraus` map joint states to all levels, as those of `evolved` do. What ends
        outside the kept levels is moved to the level for leakage.
        """
        rows = self.system.folded(self.sites, kraus @ dagger(self.vectors))
        # The SVD mixes the operators into orthogonal ones, which give the same channel.
        _, weights, rows = np.linalg.svd(rows.reshape(len(rows), -1), full_matrices=False)
        rows = (weights[:, None] * rows)[weights**2 > _NEGLIGIBLE]
        return np.reshape(rows, (-1, *self.vectors.shape))

    def _diagonal(self, rows: Array, cause: str) -> Channel:
        """Return the channel whose Kraus operators have these diagonals in the force's basis."""
        return Channel(self.sites, self.vectors * rows[:, None] @ dagger(self.vectors), cause)

    def sidebands(self) -> Channel:
        """Return what the modes add to a rotation, as a channel that acts before it."""
        # The carrier's own evolution is taken out, since the rotation's channel has it.
        undo = kron([dagger(ion.unitaries[-1]) for ion in self.paths.dressed])
        return Channel(self.sites, self._folded(undo @ evolved(self.paths).kraus), "coherent")

    def coherent(self, quanta: float) -> list[Channel]:
        """Return the gate without noise as two channels, so that noise can go between them.

        The first channel has the force's phases up to half time. It also has the loss of coherence
        from the part of the final displacements that the Fock space could not hold, and from the
        thermal occupation `quanta`. The second channel has the rest of the evolution.
        """
        result, system = evolved(self.paths), self.system
        if result.at_edge:
            notice(
                f"the tones on ions {list(self.sites)} take {result.at_edge:.0%} of the motion to "
                "the edge of the simulated Fock space, so their error is rough"
            )
        # On a drifted device, the levels gain the phases `turn` against the control frames.
        drifts = (system.models[s].energies - system.reference[s] for s in self.sites)
        turn = np.exp(-1j * TAU * self.count * system.dt * reduce(np.add.outer, drifts).ravel())
        half = np.exp(1j * self.paths.phases[len(self.paths.phases) // 2])
        # `result.kraus` has the share `applied` of the squared final displacements. The remaining
        # share is applied here, in closed form.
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
            # |p - q|^2 = |p|^2 + |q|^2 - 2 Re(p q*), so one Gram matrix serves all pairs of paths.
            gram = np.tensordot(rows * weights, rows.conj(), ((0, 2), (0, 2))).real * step
            exponent += 2 * gram - np.add.outer(np.diag(gram), np.diag(gram))
        return self._diagonal(kraus_of(np.exp(exponent)), "motion")

    def populations(self, first: Sequence[int], stops: Array) -> Array:
        """Return the kept levels' populations at the samples `stops`, by the closed form.

        The ions start in the kept levels with the indices `first`, and the modes in their ground
        state. The result has an axis for the stops, and one for each ion.
        """
        paths, shape = self.paths, [len(levels) for levels in self.paths.kept]
        start = self.vectors[np.ravel_multi_index(tuple(first), shape)].conj()
        steps = stops * len(paths.beta) // self.count
        # A row of zeros goes in front, so that row i has the values after i steps.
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
        """Yield the crosstalk channels of stray light, which entangles other ions with the gate's.

        The beam of the ion `lit` also falls on the ion at `site`, and pushes on the modes through
        it. With the force on each ion of the gate, the `partner`, that gives exp(i angle s x s').
        Here s is the operator that the partner's force acts on, and s' is that of the stray light.

        `ratios[a][b]` is the share of the Rabi frequency of ion a's beam that falls on ion b.
        `lamb_dicke` has the factors of the whole chain, by ion and mode. The stray light's phase is
        unrelated to the control frame of the ion that it falls on, so it is averaged over. An ion
        that is not in the program starts in level 0 and is traced out.
        """
        system, ions = self.system, range(len(self.sites))
        for lit, partner in itertools.product(ions, ions):
            for site, ratio in ratios[self.sites[lit]].items():
                if site == self.sites[partner]:
                    continue
                a, b = self._force(partner), ratio * self._force(lit, lamb_dicke[site])
                # This is the cross term in the phase of the two forces' joint path, as Phi is in
                # `envelope`. Its sign does not matter, since the average has both s' and -s'.
                angle = (a * so_far(b).conj() + b * so_far(a).conj()).imag.sum()
                partner_spin = self._spin(partner, self.sites[partner])
                # Four evenly spaced phases give the exact average up to third order in the angle.
                turns = []
                for phi in np.arange(4) * np.pi / 2:
                    values, vectors = np.linalg.eigh(
                        np.kron(partner_spin, self._spin(lit, site, phi))
                    )
                    turns.append(vectors * np.exp(1j * angle * values) @ dagger(vectors))
                # The Fourier components of the four unitaries are Kraus operators of their even
                # mixture. The first is their mean, which is near 1 and has most of the weight.
                kraus = np.fft.fft(turns, axis=0) / 4
                sites: tuple[int, ...] = self.sites[partner], site
                if site not in system.levels:
                    # Such an ion has two kept levels, 0 and leakage. Its input is fixed at 0, and
                    # each of its two outputs gives a Kraus operator on the partner.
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

        A kick k displaces its mode by -i k* in one step of time (see `beam`). With `lamb_dicke`,
        the kicks are those that the same light gives through an ion with these Lamb-Dicke factors.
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

        For a Molmer-Sorensen gate, s is e^(i phi) |b><a| + h.c. on the two driven levels. For a
        light shift, it is the projector on the lower levels, whose `charge` is 0. The last kept
        level stands for all other levels. `phi` is the phase of stray light, and None for the
        gate's own light.
        """
        kept, line = self.system.kept(site), self._lines[ion]
        if not line:
            # Over the phases of stray light, this factor has the mean 0 and the mean square 1.
            share = 1 if phi is None else np.cos(phi) * np.sqrt(2)
            return np.diag(share * (1.0 - self.system.models[site].charge[kept]))
        levels = tuple(level if level in kept[:-1] else kept[-1] for level in line)
        is_coupled = levels[0] != levels[1]  # else neither level is a working one, and s is 0
        return spin(tuple(kept), levels, phi or 0.0) * is_coupled
