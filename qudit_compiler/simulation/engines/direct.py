"""Integration of a whole schedule, instruction by instruction, on up to three sites.

    d rho / dt = -i [H(t), rho] + L rho

with one density matrix for each set of records. It uses no event and no channel of a gate, so the
difference from `exact` is what composing channels leaves out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import cache, reduce

import numpy as np
from scipy.linalg import expm

from qudit_compiler.circuit.ideal import zero_state
from qudit_compiler.circuit.op import Op, holds
from qudit_compiler.noise.events import effective_instructions
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import DRIVE
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.pulse.solver import decay_map
from qudit_compiler.simulation.engines import hierarchy
from qudit_compiler.simulation.engines.exact import mixture
from qudit_compiler.simulation.experiment import LOST, Experiment, Outcomes, Unsuitable
from qudit_compiler.support.arrays import TAU, Array, apply, dagger, embedded, inside, on_axes

_MOST_SITES, _MOST_RECORDS, _MOST_SAMPLES = 3, 100, 200_000
_MOST_ENTRIES = 2**27
_RADIANS_A_STEP = 0.3  # that a drive turns in the common picture
_SAMPLES_A_DECAY = 8

Records = Mapping[str, int]


def run_direct(experiment: Experiment, schedule: Schedule, platform: Platform) -> Outcomes:
    native = experiment.native
    if platform.mode_ports:
        raise Unsuitable("it takes no platform whose sites share modes")
    records = math.prod(max(op.values) + 1 for op in native.ops if op.key)
    if (
        len(native.levels) > _MOST_SITES
        or records > _MOST_RECORDS
        or schedule.duration > _MOST_SAMPLES
    ):
        raise Unsuitable(
            f"it takes at most {_MOST_SITES} sites, {_MOST_RECORDS} possible records and "
            f"{_MOST_SAMPLES:,} samples"
        )
    if any(own != tuple(range(len(own))) for own in native.levels.values()):
        raise Unsuitable("it takes wires on the lowest levels only")
    system = _System(experiment, schedule, platform)
    state = _ideal(experiment.before, zero_state(system.shape), 0)
    rho = np.multiply.outer(
        np.multiply.outer(state, state.conj()), np.eye(system.terms_of_noise)[0]
    )
    for site in native.at_rest():
        rho = system.reset(rho, site)
    parts = [_read_out(*branch, system, experiment) for branch in system.branches(rho, {}, 0, 0)]
    rows, weights, states = zip(*parts, strict=True)
    together = np.hstack(states) if experiment.unmeasured else None
    return Outcomes(np.hstack(rows), np.concatenate(weights), together)


def _ideal(ops: list[Op], tensor: Array, offset: int) -> Array:
    """On a ket, or with an offset on the bra of a density matrix."""
    for op in ops:
        if op.gate:
            shape = [tensor.shape[wire] for wire in op.wires]
            matrix = embedded(op.gate.matrix, op.gate.dimensions, shape).reshape(shape * 2)
            tensor = apply(
                matrix.conj() if offset else matrix, tensor, [offset + w for w in op.wires]
            )
    return tensor


def _read_out(rho: Array, records: Records, system: _System, experiment: Experiment) -> Outcomes:
    count, finals, rho = len(system.shape), experiment.finals, rho[..., 0]
    turns = [np.diag(phases) for phases in system.picture(records)]
    for index in experiment.outputs:
        wire, order = experiment.ends[index], experiment.end_order(index)
        turns[wire] = embedded(order, [len(order)], [len(turns[wire])]) @ turns[wire]
    for wire, turn in enumerate(turns):
        rho = apply(turn.conj(), apply(turn, rho, [wire]), [count + wire])
    rho = _ideal(experiment.after, _ideal(experiment.after, rho, 0), count)
    kets = list(range(count))
    bras = [count + wire if wire in finals else wire for wire in kets]
    shape = [system.shape[wire] for wire in finals]
    rho = np.einsum(rho, kets + bras, finals + [count + wire for wire in finals])
    rho, sizes = rho.reshape(math.prod(shape), -1), [experiment.sizes[wire] for wire in finals]
    rows = np.zeros((experiment.rows, len(rho)), np.uint8)
    for key, value in records.items():
        rows[experiment.row_of[key]] = value
    if experiment.unmeasured:
        working = inside(sizes, shape)
        return mixture(rows[:, :1], rho[np.ix_(working, working)][None])
    for row, (levels, size) in enumerate(zip(np.indices(shape), sizes, strict=True)):
        rows[len(experiment.row_of) + row] = np.where(levels < size, levels, LOST).ravel()
    return Outcomes(rows, np.diag(rho).real.clip(0))


class _System:
    """The sites' Hamiltonian in the picture that turns at their mean frequency.

    A density matrix has an axis for each site and each reference, then the same for its bra,
    and last one for the terms of slow noise (see `hierarchy`).
    """

    def __init__(self, experiment: Experiment, schedule: Schedule, platform: Platform) -> None:
        self.schedule, self.platform, self.axis = schedule, platform, experiment.wire_of
        self.steps = effective_instructions(schedule, platform.feedback)
        instants = ((s.start if s.key else s.end, bool(s.key), s) for s in self.steps if s.sites)
        self.instants = sorted(instants, key=lambda instant: instant[:2])
        self.levels, self.models = experiment.native.levels, [*map(platform.site, self.axis)]
        self.sizes = [len(model.energies) for model in self.models]
        self.shape = self.sizes + experiment.sizes[len(self.sizes) :]
        self.mean = float(np.mean([model.energies[1] for model in self.models]))
        own = (model.energies - self.mean * model.charge for model in self.models)
        shifts, drives = platform.joint(list(self.axis))
        self.static = (reduce(np.add.outer, own) + shifts).ravel()
        self.terms = {}
        for name in dict.fromkeys(step.frame for step in self.steps if step.op == "play"):
            frame = schedule.frames[name]
            if frame.port == DRIVE:
                factors = {frame.sites[0]: 1.0, **platform.crosstalk(frame.sites[0])}
                lines = (factors.get(site, 0) * drives[axis] for site, axis in self.axis.items())
                offset, operator = self.mean, reduce(np.add, lines)
            else:
                offset, operator = (
                    0.0,
                    self._on(platform.port_operator(frame.port, frame.sites), frame.sites),
                )
            self.terms[name] = frame.frequency_ghz - offset, operator / 2
        self.slow = [platform.slow_noise(site) for site in self.axis]
        self.sources = [source for own in self.slow for source in own]
        time, rates = (
            schedule.duration * schedule.dt_ns,
            (r for own in self.slow for r in own.values()),
        )
        correlation = sum(float(np.ptp(rate) * time / 2) ** 2 for rate in rates)
        chance = correlation + time * sum(model.decay.jumps[0, 1] for model in self.models)
        self.order = hierarchy.order_for(correlation, chance)
        self.terms_of_noise = hierarchy.count_terms(len(self.sources), self.order)
        if self.terms_of_noise * math.prod(self.shape) ** 2 > _MOST_ENTRIES:
            raise Unsuitable("its slow noise is too strong for so many sites")
        self.noise = cache(self._noise)

    def _noise(self, time: float) -> list[tuple[Array, Array | None]]:
        """Each site's decay, and the slow noise on each entry of its density matrix."""
        found = []
        for model, own in zip(self.models, self.slow, strict=True):
            angles = {s: -time * np.subtract.outer(r, r).ravel() for s, r in own.items()}
            slow = hierarchy.displacement(angles, self.sources, self.sources, self.order)
            found.append((decay_map(model.decay, time), slow if own else None))
        return found

    def _faded(self, rho: Array, samples: float) -> Array:
        for axis, (decay, slow) in enumerate(self.noise(samples * self.schedule.dt_ns)):
            axes = axis, axis + len(self.shape)
            own = np.moveaxis(rho, axes, (0, 1))
            flat = decay.reshape(len(decay) ** 2, -1) @ np.ascontiguousarray(own).reshape(
                len(decay) ** 2, -1
            ).view(float)
            flat = flat.view(complex).reshape(len(flat), -1, self.terms_of_noise)
            flat = flat if slow is None else flat @ slow.swapaxes(1, 2)
            rho = np.moveaxis(flat.reshape(own.shape), (0, 1), axes)
        return rho

    def _on(self, operator: Array, sites: tuple[int, ...]) -> Array:
        return on_axes(operator, [self.axis[site] for site in sites], self.sizes)

    def branches(
        self, rho: Array, records: Records, time: int, done: int
    ) -> Iterator[tuple[Array, Records]]:
        """The final states, from a time by which `done` of the readouts and resets have acted."""
        if done == len(self.instants):
            yield self._evolved(rho, records, time, self.schedule.duration), records
            return
        then, _, step = self.instants[done]
        rho, outcomes = self._evolved(rho, records, time, then), []
        if not holds(step.when, records):
            outcomes = [(rho, records)]
        elif not step.key:
            outcomes = [(self.reset(rho, step.sites[0]), records)]
        else:
            outcomes = [
                (part, {**records, step.key: value}) for value, part in self._read(rho, step)
            ]
        for part, known in outcomes:
            yield from self.branches(part, known, then, done + 1)

    def reset(self, rho: Array, site: int) -> Array:
        error, one = self.platform.reset_error(site), np.eye(self.sizes[self.axis[site]])
        left = np.diag((1 - error) * one[0] + error * one[1])
        return self._mapped(rho, np.multiply.outer(left, one), self.axis[site])

    def _read(self, rho: Array, step: Instruction) -> Iterator[tuple[int, Array]]:
        table = self.platform.confusion(step.sites[0], self.levels[step.sites[0]])
        values = np.array(step.values)[np.arange(table.shape[1]).clip(max=len(step.values) - 1)]
        for value in np.unique(values).tolist():
            kept = np.zeros((len(table),) * 4)
            np.einsum("jjjj->j", kept)[:] = table[:, values == value].sum(1)
            yield value, self._mapped(rho, kept, self.axis[step.sites[0]])

    def _mapped(self, rho: Array, superoperator: Array, axis: int) -> Array:
        return apply(superoperator, rho, [axis, axis + len(self.shape)])

    def _signals(self, records: Records) -> tuple[dict[str, Array], dict[str, float]]:
        """Each frame's envelope and final phase, in the branch of these records."""
        envelopes = {name: np.zeros(self.schedule.duration, complex) for name in self.terms}
        phases = dict.fromkeys(self.schedule.frames, 0.0)
        for step in (step for step in self.steps if step.frame and holds(step.when, records)):
            phases[step.frame] += step.angle
            if step.op == "play":
                samples = self.schedule.waveforms[step.waveform] * np.exp(1j * phases[step.frame])
                envelopes[step.frame][step.start : step.end] += samples
        return envelopes, phases

    def _evolved(self, rho: Array, records: Records, begin: int, end: int) -> Array:
        envelopes, size = self._signals(records)[0], len(self.static)
        owed = 0.0
        for start in range(begin, end, _SAMPLES_A_DECAY):
            samples = range(start, min(start + _SAMPLES_A_DECAY, end))
            step = reduce(np.matmul, (self._propagator(envelopes, k) for k in reversed(samples)))
            rho, owed = self._faded(rho, owed + len(samples) / 2), len(samples) / 2
            rows = (step @ rho.reshape(size, -1)).reshape(math.prod(self.shape), size, -1)
            rho = (step.conj() @ rows).reshape(rho.shape)
        return self._faded(rho, owed)

    def _propagator(self, envelopes: Mapping[str, Array], sample: int) -> Array:
        """Fourth-order Magnus steps."""
        dt = self.schedule.dt_ns
        active = [(w[sample], *self.terms[name]) for name, w in envelopes.items() if w[sample]]
        if not active:
            return np.diag(np.exp(-1j * TAU * dt * self.static))
        count = 1 + int(TAU * dt * max(abs(term[1]) for term in active) / _RADIANS_A_STEP)
        total, h = np.eye(len(self.static), dtype=complex), dt / count

        def generator(time: float) -> Array:
            half = sum(
                (w * np.exp(1j * TAU * f * time) * op for w, f, op in active),
                np.diag(self.static / 2 + 0j),
            )
            return np.asarray(-1j * TAU * (half + dagger(half)))

        for middle in sample * dt + h * (np.arange(count) + 0.5):
            early, late = generator(middle - h / 12**0.5), generator(middle + h / 12**0.5)
            total = (
                expm(h * (early + late) / 2 + h * h * (late @ early - early @ late) / 48**0.5)
                @ total
            )
        return total

    def picture(self, records: Records) -> Iterator[Array]:
        """For each site, the phases that take its final state to the picture of its frames."""
        schedule, time = self.schedule, self.schedule.duration * self.schedule.dt_ns
        shifts = self._signals(records)[1]
        totals = {n: TAU * f.frequency_ghz * time + shifts[n] for n, f in schedule.frames.items()}
        for site, model in zip(self.axis, self.models, strict=True):
            angles = -TAU * time * self.mean * model.charge
            for level, angle in schedule.level_values(site, totals).items():
                angles[level] += angle
            yield np.exp(1j * angles)
