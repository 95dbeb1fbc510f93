"""A linear error model mod d: each fault adds a sparse vector to the detectors and observables."""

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

# From a row of detectors for each shot to a row of the likeliest shifts of the observables.
Decode: TypeAlias = Callable[[Array], Array]


class Source(NamedTuple):
    """Places where faults happen alike. At most one happens in each: a sum of rows of `effects`.

    `columns` has a row for each place, which says what the columns of `effects` stand for there.
    The first `seen` are detectors. `chances` has an axis of length d for each row.
    """

    effects: Array
    chances: Array
    columns: Array
    seen: int

    def faults(self) -> tuple[Array, Array]:
        """The effect and the chance of each that can happen."""
        d, chances = len(self.chances), self.chances.ravel()
        possible = np.flatnonzero(chances[1:]) + 1
        combinations = modular.digits(d, len(self.effects))[possible]
        return (combinations @ self.effects % d).astype(np.uint8), chances[possible]


class FaultMatrix(NamedTuple):
    """A row for each fault, and for each of its multiples. Two of one place count as one."""

    d: int
    tripped: sparse.csr_array
    shifted: Array
    places: Array

    @classmethod
    def of(cls, d: int, tripped: Array | sparse.csr_array, shifted: Array) -> FaultMatrix:
        """Each in a place of its own."""
        return cls(d, sparse.csr_array(tripped), shifted.astype(int), np.arange(len(shifted)))

    def only(self, rows: Array) -> FaultMatrix:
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
    """What a decoder is told: how faults move the detectors and the observables, mod d."""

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
        """From each place's basic faults, and the chances of their combinations.

        A fault's columns are the detectors, and then the observables.
        """
        alike, tables = defaultdict[tuple[tuple[int, ...], int, bytes], list[list[int]]](list), {}
        for rows, chances in places:
            if columns := sorted(set[int]().union(*rows)):
                if id(chances) not in tables:  # it is kept, so that its id stays its own
                    tables[id(chances)] = chances.tobytes(), chances
                pattern = tuple([row.get(column, 0) for row in rows for column in columns])
                seen = len([column for column in columns if column < detectors])
                alike[pattern, seen, tables[id(chances)][0]].append(columns)
        sources = []
        for (pattern, seen, table), found in alike.items():
            rank = len(pattern) // len(found[0])
            own = np.frombuffer(table).reshape([d] * rank)
            quiet = [own.take(0, axis).sum() for axis in range(rank)]
            order = tuple(
                a for a in np.argsort(quiet, kind="stable") if own.take([*range(1, d)], a).any()
            )
            effects, numbers = _reduced(pattern, rank, seen, order, d)
            if len(effects):
                merged = np.bincount(numbers, own.ravel(), d ** len(effects))
                sources.append(
                    Source(effects, merged.reshape([d] * len(effects)), np.array(found), seen)
                )
        return cls(d, detectors, observables, sources)

    def mechanisms(self) -> tuple[Array, sparse.csr_array, sparse.csr_array]:
        """The distinct faults: their chances, and a row of each matrix for what they add.

        The first matrix has the detectors, and the second the observables.
        """
        width = self.detectors + self.observables
        weights, faults = hash_weights(width), [source.faults() for source in self.sources]
        hashes, chances = [np.zeros(0, np.uint64)], [np.zeros(0)]
        for source, (rows, own) in zip(self.sources, faults, strict=True):
            hashes.append((weights[source.columns] @ rows.T).ravel())
            chances.append(np.tile(own, len(source.columns)))
        _, firsts, which = np.unique(np.concatenate(hashes), return_index=True, return_inverse=True)
        totals = np.bincount(which, np.concatenate(chances))[np.argsort(firsts)]
        firsts.sort()
        starts = np.cumsum([len(each) for each in hashes])
        cuts, entries = firsts.searchsorted(starts), [np.zeros((3, 0), np.int32)]
        for index, (source, (rows, _)) in enumerate(zip(self.sources, faults, strict=True)):
            place, row = np.divmod(firsts[cuts[index] : cuts[index + 1]] - starts[index], len(rows))
            fault, column = np.nonzero(rows[row])
            targets, values = source.columns[place[fault], column], rows[row[fault], column]
            entries.append(np.array([fault + cuts[index], targets, values], np.int32))
        fault, column, value = np.hstack(entries)
        matrix = sparse.csr_array((value.astype(np.uint8), (fault, column)), (len(firsts), width))
        return totals, matrix[:, : self.detectors], matrix[:, self.detectors :]

    def in_odds(self) -> ErrorModel:
        """With each chance over that of no fault, which is how faults weigh against each other."""
        odds = [s._replace(chances=s.chances / max(s.chances.flat[0], 1e-3)) for s in self.sources]
        return replace(self, sources=odds)

    def parts(self) -> Iterator[tuple[Array, ErrorModel]]:
        """Sets of detectors that no basic fault joins, such as the X and Z halves of a CSS code.

        Each comes with its own model, which forgets how the parts are correlated.
        """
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
            owners = labels[source.columns[:, (source.effects != 0).argmax(1)]]
            for own in np.unique(owners, axis=0):
                for label in set(own.tolist()) - {-1}:
                    rows = (own == label) | (own == -1)
                    used = source.effects[rows].any(0)
                    parts[label].append(
                        Source(
                            source.effects[rows][:, used],
                            source.chances.sum(tuple(np.flatnonzero(~rows))),
                            source.columns[(owners == own).all(1)][:, used],
                            int(used[: source.seen].sum()),
                        )
                    )
        for label, sources in sorted(parts.items()):
            number = np.cumsum((labels == label) | (labels == -1)) - 1
            own = np.flatnonzero(labels == label)
            sources = [each._replace(columns=number[each.columns]) for each in sources]
            yield own, replace(self, detectors=len(own), sources=sources)

    @property
    def span(self) -> int:
        """Return how far apart, at most, the numbers of the detectors of one place's faults lie."""
        seen = (source.columns[:, : source.seen] for source in self.sources if source.seen)
        return max((int(np.ptp(columns, axis=1).max()) for columns in seen), default=0)

    @property
    def moved(self) -> Array:
        """The observables that some fault moves."""
        columns = [source.columns[:, source.seen :].ravel() for source in self.sources]
        return np.unique(np.concatenate([np.zeros(0, int), *columns]) - self.detectors)


@lru_cache(maxsize=2**12)
def _reduced(
    pattern: tuple[int, ...], rank: int, seen: int, order: tuple[int, ...], d: int
) -> tuple[Array, Array]:
    """Basic faults in echelon form, and the number of each old combination among the new ones.

    That form is the same whatever basis a wire is in, and its rows are as separate as can be.
    `order` has the basic faults that happen, likeliest first. Rows that no detector sees come last.
    """
    given = np.zeros((rank, len(pattern) // rank), int)
    given[list(order)] = np.reshape(pattern, given.shape)[list(order)]
    rows, pivots = modular.row_reduce(given[list(order)], d, seen)
    unseen = modular.row_reduce(rows[len(pivots) :], d)[0]
    rows = np.vstack([rows[: len(pivots)], unseen[unseen.any(1)]])
    coefficients = modular.express(given, rows, d) if modular.is_prime(d) else None
    if coefficients is None:
        rows, coefficients = given[given.any(1)], np.eye(rank, dtype=int)[:, given.any(1)]
    return rows, modular.digits(d, rank) @ coefficients % d @ d ** np.arange(len(rows))[::-1]
