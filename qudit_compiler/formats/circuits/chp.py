"""This module reads the `.chp` circuits of the qudit simulator sdim, and of CHP before it.

A file has a title, a line with only #, an optional line such as `d 3` for the dimension, and then
one instruction on each line.
"""

from __future__ import annotations

import ast
import math
import re
import shlex
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Detector, Observable
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import parity
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.formats.circuits.draft import Draft, check_size
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, quote, unknown
from qudit_compiler.support.text import read_text


def _phase(d: int) -> Gate:
    """Return sdim's phase gate P. It equals our S unless d is odd and not prime.

    For such d it gives |j> the phase w^(j^2 / 2), where w = exp(2 pi i / d) and 1/2 is the inverse
    of 2 modulo d.
    """
    if d % 2 == 0 or all(d % factor for factor in range(3, d)):
        return gates.s(d)
    return gates.diagonal(math.tau * (np.arange(d) ** 2 * pow(2, -1, d) % d) / d)


_GATES: dict[str, Callable[[int], Gate]] = {
    "I": lambda d: gates.x(d, 0),
    "X": gates.x,
    "X_INV": lambda d: gates.x(d, -1),
    "Z": gates.z,
    "Z_INV": lambda d: gates.z(d, -1),
    "H": gates.fourier,
    "H_INV": lambda d: gates.fourier(d).inverse(),
    "P": _phase,
    "P_INV": lambda d: _phase(d).inverse(),
    "CNOT": gates.csum,
    "CNOT_INV": lambda d: gates.csum(d, -1),
    "CZ": gates.cz,
    "CZ_INV": lambda d: gates.cz(d, -1),
    "SWAP": gates.swap,
}


class _Form(NamedTuple):
    """This is how an instruction is written: its qudits, its other names and its parameters."""

    qudits: int
    aliases: str = ""
    parameters: tuple[str, ...] = ()


_FORMS = {
    **dict.fromkeys(("I", "X", "X_INV", "Z", "Z_INV"), _Form(1)),
    "H": _Form(1, "R DFT"),
    "H_INV": _Form(1, "R_INV DFT_INV H_DAG R_DAG DFT_DAG"),
    "P": _Form(1, "PHASE S"),
    "P_INV": _Form(1, "PHASE_INV S_INV"),
    "MUL": _Form(1, "MULT MULTIPLY", ("a", "scalar")),
    "CNOT": _Form(2, "SUM CX C"),
    "CNOT_INV": _Form(2, "SUM_INV CX_INV C_INV"),
    **dict.fromkeys(("CZ", "CZ_INV", "SWAP"), _Form(2)),
    "M": _Form(1, "MEASURE COLLAPSE MZ"),
    "M_X": _Form(1, "MEASURE_X MX"),
    "RESET": _Form(1, "MR MEASURE_RESET MEASURE_R"),
    "N1": _Form(1, "NOISE1", ("prob", "noise_channel", "channel")),
    "N2": _Form(2, "NOISE2", ("prob", "prob_dist")),
    "DETECTOR": _Form(0, "DETECT D", ("expr", "label")),
    "LOGICAL_OBSERVABLE": _Form(0, "LO LOGICALOBSERVABLE OBSERVABLE", ("expr", "label")),
    "TICK": _Form(0),
}
_NAMES = {alias: name for name, form in _FORMS.items() for alias in (name, *form.aliases.split())}
_DEFAULT_CHANCE = "0.01"  # the error probability of a noise instruction that gives no `prob`
_IN_TITLE = "this line looks like an instruction, but all before the line with only # is a title"
_NO_RECORD = "this is read as a reset, with no record; put M before it to keep the outcome"
_LABELS = "labels are left out: detectors and observables are numbered in their order"
_QUDIT_NOISE = (
    "the file's noise is left out, here and below: `--noise file` simulates only that of qubits. "
    "Use a target, or `--noise gates:P`"
)


class _Instruction(NamedTuple):
    """This is one line of the file, split into its parts."""

    word: str  # the name as it was written, in capitals
    qudits: tuple[int, ...]
    parameters: dict[str, str]


def read_chp(path: Path) -> Circuit:
    """Return the file's circuit. Wire i is qudit i, and measurement k has the key `rec[k]`."""
    text, draft = read_text(path), Draft(path)
    with draft.located():
        lines = list(_instructions(text, draft))
        d, declared = 2, 0
        if lines and lines[0][1].word == "D" and "expr" not in lines[0][1].parameters:
            draft.place, header = lines.pop(0)
            d, declared = _header(header)
        count = declared or 1
        for draft.place, instruction in lines:
            _check_form(instruction)
            # A negative number counts from the end, and adds qudits only if none are declared.
            needed = [q + 1 if q >= 0 else -q for q in instruction.qudits if q >= 0 or not declared]
            count = limits.within("the number of qudits", max([count, *needed]), limits.WIRES)
        draft.add_wires([f"q{wire}" for wire in range(count)], [d] * count)
        program = _Program(draft, d)
        for draft.place, instruction in lines:
            program.run(instruction)
        draft.gaps = set(range(declared, count)) - program.used if program.used else set()
    return draft.build(path.stem)


def _instructions(text: str, draft: Draft) -> Iterator[tuple[str, _Instruction]]:
    """Yield the instructions after the title, each with its place."""
    lines = [line.strip() for line in text.split("\n")]
    if "#" not in lines:
        raise InputError("a .chp file needs a line with only # between its title and its gates")
    start, parse = lines.index("#"), cache(_parse)
    check_size(len(lines) - lines.count(""))
    for index, line in enumerate(lines):
        draft.place = f"line {index + 1}"
        if index < start:
            # This matches a name with one or two qudits, such as "CNOT 0 1" or "N1 0 prob=0.1".
            match = re.fullmatch(r"(\w+)(\s+\d+){1,2}(\s+\w+=.*)?", line)
            if match and match[1].upper() in _NAMES:
                draft.note(_IN_TITLE)
        elif instruction := parse(line):
            yield draft.place, instruction


def _parse(line: str) -> _Instruction | None:
    """Return the instruction on a line, or None if the line is blank or a comment."""
    limits.within("the length of the line", len(line), limits.STATEMENT_CHARACTERS)
    try:
        words = shlex.split(line, comments=True)
    except ValueError:
        raise InputError("a quotation mark is not closed") from None
    if not words:
        return None
    qudits, parameters = [], {}
    for word in words[1:]:
        key, equals, value = word.partition("=")
        if equals:
            parameters[key] = value
        else:
            qudits.append(_integer(word, "each word after the name, if it is no key=value,"))
    return _Instruction(words[0].upper(), tuple(qudits), parameters)


def _integer(text: str, what: str) -> int:
    # This matches "3", "-1" and "2.0", with at most 30 digits before the point.
    if not re.fullmatch(r"[-+]?[0-9]{1,30}(\.0*)?", text.strip()):
        raise InputError(f"{what} must be a whole number, not {quote(text)}")
    return int(text.partition(".")[0])


def _header(header: _Instruction) -> tuple[int, int]:
    """Return the dimension, and the number of qudits, which is 0 if it is not declared."""
    parameters = {key.lower(): value for key, value in header.parameters.items()}
    if len(header.qudits) != 1 or parameters.keys() - {"qudits"}:
        raise InputError("the dimension is given as in `d 3` or `d 3 qudits=5`")
    count = _integer(parameters.get("qudits", "0"), "qudits")
    return (
        limits.within("the dimension", header.qudits[0], limits.DIMENSION, least=2),
        limits.within("the number of qudits", count, limits.WIRES),
    )


def _check_form(instruction: _Instruction) -> None:
    """Refuse an unknown instruction, a wrong number of qudits, or an unknown parameter."""
    word, qudits, parameters = instruction
    if word not in _NAMES:
        raise unknown("gate", word.lower(), map(str.lower, _NAMES))
    form = _FORMS[_NAMES[word]]
    if word == "D" and qudits:
        raise InputError("the dimension must be given once, on the first line after #")
    if len(qudits) != form.qudits:
        raise InputError(f"{word} acts on {form.qudits} qudit(s), not on {len(qudits)}")
    if unexpected := parameters.keys() - form.parameters:
        key = next(iter(unexpected))
        if not form.parameters:
            raise InputError(f"{word} takes no parameter, but {quote(key)} is given")
        raise unknown(f"parameter of {word}", key, form.parameters)


class _Program:
    """This adds the instructions to a `Draft`, which is the circuit while it is being read.

    `used` has the wires on which some instruction other than noise acts.
    """

    def __init__(self, draft: Draft, d: int) -> None:
        self.used = set[int]()
        self._draft, self._d, self._records = draft, d, 0
        self._gate = cache(lambda name: draft.shared(_GATES[name](d)))

    def run(self, instruction: _Instruction) -> None:
        """Add the ops, the detector or the observable of one instruction to the draft."""
        draft, name, parameters = self._draft, _NAMES[instruction.word], instruction.parameters
        wires = self._wires(instruction)
        if name in ("N1", "N2"):
            draft.add(Op("barrier", wires, tag=self._noise(name, parameters)))
            return
        self.used.update(wires)
        if name in _GATES:
            draft.add(do(self._gate(name), *wires))
        elif name == "MUL":
            draft.add(do(draft.shared(_multiplication(self._d, parameters)), *wires))
        elif name == "M":
            self._measure(wires[0])
        elif name == "M_X":
            draft.add(do(self._gate("H_INV"), *wires))
            self._measure(wires[0])
            draft.add(do(self._gate("H"), *wires))
        elif name == "RESET":
            if instruction.word != "RESET":
                draft.note(_NO_RECORD)
            draft.add(Op("reset", wires))
        elif name != "TICK":  # the compiler sets the timing
            self._declare(name, parameters)

    def _wires(self, instruction: _Instruction) -> tuple[int, ...]:
        count = len(self._draft.dimensions)
        for qudit in instruction.qudits:
            if qudit < -count:
                raise InputError(f"there is no qudit {qudit} among {count}")
        wires = tuple(qudit % count for qudit in instruction.qudits)
        if len(set(wires)) < len(wires):
            raise InputError(f"{instruction.word} needs two different qudits")
        return wires

    def _measure(self, wire: int) -> None:
        self._draft.record(wire, f"rec[{self._records}]", (None, self._d))
        self._records += 1

    def _declare(self, name: str, parameters: dict[str, str]) -> None:
        """Add a detector or an observable. As in Stim, a sum that is random is not refused."""
        draft, terms = self._draft, []
        if parameters.get("label"):
            draft.note(_LABELS)
        for index, coefficient in _linear_terms(parameters.get("expr", "0"), self._d):
            if not -self._records <= index < self._records:
                raise InputError(f"there is no rec[{index}] in {self._records} measurement(s)")
            terms.append((f"rec[{index % self._records}]", coefficient))
        draft.spend(5 * len(terms))
        total = parity(terms, self._d)
        if name == "DETECTOR":
            draft.detectors.append(Detector(total, place=draft.where, required=False))
        else:
            draft.observables.append(Observable(total, place=draft.where, required=False))

    def _noise(self, name: str, parameters: dict[str, str]) -> CarriedNoise:
        """Return the tag of a noise instruction. Only noise on qubits keeps its table."""
        table = _pauli_table(name, parameters, self._d)
        if self._d > 2:
            self._draft.note(_QUDIT_NOISE)
            return CarriedNoise((), f"noise on qudits of dimension {self._d}")
        return CarriedNoise(tuple(table.ravel().tolist()))


def _multiplication(d: int, parameters: dict[str, str]) -> Gate:
    """Return the gate |j> -> |a j>."""
    if not parameters:
        raise InputError("MUL needs its factor, as in `MUL 0 a=2`")
    factor = _integer(parameters.get("a", parameters.get("scalar", "")), "the factor of MUL")
    if math.gcd(factor, d) != 1:
        raise InputError(f"the factor of MUL must be coprime to the dimension {d}, not {factor}")
    return gates.permutation([factor * level % d for level in range(d)])


def _chance(text: str) -> float:
    try:
        chance = float(text)
    except ValueError:
        chance = math.nan
    if not 0 <= chance <= 1:
        raise InputError(f"a chance must be a number from 0 to 1, not {quote(text)}")
    return chance


def _pauli_table(name: str, parameters: dict[str, str], d: int) -> Array:
    """Return the chance of each Pauli error, with axes for the powers of X and then those of Z."""
    if (listed := parameters.get("prob_dist", "None")) != "None":
        # The words are the entries of a list such as "[0.9, 0.1, 0]".
        chances = [_chance(word) for word in re.findall(r"[^\s,\[\]]+", listed)]
        if len(chances) != d**4 or abs(sum(chances) - 1) > 1e-6:
            raise InputError(f"prob_dist must be {d**4} chances that add up to 1")
        return np.reshape(chances, (d,) * 4).transpose(0, 2, 1, 3)  # from x1, z1, x2, z2
    chance = _chance(parameters.get("prob", _DEFAULT_CHANCE))
    channel = parameters.get("noise_channel", parameters.get("channel", "d"))
    if channel not in ("d", "f", "p"):
        raise InputError(f"the noise channel must be d, f or p, not {quote(channel)}")
    table = np.ones((d,) * 2 * _FORMS[name].qudits)
    if channel == "f":  # flips alone
        table[:, 1:] = 0
    elif channel == "p":  # phases alone
        table[1:] = 0
    # The errors that are left share the probability equally. Entry 0 is the identity.
    table *= chance / (table.sum() - 1)
    table.flat[0] = 1 - chance
    return table


def _linear_terms(text: str, d: int) -> Iterator[tuple[int, int]]:
    """Yield the index and the coefficient of each record in a sum, which is parsed but never run.

    Constants are left out, since the value of the sum without noise is worked out later.
    """
    refusal = InputError(
        f"expr must be a sum of records with whole coefficients, such as rec[-1] - 2*rec[0], not "
        f"{quote(text)}"
    )
    # Only text such as "(rec[-1] - 2*rec[0]) % 3" may reach Python's parser.
    if not re.fullmatch(r"(rec\s*\[|[-+*%()\]0-9\s])+", text):
        raise refusal
    try:
        pending = [(ast.parse(text.strip(), mode="eval").body, 1)]
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise refusal from None
    while pending:
        node, factor = pending.pop()
        match node:
            case ast.Constant():
                pass
            case ast.Subscript(ast.Name(), index) if (value := _literal(index)) is not None:
                yield value, factor
            case ast.UnaryOp(sign, operand):
                pending.append((operand, -factor if isinstance(sign, ast.USub) else factor))
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                pending.append((right, -factor if isinstance(sign, ast.Sub) else factor))
                pending.append((left, factor))
            case ast.BinOp(left, ast.Mult(), right) if (value := _literal(left)) is not None:
                pending.append((right, factor * value % d))
            case ast.BinOp(left, ast.Mult(), right) if (value := _literal(right)) is not None:
                pending.append((left, factor * value % d))
            case ast.BinOp(left, ast.Mod(), right) if (value := _literal(right)) and value % d == 0:
                pending.append((left, factor))
            case _:
                raise refusal


def _literal(node: ast.expr) -> int | None:
    """Return the value of a whole number with an optional sign, or None for anything else."""
    match node:
        case ast.Constant(int(value)) | ast.UnaryOp(ast.UAdd(), ast.Constant(int(value))):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int(value))):
            return -value
    return None
