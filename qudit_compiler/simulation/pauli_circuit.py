"""Clifford circuits with Pauli noise and leakage: what the frames engine and the decoders read."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.simulation.steps import Condition
from qudit_compiler.support.arrays import Array


class Apply(NamedTuple):
    """With a condition, the Clifford is a Pauli."""

    wires: tuple[int, ...]
    clifford: Clifford
    when: Condition = ()


class Noise(NamedTuple):
    """`probabilities` has an axis for each wire's x, then for each wire's z."""

    wires: tuple[int, ...]
    probabilities: Array
    cause: str
    when: Condition = ()


class Leak(NamedTuple):
    """The wire leaves its levels with this chance or, if it has left, comes `back`."""

    wires: tuple[int]
    chance: float
    back: bool = False
    when: Condition = ()


class Readout(NamedTuple):
    """`table` has the chance of each record from each value, and last from a leaked wire."""

    wires: tuple[int]
    row: int
    table: Array | None


class Restart(NamedTuple):
    wires: tuple[int]


PauliOp: TypeAlias = Apply | Noise | Leak | Readout | Restart


@dataclass(frozen=True, eq=False)
class PauliCircuit:
    dimension: int
    wires: int
    rows: int
    ops: list[PauliOp] = field(repr=False)
