"""This module splits a list of items into connected components."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

from networkx.utils import UnionFind

T = TypeVar("T")


def connected(items: Sequence[T], links: Iterable[tuple[int, int]]) -> list[list[T]]:
    """Return the groups of items that `links`, which are pairs of their indices, join.

    The groups, and the items in each, keep the order of `items`.
    """
    sets: UnionFind[int] = UnionFind()
    groups: dict[int, list[T]] = {}
    for link in links:
        sets.union(*link)
    for index, item in enumerate(items):
        groups.setdefault(sets[index], []).append(item)
    return list(groups.values())


def overlapping(items: Sequence[T], parts: Callable[[T], Iterable[Hashable]]) -> list[list[T]]:
    """Return the groups of items that are joined by having some of their `parts` in common."""
    first: dict[Hashable, int] = {}
    # Each item is linked to the first one that has the same part.
    links = ((first.setdefault(p, i), i) for i, item in enumerate(items) for p in parts(item))
    return connected(items, links)
