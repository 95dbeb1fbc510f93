"""This module states the fit of a tunable coupler's pulse as a least-squares problem.

`cphase` solves it to calibrate a phase table, a diagonal gate on two transmons. The Jacobian is
analytic.

The controls are the coupling and the difference of the fluxes, each a sum of sine modes. One
sample's propagator S is a smooth function of them, and is held as a Chebyshev series. With
U = S_T ... S_1,

    dU = sum_t S_T ... S_(t+1) dS_t S_(t-1) ... S_1

All of these have a block for each number of excitations, and only the blocks' entries are kept.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebpts1

from qudit_compiler.pulse.solver import evolve
from qudit_compiler.pulse.transmon.pair import Pair
from qudit_compiler.support.arrays import TAU, Array
from qudit_compiler.support.jit import compiled

DETUNING = 0.3  # the first site's flux minus the second's, in GHz, per unit of the second control
_ROOM = 1.3  # how far past their limits the controls may stray during a fit

Slope = Callable[[], Array]  # it computes derivatives by the parameters, only when they are needed


class Propagator:
    """This gives a pair's unitary as a function of the amplitudes x of the controls' modes.

    The *inputs* are the states of a table of this `shape`. Only the states that hold as many
    excitations as some input are followed.
    """

    def __init__(
        self, pair: Pair, shape: tuple[int, ...], modes: Array, dt: float, limits: Array
    ) -> None:
        """Tabulate the propagator of a step of `dt` ns, for `modes` given by step and mode.

        `limits` has a row of the least and a row of the greatest values of the controls, the
        coupler's first.
        """
        drive = pair.drive(np.zeros((3, 1)), dt)
        # The inputs have from 0 to (shape[0] - 1) + (shape[1] - 1) excitations.
        numbers = range(sum(shape) - 1)
        states = np.concatenate([np.flatnonzero(drive.labels == number) for number in numbers])
        a, b = np.unravel_index(states, drive.shape)
        labels = drive.labels[states]
        coupled = labels[:, None] == labels
        is_input = (a < shape[0]) & (b < shape[1])
        columns, rows = np.nonzero(coupled & is_input[:, None])
        self.modes = modes
        self.blocks = np.bincount(labels)  # the size of each block
        # For each input: its block's size, the block's first entry, and its place in the block.
        corners = np.cumsum(self.blocks**2) - self.blocks**2
        places = np.arange(len(states)) - labels.searchsorted(labels)
        self.inputs = np.stack([self.blocks[labels], corners[labels], places], 1)[is_input]
        # These index the diagonal entries of the result, in the table's order, and all others.
        self.stays = np.flatnonzero(rows == columns)[np.lexsort((b[is_input], a[is_input]))]
        self.leaves = np.flatnonzero(rows != columns)
        # `turn` takes the result into the rotating frame of the control frames, which lack the ZZ.
        frames = drive.static[states] - pair.zz * a * b
        self.turn = np.exp(1j * TAU * len(modes) * dt * frames)[rows]
        operators = np.array(
            [drive.operators[2][np.ix_(states, states)], np.diag(b - a) * DETUNING / 2]
        )
        operators = operators[: limits.shape[1]]
        self.middle, self.reach = limits.mean(0), _ROOM * np.ptp(limits, axis=0) / 2
        angles = TAU * dt * self.reach * np.abs(operators).sum(1).max(1)
        # The series has more terms for a control that turns the state further in one step.
        self.sizes = (6.5 + 2 * angles).astype(int).tolist()
        nodes = [chebpts1(size) for size in self.sizes]
        grid = np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, len(nodes))
        controls = np.tensordot(self.middle + self.reach * grid, operators, 1)
        steps = evolve(np.diag(drive.static[states]) + controls, dt)[:, coupled]
        # The series interpolates the exact propagators at the Chebyshev nodes.
        self.series = (
            np.linalg.solve(_products(self._polynomials(np.arccos(grid))), steps).copy().view(float)
        )
        self.derivatives = [chebder(np.eye(size)) for size in self.sizes]

    def __call__(self, x: Array) -> tuple[Array, Slope]:
        """Return U's columns for the inputs, end to end, and a function for their derivatives.

        Each column has only the entries of its block. U is in the rotating frame of the control
        frames.
        """
        angles = np.arccos(((self.signals(x) - self.middle) / self.reach).clip(-1, 1))
        polynomials = self._polynomials(angles)
        steps = (_products(polynomials) @ self.series).view(complex)
        states = _forward(steps, self.inputs, len(self.turn))

        def slope() -> Array:
            by_control = []
            for axis, derivative in enumerate(self.derivatives):
                factors = list(polynomials)
                factors[axis] = factors[axis][:, :-1] @ derivative / self.reach[axis]
                changes = (_products(factors) @ self.series).view(complex)
                pulled = _backward(steps, changes, states, self.blocks, self.inputs)
                by_control.append((self.modes.T @ pulled.view(float)).view(complex))
            return np.asarray(self.turn * np.vstack(by_control))

        return self.turn * states[-1], slope

    def signals(self, x: Array) -> Array:
        """Return the value of each control in each step, with the shape (steps, controls)."""
        return np.asarray(self.modes @ x.reshape(len(self.sizes), -1).T)

    def _polynomials(self, angles: Array) -> list[Array]:
        """Return each control's Chebyshev polynomials, T_n(cos angle) = cos(n angle)."""
        return [
            np.cos(np.outer(column, range(n)))
            for column, n in zip(angles.T, self.sizes, strict=True)
        ]


@compiled
def _forward(steps: Array, inputs: Array, width: int) -> Array:
    """Return each input's state before each step, and at the end."""
    states, first = np.zeros((len(steps) + 1, width), np.complex128), 0
    for row in range(len(inputs)):
        n, corner, place = inputs[row, 0], inputs[row, 1], inputs[row, 2]
        states[0, first + place] = 1
        for t in range(len(steps)):
            for i in range(n):
                for j in range(n):
                    states[t + 1, first + i] += steps[t, corner + n * i + j] * states[t, first + j]
        first += n
    return states


@compiled
def _backward(steps: Array, changes: Array, states: Array, blocks: Array, inputs: Array) -> Array:
    """Return what the change dS_t of each step does to the final states.

    It goes backwards in time through each block, and `later` is the product S_T ... S_(t+1).
    """
    result = np.zeros((len(steps), states.shape[1]), np.complex128)
    corner = start = 0
    for n in blocks:
        later, spare = np.zeros((n, n), np.complex128), np.zeros((n, n), np.complex128)
        end = start
        for i in range(n):
            later[i, i] = 1
        for row in range(len(inputs)):
            end += n * (inputs[row, 1] == corner)
        for t in range(len(steps) - 1, -1, -1):
            for first in range(start, end, n):
                for j in range(n):
                    moved = 0j
                    for k in range(n):
                        moved += changes[t, corner + n * j + k] * states[t, first + k]
                    for i in range(n):
                        result[t, first + i] += later[i, j] * moved
            for i in range(n):
                for k in range(n):
                    total = 0j
                    for j in range(n):
                        total += later[i, j] * steps[t, corner + n * j + k]
                    spare[i, k] = total
            later, spare = spare, later
        corner, start = corner + n * n, end
    return result


def _products(polynomials: list[Array]) -> Array:
    """Return for each row all the products of one polynomial of each control."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), polynomials)


class TableProblem:
    """This gives the residuals of a pulse for a phase table, and their Jacobian.

    The residuals are the amplitudes that leave their state, the errors of the entangling phases,
    and the signal beyond its `limits`. `penalties` weigh the modes' amplitudes.

    Local phases are free, but the same ones must serve a device that has drifted. So each of the
    `drifted` propagators, with the gain of its controls and a weight, adds its difference from U.
    """

    def __init__(
        self,
        propagator: Propagator,
        table: Array,
        limits: Array,
        drifted: tuple[tuple[Propagator, float, float], ...] = (),
        penalties: Array | None = None,
    ) -> None:
        self.propagator, self.limits, self.shape = propagator, limits, table.shape
        self.drifted, self.penalties = drifted, penalties
        self.undo = np.exp(-1j * (table - table[:, :1] - table[:1] + table[0, 0]))[1:, 1:]
        self.stays, self.leaves = propagator.stays, propagator.leaves

    def __call__(self, x: Array) -> tuple[Array, Slope]:
        propagator = self.propagator
        unitary, slope = propagator(x)
        others = [(*other(gain * x), gain, weight) for other, gain, weight in self.drifted]
        kept = unitary[self.stays].reshape(self.shape)
        rows, columns = kept[1:, :1].conj(), kept[:1, 1:].conj()
        # The first row and column carry the local phases, so their conjugates take those out.
        phases = (kept[1:, 1:] * rows * columns * self.undo - 1).ravel() / 2
        moved = [weight * (other - unitary) for other, _, _, weight in others]
        entries = np.concatenate([unitary[self.leaves], phases, *moved])
        signals = propagator.signals(x)
        excess = signals - np.clip(signals, *self.limits)
        penalties = np.zeros((0, len(x))) if self.penalties is None else np.diag(self.penalties)

        def jacobian() -> Array:
            slopes = slope()
            change = slopes[:, self.stays].reshape(-1, *self.shape)
            turns = change[:, 1:, 1:] * rows * columns
            turns += kept[1:, 1:] * (
                change[:, 1:, :1].conj() * columns + rows * change[:, :1, 1:].conj()
            )
            parts = [slopes[:, self.leaves], (turns * self.undo).reshape(len(x), -1) / 2]
            parts += [w * (gain * other() - slopes) for _, other, gain, w in others]
            both = np.hstack(parts).T
            times, controls = np.nonzero(excess)
            # Each signal beyond its limit adds a row, which is the slope of that signal by x.
            walls = np.zeros((len(times), excess.shape[1], propagator.modes.shape[1]))
            walls[np.arange(len(times)), controls] = propagator.modes[times]
            return np.vstack([both.real, both.imag, walls.reshape(-1, len(x)), penalties])

        residuals = entries.real, entries.imag, excess[excess != 0], penalties @ x
        return np.concatenate(residuals), jacobian
