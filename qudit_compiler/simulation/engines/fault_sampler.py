"""This module samples detectors and observables straight from an error model.

It simulates no gates, so its cost goes with the number of faults. A *place* is where at most one
fault happens in a shot, and a fault's *effect* is what it adds to the detectors and observables.

Places with the same chance of a fault, over all shots of a batch, form one sequence of Bernoulli
trials, so the gaps between faults have a geometric distribution. Each fault adds its sparse effect
to its shot.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from qudit_compiler.decoding.model import ErrorModel, Source
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

_BATCH_BYTES = 2**21  # the size of one batch's results, at a byte for each detector or observable


class FaultSampler:
    """This samples shots of an error model, best in batches of `batch` shots.

    `clean` has the values of the detectors and then the observables in a shot with no fault.
    `tables` has the model in the flat arrays that `_strike` takes.
    """

    def __init__(self, model: ErrorModel, clean: Array) -> None:
        self.d = model.dimension
        self.clean = clean
        self.batch = max(256, _BATCH_BYTES // len(clean))
        by_chance = defaultdict[float, list[tuple[Source, Array, Array]]](list)
        for source in model.sources:
            rows, chances = source.faults()
            # Rounding to 12 digits groups the chances that differ only by floating-point error.
            by_chance[float(f"{chances.sum():.12g}")].append((source, rows, chances))
        by_chance.pop(0, None)
        places = []
        columns = []
        effects = []
        cuts = []
        sizes = [0]
        first_column = first_effect = first_cut = 0
        for alike in by_chance.values():
            sizes.append(sum(len(source.columns) for source, _, _ in alike))
            for source, rows, chances in alike:
                count, width = source.columns.shape
                is_even = np.ptp(chances) < 1e-12 * chances[0]
                starts = first_column + width * np.arange(count)
                place_fields = starts, width, first_effect, len(rows), -1 if is_even else first_cut
                places.append(np.column_stack(np.broadcast_arrays(*place_fields)))
                columns.append(source.columns.ravel())
                effects.append(rows.ravel())
                cuts.append(np.zeros(0) if is_even else np.cumsum(chances) / chances.sum())
                first_column = first_column + count * width
                first_effect = first_effect + rows.size
                first_cut += len(cuts[-1])
        self.tables = (
            -1 / np.log1p(-np.minimum([*by_chance], 1 - 1e-12)),
            np.cumsum(sizes),
            np.vstack([np.zeros((0, 5), int), *places]),
            np.concatenate([np.zeros(0, np.int32), *columns], dtype=np.int32),
            np.concatenate([np.zeros(0, np.uint8), *effects]),
            np.concatenate([np.zeros(0), *cuts]),
        )

    def sample(self, shots: int, rng: np.random.Generator) -> Array:
        """Return a row for each shot, with its detectors and then its observables."""
        values = np.zeros((shots, len(self.clean)), np.uint8)
        if self.clean.any():
            values[:] = self.clean
        _strike(values, self.d, rng, *self.tables)
        return values


@compiled
def _strike(
    values: Array,
    d: int,
    rng: np.random.Generator,
    gaps: Array,
    bounds: Array,
    places: Array,
    columns: Array,
    effects: Array,
    cuts: Array,
) -> None:
    """Add random faults to `values`, which has a row for each shot.

    The places of the group g are the rows from `bounds[g]` to `bounds[g + 1]` of `places`. Each has
    a fault with the same chance p, and `gaps[g]` is -1 / ln(1 - p).

    A row of `places` has five numbers: where its `columns` start, how many they are, where its
    `effects` start, how many faults it has, and where its `cuts` start. The cuts are the faults'
    cumulative shares of p. Their start is -1 if all the faults are equally likely.
    """
    for group, gap in enumerate(gaps):
        count = bounds[group + 1] - bounds[group]
        # The floor of an exponential variable is geometric: it counts the trials with no fault.
        trial = np.floor(gap * rng.standard_exponential())
        while trial < count * len(values):
            # The trials run over the places within each shot. The 0.5 guards against rounding.
            shot = int((trial + 0.5) / count)
            place = bounds[group] + int(trial) - shot * count
            first = places[place, 0]
            width = places[place, 1]
            options = places[place, 3]
            cut = places[place, 4]
            if cut < 0:
                which = int(rng.random() * options)
            else:
                which = int(np.searchsorted(cuts[cut : cut + options - 1], rng.random(), "right"))
            effect = places[place, 2] + which * width
            for k in range(width):
                total = values[shot, columns[first + k]] + effects[effect + k]
                values[shot, columns[first + k]] = total - d * (total >= d)
            trial += 1 + np.floor(gap * rng.standard_exponential())
