"""What a code is and what it corrects."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.circuit.ideal import run_state
from qudit_compiler.codes.css import is_css
from qudit_compiler.codes.distance import distances, is_degenerate
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.errors import single_errors
from qudit_compiler.codes.recovery import look_up, recovery_tables
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, apply
from qudit_compiler.support.errors import InputError, at, expect, notice, quote

MOST_AMPLITUDES = 2**22
_MOST_TERMS = 4096
_MOST_ERRORS = 4096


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
        "redundant": code.measured[len(code.checks) :].strings(),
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

    An index of None stands for no error. The matrices of one stack share its index.
    """

    correctable: bool
    violation: float
    pair: tuple[int | None, int] | None


ErrorOperator = str | ArrayLike | tuple[ArrayLike, int | Sequence[int]]


def knill_laflamme(
    code: StabilizerCode, given: Iterable[ErrorOperator], first_position: int | None = None
) -> KnillLaflamme:
    """A set of Pauli strings always includes the identity; a set with matrices is as given."""
    expect("the errors", given, Iterable, "a list of Pauli strings or matrices")
    errors = [given] if isinstance(given, str) else list(islice(given, _MOST_ERRORS + 1))
    limits.within("the number of error operators", len(errors), _MOST_ERRORS, least=1)
    texts = {index: error for index, error in enumerate(errors) if isinstance(error, str)}
    paulis = parse_paulis(
        ["I " * code.n, *texts.values()],
        code.d,
        n=code.n,
        first_position=first_position,
        places=[f"error {index + 1}" for index in (-1, *texts)],
    )
    if len(texts) == len(errors):
        for first, second in _clashes(code, paulis):
            return KnillLaflamme(False, 1.0, (first - 1 if first else None, second - 1))
        return KnillLaflamme(True, 0.0, None)
    actions: list[tuple[int, Callable[[Array], Array]]] = []
    rows = count(1)
    for index, error in enumerate(errors):
        with at(f"error {index + 1}"):
            own = [partial(paulis.act, next(rows))] if index in texts else _actions(code, error)
        actions += [(index, action) for action in own]
        limits.within("the number of error operators", len(actions), _MOST_ERRORS)
    size, total = code.d**code.k, len(actions)
    compared = total * size * max(code.d**code.n, total * size)
    limits.within("the number of amplitudes to compare", compared, 2**26)
    words = codewords(code).reshape(*[code.d] * code.n, size)
    stacked = np.concatenate([action(words).reshape(-1, size) for _, action in actions], axis=1)
    overlaps = (stacked.conj().T @ stacked).reshape(total, size, total, size)
    multiples = np.einsum("iaja,bc->ibjc", overlaps, np.eye(size)) / size
    excess = np.abs(overlaps - multiples).max((1, 3))
    i, j = sorted(actions[worst][0] for worst in np.unravel_index(excess.argmax(), excess.shape))
    correctable = bool(excess.max() <= 1e-9 * np.abs(overlaps).max())
    return KnillLaflamme(correctable, float(excess.max()), None if correctable else (i, j))


def _actions(code: StabilizerCode, error: Any) -> list[Callable[[Array], Array]]:
    """What a matrix, or each of a stack, does to a tensor whose first axes are the qudits."""
    is_pair = isinstance(error, tuple | list) and len(error) == 2
    placed = is_pair and _numbers(error[0]).ndim > max(1, _numbers(error[1]).ndim)
    matrices = _numbers(error[0] if placed else error)
    places = [np.ravel(error[1]).tolist() if placed else list(range(code.n))]
    if not placed and matrices.shape[1:] == (code.d, code.d) and code.n > 1:
        notice("a stack of one qudit's Kraus matrices with no wire was put on each wire in turn")
        places = [[wire] for wire in range(code.n)]
    wires = [limits.within("a wire", wire, code.n - 1) for wire in places[0]]
    if len(set(wires)) < len(wires):
        raise InputError(f"its wires must differ, not be {wires}")
    size = code.d ** len(wires)
    if matrices.shape[-2:] != (size, size) or matrices.ndim > 3 or not matrices.size:
        raise InputError(
            f"expected a {size}x{size} matrix on wires {wires}, or a stack of such, not "
            f"{matrices.shape}" + ("" if placed else "; give its wires as (matrix, 2) or k.npy@2")
        )
    limits.within("the number of error operators", matrices.size // size**2, _MOST_ERRORS)
    if not np.isfinite(matrices).all():
        raise InputError("the matrix holds NaN or infinity")
    tensors = matrices.reshape(-1, *[code.d] * 2 * len(wires))
    return [partial(apply, tensor, axes=place) for place in places for tensor in tensors]


def _numbers(value: Any) -> Array:
    with suppress(TypeError, ValueError):
        if (array := np.asarray(value)).dtype.kind in "biufc":
            return array
    raise InputError(
        "it must be a Pauli string, a matrix, a stack of matrices, or a tuple of a matrix or "
        f"stack and its wires, but it holds {quote(value)}"
    )
