"""This module turns recovery tables into conditional Paulis, and exchanges those in a circuit.

A circuit is built and routed with the *textbook* tables, which correct the errors of least weight.
Their Paulis then show where each data wire is once a round's records are known, wherever routing
has taken it. Other tables go in those places.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import conjugate, pauli_gate, pauli_ops
from qudit_compiler.circuit.gate import is_diagonal
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.repeat import second_turn_key, unrolled, without_last_resets
from qudit_compiler.codes.recovery import RecoveryTable, recovery_tables
from qudit_compiler.protocols import records
from qudit_compiler.protocols.request import Request
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, notice


class Tables(NamedTuple):
    """This holds the recovery tables that replace the textbook ones.

    The tables `in_round` act on the data, and have the same checks as the textbook ones.

    A cycle ends by decoding. Its last round uses the tables `after_decoding` instead, which act on
    the logical wires.
    """

    in_round: Sequence[RecoveryTable]
    after_decoding: Sequence[RecoveryTable] = ()


def textbook_tables(request: Request) -> list[RecoveryTable] | None:
    """Return the tables of active recovery, or None if a decoder is to track the corrections.

    That is so if the request wants no active recovery, or if the tables would be too large. In the
    second case, a request that names active recovery or its table is refused.
    """
    if not request.wants_active_recovery:
        return None
    tables = recovery_tables(request.code)
    if tables is None:
        cause = f"the recovery table would have more than {limits.RECOVERY_ROWS} rows"
        if request.recovery == "active" or request.corrections != "auto":
            raise InputError(f"{cause}; use the recovery 'frame'")
        notice(f"{cause}, so corrections are tracked in software (recovery 'frame')")
    return tables


def correction_ops(tables: Sequence[RecoveryTable], suffix: str) -> list[Op]:
    """Return the Paulis of all rows, each under the condition of its records."""
    return [
        replace(
            op,
            when=tuple((f"s{c}{suffix}", s) for c, s in zip(table.checks, syndrome, strict=True)),
        )
        for table in tables
        for syndrome, xz in zip(table.syndromes.tolist(), table.corrections.xz, strict=True)
        for op in pauli_ops(table.corrections.dimension, xz)
    ]


def after_decoding(
    tables: Sequence[RecoveryTable], decoder: Sequence[Op], logical_wires: Sequence[int]
) -> list[RecoveryTable]:
    """Return the tables that do the same to the logical qudits once they are decoded."""
    return [replace(t, corrections=decoded(t.corrections, decoder, logical_wires)) for t in tables]


def decoded(corrections: Paulis, decoder: Sequence[Op], logical_wires: Sequence[int]) -> Paulis:
    """Return the logical wires' part of D C D^dagger, for each correction C and the decoder D.

    The other wires hold nothing but the syndrome after D, so they need no correction.
    """
    moved = conjugate(corrections, decoder)
    xz = np.hstack([moved.x[:, logical_wires], moved.z[:, logical_wires]])
    return Paulis.of(moved.dimension, xz)


def decoder_of(cycle: Circuit, k: int) -> tuple[list[Op], list[int]]:
    """Return the decoder of a cycle that is not yet routed, and the logical wires after it."""
    last_barrier = max(index for index, op in enumerate(cycle.ops) if op.kind == "barrier")
    gates = [op for op in cycle.ops[last_barrier:] if op.gate and not op.when]
    return gates, [each.end for each in cycle.layout[:k]]


def with_tables(
    request: Request,
    source: Circuit,
    routed: Circuit,
    textbook: Sequence[RecoveryTable],
    tables: Tables,
) -> tuple[Circuit, Circuit] | None:
    """Return both circuits with other tables, or None if a user's pass has changed the old ones.

    A cycle comes back written out, since its last round differs from the others.
    """
    suffixes = records.suffixes(request.rounds)
    suffix_of = _suffixes_by_key(suffixes, len(request.code.checks))
    if _entries(unrolled(source), suffix_of) != _entries(unrolled(routed), suffix_of):
        return None
    if request.part != "cycle":
        second_turn = second_turn_key(suffixes[0])
        suffix_of |= {second_turn_key(key): second_turn for key in suffix_of}
        first, second = (
            _exchanged(original, suffix_of, textbook, tables.in_round, None)
            for original in (source, routed)
        )
        return first, second
    exchanged = []
    at_end = correction_ops(tables.after_decoding, suffixes[-1])
    for original in (source, routed):
        circuit = _exchanged(unrolled(original), suffix_of, textbook, tables.in_round, suffixes[-1])
        ends = [placement.end for placement in circuit.layout]
        exchanged.append(replace(circuit, ops=(*circuit.ops, *(op.on(ends) for op in at_end))))
    return without_last_resets(*exchanged) if source.repeat else (exchanged[0], exchanged[1])


def without_corrections(circuit: Circuit, suffixes: Sequence[str], checks: int) -> Circuit:
    """Return the circuit with no Pauli that an error model would follow as a correction.

    A model follows those that depend on one record. The others stay, for the time that they take.
    """
    ops = list(circuit.ops)
    for index in _entry_indices(circuit, _suffixes_by_key(suffixes, checks)):
        if len(ops[index].when) == 1:
            ops[index] = replace(
                ops[index], gate=pauli_gate(circuit.layout[0].wire.dimension, 0, 0)
            )
    return replace(circuit, ops=tuple(ops))


def _suffixes_by_key(suffixes: Sequence[str], checks: int) -> dict[str, str]:
    """Return the round's suffix for the name of each check's record in each round."""
    return {f"s{check}{suffix}": suffix for suffix in suffixes for check in range(checks)}


def feedback_resets(circuit: Circuit) -> list[int]:
    """Return the indices of the conditional Paulis that reset a wire by its last record."""
    indices = []
    holding: dict[int, str] = {}  # the record that each wire still holds
    for index, op in enumerate(circuit.ops):
        if op.kind == "measure":
            holding[op.wires[0]] = op.key
        elif op.gate and len(op.wires) > 1:
            holding |= dict.fromkeys(op.wires, "")
        elif op.gate and [key for key, _ in op.when] == [holding.get(op.wires[0])]:
            indices.append(index)
    return indices


def _entry_indices(circuit: Circuit, suffix_of: Mapping[str, str]) -> list[int]:
    """Return the indices of the ops that are the tables' Paulis."""
    reading = (i for i, op in enumerate(circuit.ops) if op.when and op.when[0][0] in suffix_of)
    return sorted(set(reading).difference(feedback_resets(circuit)))


def _entries(circuit: Circuit, suffix_of: Mapping[str, str]) -> Counter[tuple[object, ...]]:
    """Count the tables' Paulis by gate and condition, wherever they are."""
    ops = (circuit.ops[index] for index in _entry_indices(circuit, suffix_of))
    return Counter((op.gate, op.when) for op in ops)


def _exchanged(
    circuit: Circuit,
    suffix_of: Mapping[str, str],
    old: Sequence[RecoveryTable],
    new: Sequence[RecoveryTable],
    last_suffix: str | None,
) -> Circuit:
    """Return the circuit with the `new` tables. The round with `last_suffix` gets none."""
    indices = _entry_indices(circuit, suffix_of)
    by_condition = {circuit.ops[index].when: index for index in indices}
    suffixes = {suffix_of[when[0][0]] for when in by_condition} - {last_suffix}
    inserted = defaultdict[int, list[Op]](list)
    for suffix in suffixes:
        for singles, table in zip(map(single_rows, old), new, strict=True):
            # A diagonal gate may have moved in among the entanglers, where no other may go.
            marks = sorted(correction_ops([singles], suffix), key=lambda op: not _is_phase(op))
            place_of = {op.wires[0]: by_condition[op.when] for op in marks}
            for op in correction_ops([table], suffix):
                index = place_of[op.wires[0]]
                inserted[index].append(replace(op, wires=circuit.ops[index].wires))
    places = {index: inserted[index] for index in indices}
    ops = (op for index, old_op in enumerate(circuit.ops) for op in places.get(index, [old_op]))
    return replace(circuit, ops=tuple(ops))


def _is_phase(op: Op) -> bool:
    return op.gate is not None and is_diagonal(op.gate)


def single_rows(table: RecoveryTable) -> RecoveryTable:
    """Return the table's rows that correct one wire. A new table may use their products."""
    is_single = table.corrections.support.sum(1) == 1
    rows = np.flatnonzero(is_single & table.syndromes.any(1))
    return RecoveryTable(table.checks, table.syndromes[rows], table.corrections[rows])
