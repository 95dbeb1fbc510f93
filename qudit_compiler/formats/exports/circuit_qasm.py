"""This module writes circuit.qasm: the native program in OpenQASM 3, with a `defcal` per gate.

A `defcal` defines a gate by its pulses. A gate's name gives its kind and levels, and its arguments
give its angles, so the calls alone are the whole native program. A fused gate, which is one pulse
for several rotations, has the levels and angles of all of them in the order of time. On ions,
`measure` is one detection of a readout. Start times are not in this file, but in pulses.qasm.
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
# The free argument of each kind of op. It only shifts frames, so one defcal serves all its values.
_FREE = {"r": "phi", MS.kind: "phi", "phase": "theta"}


def circuit_text(program: Compiled, spelling: str) -> str:
    """Return the text of circuit.qasm, in one of the two spellings of OpenPulse.

    If the program has no pulses, each `defcal` calls an `extern` that the lab must supply.
    """
    schedule, ops = program.schedule, program.native.ops
    pulsed = schedule if schedule and schedule.has_pulses else None
    ops = _kept_apart(program, pulsed) if pulsed else ops
    records = Records.of(program, ops)
    frames: dict[tuple[int, ...], list[str]] = {}
    if pulsed:
        remark = "Start times, and the phase trims that depend on them, are in pulses.qasm."
        if platform_of(program.target).claims(tuple(program.native.levels)):
            remark += " A fixed coupling needs them, so run that file."
        declared = openpulse.frames_of(pulsed, records)
        for frame in declared:
            frames.setdefault(frame.sites, []).append(frame.name)
        definitions = block(
            "cal", openpulse.declarations(program, pulsed, records, declared, spelling)
        )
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
            if op.key and op.duration_ns:
                body.append(f"recool ${op.sites[0]};")
            detections[op.key] += 1
            sites.update(op.sites)
        lines += [*feedback.wait(when, sites), *block(records.test(when), body)] if when else body
    return openpulse.finished(program, lines)


class _Feedback:
    """This writes the barriers and delays that make a condition wait for its records.

    An `if` does not by itself wait for the capture that it tests. `frames` has the names of the
    control frames of each site and pair, and is empty if there are no pulses.
    """

    def __init__(self, program: Compiled, frames: Mapping[tuple[int, ...], list[str]]) -> None:
        self.frames, self.target = frames, program.target
        self.sources = {op.key: op.sites[0] for op in program.native.ops if op.key}
        self.known: dict[int, set[str]] = {}  # the records that each site has waited for

    def wait(self, when: When, sites: set[int]) -> Iterator[str]:
        """Yield the lines that make `sites` wait for the records of `when`, unless they have."""
        keys = {key for key, _ in when}
        if not (late_sites := sorted(site for site in sites if keys - self.known.get(site, set()))):
            return
        self.known |= {site: keys | self.known.get(site, set()) for site in late_sites}
        read_sites = sorted({self.sources[key] for key in keys})
        yield from openpulse.barrier(f"${site}" for site in sorted({*read_sites, *late_sites}))
        feedback_ns = self.target.feedback_ns if isinstance(self.target, PulsedTarget) else 0
        if not self.frames:
            if feedback_ns:
                yield _statement(NativeOp("delay", tuple(late_sites), duration_ns=feedback_ns))
            return
        platform = platform_of(self.target)
        late_frames = [frame for site in late_sites for frame in self.frames[site,]]
        captures = [openpulse.readout_frame(site).name for site in read_sites]
        lines = openpulse.barrier(dict.fromkeys([*captures, *late_frames]))
        delay = f"delay[{number(round(platform.feedback * platform.dt, 9))}ns]"
        if feedback_ns:
            lines += [f"{delay} {frame};" for frame in late_frames]
        yield from block("cal", lines)


def _kept_apart(program: Compiled, schedule: Schedule) -> tuple[NativeOp, ...]:
    """Return the timetable's ops in order, with barriers and delays that keep their timing.

    A barrier on all sites separates kinds of op that must not overlap anywhere on the device. An
    echo pulse of dynamical decoupling works only at its planned time, so a delay leads up to it.
    """
    table, platform = schedule.timetable, platform_of(program.target)
    barrier = NativeOp("barrier", tuple(program.native.levels))
    ops: list[NativeOp] = []
    kinds_since_barrier: set[str] = set()
    echoes = {indices[0] for block, _, indices in block_steps(program.native, table) if block.echo}
    free_from = dict.fromkeys(program.native.levels, 0)
    for index in detections_together(with_fusions(program.native, table.fusions), table.readouts):
        op, start = table.ops[index], table.starts[index]
        if index in echoes and (gap := start - free_from[op.sites[0]]) > 0:
            ops.append(NativeOp("delay", op.sites, duration_ns=gap * schedule.dt_ns))
        free_from |= {site: max(free_from[site], start + table.lengths[index]) for site in op.sites}
        if any(platform.gap_ns(kind, op.kind) is not None for kind in kinds_since_barrier):
            ops.append(barrier)
            kinds_since_barrier.clear()
        ops.append(op)
        kinds_since_barrier.add(op.kind)
    return tuple(ops)


def _name(op: NativeOp) -> str:
    """Return a gate's name: its kind and levels, as in `r_0_1`, or the size of its phase table."""
    if op.angles:
        return f"{op.kind}_{len(op.angles)}x{len(op.angles[0])}"
    if op.key:
        return "measure"
    levels = [rotation.levels[0] for rotation in op.rotations] or op.levels
    return "_".join(map(str, [op.kind, *itertools.chain(*levels)]))


def _calibrated_angles(op: NativeOp) -> list[str]:
    """Return the angles that select an op's calibrated pulse, as text.

    They are rounded as for calibration, since a defcal matches only a call with the same constants.
    """
    gate = gate_of(op)
    if gate.rotations:
        return [
            number(angle) for rotation in gate.rotations for angle in (rotation.theta, rotation.phi)
        ]
    angles = [gate.theta] if op.is_pulse and not op.angles else itertools.chain(*gate.angles)
    return list(map(number, angles))


def _call(op: NativeOp, arguments: list[str]) -> str:
    return call(_name(op), arguments, (f"${site}" for site in op.sites))


def _arguments(op: NativeOp) -> list[str]:
    """Return the arguments of an op's call: its calibrated angles, and then any free one."""
    arguments = _calibrated_angles(op)
    if op.kind in _FREE:
        arguments.append(number(getattr(op, _FREE[op.kind])))
    return arguments


def _statement(op: NativeOp) -> str:
    if op.kind == "delay":
        return f"delay[{number(op.duration_ns)}ns] {', '.join(f'${site}' for site in op.sites)};"
    return f"{_call(op, _arguments(op))};"


def _head(op: NativeOp, parameters: list[str]) -> str:
    """Return the first line of an op's defcal, without the brace."""
    return f"defcal {_call(op, parameters)}{' -> int' if op.key else ''}"


def _calibrated(schedule: Schedule, frames: Mapping[tuple[int, ...], list[str]]) -> Iterator[str]:
    """Yield the lines of a defcal for each distinct gate of a schedule that has pulses.

    `frames` has the names of the control frames of each site and pair.
    """
    heads = set()
    lengths = dict(zip(schedule.timetable.ops, schedule.timetable.lengths, strict=True))
    for op, length in lengths.items():
        free = [f"angle {_FREE[op.kind]}"] if op.kind in _FREE else []
        head = _head(op, _calibrated_angles(op) + free)
        cooling = samples(op.duration_ns, schedule.dt_ns) if op.key else 0
        if cooling and (recool_head := f"defcal recool ${op.sites[0]}") not in heads:
            heads.add(recool_head)
            called = openpulse.readout_call(schedule, "recool", op.sites[0], cooling)
            yield from block(recool_head, [f"{called};"])
        if op.kind not in _BUILT_IN and head not in heads:
            heads.add(head)
            yield from block(head, _body(schedule, op, length - cooling, frames))


def _body(
    schedule: Schedule, op: NativeOp, length: int, frames: Mapping[tuple[int, ...], list[str]]
) -> Iterator[str]:
    """Yield the statements of an op's defcal. `length` is the op's duration in samples.

    A defcal aligns only the frames that it names, so barriers name all those of its sites. A frame
    shared with another site is left out, or that site's gates would have to wait.
    """

    def turn(site: int, level: int, sign: float) -> Iterator[str]:
        """Yield the frame shifts that give a level the phase `sign` times the free argument."""
        for frame, angle in schedule.frame_angles(site, {level: sign}).items():
            yield f"shift_phase({frame}, {'-' if angle < 0 else ''}{_FREE[op.kind]});"

    if op.kind == "phase":
        yield from turn(op.sites[0], op.levels[0][0], 1)
        return
    owners = dict.fromkeys([*((site,) for site in op.sites), op.sites])
    align = openpulse.barrier(name for sites in owners for name in frames.get(sites, ()))
    yield from align
    if not op.is_pulse:
        called = openpulse.readout_call(
            schedule, "acquire" if op.key else op.kind, op.sites[0], length
        )
        yield from [f"int found = {called};" if op.key else f"{called};", *align]
        if op.key:
            yield "return found;"
        return
    # The pulse is calibrated at phi = 0. Frame shifts before and after it turn its axis to phi.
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
    """Yield an extern and a defcal that calls it for each gate of a program with no pulses.

    An empty defcal would be a gate that does nothing, but an extern fails to link until the lab
    supplies it.
    """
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
