"""This module writes diagonal gates on any number of wires as phase tables and local gates.

A phase table is a diagonal gate on two wires. A diagonal gate is given by its `angles` in radians,
an array with an axis for each wire.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qudit_compiler.algebra.modular import inverses
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.entanglers import Entangler
from qudit_compiler.circuit.op import Op, do, inverse
from qudit_compiler.passes.synthesis.simplify import simplify_ops
from qudit_compiler.support.arrays import TAU, Array, wrap

_ZERO = 1e-11  # an angle that counts as none, in radians


@dataclass(frozen=True)
class GateSet:
    """This says what synthesis may use: the entangler, and how many levels every site has."""

    entangler: Entangler
    levels: int


def diagonal_ops(angles: Array, wires: tuple[int, ...], gate_set: GateSet) -> list[Op]:
    """Return ops on these wires that give |x> the phase exp(i angles[x]), up to a global phase."""
    for axis in range(angles.ndim):
        steps = wrap(angles - angles.take([0], axis))
        local = steps[tuple(slice(None) if a == axis else slice(1) for a in range(angles.ndim))]
        if np.abs(wrap(steps - local)).max() < _ZERO:  # this wire is not entangled with the rest
            ops = []
            if np.abs(local).max() > _ZERO:
                ops.append(do(gates.diagonal(local.ravel()), wires[axis]))
            others = wires[:axis] + wires[axis + 1 :]
            return ops + diagonal_ops(angles.take(0, axis), others, gate_set)
    if not wires:
        return []
    if len(wires) == 2:
        return _table_ops(angles, wires, gate_set)
    if borrowed := _by_spare_level(angles, wires, gate_set):
        return borrowed
    if len(set(angles.shape)) == 1 and not gate_set.entangler.any_table_in_one(len(angles)):
        return _by_parities(angles, wires, gate_set)
    return _by_differences(angles, wires, gate_set)


def _table_ops(angles: Array, wires: tuple[int, ...], gate_set: GateSet) -> list[Op]:
    """Return a diagonal on two wires as one table, or as CZs if the entangler cannot make that."""
    if gate_set.entangler.numbered:
        angles = np.pad(angles, [(0, max(angles.shape) - size) for size in angles.shape])
    table = gates.diagonal(angles)
    if not gate_set.entangler.can_make(table):
        return _by_parities(angles, wires, gate_set)
    return [do(table, *wires)]


def _by_spare_level(angles: Array, wires: tuple[int, ...], gate_set: GateSet) -> list[Op] | None:
    """Return ops that merge two controls into one by a spare level, or None if that cannot be.

    The method is that of Ralph, Resch and Gilchrist, PRA 75, 022313 (2007).

    It needs two control wires, a spare level on the site of one, and an entangler that does not act
    on levels by their numbers. Where the phases need wire i at a and wire j at b, move j's level b
    to a spare level unless i is at a. Then j alone controls.
    """
    if gate_set.entangler.numbered:
        return None
    # The phase of the first or of the last basis state is tried as the global phase. A wire is a
    # control if it has the same value in all basis states whose phase differs from that.
    for offset in (angles.flat[0], angles.flat[-1]):
        active = np.argwhere(np.abs(wrap(angles - offset)) > _ZERO)
        controls = [axis for axis in range(angles.ndim) if len(set(active[:, axis])) == 1]
        # A wire that already uses its spare level leads, so that it need not find another.
        controls.sort(key=lambda axis: -angles.shape[axis])
        if len(controls) < 2 or angles.shape[controls[1]] >= gate_set.levels:
            continue
        i, j = controls[:2]
        a, b, spare = active[0, i], int(active[0, j]), angles.shape[j]
        turn = [do(gates.rotation(spare + 1, (b, spare), np.pi / 2, np.pi / 2), wires[j])]
        quarter = np.pi / 2 * (np.eye(spare + 1)[b] - np.eye(spare + 1)[spare])
        table = np.outer(np.arange(angles.shape[i]) != a, quarter)
        hide = [*turn, do(gates.diagonal(table), wires[i], wires[j]), *inverse(turn)]
        widened = np.pad(wrap(angles - offset), [(0, axis == j) for axis in range(angles.ndim)])
        inner = diagonal_ops(widened.take(a, i), wires[:i] + wires[i + 1 :], gate_set)
        return hide + inner + inverse(hide)
    return None


def _by_differences(angles: Array, wires: tuple[int, ...], gate_set: GateSet) -> list[Op]:
    """Return ops for a diagonal on wires of any dimensions, by reducing it to fewer wires.

    A shift of the second wire under level a of the first turns the phases f(y, ...) into f(y + 1,
    ...) there. f is chosen so that the difference is what level a needs, but for its mean over y.
    That leaves diagonals on fewer wires.
    """
    m, n = angles.shape[:2]
    extra = wrap(angles - angles[0])
    mean = extra.mean(1)
    turn = [do(gates.fourier(n), wires[1])]
    ops, common = [], angles[0]
    for level in range(1, m):
        steps = extra[level] - mean[level]
        if np.abs(steps).max() > _ZERO:
            # With this f, f(y + 1) - f(y) = steps(y). That holds cyclically, since the steps sum to
            # 0.
            f = np.cumsum(steps, 0) - steps
            table = np.outer(np.arange(m) == level, TAU * np.arange(n) / n)
            shift = [*turn, *diagonal_ops(table, wires[:2], gate_set), *inverse(turn)]
            ops += [*shift, *diagonal_ops(f, wires[1:], gate_set), *inverse(shift)]
            common = common - f
    ops += diagonal_ops(common, wires[1:], gate_set)
    return simplify_ops(
        ops + diagonal_ops(mean, wires[:1] + wires[2:], gate_set), gate_set.entangler
    )


def _by_parities(angles: Array, wires: tuple[int, ...], gate_set: GateSet) -> list[Op]:
    """Return ops for a diagonal on wires of one dimension d, whose tables are all powers of CZ.

    By Fourier analysis the phases are a sum of functions of linear forms v.x.

    CSUMs bring each form onto a wire. In Gray-code order, all but one of the CSUMs between two
    successive forms cancel.
    """
    d = angles.shape[0]
    modes, ops = np.fft.fftn(angles) / angles.size, []
    for form in _forms(d, len(wires)):
        # The Fourier modes at the multiples of a form v add up to a function of v.x alone. They are
        # then set to 0, so that no other form counts them again.
        line = tuple(np.outer(form, range(d)) % d)
        phases = (np.fft.ifft(modes[line]) * d).real
        modes[line] = 0
        if np.ptp(phases) < _ZERO:
            continue
        gather = []
        while True:  # Euclid's algorithm, which ends in one sweep if the pivot is invertible
            used = np.flatnonzero(form)
            pivot = min(used[::-1], key=lambda w: 0 if inverses(d)[form[w]] else form[w])
            if len(used) == 1:
                break
            for wire in used[used != pivot]:
                power = int(form[wire] * inverses(d)[form[pivot]] or form[wire] // form[pivot])
                form[wire] = (form[wire] - power * form[pivot]) % d
                turn = [do(gates.fourier(d), wires[pivot])]
                gather += [*turn, do(gates.cz(d, power), wires[wire], wires[pivot]), *inverse(turn)]
        local = gates.diagonal(phases[form[pivot] * np.arange(d) % d])
        ops += [*gather, do(local, wires[pivot]), *inverse(gather)]
    return simplify_ops(ops, gate_set.entangler)


def _forms(d: int, size: int) -> Iterator[Array]:
    """Yield the coefficients of linear forms mod d whose multiples cover all forms on `size` wires.

    Those whose last nonzero coefficient is 1 come first, in Gray-code order. A composite d needs
    more.
    """
    for last in reversed(range(size)):
        for count in itertools.product(range(d), repeat=last):
            gray = np.diff([0, *count]) % d
            yield np.array([*gray, 1, *[0] * (size - last - 1)], int)
    if not inverses(d)[1:].all():
        yield from (np.array(v) for v in np.ndindex(*[d] * size) if math.gcd(d, *v) == 1)
