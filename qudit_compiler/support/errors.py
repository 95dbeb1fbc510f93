"""This module has the error and the warning that users meet, and helpers for their messages."""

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


# Inside `held_notices`, this is the list that collects the notices.
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


def notice(message: str) -> None:
    """Warn the user with a `Notice`, or collect the message if notices are being held."""
    if (held := _held.get()) is None:
        warnings.warn(message, Notice, stacklevel=2)
    else:
        held.append(message)


@contextmanager
def held_notices() -> Iterator[list[str]]:
    """Collect this thread's notices in a list instead of warning of them.

    The caller may drop them, give them later, or send them to another process.
    """
    token = _held.set(messages := list[str]())
    try:
        yield messages
    finally:
        _held.reset(token)


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` (a file, a line, a field) in front of any InputError raised inside.

    An error of a subclass comes out as a plain InputError.
    """
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def quote(value: object, most: int = 60) -> str:
    """Return a user's value for a message: escaped, on one line, and at most `most` long."""
    text = repr(value)
    return text if len(text) <= most else text[: most - 3] + "..."


def printable(text: str) -> str:
    """Escape the control characters in a user's text.

    It can then neither move the cursor nor pass for a line of our output.
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with a hint at those that are."""
    names = sorted(known)
    close = difflib.get_close_matches(str(name).lower()[:100], names, n=1)
    if close:
        hint = f"; did you mean {close[0]!r}?"
    else:
        hint = f"; expected one of: {', '.join(names)}" if 0 < len(names) <= 30 else ""
    return InputError(f"unknown {kind} {quote(name)}{hint}")


def expect(what: str, value: object, kind: type | UnionType, example: str) -> None:
    """Refuse an argument that is not of the type `kind`. `example` describes a right one."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be {example}, not {quote(value)}")


def one_of(kind: str, name: str, known: Iterable[str]) -> str:
    """Return `name` stripped and in lower case, or refuse it if it is not among `known`."""
    names, clean = list(known), str(name).strip().lower()
    if clean not in names:
        raise unknown(kind, name, names)
    return clean
