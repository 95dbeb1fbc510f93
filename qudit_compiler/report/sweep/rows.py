"""This module makes and reads the rows of a sweep's table, of which each point has one.

A *point* is one combination of a code and settings. A *bare* qudit is one with no code.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

Row = dict[str, Any]


class Rate(NamedTuple):
    """This is a logical error per round with its 95% interval.

    `bare` is the error with no code that it is compared with, or None if there is none.
    """

    value: float
    low: float
    high: float
    bare: float | None


def labelled(label: Row) -> Row:
    """Return a point's label with its plain noise split into a kind and a chance p."""
    kind, _, p = label["noise"].partition(":")
    return label | {"noise": kind, "p": float(p) if p else ""}


def figures(result: Row) -> Row:
    """Return the columns that come from a point's result."""
    fidelity, memory = result["fidelity"], result["memory"] or {}
    low, high = memory.get("interval_95", (None, None))
    steady_low, steady_high = memory.get("steady_interval_95") or (None, None)
    return {
        "fidelity": fidelity["value"],
        "stderr": fidelity["stderr"],
        "logical_error_per_round": memory.get("logical_error_per_round"),
        "low_95": low,
        "high_95": high,
        "bare_error_per_round": memory.get("bare_error_per_round"),
        "breaks_even": memory.get("breaks_even"),
        "engine": fidelity["engine"],
        "shots": fidelity["shots"],
        "entanglers": result["counts"]["entanglers"],
        "duration_ns": result["duration_ns"],
        "below_pseudo_threshold": memory.get("below_pseudo_threshold"),
        "steady_error_per_round": memory.get("steady_error_per_round"),
        "steady_low_95": steady_low,
        "steady_high_95": steady_high,
        "steady_bare_error_per_round": memory.get("steady_bare_error_per_round"),
        "detection_fraction": memory.get("detection_fraction"),
        "kept": fidelity.get("kept"),
        "decoder": fidelity.get("decoder"),
        "margin_is_safe": memory.get("margin_is_safe"),
        "steady_is_settled": memory.get("steady_is_settled"),
        "steady_decoder": memory.get("steady_decoder"),
        "method": result.get("method"),
        "after_ideal_recovery": fidelity.get("after_ideal_recovery", {}).get("value"),
        "postselected": fidelity.get("kind", "").endswith("postselected"),
    }


def is_steady(row: Row) -> bool:
    """Return whether the row has a steady error, which is that of a long run."""
    return row["steady_error_per_round"] is not None


def rate(row: Row) -> Rate | None:
    """Return the row's error per round, or None if it has none. A steady error is preferred."""
    first, start = ("steady", "steady_") if is_steady(row) else ("logical", "")
    others = (row[start + name] for name in ("low_95", "high_95", "bare_error_per_round"))
    value = row[f"{first}_error_per_round"]
    return None if value is None else Rate(value, *others)


def is_postselected(row: Row) -> bool:
    """Return whether shots in which a detector fires are dropped.

    A bare qudit keeps all its shots, so such a row has no break-even point.
    """
    return bool(row["postselected"])


def on_gates(row: Row) -> bool:
    """Return whether only gates err. Waiting is then free, so the bare error is that of a gate."""
    return bool(row["noise"] == "gates")


def rounds_of(row: Row) -> int:
    """Return the rounds over which distances are compared, which is 1 if readings are perfect."""
    return int(row["distance"]) if row["noise"] in ("", "gates") else 1


def grouped(rows: Sequence[Row], series: Sequence[str], axis: str | None) -> dict[str, list[Row]]:
    """Return the rows of each curve by its name, in their order along the axis."""
    groups: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row[axis]) if axis else rows:
        name = ", ".join(
            str(row[key]) if isinstance(row[key], str) else f"{key} {row[key]}" for key in series
        )
        groups.setdefault(name, []).append(row)
    return groups
