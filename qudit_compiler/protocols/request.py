"""This module holds a user's request for one of a code's circuits, and checks its options."""

from __future__ import annotations

import numbers
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import pauli_ops
from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.codes.codewords import AnyCode, CodewordCode
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support import limits
from qudit_compiler.support.display import as_html
from qudit_compiler.support.errors import InputError, at, expect, notice, one_of, quote
from qudit_compiler.support.flags import as_flags

# These are the values of the options `part`, `basis`, `recovery` and `corrections`.
LOGICAL = ("x", "z", "fourier", "phase", "csum", "measure")
WITH_ROUNDS = ("correct", "cycle", "memory")
PARTS = ("encode", "decode", *WITH_ROUNDS, *(f"logical-{name}" for name in LOGICAL))
_ON_ONE_QUDIT = ("logical-x", "logical-z", "logical-fourier", "logical-phase")
_OF_CODEWORDS = ("encode", "correct", "decode", "cycle")
BASES = ("x", "z")
RECOVERIES = ("active", "frame", "coherent")
CORRECTIONS = ("auto", "textbook", "likeliest")

Injection: TypeAlias = str | tuple[Gate, int]


@dataclass(frozen=True, repr=False)
class Request:
    """A request names a circuit of a code. It has no gates until `compile` expands it.

    Its fields are the options of `Code.part`. `part` says which circuit is meant (see `parts.py`).
    `subject` is the code, as stabilizers or as codewords. `inject` has the ops of the injected
    errors, and `inject_text` the words that named them.
    """

    name: str
    subject: AnyCode = field(repr=False)
    part: str
    rounds: int = 1
    recovery: str | None = None
    ancillas: int | None = None
    flags: bool = False
    inject: tuple[Op, ...] = ()
    qudit: int = 0
    inject_text: tuple[str, ...] = field(default=(), repr=False)
    basis: str | None = None
    state: int | None = None
    corrections: str = "auto"
    delay_ns: float = 0.0

    def __repr__(self) -> str:
        return f"<Request {shlex.join(self.arguments())}>"

    def _repr_html_(self) -> str | None:
        return as_html(self)

    @property
    def code(self) -> StabilizerCode:
        """Return the `subject` as the stabilizer or subsystem code that most protocols need."""
        assert isinstance(self.subject, StabilizerCode)
        return self.subject

    @property
    def wants_active_recovery(self) -> bool:
        """Return whether its rounds are to end in a table of conditional Paulis, if that fits."""
        if isinstance(self.subject, CodewordCode) or self.subject.gauge:
            return False
        if self.recovery is None:
            return self.part in ("correct", "cycle") and not self.flags
        return self.recovery == "active"

    def arguments(self) -> list[str]:
        """Return the words of a command line that asks for the same.

        An error that was injected as a `Gate` is given by its name alone, which the command line
        may not be able to read.
        """
        return [
            self.name,
            *as_flags(
                part=self.part,
                rounds=self.rounds if self.rounds > 1 else None,
                basis=self.basis,
                state=self.state,
                recovery=self.recovery,
                corrections=None if self.corrections == "auto" else self.corrections,
                ancillas=self.ancillas,
                flags=self.flags,
                inject=self.inject_text,
                qudit=self.qudit or None,
                delay_ns=self.delay_ns or None,
            ),
        ]


def make_request(
    name: str,
    code: AnyCode,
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
    """Return the request, or refuse it if an option does not apply to the part."""
    part = one_of("part", part, PARTS)
    expect("`inject`", inject, str | list | tuple, "text such as 'X@2', or a gate and a wire")
    expect("`delay_ns`", delay_ns, numbers.Real, "a number")
    options: dict[str, object] = {"rounds": rounds, "recovery": recovery, "ancillas": ancillas}
    options |= {"flags": flags or None, "inject": len(inject) or None, "delay_ns": delay_ns or None}
    corrections = one_of("corrections", corrections, CORRECTIONS)
    options["corrections"] = None if corrections == "auto" else corrections
    given = [option for option, value in options.items() if value is not None]
    is_preparation = part == "encode" and flags
    if is_preparation:
        misplaced = [option for option in given if option not in ("flags", "ancillas")]
    else:
        misplaced = [] if part in WITH_ROUNDS else given
    if misplaced:
        parts = ("encode", *WITH_ROUNDS) if misplaced[0] == "flags" else WITH_ROUNDS
        raise InputError(
            f"{misplaced[0]} applies to {', '.join(parts)}, not to {part}; leave it out, or "
            "ask for one of those parts"
        )
    if part not in _ON_ONE_QUDIT and limits.within("the logical qudit", qudit, limits.CODE_QUDITS):
        raise InputError(f"the choice of a logical qudit applies to {', '.join(_ON_ONE_QUDIT)}")
    if recovery is not None:
        recovery = one_of("recovery", recovery, RECOVERIES)
    if not 0 <= delay_ns <= limits.DELAY_NS:
        raise InputError(f"delay_ns must be from 0 to {limits.DELAY_NS:g}, not {quote(delay_ns)}")
    code = _subject(code, part, recovery, given)
    if basis is not None:
        basis = one_of("basis", basis, BASES)
        if part != "memory" and not is_preparation:
            raise InputError(
                f"a basis applies to the part 'memory', not to {part}; the part 'encode' takes one "
                "with flags"
            )
        if recovery in ("active", "coherent"):
            raise InputError(
                "in one basis the other checks start at random, so it needs the recovery 'frame'"
            )
    if state is not None:
        if basis is None and not is_preparation:
            raise InputError("a logical state is prepared in a basis, so it needs one: x or z")
        state = limits.within("the logical state", state, code.d**code.k - 1)
    if flags and recovery in ("active", "coherent"):
        raise InputError("flags are read by the decoder, so they need the recovery 'frame'")
    if ancillas is not None:
        ancillas = limits.within("the number of ancillas", ancillas, limits.WIRES, least=1 + flags)
        if recovery == "coherent":
            notice("the recovery 'coherent' uses no ancillas, so `ancillas` is ignored")
    # A gate with its wire is one error, although it is a sequence of two items.
    single = isinstance(inject, str) or (len(inject) == 2 and isinstance(inject[0], Gate))
    errors: Sequence[Injection] = [inject] if single else inject  # type: ignore[list-item,assignment]
    request = Request(
        name,
        code,
        part,
        limits.within("the number of rounds", 1 if rounds is None else rounds, limits.ROUNDS, 1),
        recovery,
        ancillas,
        flags,
        tuple(op for error in errors for op in _injected(error, code)),
        limits.within("the logical qudit, counted from 0,", qudit, code.k - 1),
        tuple(e if isinstance(e, str) else f"{e[0].name}@{e[1]}" for e in errors),
        basis,
        state,
        corrections,
        float(delay_ns),
    )
    if corrections != "auto" and not request.wants_active_recovery:
        cure = "" if basis or flags else "; ask for the recovery 'active'"
        raise InputError(
            f"corrections {corrections!r} names the table of active recovery, but this "
            f"{part} has the recovery {recovery or 'frame'!r}{cure}"
        )
    return request


def _subject(code: AnyCode, part: str, recovery: str | None, given: Sequence[str]) -> AnyCode:
    """Return the form of the code that a part is built from, and refuse what that cannot do."""
    if isinstance(code, CodewordCode):
        lacking = [f"the part {part!r}"] if part not in _OF_CODEWORDS else []
        lacking += ["the recovery 'frame'"] if recovery == "frame" else []
        lacking += [name for name in given if name in ("flags", "ancillas", "corrections")]
        if not lacking:
            return code
        if code.stabilizer is None:
            raise InputError(
                f"{lacking[0]} needs a stabilizer code. This one is given by its codewords, and "
                f"has the parts {', '.join(_OF_CODEWORDS)} (--part)"
            )
        notice(f"{lacking[0]} uses the code's stabilizers, and not the recovery of its errors")
        return code.stabilizer
    if code.gauge and part not in WITH_ROUNDS:
        return code.gauge_fixed
    if code.gauge and part == "correct":
        raise InputError(
            "a round leaves a subsystem code's gauge qudits in a random state, so only the logical "
            "state can be judged: use the part 'memory' or 'cycle'"
        )
    if code.gauge and (recovery not in (None, "frame") or {"flags", "corrections"} & {*given}):
        raise InputError("a subsystem code has only the recovery 'frame', and no flags")
    return code


def _injected(error: Injection, code: AnyCode) -> list[Op]:
    """Return the ops of an error: `X@2`, `R01(0.3)@2`, a Pauli string, or a gate and a wire."""
    with at(f"the injected error {quote(error)}"):
        if isinstance(error, str):
            text, marked, place = error.rpartition("@")
            if not marked:
                return pauli_ops(code.d, parse_paulis([error], code.d, n=code.n).xz[0])
            if not re.fullmatch(r"\s*[0-9]{1,9}\s*", place):
                raise InputError("expected a wire's number after @, as in X@2")
            error = _local_error(text.strip(), code.d), int(place)
        if not (isinstance(error, tuple) and len(error) == 2):
            raise InputError(f"it must be text, or a gate and a wire, not {quote(error)}")
        gate, wire = error
        expect("its gate", gate, Gate, "one of `qudit_compiler.gates`")
        if gate.dimensions != (code.d,):
            raise InputError(f"it must act on one wire of dimension {code.d}")
        return [do(gate, limits.within("its wire", wire, code.n - 1))]


def _local_error(text: str, d: int) -> Gate:
    """Return the gate of a rotation such as `R01(0.3)`, or of a Pauli on one qudit."""
    # In `R01(0.3)`, the groups are the two levels and the angle in radians.
    if match := re.fullmatch(r"[rR]([0-9])([0-9])\(\s*([-+]?[0-9]*\.?[0-9]+)\s*\)", text):
        return gates.rotation(d, (int(match[1]), int(match[2])), float(match[3]))
    # A second token keeps XZ from being read as one letter a qudit.
    pauli = parse_paulis([f"{text} I"], d, n=2, places=["its Pauli"])
    # Every d-th row and column drops the identity on the second qudit again.
    return gates.matrix(pauli.matrix()[::d, ::d], [d], text)
