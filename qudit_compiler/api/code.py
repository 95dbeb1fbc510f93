"""This module holds a code as users see it, and the functions that make one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.api.notebook import MOST_DRAWN_QUDITS
from qudit_compiler.circuit.drawing import draw
from qudit_compiler.codes import analysis, families
from qudit_compiler.codes.codewords import AnyCode, CodewordCode, stabilizer_form
from qudit_compiler.codes.knill_laflamme import (
    ErrorOperator,
    KnillLaflamme,
    describe_codewords,
    knill_laflamme,
)
from qudit_compiler.codes.lightest import lightest_logicals
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.formats.codes import read_code, read_codewords, read_css, read_gauge
from qudit_compiler.protocols.parts import expand
from qudit_compiler.protocols.request import Injection, Request, make_request
from qudit_compiler.report.descriptions import code_text
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import expect, held_notices, notice
from qudit_compiler.support.keywords import explains_keywords
from qudit_compiler.support.limits import TooLarge, within
from qudit_compiler.support.workers import one_thread


@dataclass(frozen=True, eq=False, repr=False)
class Code:
    """This is a stabilizer code, a subsystem code, or a code that is given by its codewords.

    Make one with `load_code`, `css_code`, `subsystem_code`, `codeword_code` or `concatenate`.
    """

    name: str
    _subject: AnyCode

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
        """Return the stabilizer code for a user's circuit, with any gauge qudits fixed to |0>."""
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
                requests = [self.encode(), rounds] if self.n <= MOST_DRAWN_QUDITS else []
            circuits = {}
            with held_notices(), suppress(TooLarge):
                circuits = {request.part: expand(request).variants[0] for request in requests}
        data["circuits"] = {
            part: draw(circuit.wires, tuple(op for op in circuit.ops if op.kind != "barrier"))
            for part, circuit in circuits.items()
        }
        return data

    def codewords(self) -> Array:
        """Return the logical basis states as the columns of an array. Any gauge qudits are |0>.

        The first qudit is the most significant digit of a row's number.
        """
        if isinstance(self._subject, CodewordCode):
            return self._subject.words.copy()
        return analysis.codewords(self._subject)

    def syndrome(self, error: str, *, first_position: int | None = None) -> tuple[int, ...]:
        """Return the syndrome of a Pauli string, with a digit for each of the code's stabilizers.

        The stabilizer M has the digit s on the error E if M E|psi> = w^s E|psi>, where |psi> is a
        codeword and w = exp(2 pi i / d).
        The stabilizers are those of `describe()`, which leaves out any redundant generators.
        """
        expect("the error", error, str, "a Pauli string such as 'X I Z^2'")
        _check_first_position(first_position)
        code = self._code
        pauli = parse_paulis(
            [error], code.d, n=code.n, first_position=first_position, places=["the error"]
        )
        return tuple(code.checks.commutators(pauli)[:, 0].tolist())

    def logical_operators(self) -> tuple[list[str], list[str]]:
        """Return the logical Xs and the logical Zs, each in the form of least weight that is found.

        A notice says if the code is too large for a full search.
        """
        with one_thread():
            logicals, are_lightest = lightest_logicals(self._code)
        if not are_lightest:
            notice("the code is too large for a full search, so lighter operators may exist")
        return logicals[: self.k].strings(), logicals[self.k :].strings()

    def knill_laflamme(
        self, errors: Iterable[ErrorOperator], *, first_position: int | None = None
    ) -> KnillLaflamme:
        """Check by the Knill-Laflamme conditions whether a set of errors can be corrected.

        Each error is a Pauli string, a matrix on all qudits, or a tuple of a matrix and its wire or
        wires. A stack of Kraus matrices may stand for a matrix.
        """
        _check_first_position(first_position)
        return knill_laflamme(self._subject, errors, first_position)

    @explains_keywords("code.part(part")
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
        """Return a request for one of the code's circuits, which `compile` takes.

        `part` names the circuit, such as "encode", "correct" or "memory". Each option means the
        same as the command-line flag of its name.
        """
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
        """Return the request to encode any input, or with `flags` to prepare a logical state."""
        return self.part("encode", **options)

    def decode(self, **options: Any) -> Request:
        """Return the request for the inverse of `encode`."""
        return self.part("decode", **options)

    def correct(self, rounds: int = 1, **options: Any) -> Request:
        """Return the request to measure the syndrome and recover, with the options of `part`."""
        return self.part("correct", rounds=rounds, **options)

    def cycle(self, rounds: int = 1, **options: Any) -> Request:
        """Return the request to encode, correct and decode. The options are those of `part`."""
        return self.part("cycle", rounds=rounds, **options)

    def memory(self, rounds: int = 1, **options: Any) -> Request:
        """Return the request for a memory experiment, whose whole record goes to a decoder.

        The rounds lie between an ideal encoding and decoding. With a `basis`, "x" or "z", the
        program itself prepares and measures the data. It prepares the logical value `state`.
        Without a `state`, `verify` gives the mean over all values.
        """
        return self.part("memory", rounds=rounds, **options)

    def __repr__(self) -> str:
        return f"<Code {self.name!r}: n = {self.n}, k = {self.k}, dimension {self.dimension}>"

    def __str__(self) -> str:
        return code_text(self.describe())

    def _repr_html_(self) -> str:
        from qudit_compiler.report.html import code_fragment

        return code_fragment(self.describe())


@explains_keywords("qc.load_code(source")
def load_code(
    source: str | Path | Iterable[str] | Any,
    *,
    dimension: int | None = None,
    first_position: int | None = None,
) -> Code:
    """Return a code from a name, a file, a list of generators or kets, or another tool's object.

    The objects may be qldpc's codes, Stim's PauliStrings, Qiskit's PauliList, and an array of X
    powers and then Z powers. `first_position` says whether positions, as in `Z1 Z2`, count from 0
    or from 1.
    """
    _check_first_position(first_position)
    return Code(*read_code(source, dimension, first_position))


class _Default(int):
    """This is a default that can be told from the same number given on purpose."""


_QUBITS = _Default(2)


@explains_keywords("qc.css_code(hx, hz")
def css_code(hx: Any, hz: Any, *, dimension: int = _QUBITS) -> Code:
    """Return the code with X checks from one parity-check matrix, and Z checks from another.

    Each is a list of rows, a dense or sparse array, a file's path or a qldpc ClassicalCode. One
    that names its field, as a galois array does, needs no `dimension`.
    """
    return Code("css", read_css(hx, hz, None if dimension is _QUBITS else dimension))


@explains_keywords("qc.subsystem_code(gauge")
def subsystem_code(gauge: Any, *, dimension: int, first_position: int | None = None) -> Code:
    """Return the subsystem code of some gauge generators, in a prime dimension.

    They are Pauli strings, or rows of X powers and then Z powers.
    """
    _check_first_position(first_position)
    return Code("subsystem", read_gauge(gauge, dimension, first_position))


@explains_keywords("qc.codeword_code(codewords")
def codeword_code(codewords: Any, *, dimension: int, errors: Sequence[ErrorOperator] = ()) -> Code:
    """Return the code of some sums of kets, or of the columns of an array.

    Its recovery corrects the `errors`, which are as in `Code.knill_laflamme`. Codewords that span a
    stabilizer code need no `errors`.
    """
    return Code("codewords", read_codewords(codewords, dimension, errors))


def concatenate(outer: Code, inner: Code) -> Code:
    """Return the code in which each qudit of `outer` is encoded in a block of `inner`.

    An inner code with k logical qudits holds k copies of the outer code.
    """
    for code in (outer, inner):
        expect("each code", code, Code, "what `load_code` returns")
    return Code(f"{outer.name} on {inner.name}", families.concatenate(outer._code, inner._code))


def _check_first_position(first_position: int | None) -> None:
    """Refuse positions that are said to count from anything but 0 or 1."""
    if first_position is not None:
        within("the first position", first_position, 1)
