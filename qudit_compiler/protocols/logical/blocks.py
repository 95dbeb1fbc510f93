"""This module writes the physical circuit of some code blocks, and follows their checks through it.

Each check and each logical operator P of a block has an *offset*: a sum of records, such that

    the value of P  -  its offset  =  what P would be on a perfect block whose syndrome is 0.

A gate U gives P the offset of U^dagger P U, which is a product of such operators. When a check is
measured, its record less its offset is a detector, and the record becomes its offset. So a detector
after a CSUM holds records of both blocks, and one decoder sees the errors that the gate has copied.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.annotations import Detector, Parity
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import conjugate
from qudit_compiler.circuit.detectors import combined, parity
from qudit_compiler.circuit.op import Op, Wire, in_order, inverse
from qudit_compiler.circuit.tags import RoundStart
from qudit_compiler.codes.bases import ProductBasis, css_basis
from qudit_compiler.codes.distance import distance
from qudit_compiler.codes.extraction.layers import find_layers
from qudit_compiler.codes.extraction.rounds import Round
from qudit_compiler.codes.stabilizer import StabilizerCode, side_by_side
from qudit_compiler.codes.tolerant.gates import is_swap
from qudit_compiler.protocols.logical.ends import tolerant_readout, verified_preparation
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, fingerprints

# A check up to this weight, which is that of the surface code's, counts as local.
_LOCAL_CHECK = 4


def needs_flags(code: StabilizerCode) -> bool:
    """Return whether the hook errors of a round without flags shorten the code's distance."""
    layering = find_layers(code)
    return layering is None or layering.shortened is not None


def product_start(code: StabilizerCode, basis: str) -> ProductBasis | None:
    """Return the product state from which a round of checks is to make the logical state, if any.

    It is used for CSS codes of a distance above 3, which a verification against single faults would
    not keep. At the distance 3, it is used if the checks have a low weight and need no flags, as in
    the surface code. For any other code the result is None, and a verified encoder is used.
    """
    start = css_basis(code, code.zs if basis == "z" else code.xs)
    code_distance = distance(code).upper
    if start is None or code_distance != 3:
        return start if code_distance > 3 else None
    is_local = code.measured.support.sum(1).max() <= _LOCAL_CHECK
    return start if is_local and not needs_flags(code) else None


@dataclass
class CodeBlock:
    """This has the wire of each of a block's qudits, and the offsets of its operators.

    `checks` has the offset of each measured check. `logicals` has the offsets of the logical Xs,
    and then those of the logical Zs. `suffix` ends the names of the block's wires and records.
    """

    wires: list[int]
    suffix: str
    checks: list[Parity]
    logicals: list[Parity]


class Blocks:
    """This collects the ops and the detectors of some blocks.

    Each block has so many `ancillas`, unless those are `shared`. With `counts_rounds`, barriers
    tell the later stages where each round starts.
    """

    def __init__(
        self,
        code: StabilizerCode,
        count: int,
        plan: Round,
        ancillas: int,
        *,
        shared: bool = False,
        counts_rounds: bool = True,
    ) -> None:
        self.code, self.plan, self.ancillas, self.shared = code, plan, ancillas, shared
        self.counts_rounds, self.rounds = counts_rounds, 0
        self.ops: list[Op] = []
        self.detectors: list[Detector] = []
        self.blocks = [
            CodeBlock(
                list(range(number * code.n, (number + 1) * code.n)),
                f"_b{number}" if count > 1 else "",
                [()] * len(code.measured),
                [()] * (2 * code.k),
            )
            for number in range(count)
        ]
        self._names = [f"q{i}{block.suffix}" for block in self.blocks for i in range(code.n)]
        self._ancilla_wires: dict[str, int] = {}

    def prepare(self, bases: Sequence[str]) -> None:
        """Prepare each block with the logical value 0 in its basis."""
        from_products = []
        for block, basis in zip(self.blocks, bases, strict=True):
            if start := product_start(self.code, basis):
                self._write(block, inverse(start.turn))
                from_products.append((block, basis, start))
            else:
                end = verified_preparation(self.code, basis, self.ancillas, block.suffix)
                self._write(block, end.ops)
                self.detectors += end.detectors
        self.rounds += bool(from_products)
        for block, basis, start in from_products:
            d, k = self.code.d, self.code.k
            self._measure_checks(block, fixed=start.powers[k:, k:])
            # The product state fixes each logical operator times some checks.
            first = k if basis == "z" else 0
            block.logicals[first : first + k] = combined(-start.powers[:k, k:], block.checks, d)

    def apply(self, blocks: Sequence[CodeBlock], ops: Sequence[Op]) -> None:
        """Apply a logical gate to blocks side by side. Its swaps only relabel the qudits."""
        code, wires = self.code, [wire for block in blocks for wire in block.wires]
        played = [Op("fence", (wire,)) for wire in wires]
        for op in ops:
            if is_swap(op):
                a, b = op.wires
                wires[a], wires[b] = wires[b], wires[a]
            else:
                played.append(op.on(wires))
        self.ops += in_order(played)
        operators = code.measured + code.xs + code.zs
        # Each operator P takes the offset of U^dagger P U, which is split into its factors on each
        # block and written as a product of the old operators.
        before = conjugate(side_by_side(operators, len(blocks)), inverse(ops))
        parts = zip(*(np.hsplit(xz, len(blocks)) for xz in (before.x, before.z)), strict=True)
        powers = np.hstack([_powers_in(code, operators, np.hstack(part)) for part in parts])
        old = [offset for block in blocks for offset in (*block.checks, *block.logicals)]
        new = iter(combined(powers, old, code.d))
        for number, block in enumerate(blocks):
            block.wires = wires[number * code.n : (number + 1) * code.n]
            block.checks = [next(new) for _ in block.checks]
            block.logicals = [next(new) for _ in block.logicals]

    def measure_checks(self, blocks: Sequence[CodeBlock]) -> None:
        """Run one syndrome round on each of these blocks."""
        self.rounds += 1
        for block in blocks:
            self._measure_checks(block, fixed=np.eye(len(block.checks), dtype=int))

    def read(self, block: CodeBlock, basis: str) -> list[Parity]:
        """Read a block, and return the value of each of its logical operators "z" or "x"."""
        end = tolerant_readout(self.code, basis, self.ancillas, block.checks, block.suffix)
        self._write(block, [*(Op("fence", (qudit,)) for qudit in range(self.code.n)), *end.ops])
        self.detectors += end.detectors
        offsets = self.offsets(block, basis)
        return [difference(a, b, self.code.d) for a, b in zip(end.values, offsets, strict=True)]

    def offsets(self, block: CodeBlock, basis: str) -> list[Parity]:
        """Return the offsets of a block's logical operators "z" or "x"."""
        return block.logicals[self.code.k :] if basis == "z" else block.logicals[: self.code.k]

    def circuit(self, name: str) -> Circuit:
        """Return what has been written, as yet with no observables."""
        wires = tuple(Wire(wire, self.code.d, input=False) for wire in self._names)
        return Circuit(wires, tuple(self.ops), name, detectors=tuple(self.detectors))

    def _measure_checks(self, block: CodeBlock, fixed: Array) -> None:
        """Write one syndrome round on a block.

        Each row of `fixed` has the powers of a product of checks whose value is known beforehand,
        and which so gives a detector.
        """
        d, suffix = self.code.d, f"{block.suffix}_{self.rounds}"
        number = self.rounds if self.counts_rounds else 0
        tag = RoundStart(number) if number else None
        barriers = [Op("barrier", (qudit,), tag=tag) for qudit in range(self.code.n)]
        self._write(block, barriers + self.plan.ops(suffix, resets_all=True))
        limits.within("the number of gates", len(self.ops), limits.GATES)
        read: list[Parity] = [((f"s{i}{suffix}", 1),) for i in range(len(block.checks))]
        changes = [difference(new, old, d) for new, old in zip(read, block.checks, strict=True)]
        flags = [((key + suffix, 1),) for check in self.plan.checks for key in check.keys[1:]]
        sums = (*combined(fixed, changes, d), *flags)
        self.detectors += [Detector(terms, round=number) for terms in sums]
        block.checks = read

    def _write(self, block: CodeBlock, ops: Sequence[Op]) -> None:
        """Add ops of one block. An ancilla gets its wire when it is first used."""
        wires = list(block.wires)
        for ancilla in range(1 + max((max(op.wires) for op in ops), default=0) - self.code.n):
            name = f"a{ancilla}{'' if self.shared else block.suffix}"
            if name not in self._ancilla_wires:
                self._ancilla_wires[name] = len(self._names)
                self._names.append(name)
            wires.append(self._ancilla_wires[name])
        self.ops += [op.on(wires) for op in ops]


def difference(first: Parity, second: Parity, d: int) -> Parity:
    """Return the difference of two sums."""
    return parity((*first, *((key, -factor) for key, factor in second)), d)


def _powers_in(code: StabilizerCode, operators: Paulis, rows: Array) -> Array:
    """Return the powers of a block's measured checks and logical operators in some products.

    A row that is a power of a single operator is written as that power, and not as a product of
    others. A redundant check then keeps a detector with few records.
    """
    d = code.d
    in_rows = modular.express(rows, code.rows.xz, d)
    assert in_rows is not None  # a logical gate keeps the code space
    powers = np.insert(in_rows, [len(code.checks)] * (len(operators) - len(code.rows)), 0, axis=1)
    for power in range(1, d):
        is_same = np.equal.outer(fingerprints(rows), fingerprints(power * operators.xz % d))
        matched = np.flatnonzero(is_same.any(1))
        powers[matched] = power * np.eye(len(operators), dtype=int)[is_same[matched].argmax(1)]
    return powers
