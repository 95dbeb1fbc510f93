"""This module finds circuits that encode logical qudits in a stabilizer code.

Gaussian elimination gives one quickly for any code. For small codes, `encoder_search` finds ones
with fewer entanglers, which are kept in the disk cache.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import networkx as nx

from qudit_compiler.algebra import modular
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.cliffords import conjugate, disentangle, entanglers
from qudit_compiler.circuit.op import Op, count_entanglers, do, inverse
from qudit_compiler.codes.encoder_search import Move, is_searchable, search_encoders
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.device.regions import best_region
from qudit_compiler.device.target import is_complete
from qudit_compiler.support import cache as disk

# This is part of the cache key. Raise it whenever the search's results change.
_SEARCH_VERSION = 1
# This many of a search's equally short encoders are kept.
_KEPT = 4


@dataclass(frozen=True)
class Encoder:
    """This holds gates that encode the logical qudits, which start on the wires `carriers`.

    All other wires start in |0>.
    """

    ops: list[Op]
    carriers: list[int]


@lru_cache(maxsize=64)
def plain_encoder(code: StabilizerCode) -> Encoder:
    """Return the encoder that elimination gives. Any gauge qudits have wires of their own."""
    whole = code.gauge_as_logical
    ops, carriers = disentangle(whole.checks, whole.xs, whole.zs)
    return Encoder(inverse(ops), carriers[: code.k])


def ideal_encoding(code: StabilizerCode) -> list[Op]:
    """Return an encoder whose logical qudits start on the first k wires.

    It may begin with swaps, so it is meant for noiseless steps, in which gates cost nothing.
    """
    encoder = plain_encoder(code)
    places, swaps = list(encoder.carriers), []
    for wire in range(code.k):
        if (other := places[wire]) != wire:
            swaps.append(do(gates.swap(code.d), wire, other))
            places = [{wire: other, other: wire}.get(place, place) for place in places]
    return swaps[::-1] + encoder.ops


def find_encoders(code: StabilizerCode, graph: nx.Graph[int] | None = None) -> list[Encoder]:
    """Return good encoders, best first. Those that fit the coupling `graph` with no swap lead."""
    if code.gauge:
        encoders = find_encoders(code.gauge_as_logical, graph)
        return [Encoder(encoder.ops, encoder.carriers[: code.k]) for encoder in encoders]
    all_to_all = sorted(
        [*_searched(code, None), plain_encoder(code)], key=lambda e: count_entanglers(e.ops)
    )
    if graph is None or is_complete(graph):
        fewest = count_entanglers(all_to_all[0].ops)
        return [encoder for encoder in all_to_all if count_entanglers(encoder.ops) == fewest]
    return _searched(code, best_region(graph, code.n)) + all_to_all[:2]


def _searched(code: StabilizerCode, graph: nx.Graph[int] | None) -> list[Encoder]:
    """Return the search's encoders, from the cache if it has them. A large code has none."""
    if not is_searchable(code):
        return []
    edges = None if graph is None else sorted(map(sorted, graph.edges))
    content = [_SEARCH_VERSION, code.d, code.k, code.rows.xz.tolist(), edges]
    solutions = disk.load("encoders", content)
    if solutions is None:
        solutions = search_encoders(code, graph)[:_KEPT]
        disk.store("encoders", content, solutions)
    return [encoder_from(code, moves) for moves in solutions]


def encoder_from(code: StabilizerCode, moves: list[Move]) -> Encoder:
    """Return the encoder that undoes these moves. Elimination finds its local gates and signs."""
    circuits = entanglers(code.d)[0]
    ops = [op.on((a, b)) for a, b, index in moves for op in circuits[index]]
    checks, xs, zs = (conjugate(part, ops) for part in (code.checks, code.xs, code.zs))
    rest, carriers = disentangle(
        checks.combine(modular.reduce_tracked(checks.xz, code.d)[1]), xs, zs
    )
    return Encoder(inverse(ops + rest), carriers)
