"""This module lists each tone of an ion target beside the resonance that threatens it most.

A *tone* is one frequency with which a transition is driven: the carrier of a rotation, or the blue
or red sideband of an entangler.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from qudit_compiler.pulse.ion.target import IonTarget
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.report.text import table

_COLLISION = 2e-3  # the rough error of an occupied level, past which a tone counts as colliding


def tone_table(target: IonTarget) -> list[dict[str, Any]]:
    """Return a row for each tone, which ions that are alike share.

    Only the levels that a program may use count as occupied.
    """
    rows: dict[tuple[object, ...], dict[str, Any]] = {}
    for site in target.graph:
        for line in target.sites[site].lines:
            found = [
                n for n in target.neighbours(site, line) if n.level < target.sites[site].levels
            ]
            for tone in (DRIVE, "blue", "red"):
                if not (of_tone := [each for each in found if tone in each.tones]):
                    continue
                worst = max(of_tone, key=lambda each: (each.error, -each.detuning_ghz))
                row = {
                    "sites": [],
                    "transition": list(line),
                    "tone": tone,
                    "near": worst.what,
                    "detuning_khz": round(1e6 * worst.detuning_ghz, 1),
                    "colliding_levels": sorted({n.level for n in of_tone if n.error > _COLLISION}),
                }
                rows.setdefault(tuple(map(str, row.values())), row)["sites"].append(site)
    return list(rows.values())


def tone_lines(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the rows of `tone_table` as lines of text, with a table for each group of ions."""
    lines = []
    for sites in dict.fromkeys(tuple(row["sites"]) for row in rows):
        cells = [
            (
                "{}-{}".format(*row["transition"]),
                row["tone"],
                row["near"],
                f"{row['detuning_khz']:,.0f} kHz",
                ", ".join(map(str, row["colliding_levels"])),
            )
            for row in rows
            if tuple(row["sites"]) == sites
        ]
        which = (
            "every ion"
            if all(tuple(row["sites"]) == sites for row in rows)
            else f"ions {list(sites)}"
        )
        head = "transition", "tone", "nearest danger", "away", "collision if these levels are full"
        lines += [
            "",
            f"The tones of {which}, against every line and sideband",
            *table([head, *cells]),
        ]
    return lines
