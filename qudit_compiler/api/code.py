"""Codes as users hold them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qudit_compiler.circuit.drawing import draw
from qudit_compiler.codes import analysis, families
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.formats.codes import read_code, read_css
from qudit_compiler.protocols.parts import expand
from qudit_compiler.protocols.request import Injection, Request, make_request
from qudit_compiler.report.descriptions import code_text
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import expect
from qudit_compiler.support.limits import within
from qudit_compiler.support.workers import one_thread

_MOST_DRAWN = 16  # qudits


@dataclass(frozen=True, eq=False)
class Code:
    """A stabilizer code. Make one with `load_code`, `css_code` or `concatenate`."""

    name: str
    _code: StabilizerCode = field(repr=False)

    @property
    def n(self) -> int:
        return self._code.n

    @property
    def k(self) -> int:
        return self._code.k

    @property
    def dimension(self) -> int:
        return self._code.d

    def describe(self) -> dict[str, Any]:
        """Distances, operators, bounds, codewords, syndromes and circuits, as plain data."""
        circuits = {}
        with one_thread():
            for request in (
                (self.encode(), self.correct(recovery="frame")) if self.n <= _MOST_DRAWN else ()
            ):
                circuit = expand(request).variants[0]
                ops = tuple(op for op in circuit.ops if op.kind != "barrier")
                circuits[request.part] = draw(circuit.wires, ops)
            return {"name": self.name} | analysis.describe(self._code) | {"circuits": circuits}

    def codewords(self) -> Array:
        """One column for each logical basis state."""
        return analysis.codewords(self._code)

    def knill_laflamme(
        self, errors: Iterable[analysis.ErrorOperator], *, first_position: int | None = None
    ) -> analysis.KnillLaflamme:
        """Whether a set of errors can be corrected.

        Each is a Pauli string, a matrix on all qudits, or a tuple of a matrix and its wire or
        wires. A stack of Kraus matrices may stand for a matrix.
        """
        if first_position is not None:
            within("the first position", first_position, 1)
        return analysis.knill_laflamme(self._code, errors, first_position)

    def part(
        self,
        part: str,
        *,
        rounds: int | None = None,
        recovery: str | None = None,
        ancillas: int | None = None,
        flags: bool = False,
        inject: Injection | Sequence[Injection] = (),
        qudit: int = 0,
        basis: str | None = None,
        state: int | None = None,
        corrections: str = "auto",
    ) -> Request:
        """A request for one of the code's circuits, with the options of the flag `--part`."""
        return make_request(
            self.name,
            self._code,
            part,
            rounds=rounds,
            recovery=recovery,
            ancillas=ancillas,
            flags=flags,
            inject=inject,
            qudit=qudit,
            basis=basis,
            state=state,
            corrections=corrections,
        )

    def encode(self, **options: Any) -> Request:
        """Encode any input. With `flags`, prepare the `state` of a `basis` fault-tolerantly."""
        return self.part("encode", **options)

    def decode(self) -> Request:
        return self.part("decode")

    def correct(self, rounds: int = 1, **options: Any) -> Request:
        """Measure the syndrome and recover. The options are those of `part`."""
        return self.part("correct", rounds=rounds, **options)

    def cycle(self, rounds: int = 1, **options: Any) -> Request:
        """Encode, correct and decode."""
        return self.part("cycle", rounds=rounds, **options)

    def memory(self, rounds: int = 1, **options: Any) -> Request:
        """Syndrome rounds between ideal encoding and decoding, with the whole record decoded.

        With a `basis`, "x" or "z", the program itself prepares and measures the data. It
        prepares the logical value `state`. Without one, `verify` gives the mean over all values.
        """
        return self.part("memory", rounds=rounds, **options)

    def __str__(self) -> str:
        return code_text(self.describe())

    def _repr_html_(self) -> str:
        from qudit_compiler.report.html import code_fragment

        return code_fragment(self.describe())


def load_code(
    source: str | Path | Iterable[str] | Any,
    *,
    dimension: int | None = None,
    first_position: int | None = None,
) -> Code:
    """A built-in code by its name, a code file, a list of generators, or another tool's object.

    Those are qldpc's codes, Stim's PauliStrings, Qiskit's PauliList, and an array of X powers and
    then Z powers. `first_position` says whether positions, as in `Z1 Z2`, count from 0 or from 1.
    """
    if first_position is not None:
        within("the first position", first_position, 1)
    return Code(*read_code(source, dimension, first_position))


class _Default(int):
    """A default that can be told from the same number given on purpose."""


_QUBITS = _Default(2)


def css_code(hx: Any, hz: Any, *, dimension: int = _QUBITS) -> Code:
    """X checks from the rows of one classical parity-check matrix, Z checks from another's.

    Each is a list of rows, a dense or sparse array, a file's path or a qldpc ClassicalCode. One
    that names its field, as a galois array does, needs no `dimension`.
    """
    return Code("css", read_css(hx, hz, None if dimension is _QUBITS else dimension))


def concatenate(outer: Code, inner: Code) -> Code:
    """Each qudit of `outer`, encoded in a block of `inner`."""
    for code in (outer, inner):
        expect("each code", code, Code, "what `load_code` returns")
    return Code(f"{outer.name} on {inner.name}", families.concatenate(outer._code, inner._code))
