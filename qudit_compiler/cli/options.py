"""This module defines the flags that several commands share."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from qudit_compiler.support.errors import InputError, printable, quote

app = typer.Typer(
    help="From a quantum error-correcting code to verified pulses on transmons and trapped ions.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
T = TypeVar("T")


def _flag(help: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def folder(text: str) -> Path:
    """Return a folder's path. An empty name is refused, since it is likely an unset variable."""
    if not text:
        raise typer.BadParameter("the name is empty; for the current folder, write .")
    return Path(text)


Source = Annotated[
    str,
    typer.Argument(
        help="A built-in code, a code file, a circuit file (.qasm, .ditqasm, .stim, .chp), a .npy "
        "unitary, or an output folder.",
        metavar="SOURCE",
    ),
]
TargetName = Annotated[str | None, _flag("A built-in target or a TOML file.", metavar="T")]
Out = Annotated[
    Path | None, typer.Option(help="The folder to write.", metavar="DIR", parser=folder)
]
Json = Annotated[bool, _flag("Print one JSON object and nothing else.", "--json")]
Seed = Annotated[
    int, _flag("The same input and seed give the same files (default 0).", metavar="N")
]
Part = Annotated[
    str | None,
    _flag(
        "The code's circuit: encode, correct, decode, cycle, memory, or logical-x, -z, -fourier, "
        "-phase, -csum or -measure. The default is cycle; for faults and sweep, memory.",
        metavar="NAME",
    ),
]
Rounds = Annotated[
    int | None,
    _flag("Syndrome rounds (default 1); with --encode, after each layer of gates.", metavar="N"),
]
Basis = Annotated[
    str | None,
    _flag("x or z: a memory that prepares and measures its data, as experiments do.", metavar="B"),
]
State = Annotated[
    int | None,
    _flag("The logical value that --basis prepares. By default, all are averaged.", metavar="J"),
]
Decoder = Annotated[
    str,
    _flag("auto (the default), lookup, trellis, matching, union-find or bposd.", metavar="NAME"),
]
Resets = Annotated[str, _flag("When ancillas are reset: auto, always or never.", metavar="HOW")]
LeakageRemoval = Annotated[
    str, _flag("auto, none, unit (the lab's own operation) or swap.", metavar="HOW")
]
NoHeralds = Annotated[
    bool, _flag("Do not tell the decoder when a readout reports leakage.", "--no-heralds")
]
Postselect = Annotated[bool, _flag("Drop every shot in which a detector fires.", "--postselect")]
Recovery = Annotated[str | None, _flag("active, frame (in software) or coherent.", metavar="HOW")]
Corrections = Annotated[
    str, _flag("Active recovery's table: auto, textbook or likeliest.", metavar="HOW")
]
Ancillas = Annotated[
    int | None, _flag("Use at most this many ancillas, reusing them.", metavar="N")
]
Flags = Annotated[bool, _flag("Keep the rounds, or the part encode, fault tolerant.", "--flags")]
Inject = Annotated[
    list[str] | None,
    _flag(
        "An error after encoding: X@2, 'R01(0.3)@2', u.npy@2 or a Pauli string.", metavar="ERROR"
    ),
]
DelayNs = Annotated[
    float, _flag("Let the encoded data wait so long before each round.", metavar="T")
]
Qudit = Annotated[
    int, _flag("The logical qudit that a logical gate acts on (default 0).", metavar="N")
]
Dimension = Annotated[
    int | None, _flag("Of a family of codes, or of a list of generators.", metavar="D")
]
FirstPosition = Annotated[
    int | None, _flag("Whether positions, as in Z1 Z2, start at 0 or 1.", metavar="N")
]
Dimensions = Annotated[
    str | None, _flag("Of the wires of a .npy unitary, such as 3,3.", metavar="LIST")
]
OnCode = Annotated[
    str | None,
    _flag("The code that the circuit acts on, or prepares a state of.", "--code", metavar="CODE"),
]
Encode = Annotated[
    str | None, _flag("Run a Clifford circuit on logical qudits of this code.", metavar="CODE")
]
FromZero = Annotated[bool, _flag("The circuit's wires start in |0>.", "--from-zero")]
Optimisation = Annotated[
    int | None, _flag("0, 1 or 2 (the default).", "--optimisation", "-O", metavar="N")
]
Decoupling = Annotated[
    str, _flag("auto (the default) plays echoes in waits where they help; or none.", metavar="HOW")
]
NoFusing = Annotated[bool, _flag("Give every rotation a pulse of its own.", "--no-fusing")]
Exports = Annotated[
    list[str] | None,
    _flag(
        "Also write qasm2, qasm3, ditqasm, cirq, samples, stim, dem, laboneq or qibolab.",
        "--export",
        metavar="LIST",
    ),
]
Spelling = Annotated[
    str, _flag("Of OpenPulse: reference (the parser's; default) or specification.", metavar="NAME")
]
Engine = Annotated[
    str | None, _flag("exact, frames, trajectories or direct; by default, by size.", metavar="NAME")
]
Shots = Annotated[
    int | None, _flag("How many shots to sample; with --precision, at most.", metavar="N")
]
Precision = Annotated[
    float | None,
    _flag("Sample until the infidelity has this relative standard error.", metavar="R"),
]
NOISE_HELP = "Plain noise in place of pulses: shift, phase, depolarising or gates, and its chance"
Noise = Annotated[
    str | None, _flag(f"{NOISE_HELP}; or file, for that of a Stim circuit.", metavar="KIND:P")
]


def listed(flag: str, texts: list[str] | None, parse: Callable[[str], T]) -> list[T]:
    """Return the values of a flag that may be repeated, and may hold a list with commas."""
    try:
        return [parse(item.strip()) for text in texts or () for item in text.split(",")]
    except ValueError:
        raise InputError(
            f"{flag} takes numbers with commas between, not {quote(' '.join(texts or ()))}"
        ) from None


def emit(as_json: bool, data: Any, text: Callable[[], str]) -> None:
    """Print a command's result, as JSON or as text."""
    print(json.dumps(data) if as_json else text())


def written(out: Path | None) -> str:
    """Return the line that ends a command's text, if it has written anything."""
    return "" if out is None else f"\n\nWritten to {printable(str(out))}."
