"""The schedule as an `Experiment` for Zurich Instruments' LabOne Q.

LabOne Q has the negative mixer convention: for the samples s, a play's phase p and an oscillator f,
a port emits Re[conj(s exp(-i (2 pi f t + p))) exp(2 pi i LO t)]. So s is our envelope's conjugate,
p is the frame's phase, and f is the frame's frequency less that of the local oscillator.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports.branches import Stretch, stretches
from qudit_compiler.formats.exports.openpulse import readout_frame
from qudit_compiler.formats.exports.ports import port_name, pulsed_schedule
from qudit_compiler.formats.exports.text import record_names
from qudit_compiler.noise.events import effective_instructions
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import DRIVE, Frame, Grid
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Instruction
from qudit_compiler.support.arrays import wrap
from qudit_compiler.support.errors import InputError, notice

# Of the SHF instruments, and of an HDAWG beside them.
_SAMPLE_NS, _GRAIN, _LO_STEP_GHZ, _MOST_LEVELS = 0.5, 16, 0.2, 4
_GRID = Grid(_SAMPLE_NS, bandwidth=np.inf, granularity=_GRAIN)
_LEAST_GAP = 32  # beside a readout; a shorter one would become part of its only waveform
_LATENCY_NS = 600  # about what LabOne Q 26.7 allows for feedback through a PQSC


def laboneq_experiment(program: Compiled) -> Any:
    return _Builder(program).experiment()


def laboneq_json(experiment: Any) -> bytes:
    from laboneq.serializers import to_json

    return bytes(to_json(experiment))


def require() -> Any:
    try:
        import laboneq.simple
    except ImportError:
        raise InputError(
            "this needs LabOne Q. In a checkout: uv run --extra laboneq qudit-compiler ..., or "
            "pip install '.[laboneq]'"
        ) from None
    return laboneq.simple


class _Builder:
    """Its times count the instruments' samples."""

    def __init__(self, program: Compiled) -> None:
        self.program, self.schedule = program, pulsed_schedule(program)
        platform, dt = platform_of(program.target), self.schedule.dt_ns
        self.held = round(dt / _SAMPLE_NS)
        if platform.is_read_by_light:
            raise InputError("its instruments have no detection of ions; export the 'samples'")
        if abs(self.held * _SAMPLE_NS - dt) > 1e-9:
            raise InputError(
                f"its instruments play a sample every {_SAMPLE_NS} ns, so the target's dt_ns must "
                f"be that or a multiple, not {dt:g}"
            )
        steps = [
            step._replace(start=step.start * self.held, duration=step.duration * self.held)
            for step in effective_instructions(self.schedule, platform.feedback)
        ]
        self.readouts = {step.key: step for step in steps if step.key}
        end = self.schedule.duration * self.held + _LEAST_GAP * bool(self.readouts)
        self.stretches = stretches(steps, end, _GRID)
        _require_alike(self.readouts.values())
        self.handles, self.pulses = record_names(program.native), dict[str, Any]()
        self.has_branches = any(stretch.key for stretch in self.stretches)
        if self.has_branches and max(len(r.values) for r in self.readouts.values()) > _MOST_LEVELS:
            raise InputError(
                f"its instruments tell at most {_MOST_LEVELS} levels apart; for a code, compile "
                "with the recovery 'frame' (--recovery frame)"
            )
        self.lq = require()
        self._warn(steps)

    def _warn(self, steps: list[Instruction]) -> None:
        if any(step.op == "reset" for step in steps):
            notice(
                "LabOne Q has no reset: until you put your own in place of the empty pulses "
                "reset_0 and so on, those sites are not reset"
            )
        if any(step.op == REMOVAL for step in steps):
            notice(
                "the target gives no pulse for its leakage removal: until you put yours in place "
                "of the empty pulses remove_leakage_0 and so on, no leakage is removed"
            )
        gaps = (s.start - self.readouts[s.key].end for s in self.stretches if s.key)
        if (gap := _SAMPLE_NS * min(gaps, default=np.inf)) < _LATENCY_NS:
            notice(
                f"a branch starts {gap:g} ns after its readout. LabOne Q holds the program until "
                f"the result has arrived, about {_LATENCY_NS} ns through a PQSC, and that wait is "
                "not simulated: give the target that feedback_ns"
            )

    def signal(self, frame: Frame, role: str = "") -> str:
        return f"{port_name(self.program, frame)}.{role or frame.name}"

    def experiment(self) -> Any:
        lq, calibration = self.lq, dict(self._calibration())
        experiment = lq.Experiment(
            uid="qudit-compiler",
            name=self.program.name,
            signals=[lq.ExperimentSignal(uid) for uid in calibration],
        )
        experiment.set_calibration(lq.Calibration(calibration))
        kinds = lq.AcquisitionType
        shot = lq.AcquireLoopRt(
            uid="shots",
            count=1,
            averaging_mode=lq.AveragingMode.SINGLE_SHOT,
            acquisition_type=kinds.DISCRIMINATION if self.has_branches else kinds.INTEGRATION,
        )
        for index, stretch in enumerate(self.stretches):
            shot.add(self._section(f"part_{index}", stretch))
            shot.children[-1].play_after = f"part_{index - 1}" if index else None
        experiment.add(shot)
        return experiment

    def _calibration(self) -> Iterator[tuple[str, Any]]:
        """Of each signal. A port's local oscillator lies near the middle of its frames."""
        lq, ports = self.lq, dict[str, list[Frame]]()
        used = {self._frame(each.step) for own in self.stretches for each in own.steps}
        for frame in filter(used.__contains__, self.schedule.frames.values()):
            ports.setdefault(port_name(self.program, frame), []).append(frame)
        for port, frames in ports.items():
            tones = [frame.frequency_ghz for frame in frames if frame.port == DRIVE] or [0]
            ghz = _LO_STEP_GHZ * round((min(tones) + max(tones)) / 2 / _LO_STEP_GHZ)
            local = lq.Oscillator(f"{port}.lo", frequency=float(round(1e9 * ghz)))
            for frame in frames:
                uid, own = self.signal(frame), lq.SignalCalibration()
                if frame.port == DRIVE:
                    own.local_oscillator = local
                    own.oscillator = lq.Oscillator(
                        f"{uid}.oscillator",
                        frequency=1e9 * frame.frequency_ghz - local.frequency,
                        modulation_type=lq.ModulationType.SOFTWARE,
                    )
                yield uid, own
        for site in sorted({step.sites[0] for step in self.readouts.values()}):
            yield from ((uid, lq.SignalCalibration()) for uid in self._readout_signals(site))

    def _readout_signals(self, site: int) -> list[str]:
        return [self.signal(readout_frame(site), f"q{site}_{r}") for r in ("measure", "acquire")]

    def _frame(self, step: Instruction) -> Frame | None:
        """The empty pulse of a reset or a leakage removal goes on a drive."""
        if step.op in ("reset", REMOVAL):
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
        """With what plays if the stretch's record has that value."""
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
        if stretch.key:  # a case takes its length from its content
            first = next(each.step for each in stretch.steps if each.key)
            signal = self.signal(self.schedule.frames[first.frame])
            _wait(section, signal, stretch.end - free.get(signal, stretch.start))
        return section

    def _readouts(self, stretch: Stretch) -> Iterator[Any]:
        """A section may hold only one readout of a site. Those of a site follow one another."""
        free: dict[int, int] = {}
        for step in (each.step for each in stretch.steps if each.step.key):
            site, handle = step.sites[0], self.handles[step.key]
            start, free[site] = free.get(site, stretch.start), _GRID.aligned(step.end)
            section = self.lq.Section(uid=f"read_{handle}", length=_seconds(free[site] - start))
            for signal in (signals := self._readout_signals(site)):
                _wait(section, signal, step.start - start)
            section.play(signals[0], self._flat(f"readout_{site}", step.duration, 0))
            count = len(step.values) - 1 if self.has_branches else 1
            kernels = [self._flat(f"kernel_{site}_{k}", step.duration, 1) for k in range(count)]
            section.acquire(signals[1], handle, kernels if count > 1 else kernels[0])
            yield section

    def _pulse(self, step: Instruction, first: int, last: int) -> Any:
        """A stretch may cut it."""
        cut = f"_{first}_{last}" * (last - first < step.duration)
        if not step.waveform:
            return self._flat(f"{step.op}_{step.sites[0]}{cut}", last - first, 0)
        if (uid := step.waveform + cut) not in self.pulses:
            samples = self.schedule.waveforms[step.waveform].repeat(self.held)[first:last].conj()
            own = samples if samples.imag.any() else samples.real.copy()
            self.pulses[uid] = self.lq.pulse_library.sampled_pulse(own, uid=uid)
        return self.pulses[uid]

    def _flat(self, uid: str, length: int, amplitude: float) -> Any:
        """A place for what only the lab knows."""
        flat = self.lq.pulse_library.const(uid=uid, length=_seconds(length), amplitude=amplitude)
        return self.pulses.setdefault(uid, flat)


def _require_alike(readouts: Iterable[Instruction]) -> None:
    """A readout channel has one waveform and one delay."""
    last: dict[int, Instruction] = {}
    for step in readouts:
        before = last.get(site := step.sites[0], step)
        if (step.start - before.start) % _GRAIN or step.duration != before.duration:
            raise InputError(
                f"the readouts of site {site} must have one length, and lie alike on the "
                f"instruments' grid: compile for a granularity of {_GRAIN * _SAMPLE_NS:g} ns, "
                f"which is granularity = {_GRAIN} at dt_ns = {_SAMPLE_NS}"
            )
        last[site] = step


def _wait(section: Any, signal: str, samples: int) -> None:
    if samples < 0:
        raise InputError(f"two instructions overlap on the signal {signal}")
    if samples:
        section.delay(signal, _seconds(samples))


def _seconds(samples: int) -> float:
    return samples * _SAMPLE_NS / 1e9
