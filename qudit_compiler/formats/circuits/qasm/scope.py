"""This module keeps what the names of an OpenQASM program stand for, block by block.

A name stands for wires, a constant or a variable. A *digit* is what one classical bit holds, and a
*case* is a set of values of measurement outcomes, or *records* (see `conditions`).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from qudit_compiler.formats.circuits.conditions import Case, Digit
from qudit_compiler.formats.circuits.qasm.values import BOOL, FLOAT, Type, Value
from qudit_compiler.support.errors import InputError, quote, unknown


class Wires(NamedTuple):
    """These are the wires of a register or an operand.

    A gate is repeated over them, unless they are one `single` qudit.
    """

    items: tuple[int, ...] | range
    single: bool = False


@dataclass(slots=True, eq=False)
class Variable:
    """This is a classical variable, whose value may depend on records.

    `data` is a number, or a list of *cells*: a digit for each bit, or one digit for the whole value
    if the type has no bits.

    `cases` are the conditions under which it was declared. A write under just those conditions
    replaces the old value, and needs no decision tree.
    """

    name: str
    type: Type
    data: float | list[Digit]
    cases: list[Case]
    single: bool = True  # declared with no width
    unset: bool = False  # it has not been given a value yet


Meaning: TypeAlias = Wires | Value | Variable  # a `Value` is a constant

_CONSTANTS: dict[str, Meaning] = {
    **dict.fromkeys(("pi", "π"), Value(FLOAT, math.pi)),
    **dict.fromkeys(("tau", "τ"), Value(FLOAT, math.tau)),
    **dict.fromkeys(("euler", "ℇ"), Value(FLOAT, math.e)),
    "true": Value(BOOL, 1),
    "false": Value(BOOL, 0),
}


class Scope:
    """A scope holds the names of one block. Letter case is ignored only where no exact name exists.

    `owner` is "gate" or "def" for the outermost block of such a body.
    """

    __slots__ = ("_names", "_owner", "_spellings", "parent")

    def __init__(self, parent: Scope | None = None, owner: str = "") -> None:
        self.parent, self._owner = parent, owner
        self._names: dict[str, Meaning] = {}
        self._spellings: dict[str, list[str]] | None = None  # made only when a name is missed

    def declare(self, name: str, meaning: Meaning) -> None:
        """Give a name its meaning in this block, and refuse one that the block already has."""
        if name in self._names:
            raise InputError(f"{quote(name)} is declared twice")
        self._names[name] = meaning
        if self._spellings is not None:
            self._spellings.setdefault(name.lower(), []).append(name)

    def exact(self, name: str) -> Meaning | None:
        """Return the meaning of this very spelling, here or in an outer block, or else None.

        A gate's body does not see the global wires.
        """
        scope: Scope | None = self
        in_gate = False
        while scope:
            meaning = scope._names.get(name)
            if meaning is not None and not (in_gate and isinstance(meaning, Wires)):
                return meaning
            in_gate, scope = scope._owner == "gate", scope.parent
        return _CONSTANTS.get(name)

    def find(self, name: str, kind: str = "name") -> Meaning:
        """Return the meaning of a name, or refuse it as an unknown `kind`."""
        meaning = self._names.get(name) or self.exact(name)
        if meaning is None:
            folded = name.lower()
            spellings = (scope._spellings_of(folded) for scope in self._outwards())
            near = next(filter(None, spellings), [folded])
            meaning = self.exact(near[0]) if len(near) == 1 else None
        if meaning is None:
            known = [other for scope in self._outwards() for other in scope._names]
            constants = ["pi"] if kind == "name" else []
            raise unknown(kind, name, filter(str.isidentifier, constants + known[:1000]))
        return meaning

    def writable(self, name: str) -> Variable:
        """Return the variable of this name, or refuse a name that cannot be written from here."""
        variable = self.find(name, "register")
        if not isinstance(variable, Variable):
            what = "a register of wires" if isinstance(variable, Wires) else "a constant"
            raise InputError(f"{quote(name)} is {what}, so it cannot be written")
        for scope in self._outwards():
            if scope._owner and scope.parent and scope.parent.exact(variable.name) is variable:
                raise InputError(f"a subroutine cannot write the global {quote(name)}; return it")
        return variable

    def _spellings_of(self, folded: str) -> list[str]:
        """Return this block's names that are `folded` in lower case."""
        if self._spellings is None:
            self._spellings = {}
            for name in self._names:
                self._spellings.setdefault(name.lower(), []).append(name)
        return self._spellings.get(folded, [])

    def _outwards(self) -> Iterator[Scope]:
        """Yield this scope, and then each scope around it."""
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent
