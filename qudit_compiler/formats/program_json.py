"""This module writes and reads program.json, which holds what native.json leaves out.

With it, a folder can be simulated again without compiling (docs/formats.md). It has the code, the
detectors and observables, and the blocks, which group the ops of native.json by the gate that they
carry out. A block stores only how many ops it has. Each distinct block and gate is stored once, and
is referred to by its index.
"""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.native import Block, NativeProgram, NativeWire, Shelves
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.serial import Reader, Writer, tag_from, tag_json
from qudit_compiler.circuit.tags import CarriedNoise, SweepPauli
from qudit_compiler.codes.stabilizer import Gauge, StabilizerCode, make_code
from qudit_compiler.device.target import Target
from qudit_compiler.formats.goal_json import arguments_of, with_goal
from qudit_compiler.formats.native_json import when_from_json, when_to_json
from qudit_compiler.formats.stored_json import stamped
from qudit_compiler.passes.check.blocks import blocks_fault
from qudit_compiler.passes.check.equivalence import SelfCheck
from qudit_compiler.program import Compiled, Routed
from qudit_compiler.protocols.logical.circuits import EncodedGate, LogicalCircuit
from qudit_compiler.protocols.request import BASES, CORRECTIONS
from qudit_compiler.support.errors import InputError, one_of, quote
from qudit_compiler.support.limits import within

# The flags of `Routed`. An older folder lacks the last two, and was compiled without them.
_CHOICES = ("virtual", "echoes", "fusing", "faster_powers")


def program_document(program: Compiled) -> dict[str, Any]:
    """Return the content of program.json."""
    native, code, routed = program.native, program.code, program.repeatable
    writer = Writer()
    index_of = {block: index for index, block in enumerate(dict.fromkeys(native.blocks))}
    blocks = [_block_json(block, writer) for block in index_of]
    fields = {
        "name": program.name,
        "arguments": program.arguments,
        "method": program.method,
        "corrections": program.corrections,
        "check": asdict(program.check),
        "code": _code_json(code) if code else None,
        "basis": program.basis,
        "state": program.state,
        "records": native.records,
        **writer.annotations(native),
        "repeatable": _routed_json(routed, writer) if routed else None,
        "injected": program.injected,
        "noisy_source": writer.circuit(program.noisy_source) if program.noisy_source else None,
        "logical": _logical_json(program.logical, writer) if program.logical else None,
        "levels": {str(site): levels for site, levels in native.levels.items()},
        "blocks": blocks,
        "block_order": [index_of[block] for block in native.blocks],
        "gates": writer.gates(),
    }
    return stamped("program", fields)


def _block_json(block: Block, writer: Writer) -> dict[str, Any]:
    """Return a block as JSON, with its ops as a count and its gates as the writer's indices."""
    fields: dict[str, Any] = {
        "sites": block.sites,
        "ops": len(block.ops),
        "gate": writer.number(block.gate),
        "bases": list(map(writer.number, block.bases)),
        "fresh": block.fresh,
        "round": block.round,
    }
    if block.shelving:
        fields["shelving"] = len(block.shelving)
    if block.restores:
        fields["restores"] = True
    if block.echo:
        fields["echo"] = True
    if block.tag:
        fields["tag"] = tag_json(block.tag)
    return fields | when_to_json(block.when)


def _routed_json(routed: Routed, writer: Writer) -> dict[str, Any]:
    return writer.circuit(routed.circuit) | {name: getattr(routed, name) for name in _CHOICES}


def program_from(
    document: dict[str, Any],
    wires: list[NativeWire],
    ops: list[NativeOp],
    target: Target,
    compiled_for: Target | None,
) -> Compiled:
    """Return the stored program to run on `target`, as yet without its schedule.

    `wires` and `ops` are those of native.json. `compiled_for` is the folder's target. If it is
    None, the routed circuit from which more rounds can be assembled is left out.
    """
    reader, code = Reader(document["gates"]), code_from(document["code"])
    native = native_from(document, reader.gates, wires, ops)
    if fault := blocks_fault(native):
        raise InputError(f"native.json was changed, and no longer matches this file {fault}")
    check = SelfCheck(str(document["check"]["method"]), str(document["check"]["detail"]))
    name, method = str(document["name"]), str(document["method"])
    # Folders from before there was a choice of tables have the textbook one.
    corrections = document.get("corrections", "textbook" if method == "active recovery" else None)
    if corrections:
        corrections = one_of("corrections", corrections, CORRECTIONS[1:])
    program = Compiled(
        name, target, native, None, check, method, code=code, corrections=corrections
    )
    if "goal" in document:
        goal, arguments = document["goal"], arguments_of(document["options"])
        native = with_goal(native, goal, reader.gates, has_code=code is not None)
        return replace(program, native=native, arguments=arguments, basis=_basis(goal or {}))
    native = replace(
        native, records=tuple(map(str, document["records"])), **reader.annotations(document)
    )
    _check_records(native)
    repeatable, noisy = None, document["noisy_source"]
    if (routed := document["repeatable"]) and compiled_for:
        choices = {name: bool(routed.get(name)) for name in _CHOICES}
        repeatable = Routed(reader.circuit(routed), compiled_for, **choices)
    return replace(
        program,
        native=native,
        arguments=tuple(map(str, document["arguments"])),
        basis=_basis(document),
        state=_state(document, code),
        repeatable=repeatable,
        injected=bool(document["injected"]),
        noisy_source=noisy and reader.circuit(noisy),
        logical=_logical_from(document["logical"], reader) if document.get("logical") else None,
    )


def _logical_json(logical: LogicalCircuit, writer: Writer) -> dict[str, Any]:
    return {
        "bare": writer.circuit(logical.bare),
        "code": logical.code,
        "blocks": logical.blocks,
        "rounds": logical.rounds,
        "gates": [[x.gate, x.wires, x.method, x.fault_tolerant] for x in logical.gates],
    }


def _logical_from(data: dict[str, Any], reader: Reader) -> LogicalCircuit:
    gates = tuple(
        EncodedGate(str(name), tuple(map(str, wires)), str(method), bool(is_tolerant))
        for name, wires, method, is_tolerant in data["gates"]
    )
    bare = reader.circuit(data["bare"])
    return LogicalCircuit(bare, str(data["code"]), int(data["blocks"]), int(data["rounds"]), gates)


def _basis(fields: dict[str, Any]) -> str | None:
    return one_of("basis", fields["basis"], BASES) if fields.get("basis") else None


def _state(fields: dict[str, Any], code: StabilizerCode | None) -> int | None:
    """Return the logical value that the program prepares, if one is stored."""
    if code is None or fields.get("state") is None:
        return None
    return within("the logical state", fields["state"], code.d**code.k - 1)


def _check_records(native: NativeProgram) -> None:
    """Refuse records that differ from native.json's, and sums that read an unknown record."""
    if sorted(native.records) != sorted(native.keys):
        raise ValueError("its records are not those of native.json")
    known = {*native.records, *native.ideal.keys}
    sums = [each.terms for each in (*native.detectors, *native.observables)]
    for terms in (*sums, *(each.terms for each in native.results)):
        if not known.issuperset(dict(terms)):
            raise ValueError(f"the sum {quote(dict(terms))} reads a record that is never taken")


def native_from(
    document: dict[str, Any], gates: list[Gate], wires: list[NativeWire], ops: list[NativeOp]
) -> NativeProgram:
    """Return the native program, by cutting the ops of native.json into the stored blocks.

    `gates` is the table that the blocks refer to. To shelve an ion is to move its state to levels
    that readout light does not reach. native.json names the levels in which shelved ions really
    are, but blocks and wires name levels as if nothing were shelved. So measurements and wires are
    converted back.
    """
    blocks, shelves = [], Shelves()
    start = 0
    made: dict[tuple[int, tuple[NativeOp, ...]], Block] = {}  # equal blocks are one object
    for index in document["block_order"]:
        entry = document["blocks"][index]
        shelving_count = entry.get("shelving", 0)
        count = shelving_count + entry["ops"]
        block_ops = tuple(ops[start : start + count])
        start += count
        if (index, block_ops) not in made:
            block = _block_from(
                entry, gates, block_ops[:shelving_count], block_ops[shelving_count:]
            )
            if any(op.when != block.when for op in block.ops):
                raise ValueError(f"the conditions before op {start} are not those of its block")
            made[index, block_ops] = block
        block = made[index, block_ops]
        shelves.follow(block)
        if block.kind == "measure":
            block = replace(block, ops=(shelves.measuring(block.ops[0], back=True),))
        blocks.append(block)
    if start != len(ops):
        raise ValueError(f"its blocks cover {start} ops, and native.json has {len(ops)}")
    levels = {int(site): tuple(map(int, used)) for site, used in document["levels"].items()}
    return NativeProgram(tuple(w.shelved(shelves, back=True) for w in wires), tuple(blocks), levels)


def _block_from(
    entry: dict[str, Any],
    gates: list[Gate],
    shelving: tuple[NativeOp, ...],
    ops: tuple[NativeOp, ...],
) -> Block:
    """Return the block that `_block_json` wrote, with its shelving pulses and its other ops."""
    gate = None if entry["gate"] is None else gates[entry["gate"]]
    bases = tuple(gates[index] for index in entry["bases"])
    tag = tag_from(entry.get("tag"))
    return Block(
        tuple(entry["sites"]),
        ops,
        bases,
        gate,
        when=when_from_json(entry),
        fresh=bool(entry["fresh"]),
        round=int(entry["round"]),
        shelving=shelving,
        restores=bool(entry.get("restores")),
        echo=bool(entry.get("echo")),
        tag=tag if isinstance(tag, CarriedNoise | SweepPauli) else None,
    )


def _code_json(code: StabilizerCode) -> dict[str, Any]:
    """Return a code as JSON. Its `rows` are the checks, the logical Xs and the logical Zs."""
    rows = [paulis.strings() for paulis in (code.checks, code.xs, code.zs)]
    fields: dict[str, Any] = {"dimension": code.d, "qudits": code.n, "rows": rows}
    if code.redundant:
        fields["redundant"] = code.redundant.strings()
    if gauge := code.gauge:
        rows = [paulis.strings() for paulis in (gauge.measured, gauge.xs, gauge.zs)]
        fields["gauge"] = {"rows": rows, "products": gauge.products.tolist()}
    return fields


def code_from(data: dict[str, Any] | None) -> StabilizerCode | None:
    """Return the code that a folder's program is for, if it has one."""
    if data is None:
        return None
    read = partial(parse_paulis, d=data["dimension"], n=data["qudits"])
    checks, xs, zs = map(read, data["rows"])
    if "gauge" in data:
        measured, gauge_xs, gauge_zs = map(read, data["gauge"]["rows"])
        make_code(checks, xs + gauge_xs, zs + gauge_zs)  # it refuses what is no code
        products = np.array(data["gauge"]["products"], int).reshape(len(checks), len(measured))
        return StabilizerCode(checks, xs, zs, gauge=Gauge(measured, products, gauge_xs, gauge_zs))
    code = make_code(checks, xs, zs)
    return replace(code, redundant=read(data["redundant"])) if "redundant" in data else code
