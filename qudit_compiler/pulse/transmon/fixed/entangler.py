"""This module calibrates a phase table, a diagonal gate, on two transmons with fixed coupling.

It uses drives alone. A *tone* is off resonance, and enlarges the cross-Kerr coupling (see `tones`).
A *step* is a set of resonant pulses that permutes the levels.

A period is a tone on both sites, and then a step that shifts the first site's levels by 1 and the
second's by m. If it gives the levels the phases p(j, k), then d periods give

    phi(j, k) = sum over s of p(j + s, k + m s)

which depends on k - m j alone. Up to local phases, a CZ is such a table, and any table on two
qutrits is the sum of one with m = 1 and one with m = 2. Each value visits each level, so the gate
echoes its own light shifts, slow noise, and its couplings to neighbours that wait. A pair of one
qubit and one qutrit gets no steps.

Each tone and each step is fitted on the pair so that it only permutes levels. The best playable fit
is taken however large its error is, and that error is returned with the pulse.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.pulse.pulse import DRIVE, Frame, Grid, Play, Pulse, rounded
from qudit_compiler.pulse.transmon.fixed.control import (
    Cluster,
    Residual,
    Signals,
    Slope,
    polish,
    propagate,
    smooth_modes,
    strays,
)
from qudit_compiler.pulse.transmon.fixed.tones import Tones, ramp_shape, scan
from qudit_compiler.pulse.transmon.pair import local_fit
from qudit_compiler.support.arrays import TAU, Array, wrap
from qudit_compiler.support.errors import InputError

_GOAL, _GOOD = 5e-6, 1e-4  # the error of one tone or step that is aimed at, and that will do
# This error of a tone or a step counts as much as a nanosecond of its length. It is small, since
# the errors of the piece's repeats add up.
_WAITING = 1.5e-5
_MISS = 0.1  # radians; a scanned tone may miss the table by up to three times this
_PLATEAUS_NS = np.arange(0, 900, 4.0)  # the lengths that are tried for a tone's flat part
_SCREENED, _POLISHED = 90, 10  # the most tones that are simulated roughly, and that are then fitted
_COARSE_NS = 2.0  # the time step of rough simulations
_STEP_LENGTHS = 5  # the most lengths that are tried for a step
_MODES_GHZ = 0.12  # the frequency up to which envelopes get modes, if the bandwidth allows
_RADIANS_A_CUT = 0.45  # samples are cut so that no carrier turns further in one part


class _Piece(NamedTuple):
    """A piece is a tone or a step. Each play has its site's axis, its frequency and its samples."""

    plays: list[tuple[int, float, Array]]
    unitary: Array
    error: float

    @property
    def length(self) -> int:
        return len(self.plays[0][2])


@dataclass(frozen=True, eq=False)
class _Design:
    """This designs the tones and the steps of one pair."""

    pair: Cluster
    neighbours: Sequence[tuple[int, Cluster]]  # an axis of the pair, and its site with a neighbour
    trios: Sequence[Cluster]  # the pair with each of those neighbours
    grid: Grid

    @property
    def periods(self) -> int:
        """Return the number of periods: the dimension if both sites have the same, and else 1."""
        return self.pair.sizes[0] if len({*self.pair.sizes}) == 1 else 1

    def summed(self, tables: Array, m: int) -> Array:
        """Return the entangling phases of all periods as a vector, if each has these `tables`."""
        # After s steps the levels have shifted by (s, m s), so this is the module's sum for phi.
        phi = sum(np.roll(tables, (-s, -m * s), (-2, -1)) for s in range(self.periods))
        return _entangling(np.asarray(phi))

    def splits(self, table: Array) -> Iterator[dict[int, Array]]:
        """Yield the ways to share a table's entangling phases among the multipliers m.

        There are several, since each phase may change by 2 pi.
        """
        wanted = wrap(_entangling(table))
        seen: set[bytes] = set()
        if self.periods < 3:
            yield {1: wanted}
            return
        for turns in itertools.product((0, 1, -1), repeat=len(wanted)):
            # A table's share for m is its mean along the shifts by (1, m), hence the division by 3.
            unwrapped = np.pad((wanted + TAU * np.array(turns)).reshape(2, 2), (1, 0))
            parts = {m: wrap(self.summed(unwrapped, m) / 3) for m in (1, 2)}
            if (key := (parts[1].round(6) + 0.0).tobytes()) not in seen:
                seen.add(key)
                needed = {m: part for m, part in parts.items() if np.abs(part).max() > 1e-6}
                yield needed or {1: parts[1]}  # even a negligible table needs a pulse

    def images(self, m: int) -> Array:
        """Return the state to which a step takes each input."""
        return np.roll(self.pair.inputs.reshape(self.pair.sizes), (-1, -m), (0, 1)).ravel()

    def _wrong(self, images: Array) -> Array:
        """Return a mask by state and input of the amplitudes that do not lead to these images."""
        return np.not_equal.outer(np.arange(self.pair.energies.size), images)

    @cached_property
    def shifted(self) -> list[Cluster]:
        """Return the pair as it is while its neighbours are all in level 1, and all in level 2."""
        pair, variants = self.pair, []
        for level in range(
            1, max([1, *(min(cluster.sizes[1], 3) for _, cluster in self.neighbours)])
        ):
            excited = [
                (axis, cluster) for axis, cluster in self.neighbours if level < cluster.sizes[1]
            ]
            shifts = sum(
                np.expand_dims(cluster.cross_kerr[:, level], 1 - axis) for axis, cluster in excited
            )
            variants.append(replace(pair, energies=pair.energies + shifts))
        return variants

    def _spectators(self, signals: Signals, wrong: Array) -> list[Residual]:
        """Return the residuals of moving a neighbour, and of failing beside excited ones."""
        return [
            *(
                strays(cluster, signals.of(axis), cluster.partner_moves)
                for axis, cluster in self.neighbours
            ),
            *(strays(cluster, signals, wrong) for cluster in self.shifted),
        ]

    def _cost(self, piece: _Piece) -> float:
        """Return a piece's error plus a price for its length, or infinity if it cannot play."""
        is_playable = self._is_playable(piece)
        return piece.error + _WAITING * piece.length * self.grid.dt if is_playable else np.inf

    def _is_playable(self, piece: _Piece) -> bool:
        """Return whether each play is in band, and each site's sum is within full scale."""
        totals = (
            sum(np.abs(w) for play_axis, _, w in piece.plays if play_axis == axis)
            for axis in (0, 1)
        )
        fit = all(self.grid.allows(samples) for _, _, samples in piece.plays)
        return fit and all(np.max(total) <= 1 for total in totals)

    # Steps

    @cached_property
    def step_ns(self) -> float:
        """Return the first length that is tried for a step."""
        rabi = np.abs(self.pair.drives[:, 0]).max(1).min()
        anharmonicity = min(-np.diff(self.pair.lines(axis))[0] for axis in (0, 1))
        return float(
            (self.periods - 1) * max(1.5 / rabi, 4.5 / anharmonicity, 3 / self.grid.bandwidth)
        )

    def step(self, m: int) -> _Piece:
        """Return the best step for the multiplier m, among lengths that grow by 30% each."""
        pieces = []
        for number in range(_STEP_LENGTHS):
            pieces.append(self._step(m, self.grid.count(self.step_ns * 1.3**number)))
            if min(map(self._cost, pieces)) < _WAITING * self.step_ns * 1.3 ** (number + 1):
                break
        return self._best(pieces)

    def _step(self, m: int, count: int) -> _Piece:
        """Fit a step of `count` samples, starting from pi pulses in turn on each site's lines.

        A shift up starts with the top line.
        """
        pair, dt, pulses = self.pair, self.grid.dt, self.periods - 1
        top = 2 * count * dt * min(_MODES_GHZ, 0.5 * self.grid.bandwidth)
        modes = smooth_modes(count, max(3 * pulses, int(top)))
        phases = (np.arange(count) + 0.5) * pulses / count
        lines: list[tuple[int, float]] = []
        start = []
        for axis, line in itertools.product((0, 1), range(pulses)):
            # `turn` is the place of this line's pi pulse in time. A shift by 2 is a shift down,
            # which starts with the bottom line.
            turn = line if axis and m == 2 else pulses - 1 - line
            rabi = np.abs(pair.drives[axis, 0]).max() * np.sqrt(line + 1)
            shape = (
                np.sin(np.pi * phases) ** 2 * (phases // 1 == turn) * pulses / (rabi * count * dt)
            )
            start.append(np.linalg.lstsq(modes.real.T, shape, rcond=None)[0])
            lines.append((axis, round(float(pair.lines(axis)[line]), 3)))
        ghz = np.array([frequency for _, frequency in lines])
        middle = (ghz.min() + ghz.max()) / 2
        cuts = 1 + int(TAU * dt * (ghz.max() - middle) / _RADIANS_A_CUT)
        times, offsets = (np.arange(count * cuts) + 0.5) * dt / cuts, (ghz - middle)[:, None]
        carriers = np.exp(1j * TAU * offsets * times) / np.sinc(offsets * dt / cuts)
        sites = np.eye(2)[[axis for axis, _ in lines]]
        shapes = np.einsum("ls,lt,mt->lmst", sites, carriers, modes.repeat(cuts, 1))
        signals = Signals(middle, np.full(len(times), dt / cuts), np.concatenate(shapes))
        wrong = self._wrong(self.images(m))
        residuals = [strays(pair, signals, wrong), *self._spectators(signals, wrong)]
        x, _ = polish(residuals[:1], np.concatenate(start), _GOAL if len(residuals) == 1 else _GOOD)
        x, error = polish(residuals, x, _GOAL)
        samples = rounded(x.reshape(len(lines), -1) @ modes)
        plays = [(*line, envelope) for line, envelope in zip(lines, samples, strict=True)]
        return _Piece(plays, propagate(pair, signals, x)[0], error)

    # Tones

    @cached_property
    def tones(self) -> Tones:
        """Return the scanned settings of tones for the pair."""
        return scan(self.pair, [cluster for _, cluster in self.neighbours])

    def matches(self, wanted: Array, m: int, step: Array) -> list[tuple[float, int, float]]:
        """Return the settings of `tones` that come near the wanted phases, the quickest first.

        `step` has the phases that a step adds to each period. Each result has a time in ns with
        penalties added, the setting's number, and the length of its plateau in ns.
        """
        tones = self.tones
        fixed = self.summed(step - TAU * 2 * tones.ramp_ns[:, None, None] * tones.ramp, m) - wanted
        rates = self.summed(-TAU * tones.plateau, m)
        misses = np.abs(wrap(fixed[:, None] + rates[:, None] * _PLATEAUS_NS[:, None])).max(2)
        # The first plateau is taken whose miss is small enough, and no greater than the next one's.
        is_near = (misses < 3 * _MISS)[:, :-1] & (misses[:, :-1] <= misses[:, 1:])
        first = is_near.argmax(1)
        plateaus, missed = _PLATEAUS_NS[first], misses[range(len(first)), first]
        # Strong tones and wide misses count as if they were longer. Beside neighbours, strong tones
        # meet many resonances.
        power = (tones.amplitudes**2).sum(1) * (1.0 if self.neighbours else 0.1)
        times = (plateaus + 2 * tones.ramp_ns) * (1 + power)
        times *= 1 + 0.05 * (missed / _MISS) ** 2
        return sorted((times[i], i, plateaus[i]) for i in np.flatnonzero(is_near.any(1)).tolist())

    def tone(self, wanted: Array, m: int, step: Array) -> _Piece:
        """Return the best tone for the wanted phases: screen the matches, and fit the best few."""
        pieces, screened = [], []
        for time, number, plateau in self.matches(wanted, m, step)[:_SCREENED]:
            rough = self._tone_signals(
                number, plateau, replace(self.grid, dt=_COARSE_NS, granularity=1, min_samples=1)
            )
            signals, start = rough[:2]
            stray = strays(self.pair, signals, self._wrong(self.pair.inputs))(start)[0]
            screened.append((time * (1 + 3 * np.linalg.norm(stray)), number, plateau))
        tried = set[float]()
        for _, number, plateau in sorted(screened):
            if (ghz := self.tones.ghz[number]) not in tried and len(tried) < _POLISHED:
                tried.add(ghz)
                pieces.append(self._tone(number, plateau, wanted, m, step))
                # The error that will do grows with each fit, so that a hard case still ends early.
                if any(self._is_playable(p) and p.error < len(pieces) * _GOOD for p in pieces):
                    break
        return self._best(pieces)

    def _tone_signals(
        self, number: int, plateau: float, grid: Grid
    ) -> tuple[Signals, Array, Array]:
        """Return a tone's signals, the parameters to start from, and the samples in each time step.

        The whole plateau is one time step. The parameters are each site's complex amplitude, and
        modes on its two ramps.
        """
        tones = self.tones
        ramp = round(tones.ramp_ns[number] / grid.dt)
        flat = max(grid.count(plateau + 2 * ramp * grid.dt) - 2 * ramp, 0)
        repeats = np.array([1] * ramp + [flat] + [1] * ramp)
        envelope = np.concatenate([ramp_shape(ramp), [1], ramp_shape(ramp)[::-1]])
        top = 2 * tones.ramp_ns[number] * min(_MODES_GHZ, 0.5 * grid.bandwidth)
        modes = smooth_modes(ramp, int(np.clip(top, 2, 8)))
        rows = np.vstack(
            [
                envelope,
                1j * envelope,
                *(np.pad(modes, ((0, 0), room)) for room in ((0, ramp + 1), (ramp + 1, 0))),
            ]
        )
        shapes = np.concatenate(np.einsum("ls,mt->lmst", np.eye(2), rows))
        start = np.outer(tones.amplitudes[number], np.eye(len(rows))[0]).ravel()
        return Signals(tones.ghz[number], repeats * grid.dt, shapes), start, repeats

    def _tone(self, number: int, plateau: float, wanted: Array, m: int, step: Array) -> _Piece:
        """Fit one setting of `tones`, so that it gives the wanted phases and moves no level."""
        pair = self.pair
        signals, start, repeats = self._tone_signals(number, plateau, self.grid)
        wrong, scale = self._wrong(pair.inputs), len(pair.inputs) ** -0.5

        def residual(x: Array) -> tuple[Array, Slope]:
            unitary, slope = propagate(pair, signals, x)
            stays = unitary[~wrong]
            miss = wrap(self.summed(np.angle(stays).reshape(pair.sizes) + step, m) - wanted)

            def slopes() -> Array:
                derivatives = slope()
                turns = (derivatives[:, ~wrong] / stays).imag.reshape(-1, *pair.sizes)
                return np.asarray(
                    scale * np.hstack([derivatives[:, wrong], self.summed(turns, m) / 3])
                )

            return scale * np.concatenate([unitary[wrong], miss / 3]), slopes

        x, error = polish([residual], start, _GOOD if self.neighbours else _GOAL)
        if self.neighbours:
            error += self._neighbour_error(signals, x)
        if self.neighbours and error < 10 * _GOOD:
            x, error = polish([residual, *self._spectators(signals, wrong)], x, _GOOD / 3)
            error += self._neighbour_error(signals, x)
        samples = rounded(np.tensordot(x, signals.shapes, 1).repeat(repeats, 1))
        plays = [(axis, float(signals.ghz), envelope) for axis, envelope in enumerate(samples)]
        return _Piece(plays, propagate(pair, signals, x)[0], error)

    def _neighbour_error(self, signals: Signals, x: Array) -> float:
        """Return the chance that a tone moves a neighbour, with the resonances of three sites."""
        # Three sites are costly to simulate, so the signal is averaged over coarse time steps.
        starts = np.flatnonzero(np.diff(np.cumsum(signals.times) // _COARSE_NS, prepend=-1))
        times = np.add.reduceat(signals.times, starts)
        held = (
            np.add.reduceat(np.tensordot(x, signals.shapes, 1) * signals.times, starts, 1) / times
        )
        coarse = Signals(signals.ghz, times, held[None])
        by_trio = (strays(trio, coarse, trio.partner_moves)(np.ones(1))[0] for trio in self.trios)
        return sum(float(np.vdot(amplitudes, amplitudes).real) for amplitudes in by_trio)

    def _best(self, pieces: list[_Piece]) -> _Piece:
        if not any(map(self._is_playable, pieces)):
            raise InputError("no tones give its phases within max_drive_ghz and bandwidth_ghz")
        return min(pieces, key=self._cost)


def calibrate_entangler(
    gate: NativeOp,
    pair: Cluster,
    neighbours: Sequence[tuple[int, Cluster]],
    trios: Sequence[Cluster],
    grid: Grid,
) -> tuple[Pulse, float]:
    """Return the pulse of a phase table and its coherent error, which counts the neighbours too.

    Each of the `neighbours` is an axis of the `pair`, and the cluster of that site with one of its
    other neighbours. `trios` has the pair with each of those.
    """
    design, sizes = _Design(pair, neighbours, trios, grid), pair.sizes
    table = np.pad(gate.angles, (0, max(sizes)))[: sizes[0], : sizes[1]]
    waiting = -TAU * design.step_ns * pair.cross_kerr[: sizes[0], : sizes[1]]

    @cache
    def time(m: int, wanted: tuple[float, ...]) -> float:
        quickest = [match[0] for match in design.matches(np.array(wanted), m, waiting)[:5]]
        return design.step_ns + float(np.mean(quickest or [np.inf]))

    splits = list(design.splits(table))
    # Each multiplier costs d periods, so only the splits with the fewest are kept.
    splits = [split for split in splits if len(split) == min(map(len, splits))]
    split = min(splits, key=lambda parts: sum(time(m, tuple(part)) for m, part in parts.items()))
    pieces: list[_Piece] = []
    course = []
    shifts = np.zeros(2, int)
    for m, wanted in split.items():
        steps = [design.step(m)] if design.periods > 1 else []
        entries = (step.unitary[design.images(m), range(table.size)] for step in steps)
        step_phases = sum((np.angle(e).reshape(sizes) for e in entries), 0 * table)
        tone = design.tone(wanted, m, step_phases)
        for _ in range(design.periods):
            pieces += [tone, *steps]
            for step in steps:
                shifts = (shifts + np.array([1, m])) % design.periods
                middle = sum(piece.length for piece in pieces) - step.length // 2
                course.append((middle, *shifts.tolist()))
    whole = np.eye(table.size, dtype=complex)
    for piece in pieces:
        whole = piece.unitary[pair.inputs] @ whole
    duration = sum(piece.length for piece in pieces) * grid.dt
    turn = np.exp(1j * TAU * duration * (pair.energies - pair.cross_kerr))[: sizes[0], : sizes[1]]
    error, corrections = local_fit(whole.diagonal().reshape(sizes) * turn, table)
    segments = tuple(
        tuple(
            Play(tone_frame(gate.sites[axis], ghz), samples) for axis, ghz, samples in piece.plays
        )
        for piece in pieces
    )
    pulse = Pulse(
        gate,
        segments,
        tuple(tuple(phases.tolist()) for phases in corrections),
        course=tuple(course),
    )
    return pulse, max(error, sum(piece.error for piece in pieces))


def tone_frame(site: int, ghz: float) -> Frame:
    """Return a tone's control frame. It follows no levels, so virtual phases leave it alone."""
    return Frame(f"q{site}_tone{round(1000 * ghz)}", DRIVE, (site,), ghz)


def _entangling(tables: Array) -> Array:
    """Return each table's entangling phases as a vector.

    They are p(j, k) - p(j, 0) - p(0, k) + p(0, 0), for all j and k above 0.
    """
    phases = tables[..., 1:, 1:] - tables[..., 1:, :1] - tables[..., :1, 1:] + tables[..., :1, :1]
    return np.asarray(phases.reshape(*phases.shape[:-2], -1))
