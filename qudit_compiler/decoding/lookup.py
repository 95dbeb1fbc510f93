"""The likeliest shift for every value of the detectors, summed over all sets of faults at once.

With faults taken as Poisson events, the joint distribution of detectors and observables is the
exponential of their rates in the Fourier domain of Z_d^n.
"""

from __future__ import annotations

import numpy as np
import scipy

from qudit_compiler.algebra.modular import digits
from qudit_compiler.decoding.model import Decode, ErrorModel
from qudit_compiler.support.arrays import Array

LARGEST = 5_000_000  # entries in that distribution


def fits(model: ErrorModel) -> bool:
    return bool(model.dimension ** (model.detectors + len(model.moved)) <= LARGEST)


def chances_of_sums(rates: Array) -> Array:
    """Return the chance of each sum of faults, from the rate of the fault with each effect."""
    return np.asarray(scipy.fft.irfftn(np.exp(scipy.fft.rfftn(rates) - rates.sum()), rates.shape))


def lookup(model: ErrorModel) -> Decode:
    d, detectors, moved = model.dimension, model.detectors, model.moved
    rates, tripped, shifted = model.in_odds().mechanisms()
    table = np.zeros((d**detectors, model.observables), np.uint8)
    if len(moved) and detectors:
        spectrum = np.zeros((d,) * (detectors + len(moved)))
        # Faults too rare for double precision to hold their products are all made likelier alike.
        rates = rates * max(1, 0.02 / rates.sum())
        spectrum[(*tripped.toarray().T, *shifted.toarray().T[moved])] = rates
        joint = chances_of_sums(spectrum).reshape(len(table), -1)
        joint[:, 0] += 1e-15
        table[:, moved] = digits(d, len(moved))[joint.argmax(1)]
    places = (d ** np.arange(detectors)[::-1]).astype(np.int32)

    def decode(seen: Array) -> Array:
        return table.take(seen @ places, 0)

    return decode
