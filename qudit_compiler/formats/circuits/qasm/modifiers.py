"""This module applies OpenQASM's gate modifiers, controls and powers, to a list of gates.

A gate on no wires is a global phase, which a control turns into a real gate.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from qudit_compiler.circuit.gate import Gate, checked_dimensions
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.formats.circuits.draft import Draft, check_size
from qudit_compiler.support.arrays import apply

# On at least so many wires, a whole power of several gates repeats them. On fewer, one matrix costs
# no more.
_REPEATED_FROM = 3


class Modifiers:
    """This makes controlled gates and powers of gates, and remembers those that it has made."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._controlled: dict[tuple[Gate, int, int], Gate] = {}
        self._powers: dict[tuple[Gate, float], Gate] = {}

    def control(self, ops: list[Op], wires: Sequence[int], control: int, level: int) -> list[Op]:
        """Return ops that apply `ops`, on `wires`, only if the wire `control` is in `level`."""
        if len(wires) == 1 and len(ops) > 1:
            ops = [self._fused(ops, wires)]
        self._draft.spend(3 * len(ops))
        result = []
        for op in ops:
            if op.gate:
                key = op.gate, self._draft.dimensions[control], level
                if key not in self._controlled:
                    self._controlled[key] = self._draft.shared(op.gate.controlled(*key[1:]))
                op = do(self._controlled[key], control, *op.wires)
            result.append(op)
        return result

    def power(self, ops: list[Op], wires: Sequence[int], exponent: float) -> list[Op]:
        """Return ops for a power of the product of `ops`, which act on `wires`.

        A fractional power takes the product's eigenphases in (-pi, pi].
        """
        repeated = len(ops) > 1 and len(wires) >= _REPEATED_FROM and exponent.is_integer()
        if not ops:
            return ops
        if repeated or abs(exponent) == 1:
            times = int(abs(exponent))
            self._draft.spend(3 * check_size(times * len(ops)))
            if exponent < 0:
                ops = [
                    do(self._draft.shared(op.gate), *op.wires) if op.gate else op
                    for op in inverse(ops)
                ]
            return ops * times
        op = ops[0] if len(ops) == 1 and ops[0].gate else self._fused(ops, wires)
        assert op.gate
        key = op.gate, exponent
        if key not in self._powers:
            self._draft.spend(100 + op.gate.matrix.size)
            self._powers[key] = self._draft.shared(op.gate.power(exponent))
        return [do(self._powers[key], *op.wires)]

    def _fused(self, ops: list[Op], wires: Sequence[int]) -> Op:
        """Return the product of the gates as one gate on `wires`."""
        dimensions = checked_dimensions([self._draft.dimensions[w] for w in wires]) if wires else ()
        size = math.prod(dimensions)
        self._draft.spend(len(ops) * (20 + size**2 // 64))
        columns = np.eye(size, dtype=complex).reshape(*dimensions, size)
        for op in ops:
            if op.gate:
                tensor = op.gate.matrix.reshape(op.gate.dimensions * 2)
                columns = apply(tensor, columns, [wires.index(w) for w in op.wires])
        return do(self._draft.shared(Gate("U", dimensions, columns.reshape(size, size))), *wires)
