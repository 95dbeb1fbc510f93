"""What names stand for, and the values of expressions."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from qudit_compiler.formats.circuits.conditions import Number, Read
from qudit_compiler.formats.circuits.draft import Draft
from qudit_compiler.formats.circuits.qasm.expressions import Expression, Index, Name, Span, Unary
from qudit_compiler.formats.circuits.qasm.statements import Dialect
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote, unknown


@dataclass(frozen=True, slots=True)
class Register:
    """Wires' numbers or bits' names. A gate is repeated over a register that is not `single`."""

    quantum: bool
    items: Sequence[Any]
    single: bool = False


Meaning: TypeAlias = int | float | Register
Locals: TypeAlias = Mapping[str, Meaning]  # loop variables, and a gate definition's arguments

_BITS = 4096  # of a whole number: enough to compare the widest register with
_CONSTANTS: dict[str, Meaning] = {
    **dict.fromkeys(("pi", "π"), math.pi),
    **dict.fromkeys(("tau", "τ"), math.tau),
    **dict.fromkeys(("euler", "ℇ"), math.e),
    "true": 1,
    "false": 0,
}


def _power(base: float, exponent: float) -> float:
    whole = isinstance(base, int) and isinstance(exponent, int)
    if whole and 0 <= exponent * (int(base).bit_length() or 1) <= _BITS:
        return int(base**exponent)
    return math.pow(base, exponent)


_UNARY: dict[str, Callable[[Any], Any]] = {
    "-": operator.neg,
    "+": operator.pos,
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt", "floor")},
    **{
        prefix + f: getattr(math, "a" + f) for prefix in ("a", "arc") for f in ("sin", "cos", "tan")
    },
    "ln": math.log,
    "log": math.log,
    "ceiling": math.ceil,
    "popcount": int.bit_count,
    "int": int,
    "uint": int,
    "float": float,
    "angle": lambda value: value % math.tau,
}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": _power,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": lambda value, places: value << min(places, _BITS + 1),
    ">>": operator.rshift,
}


class NeedsRecords(InputError):
    """The expression is no constant."""


class Scope:
    """A file's registers and constants. Letter case counts only where it tells two names apart."""

    def __init__(self, draft: Draft, dialect: Dialect) -> None:
        self._draft = draft
        self._qasm3 = dialect is Dialect.QASM3
        self._names: dict[str, Meaning] = {}
        self._spellings: dict[str, list[str]] = {}

    def declare(self, name: str, meaning: Meaning) -> None:
        if name in self._names:
            raise InputError(f"{quote(name)} is declared twice")
        self._names[name] = meaning
        self._spellings.setdefault(name.lower(), []).append(name)

    def select(self, operand: Name, local: Locals, *, quantum: bool) -> Register:
        """The wires or bits that an operand names."""
        name, index = operand.name, operand.index
        register = self._find(name, local, "register")
        if not isinstance(register, Register) or register.quantum != quantum:
            raise InputError(f"{quote(name)} is not a register of {'wires' if quantum else 'bits'}")
        if index is None:
            return register
        size, several = len(register.items), isinstance(index, Span | tuple)
        items = []
        for value in self.values(index, local, size):
            position = value if type(value) is int else _whole("an index", value)
            if not (-size if self._qasm3 else 0) <= position < size:
                raise InputError(
                    f"{quote(name)} has indices 0 to {size - 1}, so {quote(position)} is outside it"
                )
            items.append(register.items[position])
        if not items:
            raise InputError(f"this range selects nothing of {quote(name)}")
        return Register(quantum, items, not several)

    def values(self, index: Index, local: Locals, size: int | None = None) -> Sequence[float]:
        """Those of a loop, or with `size` those of an index into a register of that size."""
        if isinstance(index, tuple):
            self._draft.spend(len(index))
            return [self.constant(item, local, whole=size is not None) for item in index]
        if not isinstance(index, Span):
            return [index if type(index) is int else self.whole("an index", index, local)]
        if not (step := self.whole("a range's step", index.step, local)):
            raise InputError("a range's step cannot be 0")
        ends = []
        for end, default in zip((index.start, index.stop), (0, -1)[:: _sign(step)], strict=True):
            if end is None and size is None:
                raise InputError("a loop's range needs both its ends")
            value = default if end is None else self.whole("a range's end", end, local)
            ends.append(value + size if size and -size <= value < 0 else value)
        limits.within(
            "the length of a range", max((ends[1] - ends[0]) // step + 1, 0), limits.GATES
        )
        return range(ends[0], ends[1] + _sign(step), step)

    def whole(self, what: str, expression: Expression, local: Locals) -> int:
        return _whole(what, self.constant(expression, local, whole=True))

    def real(self, expression: Expression, local: Locals) -> float:
        value = self.constant(expression, local)
        if not abs(value) < 1e100:
            raise InputError(f"the parameter {quote(value)} is too large")
        return float(value)

    def constant(self, expression: Expression, local: Locals, *, whole: bool = False) -> float:
        value: float = self.evaluate(expression, local, None, whole)
        return value

    def evaluate(self, node: Expression, local: Locals, read: Read | None, whole: bool) -> Any:
        """A number, or a `Number` for bits. `whole` says that the place asks for a whole number."""
        if isinstance(node, int | float):
            return node
        self._draft.spend(1)
        if isinstance(node, Name):
            meaning = self._find(node.name, local, "name")
            if node.index is None and not isinstance(meaning, Register):
                return meaning
            bits = self.select(node, local, quantum=False).items
            if read is None:
                raise NeedsRecords(f"{quote(node.name)} holds records: only an 'if' can read it")
            return Number(self._draft.digits(bits), read)
        if isinstance(node, Unary):
            whole = node.operator in ("int", "uint") or (whole and node.operator in ("-", "+", "!"))
            return _unary(node.operator, self.evaluate(node.operand, local, read, whole))
        self._draft.spend(len(node.rest))
        value = self.evaluate(node.first, local, read, whole)
        for symbol, operand in node.rest:
            if symbol not in ("&&", "||"):
                other = self.evaluate(operand, local, read, whole)
                value = self._binary(symbol, value, other, whole)
            elif (value := bool(value)) == (symbol == "&&"):
                value = bool(self.evaluate(operand, local, read, whole))
        return value

    def _binary(self, symbol: str, left: Any, right: Any, whole: bool) -> Any:
        if symbol in ("==", "!="):
            return (left == right) == (symbol == "==")
        if symbol == "&" and isinstance(left, Number) and isinstance(right, int):
            return left & right
        left, right = _plain(left), _plain(right)
        if symbol == "/" and self._qasm3 and type(left) is type(right) is int and right:
            if whole or left % right == 0:
                return abs(left) // abs(right) * _sign(left * right)
            self._draft.note(
                "a quotient of whole numbers was read as a real number (1/2 as 0.5), where some "
                "readers of OpenQASM 3 round it down; write 1.0/2 or floor(1.0/2) to settle it"
            )
        return _computed(symbol, _BINARY[symbol], left, right)

    def _find(self, name: str, local: Locals, kind: str) -> Meaning:
        for names in (local, self._names, _CONSTANTS):
            if name in names:
                return names[name]
        folded = name.lower()
        self._draft.spend(len(local))
        near = [other for other in local if other.lower() == folded]
        near = near or self._spellings.get(folded) or [folded] * (folded in _CONSTANTS)
        if len(near) == 1:
            return self._find(near[0], local, kind)
        known = [*["pi"] * (kind == "name"), *local, *self._names][:1000]
        raise unknown(kind, name, filter(str.isidentifier, known))


def _unary(name: str, value: Any) -> Any:
    if name in ("!", "bool"):
        return bool(value) == (name == "bool")
    if isinstance(value, Number) and name in ("int", "uint"):
        return value
    if name == "~":
        if not isinstance(value, Number):
            raise InputError("'~' applies only to a bit or a register of bits")
        return math.prod(dimension for _, dimension in value.digits) - 1 - int(value)
    if name not in _UNARY:
        raise unknown("function", name, filter(str.isalpha, _UNARY))
    return _computed(name, _UNARY[name], _plain(value))


def _computed(name: str, function: Callable[..., Any], *operands: float) -> Any:
    try:
        value = function(*operands)
        if value.bit_length() > _BITS if isinstance(value, int) else not math.isfinite(value):
            raise OverflowError
    except OverflowError:
        raise InputError(f"the result of {name!r} is too large") from None
    except (ZeroDivisionError, ValueError, TypeError):
        shown = " and ".join(map(quote, operands))
        raise InputError(f"{name!r} is not defined for {shown}") from None
    return value


def _plain(value: Any) -> Any:
    return int(value) if isinstance(value, Number) else value


def _whole(what: str, value: float) -> int:
    if isinstance(value, float) and not value.is_integer():
        raise InputError(f"{what} must be a whole number, not {value}")
    return int(value)


def _sign(value: int) -> int:
    return -1 if value < 0 else 1
