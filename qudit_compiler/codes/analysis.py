"""This module works out what the command `code` shows of a stabilizer or subsystem code."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.circuit.ideal import run_state
from qudit_compiler.codes.css import is_css
from qudit_compiler.codes.distance import distances, is_degenerate
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.codes.recovery import look_up, recovery_tables
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array

MOST_AMPLITUDES = 2**22  # of all codewords together, which then take 64 MiB
_MOST_TERMS = 4096  # kets that a description lists


def codewords(code: StabilizerCode) -> Array:
    """Return a column for each logical basis state. Any gauge qudits are |0>.

    In the numbers of both rows and columns, the first qudit is the most significant. The first
    amplitude of column 0 that is not 0 is positive.
    """
    d, n, k = code.d, code.n, code.k
    limits.within("the number of amplitudes in the codewords", d ** (n + k), MOST_AMPLITUDES)
    state = np.zeros((d**k, d ** (n - k), d**k), complex)
    state[:, 0] = np.eye(d**k)
    words = run_state(ideal_encoding(code), state.reshape(*[d] * n, -1))[0].reshape(d**n, -1)
    lead = words[(np.abs(words[:, 0]) > 1e-9).argmax(), 0]
    return np.asarray(words * abs(lead) / lead)


def describe(code: StabilizerCode) -> dict[str, Any]:
    """Return the fields of `qudit-compiler code --json`, but for the name and the circuits."""
    d, n, k = code.d, code.n, code.k
    bounds = distances(code)
    distance = bounds["any"]
    # This counts the Pauli errors of weight below half the distance, for the quantum Hamming bound.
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
        "hamming_bound": {"errors": correctable, "syndromes": d ** len(code.checks)},
        "singleton_bound": {"needed": 2 * (distance.lower - 1), "checks": n - k},
        **operator_fields(code),
        "codewords": _kets(code),
        "confused": _confused(code) if distance.lower < 3 else [],
        "syndromes": syndrome_table(code, n),
    }


def operator_fields(code: StabilizerCode) -> dict[str, Any]:
    """Return the code's operators as Pauli strings."""
    return {
        "stabilizers": code.checks.strings(),
        "redundant": code.stabilizers[len(code.checks) :].strings(),
        "gauge": code.gauge.measured.strings() if code.gauge else [],
        "gauge_qudits": code.n - code.k - len(code.checks),
        "logical_x": code.xs.strings(),
        "logical_z": code.zs.strings(),
    }


def amplitude_text(amplitude: complex, d: int) -> str:
    """Return a coefficient as `1`, `-0.5`, `0.707 w^2` or `(0.3+0.4i)`."""
    size, turns = abs(amplitude), float(np.angle(amplitude)) * d / (2 * np.pi)
    if abs(amplitude.imag) <= 1e-6 * size:
        return f"{amplitude.real:.6g}"
    if abs(turns - round(turns)) > 1e-6:
        return f"({amplitude.real:.6g}{amplitude.imag:+.6g}i)"
    return f"{size:.6g} w^{round(turns) % d}".removeprefix("1 ")


def syndrome_table(
    code: StabilizerCode, qudits: int, corrected: bool = True
) -> list[dict[str, Any]]:
    """Return every single error on the first qudits, with its syndrome and its correction."""
    singles = single_errors(code.d, code.n)[: qudits * (code.d**2 - 1)]
    syndromes = code.checks.commutators(singles).T
    corrections: Sequence[str | None] = [None] * len(singles)
    if corrected:
        found = look_up(recovery_tables(code, max_weight=1) or [], syndromes, code.n)
        corrections = Paulis.of(code.d, found).strings(phases=False)
    rows = zip(singles.strings(phases=False), syndromes.tolist(), corrections, strict=True)
    return [dict(zip(("error", "syndrome", "correction"), row, strict=True)) for row in rows]


def _kets(code: StabilizerCode) -> list[dict[str, float]] | None:
    """Return each codeword's basis states, which have equal weights, with their powers of w.

    The result is None if the codewords are too large to compute, or have too many terms to list.
    """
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
    """Return pairs of errors of weight 0 or 1 with one syndrome and different logical effects."""
    singles = single_errors(code.d, code.n)
    errors = Paulis.of(code.d, 0 * singles.xz[:1]) + singles
    names = errors.strings(phases=False)
    return [[names[first], names[second]] for first, second in clashes(code, errors)]


def clashes(code: StabilizerCode, errors: Paulis) -> Iterator[tuple[int, int]]:
    """Yield pairs of indices of errors that share a syndrome and differ in their logical effect.

    The first of each pair is the earliest error with that syndrome.
    """
    effects, first = code.rows.commutators(errors).T, dict[bytes, int]()
    for row, effect in enumerate(effects):
        other = first.setdefault(effect[: len(code.checks)].tobytes(), row)
        if (effect != effects[other]).any():
            yield other, row
