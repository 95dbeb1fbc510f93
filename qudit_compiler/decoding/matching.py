"""Correlated minimum-weight matching for qubits, by PyMatching (Higgott and Gidney, Quantum 9,
1600, 2025): match, lower the weights of the edges that go with the solution, and match again.
"""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
import pymatching
import stim

from qudit_compiler.decoding.edges import Decomposition
from qudit_compiler.decoding.model import Decode


def matching(split: Decomposition) -> Decode:
    graph, faults = split.graph, split.faults
    edges = [f"D{a}" + f" D{b}" * (b < graph.boundary) for a, b in graph.ends.tolist()]
    for edge, observable in np.argwhere(graph.shifts).tolist():
        edges[edge] += f" L{observable}"
    names, spans = (
        [edges[e] for e in faults.indices.tolist()],
        itertools.pairwise(faults.indptr.tolist()),
    )
    # Chances were summed, where an even number of the same fault is none.
    chances = np.minimum(-np.expm1(-2 * split.chances) / 2, 0.499).tolist()
    lines = [
        f"error({p:.6g}) {' ^ '.join(names[a:b])}" for p, (a, b) in zip(chances, spans, strict=True)
    ]
    lines.append(f"logical_observable L{graph.shifts.shape[1] - 1}")
    model = stim.DetectorErrorModel("\n".join(lines))
    matcher = pymatching.Matching.from_detector_error_model(model, enable_correlations=True)
    return partial(matcher.decode_batch, enable_correlations=True)
