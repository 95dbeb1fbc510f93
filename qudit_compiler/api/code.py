"""Codes as users hold them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qudit_compiler.circuit.drawing import draw
from qudit_compiler.codes import analysis, families
from qudit_compiler.codes.codewords import AnyCode, CodewordCode, stabilizer_form
from qudit_compiler.codes.knill_laflamme import (
    ErrorOperator,
    KnillLaflamme,
    describe_codewords,
    knill_laflamme,
)
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.formats.codes import read_code, read_codewords, read_css, read_gauge
from qudit_compiler.protocols.parts import expand
from qudit_compiler.protocols.request import Injection, Request, make_request
from qudit_compiler.report.descriptions import code_text
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import expect, held_notices, notice
from qudit_compiler.support.limits import TooLarge, within
from qudit_compiler.support.workers import one_thread

_MOST_DRAWN = 16  # qudits


@dataclass(frozen=True, eq=False)
class Code:
    """This is a stabilizer code, a subsystem code, or a code that is given by its codewords.

    Make one with `load_code`, `css_code`, `subsystem_code`, `codeword_code` or `concatenate`.
    """

    name: str
    _subject: AnyCode = field(repr=False)

    @property
    def n(self) -> int:
        """Return the number of data qudits."""
        return self._subject.n

    @property
    def k(self) -> int:
        """Return the number of logical qudits."""
        return self._subject.k

    @property
    def dimension(self) -> int:
        """Return the number of levels of each data qudit."""
        return self._subject.d

    @property
    def _code(self) -> StabilizerCode:
        return stabilizer_form(self._subject)

    def _with_fixed_gauge(self) -> StabilizerCode:
        """Return the stabilizer code that a user's circuit runs on, or is judged by."""
        if self._code.gauge:
            notice(f"the gauge qudits of {self.name} are fixed to |0>, as in a stabilizer code")
        return self._code.gauge_fixed

    def describe(self) -> dict[str, Any]:
        """Return distances, operators, bounds, codewords, syndromes and circuits, as plain data."""
        subject, data = self._subject, dict[str, Any](name=self.name)
        with one_thread():
            if isinstance(subject, CodewordCode):
                data |= describe_codewords(subject)
                requests = [self.correct()]
            else:
                data |= analysis.describe(subject)
                rounds = self.part("memory" if subject.gauge else "correct", recovery="frame")
                requests = [self.encode(), rounds] if self.n <= _MOST_DRAWN else []
            circuits = {}
            with held_notices(), suppress(TooLarge):
                circuits = {request.part: expand(request).variants[0] for request in requests}
        data["circuits"] = {
            part: draw(circuit.wires, tuple(op for op in circuit.ops if op.kind != "barrier"))
            for part, circuit in circuits.items()
        }
        return data

    def codewords(self) -> Array:
        """Return a column for each logical basis state. Any gauge qudits are |0>."""
        if isinstance(self._subject, CodewordCode):
            return self._subject.words.copy()
        return analysis.codewords(self._subject)

    def knill_laflamme(
        self, errors: Iterable[ErrorOperator], *, first_position: int | None = None
    ) -> KnillLaflamme:
        """Whether a set of errors can be corrected.

        Each is a Pauli string, a matrix on all qudits, or a tuple of a matrix and its wire or
        wires. A stack of Kraus matrices may stand for a matrix.
        """
        if first_position is not None:
            within("the first position", first_position, 1)
        return knill_laflamme(self._subject, errors, first_position)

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
        delay_ns: float = 0.0,
    ) -> Request:
        """A request for one of the code's circuits, with the options of the flag `--part`."""
        return make_request(
            self.name,
            self._subject,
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
            delay_ns=delay_ns,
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


def subsystem_code(gauge: Any, *, dimension: int, first_position: int | None = None) -> Code:
    """Return the subsystem code of some gauge generators, in a prime dimension.

    They are Pauli strings, or rows of X powers and then Z powers.
    """
    if first_position is not None:
        within("the first position", first_position, 1)
    return Code("subsystem", read_gauge(gauge, dimension, first_position))


def codeword_code(codewords: Any, *, dimension: int, errors: Sequence[ErrorOperator] = ()) -> Code:
    """Return the code of some sums of kets, or of the columns of an array.

    Its recovery corrects the `errors`, which are as in `Code.knill_laflamme`. Codewords that span a
    stabilizer code need none.
    """
    return Code("codewords", read_codewords(codewords, dimension, errors))


def concatenate(outer: Code, inner: Code) -> Code:
    """Encode each qudit of `outer` in a block of `inner`, with a copy for each qudit of that."""
    for code in (outer, inner):
        expect("each code", code, Code, "what `load_code` returns")
    return Code(f"{outer.name} on {inner.name}", families.concatenate(outer._code, inner._code))
