"""What a code is and what it corrects."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.circuit.ideal import run_state
from qudit_compiler.codes.distance import distances, is_css, is_degenerate
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.codes.recovery import look_up, recovery_tables
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, apply
from qudit_compiler.support.errors import InputError, at

MOST_AMPLITUDES = 2**22
_MOST_TERMS = 4096


def codewords(code: StabilizerCode) -> Array:
    """One column a logical basis state. The first amplitude of the first is positive."""
    d, n, k = code.d, code.n, code.k
    limits.within("the number of amplitudes in the codewords", d ** (n + k), MOST_AMPLITUDES)
    state = np.zeros((d**k, d ** (n - k), d**k), complex)
    state[:, 0] = np.eye(d**k)
    words = run_state(ideal_encoding(code), state.reshape(*[d] * n, -1))[0].reshape(d**n, -1)
    lead = words[(np.abs(words[:, 0]) > 1e-9).argmax(), 0]
    return np.asarray(words * abs(lead) / lead)


def describe(code: StabilizerCode) -> dict[str, Any]:
    """The fields of `qudit-compiler code --json`, but for the name and the circuits."""
    d, n, k = code.d, code.n, code.k
    bounds = distances(code)
    distance = bounds["any"]
    correctable = sum(math.comb(n, w) * (d * d - 1) ** w for w in range((distance.lower + 1) // 2))
    return {
        "n": n,
        "k": k,
        "distance": distance.exact,
        "dimension": d,
        "distance_x": bounds["x"].exact,
        "distance_z": bounds["z"].exact,
        "distance_bounds": {kind: [b.lower, b.upper] for kind, b in bounds.items()},
        "css": is_css(code),
        "degenerate": is_degenerate(code, distance),
        "hamming_bound": {"errors": correctable, "syndromes": d ** (n - k)},
        "singleton_bound": {"needed": 2 * (distance.lower - 1), "checks": n - k},
        "stabilizers": code.checks.strings(),
        "logical_x": code.xs.strings(),
        "logical_z": code.zs.strings(),
        "codewords": _kets(code),
        "confused": _confused(code) if distance.lower < 3 else [],
        "syndromes": syndrome_table(code, n),
    }


def syndrome_table(
    code: StabilizerCode, qudits: int, corrected: bool = True
) -> list[dict[str, Any]]:
    """Every single error on the first qudits, with its syndrome and what the recovery does."""
    singles = single_errors(code.d, code.n)[: qudits * (code.d**2 - 1)]
    syndromes = code.checks.commutators(singles).T
    corrections: Sequence[str | None] = [None] * len(singles)
    if corrected:
        found = look_up(recovery_tables(code, max_weight=1) or [], syndromes, code.n)
        corrections = Paulis.of(code.d, found).strings(phases=False)
    rows = zip(singles.strings(phases=False), syndromes.tolist(), corrections, strict=True)
    return [dict(zip(("error", "syndrome", "correction"), row, strict=True)) for row in rows]


def _kets(code: StabilizerCode) -> list[dict[str, float]] | None:
    """Each codeword's basis states, all of equal weight, with their phases as powers of w."""
    d = code.d
    if d ** (code.n + code.k) > MOST_AMPLITUDES:
        return None
    words = codewords(code)
    if np.count_nonzero(np.abs(words) > 1e-9) > _MOST_TERMS:
        return None
    return [
        {
            "".join(f"{v:x}" for v in np.unravel_index(index, (d,) * code.n)): (
                round(np.angle(word[index]) * d / np.pi) % (2 * d) / 2
            )
            for index in np.flatnonzero(np.abs(word) > 1e-9)
        }
        for word in words.T
    ]


def _confused(code: StabilizerCode) -> list[list[str]]:
    """Pairs of errors on at most one qudit that look alike but act differently."""
    singles = single_errors(code.d, code.n)
    errors = Paulis.of(code.d, 0 * singles.xz[:1]) + singles
    names = errors.strings(phases=False)
    return [[names[first], names[second]] for first, second in _clashes(code, errors)]


def _clashes(code: StabilizerCode, errors: Paulis) -> Iterator[tuple[int, int]]:
    """Pairs of the first error with a syndrome and a later one that has another effect."""
    effects, first = code.rows.commutators(errors).T, dict[bytes, int]()
    for row, effect in enumerate(effects):
        other = first.setdefault(effect[: len(code.checks)].tobytes(), row)
        if (effect != effects[other]).any():
            yield other, row


@dataclass(frozen=True)
class KnillLaflamme:
    """Whether P Ei^dagger Ej P = c_ij P for all pairs. `pair` indexes the one furthest off.

    An index of None stands for no error.
    """

    correctable: bool
    violation: float
    pair: tuple[int | None, int] | None


ErrorOperator = str | ArrayLike | tuple[ArrayLike, Sequence[int]]


def knill_laflamme(code: StabilizerCode, errors: Sequence[ErrorOperator]) -> KnillLaflamme:
    """A set of Pauli strings always includes the identity; a set with matrices is as given."""
    limits.within("the number of error operators", len(errors), 4096, least=1)
    if all(isinstance(error, str) for error in errors):
        paulis = parse_paulis(
            ["I " * code.n, *map(str, errors)],
            code.d,
            n=code.n,
            places=[f"error {i}" for i in range(len(errors) + 1)],
        )
        for first, second in _clashes(code, paulis):
            return KnillLaflamme(False, 1.0, (first - 1 if first else None, second - 1))
        return KnillLaflamme(True, 0.0, None)
    words = codewords(code)
    limits.within("the number of amplitudes to compare", words.size * len(errors), 2**26)
    images = []
    for index, error in enumerate(errors):
        with at(f"error {index + 1}"):
            images.append(_image(code, error, words.reshape(*[code.d] * code.n, -1)))
    stacked = np.concatenate([image.reshape(words.shape) for image in images], axis=1)
    size = words.shape[1]
    overlaps = (stacked.conj().T @ stacked).reshape(len(errors), size, len(errors), size)
    multiples = np.einsum("iaja,bc->ibjc", overlaps, np.eye(size)) / size
    excess = np.abs(overlaps - multiples).max((1, 3))
    i, j = sorted(map(int, np.unravel_index(excess.argmax(), excess.shape)))
    correctable = bool(excess.max() <= 1e-9 * np.abs(overlaps).max())
    return KnillLaflamme(correctable, float(excess.max()), None if correctable else (i, j))


def _image(code: StabilizerCode, error: Any, words: Array) -> Array:
    if isinstance(error, str):
        return parse_paulis([error], code.d, n=code.n).act(0, words)
    placed = isinstance(error, tuple) and len(error) == 2 and np.ndim(error[0]) == 2
    operator, wires = error if placed else (error, range(code.n))
    wires = [limits.within("a wire", wire, code.n - 1) for wire in wires]
    matrix, size = np.asarray(operator), code.d ** len(set(wires))
    if matrix.shape != (size, size) or matrix.dtype.kind not in "iufc":
        raise InputError(f"expected a {size}x{size} matrix on wires {wires}, not {matrix.shape}")
    if not np.isfinite(matrix).all():
        raise InputError("the matrix holds NaN or infinity")
    return apply(matrix.reshape([code.d] * 2 * len(wires)), words, wires)
