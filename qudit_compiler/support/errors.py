"""The one error and the one warning that users meet."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import UnionType


class InputError(ValueError):
    """The input cannot be used. The message names the place and the cause."""


class Notice(UserWarning):
    """The input was usable, but something was decided on the user's behalf."""


_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def notice(message: str) -> None:
    if (held := _held.get()) is None:
        warnings.warn(message, Notice, stacklevel=2)
    else:
        held.append(message)


@contextmanager
def held_notices() -> Iterator[list[str]]:
    """This thread's notices go to a list, to be dropped, or given later or by another process."""
    token = _held.set(messages := list[str]())
    try:
        yield messages
    finally:
        _held.reset(token)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` (a file, a line, a field) in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quote(value: object, most: int = 60) -> str:
    """A user's value as it may stand in a message: escaped, on one line, and short."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 3] + "..."


def printable(text: str) -> str:
    """A user's text with no way to move the cursor or to pass for a line of ours."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = sorted(known)
    close = difflib.get_close_matches(str(name).lower()[:100], names, n=1)
    if close:
        hint = f"; did you mean {close[0]!r}?"
    else:
        hint = f"; expected one of: {', '.join(names)}" if 0 < len(names) <= 30 else ""
    return InputError(f"unknown {kind} {quote(name)}{hint}")


def expect(what: str, value: object, kind: type | UnionType, example: str) -> None:
    """For arguments of the public functions that are easily mistaken."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be {example}, not {quote(value)}")


def one_of(kind: str, name: str, known: Iterable[str]) -> str:
    """`name` in its canonical spelling, or the error that says what it could have been."""
    names, clean = list(known), str(name).strip().lower()
    if clean not in names:
        raise unknown(kind, name, names)
    return clean
