"""This module chooses the resets and the leakage removal of a memory on a target that leaks.

One leak causes many faults over many rounds, which the compiler's fast estimate cannot weigh. So
each way is simulated briefly, and that with the least error per round is taken.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from qudit_compiler.device.target import Target
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.trial import trial_error
from qudit_compiler.support import cache
from qudit_compiler.support.errors import InputError, held_notices, one_of
from qudit_compiler.support.workers import in_two_halves

RESETS = ("auto", "always", "never")
REMOVALS = ("auto", "none", "unit", "swap")
_KIND = "leakage"


class Upkeep(NamedTuple):
    """This says when ancillas are reset, and how the other sites' leakage is removed."""

    resets: str = "auto"
    removal: str = "auto"

    @classmethod
    def of(cls, resets: str, removal: str) -> Upkeep:
        """Return the user's choices, checked."""
        return cls(one_of("resets", resets, RESETS), one_of("leakage removal", removal, REMOVALS))

    def without_trials(self, target: Target | None) -> Upkeep:
        """Return the choice where nothing can be simulated: the lab's operation, if it has one."""
        removal = "unit" if target and _has_unit(target) else "none"
        return self._replace(removal=removal) if self.removal == "auto" else self


def require_possible(upkeep: Upkeep, target: Target | None) -> None:
    """Refuse what the target cannot do, and what contradicts itself."""
    if upkeep.removal == "swap" and upkeep.resets == "never":
        raise InputError("the leakage removal 'swap' works by resets, so they cannot be 'never'")
    if upkeep.removal == "unit" and not (target and _has_unit(target)):
        raise InputError(
            "the leakage removal 'unit' needs a target whose sites have a leakage_removal_ns; "
            "'swap' needs no new operation"
        )
    if target and not target.has_reset and (upkeep.resets == "always" or upkeep.removal == "swap"):
        asked = "the leakage removal 'swap' needs" if upkeep.removal == "swap" else "resets need"
        raise InputError(f"{asked} a reset_ns on every site, which {target.origin} does not give")
    if target and upkeep.resets == "never" and not target.readout_keeps_level:
        raise InputError("a readout of ions destroys the value, so the resets cannot be 'never'")


def chosen_upkeep(
    asked: Upkeep, target: Target, memory: Callable[[Upkeep], Compiled], content: list[Any]
) -> Upkeep:
    """Return the best of the ways that are left open. `content` is all that `memory` depends on."""
    ways = _ways(asked, target)
    if len(ways) < 2 or not (target.states_leakage or _has_unit(target)):
        return asked.without_trials(target)
    key = [cache.source_digest(), asked, target.fields(), content]
    if (found := cache.load(_KIND, key)) is None:
        found = _best(ways, memory) or asked.without_trials(target)
        cache.store(_KIND, key, found)
    return Upkeep(*found)


def _has_unit(target: Target) -> bool:
    return any(map(target.removes_leakage, target.working))


def _ways(asked: Upkeep, target: Target) -> list[Upkeep]:
    """Return the possible ways, first those that suit a run too good for a trial to judge."""
    resets = RESETS[1:] if asked.resets == "auto" else [asked.resets]
    removals = ("unit", "none", "swap") if asked.removal == "auto" else [asked.removal]
    ways = []
    for removal, when in itertools.product(removals, resets):
        with suppress(InputError):
            require_possible(way := Upkeep(when, removal), target)
            ways.append(way)
    return ways


def _best(ways: list[Upkeep], memory: Callable[[Upkeep], Compiled]) -> Upkeep | None:
    """Return the first way that is as good as any, or None if the program is too large to try."""

    def tried(way: Upkeep) -> tuple[float, float] | None:
        with held_notices():
            try:
                return trial_error(memory(way))
            except InputError:  # the compilation that is asked for will say why, if it is this way
                return math.inf, 0

    if (first := tried(ways[0])) is None:
        return None
    found = [first, *in_two_halves(tried, ways[1:], parallel=True)]
    errors = {way: error for way, error in zip(ways, found, strict=True) if error}
    least, noise = min(errors.values())
    return next(way for way, (error, _) in errors.items() if error <= least + noise)
