"""This module checks a public function's keywords, and says where a wrong one belongs."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from qudit_compiler.support.arguments import as_truth
from qudit_compiler.support.errors import InputError

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# The keywords of each public function, by an example of a call that ends before them.
_KEYWORDS: dict[str, list[str]] = {}


class WrongKeyword(InputError, TypeError):
    """A function has no such keyword. Python itself would raise a `TypeError` for that."""


def explains_keywords(
    call: str,
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Decorate a public function. `call` is how a call of it starts, as `qc.verify(program`.

    A keyword whose default is True or False reaches the function as a bool.
    """

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        parameters = inspect.signature(function).parameters
        known = [name for name in parameters if name != "self"]
        _KEYWORDS[call] = known

        @wraps(function)
        def checked(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
            for name in keywords:
                if name not in known:
                    raise WrongKeyword(_advice(call, name))
                if isinstance(parameters[name].default, bool):
                    keywords[name] = as_truth(f"`{name}`", keywords[name])
            return function(*arguments, **keywords)

        return checked

    return decorate


def _advice(call: str, name: str) -> str:
    """Return the message for a wrong keyword: who takes it, a near match, or the right ones."""
    known = _KEYWORDS[call]
    message = f"{call.partition('(')[0]} has no keyword {name!r}"
    # A name that stands in an example call is given there by position, and is no option.
    takers = [
        f"{other}, {name}=...)"
        for other, names in _KEYWORDS.items()
        if name in names and name not in other.partition("(")[2].split(", ")
    ]
    if takers and f"{name}s" not in known:
        return f"{message}; give it to {' or '.join(takers)}"
    if close := difflib.get_close_matches(name.removeprefix("no_"), known, n=1):
        return f"{message}; did you mean {close[0]!r}?"
    return f"{message}; it takes {', '.join(known) or 'none'}"
