"""The channels of one force pulse on two ions, with the motion traced out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from qudit_compiler.circuit.native import spin
from qudit_compiler.pulse.channel import Bench, Channel, heaviest_first, kraus_of
from qudit_compiler.pulse.ion.force import Motion, coherences, trace
from qudit_compiler.support.arrays import Array, dagger


@dataclass(frozen=True, eq=False)
class Push:
    """A force on one ion: on sigma_x of a `line`, or with none, on its lower levels."""

    site: int
    line: tuple[int, ...]
    rabi: Array

    def operator(self, site: int, bench: Bench, phi: float = 0.0) -> Array:
        """s on a site's kept levels. The last of those stands for all that are outside."""
        kept = bench.kept(site)
        if not self.line:
            return np.diag(1.0 - bench.models[site].charge[kept])
        inside = [level for level in self.line if level in kept[:-1]]
        if not inside:
            return np.zeros((len(kept), len(kept)))
        return spin(
            tuple(kept), tuple(level if level in inside else kept[-1] for level in self.line), phi
        )


def force_channels(
    pushes: Sequence[Push],
    strays: Mapping[int, Mapping[int, float]],
    lamb_dicke: Array,
    motion: Motion,
    bench: Bench,
) -> list[Channel]:
    """The force in two halves, with the ions' own decay before, between and after them.

    To first order the fidelity does not depend on when that decay acts. Simpson's weights give
    the kinds of error that it becomes.
    """
    sites, count = tuple(push.site for push in pushes), len(pushes[0].rabi)
    path = trace(
        np.array([push.rabi for push in pushes]),
        lamb_dicke[list(sites)],
        motion.detunings,
        bench.dt,
    )
    (first, left), (second, right) = (
        np.linalg.eigh(push.operator(push.site, bench)) for push in pushes
    )
    vectors = np.kron(left, right)
    spins, which = np.unique(
        np.dstack(np.meshgrid(first, second, indexing="ij")).reshape(-1, 2).round(),
        axis=0,
        return_inverse=True,
    )

    def waiting(share: float) -> list[Channel]:
        return [
            channel for site in sites for channel in bench.waiting(site, share * count * bench.dt)
        ]

    def diagonal(rows: Array, cause: str) -> Channel:
        return Channel(sites, vectors * rows[:, None, which.ravel()] @ dagger(vectors), cause)

    channels = waiting(1 / 6)
    for span, share in (((0, count // 2), 4 / 6), ((count // 2, count), 1 / 6)):
        phases, factors = coherences(path, spins, span, motion, bench.noise != "none")
        if bench.noise == "split":
            channels += [
                diagonal(np.exp(1j * phases)[None], "coherent"),
                diagonal(kraus_of(factors), "motion"),
            ]
        else:
            channels.append(diagonal(kraus_of(factors) * np.exp(1j * phases), "gate"))
        channels += waiting(share)
    for push, other in (pushes, pushes[::-1]) if bench.noise != "none" else ():
        for site, ratio in strays[push.site].items():
            for partner in (push, other):
                if partner.site != site:
                    rabi = np.array([partner.rabi, ratio * push.rabi])
                    phase = trace(
                        rabi, lamb_dicke[[partner.site, site]], motion.detunings, bench.dt
                    ).phase[-1]
                    channels.append(_stray(partner, push, site, phase[0, 1] + phase[1, 0], bench))
    return channels


def _stray(partner: Push, push: Push, site: int, angle: float, bench: Bench) -> Channel:
    """exp(i angle s x s') between an ion of the gate and one that stray light reaches.

    The stray light's phase is unrelated to that ion's frame, so it is averaged over. An ion that
    is not in the program starts in level 0 and is traced out.
    """
    own, turns = partner.operator(partner.site, bench), []
    for phi in np.arange(4) * np.pi / 2:
        values, vectors = np.linalg.eigh(
            np.kron(
                own, push.operator(site, bench, phi) * (1 if push.line else np.cos(phi) * 2**0.5)
            )
        )
        turns.append(vectors * np.exp(1j * angle * values) @ dagger(vectors))
    kraus = np.fft.fft(turns, axis=0) / 4
    if site in bench.levels:
        return Channel((partner.site, site), heaviest_first(kraus), "crosstalk")
    traced = kraus.reshape(4, len(own), 2, len(own), 2)[..., 0].transpose(0, 2, 1, 3)
    return Channel(
        (partner.site,), heaviest_first(traced.reshape(-1, len(own), len(own))), "crosstalk"
    )
