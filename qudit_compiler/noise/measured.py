"""Noise from measured figures.

A gate's measured error e is its whole process infidelity. If decay, or its simulated pulse, has the
infidelity e_0 on n states, then each of the n^2 - 1 Paulis follows with an equal share of

    p = (e - e_0) / (1 - e_0 n^2 / (n^2 - 1)),

which makes up the rest. Leakage comes on top. Channels are on the kept levels (see `OpenSystem`).
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.algebra.pauli import pauli_matrix
from qudit_compiler.circuit.native import op_matrix
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.solver import decay_map
from qudit_compiler.support.arrays import Array, embedded, inside, kron

UNEXPLAINED = "unexplained measured error"


class MeasuredGates:
    def __init__(self, platform: Platform, system: OpenSystem) -> None:
        self.platform, self.system = platform, system
        self.ideal, self.heating = cache(self._ideal), cache(self._heating)
        self.errors, self.rest = cache(self._errors), cache(self._rest)
        self.removal = cache(self._removal)

    def _ideal(self, gate: NativeOp) -> Channel:
        """Beside a leaked site, an entangler gives the other one unknown phases."""
        levels = tuple(self.system.levels[site] for site in gate.sites)
        sizes = [len(own) for own in levels]
        shape = [size + 1 for size in sizes]
        unitary = embedded(op_matrix(gate, levels), sizes, shape)
        leaked = sorted({*range(len(unitary) * gate.is_entangler)} - {*inside(sizes, shape)})
        projectors = [np.diag(np.arange(len(unitary)) == state) + 0j for state in leaked]
        return Channel(gate.sites, np.array([unitary - sum(projectors), *projectors]))

    def _errors(self, gate: NativeOp, time_ns: float) -> list[Channel]:
        """Of a timed gate. Where decay alone would exceed its measured error, it decays less."""
        own = self.decay_error(gate.sites, time_ns)
        error, _ = self.platform.measured(gate)
        if error is not None and own > error:
            time_ns, own = time_ns * math.log1p(-error) / math.log1p(-own), error
        decay = [each for site in gate.sites for each in self.system.decayed(site, time_ns)]
        return [*decay, *self.rest(gate, own, 0.0)]

    def decay_error(self, sites: tuple[int, ...], time_ns: float) -> float:
        kept = 1.0
        for site in sites:
            fading, own = (
                decay_map(self.system.models[site].decay, time_ns),
                self.system.levels[site],
            )
            kept *= float(np.einsum("jkjk->jk", fading)[np.ix_(own, own)].mean().real)
        return 1 - kept

    def _rest(self, gate: NativeOp, own_error: float, own_leakage: float) -> list[Channel]:
        """What the measured figures have beyond a gate's own."""
        error, leakage = self.platform.measured(gate)
        sizes = tuple(len(self.system.levels[site]) for site in gate.sites)
        found = unexplained_error(gate.sites, sizes, error, own_error)
        if leakage > own_leakage:
            each = 1 - (1 - leakage + own_leakage) ** (1 / len(sizes))
            found += [_leak(site, [each] * n) for site, n in zip(gate.sites, sizes, strict=True)]
        return found

    def _removal(self, site: int, time_ns: float) -> list[Channel]:
        """Return what a leakage removal does beyond the decay in its time."""
        (efficiency, error), levels = self.platform.leakage_removal(site), self.system.levels[site]
        one = np.eye(len(levels) + 1, dtype=complex)
        returning = math.sqrt(efficiency) * np.outer(one[np.argmax(levels)], one[-1])
        kraus = np.array([one * np.sqrt(1 - efficiency * one[-1]), returning])
        decay = self.decay_error((site,), time_ns)
        rest = unexplained_error((site,), (len(levels),), error, decay, "leakage removal")
        return [*rest, Channel((site,), kraus, "leakage")]

    def _heating(self, site: int, time_ns: float) -> list[Channel]:
        chance, own = -math.expm1(-self.platform.heating(site) * time_ns), self.system.levels[site]
        return [_leak(site, [chance * (k == max(own)) for k in own])] if chance else []


def unexplained_error(
    sites: tuple[int, ...],
    sizes: tuple[int, ...],
    measured: float | None,
    explained: float,
    cause: str = UNEXPLAINED,
) -> list[Channel]:
    """Return the depolarising noise that makes up a measured error, if any is needed."""
    if measured is None or measured <= explained:
        return []
    paulis = math.prod(sizes) ** 2
    chance = (measured - explained) / (1 - explained * paulis / (paulis - 1))
    return [Channel(sites, _depolarising(sizes, min(chance, 1)), cause)]


def _leak(site: int, chances: list[float]) -> Channel:
    """From each working level."""
    one = np.eye(len(chances) + 1, dtype=complex)
    jumps = [math.sqrt(p) * np.outer(one[-1], one[k]) for k, p in enumerate(chances) if p]
    return Channel((site,), np.array([one * np.sqrt(1 - np.append(chances, 0)), *jumps]), "leakage")


def _depolarising(sizes: tuple[int, ...], chance: float) -> Array:
    paulis = np.array([*_paulis(sizes)])
    return np.concatenate(
        [paulis[:1] * math.sqrt(1 - chance), paulis[1:] * math.sqrt(chance / (len(paulis) - 1))]
    )


@lru_cache(maxsize=16)
def _paulis(sizes: tuple[int, ...]) -> list[Array]:
    """The identity comes first. On a site that has leaked, each does nothing."""

    def on_site(d: int) -> Iterator[Array]:
        return (embedded(pauli_matrix(d, x, z), [d], [d + 1]) for x, z in digits(d, 2).tolist())

    return [kron(factors) for factors in itertools.product(*map(on_site, sizes))]
