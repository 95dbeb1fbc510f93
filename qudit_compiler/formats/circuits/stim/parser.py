"""This module parses Stim's text into instructions and loops, each with its line number.

Loops are not expanded here.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import stim

from qudit_compiler.formats.circuits.draft import Draft, check_depth
from qudit_compiler.formats.circuits.stim.leakage import as_stim
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, printable, quote, unknown

# This skips blank lines and comments, and then matches a `}` or a statement such as "CX[tag] 0 1"
# or "REPEAT 10 {". The groups are the whole statement, its name, the rest after any tag, and any
# `{`.
_STATEMENT = re.compile(r"(?:\s++|#.*+)*+(\}|(\w*+)(?:\[[^\]\n]*+\])?([^\n#{]*+)(\{)?)", re.ASCII)


class StimInstruction(NamedTuple):
    """This is one instruction, as Stim has parsed it.

    If it belongs to deltakit-stim's extension for leakage, `parsed` is only a stand-in, and
    `dialect` says for what.
    """

    line: int
    parsed: stim.CircuitInstruction
    dialect: str = ""


class Loop(NamedTuple):
    """This is a REPEAT block, or the whole circuit as a block that runs once."""

    line: int
    repetitions: int
    body: list[Statement]


Statement: TypeAlias = StimInstruction | Loop


def parse(text: str, draft: Draft) -> Loop:
    """Return the circuit as a loop of one pass. Ticks, and loops with nothing else, are dropped."""
    opened = [Loop(1, 1, [])]  # the blocks that are not yet closed, outermost first
    line, position = 1, 0
    instruction = lru_cache(2**12)(_instruction)  # circuits repeat their lines
    for match in _STATEMENT.finditer(text):
        whole, name, rest, brace = match.groups()
        line += text.count("\n", position, match.start(1))
        position = match.start(1)
        draft.place = f"line {line}"
        if whole == "}":
            if len(opened) == 1:
                raise InputError("this } closes no REPEAT")
            if (loop := opened.pop()).body:
                opened[-1].body.append(loop)
        elif brace or name.upper() == "REPEAT":
            if not (brace and name.upper() == "REPEAT"):
                raise InputError(f"a block must open as in 'REPEAT 10 {{', not {quote(whole)}")
            check_depth("blocks", len(opened))
            opened.append(Loop(line, _repetitions(rest.strip()), []))
        elif whole and (parsed := instruction(name, whole))[0].name != "TICK":
            opened[-1].body.append(StimInstruction(line, *parsed))
    if len(opened) > 1:
        draft.place = f"line {opened[-1].line}"
        raise InputError("this REPEAT has no closing }")
    return opened[0]


def _instruction(name: str, text: str) -> tuple[stim.CircuitInstruction, str]:
    """Return one parsed instruction, and its `dialect` as `StimInstruction` has it."""
    limits.within("an instruction's length", len(text), limits.STATEMENT_CHARACTERS)
    if not name:
        raise InputError(f"expected an instruction, not {quote(text)}")
    known_name, known_text, dialect = as_stim(name, text)
    try:
        stim.gate_data(known_name)
    except IndexError:
        known = (alias.lower() for gate in stim.gate_data().values() for alias in gate.aliases)
        raise unknown("instruction", name, known) from None
    try:
        return stim.Circuit(known_text.rstrip())[0], dialect
    except (ValueError, IndexError) as error:
        cause = "a character is not ASCII" if isinstance(error, UnicodeError) else str(error)
        cause = re.sub(rf"\b{known_name}\b", name, cause)
        shown = printable(" ".join(cause.split())[:200])
        raise InputError(f"Stim cannot read {quote(text.strip())}: {shown}") from None


def _repetitions(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 20 and int(text)):
        raise InputError(f"REPEAT takes a whole number from 1 to 10^19, not {quote(text)}")
    return int(text)
