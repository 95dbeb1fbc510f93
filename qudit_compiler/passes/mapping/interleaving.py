"""This module finds the orders of the tables (the diagonal two-wire gates) that annealing may try.

The gates of different checks may change their order on a qudit, even if they do not commute.

Seen from the start of a stretch of Clifford gates on a wire, each CZ there is a Pauli P on that
wire, controlled by another wire. If the wires a and b control P and Q, and P Q = w^c Q P with w =
exp(2 pi i / d), then

    C_a(P) C_b(Q) = CZ_ab^c C_b(Q) C_a(P).

While a and b meet only diagonal gates, as ancillas do, all such CZs between them commute with the
rest. So any order is right in which their powers add up to 0 mod d, for each pair of controls.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import as_clifford
from qudit_compiler.circuit.gate import Gate, clifford_of, compose
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tables import cz_power
from qudit_compiler.passes.mapping.window import Window, bits, commutes, is_table

_Control = tuple[int, int]  # a wire, and the number of its run of diagonal gates


class Crossing(NamedTuple):
    """If the table of the number `second` runs before `first`, the controls gain CZ^`power`."""

    first: int
    second: int
    controls: int  # the number of their pair
    power: int


class _Entry(NamedTuple):
    """The window holds the `stand_in`, whose place in any order is taken by these `ops`."""

    stand_in: Op
    ops: list[Op]


class Interleaving:
    """This holds some ops with all the freedom of order that their tables have.

    Any order that `window` allows is right if its `crossings` cancel.

    In the window, a stretch whose tables may take any order has no local gates, and lies between
    two fences. Each of those tables stands for three ops: the product of the local gates before it,
    the table, and the inverse of that product. The second fence stands for the product of all the
    local gates.
    """

    def __init__(self, ops: Sequence[Op], widths: list[int], resting: set[int]) -> None:
        entries = [[_Entry(op, [op])] for op in ops]  # that take the place of each op
        numbers = {
            index: n for n, index in enumerate(i for i, op in enumerate(ops) if is_table(op))
        }
        pairs = defaultdict[frozenset[_Control], int](itertools.count().__next__)
        self.crossings: list[Crossing] = []
        for wire, stretch, controls in _free_stretches(ops, widths):
            d, paulis = widths[wire], {}
            turn = gates.permutation(range(d))  # the product of the local gates so far
            for index in stretch:
                op = ops[index]
                assert op.gate
                if index in controls:
                    entries[index] = [_Entry(op, [do(turn, wire), op, do(turn.inverse(), wire)])]
                    # Row 1 is the image of Z. This is the Pauli (x, z) that the CZ controls, as
                    # seen from the start of the stretch.
                    paulis[index] = cz_power(op.gate) * as_clifford(turn.inverse()).images.xz[1]
                else:
                    turn = compose(op.gate, turn)
                    entries[index] = []
            entries[stretch[0]].insert(0, _Entry(Op("fence", (wire,)), []))
            entries[stretch[-1]].append(_Entry(Op("fence", (wire,)), [do(turn, wire)]))
            for (first, (x1, z1)), (second, (x2, z2)) in itertools.combinations(paulis.items(), 2):
                # The symplectic product of the two Paulis is the exponent c of their commutator.
                if power := int(z1 * x2 - x1 * z2) % d:
                    pair = pairs[frozenset((controls[first], controls[second]))]
                    self.crossings.append(Crossing(numbers[first], numbers[second], pair, power))
        self._entries = list(itertools.chain(*entries))
        self.window = Window([entry.stand_in for entry in self._entries], widths, resting)

    def in_order(self, tables: Iterable[int]) -> list[Op]:
        """Return ops of the same meaning, in which the tables of these numbers run in turn."""
        ops, done, window = list[Op](), 0, self.window
        wanted = (window.tables[number][0] for number in tables)
        with_needs = [bit | window.needs[bit.bit_length() - 1] for bit in wanted]
        for needed in (*with_needs, (1 << len(window.ops)) - 1):
            ops += [op for index in bits(needed & ~done) for op in self._entries[index].ops]
            done |= needed
        return ops


def _free_stretches(
    ops: Sequence[Op], widths: list[int]
) -> Iterator[tuple[int, list[int], dict[int, _Control]]]:
    """Yield wires and their stretches of gates whose tables may take any order.

    Each item also maps the index of each table to its control, which is on the table's other wire.
    A stretch is left out if one of its controls lies in a stretch of the same kind.
    """
    run_numbers, runs = [0] * len(widths), dict[tuple[int, int], int]()  # by op and wire
    stretches: list[list[list[int]]] = [[[]] for _ in widths]
    for index, op in enumerate(ops):
        for wire in op.wires:
            run_numbers[wire] += not (op.kind == "fence" or commutes(op))
            runs[index, wire] = run_numbers[wire]
            if op.gate and not op.when:
                stretches[wire][-1].append(index)
            else:
                stretches[wire].append([])
    turning = [
        (wire, stretch)
        for wire, wire_stretches in enumerate(stretches)
        for stretch in wire_stretches
        if len({runs[index, wire] for index in stretch if is_table(ops[index])}) > 1
    ]
    no_control = {(index, wire) for wire, stretch in turning for index in stretch}
    for wire, stretch in turning:
        partners = {i: sum(ops[i].wires) - wire for i in stretch if is_table(ops[i])}
        controls = {index: (other, runs[index, other]) for index, other in partners.items()}
        if (
            no_control.isdisjoint(partners.items())
            and len(set(controls.values())) == len(controls)
            and all(_is_plain_clifford(ops[index].gate, widths[wire]) for index in stretch)
        ):
            yield wire, stretch, controls


def _is_plain_clifford(gate: Gate | None, d: int) -> bool:
    """Return whether it is a local Clifford or a power of CZ, in this dimension."""
    if gate is None or set(gate.dimensions) != {d}:
        return False
    return (
        bool(clifford_of(gate))
        if len(gate.dimensions) == 1
        else gate == gates.cz(d, cz_power(gate))
    )
