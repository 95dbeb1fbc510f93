"""This module chooses the runs of rotations that are played as one fused pulse.

A fused pulse drives both transitions of a qutrit at once, and virtual phases go before and after
it. The scheduler plays these in place of the run.

A run is what one block does on a qutrit. Its product is

    U = diag(after) G diag(before)

where the fused gate G is the same for all runs that differ only by such phases. A lab must
calibrate each G on each site, so only these are fused:

- The Fourier gate and its inverse. Every qutrit Clifford that mixes levels is one of the two, so
  they serve all programs, and any number of rounds of a memory experiment.
- Any other gate that mixes levels, if its site plays it at least `OFTEN` times.

A permutation of levels is never fused. A fused shift would save only a fifth of its time, and
shifts serve echoes and corrections, which seldom hold up a program.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from qudit_compiler.circuit.native import Block, NativeProgram, block_matrix, op_matrix
from qudit_compiler.circuit.native_op import FUSED, NativeOp
from qudit_compiler.passes.lowering.givens import to_monomial
from qudit_compiler.pulse.calibration import Calibrations
from qudit_compiler.pulse.schedule import Fusions, run_of
from qudit_compiler.support.arrays import Array, dagger, polished, wrap

OFTEN = 4  # the uses on one site from which any gate that mixes levels is worth a calibration
_LEVELS = (0, 1, 2)  # a site must work in these levels for its runs to be fused
_LINES = ((0, 1), (1, 2))  # the transitions that a fused pulse drives
_DECIMALS = 9  # two gates share a pulse if their entries agree to so many decimals
_ZERO = 1e-7  # a smaller entry counts as 0, so that its phase does not matter


class Fuser:
    """This holds a program's fused gates. It has none until it is asked to `choose` them."""

    def __init__(self, calibrations: Calibrations) -> None:
        self.calibrations = calibrations
        self.gates: dict[int, list[NativeOp]] = defaultdict(list)  # by site
        self.steps = cache(self._steps)

    def choose(self, native: NativeProgram) -> None:
        """Calibrate the gates that the program uses often, and keep those that converge."""
        uses = Counter[NativeOp]()
        for block, count in Counter(native.blocks).items():
            if self._can_fuse(block) and not block.fresh:
                uses[_fused_gate(block)] += count
        wanted = [gate for gate, count in uses.items() if count >= OFTEN or _is_fourier(gate)]
        if wanted:  # together with the rotations that they have to beat
            self.calibrations.add(native.ops, optional=wanted)
        for gate in filter(self.calibrations.pulse, wanted):
            self.gates[gate.sites[0]].append(gate)

    def fusions(self, native: NativeProgram) -> Fusions:
        """Return the steps of each of the program's runs that is fused."""
        blocks = dict.fromkeys(native.blocks) if self.gates else {}
        return {run_of(b): self.steps(b) for b in blocks if self.steps(b) is not b.ops}

    def _steps(self, block: Block) -> tuple[NativeOp, ...]:
        """Return what is played for a block: a fused gate among phases if that is shorter."""
        if block.sites[0] not in self.gates or not self._can_fuse(block):
            return block.ops
        self.calibrations.add(block.ops)
        plain = self._prepared(block) if block.fresh else self._fused(block)
        steps = tuple(replace(step, when=block.when) for step in plain)
        fused, apart = (sum(map(self.calibrations.length, ops)) for ops in (steps, block.ops))
        return steps if 0 < fused < apart else block.ops

    def _can_fuse(self, block: Block) -> bool:
        """Return whether a block mixes a qutrit's levels, on a site that allows fused pulses."""
        site = block.sites[0]
        if len(block.sites) > 1 or self.calibrations.levels[site] != _LEVELS:
            return False
        lines = {op.levels[0] for op in block.ops if op.is_pulse}
        if lines != set(_LINES) or not self.calibrations.platform.can_fuse(site):
            return False
        return int((np.abs(_product(block)) > _ZERO).sum()) > len(_LEVELS)

    def _fused(self, block: Block) -> list[NativeOp]:
        """Return the block's fused gate among virtual phases, or nothing if it was not chosen."""
        site, gate = block.sites[0], _fused_gate(block)
        if gate not in self.gates[site]:
            return []
        after, before = np.subtract(_outer_phases(_product(block)), _outer_phases(_matrix(gate)))
        return [*_phase_ops(site, before), gate, *_phase_ops(site, after)]

    def _prepared(self, block: Block) -> list[NativeOp]:
        """Return the steps that make an even superposition with a Fourier pulse of the site.

        A fresh site is in level 0, so the first column is all that the run stands for. A site with
        a measured error keeps its two rotations, since a Fourier pulse is charged for three.
        """
        site, state = block.sites[0], _product(block)[:, 0]
        fouriers = list(filter(_is_fourier, self.gates[site]))
        if not (fouriers and _is_even(state)):
            return []
        measured_error, _ = self.calibrations.platform.measured(fouriers[0])
        if measured_error:
            return []
        gate = min(fouriers, key=self.calibrations.length)
        return [gate, *_phase_ops(site, np.angle(state / _matrix(gate)[:, 0]))]


def _product(block: Block) -> Array:
    return block_matrix(block, (_LEVELS,))


def _matrix(gate: NativeOp) -> Array:
    return op_matrix(gate, (_LEVELS,))


def _is_even(amplitudes: Array) -> bool:
    """Return whether all the amplitudes have the same modulus."""
    return bool(np.ptp(np.abs(amplitudes)) < _ZERO)


def _is_fourier(gate: NativeOp) -> bool:
    """Return whether a qutrit gate is the Fourier gate or its inverse, up to phases.

    On three levels, only those have entries that are all of one modulus.
    """
    return _is_even(_matrix(gate))


@lru_cache(maxsize=2**14)
def _fused_gate(block: Block) -> NativeOp:
    """Return the gate that stands for all runs with this one's product, up to phases."""
    product = _product(block)
    bare = product * np.exp(-1j * np.add.outer(*_outer_phases(product)))
    return _gate_with(block.sites, tuple((bare.round(_DECIMALS) + 0j).ravel().tolist()))


@lru_cache(maxsize=2**12)
def _gate_with(sites: tuple[int, ...], entries: tuple[complex, ...]) -> NativeOp:
    """Return the fused op whose matrix has these nine entries, up to phases after it."""
    inverse = dagger(polished(np.reshape(entries, (3, 3))))
    rotations = tuple(
        NativeOp("r", sites, ((a, b),), round(theta, 12), round(float(wrap(phi)), 12) + 0.0)
        for a, b, theta, phi in to_monomial(inverse, _LINES, ((0,), (1,), (2,)))[0]
    )
    return NativeOp(FUSED, sites, (_LEVELS,), rotations=rotations)


def _outer_phases(matrix: Array) -> tuple[Array, Array]:
    """Return phases of the rows and of the columns whose removal leaves a standard form.

    In that form the entries along a spanning forest of the nonzero ones are positive. With no
    zeros, those are the first row and the first column.
    """
    size, entries = len(matrix), np.argwhere(np.abs(matrix) > _ZERO).tolist()
    rows, columns = dict[int, float](), dict[int, float]()
    for root in range(size):
        rows.setdefault(root, 0.0)
        # Each pass over the entries spreads the known phases further, and `size` passes reach all.
        for row, column in entries * size:
            angle = float(np.angle(matrix[row, column]))
            if row in rows:
                columns.setdefault(column, angle - rows[row])
            elif column in columns:
                rows[row] = angle - columns[column]
    return np.array([rows[k] for k in range(size)]), np.array([columns[k] for k in range(size)])


def _phase_ops(site: int, angles: Array) -> list[NativeOp]:
    """Return the virtual phases of a diagonal gate, up to its global phase."""
    relative = wrap(angles - angles[0]).round(12).tolist()
    return [
        NativeOp("phase", (site,), ((level,),), angle)
        for level, angle in enumerate(relative)
        if abs(angle) > 1e-10
    ]
