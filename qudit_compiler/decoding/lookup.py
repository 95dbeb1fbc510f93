"""This module builds the lookup decoder: a table of the likeliest shift for every syndrome.

The chance of each shift is summed over all sets of faults at once.

With faults taken as Poisson events, the joint distribution of detectors and observables is the
exponential of their rates in the Fourier domain of Z_d^n.

The table is the best one for those Poisson events, whose rates are the faults' odds. That is an
approximation, since a place has at most one fault. With very little noise, the chances of some
syndromes are lost in rounding. Only those are decided at rates that are all raised by one factor.

A *shift* is what the faults add to the observables, mod d.
"""

from __future__ import annotations

import numpy as np
import scipy

from qudit_compiler.algebra.modular import digits
from qudit_compiler.decoding.model import Decode, ErrorModel
from qudit_compiler.support.arrays import Array

LARGEST = 5_000_000  # the most entries that this distribution may have
# If fewer faults than this are expected in a shot, the rates are raised to this total for the
# syndromes of many faults. Double precision could not hold their chances otherwise.
_LEAST_TOTAL_RATE = 0.02
_TIE_BREAK = 1e-15  # is added to the chance of no shift, so that it wins over rounding noise
_ROUNDING = 1e-14  # bounds the rounding error of `_odds_of_sums`, as a share of the total rate


def fits(model: ErrorModel) -> bool:
    """Return whether the model is small enough for a lookup table."""
    return bool(model.dimension ** (model.detectors + len(model.moved)) <= LARGEST)


def chances_of_sums(rates: Array) -> Array:
    """Return the chance of each sum of faults, from the rate of the fault with each effect.

    `rates` and the result have an axis of length d for each detector and observable. The result's
    Fourier transform is exp(F(rates) - sum(rates)), as for any compound Poisson distribution.
    """
    return np.asarray(scipy.fft.irfftn(np.exp(scipy.fft.rfftn(rates) - rates.sum()), rates.shape))


def _odds_of_sums(rates: Array) -> Array:
    """Return the chance of each sum of faults, divided by the chance that there is no fault.

    The Fourier transform of that is exp(F(rates)). Its term 1, for no fault, is added only after
    the inverse transform, so that the rounding error shrinks with the total rate.
    """
    odds = np.asarray(scipy.fft.irfftn(np.expm1(scipy.fft.rfftn(rates)), rates.shape))
    odds.flat[0] += 1
    return odds


def _likeliest_shifts(rates: Array, syndromes: int) -> Array:
    """Return the number of each syndrome's likeliest shift. `rates` has the detectors first."""
    total = rates.sum()
    is_faint = 0 < total < _LEAST_TOTAL_RATE
    raised = rates / total * _LEAST_TOTAL_RATE if is_faint else rates
    joint = chances_of_sums(raised).reshape(syndromes, -1)
    joint[:, 0] += _TIE_BREAK
    shifts = np.asarray(joint.argmax(1))
    if is_faint:
        # Raised rates favour a pair of faults over a single one. So the true rates overrule them
        # wherever they prefer another shift by more than their rounding error.
        odds = _odds_of_sums(rates).reshape(syndromes, -1)
        is_overruled = odds.max(1) - odds[np.arange(syndromes), shifts] > _ROUNDING * total
        shifts[is_overruled] = odds[is_overruled].argmax(1)
    return shifts


def lookup(model: ErrorModel) -> Decode:
    """Return a decoder that looks up each shot's syndrome in a table. The model must fit."""
    d, detectors, moved = model.dimension, model.detectors, model.moved
    rates, tripped, shifted = model.in_odds().mechanisms()
    table = np.zeros((d**detectors, model.observables), np.uint8)
    if len(moved) and detectors:
        spectrum = np.zeros((d,) * (detectors + len(moved)))
        spectrum[(*tripped.toarray().T, *shifted.toarray().T[moved])] = rates
        table[:, moved] = digits(d, len(moved))[_likeliest_shifts(spectrum, len(table))]
    place_values = (d ** np.arange(detectors)[::-1]).astype(np.int32)

    def decode(syndromes: Array) -> Array:
        return table.take(syndromes @ place_values, 0)

    return decode
