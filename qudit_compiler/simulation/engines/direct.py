"""This module is the engine `direct`, which integrates a whole schedule on up to three sites.

It follows the instructions one by one, and solves the master equation

    d rho / dt = -i [H(t), rho] + L rho

with one density matrix for each set of records. L is the Lindblad generator of each site's decay
(see `SiteModel`). Times are in ns, and H is 2 pi times a Hamiltonian in GHz.

The engine uses no event and no channel of a gate, so the difference from `exact` is what composing
channels leaves out.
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

_MOST_SITES = 3  # the most sites that this engine takes
_MOST_RECORDS = 100  # the most possible sets of records, each of which is integrated apart
_MOST_SAMPLES = 200_000  # the longest schedule, in samples
_MOST_ENTRIES = 2**27  # the largest density matrix with its terms of slow noise: 2 GiB
_RADIANS_A_STEP = 0.3  # the most that a drive turns in one step, in the common rotating frame
_SAMPLES_A_DECAY = 8  # decay and slow noise are applied once in so many samples

Records = Mapping[str, int]


def run_direct(experiment: Experiment, schedule: Schedule, platform: Platform) -> Outcomes:
    """Return the chance of each outcome, or raise `Unsuitable` for a program beyond it.

    The caller must refuse a schedule with no pulses or with leakage removals, and a target with
    measured errors or heating. This function models none of those, and does not check for them.
    """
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
    if any(levels != tuple(range(len(levels))) for levels in native.levels.values()):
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
    """Apply noiseless gates to a ket or, with an `offset` of axes, to a density matrix's bra."""
    for op in ops:
        if op.gate:
            shape = [tensor.shape[wire] for wire in op.wires]
            matrix = embedded(op.gate.matrix, op.gate.dimensions, shape).reshape(shape * 2)
            tensor = apply(
                matrix.conj() if offset else matrix, tensor, [offset + w for w in op.wires]
            )
    return tensor


def _read_out(rho: Array, records: Records, system: _System, experiment: Experiment) -> Outcomes:
    """Return the outcomes of one branch, by applying the ideal end to its final state."""
    count = len(system.shape)
    finals = experiment.finals
    # The term of order 0 is the mean over the slow noise.
    rho = rho[..., 0]
    turns = [np.diag(phases) for phases in system.picture(records)]
    for index in experiment.outputs:
        wire = experiment.ends[index]
        order = experiment.end_order(index)
        turns[wire] = embedded(order, [len(order)], [len(turns[wire])]) @ turns[wire]
    for wire, turn in enumerate(turns):
        rho = apply(turn.conj(), apply(turn, rho, [wire]), [count + wire])
    rho = _ideal(experiment.after, _ideal(experiment.after, rho, 0), count)
    kets = list(range(count))
    # A wire whose ket and bra have the same index is traced out.
    bras = [count + wire if wire in finals else wire for wire in kets]
    shape = [system.shape[wire] for wire in finals]
    rho = np.einsum(rho, kets + bras, finals + [count + wire for wire in finals])
    rho = rho.reshape(math.prod(shape), -1)
    sizes = [experiment.sizes[wire] for wire in finals]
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
    """This holds the sites' Hamiltonian, in a frame that rotates at their mean frequency.

    Its `static` part is diagonal. `terms` has the detuning in GHz and the operator of each control
    frame that has a pulse. `instants` has the readouts and resets in the order in which they act.

    A density matrix has an axis for each site and each reference, then the same for its bra, and
    last one for the terms of slow noise (see `hierarchy`).
    """

    def __init__(self, experiment: Experiment, schedule: Schedule, platform: Platform) -> None:
        self.schedule = schedule
        self.platform = platform
        self.axis = experiment.wire_of
        self.steps = effective_instructions(schedule, platform.feedback)
        instants = ((s.start if s.key else s.end, bool(s.key), s) for s in self.steps if s.sites)
        self.instants = sorted(instants, key=lambda instant: instant[:2])
        self.levels = experiment.native.levels
        self.models = [*map(platform.site, self.axis)]
        self.sizes = [len(model.energies) for model in self.models]
        self.shape = self.sizes + experiment.sizes[len(self.sizes) :]
        self.mean = float(np.mean([model.energies[1] for model in self.models]))
        # A level's `charge` is its number of excitations, so this moves to the rotating frame.
        energies = (model.energies - self.mean * model.charge for model in self.models)
        shifts, drives = platform.joint(list(self.axis))
        self.static = (reduce(np.add.outer, energies) + shifts).ravel()
        self.terms = {}
        for name in dict.fromkeys(step.frame for step in self.steps if step.op == "play"):
            frame = schedule.frames[name]
            if frame.port == DRIVE:
                factors = {frame.sites[0]: 1.0, **platform.crosstalk(frame.sites[0])}
                lines = (factors.get(site, 0) * drives[axis] for site, axis in self.axis.items())
                offset = self.mean
                operator = reduce(np.add, lines)
            else:
                offset = 0.0
                operator = self._on(platform.port_operator(frame.port, frame.sites), frame.sites)
            self.terms[name] = frame.frequency_ghz - offset, operator / 2
        self.slow = [platform.slow_noise(site) for site in self.axis]
        self.sources = [source for of_site in self.slow for source in of_site]
        time = schedule.duration * schedule.dt_ns
        rates = (r for of_site in self.slow for r in of_site.values())
        # The product of an early and a late phase is largest if each takes half of the time.
        correlation = sum(float(np.ptp(rate) * time / 2) ** 2 for rate in rates)
        chance = correlation + time * sum(model.decay.jumps[0, 1] for model in self.models)
        self.order = hierarchy.order_for(correlation, chance)
        self.terms_of_noise = hierarchy.count_terms(len(self.sources), self.order)
        if self.terms_of_noise * math.prod(self.shape) ** 2 > _MOST_ENTRIES:
            raise Unsuitable("its slow noise is too strong for so many sites")
        self.noise = cache(self._noise)

    def _noise(self, time: float) -> list[tuple[Array, Array | None]]:
        """Return each site's decay over `time` ns, and its slow noise if it has any."""
        by_site = []
        for model, rates in zip(self.models, self.slow, strict=True):
            angles = {s: -time * np.subtract.outer(r, r).ravel() for s, r in rates.items()}
            slow = hierarchy.displacement(angles, self.sources, self.sources, self.order)
            by_site.append((decay_map(model.decay, time), slow if rates else None))
        return by_site

    def _faded(self, rho: Array, samples: float) -> Array:
        """Return the state after so many samples of decay and slow noise alone."""
        for axis, (decay, slow) in enumerate(self.noise(samples * self.schedule.dt_ns)):
            axes = axis, axis + len(self.shape)
            site_first = np.moveaxis(rho, axes, (0, 1))
            # The decay is real, so it acts on the real and the imaginary parts alike.
            real_parts = np.ascontiguousarray(site_first).reshape(len(decay) ** 2, -1).view(float)
            flat = decay.reshape(len(decay) ** 2, -1) @ real_parts
            flat = flat.view(complex).reshape(len(flat), -1, self.terms_of_noise)
            flat = flat if slow is None else flat @ slow.swapaxes(1, 2)
            rho = np.moveaxis(flat.reshape(site_first.shape), (0, 1), axes)
        return rho

    def _on(self, operator: Array, sites: tuple[int, ...]) -> Array:
        return on_axes(operator, [self.axis[site] for site in sites], self.sizes)

    def branches(
        self, rho: Array, records: Records, time: int, done: int
    ) -> Iterator[tuple[Array, Records]]:
        """Yield the final state and the records of each branch that follows from this state.

        It is the state at the sample `time`, by which `done` of the readouts and resets have acted.
        """
        if done == len(self.instants):
            yield self._evolved(rho, records, time, self.schedule.duration), records
            return
        then, _, step = self.instants[done]
        rho = self._evolved(rho, records, time, then)
        outcomes = []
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
        """Return the state with the site in level 0, or in level 1 by the reset's error."""
        error = self.platform.reset_error(site)
        one = np.eye(self.sizes[self.axis[site]])
        left = np.diag((1 - error) * one[0] + error * one[1])
        return self._mapped(rho, np.multiply.outer(left, one), self.axis[site])

    def _read(self, rho: Array, step: Instruction) -> Iterator[tuple[int, Array]]:
        """Yield each value that a readout can record, with the unnormalised state after it."""
        table = self.platform.confusion(step.sites[0], self.levels[step.sites[0]])
        values = np.array(step.values)[np.arange(table.shape[1]).clip(max=len(step.values) - 1)]
        for value in np.unique(values).tolist():
            # This superoperator removes all coherences, and weights each level by the chance that
            # it is read as this value.
            kept = np.zeros((len(table),) * 4)
            np.einsum("jjjj->j", kept)[:] = table[:, values == value].sum(1)
            yield value, self._mapped(rho, kept, self.axis[step.sites[0]])

    def _mapped(self, rho: Array, superoperator: Array, axis: int) -> Array:
        return apply(superoperator, rho, [axis, axis + len(self.shape)])

    def _signals(self, records: Records) -> tuple[dict[str, Array], dict[str, float]]:
        """Return each control frame's envelope and final phase, in the branch of these records."""
        envelopes = {name: np.zeros(self.schedule.duration, complex) for name in self.terms}
        phases = dict.fromkeys(self.schedule.frames, 0.0)
        for step in (step for step in self.steps if step.frame and holds(step.when, records)):
            phases[step.frame] += step.angle
            if step.op == "play":
                samples = self.schedule.waveforms[step.waveform] * np.exp(1j * phases[step.frame])
                envelopes[step.frame][step.start : step.end] += samples
        return envelopes, phases

    def _evolved(self, rho: Array, records: Records, begin: int, end: int) -> Array:
        """Return the state at the sample `end`, from that at `begin`.

        Each stretch of unitary evolution has half of its decay before it, and half after it.
        """
        envelopes = self._signals(records)[0]
        size = len(self.static)
        decay_owed = 0.0
        for start in range(begin, end, _SAMPLES_A_DECAY):
            samples = range(start, min(start + _SAMPLES_A_DECAY, end))
            step = reduce(np.matmul, (self._propagator(envelopes, k) for k in reversed(samples)))
            rho = self._faded(rho, decay_owed + len(samples) / 2)
            decay_owed = len(samples) / 2
            rows = (step @ rho.reshape(size, -1)).reshape(math.prod(self.shape), size, -1)
            rho = (step.conj() @ rows).reshape(rho.shape)
        return self._faded(rho, decay_owed)

    def _propagator(self, envelopes: Mapping[str, Array], sample: int) -> Array:
        """Return the unitary of one sample, from Magnus steps of fourth order."""
        dt = self.schedule.dt_ns
        active = [(w[sample], *self.terms[name]) for name, w in envelopes.items() if w[sample]]
        if not active:
            return np.diag(np.exp(-1j * TAU * dt * self.static))
        count = 1 + int(TAU * dt * max(abs(term[1]) for term in active) / _RADIANS_A_STEP)
        total = np.eye(len(self.static), dtype=complex)
        h = dt / count

        def generator(time: float) -> Array:
            # H is `half` plus its adjoint, so the static part enters at half its size.
            half = sum(
                (w * np.exp(1j * TAU * f * time) * op for w, f, op in active),
                np.diag(self.static / 2 + 0j),
            )
            return np.asarray(-1j * TAU * (half + dagger(half)))

        for middle in sample * dt + h * (np.arange(count) + 0.5):
            # These are the two Gauss-Legendre nodes of the step.
            early, late = generator(middle - h / 12**0.5), generator(middle + h / 12**0.5)
            total = (
                expm(h * (early + late) / 2 + h * h * (late @ early - early @ late) / 48**0.5)
                @ total
            )
        return total

    def picture(self, records: Records) -> Iterator[Array]:
        """Yield for each site the phases that take its final state into its control frames."""
        schedule = self.schedule
        time = self.schedule.duration * self.schedule.dt_ns
        shifts = self._signals(records)[1]
        totals = {n: TAU * f.frequency_ghz * time + shifts[n] for n, f in schedule.frames.items()}
        for site, model in zip(self.axis, self.models, strict=True):
            angles = -TAU * time * self.mean * model.charge
            for level, angle in schedule.level_values(site, totals).items():
                angles[level] += angle
            yield np.exp(1j * angles)
