"""This module builds the lookup decoder: a table of the likeliest shift for every syndrome.

The chance of each shift is summed over all sets of faults at once.

With faults taken as Poisson events, the joint distribution of detectors and observables is the
exponential of their rates in the Fourier domain of Z_d^n.

The table is the best one for those Poisson events, whose rates are the faults' odds. That is an
approximation, since a place has at most one fault. With very little noise all rates are also raised
by one factor, which favours a pair of faults over a single one with the same syndrome.

A *shift* is what the faults add to the observables, mod d.
"""

from __future__ import annotations

import numpy as np
import scipy

from qudit_compiler.algebra.modular import digits
from qudit_compiler.decoding.model import Decode, ErrorModel
from qudit_compiler.support.arrays import Array

LARGEST = 5_000_000  # the most entries that this distribution may have
# If fewer faults than this are expected in a shot, all are made likelier by one factor. Double
# precision could not hold the chances of their products otherwise.
_LEAST_TOTAL_RATE = 0.02
_TIE_BREAK = 1e-15  # is added to the chance of no shift, so that it wins over rounding noise


def fits(model: ErrorModel) -> bool:
    """Return whether the model is small enough for a lookup table."""
    return bool(model.dimension ** (model.detectors + len(model.moved)) <= LARGEST)


def chances_of_sums(rates: Array) -> Array:
    """Return the chance of each sum of faults, from the rate of the fault with each effect.

    `rates` and the result have an axis of length d for each detector and observable. The result's
    Fourier transform is exp(F(rates) - sum(rates)), as for any compound Poisson distribution.
    """
    return np.asarray(scipy.fft.irfftn(np.exp(scipy.fft.rfftn(rates) - rates.sum()), rates.shape))


def lookup(model: ErrorModel) -> Decode:
    """Return a decoder that looks up each shot's syndrome in a table. The model must fit."""
    d, detectors, moved = model.dimension, model.detectors, model.moved
    rates, tripped, shifted = model.in_odds().mechanisms()
    table = np.zeros((d**detectors, model.observables), np.uint8)
    if len(moved) and detectors:
        spectrum = np.zeros((d,) * (detectors + len(moved)))
        rates = rates * max(1, _LEAST_TOTAL_RATE / rates.sum())
        spectrum[(*tripped.toarray().T, *shifted.toarray().T[moved])] = rates
        joint = chances_of_sums(spectrum).reshape(len(table), -1)
        joint[:, 0] += _TIE_BREAK
        table[:, moved] = digits(d, len(moved))[joint.argmax(1)]
    place_values = (d ** np.arange(detectors)[::-1]).astype(np.int32)

    def decode(syndromes: Array) -> Array:
        return table.take(syndromes @ place_values, 0)

    return decode
