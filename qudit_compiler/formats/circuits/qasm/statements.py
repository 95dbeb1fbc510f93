"""What the parser makes of a file. Statements compare by identity: a repeated line is one."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from qudit_compiler.formats.circuits.qasm.expressions import (
    Expression,
    Index,
    Invoke,
    Name,
    TypeName,
)

RESULT = "the result"  # the variable that `return` writes; with a space, so that it is no name


class Dialect(Enum):
    QASM2 = "OpenQASM 2"
    QASM3 = "OpenQASM 3"
    DITQASM = "DITQASM"


@dataclass(frozen=True, slots=True, eq=False)
class Call:
    """A gate. `controls` and `levels` are those of DITQASM's `ctl`, and `file` its matrix."""

    name: str
    arguments: tuple[Expression, ...]
    operands: tuple[Name, ...]
    modifiers: tuple[tuple[str, Expression], ...] = ()
    controls: tuple[Name, ...] = ()
    levels: tuple[Expression, ...] = ()
    file: str = ""


@dataclass(frozen=True, slots=True, eq=False)
class Measure:
    wires: Name
    bits: Name | None


@dataclass(frozen=True, slots=True, eq=False)
class Directive:
    """A reset, a barrier, or a delay with its duration."""

    kind: str
    operands: tuple[Name, ...]
    duration: Expression | None = None


@dataclass(frozen=True, slots=True, eq=False)
class DeclareSum:
    """This declares a detector or an observable as bits, each with its coefficient."""

    kind: str
    terms: tuple[tuple[Name, int], ...]


@dataclass(frozen=True, slots=True, eq=False)
class Assign:
    target: Name
    value: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Switch:
    """Runs the block that has the subject among its labels, or else the last, which has none.

    An `if` has no labels at all, and runs the first of its two blocks where the subject is true.
    """

    subject: Expression
    labels: tuple[tuple[Expression, ...], ...] | None
    blocks: tuple[Block, ...]


@dataclass(frozen=True, slots=True, eq=False)
class For:
    type: TypeName | None
    variable: str
    values: Index
    body: Block


@dataclass(frozen=True, slots=True, eq=False)
class Group:
    """Statements in braces, after `box` or by themselves."""

    body: Block
    boxed: bool


@dataclass(frozen=True, slots=True, eq=False)
class Exit:
    kind: str  # break, continue, return or end


@dataclass(frozen=True, slots=True, eq=False)
class Declare:
    """Qubits, a variable or a constant. `dimensions` are those of a DITQASM register."""

    name: str
    type: TypeName
    value: Expression | None = None
    constant: bool = False
    dimensions: tuple[Expression, ...] | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Alias:
    name: str
    parts: tuple[Name, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Include:
    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Define:
    """A gate."""

    name: str
    parameters: tuple[str, ...]
    wires: tuple[str, ...]
    body: Block


@dataclass(frozen=True, slots=True, eq=False)
class Subroutine:
    name: str
    parameters: tuple[Declare, ...]
    result: TypeName | None
    body: Block


Definition: TypeAlias = Include | Define | Subroutine
Control: TypeAlias = Switch | For | Group | Exit | Invoke
Quantum: TypeAlias = Call | Measure | Directive | DeclareSum
Statement: TypeAlias = Quantum | Assign | Declare | Alias | Control | Definition
Block: TypeAlias = tuple[tuple[int, Statement], ...]  # each with its line


@dataclass(frozen=True)
class ParsedProgram:
    dialect: Dialect
    body: Block
    physical: frozenset[int]  # the qubits $n that it names
    physical_line: int  # where the first one stands
    written: frozenset[str]  # the names that assignments and measurements write, in lower case
