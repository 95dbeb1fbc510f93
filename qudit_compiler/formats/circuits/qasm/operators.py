"""This module applies OpenQASM's operators and built-in functions to typed values.

Bits and angles keep their width. Integers and floats follow C99, as the specification asks. But an
integer that states no width never wraps around.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from qudit_compiler.formats.circuits.conditions import Number
from qudit_compiler.formats.circuits.qasm.values import (
    BOOL,
    DURATION,
    FLOAT,
    INT,
    LITERAL,
    MACHINE_WIDTH,
    UINT,
    Context,
    Type,
    Value,
    cast,
    digits,
    number,
    real,
    rounded,
    truth,
    whole,
    wrapped,
)
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote, unknown

Operation = Callable[..., Any]


def _quotient(a: int, b: int) -> int:
    """Return a / b, rounded towards 0."""
    return abs(a) // abs(b) * (-1 if (a < 0) != (b < 0) else 1)


def _power(base: int, exponent: int) -> int:
    """Return an integer power, or raise `OverflowError` in advance if it is too large."""
    if exponent * (abs(base).bit_length() - 1) > limits.INTEGER_BITS:
        raise OverflowError
    return int(base**exponent)


_RING: dict[str, Operation] = {"+": operator.add, "-": operator.sub, "*": operator.mul}
_OF_FLOATS: dict[str, Operation] = {**_RING, "/": operator.truediv, "%": math.fmod, "**": math.pow}
_OF_INTEGERS: dict[str, Operation] = {
    **_RING,
    "/": _quotient,
    "%": lambda a, b: a - b * _quotient(a, b),
    "**": _power,
}
_PLAIN_INTEGERS = INT, LITERAL
_BITWISE: dict[str, Operation] = {"&": operator.and_, "|": operator.or_, "^": operator.xor}
_COMPARISONS: dict[str, Operation] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_REAL_FUNCTIONS: dict[str, Operation] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "floor", "log")},
    **{start + f: getattr(math, "a" + f) for start in ("a", "arc") for f in ("sin", "cos", "tan")},
    "ln": math.log,
    "ceiling": math.ceil,
}
# This has the number of arguments of each built-in function.
_ARGUMENTS = {
    **dict.fromkeys((*_REAL_FUNCTIONS, "popcount"), 1),
    **dict.fromkeys(("pow", "mod", "rotl", "rotr"), 2),
}


def unary(symbol: str, value: Value, context: Context) -> Value:
    """Return the result of one of the operators !, +, - and ~."""
    kind = value.type.kind
    if symbol == "!":
        return Value(BOOL, int(not truth(value, context)))
    if symbol == "+":
        return value
    if symbol == "-" and kind in ("float", "duration"):
        return Value(value.type, -value.data)
    if symbol == "-":
        return binary("-", Value(value.type, 0), value, context)
    if value.type.has_bits:
        return Value(value.type, wrapped(~number(value, context), value.type))
    if isinstance(value.data, tuple):  # the digits of qudits
        return Value(INT, math.prod(d for _, d in value.data) - 1 - number(value, context))
    raise InputError(f"'~' needs a type that states its width, such as uint[8], not {value.type}")


def binary(symbol: str, left: Value, right: Value, context: Context) -> Value:
    """Return the result of a binary operator, by the rules for its operands' types.

    The evaluator handles `&&` and `||` itself.
    """
    if left.type in _PLAIN_INTEGERS and right.type in _PLAIN_INTEGERS and symbol in _OF_INTEGERS:
        # The arithmetic of loop variables and indices needs no conversions.
        a, b = left.data, right.data
        if isinstance(a, int) and isinstance(b, int) and (symbol != "**" or b >= 0):
            common = LITERAL if left.type.literal and right.type.literal else INT
            return Value(common, _computed(symbol, _OF_INTEGERS[symbol], a, b))
    kinds = left.type.kind, right.type.kind
    if "duration" in kinds:
        return _of_durations(symbol, left, right, context)
    if symbol in _COMPARISONS:
        return Value(BOOL, int(_compared(symbol, left, right, context)))
    if symbol in ("<<", ">>"):
        return _shifted(symbol, left, whole("a shift", right, context), context)
    if symbol in _BITWISE:
        return _bitwise(symbol, left, right, context)
    if "angle" in kinds:
        return _of_angles(symbol, left, right, context)
    if "float" in kinds or (symbol == "**" and number(right, context) < 0):
        return of_floats(symbol, left, right, context)
    return _of_integers(symbol, left, right, context)


def function(name: str, values: Sequence[Value], context: Context) -> Value:
    """Return the result of a built-in function, such as `sin`, `popcount` or `rotl`."""
    if name not in _ARGUMENTS:
        raise unknown("function", name, _ARGUMENTS)
    if len(values) != _ARGUMENTS[name]:
        raise InputError(f"{name!r} takes {_ARGUMENTS[name]} argument(s), not {len(values)}")
    first = values[0]
    if name in _REAL_FUNCTIONS:
        return Value(FLOAT, float(_computed(name, _REAL_FUNCTIONS[name], real(first, context))))
    if name in ("pow", "mod"):
        return binary("**" if name == "pow" else "%", first, values[1], context)
    if first.type.has_bits and name == "popcount":
        return Value(UINT, sum(map(context.read, digits(first))))
    if name == "popcount" and first.type.kind in ("int", "uint") and number(first, context) >= 0:
        return Value(UINT, number(first, context).bit_count())
    if not first.type.has_bits:
        raise InputError(f"{name!r} needs a type that states its width, not {first.type}")
    places = whole("a rotation", values[1], context)
    # What is left is `rotl` or `rotr`. The digits are listed from the least significant.
    cut = (-places if name == "rotl" else places) % first.type.width
    return Value(first.type, digits(first)[cut:] + digits(first)[:cut])


def of_floats(symbol: str, left: Value, right: Value, context: Context) -> Value:
    """Return the result of an arithmetic operator, with both operands read as floats."""
    common, a, b = _as_floats(left, right, context)
    return Value(common, rounded(_computed(symbol, _OF_FLOATS[symbol], a, b), common.width))


def _as_floats(left: Value, right: Value, context: Context) -> tuple[Type, float, float]:
    """Return the operands' widest float type, and both their numbers in that type."""
    if left.type is FLOAT is right.type:
        return FLOAT, left.data, right.data
    common = max((v.type for v in (left, right) if v.type.kind == "float"), default=FLOAT)
    return common, cast(left, common, context).data, cast(right, common, context).data


def _as_integers(left: Value, right: Value, context: Context) -> tuple[Type, int, int]:
    """Return the operands' common integer type, and both their numbers in that type.

    These are C99's usual arithmetic conversions: what is narrower than `int` is promoted to it.
    """
    a, b = number(left, context), number(right, context)
    types = left.type, right.type
    if max(left.type.width, right.type.width) >= MACHINE_WIDTH:
        common = max(types, key=lambda t: (t.kind != "bit", t.width, t.kind))
        if common.width >= MACHINE_WIDTH and common.kind != "bit":
            _note_negative(min(a, b), common, context)
            return common, wrapped(a, common) if a < 0 else a, wrapped(b, common) if b < 0 else b
    if UINT in types:
        return _unsigned_if(min(a, b) >= 0, context), a, b
    return LITERAL if left.type.literal and right.type.literal else INT, a, b


def _note_negative(integer: int, target: Type, context: Context) -> None:
    if integer < 0 and target.kind == "uint":
        context.note(
            f"below 0 a {target} wraps around to a large number, as in C99; for a negative number, "
            "cast it to int first"
        )


def _unsigned_if(possible: bool, context: Context) -> Type:
    """Return the type `uint` if that is possible, and else `int`, with a notice."""
    if not possible:
        context.note("a uint with no width cannot wrap around, so below 0 it is read as an int")
    return UINT if possible else INT


def _of_integers(symbol: str, left: Value, right: Value, context: Context) -> Value:
    """Return the result of integer arithmetic, with a notice where it overflows a width."""
    common, a, b = _as_integers(left, right, context)
    exact = _computed(symbol, _OF_INTEGERS[symbol], a, b)
    if common == UINT:
        return Value(_unsigned_if(exact >= 0, context), exact)
    _note_negative(exact, common, context)
    result = wrapped(exact, common)
    if result != exact and common.kind == "int":
        context.note(f"a number that does not fit in an {common} wraps around, in two's complement")
    if not common.width and left.type.width and right.type.width:
        wider = max(left.type, right.type, key=lambda t: t.width)
        if wider.kind in ("int", "uint") and wrapped(exact, wider) != exact:
            context.note(
                f"the result does not fit in {wider} and is promoted to int, as in C99; some "
                f"readers wrap it around, so write {wider}(...) if that is meant"
            )
    return Value(common, result)


def _as_angles(left: Value, right: Value, context: Context) -> tuple[Type, int, int]:
    """Return the operands' widest angle type, and both as numbers of that type's steps."""
    common = max(v.type for v in (left, right) if v.type.kind == "angle")
    a, b = (number(cast(value, common, context), context) for value in (left, right))
    return common, a, b


def _of_angles(symbol: str, left: Value, right: Value, context: Context) -> Value:
    """Return the result of arithmetic with an angle, which is unsigned arithmetic on its bits.

    Where OpenQASM 3 does not define the operator, the angle is read as a float, with a notice.
    """
    angle, other = (left, right) if left.type.kind == "angle" else (right, left)
    if other.type.kind == "angle" and symbol in ("+", "-", "/"):
        common, a, b = _as_angles(left, right, context)
        result = Type("uint", common.width) if symbol == "/" else common
        return Value(result, wrapped(_computed(symbol, _OF_INTEGERS[symbol], a, b), result))
    scales = symbol == "*" or (symbol == "/" and angle is left)
    if scales and other.type.kind not in ("angle", "float"):
        a, b = number(left, context), number(right, context)
        # An angle above π may be a negative one that has wrapped around.
        if symbol == "/" and b > 1 and 2 * a > 1 << angle.type.width:
            context.note(
                "an angle runs from 0 to 2π, so a part of a negative one is positive: half of -π/2 "
                "is 3π/4; use a float to keep the sign"
            )
        return Value(angle.type, wrapped(_computed(symbol, _OF_INTEGERS[symbol], a, b), angle.type))
    context.note(
        f"OpenQASM 3 does not define {left.type.kind} {symbol} {right.type.kind}, so the angle is "
        "read as a float from 0 to 2π"
    )
    return of_floats(symbol, left, right, context)


def _of_durations(symbol: str, left: Value, right: Value, context: Context) -> Value:
    """Return the result of comparing, adding, subtracting, scaling or dividing durations."""
    if left.type == right.type and symbol in _COMPARISONS:
        return Value(BOOL, int(_COMPARISONS[symbol](left.data, right.data)))
    if left.type == right.type and symbol in ("+", "-", "/"):
        result = _computed(symbol, _OF_FLOATS[symbol], left.data, right.data)
        return Value(FLOAT if symbol == "/" else DURATION, result)
    if left.type != right.type and (symbol == "*" or (symbol == "/" and left.type == DURATION)):
        a, b = (v.data if v.type == DURATION else real(v, context) for v in (left, right))
        return Value(DURATION, _computed(symbol, _OF_FLOATS[symbol], a, b))
    raise _undefined(symbol, left, right)


def _compared(symbol: str, left: Value, right: Value, context: Context) -> bool:
    """Return the result of a comparison.

    Of two integers, one may be read digit by digit, only as far as the comparison needs.
    """
    kinds = left.type.kind, right.type.kind
    a: float
    b: float
    if "angle" in kinds:
        _, a, b = _as_angles(left, right, context)
    elif "float" in kinds:
        _, a, b = _as_floats(left, right, context)
    else:
        held, other = (left, right) if isinstance(left.data, tuple) else (right, left)
        lazy = isinstance(held.data, tuple) and not _changes_sign(held, other, context)
        if lazy and symbol in ("==", "!="):
            return _holds(held, number(other, context), context) == (symbol == "==")
        if lazy:
            order = _order(held, number(other, context), context)
            a, b = (order, 0) if held is left else (0, order)
        else:
            _, a, b = _as_integers(left, right, context)
    return bool(_COMPARISONS[symbol](a, b))


def _changes_sign(held: Value, other: Value, context: Context) -> bool:
    """Return whether C99 may make a negative number unsigned, to compare the two values."""
    if held.type.kind == "int" and held.type.width:
        return other.type.kind == "uint" and not 0 < other.type.width < MACHINE_WIDTH
    return bool(number(other, context) < 0)


def _order(held: Value, bound: int, context: Context) -> int:
    """Return the sign of `held - bound`, where `held` is a value that is stored as digits.

    Reading starts at the most significant digit, and stops as soon as it can.
    """
    weight = math.prod(dimension for _, dimension in held.data)
    signed = held.type.kind == "int" and held.type.width > 0
    for digit in reversed(held.data):
        # The unread digits make a number from 0 to weight - 1, and `bound` is what they must make
        # for equality. Outside that range the sign is settled. The top bit of a signed number has a
        # negative weight.
        if not signed and not 0 <= bound < weight:
            break
        weight //= digit[1]
        bound -= (-weight if signed else weight) * context.read(digit)
        signed = False
    return (bound < 0) - (bound > 0)


def _holds(held: Value, wanted: int, context: Context) -> bool:
    """Return whether the digits of `held` are that number. Reading stops at one that differs."""
    if held.type.kind == "int" and held.type.width:
        if wrapped(wanted, held.type) != wanted:
            width = held.type.width
            context.note(
                f"an int[{width}] is signed, so it is never {quote(wanted)}; uint[{width}] reads "
                "the same bits as a number from 0 up"
            )
            return False
        wanted %= 1 << held.type.width
    return Number(held.data, context.read) == wanted


def _shifted(symbol: str, value: Value, places: int, context: Context) -> Value:
    """Return a value shifted by << or >>. Bits fall off the end of a type that has a width."""
    if places < 0 or value.type.kind == "float":
        raise InputError(f"{symbol!r} is not defined for {value.type} and {quote(places)}")
    if not value.type.width or value.type == BOOL:
        shift = operator.lshift if symbol == "<<" else operator.rshift
        places = min(places, limits.INTEGER_BITS + 1)
        result = _computed(symbol, shift, number(value, context), places)
        return Value(INT if value.type == BOOL else value.type, result)
    bits, places = digits(value), min(places, value.type.width)
    if symbol == "<<":
        if places == len(bits):
            context.note(
                f"this shift leaves nothing of a {value.type}; cast it to a wider type first"
            )
        return Value(value.type, ((0, 2),) * places + bits[: len(bits) - places])
    fill = bits[-1] if value.type.kind == "int" else (0, 2)  # a signed number keeps its sign
    return Value(value.type, bits[places:] + (fill,) * places)


def _bitwise(symbol: str, left: Value, right: Value, context: Context) -> Value:
    """Return the result of &, | or ^, in the wider of the two types.

    A number that states no width takes the other's, if it fits.
    """
    kinds = left.type.kind, right.type.kind
    if "float" in kinds or kinds.count("angle") == 1:
        raise _undefined(symbol, left, right)
    if "angle" in kinds:
        common, a, b = _as_angles(left, right, context)
        return Value(common, _BITWISE[symbol](a, b))
    wide, other = sorted((left, right), key=lambda v: (v.type.width, v.type.kind), reverse=True)
    b = number(other, context)
    fits = bool(other.type.width) or wrapped(b, wide.type) == b
    if symbol == "&" and fits and isinstance(wide.data, tuple):
        # Keep the result as digits, so that the records which the mask clears are never read.
        masked = Number(wide.data, context.read) & b
        if isinstance(masked, Number) and (wide.type.kind != "int" or not wide.type.width):
            return Value(wide.type, tuple(masked.digits))
    result = _BITWISE[symbol](number(wide, context), b)
    if wide.type.width and fits:
        return Value(wide.type, wrapped(result, wide.type))
    return Value(LITERAL if left.type.literal and right.type.literal else INT, result)


def _computed(name: str, operation: Operation, *operands: float) -> Any:
    """Return the operation's result, and refuse one that is undefined or too large."""
    try:
        value = operation(*operands)
        if isinstance(value, int):
            if value.bit_length() > limits.INTEGER_BITS:
                raise OverflowError
        elif not math.isfinite(value):
            raise OverflowError
    except OverflowError:
        raise InputError(f"the result of {name!r} is too large") from None
    except (ZeroDivisionError, ValueError):
        shown = " and ".join(map(quote, operands))
        raise InputError(f"{name!r} is not defined for {shown}") from None
    return value


def _undefined(symbol: str, left: Value, right: Value) -> InputError:
    return InputError(f"{symbol!r} is not defined for {left.type} and {right.type}")
