"""This module is the inner loop of `fock`, which Numba compiles.

It works in single precision. A first axis of length 2 holds the real and the imaginary part.
"""

from __future__ import annotations

import numpy as np

from qudit_compiler.support.arrays import Array
from qudit_compiler.support.jit import compiled

_NEGLIGIBLE = 1e-12  # a kick whose square is no larger than this is skipped
_FLOOR = np.float32(1e-15)  # adding this keeps away denormal numbers, which are slow


@compiled
def evolve(
    state: Array, rows: Array, kicks: Array, means: Array, fields: Array, ladder: Array, order: int
) -> None:
    """Apply exp(-i G) of each step and ion in place to state[:, Fock state, joint level, column].

        G = sum over modes m of (kicks[ion, step, m] - means[ion, step, column, m]) a_m + h.c.
            + fields[ion, step, column]

    The exponential is its Taylor series up to `order`, and the ions go in alternating order.
    `rows[ion, k]` has the joint levels in which that ion is in level k. A row of `ladder` has a
    Fock state, the state with one more quantum, the mode of that quantum, and the mode's quanta in
    the second state.
    """
    ions, size, others = rows.shape
    _, states, _, columns = state.shape
    width, modes = others * columns, kicks.shape[2]
    start = np.empty((2, states, size, width), np.float32)
    old, new = np.empty_like(start), np.empty_like(start)
    field = np.empty((2, size, size, width), np.float32)
    mean = np.empty((2, modes, width), np.float32)
    for turn in range(ions * kicks.shape[1]):
        step, ion = turn // ions, turn % ions
        ion = ion if step % 2 else ions - 1 - ion
        for other in range(others):
            for column in range(columns):
                w = other * columns + column
                for m in range(modes):
                    x = means[ion, step, column, m]
                    mean[0, m, w], mean[1, m, w] = x.real, x.imag
                for a in range(size):
                    for b in range(size):
                        x = fields[ion, step, column, a, b]
                        field[0, a, b, w], field[1, a, b, w] = x.real, x.imag
        for part in range(2):
            for n in range(states):
                for a in range(size):
                    for other in range(others):
                        row, w = rows[ion, a, other], other * columns
                        for column in range(columns):
                            y = state[part, n, row, column] + _FLOOR
                            start[part, n, a, w + column] = old[part, n, a, w + column] = y
        for power in range(order, 0, -1):  # Horner's rule
            _generate(old, new, kicks[ion, step], mean, field, ladder)
            share = np.float32(1 / power)
            for n in range(states):
                for a in range(size):
                    for w in range(width):
                        old[0, n, a, w] = start[0, n, a, w] + share * new[1, n, a, w]
                        old[1, n, a, w] = start[1, n, a, w] - share * new[0, n, a, w]
        for part in range(2):
            for n in range(states):
                for a in range(size):
                    for other in range(others):
                        row, w = rows[ion, a, other], other * columns
                        for column in range(columns):
                            state[part, n, row, column] = old[part, n, a, w + column]


@compiled
def _generate(
    old: Array, new: Array, kicks: Array, mean: Array, field: Array, ladder: Array
) -> None:
    """Set `new` to G times `old`, for one ion and one step."""
    _, states, size, width = old.shape
    for n in range(states):
        for a in range(size):
            for w in range(width):
                new[0, n, a, w] = new[1, n, a, w] = 0
            for b in range(size):
                for w in range(width):
                    p, q = field[0, a, b, w], field[1, a, b, w]
                    x, y = old[0, n, b, w], old[1, n, b, w]
                    new[0, n, a, w] += p * x - q * y
                    new[1, n, a, w] += p * y + q * x
    # Each rung is taken twice: downwards for the term with a_m, and upwards for its conjugate.
    for edge in range(2 * len(ladder)):
        rung, is_up = edge // 2, edge % 2
        to, source, m = ladder[rung, is_up], ladder[rung, 1 - is_up], ladder[rung, 2]
        root = np.float32(np.sqrt(ladder[rung, 3]))
        signed = -root if is_up else root
        for a in range(size):
            for w in range(width):
                p, q = root * mean[0, m, w], signed * mean[1, m, w]
                x, y = old[0, source, a, w], old[1, source, a, w]
                new[0, to, a, w] -= p * x - q * y
                new[1, to, a, w] -= p * y + q * x
            for b in range(size):
                kick = kicks[m, b, a] if is_up else kicks[m, a, b]
                p, q = root * kick.real, signed * kick.imag
                if p * p + q * q > _NEGLIGIBLE:
                    for w in range(width):
                        x, y = old[0, source, b, w], old[1, source, b, w]
                        new[0, to, a, w] += p * x - q * y
                        new[1, to, a, w] += p * y + q * x
