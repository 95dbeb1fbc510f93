"""This module decodes qubits by correlated minimum-weight matching, through PyMatching.

The decoder matches once, lowers the weights of the edges that are correlated with that solution,
and matches again (Higgott and Gidney, Quantum 9, 1600, 2025).
"""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
import pymatching
import stim

from qudit_compiler.decoding.edges import Decomposition
from qudit_compiler.decoding.graph import Graph
from qudit_compiler.decoding.model import Decode


def matching(split: Decomposition) -> Decode:
    """Return a matching decoder. PyMatching reads the edges as a Stim detector error model."""
    graph, faults = split.graph, split.faults
    # An edge reads "D3 D7", or "D3" if it ends on the boundary. " L0" follows if it flips
    # observable 0. A fault of two edges reads "error(0.001) D3 D7 ^ D12 L0".
    edges = [f"D{a} D{b}" if b < graph.boundary else f"D{a}" for a, b in graph.ends.tolist()]
    for edge, observable in np.argwhere(graph.shifts).tolist():
        edges[edge] += f" L{observable}"
    members, shortcuts = faults.indices.tolist(), _shortcuts(graph)
    outer = set[int]().union(*shortcuts)  # the edges to the boundary that have a shortcut
    lines = [f"logical_observable L{graph.shifts.shape[1] - 1}"]
    # A summed chance r is taken as a Poisson rate. An even number of the same fault cancels, and an
    # odd number has the chance (1 - exp(-2 r)) / 2. The cap keeps the weights positive.
    chances = np.minimum(-np.expm1(-2 * split.chances) / 2, 0.499).tolist()
    for p, (start, end) in zip(chances, itertools.pairwise(faults.indptr.tolist()), strict=True):
        fault_edges = members[start:end]
        for pair in itertools.combinations(sorted(outer.intersection(fault_edges)), 2):
            if pair in shortcuts and set(pair) <= set(fault_edges):
                fault_edges = sorted(set(fault_edges) ^ {*pair, shortcuts[pair]})
        if fault_edges:
            lines.append(f"error({p:.6g}) {' ^ '.join([edges[edge] for edge in fault_edges])}")
    model = stim.DetectorErrorModel("\n".join(lines))
    matcher = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return partial(matcher.decode_batch, enable_correlations=True)


def _shortcuts(graph: Graph) -> dict[tuple[int, int], int]:
    """Return, for pairs of edges to the boundary, the one edge that does the same as both.

    The first matching would take that one edge in place of the pair. So a fault must be written
    with it too, or the wrong weights are lowered.
    """
    ends, shortcuts = graph.ends.tolist(), {}
    outer = {a: edge for edge, (a, b) in enumerate(ends) if b == graph.boundary}
    for edge, (a, b) in enumerate(ends):
        if (
            a in outer
            and b in outer
            and not (graph.shifts[[edge, outer[a], outer[b]]].sum(0) % 2).any()
        ):
            shortcuts[min(outer[a], outer[b]), max(outer[a], outer[b])] = edge
    return shortcuts
