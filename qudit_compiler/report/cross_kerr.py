"""This module shows the cross-Kerr shifts and the frequency collisions of fixed couplings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qudit_compiler.pulse.transmon.fixed.collisions import nearnesses
from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.report.text import table


def coupling_fields(target: TransmonTarget) -> dict[str, Any]:
    """Return the fields "couplings" and "collisions" of `target --json`.

    Each pair of sites with a fixed coupling gets its cross-Kerr shifts in MHz, by the levels of the
    two sites. The result is empty if no coupling is fixed.
    """
    tables = [
        {
            "sites": [a, b],
            "cross_kerr_mhz": (
                1000 * dressed.cross_kerr[: target.sites[a].levels, : target.sites[b].levels] + 0.0
            )
            .round(6)
            .tolist(),
        }
        for (a, b), dressed in target.dressed.items()
    ]
    # The severity is the least safe detuning over the actual one.
    found = (each for each in nearnesses(target) if each.severity > 1)
    collisions = [{"sites": list(each.sites), "cause": each.what} for each in found]
    return {"couplings": tables, "collisions": collisions} if tables else {}


def coupling_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return the fields that `coupling_fields` gives as lines of text."""
    if "couplings" not in summary:
        return []
    rows = [
        {"sites": "{}-{}".format(*entry["sites"])}
        | {
            f"{j}{k}": f"{mhz:.3f}"
            for j, row in enumerate(entry["cross_kerr_mhz"])
            for k, mhz in enumerate(row)
            if j and k
        }
        for entry in summary["couplings"]
    ]
    head = list(dict.fromkeys(key for row in rows for key in row))
    lines = ["", "Cross-Kerr shifts in MHz, by the levels of the two sites"]
    lines += table([head, *([row.get(key, "") for key in head] for row in rows)])
    causes = [f"  - {entry['cause']}" for entry in summary["collisions"]]
    return [*lines, "", "Frequency collisions" if causes else "No frequencies collide.", *causes]
