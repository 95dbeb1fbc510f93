"""This module searches for the fewest entanglers that undo a code, on a given coupling graph.

It is a beam search, whose *moves* are two-qudit Clifford gates. Their inverse is an encoder.

A state's score is sum_g t^size(g) over all operators g that commute with the checks, where t is
`_SIZE_BASE` and size(g) is the fewest connected sites that cover g. With all pairs coupled that is
the weight enumerator, a weighted sum of the purities across all cuts. It ignores local Cliffords,
and it is largest for a product state. A gate changes operators on its two wires only, so a few
histograms score every gate on a pair.
"""

from __future__ import annotations

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import cache

import networkx as nx
import numpy as np

from qudit_compiler.algebra import modular
from qudit_compiler.circuit.cliffords import entanglers
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.support.arrays import Array

Move = tuple[int, int, int]  # two wires and an index into `entanglers`

_LARGEST_GROUP = 150_000  # the most operators g that a state may have, since all are stored
_WORK = 6e7  # about how many operators one search looks at; this sets the width of the beam
_PLACEMENTS = 400  # random placements of the wires on the coupling graph that are drawn
_ALIKE = 4  # the most states with one score that the beam holds
_NARROW = 2  # the width of the beam in a random search
_MOST_RUNS = 100  # the most random searches for one code
_SIZE_BASE = 0.5  # t in the score


def is_searchable(code: StabilizerCode) -> bool:
    """Return whether the code is small enough for this search."""
    return code.d <= 7 and code.n <= 12 and code.d ** (code.n + code.k) <= _LARGEST_GROUP


@dataclass(frozen=True)
class _State:
    """This holds the operators that commute with the checks, after some `moves`."""

    codes: Array  # each operator's Pauli on each wire, as x d + z
    pairs: list[tuple[int, int]]  # the wires that are coupled
    terms: Array  # t^size for each set of wires, as a bit mask
    moves: list[Move]

    def supports(self) -> Array:
        """Return the wires on which each operator acts, as a bit mask."""
        return np.asarray(
            (1 << np.arange(len(self.codes), dtype=np.int16)) @ (self.codes > 0), np.intp
        )


def search_encoders(code: StabilizerCode, graph: nx.Graph[int] | None) -> list[list[Move]]:
    """Return equally short lists of moves that leave a product state, or none if that fails."""
    placed, affordable = _starts(code, graph)
    return _descend(code.d, placed, int(np.clip(affordable, 2, 200)), None)


def random_encoders(code: StabilizerCode, graph: nx.Graph[int] | None) -> list[list[Move]]:
    """Return many short lists of such moves, from narrow searches that break ties at random."""
    placed, affordable = _starts(code, graph)
    rng = np.random.default_rng(0)
    count = int(np.clip(affordable / _NARROW, 2, _MOST_RUNS))
    starts = itertools.islice(itertools.cycle(placed), count)
    return [moves for start in starts for moves in _descend(code.d, [start], _NARROW, rng)]


def _starts(code: StabilizerCode, graph: nx.Graph[int] | None) -> tuple[list[_State], float]:
    """Return the code in each placement, best first, and the width that a search can afford."""
    d, n = code.d, code.n
    group = modular.product(modular.digits(d, n + code.k), code.rows.xz) % d
    start = np.ascontiguousarray((group[:, :n] * d + group[:, n:]).T.astype(np.uint8))
    placed = [
        _State(start, pairs, _SIZE_BASE ** _sizes(pairs, n), []) for pairs in _placements(n, graph)
    ]
    histogram = np.bincount(placed[0].supports(), minlength=2**n)
    placed.sort(key=lambda state: -round(float(state.terms @ histogram), 10))
    # This estimates the work for one state of the beam: each pair is scored in about n steps.
    cost = len(placed[0].pairs) * n * (2 * len(group) + _tables(d)[2].size / 8 + 1500) + 1
    return placed, _WORK / cost


def _descend(
    d: int, starts: list[_State], width: int, rng: np.random.Generator | None
) -> list[list[Move]]:
    """Run the beam search, and return the moves of the first states that are product states.

    Ties are broken at random if there is an `rng`. The list is empty if the search fails.
    """
    first, second, _ = _tables(d)
    beam = starts[:width]
    n = len(starts[0].codes)
    for _ in range(n * n // 2 + 2):
        if solutions := [state.moves for state in beam if _is_product(state)]:
            return solutions
        scores = np.zeros((len(beam), max(len(state.pairs) for state in beam), len(first)))
        for row, state in enumerate(beam):
            scores[row, : len(state.pairs)] = _scores(state, d)
        scores = scores.round(10)
        following = []
        alike: Counter[float] = Counter()
        tried = set()
        order = rng.permutation(scores.size) if rng else np.arange(scores.size)
        ranking = order[np.argsort(-scores.flat[order], kind="stable")[: np.count_nonzero(scores)]]
        for row, pair, gate in np.transpose(np.unravel_index(ranking, scores.shape)).tolist():
            score, state = float(scores[row, pair, gate]), beam[row]
            # A symmetric code has many copies of each state, which would crowd out the rest.
            if alike[score] < _ALIKE and (row, score) not in tried:
                tried.add((row, score))
                alike[score] += 1
                a, b = state.pairs[pair]
                codes = state.codes.copy()
                index = codes[a].astype(np.intp) * d * d + codes[b]
                codes[a], codes[b] = first[gate][index], second[gate][index]
                following.append(
                    _State(codes, state.pairs, state.terms, [*state.moves, (a, b, gate)])
                )
                if len(following) == width:
                    break
        beam = following
    return []


def _is_product(state: _State) -> bool:
    """Return whether the operators on single wires generate all the state's operators."""
    # With c operators on a wire alone, besides the identity, there are prod(1 + c) products.
    counts = np.bincount(state.supports(), minlength=len(state.terms))
    return bool(np.prod(1.0 + counts[1 << np.arange(len(state.codes))]) == state.codes.shape[1])


def _scores(state: _State, d: int) -> Array:
    """Return the state's score after each move, with the shape (coupled pairs, entanglers)."""
    supports = state.supports()
    wide = state.codes.astype(np.intp)
    sums = []
    for a, b in state.pairs:
        # The terms are summed by each operator's Pauli on the pair, once for each support that its
        # image can have there. The table then picks the right support for each gate.
        index, rest = wide[a] * d * d + wide[b], supports & ~(1 << a | 1 << b)
        ends = (0, 1 << b, 1 << a, 1 << a | 1 << b)
        sums.append([np.bincount(index, state.terms[rest | end], d**4) for end in ends])
    return np.asarray(np.reshape(sums, (len(sums), -1)) @ _tables(d)[2])


@cache
def _tables(d: int) -> tuple[Array, Array, Array]:
    """Return what each entangler makes of each Pauli on two wires.

    The first two tables have the image's factor on each wire, by entangler and Pauli. The third has
    a column for each entangler, and a 1 in the row for each Pauli and the support of its image:
    neither wire, the second, the first, or both.
    """
    x, z = np.divmod(modular.digits(d * d, 2), d)
    images = np.hstack([x, z]) @ entanglers(d)[1] % d
    first, second = np.moveaxis((images[..., :2] * d + images[..., 2:]).astype(np.uint8), 2, 0)
    ends = (2 * (first > 0) + (second > 0)).T
    return first, second, np.vstack([ends == end for end in range(4)]).astype(float)


def _placements(n: int, graph: nx.Graph[int] | None) -> list[list[tuple[int, int]]]:
    """Return the coupled pairs of wires, for random placements on compact patches of the graph."""
    pairs = list(itertools.combinations(range(n), 2))
    if graph is None or len(graph) < n:
        return [pairs]
    rng = np.random.default_rng(0)
    placements: dict[tuple[tuple[int, int], ...], None] = {}  # a set that keeps its order
    for _ in range(_PLACEMENTS):
        patch = [sorted(graph)[rng.integers(len(graph))]]
        while len(patch) < n:
            rim = Counter(s for site in patch for s in sorted(graph[site]) if s not in patch)
            # Sites with more neighbours in the patch are preferred, and the noise varies its shape.
            patch.append(max(rim, key=lambda site: rim[site] + 1.5 * rng.random()))
        sites = rng.permutation(patch).tolist()
        placements[tuple((a, b) for a, b in pairs if graph.has_edge(sites[a], sites[b]))] = None
    return [list(coupled) for coupled in placements]


def _sizes(pairs: list[tuple[int, int]], n: int) -> Array:
    """Return for each set of wires the size of the smallest connected set that contains it."""
    sets = np.arange(2**n)
    reached = sets & -sets  # each set's lowest wire, from which its connected part is grown
    for _ in range(n - 1):
        for a, b in pairs:
            reached |= (reached & (1 << a | 1 << b) > 0) * (1 << a | 1 << b) & sets
    # A connected set has its own size. Any other takes the least size among its supersets.
    sizes = np.where(reached == sets, np.bitwise_count(sets), n)
    for wire in range(n):
        sizes = np.minimum(sizes, sizes[sets | 1 << wire])
    return sizes
