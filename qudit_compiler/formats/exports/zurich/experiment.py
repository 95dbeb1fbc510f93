"""This module turns a schedule into an `Experiment` for Zurich Instruments' LabOne Q.

LabOne Q has the negative mixer convention: for the samples s, a play's phase p and an oscillator f,
a port emits Re[conj(s exp(-i (2 pi f t + p))) exp(2 pi i LO t)]. So s is our envelope's conjugate,
p is the frame's phase, and f is the frame's frequency less that of the local oscillator.

A frame is a frequency and a phase on one port, and a play sends a waveform out on it. A stretch is
a span of time in which at most one record chooses a branch (see `branches.py`). A readout has a
tone, which is its probe pulse, and kernels, which are the weights that integrate its signal.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports.branches import Stretch, stretches
from qudit_compiler.formats.exports.openpulse import readout_frame
from qudit_compiler.formats.exports.ports import note_common_tones, port_name, pulsed_schedule
from qudit_compiler.formats.exports.text import record_names
from qudit_compiler.formats.exports.zurich import instruments
from qudit_compiler.formats.exports.zurich.instruments import GRANULARITY, MOST_LEVELS, SAMPLE_NS
from qudit_compiler.formats.exports.zurich.options import LabOneOptions
from qudit_compiler.formats.exports.zurich.oscillators import PERIOD_STEP_NS, local_frequencies
from qudit_compiler.noise.events import effective_instructions
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import DRIVE, Frame, Grid
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Instruction
from qudit_compiler.support.arrays import wrap
from qudit_compiler.support.errors import InputError, notice, quote
from qudit_compiler.support.foreign import optional_module

_GRID = Grid(SAMPLE_NS, bandwidth=np.inf, granularity=GRANULARITY)
# This is the gap after a feedline's last readout. A shorter gap would become part of the readout's
# only waveform.
_LEAST_GAP_SAMPLES = 32
# This is the least wait between shots, in which the analyser finishes its last result.
_LEAST_WAIT_NS = 1000


def laboneq_experiment(program: Compiled, options: LabOneOptions) -> Any:
    """Return the experiment, with one signal for each frame that plays."""
    return _Builder(program, options).experiment()


def laboneq_json(experiment: Any) -> bytes:
    """Return the file that `laboneq.serializers.load` reads."""
    from laboneq.serializers import to_json

    return bytes(to_json(experiment))


class _Builder:
    """This builds one experiment. Its times count the instruments' samples."""

    def __init__(self, program: Compiled, options: LabOneOptions) -> None:
        self.program, self.schedule, self.options = program, pulsed_schedule(program), options
        platform = platform_of(program.target)
        if platform.is_read_by_light:
            raise InputError("its instruments have no detection of ions; export the 'samples'")
        options.check(program)
        self.repeats = instruments.repeats_of_a_sample(self.schedule.dt_ns)
        self.steps = [
            step._replace(start=step.start * self.repeats, duration=step.duration * self.repeats)
            for step in effective_instructions(self.schedule, platform.feedback)
        ]
        self.readouts = {step.key: step for step in self.steps if step.key}
        if not any(step.duration for step in self.steps):
            raise InputError("the program plays nothing")
        has_branches = any(step.when for step in self.steps)
        self.discriminates = has_branches or options.shots is not None
        self._check_levels(has_branches)
        self.lq = optional_module("laboneq.simple", "LabOne Q", extra="laboneq")
        self.handles, self.pulses = record_names(program.native.keys), dict[str, Any]()
        # LabOne Q makes each readout of a feedline as long as the longest one.
        self.readout_lengths = {
            port: self._checked_length(port, steps)
            for port, steps in self._by_port(self.steps).items()
        }
        ends = [self.schedule.duration * self.repeats]
        for port, steps in self._by_port(self.steps).items():
            last = max(ends[0], steps[-1].start + self.readout_lengths[port])
            ends.append(last + _LEAST_GAP_SAMPLES)
        self.stretches = stretches(self.steps, max(ends), _GRID)
        if not self.readouts:
            instruments.note_lone_generator()
        instruments.note_missing_pulses(self.steps, options)
        instruments.note_latency(self.stretches, self.readouts)
        note_common_tones(program)

    def _checked_length(self, port: str, readouts: list[Instruction]) -> int:
        """Check a feedline's readouts, and return the sample count of its longest pulse.

        Both tones and kernels count as pulses.
        """
        instruments.check_readouts(port, readouts, self.options.shots or 1)
        by_site = [
            (step, *self._readout_pulses(step))
            for step in {step.sites[0]: step for step in readouts}.values()
        ]
        longest = max(
            _fitted_length(pulse, step)
            for step, tone, kernels in by_site
            for pulse in (tone, *kernels)
        )
        instruments.note_analyser_limits(port, [len(kernels) for *_, kernels in by_site], longest)
        return longest

    def _check_levels(self, has_branches: bool) -> None:
        """Refuse a readout that needs more levels told apart than the instruments can discriminate.

        A program with branches needs all the levels of each readout to be told apart. Any other
        needs only the levels that it uses.
        """
        if not self.discriminates:
            return
        for step in self.readouts.values():
            in_use = max(self.program.native.levels[step.sites[0]]) + 1
            if (len(step.values) if has_branches else in_use) > MOST_LEVELS:
                remedy = "compile with the recovery 'frame' (--recovery frame)"
                raise InputError(
                    f"its instruments tell at most {MOST_LEVELS} levels apart; "
                    + (f"for a code, {remedy}" if has_branches else "export it without shots")
                )

    def _by_port(self, steps: list[Instruction]) -> dict[str, list[Instruction]]:
        """Return the readouts among some steps, by the name of their feedline."""
        readouts: dict[str, list[Instruction]] = {}
        for step in (step for step in steps if step.key):
            port = port_name(self.program, readout_frame(step.sites[0]))
            readouts.setdefault(port, []).append(step)
        return readouts

    def signal(self, frame: Frame, role: str = "") -> str:
        """Return the name of a frame's signal, which starts with that of its port."""
        return f"{port_name(self.program, frame)}.{role or frame.name}"

    def experiment(self) -> Any:
        """Return the experiment: one loop over the shots, with a section for each stretch."""
        lq, calibration = self.lq, self._calibration()
        experiment = lq.Experiment(
            uid="qudit-compiler",
            name=self.program.name,
            signals=[lq.ExperimentSignal(uid) for uid in calibration],
        )
        experiment.set_calibration(lq.Calibration(calibration))
        kinds = lq.AcquisitionType
        shots = lq.AcquireLoopRt(
            uid="shots",
            count=self.options.shots or 1,
            averaging_mode=lq.AveragingMode.SINGLE_SHOT,
            acquisition_type=kinds.DISCRIMINATION if self.discriminates else kinds.INTEGRATION,
        )
        if self.options.shots:
            shots.repetition_mode = lq.RepetitionMode.CONSTANT
            shots.repetition_time = self._period_ns() / 1e9
        for index, stretch in enumerate(self.stretches):
            shots.add(self._section(f"part_{index}", stretch))
            shots.children[-1].play_after = f"part_{index - 1}" if index else None
        experiment.add(shots)
        return experiment

    def _period_ns(self) -> int:
        """Return the time from shot to shot, after which every local oscillator repeats."""
        wait_ns = self.options.wait_ns(self.program)
        instruments.note_short_wait(self.program, wait_ns)
        branches = sum(1 for stretch in self.stretches if stretch.key)  # each may be held up
        wait_ns = max(wait_ns, _LEAST_WAIT_NS * (1 + branches))
        least_ns = self.stretches[-1].end * SAMPLE_NS + wait_ns
        return PERIOD_STEP_NS * math.ceil(least_ns / PERIOD_STEP_NS)

    def _calibration(self) -> dict[str, Any]:
        """Return the `SignalCalibration` of each signal, by the signal's name.

        Only the drives get oscillators. The other calibrations are empty, for the lab to fill in.
        """
        lq, tones = self.lq, dict[str, list[float]]()
        used = {self._frame(step) for step in self.steps if step.duration}
        lab_signals = list(dict.fromkeys(itertools.chain(*map(self._lab_pulses, self.steps))))
        frames = [
            frame
            for frame in self.schedule.frames.values()
            if frame in used or self.signal(frame) in lab_signals
        ]
        for frame in (frame for frame in frames if frame.port == DRIVE):
            tones.setdefault(port_name(self.program, frame), []).append(frame.frequency_ghz)
        frequencies = local_frequencies(tones, self.options.paired_ports)
        if len(set(frequencies.values())) > 1 and not self.options.shots:
            notice(
                "the local oscillators differ, so they slip against each other if you repeat this "
                "one shot: export it with shots (--shots), which sets a period that they all keep"
            )
        oscillators = {
            port: lq.Oscillator(f"{port}.lo", frequency=float(round(1e9 * ghz)))
            for port, ghz in frequencies.items()
        }
        calibration = {self.signal(frame): lq.SignalCalibration() for frame in frames}
        for frame in (frame for frame in frames if frame.port == DRIVE):
            uid, local = self.signal(frame), oscillators[port_name(self.program, frame)]
            calibration[uid].local_oscillator = local
            calibration[uid].oscillator = lq.Oscillator(
                f"{uid}.oscillator",
                frequency=1e9 * frame.frequency_ghz - local.frequency,
                modulation_type=lq.ModulationType.SOFTWARE,
            )
        read_sites = sorted({step.sites[0] for step in self.readouts.values()})
        for uid in itertools.chain(*map(self._readout_signals, read_sites)):
            calibration[uid] = lq.SignalCalibration()
        for uid in (uid for uid in lab_signals if uid not in calibration):
            drive = oscillators.get(uid.partition(".")[0])
            calibration[uid] = lq.SignalCalibration(local_oscillator=drive)
            if drive:
                notice(
                    f"your signal {uid} is no frame of the schedule, so give it an oscillator: "
                    f"its port's local oscillator is at {drive.frequency / 1e9:g} GHz"
                )
        return calibration

    def _lab_pulses(self, step: Instruction) -> dict[str, Any]:
        """Return the lab's pulses for a reset or a leakage removal, by their signals."""
        given = {"reset": self.options.reset_pulses, REMOVAL: self.options.removal_pulses}
        return dict(given[step.op].get(step.sites[0], {})) if step.op in given else {}

    def _readout_signals(self, site: int) -> list[str]:
        return [self.signal(readout_frame(site), f"q{site}_{r}") for r in ("measure", "acquire")]

    def _frame(self, step: Instruction) -> Frame | None:
        """Return the frame that a step plays on. An empty pulse goes on its site's drive."""
        if step.op in ("reset", REMOVAL) and not self._lab_pulses(step):
            return next(f for f in self.schedule.site_frames[step.sites[0]] if f.port == DRIVE)
        return self.schedule.frames.get(step.frame)

    def _section(self, uid: str, stretch: Stretch) -> Any:
        lq, length = self.lq, _seconds(stretch.end - stretch.start)
        if not stretch.key:
            section = lq.Section(uid=uid, length=length)
            section.add(self._played(lq.Section(uid=f"{uid}_pulses", length=length), stretch, 0))
            for readout in self._readouts(stretch):
                section.add(readout)
            return section
        match = lq.Match(uid=uid, handle=self.handles[stretch.key])
        for level, value in enumerate(self.readouts[stretch.key].values):
            case = lq.Case(uid=f"{uid}_level_{level}", state=level)
            match.add(self._played(case, stretch, value))
        return match

    def _played(self, section: Any, stretch: Stretch, value: int) -> Any:
        """Return the section, filled with what plays if the stretch's record has that value."""
        free: dict[str, int] = {}
        for step, key, phases in stretch.steps:
            start, end = max(step.start, stretch.start), min(step.end, stretch.end)
            phase, frame = phases.get(value if key else 0), self._frame(step)
            if frame and phase is not None:
                signal = self.signal(frame)
                _wait(section, signal, start - free.get(signal, stretch.start))
                pulse = self._pulse(step, start - step.start, end - step.start)
                section.play(signal, pulse, phase=float(wrap(phase)) or None)
                free[signal] = end
            for signal, pulse in self._lab_pulses(step).items():
                if end - start < step.duration:
                    raise InputError(
                        f"a branch runs during the {step.op} of site {step.sites[0]}, and would "
                        "cut your pulse; for a code, compile with --recovery frame"
                    )
                _wait(section, signal, start - free.get(signal, stretch.start))
                section.play(signal, pulse)
                free[signal] = start + _fitted_length(pulse, step)
        if stretch.key:  # a case takes its length from its content
            first = next(each.step for each in stretch.steps if each.key)
            signal = self.signal(self.schedule.frames[first.frame])
            _wait(section, signal, stretch.end - free.get(signal, stretch.start))
        return section

    def _readouts(self, stretch: Stretch) -> Iterator[Any]:
        """Yield a section for each readout, and one for each wait of a feedline before some.

        LabOne Q takes two readouts to overlap if their sections do, so a readout's own section
        holds only the wait from the time grid to its start.
        """
        for port, steps in self._by_port([each.step for each in stretch.steps]).items():
            sites, free = sorted({step.sites[0] for step in steps}), stretch.start
            for start, together in itertools.groupby(steps, lambda step: step.start):
                batch, section_start = list(together), start - start % GRANULARITY
                section_end = _GRID.aligned(start + self.readout_lengths[port])
                if section_start < free or section_end > stretch.end:
                    raise InputError(
                        f"a readout on the feedline {port} runs into the next one, or into a "
                        "branch. Each takes as long as the feedline's longest, so give its sites "
                        "one readout_ns, and compile the source for that target"
                    )
                wait = self.lq.Section(
                    uid=f"before_{self.handles[batch[0].key]}",
                    length=_seconds(section_start - free),
                )
                for site in sites:
                    for signal in self._readout_signals(site):
                        wait.reserve(signal)
                yield wait
                yield from (self._readout(step, section_start, section_end) for step in batch)
                free = section_end

    def _readout(self, step: Instruction, start: int, end: int) -> Any:
        handle, (tone, kernels) = self.handles[step.key], self._readout_pulses(step)
        section = self.lq.Section(uid=f"read_{handle}", length=_seconds(end - start))
        measure, acquire = self._readout_signals(step.sites[0])
        for signal in (measure, acquire):
            _wait(section, signal, step.start - start)
        section.play(measure, tone)
        section.acquire(acquire, handle, kernels if len(kernels) > 1 else kernels[0])
        return section

    def _readout_pulses(self, step: Instruction) -> tuple[Any, list[Any]]:
        """Return the tone and the kernels of a readout: the lab's, or else placeholders."""
        site = step.sites[0]
        tone = self.options.readout_pulses.get(site)
        tone = tone or self._flat(f"readout_{site}", step.duration, 0)
        kernels = list(self.options.kernels.get(site, ())) or self._flat_kernels(step)
        in_use = max(self.program.native.levels[site]) + 1
        if self.discriminates and not in_use <= len(kernels) + 1 <= MOST_LEVELS:
            raise InputError(
                f"site {site} uses {in_use} levels, so it needs from {in_use - 1} to "
                f"{MOST_LEVELS - 1} kernels, not {len(kernels)}"
            )
        return tone, kernels

    def _flat_kernels(self, step: Instruction) -> list[Any]:
        """Return placeholders for the lab's kernels. Telling n levels apart takes n - 1 kernels."""
        count = min(len(step.values), MOST_LEVELS) - 1 if self.discriminates else 1
        return [self._flat(f"kernel_{step.sites[0]}_{k}", step.duration, 1) for k in range(count)]

    def _pulse(self, step: Instruction, first: int, last: int) -> Any:
        """Return the step's samples from `first` to `last`, since a stretch may cut it."""
        cut = f"_{first}_{last}" if last - first < step.duration else ""
        if not step.waveform:
            return self._flat(f"{step.op}_{step.sites[0]}{cut}", last - first, 0)
        if (uid := step.waveform + cut) not in self.pulses:
            samples = self.schedule.waveforms[step.waveform].repeat(self.repeats)[first:last].conj()
            samples = samples if samples.imag.any() else samples.real.copy()
            self.pulses[uid] = self.lq.pulse_library.sampled_pulse(samples, uid=uid)
        return self.pulses[uid]

    def _flat(self, uid: str, length: int, amplitude: float) -> Any:
        """Return a constant pulse, as a placeholder for one that only the lab can supply."""
        flat = self.lq.pulse_library.const(uid=uid, length=_seconds(length), amplitude=amplitude)
        return self.pulses.setdefault(uid, flat)


def _fitted_length(pulse: Any, step: Instruction) -> int:
    """Return a pulse's length in samples, and refuse one that is longer than its step."""
    is_sampled = hasattr(pulse, "samples")
    length = len(pulse.samples) if is_sampled else round(pulse.length * 1e9 / SAMPLE_NS)
    if length > step.duration:
        field = {"acquire": "readout_ns", "reset": "reset_ns", REMOVAL: "leakage_removal_ns"}
        raise InputError(
            f"the pulse {quote(pulse.uid)} lasts {length * SAMPLE_NS:g} ns, and the "
            f"{field[step.op]} of site {step.sites[0]} leaves it {step.duration * SAMPLE_NS:g} ns; "
            "compile for a target with your times"
        )
    return length


def _wait(section: Any, signal: str, samples: int) -> None:
    if samples < 0:
        raise InputError(f"two instructions overlap on the signal {signal}")
    if samples:
        section.delay(signal, _seconds(samples))


def _seconds(samples: int) -> float:
    return samples * SAMPLE_NS / 1e9
