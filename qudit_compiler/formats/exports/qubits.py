"""This module writes a program on qubits in standard gates, for OpenQASM 2 and 3 and for Qiskit.

It takes the ops that `wired.py` has put on the source's wires. They have no pulses, and global
phases are lost.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, NamedTuple

import networkx as nx

from qudit_compiler.circuit.entanglers import CPHASE, MS
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.formats.exports.text import block, call, number
from qudit_compiler.formats.exports.wired import Wired, wire_up
from qudit_compiler.program import Compiled
from qudit_compiler.support.arrays import wrap
from qudit_compiler.support.errors import InputError

# This bounds the bits of a register that an OpenQASM 2 condition leaves open. Each such bit doubles
# the copies of the gate.
_MOST_FREE_BITS = 8

# Gates that a language's include file lacks. Some tools add `rxx` and `swap` to theirs, and would
# refuse a second definition, so these have other names.
_XX = "gate xx(theta) a, b { cx a, b; rx(theta) a; cx a, b; }"
_EXCHANGE = "gate exchange a, b { cx a, b; cx b, a; cx a, b; }"
# These give the OpenQASM name of each gate whose method in Qiskit has another name.
_QASM3 = {"u": "u3", "rxx": "xx"}
_QASM2 = _QASM3 | {"p": "u1", "cp": "cu1", "swap": "exchange"}


class _Step(NamedTuple):
    """A step is one call of a method of Qiskit's QuantumCircuit, with its arguments.

    `key` is the record of a measurement. The one "angle" of a delay is its duration in ns.
    """

    name: str
    angles: tuple[float, ...]
    qubits: tuple[int, ...]
    key: str = ""

    def text(self, names: dict[str, str]) -> str:
        """Return the step in OpenQASM, with no semicolon. `names` has the gates to rename."""
        operands = (f"q[{qubit}]" for qubit in self.qubits)
        if self.name == "delay":
            return f"delay[{number(self.angles[0])}ns] {', '.join(operands)}"
        return call(names.get(self.name, self.name), map(number, self.angles), operands)


def qasm3_text(program: Compiled) -> str:
    """Return the program as OpenQASM 3, with one bit of the register `c` for each record."""
    wired, keys = _qubits(program), program.native.keys
    bits = {key: f"c[{index}]" for index, key in enumerate(keys)}
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', *wired.header(program, bits)]
    if any(op.kind == MS.kind for op in wired.ops):
        lines.append(_XX)
    lines.append(f"qubit[{len(wired.sites)}] q;")
    if bits:
        lines.append(f"bit[{len(bits)}] c;")
    for when, steps in _branches(wired):
        body = [f"{f'{bits[s.key]} = ' if s.key else ''}{s.text(_QASM3)};" for s in steps]
        for key, value in reversed(when):
            body = block(f"if ({'' if value else '!'}{bits[key]})", body)
        lines += body
    return "\n".join([*lines, ""])


def qasm2_text(program: Compiled) -> str:
    """Return the program as OpenQASM 2.

    That language can only compare a whole register with a number. So a gate under a condition is
    written once for each value of the register that meets the condition.
    """
    wired = _qubits(program)
    if any(op.kind == "delay" or (op.key and op.when) for op in wired.ops):
        raise InputError(
            "it cannot hold a delay, or a measurement under a condition; export 'qasm3'"
        )
    registers = _registers(program.native.keys, wired)
    register_of = {key: name for name, keys in registers.items() for key in keys}
    bits = {key: f"{name}[{i}]" for name, keys in registers.items() for i, key in enumerate(keys)}
    kinds = {op.kind for op in wired.ops}
    lines = ["OPENQASM 2.0;", 'include "qelib1.inc";', *wired.header(program, bits)]
    if MS.kind in kinds:
        lines.append(_XX)
    if "swap" in kinds:
        lines.append(_EXCHANGE)
    lines.append(f"qreg q[{len(wired.sites)}];")
    lines += [f"creg {name}[{len(keys)}];" for name, keys in registers.items()]
    written: set[str] = set()
    for when, steps in _branches(wired):
        written.update(step.key for step in steps)
        # One empty test writes each line once, with no condition.
        tests = [""]
        if when:
            name = register_of[when[0][0]]
            values = _matches(when, registers[name], written)
            tests = [f"if ({name} == {value}) " for value in values]
        body = [f"{s.text(_QASM2)}{f' -> {bits[s.key]}' if s.key else ''};" for s in steps]
        lines += [test + line for test in tests for line in body]
    return "\n".join([*lines, ""])


def qiskit_circuit(program: Compiled) -> Any:
    """Return the program as a QuantumCircuit, whose metadata names its wires, sites and records."""
    from qiskit import QuantumCircuit

    wired, keys = _qubits(program), program.native.keys
    wires = [wire.wire.name for wire in program.native.wires]
    metadata = {"wires": wires, "sites": list(wired.sites), "records": keys}
    circuit = QuantumCircuit(len(wired.sites), len(keys), name=program.name, metadata=metadata)
    bits = dict(zip(keys, circuit.clbits, strict=True))
    for when, steps in _branches(wired):
        with ExitStack() as tests:
            for key, value in when:
                tests.enter_context(circuit.if_test((bits[key], value)))
            for step in steps:
                written = [bits[step.key]] if step.key else []
                if step.name == "delay":  # Qiskit delays each qubit alone, and aligns nothing
                    if len(step.qubits) > 1:
                        circuit.barrier(*step.qubits)
                    circuit.delay(*step.angles, list(step.qubits), unit="ns")
                else:
                    getattr(circuit, step.name)(*step.angles, *step.qubits, *written)
    return circuit


def _qubits(program: Compiled) -> Wired:
    """Return the program on its wires, and refuse one that uses more than two levels anywhere."""
    if (most := max(wire.wire.dimension for wire in program.native.wires)) > 2:
        raise InputError(
            f"it holds only qubits, and the program has a wire of dimension {most}; "
            "'cirq' and 'ditqasm' hold qudits"
        )
    for site, levels in program.native.levels.items():
        if len(levels) > 2:
            raise InputError(
                f"it holds only qubits, and the program borrows a third level of site {site}; "
                "compile with no target or for one with levels = 2, or export 'cirq'"
            )
    return wire_up(program.native)


def _branches(wired: Wired) -> Iterator[tuple[When, list[_Step]]]:
    """Yield each run of ops that share a condition, as that condition and the standard gates."""
    for when, ops in itertools.groupby(wired.ops, lambda op: op.when):
        yield when, [step for op in ops for step in _steps(op)]


def _steps(op: NativeOp) -> Iterator[_Step]:
    """Yield the standard gates that equal a native op, up to a global phase."""
    if op.kind == "r":
        # This is exp(-i theta (X cos phi + Y sin phi) / 2), written as Qiskit's U gate.
        yield _Step("u", (op.theta, op.phi - math.pi / 2, math.pi / 2 - op.phi), op.sites)
    elif op.kind == "phase":
        # A phase on level 0 is the opposite phase on level 1, up to a global phase.
        yield _Step("p", (op.theta if op.levels[0][0] else -op.theta,), op.sites)
    elif op.kind == MS.kind:  # (X1 + X2)^2 / 4 = (1 + X1 X2) / 2
        # The Mølmer–Sørensen gate is therefore an XX rotation, up to a global phase.
        yield _Step("rxx", (op.theta,), op.sites)
    elif op.kind == CPHASE.kind:
        (a, b), (c, d) = op.angles  # the phases of |00>, |01>, |10> and |11>
        for qubit, angle in zip(op.sites, (c - a, b - a), strict=True):
            if angle:
                yield _Step("p", (angle,), (qubit,))
        controlled_phase = wrap(a - b - c + d)
        if controlled_phase > math.pi - 1e-10:  # it is pi, but for rounding
            yield _Step("cz", (), op.sites)
        else:
            yield _Step("cp", (controlled_phase,), op.sites)
    elif op.kind == "delay":
        yield _Step("delay", (op.duration_ns,), op.sites)
    else:
        # The only permutation of a qubit is X. Measure, reset, barrier and swap keep their names.
        yield _Step("x" if op.kind == "permute" else op.kind, (), op.sites, op.key)


def _registers(keys: list[str], wired: Wired) -> dict[str, list[str]]:
    """Return the keys of the records that each classical register holds, by its name.

    OpenQASM 2 tests one whole register, so records that are tested together share a register. All
    that are never tested are in `c`.
    """
    tested: nx.Graph[str] = nx.Graph()
    for when in dict.fromkeys(op.when for op in wired.ops):
        nx.add_path(tested, [key for key, _ in when])
    names = {key: f"c{i}" for i, part in enumerate(nx.connected_components(tested)) for key in part}
    registers: dict[str, list[str]] = {}
    for key in keys:
        registers.setdefault(names.get(key, "c"), []).append(key)
    return registers


def _matches(when: When, keys: list[str], written: set[str]) -> list[int]:
    """Return the values of a register for which a condition on some of its bits holds.

    `keys` has the register's records, lowest bit first. Those not yet `written` are still 0.
    """
    asked = {key: 0 for key in keys if key not in written} | dict(when)
    if len(keys) - len(asked) > _MOST_FREE_BITS:
        raise InputError(
            f"OpenQASM 2 tests only whole registers, and a condition reads {len(when)} of "
            f"{len(keys)} records that other conditions tie together; export 'qasm3'"
        )
    choices = [[asked[key] << i] if key in asked else [0, 1 << i] for i, key in enumerate(keys)]
    return sorted(map(sum, itertools.product(*choices)))
