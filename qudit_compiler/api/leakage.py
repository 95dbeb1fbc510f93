"""This module chooses the resets and the leakage removal of a memory experiment.

One leak causes many faults over many rounds, which the compiler's fast estimate cannot weigh. So on
a target that leaks, each *way*, a choice of resets and of removal, is simulated briefly. The
first way, in an order of preference, whose error is within a standard error of the least is taken.
Large rounds are not simulated, and get the choice of `Upkeep.untried`.

The removal "unit" is the target's own leakage reduction unit. With "swap", data and ancillas
exchange their roles, so that the resets reach the data's sites too.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias

from qudit_compiler.device.target import Target
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.request import Request
from qudit_compiler.simulation.trial import trial_error
from qudit_compiler.support import cache
from qudit_compiler.support.errors import InputError, held_notices, notice, one_of
from qudit_compiler.support.workers import in_two_halves

RESETS = ("auto", "always", "never")
REMOVALS = ("auto", "none", "unit", "swap")
_KIND = "leakage"  # the cache's folder for these choices
# Rounds with more entanglers than this are not simulated, which bounds the time of the trials.
_MOST_ENTANGLERS = 100


class Upkeep(NamedTuple):
    """This says when ancillas are reset, and how the other sites' leakage is removed."""

    resets: str = "auto"
    removal: str = "auto"

    @classmethod
    def of(cls, resets: str, removal: str) -> Upkeep:
        """Return the user's choices, checked."""
        return cls(one_of("resets", resets, RESETS), one_of("leakage removal", removal, REMOVALS))

    def with_default_removal(self, removal: str) -> Upkeep:
        """Return the same choices, with this removal in place of `auto`."""
        return self._replace(removal=removal) if self.removal == "auto" else self

    def untried(self, target: Target) -> Upkeep:
        """Return the choice where nothing is simulated: the unit, if all working sites have one.

        A removal that was asked for stays, and so do the resets, even if they are `auto`.
        """
        is_everywhere = all(map(target.removes_leakage, target.working))
        return self.with_default_removal("unit" if is_everywhere else "none")


Memory: TypeAlias = Callable[[Request, Upkeep], Compiled]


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
    asked: Upkeep, request: Request, target: Target, memory: Memory, options: str
) -> Upkeep:
    """Return the best of the ways that `asked` leaves open.

    `memory` compiles the request in a given way. `options` describes its other settings, and is
    part of the key under which the choice is cached. The result is `asked.untried` if there is only
    one way, if the target neither leaks nor has a unit, or if the rounds are too large.
    """
    ways = _ways(asked, target, may_swap=not request.flags)
    if len(ways) < 2 or not (target.states_leakage or _has_unit(target)):
        return asked.untried(target)
    # Two rounds are enough to compile, since the trial repeats the round.
    request = replace(request, rounds=2, state=None, inject=(), inject_text=())
    content = [request.code.content, request.arguments(), target.fields(), asked, options]
    if (found := cache.load(_KIND, key := [cache.source_digest(), *content])) is None:
        cache.store(_KIND, key, found := _best(ways, partial(memory, request)))
    if found:
        return Upkeep(*found)
    if asked.removal == "auto" and asked.untried(target).removal == "none":
        notice(
            "the rounds are too large to try the ways of removing leakage, so there is none; "
            "`--leakage-removal` names one"
        )
    return asked.untried(target)


def note_unused_unit(program: Compiled, target: Target) -> None:
    """Give a notice if rounds outside a memory experiment could use the target's removal unit."""
    if program.native.rounds > 1 and any(map(target.removes_leakage, program.native.levels)):
        notice(
            "only a code's memory gets leakage removal by default; `--leakage-removal unit` adds "
            "the target's to these rounds"
        )


def _has_unit(target: Target) -> bool:
    return any(map(target.removes_leakage, target.working))


def _ways(asked: Upkeep, target: Target, *, may_swap: bool) -> list[Upkeep]:
    """Return the possible ways, in the order of preference for when the trials cannot rank them.

    Swaps can spread one fault past the flag qudits, so `auto` does not take swaps where flags are
    wanted.
    """
    resets = RESETS[1:] if asked.resets == "auto" else [asked.resets]
    usual = ["unit", "none", "swap"] if may_swap else ["unit", "none"]
    removals = usual if asked.removal == "auto" else [asked.removal]
    ways = []
    for removal, when in itertools.product(removals, resets):
        with suppress(InputError):
            require_possible(way := Upkeep(when, removal), target)
            ways.append(way)
    return ways


def _best(ways: list[Upkeep], memory: Callable[[Upkeep], Compiled]) -> list[str]:
    """Return the first way whose error is within one standard error of the least.

    The way comes as the list [resets, removal], for the cache. The list is empty if the rounds are
    too large to try.
    """

    def tried(way: Upkeep) -> tuple[float, float]:
        try:
            return trial_error(memory(way))
        except InputError:  # such as a unit that the sites in use lack
            return math.inf, 0

    with held_notices():
        plain = memory(next((way for way in ways if way.removal == "none"), ways[0])).native
        if plain.counts["entanglers"] > _MOST_ENTANGLERS * plain.rounds:
            return []
        errors = in_two_halves(tried, ways, parallel=True)
    least, noise = min(errors)
    return list(next(w for w, (e, _) in zip(ways, errors, strict=True) if e <= least + noise))
