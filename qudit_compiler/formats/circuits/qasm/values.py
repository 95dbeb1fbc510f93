"""This module defines OpenQASM 3's classical types, their values, and the casts between them.

A value that depends on measurements is held as *digits* (see `conditions`).
"""

from __future__ import annotations

import math
import struct
from fractions import Fraction
from typing import Any, NamedTuple, Protocol

from qudit_compiler.formats.circuits.conditions import Digit, Number, Read
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

KINDS = ("bit", "int", "uint", "float", "angle", "bool", "duration")
# A `float` or an `angle` that states no width has so many bits, and an `int` at least as many.
MACHINE_WIDTH = 64

# These are the codes of `struct` for the narrower floats, by their width in bits.
_FLOAT_FORMATS = {16: "e", 32: "f"}


class Type(NamedTuple):
    """This is a classical type: one of the `KINDS`, with its width in bits."""

    kind: str
    width: int = 0  # 0: none is stated
    literal: bool = False  # an `int` that is made of written numbers alone

    def __str__(self) -> str:
        return f"{self.kind}[{self.width}]" if self.width and self.kind != "bool" else self.kind

    @property
    def has_bits(self) -> bool:
        """Return whether a value of this type can be indexed bit by bit."""
        return self.width > 0 and self.kind != "float"


class Value(NamedTuple):
    """This is a value with its type.

    `data` is a number, or a tuple of the digits that hold it, least significant first.

    An angle's number counts steps of 2 pi / 2^width, and a duration's counts nanoseconds. Digits
    let a value be copied, shifted or compared without reading all the records in it.
    """

    type: Type
    data: Any


class Context(Protocol):
    """A context reads digits in the current case, and takes notices. `Evaluator` is one."""

    read: Read

    def note(self, message: str) -> None:
        """Keep a notice for the user."""


BOOL = Type("bool", 1)
INT = Type("int")
UINT = Type("uint")
LITERAL = Type("int", literal=True)
FLOAT = Type("float", MACHINE_WIDTH)
DURATION = Type("duration")


def make_type(kind: str, width: int | None, context: Context) -> Type:
    """Return the type of this kind and width, where None stands for the default width."""
    if width is None:
        default = {"bit": 1, "bool": 1, "float": MACHINE_WIDTH, "angle": MACHINE_WIDTH}
        return Type(kind, default.get(kind, 0))
    if kind in ("bool", "duration"):
        raise InputError(f"a {kind} has no width")
    if kind == "bit":
        return Type(kind, limits.within("a register's size", width, limits.GATES, least=1))
    limits.within("a type's width", width, limits.INTEGER_BITS, least=1)
    if kind == "float" and width > MACHINE_WIDTH:
        context.note(f"a float[{width}] is read as a float[{MACHINE_WIDTH}]")
        return FLOAT
    if kind == "float" and width not in (*_FLOAT_FORMATS, MACHINE_WIDTH):
        raise InputError(f"a float has 16, 32 or 64 bits, not {width}")
    return Type(kind, width)


def number(value: Value, context: Context) -> Any:
    """Return the value's number, and read all its digits if it is held as digits."""
    if not isinstance(value.data, tuple):
        return value.data
    return wrapped(int(Number(value.data, context.read)), value.type)


def digits(value: Value) -> tuple[Digit, ...]:
    """Return the digits of a value whose type has bits, least significant first."""
    if isinstance(value.data, tuple):
        return value.data
    return tuple([(value.data >> i & 1, 2) for i in range(value.type.width)])


def truth(value: Value, context: Context) -> bool:
    """Return whether the value is other than 0. Reading stops at the first nonzero digit."""
    _require_no_duration(value)
    return bool(Number(value.data, context.read) if isinstance(value.data, tuple) else value.data)


def real(value: Value, context: Context) -> Any:
    """Return the number that the value stands for, which for an angle is in radians."""
    _require_no_duration(value)
    stored = number(value, context)
    return stored / (1 << value.type.width) * math.tau if value.type.kind == "angle" else stored


def whole(what: str, value: Value, context: Context) -> int:
    """Return the value as an integer, or refuse it under the name `what` if it is not whole."""
    amount = real(value, context)
    if isinstance(amount, float) and not amount.is_integer():
        raise InputError(f"{what} must be a whole number, not {amount}")
    return int(amount)


def wrapped(integer: int, target: Type) -> int:
    """Return the low bits of `integer` that fit the type, in two's complement if it is signed."""
    if not target.width:
        return integer
    # A signed type runs from -half to half - 1, where half is 2^(width - 1).
    half = 1 << target.width - 1 if target.kind == "int" else 0
    return (integer + half) % (1 << target.width) - half


def rounded(value: float, width: int) -> float:
    """Return the nearest IEEE 754 number of that width."""
    try:
        if form := _FLOAT_FORMATS.get(width):
            return float(struct.unpack("<" + form, struct.pack("<" + form, float(value)))[0])
        return float(value)
    except OverflowError:
        raise InputError(f"{quote(value)} is too large for a float[{width}]") from None


def cast(value: Value, target: Type, context: Context) -> Value:
    """Return the value converted to the target type, or refuse a cast that is not allowed."""
    if value.type == target:
        return value
    if "duration" in (value.type.kind, target.kind):
        raise _no_cast(value, target, "; a duration is a number with a unit, such as 100ns")
    data: object
    match target.kind:
        case "bool":
            data = int(truth(value, context))
        case "float":
            data = rounded(real(value, context), target.width)
        case "angle":
            data = _to_angle(value, target, context)
        case "bit":
            data = _to_bits(value, target, context)
        case _:
            data = _to_integer(value, target, context)
    return Value(target, data)


def _to_angle(value: Value, target: Type, context: Context) -> object:
    """Return the data of a value as an angle: the nearest step, and on a tie the even one."""
    source = value.type
    if source.kind == "bit":
        return _to_bits(value, target, context)
    if source.kind == "angle":
        turns = Fraction(number(value, context), 1 << source.width)
    else:
        turn = rounded(math.tau, source.width if source.kind == "float" else MACHINE_WIDTH)
        turns = Fraction(math.fmod(rounded(number(value, context), MACHINE_WIDTH), turn) / turn)
    return wrapped(round(turns * (1 << target.width)), target)


def _to_bits(value: Value, target: Type, context: Context) -> object:
    """Return the data of a value as the target's bits. Two stated widths must be equal."""
    source = value.type
    if source.kind == "float":
        raise _no_cast(value, target)
    if source.width not in (0, target.width):
        raise _no_cast(value, target, ": the widths must be equal")
    if source.width:
        return value.data if isinstance(value.data, tuple) else wrapped(value.data, target)
    integer = number(value, context)
    if not -(1 << target.width - 1) <= integer < 1 << target.width:
        raise InputError(f"{quote(integer)} does not fit in a {target}")
    return wrapped(integer, target)


def _to_integer(value: Value, target: Type, context: Context) -> object:
    """Return the data of a value as an integer. Digits stay unread where they fit as they are."""
    source = value.type
    if source.kind == "angle":
        raise _no_cast(value, target)
    if source.kind == "bit" and 0 < target.width < source.width:
        raise _no_cast(value, target, f"; select {target.width} of its bits, or widen the cast")
    if isinstance(value.data, tuple) and source.width:
        extra = target.width - source.width
        # The digits keep their meaning at the same width, or if an unsigned value is widened with
        # zeros.
        if extra == 0 or (source.kind != "int" and (extra > 0 or not target.width)):
            return value.data + ((0, 2),) * extra
    elif isinstance(value.data, tuple) and not target.width:
        return value.data
    integer = int(number(value, context))
    result = wrapped(integer, target)
    if (target == UINT and integer < 0) or (result != integer and source.kind == "float"):
        raise InputError(f"{quote(integer)} does not fit in a {target}")
    if result != integer and target.kind == "int" and source.width != target.width:
        context.note(f"a number that does not fit in an {target} wraps around, in two's complement")
    return result


def _require_no_duration(value: Value) -> None:
    if value.type.kind == "duration":
        raise InputError("a duration is no number; divide it by another duration, such as 1ns")


def _no_cast(value: Value, target: Type, reason: str = "") -> InputError:
    return InputError(f"{value.type} cannot be cast to {target}{reason}")
