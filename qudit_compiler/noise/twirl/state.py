"""This module holds what the twirl remembers while it goes through a program's events.

A site's block is *open* from the first step that runs in it until the event that marks its end.
The steps are *held* until then, since only the whole block can be compared with an ideal gate.
`walk` updates these values, and `formula` defines the matrices B and D.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from qudit_compiler.circuit.op import When
from qudit_compiler.noise.noisy import Disturbance, Evolution, PhaseGain
from qudit_compiler.noise.twirl.formula import Step
from qudit_compiler.pulse.channel import Channel
from qudit_compiler.support.arrays import Array


class SiteBasis:
    """This says which states of a site's `size` working levels hold its values between blocks.

    The value v is in the state `carried * matrix[:, v]`. `matrix` is B, the basis that the compiler
    chose, and `carried` is the diagonal of D. `phases_by_cause` has the angles that drift and
    couplings gave to the levels since a gate last mixed them. It only serves the error budget.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.matrix: Array = np.eye(size, dtype=complex)
        self.carried: Array = np.ones(size, complex)
        self.phases_by_cause: dict[str, Array] = {}


@dataclass(frozen=True)
class DefiniteSites:
    """These are the sites that are known to be on one level, and so in no superposition.

    Those `at_zero` hold the value 0. Those that are `collapsed` have been read or reset, and no
    pulse has acted on them since. Those with `free_phases` were on one level when their held steps
    began, so that their carried phases may still be chosen at will.
    """

    at_zero: set[int]
    collapsed: set[int]
    free_phases: set[int]


class HeldSteps:
    """This holds the steps that have run since each site's last block, by their condition."""

    def __init__(self, sites: Iterable[int]) -> None:
        self._numbers = itertools.count()  # they keep the order of steps on different sites
        self._steps: dict[int, dict[When, list[tuple[int, Step]]]] = {site: {} for site in sites}

    def add(self, step: Step) -> None:
        """Hold a step on each of its sites."""
        entry = next(self._numbers), step
        for site in _sites_of(step):
            self._steps[site].setdefault(step.when, []).append(entry)

    def conditions(self, site: int) -> list[When]:
        """Return the conditions under which a site has steps. The empty one always holds."""
        return list(self._steps[site])

    def unconditional(self, site: int) -> list[Step]:
        """Return a site's steps that have no condition, in their order."""
        return [step for _, step in self._steps[site].get((), ())]

    def drop_phases(self, site: int) -> None:
        """Forget a site's steps under each condition under which it has only gained phases."""
        for when, entries in list(self._steps[site].items()):
            if all(isinstance(step, PhaseGain) for _, step in entries):
                del self._steps[site][when]

    def pop(self, sites: tuple[int, ...], when: When) -> tuple[tuple[int, ...], list[Step]]:
        """Remove the steps under one condition from these sites, and from all that they join.

        Return all those sites, with the given ones first, and the steps in their order.
        """
        joined = list(sites)
        steps: dict[int, Step] = {}
        for site in joined:  # the list grows meanwhile
            for number, step in self._steps[site].pop(when, ()):
                steps[number] = step
                joined += [other for other in _sites_of(step) if other not in joined]
        return tuple(joined), [steps[number] for number in sorted(steps)]


@dataclass
class PendingNoise:
    """This holds the noise that is no step of a block, until a block ends on one of its sites.

    It is gathered so that its coherent parts add up before they are twirled. `channels` has the
    disturbances by their sites, `when` and `unless`. `couplings` has, for each pair of sites, the H
    on their values whose exp(-i H) their always-on coupling has applied. `after_block` has the
    disturbances that follow an entangler whose block is still open.
    """

    channels: dict[tuple[tuple[int, ...], When, tuple[When, ...]], list[Channel]] = field(
        default_factory=dict
    )
    couplings: dict[tuple[int, ...], Array] = field(default_factory=dict)
    after_block: list[Disturbance] = field(default_factory=list)


def _sites_of(step: Step) -> tuple[int, ...]:
    return step.channel.sites if isinstance(step, Evolution) else (step.site,)
