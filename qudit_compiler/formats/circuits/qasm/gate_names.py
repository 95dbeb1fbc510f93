"""This module finds the gate that an OpenQASM name calls: the file's, a library's or a vendor's."""

from __future__ import annotations

from dataclasses import dataclass

from qudit_compiler.formats.circuits.draft import Draft, check_depth
from qudit_compiler.formats.circuits.qasm import qubit_gates, qudit_gates, vendor_gates
from qudit_compiler.formats.circuits.qasm.library import Builtin
from qudit_compiler.formats.circuits.qasm.statements import (
    Block,
    Call,
    Declare,
    Define,
    Dialect,
    Directive,
    For,
)
from qudit_compiler.support.errors import InputError, quote, unknown

_LIBRARIES = {Dialect.QASM2: qubit_gates.QASM2, Dialect.QASM3: qubit_gates.QASM3}
# These files may be included, and each adds these gates. The first three add none, since their
# gates are always known in OpenQASM.
_INCLUDES: dict[str, dict[str, Builtin]] = {
    **{name: {} for name in ("qelib1.inc", "stdgates.inc", "braket_gates.inc")},
    "hqslib1.inc": vendor_gates.HQSLIB,
}


@dataclass(frozen=True, eq=False)
class Defined:
    """This is a gate that the file defines.

    `calls` counts the calls of gates that its expansion makes outside loops. With it, definitions
    that double at each level are refused before they are expanded. `depth` says how deeply
    definitions and loops are nested in it, and is 1 if it has only calls of built-in gates.
    """

    definition: Define
    depth: int
    calls: int


class GateNames:
    """This holds the gates that a file can call, by name.

    An exact name comes first, the file's before the library's. After that, letter case is ignored:
    a *folded* name is one in lower case.
    """

    def __init__(self, draft: Draft, dialect: Dialect) -> None:
        self._draft, self._of_qudits = draft, dialect is Dialect.DITQASM
        self._exact, self._folded = dict(qudit_gates.DITQASM), dict(qudit_gates.DITQASM)
        if not self._of_qudits:
            library = _LIBRARIES[dialect]
            self._exact = library | {"U": library["u"], "CX": library["cx"]}
            self._folded = library | vendor_gates.BRAKET
        self._names: dict[str, Builtin | Defined] = {}  # each spelling, once defined or used
        self._defined: dict[str, list[Defined]] = {}  # by their names in lower case

    def include(self, name: str) -> None:
        """Add the gates of a known include file, except in DITQASM. No file is read."""
        if name.lower() not in _INCLUDES:
            raise InputError(
                f"cannot include {quote(name)}: only {', '.join(_INCLUDES)} are known; "
                "paste other definitions into the file"
            )
        if not self._of_qudits:
            for spelling, gate in _INCLUDES[name.lower()].items():
                self._exact[spelling] = self._folded[spelling.lower()] = gate

    def define(self, definition: Define) -> None:
        """Check a gate's definition, and make its name known."""
        place, name = self._draft.place, definition.name
        depth = check_depth("gate definitions", self._depth(definition.body, definition.wires))
        self._draft.place = place
        if name in self._names:
            raise InputError(f"the gate {quote(name)} is defined twice, or after it was used")
        called = [self.find(call.name) for _, call in definition.body if isinstance(call, Call)]
        calls = len(called) + sum(gate.calls for gate in called if isinstance(gate, Defined))
        self._names[name] = defined = Defined(definition, depth, calls)
        self._defined.setdefault(name.lower(), []).append(defined)

    def find(self, name: str) -> Builtin | Defined:
        """Return the gate that a name calls, or refuse an unknown name."""
        if name not in self._names:
            folded = name.lower()
            defined = self._defined.get(folded, [])
            if name in self._exact:
                self._names[name] = self._exact[name]
            elif len(defined) == 1:
                self._names[name] = defined[0]
            elif folded in self._folded and not defined:
                self._names[name] = self._folded[folded]
            elif folded in qudit_gates.REFUSED and self._of_qudits:
                raise InputError(qudit_gates.REFUSED[folded])
            elif (
                any(folded == spelling.lower() for spelling in vendor_gates.HQSLIB) and not defined
            ):
                raise InputError(f'the gate {quote(name)} needs include "hqslib1.inc";')
            else:
                raise unknown("gate", name, [*(self._folded | self._names)][:1000])
        return self._names[name]

    def is_builtin(self, name: str) -> bool:
        """Return whether a name has been used, and stands for a gate of a library."""
        return isinstance(self._names.get(name), Builtin)

    def _depth(self, body: Block, wires: tuple[str, ...]) -> int:
        """Check a gate's body, and return how deeply definitions and loops are nested in it.

        The body may hold only gates and barriers on the given wires, constants and loops.
        """
        depth = 0
        wire_names = {wire.lower() for wire in wires}
        for line, statement in body:
            self._draft.place = f"line {line}"
            if isinstance(statement, For):
                depth = max(depth, self._depth(statement.body, wires))
                continue
            if isinstance(statement, Declare) and statement.constant:
                continue
            if isinstance(statement, Call):
                gate, operands = self.find(statement.name), statement.controls + statement.operands
                depth = max(depth, gate.depth if isinstance(gate, Defined) else 0)
            elif isinstance(statement, Directive) and statement.kind == "barrier":
                operands = statement.operands
            else:
                raise InputError(
                    "a gate's definition can hold only gates, barriers, constants and loops"
                )
            for operand in operands:
                if operand.name.lower() not in wire_names:
                    raise unknown("wire of this gate", operand.name, wires[:1000])
        return depth + 1
