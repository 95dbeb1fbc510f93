"""This module writes what the text exports share: numbers, identifiers and comments.

The names of a program, its target, its wires and its records may be any text. They appear as JSON
strings in line comments outside every block, where they can end neither the line nor a block. A
record's identifier keeps only the ASCII letters and digits of its key, joined by underscores.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Mapping

from qudit_compiler.circuit.annotations import needs_decoder, verifying_keys
from qudit_compiler.program import Compiled


def number(value: float) -> str:
    """Return a float as text that reads back exactly, with the decimal point of OpenQASM 2."""
    text = repr(float(value) + 0.0)  # the sum turns -0.0 into 0.0
    return text if "." in text else text.replace("e", ".0e")


def call(name: str, arguments: Iterable[str], operands: Iterable[str]) -> str:
    """Return a gate's application, such as `rx(0.5) q[0]`, with no semicolon."""
    listed = ", ".join(arguments)
    return f"{name}{f'({listed})' if listed else ''} {', '.join(operands)}"


def block(head: str, lines: Iterable[str]) -> list[str]:
    """Return the lines indented and in braces, after `head`."""
    return [f"{head} {{", *(f"  {line}" for line in lines), "}"]


def renamed(keys: Iterable[str], clean: Callable[[str], str]) -> dict[str, str]:
    """Return a distinct name for each key, made by `clean`. A key that is clean keeps its name."""
    names = {key: clean(key) for key in keys}
    taken = {key for key, name in names.items() if key == name}
    for index, (key, name) in enumerate(names.items()):
        if key != name:
            while name in taken:
                name += f"_{index}"
            taken.add(name)
            names[key] = name
    return names


def record_names(keys: Iterable[str]) -> dict[str, str]:
    """Return each record's identifier. A prefix keeps it apart from keywords, gates and frames."""
    names = renamed(keys, lambda key: "_".join(re.findall("[A-Za-z0-9]+", key)))
    return {key: f"m_{name}" for key, name in names.items()}


def header(program: Compiled, places: Iterable[str], records: Mapping[str, str]) -> list[str]:
    """Return comments that name the program, the place of each wire, and each record's name."""
    lines = [
        f"program {json.dumps(program.name)} for the target {json.dumps(program.target.name)}",
        *(
            f"wire {json.dumps(wire.wire.name)}: {place}"
            for wire, place in zip(program.native.wires, places, strict=True)
        ),
        *(f"record {json.dumps(key)}: {name}" for key, name in records.items()),
    ]
    if needs_decoder(program.native):
        lines.append("It holds no corrections: the decoder in native.json gives them.")
    if keys := verifying_keys(program.native):
        lines.append(f"Drop each shot in which one of these records is not 0: {json.dumps(keys)}")
    return [f"// {line}" for line in lines]
