"""This module lists the other places on the chip to which a routed circuit can be moved.

It can lie wherever the couplers that it uses have the same shape. A *place* is an array with the
new site for each of the chip's sites. `passes.choice` takes the one with the least error.
"""

from __future__ import annotations

import numpy as np

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.device.target import Target
from qudit_compiler.passes.mapping.placement import CouplingMap, exact_layouts, readout_shares
from qudit_compiler.passes.mapping.routing import on_sites
from qudit_compiler.passes.mapping.window import is_table
from qudit_compiler.support.arrays import Array

_WORK = 2 * 10**7  # the multiplications that the estimates of all places may take, in about 0.2 s
_MOST_ENTRIES = 2 * 10**6  # bounds the number of places times the number of the chip's sites


def possible_places(routed: Circuit, target: Target, work: int) -> Array:
    """Return rows that say where each site may be moved. The first leaves all where they are.

    `work` is the number of multiplications that the error estimate of one place takes. If there are
    too many places, those are listed whose sites and couplers have the least sums of costs.
    """
    in_place = np.arange(len(target.sites))[None]
    if target.all_pairs:  # the router has chosen freely
        return in_place
    levels = _levels_in_use(routed)
    used = sorted(levels)
    wire_of, widths = {site: wire for wire, site in enumerate(used)}, [levels[s] for s in used]
    ops = [op.on(wire_of) for op in routed.ops if is_table(op) or op.kind == "measure"]
    pairs = [op.wires for op in ops if is_table(op)]
    demand = np.zeros((len(used), len(used)))
    for pair in pairs:
        demand[pair] += 1
    coupling_map = CouplingMap.of(target, widths, pairs)
    layouts = exact_layouts(coupling_map, widths, demand + demand.T, readout_shares(ops, len(used)))
    layouts = layouts[: min(_WORK // max(work, 1), _MOST_ENTRIES // len(target.sites))]
    places = np.tile(in_place, (1 + len(layouts), 1))
    places[1:, used] = np.array(coupling_map.sites)[layouts]
    return places


def fits(routed: Circuit, target: Target, place: Array) -> bool:
    """Return whether a place that was found for another number of rounds suits this circuit."""
    levels, sites = _levels_in_use(routed), place.tolist()
    pairs = {op.wires for op in routed.ops if is_table(op)}
    return (
        len({sites[site] for site in levels}) == len(levels)
        and all(target.sites[sites[site]].levels >= size for site, size in levels.items())
        and all(target.couples(sites[a], sites[b]) for a, b in pairs)
    )


def _levels_in_use(routed: Circuit) -> dict[int, int]:
    """Return how many levels the circuit needs on each site that it uses."""
    levels = {
        site: each.wire.dimension for each in routed.layout for site in (each.start, each.end)
    }
    for op in routed.ops:
        if op.gate:
            for site, size in zip(op.wires, op.gate.dimensions, strict=False):
                levels[site] = max(levels.get(site, 0), size)
    return levels


def relocated(routed: Circuit, target: Target, place: Array) -> Circuit:
    """Return a routed circuit with each site s moved to `place[s]`."""
    sites = place.tolist()
    return on_sites(routed, target, [op.on(sites) for op in routed.ops], sites, sites)
