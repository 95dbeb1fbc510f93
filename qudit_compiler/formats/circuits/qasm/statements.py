"""What the parser makes of a file. Statements compare by identity: a repeated line is one."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from qudit_compiler.formats.circuits.qasm.expressions import Expression, Index, Name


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
    """A reset or a barrier."""

    kind: str
    operands: tuple[Name, ...]


@dataclass(frozen=True, slots=True, eq=False)
class If:
    test: Expression
    then: Block
    otherwise: Block


@dataclass(frozen=True, slots=True, eq=False)
class For:
    variable: str
    values: Index
    body: Block


@dataclass(frozen=True, slots=True, eq=False)
class Declare:
    """A register. `measured` is the operand in `bit[2] c = measure q;`."""

    name: str
    quantum: bool
    size: Expression | None
    dimensions: tuple[Expression, ...] | None = None
    measured: Name | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Constant:
    name: str
    value: Expression


@dataclass(frozen=True, slots=True, eq=False)
class Alias:
    name: str
    parts: tuple[Name, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Define:
    name: str
    parameters: tuple[str, ...]
    wires: tuple[str, ...]
    body: Block


Statement: TypeAlias = Call | Measure | Directive | If | For | Declare | Constant | Alias | Define
Block: TypeAlias = tuple[tuple[int, Statement], ...]  # each with its line
