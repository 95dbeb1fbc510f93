"""This module makes noise channels from the errors that a target states as measured.

A gate's measured error e is its total process infidelity. If decay, or its simulated pulse, has the
infidelity e_0 on n states, then each of the n^2 - 1 Paulis follows with an equal share of

    p = (e - e_0) / (1 - e_0 n^2 / (n^2 - 1)),

which makes up the rest. Leakage comes on top. Channels act on the *kept* levels, which are a site's
working levels and one last level for leakage (see `OpenSystem`).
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
from qudit_compiler.device.target import Target
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.pulse.solver import decay_map
from qudit_compiler.support.arrays import Array, embedded, inside, kron

UNEXPLAINED = "unexplained measured error"  # its cause in the error budget


class MeasuredGates:
    """This gives the channels that follow from a target's measured errors and leakage.

    `ideal`, `errors`, `rest`, `removal` and `heating` are the cached forms of the methods that have
    those names after an underscore.
    """

    def __init__(self, platform: Platform, system: OpenSystem) -> None:
        self.platform, self.system = platform, system
        self.ideal, self.heating = cache(self._ideal), cache(self._heating)
        self.errors, self.rest = cache(self._errors), cache(self._rest)
        self.removal = cache(self._removal)

    def _ideal(self, gate: NativeOp) -> Channel:
        """Return a gate's ideal channel. An entangler dephases the partner of a leaked site."""
        levels = tuple(self.system.levels[site] for site in gate.sites)
        sizes = [len(site_levels) for site_levels in levels]
        shape = [size + 1 for size in sizes]
        unitary = embedded(op_matrix(gate, levels), sizes, shape)
        leaked = (
            sorted({*range(len(unitary))} - {*inside(sizes, shape)}) if gate.is_entangler else []
        )
        projectors = [np.diag(np.arange(len(unitary)) == state) + 0j for state in leaked]
        return Channel(gate.sites, np.array([unitary - sum(projectors), *projectors]))

    def _errors(self, gate: NativeOp, time_ns: float) -> list[Channel]:
        """Return the channels that follow a timed gate: decay, and the rest of its error.

        Where decay alone would exceed the measured error, the decay is cut down to that.
        """
        from_decay = self.decay_error(gate.sites, time_ns)
        error, _ = self.platform.measured(gate)
        if error is not None and from_decay > error:
            # Take the fidelity to fall exponentially, and shorten the time until the errors agree.
            time_ns, from_decay = time_ns * math.log1p(-error) / math.log1p(-from_decay), error
        decay = [each for site in gate.sites for each in self.system.decayed(site, time_ns)]
        return [*decay, *self.rest(gate, from_decay, 0.0)]

    def decay_error(self, sites: tuple[int, ...], time_ns: float) -> float:
        """Return the process infidelity that decay gives to these sites in this time."""
        fidelity = 1.0
        for site in sites:
            fading = decay_map(self.system.models[site].decay, time_ns)
            levels = self.system.levels[site]
            # The process fidelity is the mean share of each |j><k| that stays |j><k|.
            fidelity *= float(np.einsum("jkjk->jk", fading)[np.ix_(levels, levels)].mean().real)
        return 1 - fidelity

    def _rest(
        self, gate: NativeOp, explained_error: float, explained_leakage: float
    ) -> list[Channel]:
        """Return the channels for the part of a gate's measured error and leakage that is left.

        The part that decay or the simulated pulse explains is `explained_error` and
        `explained_leakage`.
        """
        error, leakage = self.platform.measured(gate)
        sizes = tuple(len(self.system.levels[site]) for site in gate.sites)
        channels = unexplained_error(gate.sites, sizes, error, explained_error)
        if leakage > explained_leakage:
            # The sites leak independently, each with the same chance.
            per_site = 1 - (1 - leakage + explained_leakage) ** (1 / len(sizes))
            channels += [
                _leak(site, [per_site] * n) for site, n in zip(gate.sites, sizes, strict=True)
            ]
        return channels

    def _removal(self, site: int, time_ns: float) -> list[Channel]:
        """Return what a leakage removal does beyond the decay in its time."""
        efficiency, error = self.platform.leakage_removal(site)
        levels = self.system.levels[site]
        one = np.eye(len(levels) + 1, dtype=complex)
        # The removal takes the leaked level to the highest working level.
        returning = math.sqrt(efficiency) * np.outer(one[np.argmax(levels)], one[-1])
        kraus = np.array([one * np.sqrt(1 - efficiency * one[-1]), returning])
        decay = self.decay_error((site,), time_ns)
        rest = unexplained_error((site,), (len(levels),), error, decay, "leakage removal")
        return [*rest, Channel((site,), kraus, "leakage")]

    def _heating(self, site: int, time_ns: float) -> list[Channel]:
        """Return the leakage out of a site's top working level in this time, if it has any."""
        chance = -math.expm1(-self.platform.heating(site) * time_ns)
        if not chance:
            return []
        levels = self.system.levels[site]
        return [_leak(site, [chance if level == max(levels) else 0.0 for level in levels])]


def has_measured_pulses(schedule: Schedule | None, target: Target) -> bool:
    """Return whether the target states a measured error or leakage for any pulse of a schedule."""
    if not (schedule and schedule.timetable.pulses):
        return False
    measured = map(platform_of(target).measured, schedule.timetable.pulses)
    return any(error or leakage for error, leakage in measured)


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
    """Return the channel in which a site leaks with these chances from its working levels."""
    one = np.eye(len(chances) + 1, dtype=complex)
    jumps = [math.sqrt(p) * np.outer(one[-1], one[k]) for k, p in enumerate(chances) if p]
    return Channel((site,), np.array([one * np.sqrt(1 - np.append(chances, 0)), *jumps]), "leakage")


def _depolarising(sizes: tuple[int, ...], chance: float) -> Array:
    """Return the Kraus operators that share this chance among all Paulis but the identity."""
    paulis = np.array([*_paulis(sizes)])
    return np.concatenate(
        [paulis[:1] * math.sqrt(1 - chance), paulis[1:] * math.sqrt(chance / (len(paulis) - 1))]
    )


@lru_cache(maxsize=16)
def _paulis(sizes: tuple[int, ...]) -> list[Array]:
    """Return all Paulis on the kept levels, the identity first. They spare a leaked site."""

    def on_site(d: int) -> Iterator[Array]:
        return (embedded(pauli_matrix(d, x, z), [d], [d + 1]) for x, z in digits(d, 2).tolist())

    return [kron(factors) for factors in itertools.product(*map(on_site, sizes))]
