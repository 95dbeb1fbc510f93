"""This module has the built-in codes and families, and constructs codes from others.

`built_in` looks a code up by its name. The families take any prime-power dimension d, but a
subsystem code needs a prime.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.codes.stabilizer import (
    StabilizerCode,
    check_dimension,
    make_code,
    side_by_side,
)
from qudit_compiler.codes.subsystem import subsystem_code, with_logicals
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, unknown


def css_checks(hx: Array, hz: Array, d: int) -> Paulis:
    """Return X checks from the rows of hx, and then Z checks from those of hz."""
    return _all_x(hx, d) + _all_z(hz, d)


def concatenate(outer: StabilizerCode, inner: StabilizerCode) -> StabilizerCode:
    """Encode each qudit of `outer` in a block of `inner`. The blocks' checks come first.

    An inner code with k qudits holds k copies of the outer one: copy c has qudit c of each block.
    """
    if inner.d != outer.d:
        raise InputError(
            f"the inner code must have the outer code's dimension {outer.d}, not {inner.d}"
        )
    if outer.gauge or inner.gauge:
        raise InputError("subsystem codes cannot be concatenated")
    limits.within("the number of qudits", outer.n * inner.n, limits.CODE_QUDITS)
    copies = [
        side_by_side(inner.xs[copy], outer.n) + side_by_side(inner.zs[copy], outer.n)
        for copy in range(inner.k)
    ]

    def lift(paulis: Paulis) -> Paulis:
        lifted = reduce(operator.add, (logicals.combine(paulis.xz) for logicals in copies))
        phase = (lifted.phase + np.tile(paulis.phase, inner.k)) % (2 * outer.d)
        return Paulis(outer.d, lifted.xz, phase)

    checks = side_by_side(inner.stabilizers, outer.n) + lift(outer.stabilizers)
    return make_code(checks, lift(outer.xs), lift(outer.zs))


def repetition(size: int, d: int) -> StabilizerCode:
    """Return the repetition code |j> -> |jj...j>, which corrects X errors."""
    logicals = _all_x(np.ones((1, size)), d), _all_z(np.eye(1, size), d)
    return make_code(_all_z(_differences(size), d), *logicals)


def phase_repetition(size: int, d: int) -> StabilizerCode:
    """Return the code that puts F|j> on every qudit, for the Fourier gate F, against Z errors."""
    logicals = _all_z(np.ones((1, size)), d), _all_x(-np.eye(1, size), d)
    return make_code(_all_x(-_differences(size), d), *logicals)


def shor(size: int, d: int) -> StabilizerCode:
    """Return Shor's code: a phase repetition code whose qudits are blocks of a repetition code."""
    return concatenate(phase_repetition(size, d), repetition(size, d))


def five_qudit(d: int) -> StabilizerCode:
    """Return the [[5,1,3]] code, whose checks are cyclic shifts of one.

    Chau, Phys. Rev. A 56, R1 (1997), has the code for every d.
    """
    x, z = np.array([0, -1, 0, 0, 1]), np.array([0, 0, -1, 1, 0])
    rows = np.array([[*np.roll(x, -shift), *np.roll(z, -shift)] for shift in range(4)])
    if d == 5:  # here X on all five commutes with Z on all five
        return make_code(Paulis.of(d, rows))
    ones = np.ones((1, 5))
    return make_code(Paulis.of(d, rows), _all_x(ones, d), _all_z(pow(5, -1, d) * ones, d))


def seven_qudit(d: int) -> StabilizerCode:
    """Return Steane's code, with signs on the Z checks that make them commute for any d."""
    hamming = (np.arange(1, 8) >> np.array([[2], [1], [0]])) & 1
    signs = (-1) ** (hamming.sum(0) + 1)
    logicals = _all_x(np.ones((1, 7)), d), _all_z(signs[None], d)
    return make_code(css_checks(hamming, hamming * signs, d), *logicals)


def surface(size: int, d: int) -> StabilizerCode:
    """Return the rotated surface code, numbered row by row. Its Z powers alternate in sign."""
    limits.within("the number of qudits", size * size, limits.CODE_QUDITS)
    rows, columns = np.divmod(np.arange(size * size), size)
    signs = (-1) ** (rows + columns)
    hx, hz = [], []
    for top, left in np.ndindex(size + 1, size + 1):
        face = np.isin(rows, (top - 1, top)) & np.isin(columns, (left - 1, left))
        if (top + left) % 2 == 0 and 0 < left < size:
            hx.append(face)
        elif (top + left) % 2 == 1 and 0 < top < size:
            hz.append(face * signs)
    logicals = _all_x((columns == 0)[None], d), _all_z((signs * (rows == 0))[None], d)
    return make_code(css_checks(np.array(hx), np.array(hz), d), *logicals)


def bacon_shor(size: int, d: int) -> StabilizerCode:
    """Return Bacon's subsystem code, Phys. Rev. A 73, 012340 (2006), numbered row by row.

    Its gauge operators are X X^-1 on neighbours in a column, and Z Z^-1 on neighbours in a row.
    """
    limits.within("the number of qudits", size * size, limits.CODE_QUDITS)
    differences, identity, first, ones = (
        _differences(size),
        np.eye(size),
        np.eye(1, size),
        np.ones((1, size)),
    )
    code = subsystem_code(
        css_checks(np.kron(differences, identity), np.kron(identity, differences), d)
    )
    return with_logicals(code, _all_x(np.kron(first, ones), d), _all_z(np.kron(ones, first), d))


def _regenerated(code: StabilizerCode, generators: str) -> StabilizerCode:
    """Return the same code with other generators, such as those that a textbook lists."""
    return make_code(parse_paulis(generators.split(), code.d), code.xs, code.zs)


def _all_x(rows: Array, d: int) -> Paulis:
    return Paulis.of(d, np.hstack([rows, 0 * rows]))


def _all_z(rows: Array, d: int) -> Paulis:
    return Paulis.of(d, np.hstack([0 * rows, rows]))


def _differences(size: int) -> Array:
    """Return the rows e_i - e_(i+1), which compare neighbours in a line of qudits."""
    return np.eye(size - 1, size) - np.eye(size - 1, size, 1)


@dataclass(frozen=True)
class BuiltIn:
    """This holds a built-in code's one-line summary, and the function that makes the code."""

    summary: str
    make: Callable[..., StabilizerCode]


# These are the generators with which the name "shor" gives Shor's nine-qubit code.
_SHOR = "ZZIIIIIII ZIZIIIIII IIIZZIIII IIIZIZIII IIIIIIZZI IIIIIIZIZ XXXXXXIII XXXIIIXXX"
NAMED = {
    "bit-flip": BuiltIn("three qubits against one X error", lambda: repetition(3, 2)),
    "phase-flip": BuiltIn("three qubits against one Z error", lambda: phase_repetition(3, 2)),
    "shor": BuiltIn("[[9,1,3]] on qubits", lambda: _regenerated(shor(3, 2), _SHOR)),
    "steane": BuiltIn("[[7,1,3]] on qubits", lambda: seven_qudit(2)),
    "five-qubit": BuiltIn(
        "[[5,1,3]] on qubits", lambda: _regenerated(five_qudit(2), "IZXXZ ZIZXX XZIZX XXZIZ")
    ),
    "trit-flip": BuiltIn("three qutrits against one X error", lambda: repetition(3, 3)),
    "trit-phase-flip": BuiltIn("three qutrits against one Z error", lambda: phase_repetition(3, 3)),
    "nine-qutrit": BuiltIn("[[9,1,3]] on qutrits", lambda: shor(3, 3)),
    "five-qutrit": BuiltIn("[[5,1,3]] on qutrits", lambda: five_qudit(3)),
}
# In a family's name, N is its size.
FAMILIES = {
    "repetition-N": BuiltIn("N qudits against X errors", repetition),
    "phase-repetition-N": BuiltIn("N qudits against Z errors", phase_repetition),
    "shor-N": BuiltIn("[[N^2,1,N]], N blocks of N", shor),
    "surface-N": BuiltIn("[[N^2,1,N]], the rotated surface code", surface),
    "bacon-shor-N": BuiltIn("[[N^2,1,N]], a subsystem code that measures pairs", bacon_shor),
    "five-qudit": BuiltIn("[[5,1,3]]", five_qudit),
    "seven-qudit": BuiltIn("[[7,1,3]]", seven_qudit),
}


def built_in(name: str, dimension: int | None = None) -> tuple[str, StabilizerCode]:
    """Return the full name and the code for a name such as `steane` or `surface-5:d=3`.

    A family has the size 3 and the dimension 2 unless others are given.
    """
    # In `surface-5:d=3`, the three groups are `surface`, `5` and `3`.
    match = re.fullmatch(r"(.*?)(?:-(\d{1,9}))?(?::d=(\d{1,9}))?", name.strip().lower(), re.S)
    assert match is not None  # every part of the pattern is optional
    stem, size = match[1], match[2]
    if match[3]:
        if dimension not in (None, int(match[3])):
            raise InputError(f"{name} names dimension {match[3]}, but {dimension} was asked for")
        dimension = int(match[3])
    if stem in NAMED and not size:
        code = NAMED[stem].make()
        if dimension not in (None, code.d):
            raise InputError(
                f"{stem} has dimension {code.d}, not {dimension}; `qudit-compiler codes` lists "
                "the families that take any"
            )
        return stem, code
    d = check_dimension(2 if dimension is None else dimension)
    if f"{stem}-N" in FAMILIES:
        count = limits.within("the code's size", int(size or 3), limits.CODE_QUDITS, least=2)
        return f"{stem}-{count}:d={d}", FAMILIES[f"{stem}-N"].make(count, d)
    if stem in FAMILIES and not size:
        return f"{stem}:d={d}", FAMILIES[stem].make(d)
    raise unknown("code", name, [*NAMED, *(family.replace("N", "3") for family in FAMILIES)])
