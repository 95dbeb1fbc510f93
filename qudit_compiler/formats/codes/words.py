"""This module makes a code from its codewords, given as sums of kets or as columns of an array.

An array of codewords has the shape (d^n, number of codewords), with the first qudit most
significant. Codewords that span a stabilizer code are recognised as one. Any other code needs a
list of the errors that it is to correct (docs/codewords.md).
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qudit_compiler.codes import recognition
from qudit_compiler.codes.analysis import MOST_AMPLITUDES, amplitude_text, codewords
from qudit_compiler.codes.codewords import CodewordCode
from qudit_compiler.codes.knill_laflamme import ErrorOperator, error_images
from qudit_compiler.codes.stabilizer import StabilizerCode, make_code
from qudit_compiler.formats.arrays import read_array, require_numbers
from qudit_compiler.formats.codes.kets import has_kets, ket_text, read_kets
from qudit_compiler.formats.codes.lists import Text
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, dagger, nearest_isometry
from qudit_compiler.support.errors import InputError, at, notice, quote

_MOST_WORDS = 256  # the bound on the number of codewords
_ORTHOGONAL = 1e-3  # the overlap that coefficients with a few printed digits may leave
_NAMED_TERMS = 6  # how many wrong terms a message spells out


def read_error(text: str, folder: Path = Path()) -> ErrorOperator:
    """Return an error operator that a user names: a Pauli string, or the matrices of a file.

    `k.npy` gives the file's matrices, and `k.npy@2,3` gives them with the wires that they act on. A
    Pauli string is returned as it is.
    """
    match = re.fullmatch(r"(.*\.npy)(?:@([^@]*))?", text, re.IGNORECASE)
    if match is None:
        return text
    matrices = read_array(folder / match[1])
    if not match[2]:
        return matrices
    if not re.fullmatch(r" *\d{1,9} *(, *\d{1,9} *)*", match[2], re.ASCII):
        raise InputError(f"the wires after @ are numbers with commas between, not {quote(text)}")
    return matrices, [int(wire) for wire in match[2].split(",")]


def words_from_kets(texts: Iterable[Text], d: int, qudits: int | None = None) -> Array:
    """Return an array with a column of amplitudes for each codeword that the lines give.

    After a line with an equals sign, a line of kets that has none continues the same codeword, but
    only within one file or one item of a list. The columns are not normalised.
    """
    d = limits.within("the dimension", d, limits.DIMENSION, least=2)
    places, lines = list[str](), list[str]()
    for place, line in texts:
        line = re.split("[#%]", line, maxsplit=1)[0].strip()
        # Places such as `codewords[0], line 2` are of one item if they agree up to the word "line".
        is_same_item = bool(places) and "line" in place and place.split("line")[0] in places[-1]
        is_continued = is_same_item and "=" in lines[-1] and "=" not in line
        if is_continued and has_kets(line):
            lines[-1] += f" {line}"
        elif line and not re.match(r"\\(begin|end)\{|```", line):
            places.append(place)
            lines.append(line)
    limits.within("the number of codewords", len(lines), _MOST_WORDS, least=2)
    words = []
    for place, line in zip(places, lines, strict=True):
        with at(place):
            words.append(read_kets(line, d, is_one_qudit=qudits == 1))
        sizes = np.abs([*words[-1].values()])
        # Coefficients below 1 suggest that the word was meant to be normalised.
        if 0 < sizes.max() < 1 and abs((norm := math.hypot(*sizes)) - 1) > 0.01:
            notice(f"{place} has the norm {norm:.3g} as it was read: check its coefficients")
    lengths = [len(state) for word in words for state in word]
    n = max(set(lengths), key=lengths.count)
    limits.within("the number of amplitudes", d**n * len(words), MOST_AMPLITUDES)
    columns = np.zeros((*[d] * n, len(words)), complex)
    for column, (place, word) in enumerate(zip(places, words, strict=True)):
        for state, amplitude in word.items():
            if len(state) != n:
                raise InputError(
                    f"{place}: {quote(ket_text(state, d))} has {len(state)} qudits, and the other "
                    f"kets have {n}" + ("; write level 12 of one qudit as |12,>" if d > 10 else "")
                )
            columns[(*state, column)] = amplitude
    return columns.reshape(d**n, -1)


def code_from_words(
    given: Any, d: int, errors: Sequence[ErrorOperator], first_position: int | None = None
) -> StabilizerCode | CodewordCode:
    """Return the code that the columns of `given` span.

    It is a stabilizer code if they span one and no errors are listed, and otherwise a
    `CodewordCode`. Codewords that miss a stabilizer code by a few terms are refused as a likely
    typing error, unless errors are listed.
    """
    array = _checked(given, limits.within("the dimension", d, limits.DIMENSION, least=2))
    n, norms = round(math.log(len(array), d)), np.linalg.norm(array, axis=0)
    words = array / norms
    stabilizer = None
    checks = recognition.stabilizer_group(words, d, n)
    if checks and (wrong := recognition.wrong_terms(words, checks)):
        message = f"the codewords nearly span a stabilizer code, but {_slips(wrong, array, d, n)}"
        if not errors:
            raise InputError(f"{message}. If they are meant so, list the errors that they correct")
        notice(message)
    elif checks:
        stabilizer = recognition.with_logicals_of(_orthonormal(words), checks)
        if stabilizer is None and not errors:
            notice(
                "the codewords span a stabilizer code, but are not the eigenstates of any logical "
                "Z, with a logical X between them. The circuits use such a basis in their place"
            )
            return make_code(checks)
    if stabilizer and not errors:
        return stabilizer
    if not errors:
        notice("the codewords span no stabilizer code, so list the errors that they are to correct")
    words = codewords(stabilizer) if stabilizer else _orthonormal(words)
    images, owners = error_images(words, d, n, errors, first_position) if errors else ([], [])
    return CodewordCode(d, n, words, np.array([words, *images]), (None, *owners), stabilizer)


def _checked(given: Any, d: int) -> Array:
    """Return the codewords as a complex array, and refuse a wrong shape or a zero column.

    A column whose norm would overflow or vanish in floating point is scaled to about 1.
    """
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError("the codewords must all have one length") from None
    require_numbers(array.dtype)
    if array.ndim != 2 or not 2 <= array.shape[1] < len(array):
        raise InputError(
            "expected a column for each of two or more codewords, and a row for each of more basis "
            f"states, not the shape {array.shape}"
        )
    if d ** round(math.log(len(array), d)) != len(array):
        raise InputError(f"a codeword has {len(array)} amplitudes, which is no power of {d}")
    limits.within("the number of codewords", array.shape[1], _MOST_WORDS)
    limits.within("the number of amplitudes", array.size, MOST_AMPLITUDES)
    unusable = np.flatnonzero(~(np.isfinite(array).all(0) & array.any(0)))
    if len(unusable):
        raise InputError(f"codeword {unusable[0]} is zero or not finite")
    array = array.astype(complex)
    peaks = np.maximum(abs(array.real), abs(array.imag)).max(0)
    scales = np.where((peaks < 1e-100) | (peaks > 1e100), peaks, 1)
    # Complex division takes the reciprocal of a scale, which may overflow.
    array.real /= scales
    array.imag /= scales
    return array


def _orthonormal(words: Array) -> Array:
    """Return the codewords made exactly orthogonal, and refuse any that are far from it.

    They must be normalised already.
    """
    overlaps = np.triu(np.abs(dagger(words) @ words), 1)
    if overlaps.max() > _ORTHOGONAL:
        first, second = np.unravel_index(overlaps.argmax(), overlaps.shape)
        raise InputError(
            f"the codewords {first} and {second} must be orthogonal, but they overlap by "
            f"{overlaps.max():.3g}"
        )
    # Overlaps of up to 1e-14 are rounding errors, and such words are left as they are.
    return nearest_isometry(words) if overlaps.max() > 1e-14 else words


def _slips(wrong: Sequence[recognition.WrongTerm], array: Array, d: int, n: int) -> str:
    """Return a sentence on the wrong terms, with their coefficients on the scale of the user's."""
    sentences = []
    for word, state, expected in wrong[:_NAMED_TERMS]:
        ket = ket_text(tuple(map(int, np.unravel_index(state, (d,) * n))), d)
        right = amplitude_text(expected * float(np.linalg.norm(array[:, word])), d)
        if not expected:
            sentences.append(f"in codeword {word} the term {ket} does not belong")
        elif not array[state, word]:
            sentences.append(f"codeword {word} lacks the term {ket}, with the coefficient {right}")
        else:
            sentences.append(
                f"in codeword {word} the term {ket} has the coefficient "
                f"{amplitude_text(array[state, word], d)}, where that code has {right}"
            )
    more = len(wrong) - _NAMED_TERMS
    return "; ".join(sentences) + (f"; and {more:,} more terms differ" if more > 0 else "")
