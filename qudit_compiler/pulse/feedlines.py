"""This module decides which readouts of a multiplexed feedline start together.

An analyser plays all the tones of its feedline from one trigger. So two readouts on one feedline
either start together or do not overlap.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence


def in_batches(
    feedline_of: Mapping[int, str],
    depths: Sequence[int],
    starts: Sequence[int],
    lengths: Sequence[int],
) -> list[list[int]]:
    """Return the numbers of all ops in an order for scheduling, with each batch in one list.

    A *batch* is a set of readouts that start together. `feedline_of` maps the number of each
    multiplexed readout to its feedline. An op's depth is the greatest number of such readouts that
    must run one after another before it, so readouts of one depth do not depend on each other.
    `starts` are the times at which the ops would run if no feedline were shared. A readout joins a
    batch if it would otherwise have to wait for the end of that batch.
    """
    batches = defaultdict[tuple[int, str], list[list[int]]](list)
    for index in sorted(feedline_of, key=starts.__getitem__):
        earlier = batches[depths[index], feedline_of[index]]
        batch = earlier[-1] if earlier else []
        if batch and starts[index] < starts[batch[-1]] + max(lengths[each] for each in batch):
            batch.append(index)
        else:
            earlier.append([index])
    others = [[index] for index in range(len(depths)) if index not in feedline_of]
    readouts = [batch for of_one_depth in batches.values() for batch in of_one_depth]
    return sorted(others + readouts, key=lambda batch: depths[batch[0]])
