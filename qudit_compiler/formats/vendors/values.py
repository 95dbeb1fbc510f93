"""This module reads the numbers in a vendor's file, however they were saved.

A measured value that cannot be read counts as missing, and gets a notice that says which one it is.
An index or a flag that cannot be read is an error.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterable
from typing import Any, Literal

from qudit_compiler.support.errors import InputError, notice, quote

Quantity = Literal["time", "frequency", "probability"]
# These factors give nanoseconds, GHz or a fraction of 1.
_UNITS: dict[Quantity, dict[str, float]] = {
    "time": {"s": 1e9, "ms": 1e6, "us": 1e3, "µs": 1e3, "μs": 1e3, "ns": 1.0, "": 1.0},
    "frequency": {"ghz": 1.0, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9, "": 1.0},
    "probability": {"%": 0.01, "": 1.0},
}
_TRUTHS = dict.fromkeys(("true", "yes", "1", "1.0", "1,0"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "0", "0.0", "0,0"), False)
_LARGEST = 1e280  # so that no conversion of units overflows
_DECIMAL = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def number(value: Any, what: str, factor: float = 1.0, decimal_mark: str = "") -> float | None:
    """Return the value times `factor`, or None if it is missing or cannot be read.

    `what` names the value in a notice. Text such as "1,288" has two readings, so it needs the
    file's `decimal_mark`, which is "." or ",", or empty if it is not known.
    """
    if value is None or (isinstance(value, str) and not value.strip()):
        return None
    parsed = _from_text(value, decimal_mark) if isinstance(value, str) else value
    if _is_finite(parsed):
        return float(parsed) * factor
    is_ambiguous = isinstance(value, str) and _from_text(value, ".") != _from_text(value, ",")
    count_as_missing(what, value, "has two readings" if is_ambiguous else "is no number")
    return None


def measurement(
    value: Any, unit: Any, quantity: Quantity, what: str, decimal_mark: str = ""
) -> float | None:
    """Return a time in nanoseconds, a frequency in GHz, or a probability.

    A value with no unit is not scaled, and one whose unit is not of this `quantity` gives None.
    """
    name = str(unit or "").strip().lower()
    # The pattern matches units such as `Âµs` and `?s`.
    if re.fullmatch(r"[^\x00-\x7f].{0,4}s|\?+s", name):  # a µ that a code page has spoilt
        name = "us"
    if name == "%" and str(value).rstrip().endswith("%"):  # the value's own sign divides it by 100
        name = ""
    if name not in _UNITS[quantity]:
        is_known = any(name in units for units in _UNITS.values())
        cause = f"is no unit of a {quantity}" if is_known else "is not a unit that is known"
        count_as_missing(what, unit, cause)
        return None
    return number(value, what, _UNITS[quantity][name], decimal_mark)


def whole_number(value: Any, what: str) -> int:
    """Return a count or a qubit's number. The import cannot do without it."""
    parsed = _from_text(value, "") if isinstance(value, str) else value
    if not (_is_finite(parsed) and parsed == int(parsed)):
        raise InputError(f"{what} must be a whole number, not {quote(value)}")
    return int(parsed)


def truth(value: Any, what: str) -> bool:
    """Return a flag that is given as a Boolean, as 0 or 1, or as a word."""
    word = str(value).strip().lower()
    if word not in _TRUTHS:
        raise InputError(f"{what} must be true or false, not {quote(value)}")
    return _TRUTHS[word]


def count_as_missing(what: str, value: Any, cause: str) -> None:
    """Give the notice for a value that is in the file, but is not used."""
    notice(f"{what} counts as missing: {quote(value)} {cause}")


def scaled(value: float | None, factor: float) -> float | None:
    """Return the product, unless the value is missing."""
    return None if value is None else value * factor


def infidelity(fidelity: float | None) -> float | None:
    """Return 1 less the fidelity, unless that is missing."""
    return None if fidelity is None else 1 - fidelity


def process_error(average: float | None, states: int) -> float | None:
    """Return the process infidelity of a gate with this average infidelity.

    `states` is the dimension of the space that the gate acts on: 2 for a qubit, and 4 for a pair.
    """
    return scaled(average, (states + 1) / states)


def first_given(values: Iterable[float | None]) -> float | None:
    """Return the first value that is not missing."""
    return next((value for value in values if value is not None), None)


def in_order(labels: Iterable[str]) -> list[str]:
    """Sort the labels of qubits so that q9 comes before q10, whatever their order in the file."""
    return sorted(set(labels), key=lambda label: (len(label), label))


def _is_finite(value: Any) -> bool:
    is_real = issubclass(type(value), numbers.Real) and not isinstance(value, bool)
    return is_real and abs(value) < _LARGEST


def _from_text(text: str, decimal_mark: str) -> Any:
    """Return the number in a text, or None if it holds none or has two readings."""
    # Spaces and apostrophes may group the thousands, as in `1 288` or `1'288`.
    plain = re.sub(r"(?<=\d)[ '\u2019](?=\d{3})", "", text.strip())
    factor = 0.01 if plain.endswith("%") else 1.0
    plain = plain.removesuffix("%").rstrip()
    grouping, mark = (".", ",") if decimal_mark == "," else (",", ".")
    # This matches grouped thousands, such as `1,288.5`, or `1.288,5` with a decimal comma.
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{mark}]\d+)?", plain):
        if not decimal_mark and len(re.findall("[.,]", plain)) == 1:
            return None
        plain = plain.replace(grouping, "")
    plain = plain.replace(",", ".")
    return float(plain) * factor if len(plain) < 400 and _DECIMAL.fullmatch(plain) else None
