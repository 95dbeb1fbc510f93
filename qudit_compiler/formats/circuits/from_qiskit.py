"""This module reads Qiskit's QuantumCircuit, of version 1.3 or 2.

It follows control flow, and evaluates conditions on bits. `qiskit_gates` says what each gate means.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeAlias

from qiskit.circuit import CASE_DEFAULT, Clbit, Delay, ForLoopOp
from qiskit.circuit import ControlFlowOp as ControlFlow
from qiskit.circuit.classical import expr, types

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.gate import Gate, checked_dimensions
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.formats.circuits.conditions import Digit, Number, Read
from qudit_compiler.formats.circuits.draft import NO_WHILE, Draft, check_depth, check_size
from qudit_compiler.formats.circuits.qiskit_gates import Meanings, require_bound
from qudit_compiler.formats.circuits.qiskit_layout import PHYSICAL, without_layout
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

# The matrix of a gate in this package of Qiskit depends only on its name, width and parameters.
_STANDARD = "qiskit.circuit.library.standard_gates"
# These instructions cannot be compiled, each for the reason given.
_REFUSED = {
    "store": "classical variables are not supported",
    **dict.fromkeys(("break_loop", "continue_loop"), "a loop cannot be left early"),
    **dict.fromkeys(
        ("kraus", "quantum_channel"), "a noise channel is no gate: noise is the target's"
    ),
}
_NANOSECONDS = {"s": 1e9, "ms": 1e6, "us": 1e3, "ns": 1.0, "ps": 1e-3}
_BINARY: dict[str, Callable[[int, int], int]] = {
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": lambda value, places: value << min(places, limits.INTEGER_BITS),
    "SHIFT_RIGHT": operator.rshift,
}

_Digits: TypeAlias = Callable[[tuple[Any, ...]], list[Digit]]  # the records that bits hold


@dataclass(frozen=True)
class _Scope:
    """This maps the qubits and bits of one Qiskit circuit to our wires and bit names.

    That circuit may be a block of control flow, or a gate's definition. `place` is its position,
    for messages.
    """

    wires: Mapping[Any, int]
    bits: Mapping[Any, str]
    depth: int = 0
    place: str = ""


def read_qiskit(circuit: Any, undo_layout: bool) -> Circuit:
    """Return a Qiskit circuit as ours, in which wire i is its qubit i.

    With `undo_layout`, a transpiled circuit gets the wires of its original instead.
    """
    draft = Draft(f"Qiskit circuit {quote(circuit.name)}")
    with draft.located(Exception):  # a user's own gate class can raise anything
        limits.within("the number of wires", circuit.num_qubits, limits.WIRES)
        names = _names(circuit, circuit.qubits, "{}{}", "q")
        wires = draft.add_wires(names, [2] * len(names))
        bits = _names(circuit, circuit.clbits, "{}[{}]", "c")
        if circuit.layout is not None and not undo_layout:
            draft.note(PHYSICAL)
        reader = _Reader(draft)
        reader.size(circuit, 0)
        reader.run(circuit, wires, bits, _Scope({}, {}))
    ours = draft.build(str(circuit.name))
    if circuit.layout is None or not undo_layout:
        return ours
    with draft.located(Exception):
        draft.place = ""
        return without_layout(ours, circuit.layout)


def _names(circuit: Any, members: Sequence[Any], form: str, default_register: str) -> list[str]:
    """Return a name for each qubit or bit: its register's name and its index, put into `form`.

    One that is in no register takes `default_register` and its position. If names then collide, all
    are named in that way.
    """
    plain = [form.format(default_register, i) for i in range(len(members))]
    memberships = [circuit.find_bit(member).registers for member in members]
    names = [
        form.format(registers[0][0].name, registers[0][1]) if registers else name
        for registers, name in zip(memberships, plain, strict=True)
    ]
    return names if len(set(names)) == len(names) else plain


class _Reader:
    """This adds Qiskit's instructions to a `Draft`, which is the circuit while it is being read."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._meanings = Meanings(draft)
        self._gates: dict[object, Gate] = {}
        self._sizes: dict[int, tuple[Any, int]] = {}  # the circuit is kept so that its id is too

    def size(self, circuit: Any, depth: int) -> int:
        """Return the number of operations that `run` would meet, and refuse too many."""
        if id(circuit) not in self._sizes:
            check_depth("instructions", depth)
            total = check_size(len(circuit.data))
            for index, item in enumerate(circuit.data):
                if not item.is_standard_gate():
                    if depth == 0:
                        self._draft.place = f"instruction {index} ({item.name})"
                    op = item.operation
                    parts = op.blocks if isinstance(op, ControlFlow) else [self._meanings.parts(op)]
                    size = sum(self.size(part, depth + 1) for part in parts if part is not None)
                    passes = len(op.params[0]) if isinstance(op, ForLoopOp) else 1
                    # An op with no parts has been counted once already.
                    total = check_size(total + (passes * size if size else passes - 1))
            self._sizes[id(circuit)] = circuit, total
        return self._sizes[id(circuit)][1]

    def run(self, circuit: Any, wires: Sequence[int], bits: Sequence[str], outer: _Scope) -> None:
        """Add a circuit's instructions to the draft, on these wires and bits."""
        wire_of = dict(zip(circuit.qubits, wires, strict=True))
        bit_of = {**outer.bits, **dict(zip(circuit.clbits, bits, strict=True))}
        self._draft.spend(10 + len(bit_of) // 16)
        for index, item in enumerate(circuit.data):
            place = f"{outer.place}instruction {index} ({item.name})"
            self._draft.place = place
            scope = _Scope(wire_of, bit_of, outer.depth + 1, place + ", ")
            # Qiskit 1 keeps a condition on any instruction, and warns if `condition` is read.
            condition = getattr(item.operation, "_condition", None)
            if condition is None or isinstance(item.operation, ControlFlow):
                self._instruction(item, scope)
            else:
                test = partial(_value, condition, self._digits(scope))
                self._draft.branch(test, partial(self._instruction, item, scope))

    def _instruction(self, item: Any, scope: _Scope) -> None:
        draft, op = self._draft, item.operation
        wires = tuple([scope.wires[qubit] for qubit in item.qubits])
        bits = [scope.bits[bit] for bit in item.clbits]
        if isinstance(op, ControlFlow):
            self._control_flow(op, partial(self.run, wires=wires, bits=bits, outer=scope), scope)
        elif (parts := self._meanings.parts(op)) is not None:
            self.run(parts, wires, bits, scope)
        elif op.name in _REFUSED:
            raise InputError(_REFUSED[op.name])
        elif isinstance(op, Delay):
            draft.add(Op("delay", wires, duration_ns=_nanoseconds(op)))
        elif op.name == "measure":
            draft.measure(wires[0], bits[0])
        elif op.name in ("reset", "barrier"):
            draft.add(Op(op.name, wires))
        elif bits:
            raise InputError(f"{quote(op.name)} is opaque: it uses bits and has no definition")
        elif wires:  # on none, it is a global phase
            draft.add(do(self._gate(item), *wires))

    def _control_flow(self, op: Any, run: Callable[[Any], None], scope: _Scope) -> None:
        """Add an if, a for loop, a switch or a box. `run` adds one of its blocks."""
        if op.name == "if_else":
            bodies = [partial(run, block) for block in op.blocks]
            self._draft.branch(partial(_value, op.condition, self._digits(scope)), *bodies)
        elif op.name == "for_loop":
            values, variable, body = op.params
            used = variable is not None and variable in body.parameters
            for value in values:
                run(body.assign_parameters({variable: value}) if used else body)
        elif op.name == "switch_case":
            labels = [label for label in op.cases() if label is not CASE_DEFAULT]
            digits = self._digits(scope)

            def chosen(case_labels: Sequence[Any], read: Read) -> bool:
                value = _value(op.target, digits, read)
                return (
                    next((label for label in labels if value == label), CASE_DEFAULT) in case_labels
                )

            for case_labels, body in op.cases_specifier():
                self._draft.branch(partial(chosen, case_labels), partial(run, body))
        elif op.name == "box":
            if op.duration is not None:
                raise InputError("a box cannot have a duration; to wait, use a delay")
            run(op.body)
        elif op.name == "while_loop":
            raise InputError(NO_WHILE)
        else:
            raise InputError(f"this {quote(op.name)} is control flow that cannot be run")

    def _gate(self, item: Any) -> Gate:
        """Return the gate of an instruction that stays whole, with its qubits in our order."""
        op = item.operation
        if item.is_parameterized():
            require_bound(op)
        key = None
        if item.is_standard_gate() or str(op.__module__).startswith(_STANDARD):
            key = type(op), op.name, op.num_qubits, *map(float, op.params)
            if key in self._gates:
                return self._gates[key]
        dimensions = checked_dimensions([2] * op.num_qubits)
        matrix = self._meanings.matrix(op)
        # Qiskit's first qubit is the least significant: reverse the rows' bits and the columns'.
        reversed_ = matrix.reshape(dimensions * 2).T.reshape(matrix.shape).T
        gate = self._draft.shared(gates.matrix(reversed_, dimensions, op.name.upper()))
        if key:
            self._gates[key] = gate
        return gate

    def _digits(self, scope: _Scope) -> _Digits:
        """Return a function that gives the digits that some bits hold.

        It keeps its first answer, so that a case of a switch may measure into the switch's target.
        """
        return cache(lambda bits: self._draft.digits([scope.bits[bit] for bit in bits]))


def _value(node: Any, digits: _Digits, read: Read) -> Any:
    """Return the value of a condition, a bit, a register or a classical expression."""
    value = partial(_value, digits=digits, read=read)
    if isinstance(node, tuple):
        # A tuple is the condition (bit or register, value).
        return value(node[0]) == int(node[1])
    if not isinstance(node, expr.Expr):
        return Number(digits((node,) if isinstance(node, Clbit) else tuple(node)), read)
    if not isinstance(node.type, types.Bool | types.Uint) or getattr(node, "standalone", False):
        raise InputError("a condition can read only bits, registers and whole numbers")
    if isinstance(node, expr.Value):
        return node.value
    if isinstance(node, expr.Var):
        return value(node.var)
    if isinstance(node, expr.Index):
        return bool(value(node.target) & 1 << min(int(value(node.index)), limits.GATES))
    # The mask cuts a result to the width of its type. A Bool has one bit.
    mask = (1 << getattr(node.type, "width", 1)) - 1
    if isinstance(node, expr.Cast):
        inner = value(node.operand)
        return bool(inner) if isinstance(node.type, types.Bool) else inner & mask
    match node.op.name:
        case "LOGIC_NOT":
            return not value(node.operand)
        case "BIT_NOT":
            return ~int(value(node.operand)) & mask
        case "LOGIC_AND":
            return bool(value(node.left) and value(node.right))
        case "LOGIC_OR":
            return bool(value(node.left) or value(node.right))
        case "EQUAL" | "NOT_EQUAL" as name:
            return (value(node.left) == value(node.right)) == (name == "EQUAL")
        case "BIT_AND":
            return value(node.left) & int(value(node.right))
        case name if name in _BINARY:
            return _BINARY[name](int(value(node.left)), int(value(node.right))) & mask
    raise InputError(f"the operator {node.op.name} is not supported in a condition")


def _nanoseconds(delay: Any) -> float:
    """Return the length of a delay in nanoseconds, or refuse one that has no fixed length."""
    require_bound(delay)
    length, unit = delay.params[0], delay.unit
    if isinstance(length, expr.Value):
        length, unit = length.value.value(), length.value.unit()
    if unit == "dt":
        raise InputError(
            "a delay in dt has no length without its backend; multiply it by the backend's dt, "
            "as in circuit.delay(samples * backend.dt, qubit, unit='s')"
        )
    if unit not in _NANOSECONDS:
        raise InputError(
            "a delay that is a stretch or an expression has no length here; work out its "
            "length, and give that, as in circuit.delay(100, qubit, unit='ns')"
        )
    return float(length) * _NANOSECONDS[unit]
