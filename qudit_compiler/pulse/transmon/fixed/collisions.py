"""This module finds the frequency collisions of a chip with fixed couplings.

A *line* is the frequency of a transition between adjacent levels. A collision is a resonance, or
nearly one, between the lines of neighbours or next neighbours. Notices and the description of a
target list them.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np

from qudit_compiler.pulse.transmon.target import TransmonTarget
from qudit_compiler.support.arrays import Array

# Neighbours' lines collide where a pulse cannot tell them apart, or where J mixes them this much.
_RESOLVED_GHZ, _MIXING = 0.02, 0.2
# The other kinds of resonance are collisions at detunings below these.
_TWO_PHOTON_GHZ = 0.004  # a line, and half of a neighbour's transition across two levels
_NEXT_NEIGHBOUR_GHZ = 0.003  # the lines of two sites that only share a neighbour
_THREE_SITES_GHZ = 0.008  # a transition across two levels, and the sum of two neighbours' lines


class Nearness(NamedTuple):
    """This says how near some sites are to a resonance, which `what` describes in words.

    `severity` is the least safe detuning over the actual one, so above 1 it is a collision.
    """

    severity: float
    sites: tuple[int, ...]
    what: str
    is_mild: bool = False  # pulses are fitted against it


def nearnesses(target: TransmonTarget) -> list[Nearness]:
    """Return the worst resonance of each two or three nearby sites, the most severe first."""
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from((*pair, ghz) for pair, ghz in target.exchanges.items())
    pairs = {
        (a, b) for site in graph for a, b in itertools.combinations(sorted({site, *graph[site]}), 2)
    }
    of_pairs = (max(_between(target, a, b, target.exchanges.get((a, b), 0))) for a, b in pairs)
    trios = (
        (a, site, b) for site in graph for a, b in itertools.combinations(sorted(graph[site]), 2)
    )
    return sorted([*of_pairs, *(max(_among(target, *trio)) for trio in trios)], reverse=True)


def _lines(target: TransmonTarget, site: int) -> Array:
    """Return a site's bare lines in GHz, up to the one out of its top usable level."""
    return np.asarray(np.diff(target.sites[site].energies())[: target.sites[site].levels])


def _among(target: TransmonTarget, a: int, middle: int, b: int) -> Iterator[Nearness]:
    """Yield the resonances in which a site trades two excitations for one on each of two others."""
    first, centre, last = (_lines(target, site) for site in (a, middle, b))
    for j, k, m in itertools.product(*(range(len(lines) - 1) for lines in (first, centre, last))):
        apart = abs(float(first[j] + last[m] - centre[k] - centre[k + 1]))
        what = (
            f"{j}-{j + 1} of site {a} plus {m}-{m + 1} of site {b} is {1000 * apart:.1f} MHz from "
            f"{k}-{k + 2} of site {middle}"
        )
        yield Nearness(_THREE_SITES_GHZ / max(apart, 1e-9), (a, middle, b), what)


def _between(target: TransmonTarget, a: int, b: int, coupling: float) -> Iterator[Nearness]:
    """Yield the resonances of two sites. Their `coupling` in GHz is 0 for next neighbours."""
    lines = {site: _lines(target, site) for site in (a, b)}

    def near(limit: float, first: tuple[int, int, int], second: tuple[int, int, int]) -> Nearness:
        """Compare two transitions, each as (site, lower, upper), by their frequency per photon."""
        apart = abs(np.subtract(*(lines[s][j:k].mean() for s, j, k in (first, second))))
        one, other = (
            f"{'half of ' if k - j > 1 else ''}{j}-{k} of site {s}" for s, j, k in (first, second)
        )
        what = f"{one} is {1000 * apart:.1f} MHz from {other}"
        # The last argument, `is_mild`, holds for a two-photon resonance.
        return Nearness(limit / max(float(apart), 1e-9), (a, b), what, second[2] - second[1] > 1)

    for j, k in itertools.product(range(len(lines[a])), range(len(lines[b]))):
        # The two top lines are not compared, since their upper levels are both empty.
        if (j + 1, k + 1) != (len(lines[a]), len(lines[b])):
            mixed = coupling * math.sqrt((j + 1) * (k + 1)) / _MIXING
            limit = max(mixed, _RESOLVED_GHZ) if coupling else _NEXT_NEIGHBOUR_GHZ
            yield near(limit, (a, j, j + 1), (b, k, k + 1))
    if not coupling:
        return
    for driven, other in ((a, b), (b, a)):
        for j, k in itertools.product(range(len(lines[driven]) - 1), range(len(lines[other]) - 1)):
            yield near(_TWO_PHOTON_GHZ, (driven, j, j + 1), (other, k, k + 2))
