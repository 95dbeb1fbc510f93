"""This module keeps the best of a code's variants, routed, in the cache on disk.

A *variant* is one of several circuits that do the same job. A circuit that comes from the cache
still goes through the self-check against its source.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.serial import Reader, Writer
from qudit_compiler.support import cache

_KIND = "routed"  # the name of these entries in the cache
_MOST_BYTES = 2**26  # now and then, the cache trims them to this total size


def cached_winner(
    choose: Callable[[], tuple[int, Circuit]], variants: Sequence[Circuit], content: Any
) -> tuple[int, Circuit]:
    """Return the number of the best variant and its routed circuit, from the cache if it is there.

    Otherwise `choose` is called for them. `content` is all that the choice depends on beside the
    variants.
    """
    key = [content, _to_json(variants)]
    if (entry := cache.load(_KIND, key)) is None:
        index, routed = choose()
        entry = [index, _to_json([routed])]
        cache.store(_KIND, key, entry, most_bytes=_MOST_BYTES)
    circuits, gates = entry[1]
    return entry[0], Reader(gates).circuit(circuits[0])


def _to_json(circuits: Sequence[Circuit]) -> list[Any]:
    writer = Writer()
    return [list(map(writer.circuit, circuits)), writer.gates()]
