"""circuit.qasm: the native program in OpenQASM 3, with a `defcal` for each gate.

A gate's name gives its kind and levels, and its arguments give its angles, so the calls alone
are the whole native program. A fused gate has those of all its rotations, in the order of time.
On ions, `measure` is one detection of a readout.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace

from qudit_compiler.circuit.entanglers import MS
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import When
from qudit_compiler.formats.exports import openpulse
from qudit_compiler.formats.exports.records import Records
from qudit_compiler.formats.exports.text import block, call, number
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.pulse import gate_of, phi_phases, samples
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule, block_steps, detections_together, with_fusions

_BUILT_IN = ("barrier", "delay")  # every other op needs a defcal
# The argument that one defcal serves for all values, because it only shifts frames.
_FREE = {"r": "phi", MS.kind: "phi", "phase": "theta"}


def circuit_text(program: Compiled, spelling: str) -> str:
    schedule, ops = program.schedule, program.native.ops
    pulsed = schedule if schedule and schedule.has_pulses else None
    ops = _kept_apart(program, pulsed) if pulsed else ops
    records, frames = Records.of(program, ops), dict[tuple[int, ...], list[str]]()
    if pulsed:
        remark = "Start times, and the phase trims that depend on them, are in pulses.qasm."
        if platform_of(program.target).claims(tuple(program.native.levels)):
            remark += " A fixed coupling needs them, so run that file."
        for frame in (own := openpulse.frames_of(pulsed, records)):
            frames.setdefault(frame.sites, []).append(frame.name)
        definitions = block("cal", openpulse.declarations(program, pulsed, records, own, spelling))
        definitions += _calibrated(pulsed, frames)
    else:
        remark = "It was compiled without pulses: each gate calls an extern of the control system."
        definitions = list(_external(ops))
    lines = [*openpulse.preamble(program, records, remark), *definitions]
    calls = {op: _statement(op) for op in dict.fromkeys(ops) if not op.key}
    feedback, detections = _Feedback(program, frames), Counter[str]()
    for when, group in itertools.groupby(ops, lambda op: op.when):
        body, sites = list[str](), set[int]()
        for op in group:
            body += records.measuring(op, detections[op.key]) if op.key else [calls[op]]
            body += [f"recool ${op.sites[0]};"] * bool(op.key and op.duration_ns)
            detections[op.key] += 1
            sites.update(op.sites)
        lines += [*feedback.wait(when, sites), *block(records.test(when), body)] if when else body
    return openpulse.finished(program, lines)


class _Feedback:
    """An `if` does not wait for the capture that it tests, so a barrier and a delay make it."""

    def __init__(self, program: Compiled, frames: Mapping[tuple[int, ...], list[str]]) -> None:
        self.frames, self.target = frames, program.target
        self.sources = {op.key: op.sites[0] for op in program.native.ops if op.key}
        self.known: dict[int, set[str]] = {}  # the records that each site has waited for

    def wait(self, when: When, sites: set[int]) -> Iterator[str]:
        keys = {key for key, _ in when}
        if not (late := sorted(site for site in sites if keys - self.known.get(site, set()))):
            return
        self.known |= {site: keys | self.known.get(site, set()) for site in late}
        read = sorted({self.sources[key] for key in keys})
        yield from openpulse.barrier(f"${site}" for site in sorted({*read, *late}))
        ns = self.target.feedback_ns if isinstance(self.target, PulsedTarget) else 0
        if not self.frames:
            yield from [_statement(NativeOp("delay", tuple(late), duration_ns=ns))] * bool(ns)
            return
        platform = platform_of(self.target)
        own = [frame for site in late for frame in self.frames[site,]]
        captures = [openpulse.readout_frame(site).name for site in read]
        lines = openpulse.barrier(dict.fromkeys([*captures, *own]))
        delay = f"delay[{number(round(platform.feedback * platform.dt, 9))}ns]"
        yield from block("cal", lines + [f"{delay} {frame};" for frame in own if ns])


def _kept_apart(program: Compiled, schedule: Schedule) -> tuple[NativeOp, ...]:
    """The steps in order, with barriers between those that must not overlap on any sites.

    An echo works only at its time, so a delay leads up to it.
    """
    table, platform = schedule.timetable, platform_of(program.target)
    barrier = NativeOp("barrier", tuple(program.native.levels))
    ops, since = list[NativeOp](), set[str]()
    echoes = {own[0] for block, _, own in block_steps(program.native, table) if block.echo}
    free = dict.fromkeys(program.native.levels, 0)
    for index in detections_together(with_fusions(program.native, table.fusions), table.readouts):
        op, start = table.ops[index], table.starts[index]
        if index in echoes and (gap := start - free[op.sites[0]]) > 0:
            ops.append(NativeOp("delay", op.sites, duration_ns=gap * schedule.dt_ns))
        free |= {site: max(free[site], start + table.lengths[index]) for site in op.sites}
        if any(platform.gap_ns(kind, op.kind) is not None for kind in since):
            ops.append(barrier)
            since.clear()
        ops.append(op)
        since.add(op.kind)
    return tuple(ops)


def _name(op: NativeOp) -> str:
    if op.angles:
        return f"{op.kind}_{len(op.angles)}x{len(op.angles[0])}"
    if op.key:
        return "measure"
    levels = [each.levels[0] for each in op.rotations] or op.levels
    return "_".join(map(str, [op.kind, *itertools.chain(*levels)]))


def _calibrated_angles(op: NativeOp) -> list[str]:
    """Rounded as for calibration, since a defcal matches only a call with the same constants."""
    gate = gate_of(op)
    if gate.rotations:
        return [number(angle) for each in gate.rotations for angle in (each.theta, each.phi)]
    angles = [gate.theta] if op.is_pulse and not op.angles else itertools.chain(*gate.angles)
    return list(map(number, angles))


def _call(op: NativeOp, arguments: list[str]) -> str:
    return call(_name(op), arguments, (f"${site}" for site in op.sites))


def _arguments(op: NativeOp) -> list[str]:
    return _calibrated_angles(op) + (
        [number(getattr(op, _FREE[op.kind]))] if op.kind in _FREE else []
    )


def _statement(op: NativeOp) -> str:
    if op.kind == "delay":
        return f"delay[{number(op.duration_ns)}ns] {', '.join(f'${site}' for site in op.sites)};"
    return f"{_call(op, _arguments(op))};"


def _head(op: NativeOp, parameters: list[str]) -> str:
    return f"defcal {_call(op, parameters)}{' -> int' if op.key else ''}"


def _calibrated(schedule: Schedule, on: Mapping[tuple[int, ...], list[str]]) -> Iterator[str]:
    """`on` has the frames of each site and pair."""
    heads = set()
    for op, length in dict(
        zip(schedule.timetable.ops, schedule.timetable.lengths, strict=True)
    ).items():
        free = [f"angle {_FREE[op.kind]}"] if op.kind in _FREE else []
        head = _head(op, _calibrated_angles(op) + free)
        cooling = samples(op.duration_ns, schedule.dt_ns) if op.key else 0
        if cooling and (own := f"defcal recool ${op.sites[0]}") not in heads:
            heads.add(own)
            called = openpulse.readout_call(schedule, "recool", op.sites[0], cooling)
            yield from block(own, [f"{called};"])
        if op.kind not in _BUILT_IN and head not in heads:
            heads.add(head)
            yield from block(head, _body(schedule, op, length - cooling, on))


def _body(
    schedule: Schedule, op: NativeOp, length: int, on: Mapping[tuple[int, ...], list[str]]
) -> Iterator[str]:
    """A defcal aligns only the frames that it names, so barriers name all those of its sites.

    A frame shared with another site is left out, or that site's gates would have to wait.
    """

    def turn(site: int, level: int, sign: float) -> Iterator[str]:
        for frame, angle in schedule.frame_angles(site, {level: sign}).items():
            yield f"shift_phase({frame}, {'-' * (angle < 0)}{_FREE[op.kind]});"

    if op.kind == "phase":
        yield from turn(op.sites[0], op.levels[0][0], 1)
        return
    owners = dict.fromkeys([*((site,) for site in op.sites), op.sites])
    align = openpulse.barrier(name for sites in owners for name in on.get(sites, ()))
    yield from align
    if not op.is_pulse:
        called = openpulse.readout_call(
            schedule, "acquire" if op.key else op.kind, op.sites[0], length
        )
        yield from [f"int found = {called};" if op.key else f"{called};", *align]
        yield from ["return found;"] if op.key else []
        return
    turned = phi_phases(replace(op, phi=1.0)) if op.kind in _FREE else []
    for site, level in turned:
        yield from turn(site, level, -1)
    pulse = schedule.timetable.pulses[gate_of(op)]
    for segment in pulse.segments:
        for play in segment:
            yield f"play({play.frame.name}, {schedule.waveform_name(play.samples)});"
        yield from align
    for site, level in turned:
        yield from turn(site, level, 1)
    for site, corrections in zip(op.sites, pulse.corrections, strict=True):
        for frame, angle in schedule.frame_angles(site, dict(enumerate(corrections))).items():
            yield f"shift_phase({frame}, {number(angle)});"


def _external(ops: tuple[NativeOp, ...]) -> Iterator[str]:
    """An empty defcal would be a gate that does nothing. An extern fails to link until supplied."""
    externs, definitions = {}, {}
    for op in dict.fromkeys(ops):
        if op.kind not in _BUILT_IN:
            angles = [f"a{i}" for i in range(len(_arguments(op)))]
            name, types = f"run_{_name(op)}", ["int"] * len(op.sites) + ["float"] * len(angles)
            externs[name] = f"extern {name}({', '.join(types)}){' -> int' if op.key else ''};"
            called = f"{name}({', '.join([*map(str, op.sites), *angles])});"
            head = _head(op, [f"float {angle}" for angle in angles])
            definitions[head] = f"{head} {{ {'return ' if op.key else ''}{called} }}"
    yield from externs.values()
    yield from definitions.values()
