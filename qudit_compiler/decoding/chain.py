"""This module evaluates and improves recovery tables, which give each record a correction.

Rounds of active recovery are a Markov chain, so the logical error of a table is known exactly.

The data's error matters only through its syndrome s and its logical class l, which are rows of
digits mod d. A round's faults add r to the record, r + b to s, and f to l. The table then reads the
record y = s + r, and its correction adds (c_y, g_y) to (s, l):

    s' = y + b + c_y,    l' = l + f + g_y

Since l only adds up, each character chi of l has a transfer matrix of its own on the syndromes:

    M_chi[s, s'] = sum over y, f of  P(r = y - s, b = s' - y - c_y, f) chi(f + g_y)

The chance of success after n rounds is the mean over chi of the amplitudes p_chi M_chi^n V_chi,
where p is the error at the start and V the chance of success at the end. Sums over shifts are done
as products in the Fourier domain. A row of digits is named by its number in base d, with the first
digit the most significant.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.modular import digits
from qudit_compiler.support.arrays import Array

# A Pauli in a table must lower the logical error by this share of it, or it is not worth a pulse.
LEAST_GAIN = 1e-4
_ROUNDING = 1e-13  # the precision of a chance that comes from a Fourier transform
_MOST_WORK = 7e7  # bounds classes * syndromes^3; a table then takes about 0.1 s to evaluate
_MOST_CLASSES = 1024  # bounds the logical classes, since their characters are a square matrix
_MOST_TRIALS = 40  # the most tables that are evaluated; the built-in codes settle in fewer
# After these numbers of rounds, an endless run's table may not do worse than the first table, by
# more than the share `LEAST_GAIN` for each of its rows.
_SHORT_RUNS = (1, 2, 4, 8)
_LONGEST_LIFE = 1e10  # in rounds; it keeps the lifetime finite where no fault ends it


def fits(syndromes: int, classes: int) -> bool:
    """Return whether a chain of this size is quick to improve."""
    return classes * syndromes**3 <= _MOST_WORK and classes <= _MOST_CLASSES


def likeliest_classes(joint: Array, pulses: Array) -> Array:
    """Return for each record the logical class that its correction should undo.

    `joint[y, l]` is the chance of a record and a class, and undoing l takes `pulses[l]` Paulis.
    The record 0 is that of a run with no noise, so it never gets a correction.
    """
    error = max(1 - joint.max(1).sum(), 0)
    worth = joint[1:] - (LEAST_GAIN * error + _ROUNDING) * pulses
    return np.append(0, worth.argmax(1))


class _Trial(NamedTuple):
    """This holds a table, its `errors` after some numbers of rounds, and its `gains`.

    The first error is the one to lower. `gains[y, correction]` says how much that error would fall
    if the record y had this correction. It holds to first order, and up to a constant for each
    record.
    """

    table: Array
    errors: Array
    gains: Array
    undone: Array  # the logical class that is undone after each record of the last round


@dataclass(frozen=True, eq=False)
class RecoveryChain:
    """A chain has `rounds` rounds with one table, or runs for ever if that is None.

    `start[s, l]` has the chances of the first error, and `step[r, b, f]` those of a round's faults.
    One last round follows, whose faults have the chances `last[r, f]`. The run then succeeds with
    the chance `accepted[y, l]`. If that is None, the likeliest class for each y is undone, which
    takes `final_pulses[l]` Paulis.

    A correction is named by its place in `pulses[c, g]`, which counts its Paulis, and is infinite
    if it cannot be made.
    """

    d: int
    start: Array
    step: Array
    last: Array
    rounds: int | None
    pulses: Array
    final_pulses: Array
    accepted: Array | None

    def improved(self, table: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """Return a table with no more error than this one, and the classes to undo at the end.

        This is policy iteration. The table sees the record and not the state, so changing many
        rows at once can do harm. A set of changes that does is tried again in halves. The given
        table is kept unless the error falls by more than the share `margin`.
        """
        best = first = self._trial(table)
        # This is the fall in the error that one Pauli in the table must bring.
        price = LEAST_GAIN * first.errors[0] + _ROUNDING
        costs, records = price * self.pulses.ravel(), np.arange(len(table))
        allowed = first.errors * (1 + LEAST_GAIN * len(table)) + _ROUNDING
        waiting: list[Array] = []  # sets of rows whose changes are still to be tried
        is_new = True  # whether `best` has changed since changes were last proposed
        for _ in range(_MOST_TRIALS):
            if is_new and not waiting:
                worth, is_new = best.gains - costs, False
                proposed = np.append(0, worth[1:].argmax(1))  # the record 0 keeps its empty row
                gain = worth[records, proposed] - worth[records, best.table]
                order = np.argsort(-gain, kind="stable")
                waiting = [order[gain[order] > price / 100]]
            if not waiting:
                break
            rows = waiting.pop()
            if not len(rows):
                break
            trial = self._trial(np.where(np.isin(records, rows), proposed, best.table))
            new, old = (each.errors[0] + costs[each.table].sum() for each in (trial, best))
            if new < old and (trial.errors <= allowed).all():
                best, is_new = trial, True
            elif len(rows) > 1:
                waiting += np.array_split(rows, 2)[::-1]
        if best.errors[0] > (1 - margin) * first.errors[0]:
            best = first
        return best.table, best.undone

    def errors(self, table: Array) -> Array:
        """Return an array whose first entry is the logical error of the run with this table.

        For an endless run that entry is the error per round, and the errors of some short runs
        follow.
        """
        return self._trial(table).errors

    def _trial(self, table: Array) -> _Trial:
        """Evaluate a table by the module's formula. `table[y]` is the record y's correction."""
        syndromes, classes = self.start.shape
        over_s, over_l = _characters(self.d, syndromes), _characters(self.d, classes)
        back = over_s.conj() / syndromes
        shift, logical = np.divmod(table, classes)
        # `corrected[chi, y, u]` is w^(u . (y + c_y)) chi(g_y), and `back` undoes a Fourier
        # transform over the syndromes. `transfer[chi]` is then the module's M_chi.
        corrected = over_s * over_s[shift] * over_l[logical].T[:, :, None]
        transfer = over_s @ (self._step * (back @ corrected)) @ back
        start = (self.start @ over_l).T[:, None, :]

        accepted, undone = self.accepted, np.zeros(syndromes, int)
        final = start @ np.linalg.matrix_power(transfer, self.rounds or 0)
        if accepted is None:
            joint = (((final[:, 0] @ over_s) * self._last) @ back).T @ over_l.conj() / classes
            undone = likeliest_classes(joint.real, self.final_pulses)
            accepted = np.eye(classes)[undone]
        # This is V_chi, the chance of success from each syndrome before the last round.
        value = ((((accepted @ over_l.conj()).T @ back) * self._last) @ over_s)[:, :, None]

        # The gains are those of a run whose length is random, with the right mean.
        going_on = 1 - 1 / (self.rounds or _LONGEST_LIFE)
        # The inverse sums the geometric series of (going_on M_chi)^n over all n.
        visits = np.linalg.inv(np.eye(syndromes) - going_on * transfer)
        before, after = start @ visits, visits @ value
        if self.rounds is None:  # an amplitude with the lifetime T loses 1 / T a round
            lifetimes = np.maximum((start @ after).real.ravel(), 1)
            errors = [(1 / lifetimes[1:]).sum() / classes]
            for count in range(1, max(_SHORT_RUNS) + 1):
                final = final @ transfer
                if count in _SHORT_RUNS:
                    errors.append(1 - (final @ value).real.mean())
            weights = np.append(0, 1 / lifetimes[1:] ** 2)  # the trivial character never fades
        else:
            errors, weights = [1 - (final @ value).real.mean()], np.full(classes, 1 - going_on)
        # A row's gain joins the amplitudes that reach its record with the chance of success after
        # its correction, summed over the characters.
        read = back @ (self._step * (before @ over_s).transpose(0, 2, 1))
        by_character = (read * over_s * (back @ after).transpose(0, 2, 1)) @ over_s
        gains = np.tensordot(by_character, weights[:, None] * over_l / classes, (0, 0)).real
        return _Trial(table, np.maximum(errors, 0), gains.reshape(syndromes, -1), undone)

    @cached_property
    def _step(self) -> Array:
        """Return the Fourier transform of `step`, with the character of f as its first axis."""
        over_s, over_l = (_characters(self.d, size) for size in self.start.shape)
        return np.asarray(over_s @ np.moveaxis(self.step @ over_l, 2, 0) @ over_s)

    @cached_property
    def _last(self) -> Array:
        """Return the Fourier transform of `last`, with the character of f as its first axis."""
        over_s, over_l = (_characters(self.d, size) for size in self.start.shape)
        return np.asarray((self.last @ over_l).T @ over_s)


@lru_cache(maxsize=4)
def _characters(d: int, size: int) -> Array:
    """Return the matrix w^(u . v), with w = exp(2 pi i / d), over all `size` rows of digits."""
    rows = digits(d, round(np.log(size) / np.log(d)))
    return np.asarray(np.exp(2j * np.pi / d * (rows @ rows.T % d)))
