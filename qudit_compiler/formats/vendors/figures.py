"""This module numbers a chip's parts, checks their figures, and finds those that are broken.

A part is a site or a coupler. A figure is one calibrated number of a part, such as `t1_us`, in the
unit that its key names. Gate errors are process infidelities.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from qudit_compiler.formats.vendors.chip import NO_GATE, Chip, Figures
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, quote

Place: TypeAlias = tuple[int, ...]  # the number of a site, or those of a coupler's two sites
Parts: TypeAlias = dict[Place, Figures]


class Figure(NamedTuple):
    """This holds a figure's plausible range, and says how a missing value is filled in.

    A part that lacks the figure gets this `quantile`, if there is one, of the other parts' values.
    The quantiles are pessimistic: 0.1 for coherence times, and 0.9 for durations and errors.
    """

    low: float
    high: float
    quantile: float | None = None


# `misread_k` is the chance of a wrong record from level k.
OF_SITES = {
    "frequency_ghz": Figure(0.5, 50),
    "anharmonicity_ghz": Figure(-2, -0.005),
    "max_drive_ghz": Figure(0.02, 2),
    "t1_us": Figure(0.01, 1e6, 0.1),
    "t2_us": Figure(0.01, 1e6, 0.1),
    "t2_ramsey_us": Figure(0.01, 1e6),
    "rotation_ns": Figure(1, 1e4, 0.9),
    "rotation_12_ns": Figure(1, 1e4),
    "rotation_error": Figure(1e-9, 1.5, 0.9),
    "misread_0": Figure(0, 1, 0.9),
    "misread_1": Figure(0, 1, 0.9),
    "misread_2_as_0": Figure(0, 1),
    "misread_2_as_1": Figure(0, 1),
    "readout_ns": Figure(1, 1e5, 0.9),
    "reset_ns": Figure(1, 1e6, 0.9),
    "reset_error": Figure(0, 0.5, 0.9),
}
OF_COUPLERS = {
    "entangler_ns": Figure(1, 1e5, 0.9),
    "entangler_error": Figure(1e-9, 1.25, 0.9),
    "idle_zz_khz": Figure(-1e4, 1e4),
    "coupling_ghz": Figure(1e-4, 0.05),
}
# A readout is broken if its errors from levels 0 and 1 add up to this. A sum of 1 is pure chance.
USELESS_READOUT = 0.9
NO_READOUT = "a readout that tells almost nothing"
# This stands for a figure that the files list with no usable value, where leaving it out means 0.
UNREADABLE = math.nan
# A gate is broken if its process infidelity reaches this.
_USELESS_GATE = 0.5
# A message lists at most this many implausible values.
_VALUES_SHOWN = 3


@dataclass(frozen=True)
class Numbered:
    """These are a chip's parts by their numbers in the target. Later steps fill their gaps."""

    sites: Parts
    couplers: Parts
    labels: list[str]  # the vendor's name for each site
    implausible: dict[str, str] = field(default_factory=dict)  # a sentence for each such figure
    set_aside: dict[str, list[Place]] = field(default_factory=dict)  # the parts that lost a figure
    dead_resets: set[Place] = field(default_factory=set)  # the sites whose reset does not work

    def tables(self) -> Iterator[tuple[Parts, Mapping[str, Figure]]]:
        """Yield the sites and the couplers, each with the figures that they may have."""
        yield self.sites, OF_SITES
        yield self.couplers, OF_COUPLERS

    def named(self, places: Iterable[Place]) -> str:
        """Name parts by their numbers in the target, and by the vendor's labels if those differ."""
        is_relabelled = any(label != str(site) for site, label in enumerate(self.labels))
        names = defaultdict[str, list[str]](list)
        for place in places:
            kind, word = ("sites", "qubit") if len(place) == 1 else ("couplers", "qubits")
            labels = " and ".join(self.labels[site] for site in place)
            name = "-".join(map(str, place))
            names[kind].append(f"{name} ({word} {labels})" if is_relabelled else name)
        return "; ".join(f"{kind} {', '.join(listed)}" for kind, listed in names.items())


def figure_name(key: str) -> str:
    """Return what messages call a figure."""
    name = key.replace("misread_", "readout (its error) from level ").replace("_as_", " to ")
    return name.replace("rotation_12_ns", "the length in ns of the 12 pulse")


def working(parts: Parts) -> Parts:
    """Return the parts that are not broken."""
    return {place: part for place, part in parts.items() if not part.get("broken")}


def numbered(chip: Chip) -> Numbered:
    """Number the parts, and set aside each figure that is outside its plausible range.

    A reset whose error is above that range does not work, so its length is set aside too.
    """
    limits.within("the number of qubits", len(chip.sites), limits.WIRES, least=1)
    site_of = {label: site for site, label in enumerate(chip.sites)}
    for pair in chip.couplers:
        if not site_of.keys() >= {*pair} or pair[0] == pair[1]:
            raise InputError(f"the pair {quote(list(pair))} is not two of the chip's qubits")
    couplers = {
        tuple(sorted(site_of[label] for label in pair)): _given(figures, OF_COUPLERS)
        for pair, figures in chip.couplers.items()
    }
    device = Numbered(
        {(site_of[label],): _given(figures, OF_SITES) for label, figures in chip.sites.items()},
        dict(sorted(couplers.items())),
        [str(label) for label in chip.sites],
    )
    for place, site in device.sites.items():
        if site.get("reset_error", 0) > OF_SITES["reset_error"].high:
            device.dead_resets.add(place)
            del site["reset_error"]
            site.pop("reset_ns", None)
    for parts, known in device.tables():
        for key, (low, high, _) in known.items():
            places = [p for p, part in parts.items() if not low <= part.get(key, low) <= high]
            device.set_aside[key] = places
            lost = {place: parts[place].pop(key) for place in places}
            # The reader has named the unreadable ones already.
            places = [place for place in places if not math.isnan(lost[place])]
            if values := list(dict.fromkeys(f"{lost[place]:.3g}" for place in places)):
                is_everywhere = len(places) == len(parts) > 2
                where = "the whole chip" if is_everywhere else device.named(places)
                shown = ", ".join(values[:_VALUES_SHOWN])
                shown += " and others" if len(values) > _VALUES_SHOWN else ""
                device.implausible[key] = (
                    f"{figure_name(key)} counts as missing on {where}: the files "
                    f"give {shown}, outside the plausible range of {low:g} to {high:g}"
                )
    return device


def _given(figures: Figures, known: Mapping[str, Figure]) -> Figures:
    given = {key: figures[key] for key in (*known, "gate") if figures.get(key) is not None}
    return given | ({"broken": figures["broken"]} if figures.get("broken") else {})


def mark_broken(device: Numbered) -> list[str]:
    """Mark the parts that cannot be used, and return a line for each cause."""
    has_entangler = any(part.get("gate") for part in device.couplers.values())
    causes = defaultdict[str, list[Place]](list)
    for place, part in (device.sites | device.couplers).items():
        error_key = "rotation_error" if len(place) == 1 else "entangler_error"
        cause = part.get("broken")
        if part.get(error_key, 0) >= _USELESS_GATE:
            del part[error_key]
            cause = cause or "no gate that works"
        if part.get("misread_0", 0) + part.get("misread_1", 0) >= USELESS_READOUT:
            cause = cause or NO_READOUT
        if has_entangler and part.get("gate") == NO_GATE:
            cause = cause or "no calibrated entangler"
        if cause:
            part["broken"] = True
            causes[cause].append(place)

    # The target keeps the largest connected set of working sites. A site is marked as broken only
    # if no path of couplers leads to that set. The others come back if the user mends a coupler.
    usable: nx.Graph[int] = nx.empty_graph([site for (site,) in working(device.sites)])
    usable.add_edges_from(
        (a, b) for a, b in working(device.couplers) if a in usable and b in usable
    )
    if not usable or (device.couplers and not usable.edges):
        listed = "; ".join(f"{cause}: {device.named(places)}" for cause, places in causes.items())
        raise InputError(
            "this calibration shows no pair of qubits with an entangler that works "
            f"({listed if len(listed) < 300 else listed[:300] + '...'})"
        )
    kept = max(nx.connected_components(usable), key=len)
    whole: nx.Graph[int] = nx.empty_graph(len(device.sites))
    whole.add_edges_from((a, b) for a, b in device.couplers)
    joined = nx.node_connected_component(whole, min(kept))
    for site in sorted(usable.nodes - kept):
        if site in joined:
            causes["cut off from the rest by broken parts"].append((site,))
        else:
            device.sites[site,]["broken"] = True
            causes["no coupler to the rest"].append((site,))
    return [f"{cause}: {device.named(places)}" for cause, places in causes.items()]


def found_figures(device: Numbered) -> list[str]:
    """Return a line for each figure, with how many working parts have it and their median."""
    lines = []
    for (parts, known), kind in zip(device.tables(), ("sites", "couplers"), strict=True):
        usable = working(parts)
        for key in known:
            if values := [part[key] for part in usable.values() if key in part]:
                median = float(np.median(values))
                shown = f"{median:.0f}" if abs(median) >= 1000 else f"{median:.3g}"
                lines.append(
                    f"{figure_name(key)} on {len(values)} of {len(usable)} working {kind}, "
                    f"with the median {shown}"
                )
    return lines
