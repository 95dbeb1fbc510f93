"""This module checks whether a code can correct a set of errors.

For the projector P on the code, that is so if P Ei^dagger Ej P = c_ij P for all pairs of errors
(Knill and Laflamme, Phys. Rev. A 55, 900, 1997). In a subsystem code, each c_ij may be any operator
on the gauge qudits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.algebra.pauli_text import parse_paulis
from qudit_compiler.codes.analysis import clashes, codewords, describe
from qudit_compiler.codes.codewords import CodewordCode
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, apply
from qudit_compiler.support.errors import InputError, at, expect, notice, quote

_MOST_ERRORS = 4096  # error operators, with each matrix of a stack counted
_MOST_COMPARED = 2**26  # entries in the errors' images of the codewords, or in their overlaps
_TOLERANCE = 1e-9  # the conditions hold if no violation exceeds this share of the largest overlap


@dataclass(frozen=True)
class KnillLaflamme:
    """This says whether the conditions hold. `pair` indexes the errors that are furthest off.

    `violation` is the largest entry by which a pair misses them. An index of None stands for no
    error. The matrices of one stack share its index.
    """

    correctable: bool
    violation: float
    pair: tuple[int | None, int] | None


ErrorOperator = str | ArrayLike | tuple[ArrayLike, int | Sequence[int]]


def knill_laflamme(
    code: StabilizerCode | CodewordCode,
    given: Iterable[ErrorOperator],
    first_position: int | None = None,
) -> KnillLaflamme:
    """Return whether the code can correct these errors, and the worst pair if it cannot.

    If all are Pauli strings, the identity is added to them. If any is a matrix, it is not.
    """
    expect("the errors", given, Iterable, "a list of Pauli strings or matrices")
    errors = [given] if isinstance(given, str) else list(islice(given, _MOST_ERRORS + 1))
    limits.within("the number of error operators", len(errors), _MOST_ERRORS, least=1)
    are_paulis = all(isinstance(error, str) for error in errors)
    if isinstance(code, CodewordCode):
        words, gauge_size = code.words, 1
    elif are_paulis:
        # Row 0 is the identity, so an error's index is its row less 1.
        for first, second in clashes(code, _paulis(errors, code.d, code.n, first_position)):
            return KnillLaflamme(False, 1.0, (first - 1 if first else None, second - 1))
        return KnillLaflamme(True, 0.0, None)
    else:
        words = codewords(code.gauge_as_logical)
        gauge_size = words.shape[1] // code.d**code.k
    images, owners = error_images(words, code.d, code.n, errors, first_position)
    if are_paulis:
        images, owners = [words, *images], [None, *owners]
    return conditions_on(np.array(images), owners, gauge_size)


def error_images(
    words: Array, d: int, n: int, errors: Sequence[ErrorOperator], first_position: int | None
) -> tuple[list[Array], list[int | None]]:
    """Return what each error operator makes of the codewords, and the index of its error."""
    paulis = _paulis(errors, d, n, first_position)
    rows = count(1)  # row 0 is the identity
    actions: list[Callable[[Array], Array]] = []
    owners: list[int | None] = []
    for index, error in enumerate(errors):
        with at(f"error {index + 1}"):
            is_pauli = isinstance(error, str)
            actions += [partial(paulis.act, next(rows))] if is_pauli else _actions(d, n, error)
        limits.within("the number of error operators", len(actions), _MOST_ERRORS)
        owners += [index] * (len(actions) - len(owners))
    columns = len(actions) * words.shape[1]
    compared = columns * max(len(words), columns)
    limits.within("the number of amplitudes to compare", compared, _MOST_COMPARED)
    tensor = words.reshape(*[d] * n, -1)
    return [action(tensor).reshape(words.shape) for action in actions], owners


def conditions_on(
    images: Array, owners: Sequence[int | None], gauge_size: int = 1
) -> KnillLaflamme:
    """Check the Knill-Laflamme conditions on the errors' images of the codewords.

    `images` has the shape (operators, d^n, codewords), and `owners` has each operator's index in
    the user's list. For a subsystem code, a codeword's number is its logical state times
    `gauge_size`, plus its gauge state.
    """
    total, size = len(images), images.shape[2] // gauge_size
    stacked = np.hstack(list(images))
    overlaps = (stacked.conj().T @ stacked).reshape((total, size, gauge_size) * 2)
    # The conditions hold if each pair's overlaps are the identity on the logical state, times any
    # operator on the gauge state. The partial trace gives the nearest overlaps of that form.
    multiples = np.einsum("iagjah,bc->ibgjch", overlaps, np.eye(size)) / size
    excess = np.abs(overlaps - multiples).max((1, 2, 4, 5))
    if excess.max() <= _TOLERANCE * np.abs(overlaps).max():
        return KnillLaflamme(True, float(excess.max()), None)
    first, second = sorted(np.unravel_index(excess.argmax(), excess.shape))
    return KnillLaflamme(False, float(excess.max()), (owners[first], owners[second] or 0))


def describe_codewords(code: CodewordCode) -> dict[str, Any]:
    """Return the fields of `code --json` for a code that is given by its codewords."""
    d, n = code.d, code.n
    if code.stabilizer:
        fields = describe(code.stabilizer)
    else:
        fields = {"n": n, "k": code.k, "distance": None, "dimension": d, "stabilizers": None}
    amplitudes = [
        {
            "".join(f"{v:x}" for v in np.unravel_index(state, (d,) * n)): [value.real, value.imag]
            for state, value in enumerate(word.tolist())
            if abs(value) > 1e-12
        }
        for word in code.words.T
    ]
    return fields | {
        "logical_dimension": code.logical_dimension,
        "amplitudes": amplitudes,
        "knill_laflamme": asdict(conditions_on(code.images, code.owners)),
        "error_spaces": len(code.error_spaces),
        "least_recovered": float(code.recovered_shares().min()),
    }


def _paulis(errors: Sequence[ErrorOperator], d: int, n: int, first_position: int | None) -> Paulis:
    """Return the identity, and then the errors that are Pauli strings."""
    texts = {index: error for index, error in enumerate(errors) if isinstance(error, str)}
    places = [f"error {index + 1}" for index in (-1, *texts)]
    lines = ["I " * n, *texts.values()]
    return parse_paulis(lines, d, n=n, first_position=first_position, places=places)


def _actions(d: int, n: int, error: Any) -> list[Callable[[Array], Array]]:
    """Return what a matrix, or each of a stack, does to a tensor with an axis for each qudit."""
    is_pair = isinstance(error, tuple | list) and len(error) == 2
    # A pair is (matrix, wires) if its first item is at least a matrix and has more axes than its
    # second. Otherwise it is a stack of two matrices, or a matrix of two rows.
    placed = is_pair and _numbers(error[0]).ndim > max(1, _numbers(error[1]).ndim)
    matrices = _numbers(error[0] if placed else error)
    places = [np.ravel(error[1]).tolist() if placed else list(range(n))]
    if not placed and matrices.shape[1:] == (d, d) and n > 1:
        notice("a stack of one qudit's Kraus matrices with no wire was put on each wire in turn")
        places = [[wire] for wire in range(n)]
    wires = [limits.within("a wire", wire, n - 1) for wire in places[0]]
    if len(set(wires)) < len(wires):
        raise InputError(f"its wires must differ, not be {wires}")
    size = d ** len(wires)
    if matrices.shape[-2:] != (size, size) or matrices.ndim > 3 or not matrices.size:
        raise InputError(
            f"expected a {size}x{size} matrix on wires {wires}, or a stack of such, not "
            f"{matrices.shape}" + ("" if placed else "; give its wires as (matrix, 2) or k.npy@2")
        )
    limits.within("the number of error operators", matrices.size // size**2, _MOST_ERRORS)
    if not np.isfinite(matrices).all():
        raise InputError("the matrix holds NaN or infinity")
    tensors = matrices.reshape(-1, *[d] * 2 * len(wires))
    return [partial(apply, tensor, axes=place) for place in places for tensor in tensors]


def _numbers(value: Any) -> Array:
    """Return a value as a numeric array, or refuse it as an error operator."""
    with suppress(TypeError, ValueError):
        if (array := np.asarray(value)).dtype.kind in "biufc":
            return array
    raise InputError(
        "it must be a Pauli string, a matrix, a stack of matrices, or a tuple of a matrix or "
        f"stack and its wires, but it holds {quote(value)}"
    )
