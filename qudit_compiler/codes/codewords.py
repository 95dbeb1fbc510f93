"""This module holds a code that is given by its codewords, and finds its recovery.

With the codewords as the columns of W, an error E takes the code to the columns of E W. The
recovery has orthogonal error spaces, each with an isometry B_s from the logical space. It measures
s, and takes B_s back to W. The first is B_0 = W. Each later one is the polar part of what is left
of one E W outside the earlier spaces. The error E is chosen so that this remainder R has the
largest norm:

    B_s = R (R^dagger R)^(-1/2),    R = (1 - sum over t < s of B_t B_t^dagger) E W.

If the Knill-Laflamme conditions hold, this corrects every combination of the errors. Otherwise it
is the recovery of Leung, Nielsen, Chuang and Yamamoto, Phys. Rev. A 56, 2567 (1997).

The error spaces need not fill the whole space. `protocols.codewords` completes the recovery to a
unitary on the rest.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array, dagger
from qudit_compiler.support.cache import digest
from qudit_compiler.support.errors import InputError

# What is left of an error counts as zero below this share of the error's amplitude.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class CodewordCode:
    """This holds a code on n qudits of dimension d, and the errors that it is to correct.

    `words` is W, of the shape (d^n, codewords). Its columns are orthonormal, and qudit 0 is the
    most significant digit of a row's index. `images` is a stack with W itself, and then E W for
    each error E. `owners` has for each image the index of the user's error, or None for W. An error
    that is a stack of matrices has an image for each. If word j is the logical state |j> of a
    stabilizer code, `stabilizer` holds that code.
    """

    d: int
    n: int
    words: Array
    images: Array
    owners: tuple[int | None, ...]
    stabilizer: StabilizerCode | None = None

    @property
    def logical_dimension(self) -> int:
        """Return the number of codewords."""
        return int(self.words.shape[1])

    @property
    def logical_wires(self) -> int:
        """Return how many of the first wires hold the logical state when it is decoded."""
        return math.ceil(round(math.log(self.logical_dimension, self.d), 9))

    @property
    def logical_qudits(self) -> tuple[int, ...]:
        """Return the logical qudits' dimensions.

        If the codewords fill whole wires, each has the dimension d. Otherwise there is one logical
        qudit, whose dimension is the number of codewords.
        """
        is_whole = self.d**self.logical_wires == self.logical_dimension
        return (self.d,) * self.logical_wires if is_whole else (self.logical_dimension,)

    @property
    def k(self) -> int:
        """Return the number of logical qudits."""
        return len(self.logical_qudits)

    @property
    def content(self) -> list[int | list[str]]:
        """Return what tells one code from another. It is part of a stored sweep point's hash."""
        # Adding 0.0 turns -0.0 into 0.0, which would otherwise have another hash.
        rounded = np.round([self.images.real, self.images.imag], 9) + 0.0
        return [self.d, [digest(rounded.tolist())]]

    @cached_property
    def error_spaces(self) -> list[Array]:
        """Return the isometries B_s, of which the first is the code itself."""
        spaces, rests = [self.words], self.images
        floors = _NEGLIGIBLE * np.linalg.norm(self.images, axis=(1, 2))
        while len(spaces) < len(self.words) // self.logical_dimension:
            rests = rests - spaces[-1] @ (dagger(spaces[-1]) @ rests)
            sizes = np.linalg.norm(rests, axis=(1, 2))
            if not (sizes := np.where(sizes > floors, sizes, 0)).any():
                break
            first_of_the_largest = np.argmax(sizes > (1 - _NEGLIGIBLE) * sizes.max())
            left, weights, right = np.linalg.svd(rests[first_of_the_largest], full_matrices=False)
            spaces.append(left * (weights > _NEGLIGIBLE * weights[0]) @ right)
        return _completed(spaces)

    def recovered_shares(self) -> Array:
        """Return for each image the share of it that the recovery brings back, from 0 to 1.

        For K codewords that is the sum over s of |Tr(B_s^dagger E W)|^2 / (K |E W|^2), with the
        Frobenius norm. It is the process fidelity of the error followed by the recovery.
        """
        traces = np.einsum("saj,eaj->es", np.conj(self.error_spaces), self.images)
        weights = self.logical_dimension * np.linalg.norm(self.images, axis=(1, 2)) ** 2
        returned = (np.abs(traces) ** 2).sum(1)
        return np.asarray(np.divide(returned, weights, np.ones(len(weights)), where=weights > 0))


def _completed(spaces: list[Array]) -> list[Array]:
    """Make each error space an isometry, where an error has wiped out some logical states.

    Each such logical state is given a physical state that no space uses yet.
    """
    for index, space in enumerate(spaces):
        for missing in scipy.linalg.null_space(space, _NEGLIGIBLE).T:
            used = np.hstack(spaces)
            # The basis state that overlaps least with the used spaces is made orthogonal to them.
            nearest = int((np.abs(used) ** 2).sum(1).round(9).argmin())
            unused = np.eye(1, len(used), nearest)[0] - used @ used[nearest].conj()
            spaces[index] = spaces[index] + np.outer(
                unused / np.linalg.norm(unused), missing.conj()
            )
    return spaces


AnyCode: TypeAlias = StabilizerCode | CodewordCode


def stabilizer_form(code: AnyCode) -> StabilizerCode:
    """Return the code's stabilizers and logical operators, or refuse a code that has none."""
    if isinstance(code, StabilizerCode):
        return code
    if code.stabilizer is None:
        raise InputError("this needs a stabilizer code, and these codewords span none")
    return code.stabilizer
