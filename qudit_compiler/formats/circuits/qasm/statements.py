"""This module defines the OpenQASM statements that the parser makes and the interpreter runs.

Statements compare by identity. The parser may use one object for a line that the file repeats.
"""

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
    """This is the language in which a file is written."""

    QASM2 = "OpenQASM 2"
    QASM3 = "OpenQASM 3"
    DITQASM = "DITQASM"


@dataclass(frozen=True, slots=True, eq=False)
class Call:
    """This calls a gate, with its parameters as `arguments` and its qudits as `operands`.

    `modifiers` are those before an `@`, outermost first. `controls` and `levels` are those of
    DITQASM's `ctl`, and `file` names the file of its matrix.
    """

    name: str
    arguments: tuple[Expression, ...]
    operands: tuple[Name, ...]
    modifiers: tuple[tuple[str, Expression], ...] = ()
    controls: tuple[Name, ...] = ()
    levels: tuple[Expression, ...] = ()
    file: str = ""


@dataclass(frozen=True, slots=True, eq=False)
class Measure:
    """This measures wires into `bits`, or into no variable if that is None."""

    wires: Name
    bits: Name | None


@dataclass(frozen=True, slots=True, eq=False)
class Directive:
    """This is a reset, a barrier, or a delay with its duration."""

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
    """This writes a value to a variable, or to some of its bits."""

    target: Name
    value: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Switch:
    """This runs the block that has the subject among its labels, or else the last block.

    An `if` has no labels at all, and runs the first of its two blocks where the subject is true.
    """

    subject: Expression
    labels: tuple[tuple[Expression, ...], ...] | None
    blocks: tuple[Block, ...]


@dataclass(frozen=True, slots=True, eq=False)
class For:
    """This runs its body once for each of the `values`: a range, a set, or a register's bits."""

    type: TypeName | None
    variable: str
    values: Index
    body: Block


@dataclass(frozen=True, slots=True, eq=False)
class Group:
    """This is a block in braces, which is `boxed` if it follows `box`."""

    body: Block
    boxed: bool


@dataclass(frozen=True, slots=True, eq=False)
class Exit:
    """This leaves a loop, one pass of a loop, a subroutine or the program."""

    kind: str  # break, continue, return or end


@dataclass(frozen=True, slots=True, eq=False)
class Declare:
    """This declares qudits, a variable or a constant.

    `dimensions` are those of a DITQASM register.
    """

    name: str
    type: TypeName
    value: Expression | None = None
    constant: bool = False
    dimensions: tuple[Expression, ...] | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Alias:
    """This is a `let`, which names the wires of its `parts`, joined in their order."""

    name: str
    parts: tuple[Name, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Include:
    """This includes a library of gates by the name of its file."""

    name: str


@dataclass(frozen=True, slots=True, eq=False)
class Define:
    """This defines a gate, with the names of its parameters and of its wires."""

    name: str
    parameters: tuple[str, ...]
    wires: tuple[str, ...]
    body: Block


@dataclass(frozen=True, slots=True, eq=False)
class Subroutine:
    """This is a `def`. `result` is the type that it returns, if any."""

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
    """This holds a file's statements, and what must be known of them before they run."""

    dialect: Dialect
    body: Block
    physical: frozenset[int]  # the qubits $n that it names
    physical_line: int  # where the first one stands
    written: frozenset[str]  # the names that assignments and measurements write, in lower case
