"""This module describes the entanglers, which are the native gates on two sites.

There is one object for each kind. It gives the matrix of a native op, and the number of such ops
that a phase table takes. A phase table is a diagonal gate on two wires (see `tables`).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native_op import NativeOp, spin
from qudit_compiler.circuit.tables import cz_power, permutation_terms, spin_terms, split
from qudit_compiler.support.arrays import Array

Levels = tuple[tuple[int, ...], ...]  # some levels of each site
_IMPOSSIBLE_COST = 1000  # stands for the cost of a table that the entangler cannot make


class Entangler(ABC):
    """An entangler is one kind of native gate on two sites."""

    name: ClassVar[str]  # what a target file calls it
    kind: ClassVar[str]  # the `kind` of its native ops
    fields: ClassVar[tuple[str, ...]]  # the fields that those ops have in native.json
    # This says whether it acts on levels by their numbers, and on equally many of both sites.
    numbered: ClassVar[bool] = False
    # This says whether its `levels` are transitions, which it drives with the phase `phi`.
    on_transitions: ClassVar[bool] = False

    @abstractmethod
    def matrix(self, op: NativeOp, levels: Levels) -> Array:
        """Return the op's unitary on these levels, which include those that it acts on."""

    @abstractmethod
    def _count(self, table: Gate) -> int:
        """Return the cost of a phase table that does entangle."""

    def cost(self, table: Gate) -> int:
        """Return how many of these gates a phase table takes, which is 0 if it is local."""
        return 0 if split(table)[2] is None else self._count(table)

    def any_table_in_one(self, d: int) -> bool:
        """Return whether one of these gates can make any phase table on d by d levels."""
        return d == 2

    def can_make(self, table: Gate) -> bool:
        """Return whether these gates can make the phase table as it is."""
        return True

    def inputs(self, op: NativeOp, levels: Levels) -> Levels:
        """Return those of each site's `levels` that may be occupied when the op starts."""
        return levels


class ControlledPhase(Entangler):
    """This gate gives the levels (j, k) the phase e^(i angles[j][k]).

    Levels past the end of the table must be empty.
    """

    name = kind = "cphase"
    fields = ("angles",)

    def matrix(self, op: NativeOp, levels: Levels) -> Array:
        # Levels past the end of the table get the phase 0.
        angles = np.pad(op.angles, (0, max(map(max, levels))))[np.ix_(*levels)]
        return np.diag(np.exp(1j * angles.ravel()))

    def _count(self, table: Gate) -> int:
        return 1

    def any_table_in_one(self, d: int) -> bool:
        return True

    def inputs(self, op: NativeOp, levels: Levels) -> Levels:
        sizes = np.shape(op.angles)
        return tuple(
            tuple(level for level in site_levels if level < size)
            for site_levels, size in zip(levels, sizes, strict=True)
        )


class ControlledZ(ControlledPhase):
    """This gate is a `cphase` whose table can only be a power of CZ."""

    name = "cz"
    numbered = True

    def _count(self, table: Gate) -> int:
        return 1 if cz_power(table) else _IMPOSSIBLE_COST  # synthesis must leave no such table

    def any_table_in_one(self, d: int) -> bool:
        return False

    def can_make(self, table: Gate) -> bool:
        return self.cost(table) <= 1


class MolmerSorensen(Entangler):
    """The Molmer-Sorensen gate is exp(-i theta (s x 1 + 1 x s)^2 / 4).

    Here s = e^(i phi) |b><a| + h.c. acts on one transition (a, b) of each site, and x is the tensor
    product.
    """

    name = kind = "ms"
    fields = ("levels", "theta", "phi")
    on_transitions = True

    def matrix(self, op: NativeOp, levels: Levels) -> Array:
        first, second = (
            spin(site_levels, pair, op.phi)
            for site_levels, pair in zip(levels, op.levels, strict=True)
        )
        total = np.kron(first, np.eye(len(second))) + np.kron(np.eye(len(first)), second)
        values, vectors = np.linalg.eigh(total)
        return np.asarray(vectors * np.exp(-0.25j * op.theta * values**2) @ vectors.conj().T)

    def _count(self, table: Gate) -> int:
        return len(spin_terms(table))


class LightShift(Entangler):
    """The light-shift gate gives the levels (j, k) the phase e^(i theta) where j != k.

    The op's `levels` are those that may be occupied.
    """

    name = kind = "ls"
    fields = ("theta", "levels")
    numbered = True

    def matrix(self, op: NativeOp, levels: Levels) -> Array:
        return np.diag(np.exp(1j * op.theta * np.not_equal.outer(*levels).ravel()))

    def _count(self, table: Gate) -> int:
        return len(permutation_terms(table))

    def inputs(self, op: NativeOp, levels: Levels) -> Levels:
        pairs = zip(levels, op.levels, strict=True)
        return tuple(tuple(k for k in site_levels if k in listed) for site_levels, listed in pairs)


CPHASE, CZ, MS, LS = ControlledPhase(), ControlledZ(), MolmerSorensen(), LightShift()
# This finds an entangler by its name in a target file, or by the kind of one of its native ops.
ENTANGLERS: dict[str, Entangler] = {each.name: each for each in (CPHASE, CZ, MS, LS)}


def driven_transitions(op: NativeOp) -> list[tuple[int, tuple[int, ...]]]:
    """Return the site and the transition of each drive that has the op's phase `phi`."""
    drives = op.kind == "r" or (op.is_entangler and ENTANGLERS[op.kind].on_transitions)
    return list(zip(op.sites, op.levels, strict=True)) if drives else []
