"""This module finds the stabilizer code that some codewords span, or nearly span.

For K codewords with the projector P, a Pauli g is a stabilizer if Tr(P g) / K = 1. For one shift x,
these traces of X^x Z^z are a Fourier transform over z. Those of a code with a few wrong terms are
still near 1, so the same search finds the code that was meant.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.codes.stabilizer import StabilizerCode, make_code
from qudit_compiler.support.arrays import Array

# A Pauli is taken for a stabilizer above this trace. One wrong sign among 16 terms leaves 0.75.
_NEAR = 0.6
# Amplitudes may be off by this share of the largest one, as they are with three printed digits.
_ROUNDING = 2e-3
# An amplitude that is off by this share of the usual size is a clear mistake. A phase that is off
# by w in dimension 16 makes 0.39.
_SLIP = 0.25
# The search ends after this many shifts, plus one for each codeword, that give no stabilizer.
_MOST_FAILED_SHIFTS = 64


class WrongTerm(NamedTuple):
    """This is a term of a codeword whose amplitude differs from the `expected` one."""

    word: int
    state: int
    expected: complex


def stabilizer_group(words: Array, d: int, n: int) -> Paulis | None:
    """Return the generators of the code that normalised words nearly span, or None.

    The result is None if d is no prime power, or if the Paulis that nearly fix the words do not
    define a stabilizer code with as many codewords.
    """
    if not modular.is_prime_power(d):
        return None
    checks = _near_stabilizers(words.reshape(*[d] * n, -1), d, n)
    is_whole = d ** (n - len(checks)) == words.shape[1]
    is_group = checks.have_order_d().all() and not checks.commutators(checks).any()
    return _lightened(checks) if len(checks) and is_whole and is_group else None


def wrong_terms(words: Array, checks: Paulis) -> list[WrongTerm]:
    """Return the terms in which the words leave the code of the checks.

    These are the clear mistakes, or else the worst terms. There are none if the words lie in the
    code up to rounding.
    """
    d = checks.dimension
    projected = words.reshape(*[d] * checks.n, -1)
    # The mean of a check's d powers is the projector on its eigenvalue 1.
    for row in range(len(checks)):
        powers = [projected]
        for _ in range(d - 1):
            powers.append(checks.act(row, powers[-1]))
        projected = np.mean(powers, 0)
    projected = projected.reshape(words.shape)
    if np.abs(projected - words).max() < _ROUNDING * np.abs(words).max():
        return []
    # A stabilizer state's amplitudes all have one size, which most of the given ones have too.
    peaks = np.maximum(np.abs(projected).max(0), 1e-12)
    sizes = [
        np.median(np.abs(word[np.abs(word) > _ROUNDING * np.abs(word).max()])) for word in words.T
    ]
    expected = projected * (np.abs(projected) > peaks / 2) * sizes / peaks
    gaps = np.abs(expected - words) / sizes
    places = np.argwhere(min(_SLIP, gaps.max()) <= gaps.T)
    return [
        WrongTerm(word, state, complex(expected[state, word])) for word, state in places.tolist()
    ]


def with_logicals_of(words: Array, checks: Paulis) -> StabilizerCode | None:
    """Return the code whose codewords these are, or None if no logical Paulis have them as such.

    The state sum_j |word j>|j> has the stabilizers X_L X and Z_L Z^-1, where X_L and Z_L are the
    logical operators and X and Z act on |j>. So the logical operators are read off its stabilizers.
    """
    d, n, k = checks.dimension, checks.n, checks.n - len(checks)
    state = words.reshape(*[d] * (n + k), 1) / np.sqrt(d**k)
    group = _near_stabilizers(state, d, n + k)
    wanted = np.diag([1] * k + [d - 1] * k)
    powers = modular.express(wanted, np.hstack([group.x[:, n:], group.z[:, n:]]), d)
    if powers is None:
        return None
    paired_logicals = group.combine(powers)
    moved = (np.abs(paired_logicals.act(row, state) - state).max() for row in range(2 * k))
    if max(moved) > 2 * _ROUNDING * np.abs(state).max():
        return None
    logicals = Paulis(
        d, np.hstack([paired_logicals.x[:, :n], paired_logicals.z[:, :n]]), paired_logicals.phase
    )
    logicals = _lightened(logicals, by=checks)
    return make_code(checks, logicals[:k], logicals[k:])


def _near_stabilizers(words: Array, d: int, n: int) -> Paulis:
    """Return independent Paulis whose trace is near 1. The tensor has an axis for each qudit."""
    count, shape, axes = words.shape[-1], (d,) * n, tuple(range(n))

    def traces(shift: Array) -> Array:
        """Return Tr(P X^shift Z^z) / K for every z, by one Fourier transform."""
        overlaps = (np.roll(words, -shift, axes).conj() * words).sum(-1)
        return np.asarray(np.fft.ifftn(overlaps, norm="forward").ravel() / count)

    def digits(numbers: Array) -> Array:
        return np.transpose(np.unravel_index(numbers, shape))

    def near(sizes: Array) -> Array:
        above = np.flatnonzero(sizes > _NEAR)
        return np.asarray(above[np.argsort(-sizes[above].round(6), kind="stable")])

    unshifted = traces(np.zeros(n, int))
    numbers = near(np.abs(unshifted))
    numbers = numbers[modular.independent_rows(digits(numbers), d)]
    rows = [[*[0] * n, *z] for z in digits(numbers)]
    values = list(unshifted[numbers])
    # No trace is larger than the overlap of the amplitudes' sizes with their shifted copy.
    spectrum = np.abs(np.fft.fftn(np.linalg.norm(words, axis=-1))) ** 2
    shifts = digits(np.flatnonzero(np.fft.ifftn(spectrum).real / count > _NEAR))
    remainders, failures = shifts, 0  # modulo the shifts that have been found
    while failures <= count + _MOST_FAILED_SHIFTS and remainders.any():
        untried = remainders.any(1).argmax()
        shift, remainder = shifts[untried], remainders[untried]
        shifted, units = traces(shift), modular.inverses(d)[remainder]
        if len(best := near(np.abs(shifted))):
            rows.append([*shift, *digits(best[:1])[0]])
            values.append(shifted[best[0]])
        else:
            failures += 1
        # A shift that gave a stabilizer is eliminated from all others, so that none in the span of
        # those found is tried. Otherwise only the shifts with this remainder are dropped.
        if len(best) and units.any():
            pivot = np.flatnonzero(units)[0]
            remainders = (remainders - np.outer(remainders[:, pivot], remainder * units[pivot])) % d
        else:
            remainders = remainders * (remainders != remainder).any(1, keepdims=True)
    # Each Pauli gets the phase, in units of pi / d, that makes its trace positive.
    phases = np.round(-np.angle(values) * d / np.pi).astype(int) % (2 * d)
    stabilizers = Paulis(d, np.array(rows, int).reshape(-1, 2 * n), phases)
    return stabilizers[modular.independent_rows(stabilizers.xz, d)]


def _lightened(rows: Paulis, by: Paulis | None = None) -> Paulis:
    """Multiply each row by the other rows, or by the rows of `by`, while that simplifies it."""
    d = rows.dimension
    group = rows + by if by else rows
    powers = np.eye(len(rows), len(group), dtype=int)
    is_lighter = True
    while is_lighter:
        is_lighter = False
        for row in range(len(rows)):
            others = np.eye(len(group), dtype=int)[len(rows) :] if by else np.delete(powers, row, 0)
            options = powers[row] + np.vstack([power * others for power in range(1, d)])
            tried = Paulis.of(d, np.vstack([powers[row], options]) @ group.xz)
            # The cost is the weight plus the number of X and Z factors, so X is preferred to XZ.
            costs = tried.support.sum(1) + np.count_nonzero(tried.xz, axis=1)
            if best := int(costs.argmin()):
                powers[row], is_lighter = options[best - 1] % d, True
    return group.combine(powers)
