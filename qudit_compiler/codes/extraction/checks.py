"""This module gives the gates that measure one check, with one ancilla or a chain of them.

The first ancilla goes through the Fourier gate F and is copied along the chain, into the state
sum_j |j ... j>. Each data qudit gets its factor of the check, controlled by one of them. Then the
copies are undone, and after F^dagger the first ancilla reads the check's digit of the syndrome. The
others are flags: they read 0 unless a fault has shifted some of the chain, as a hook error does.
The method follows Chao and Reichardt, Phys. Rev. Lett. 121, 050502 (2018), and Lao and Almudever,
Phys. Rev. A 101, 032333 (2020).

The digit is s if the check has the eigenvalue w^s, for w = exp(2 pi i / d).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import conjugate, to_clock
from qudit_compiler.circuit.op import Op, do, inverse


class Link(NamedTuple):
    """This step adds `sign` times one ancilla to another, directly or `across` a data qudit."""

    source: int
    copy: int
    across: int | None = None
    sign: int = 1


class Touch(NamedTuple):
    """This step is the gate between an ancilla and a data qudit."""

    ancilla: int
    qudit: int


@dataclass(frozen=True)
class Check:
    """This holds the steps that measure the operator `index`, with 1 + `flags` ancillas.

    Its ancillas are counted from 0. The steps of one stage may run in any order.
    """

    index: int
    stages: tuple[tuple[Link | Touch, ...], ...]
    flags: int = 0

    @classmethod
    def bare(cls, index: int, stages: Sequence[Sequence[int]]) -> Check:
        """Return the check with one ancilla, which visits these qudits stage by stage."""
        return cls(index, tuple(tuple(Touch(0, q) for q in stage) for stage in stages))

    @classmethod
    def chained(cls, index: int, links: Sequence[Link], touches: Sequence[Touch]) -> Check:
        """Return the check that makes the `links`, then the `touches`, and then undoes the links.

        A hook on the first or the last qudit is a single error, so those need no flag.
        """
        # `may_leave` says that the first and the last touch may lie outside the links. Each does so
        # if it belongs to ancilla 0.
        may_leave = len(touches) > 2 and bool(links) and links[0].across is None
        first = int(may_leave and touches[0].ancilla == 0)
        last = len(touches) - (may_leave and touches[-1].ancilla == 0)
        undone = [link._replace(sign=-1) for link in reversed(links)]
        steps: list[Link | Touch] = [*touches[:first], *links, *touches[first:last], *undone]
        steps += touches[last:]
        return cls(index, tuple((step,) for step in steps), len(links))

    @classmethod
    def in_order(cls, index: int, qudits: Sequence[int], *, flagged: bool) -> Check:
        """Return the check that visits these qudits in turn. Two qudits need no flag."""
        links = [Link(0, 1)] if flagged and len(qudits) > 2 else []
        return cls.chained(index, links, [Touch(0, qudit) for qudit in qudits])

    @property
    def steps(self) -> list[Link | Touch]:
        """Return its steps in their order."""
        return [step for stage in self.stages for step in stage]

    @property
    def keys(self) -> list[str]:
        """Return the names of its ancillas' records, without the round's suffix."""
        further = (f"f{self.index}n{number}" for number in range(2, self.flags + 1))
        return [f"s{self.index}", f"f{self.index}", *further][: 1 + self.flags]


def measure_check(
    operators: Paulis, check: Check, ancillas: Sequence[int], suffix: str
) -> tuple[list[Op], list[list[Op]], list[Op]]:
    """Return the ops before a check's stages, those of each stage, and those after them.

    `ancillas` has the wire of each of its ancillas, and `suffix` ends the names of their records.
    """
    d, row, root = operators.dimension, operators[check.index], ancillas[0]
    # These gates take the check's factor on each qudit to a power of Z, so that CZ can apply it.
    turns = {
        step.qudit: [
            do(gate, step.qudit)
            for gate in to_clock(d, int(row.x[0, step.qudit]), int(row.z[0, step.qudit]))[0]
        ]
        for stage in check.stages
        for step in stage
        if isinstance(step, Touch)
    }
    clock = conjugate(row, [op for ops in turns.values() for op in ops])

    def gates_of(step: Link | Touch) -> list[Op]:
        if isinstance(step, Link):
            return copied(d, ancillas[step.source], ancillas[step.copy], step.across, step.sign)
        gate = do(gates.cz(d, int(clock.z[0, step.qudit])), ancillas[step.ancilla], step.qudit)
        return [*turns[step.qudit], gate, *inverse(turns[step.qudit])]

    stages = [[op for step in stage for op in gates_of(step)] for stage in check.stages]
    for ops, (step, *_) in zip(stages[:-1], check.stages, strict=False):
        ops.append(Op("fence", (ancillas[step[0]],)))
    # A Z on the ancilla adds the check's phase. That is in units of pi / d, and so is halved.
    after = [do(gates.z(d, int(clock.phase[0]) // 2), root)] if clock.phase[0] else []
    after.append(do(gates.fourier(d).inverse(), root))
    for key, wire in zip(check.keys, ancillas, strict=True):
        after.append(Op("measure", (wire,), key=key + suffix))
    return [do(gates.fourier(d), root)], stages, after


def copied(d: int, source: int, copy: int, across: int | None, sign: int = 1) -> list[Op]:
    """Return the gates that add `sign` times the wire `source` to the wire `copy`.

    If they go `across` a wire, its value m stays as it is, and the copy gets (m + a) - m = a.
    """
    if across is None:
        return [do(gates.csum(d, sign), source, copy)]
    there, on = do(gates.csum(d, sign), source, across), do(gates.csum(d), across, copy)
    return [*inverse([on]), there, on, *inverse([there])]
