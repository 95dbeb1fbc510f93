"""This module defines the linear error model mod d, which is all that a decoder is told.

Each fault adds a sparse vector, its *effect*, to the detectors and the observables. It *trips* the
detectors that it changes, and *shifts* or *moves* the observables. A *place* is a fault location,
such as one gate. At most one fault happens there, which is a linear combination mod d of the
place's *basic faults*, such as X and Z on each of the gate's wires.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qudit_compiler.algebra import modular
from qudit_compiler.algebra.sensitivity import Effect
from qudit_compiler.support.arrays import Array, hash_weights

# A decoder takes the detectors' values, of the shape (shots, detectors). It returns its estimate
# of what the faults added to the observables, of the shape (shots, observables). The caller
# subtracts that, mod d.
Decode: TypeAlias = Callable[[Array], Array]

_LEAST_NO_FAULT = 1e-3  # a floor on the chance of no fault in a place, which keeps odds finite


class Source(NamedTuple):
    """A source is a set of places whose faults have the same pattern and the same chances.

    `effects` has a row for each basic fault. `columns` has a row for each place, which gives the
    model's column for each column of `effects`. The first `seen` of those are detectors, and the
    rest are observables. `chances` has an axis of length d for each basic fault, and gives the
    chance of each linear combination of them.
    """

    effects: Array
    chances: Array
    columns: Array
    seen: int

    def faults(self) -> tuple[Array, Array]:
        """Return the effects, as rows, and the chances of the faults that can happen in a place."""
        d, chances = len(self.chances), self.chances.ravel()
        possible = np.flatnonzero(chances[1:]) + 1
        combinations = modular.digits(d, len(self.effects))[possible]
        return (combinations @ self.effects % d).astype(np.uint8), chances[possible]


class FaultMatrix(NamedTuple):
    """This lists faults for the distance searches, with a row for each multiple of each fault.

    `tripped` has what a fault adds to the detectors, `shifted` what it adds to the observables, and
    `places` the number of its place. Two faults of one place count as one.
    """

    d: int
    tripped: sparse.csr_array
    shifted: Array
    places: Array

    @classmethod
    def of(cls, d: int, tripped: Array | sparse.csr_array, shifted: Array) -> FaultMatrix:
        """Return the matrix in which each fault has a place of its own."""
        return cls(d, sparse.csr_array(tripped), shifted.astype(int), np.arange(len(shifted)))

    def only(self, rows: Array) -> FaultMatrix:
        """Return the matrix of the faults in these rows."""
        return FaultMatrix(self.d, self.tripped[rows], self.shifted[rows], self.places[rows])


class Heralds(NamedTuple):
    """A herald is a flag of a shot which says that some faults are likelier there, as leakage does.

    `effects` has a row for each fault, with its detectors and then its observables. With the chance
    `chances[h, f]`, a shot whose herald h fires has a random multiple of the fault f.
    """

    effects: sparse.csr_array
    chances: sparse.csr_array
    rate: float  # how many fire in a shot, on average


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """An error model tells a decoder how faults move the detectors and the observables, mod d.

    `dimension` is d, and `detectors` and `observables` say how many of each there are.
    """

    dimension: int
    detectors: int
    observables: int
    sources: Sequence[Source] = field(repr=False)

    @classmethod
    def of(
        cls,
        d: int,
        detectors: int,
        observables: int,
        places: Iterable[tuple[Sequence[Effect], Array]],
    ) -> ErrorModel:
        """Build a model from each place's basic faults and the chances of their combinations.

        A basic fault maps columns to what it adds there. The columns are the detectors, and then
        the observables. Places that are alike are gathered into one `Source`.
        """
        alike = defaultdict[tuple[tuple[int, ...], int, bytes], list[list[int]]](list)
        tables = {}
        for rows, chances in places:
            if columns := sorted(set[int]().union(*rows)):
                if id(chances) not in tables:  # the array is kept, so that its id is not reused
                    tables[id(chances)] = chances.tobytes(), chances
                pattern = tuple([row.get(column, 0) for row in rows for column in columns])
                seen = len([column for column in columns if column < detectors])
                alike[pattern, seen, tables[id(chances)][0]].append(columns)
        sources = []
        for (pattern, seen, table), place_columns in alike.items():
            rank = len(pattern) // len(place_columns[0])
            joint = np.frombuffer(table).reshape([d] * rank)
            # The basic faults are put in order, likeliest first. Those that never happen are left
            # out.
            chances_absent = [joint.take(0, axis).sum() for axis in range(rank)]
            order = tuple(
                a
                for a in np.argsort(chances_absent, kind="stable")
                if joint.take([*range(1, d)], a).any()
            )
            effects, numbers = _reduced(pattern, rank, seen, order, d)
            if len(effects):
                merged = np.bincount(numbers, joint.ravel(), d ** len(effects))
                sources.append(
                    Source(
                        effects, merged.reshape([d] * len(effects)), np.array(place_columns), seen
                    )
                )
        return cls(d, detectors, observables, sources)

    def mechanisms(self) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
        """Return the chances of the distinct faults, and two sparse matrices of their effects.

        Each matrix has a row for each fault. The first has what it adds to the detectors, and the
        second what it adds to the observables. Faults with the same effect are merged, and their
        chances are summed.
        """
        width = self.detectors + self.observables
        weights = hash_weights(width)
        faults = [source.faults() for source in self.sources]
        hashes, chances = [np.zeros(0, np.uint64)], [np.zeros(0)]
        for source, (rows, fault_chances) in zip(self.sources, faults, strict=True):
            # The hash is linear in the effect, so one product gives it for each fault in each
            # place.
            hashes.append((weights[source.columns] @ rows.T).ravel())
            chances.append(np.tile(fault_chances, len(source.columns)))
        _, firsts, which = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
        totals = np.bincount(which, np.concatenate(chances))[np.argsort(firsts)]
        firsts.sort()
        starts = np.cumsum([len(each) for each in hashes])
        cuts = firsts.searchsorted(starts)  # the first distinct fault of each source
        entries = [np.zeros((3, 0), np.int32)]
        for index, (source, (rows, _)) in enumerate(zip(self.sources, faults, strict=True)):
            place, row = np.divmod(firsts[cuts[index] : cuts[index + 1]] - starts[index], len(rows))
            fault, column = np.nonzero(rows[row])
            targets, values = source.columns[place[fault], column], rows[row[fault], column]
            entries.append(np.array([fault + cuts[index], targets, values], np.int32))
        fault, column, value = np.hstack(entries)
        matrix = sparse.csr_array((value.astype(np.uint8), (fault, column)), (len(firsts), width))
        return totals, matrix[:, : self.detectors], matrix[:, self.detectors :]

    def in_odds(self) -> ErrorModel:
        """Return the model with odds: each chance is divided by that of no fault in its place.

        Decoders weigh faults against each other by these odds.
        """
        odds = [
            source._replace(chances=source.chances / max(source.chances.flat[0], _LEAST_NO_FAULT))
            for source in self.sources
        ]
        return replace(self, sources=odds)

    def parts(self) -> Iterator[tuple[Array, ErrorModel]]:
        """Yield each set of detectors that no basic fault joins to another, with its own model.

        The X and Z halves of a CSS code are such parts. A part's model numbers its detectors from
        0, has all the observables, and forgets how the parts are correlated.
        """
        # Each basic fault links its first detector to all its others.
        links = [np.zeros((2, 0), int)]
        for source in self.sources:
            rows, columns = np.nonzero(source.effects[:, : source.seen])
            leads = (source.effects != 0).argmax(1)[rows]
            links.append(source.columns.T[np.array([leads, columns])].reshape(2, -1))
        pairs, size = np.hstack(links), self.detectors
        joined = sparse.coo_array((np.ones(pairs.shape[1], bool), tuple(pairs)), (size, size))
        labels = np.append(connected_components(joined, directed=False)[1], [-1] * self.observables)
        parts = defaultdict[int, list[Source]](list)
        for source in self.sources:
            # This has the part of each basic fault in each place, or -1 if it trips no detector.
            owners = labels[source.columns[:, (source.effects != 0).argmax(1)]]
            for fault_labels in np.unique(owners, axis=0):
                for label in set(fault_labels.tolist()) - {-1}:
                    rows = (fault_labels == label) | (fault_labels == -1)
                    used = source.effects[rows].any(0)
                    parts[label].append(
                        Source(
                            source.effects[rows][:, used],
                            source.chances.sum(tuple(np.flatnonzero(~rows))),
                            source.columns[(owners == fault_labels).all(1)][:, used],
                            int(used[: source.seen].sum()),
                        )
                    )
        for label, sources in sorted(parts.items()):
            # This maps each of the part's detectors, and each observable, to its new column.
            number = np.cumsum((labels == label) | (labels == -1)) - 1
            detectors = np.flatnonzero(labels == label)
            sources = [each._replace(columns=number[each.columns]) for each in sources]
            yield detectors, replace(self, detectors=len(detectors), sources=sources)

    @property
    def span(self) -> int:
        """Return how far apart, at most, the numbers of the detectors of one place's faults lie."""
        seen = (source.columns[:, : source.seen] for source in self.sources if source.seen)
        return max((int(np.ptp(columns, axis=1).max()) for columns in seen), default=0)

    @property
    def moved(self) -> Array:
        """Return the numbers of the observables that some fault moves.

        They may include some that only a fault with the chance 0 moves.
        """
        columns = [source.columns[:, source.seen :].ravel() for source in self.sources]
        return np.unique(np.concatenate([np.zeros(0, int), *columns]) - self.detectors)


@lru_cache(maxsize=2**12)
def _reduced(
    pattern: tuple[int, ...], rank: int, seen: int, order: tuple[int, ...], d: int
) -> tuple[Array, Array]:
    """Return a place's basic faults in echelon form, and the new number of each old combination.

    That form is the same whatever basis a wire is in, and its rows are as separate as can be. Rows
    that no detector sees come last. `pattern` is the flattened matrix of the `rank` basic faults,
    whose first `seen` columns are detectors. `order` lists those that happen, likeliest first. A
    combination's number has its coefficients as digits in base d.
    """
    given = np.zeros((rank, len(pattern) // rank), int)
    given[list(order)] = np.reshape(pattern, given.shape)[list(order)]
    rows, pivots = modular.row_reduce(given[list(order)], d, seen)
    unseen = modular.row_reduce(rows[len(pivots) :], d)[0]
    rows = np.vstack([rows[: len(pivots)], unseen[unseen.any(1)]])
    coefficients = modular.express(given, rows, d) if modular.is_prime(d) else None
    # If d is not prime, or the reduced rows do not give all faults, the given rows are kept.
    if coefficients is None:
        rows, coefficients = given[given.any(1)], np.eye(rank, dtype=int)[:, given.any(1)]
    return rows, modular.digits(d, rank) @ coefficients % d @ d ** np.arange(len(rows))[::-1]
