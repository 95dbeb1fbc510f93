"""This module finds the instructions of a stored schedule that a target cannot play.

A stored schedule may have been edited, or be meant to run on another target. Each rule here is a
function that yields a `Violation` for each instruction that breaks it. `folder.py` then decides
which violations are refused and which only give a notice. Times count samples unless a name says
ns.

A play is an instruction that sends a waveform out on a control frame, which is a frequency and a
phase on one port. An acquire is a readout.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from itertools import combinations, islice
from typing import NamedTuple

import networkx as nx
import numpy as np

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL, When, exclusive
from qudit_compiler.device.target import Target
from qudit_compiler.noise.events import arrivals
from qudit_compiler.pulse.ion.target import IonTarget
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import DRIVE, out_of_band
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support import limits
from qudit_compiler.support.errors import quote

RECOMPILE = "compile the source for this target"  # the remedy that ends each refusal
_OUT_OF_BAND = 0.005  # the share of a waveform's energy that may lie beyond the bandwidth
_TOLERANCE = 1e-6  # how far rounding may take an amplitude, or a time in ns, beyond its limit

# The instructions that act on a site and not on a frame, and what messages call them.
_NAMES = {"acquire": "readout", "reset": "reset", REMOVAL: "leakage removal"}


class Violation(NamedTuple):
    """This says that the instruction `step` breaks a `rule` of the target.

    `excess` says by how much, in the rule's own unit, so the stricter of two targets gives the
    greater excess. It is 1 for most rules that are simply kept or broken. `cause` ends the sentence
    that users read. If the violation `is_simulated`, the simulation includes its effect or gives
    its own notice.
    """

    rule: str
    step: Instruction
    excess: float
    cause: str
    is_simulated: bool = False

    def __str__(self) -> str:
        step = self.step
        place = f"the frame {quote(step.frame)}" if step.frame else f"sites {list(step.sites)}"
        return f"the {step.op} on {place} at sample {step.start} {self.cause}"


def violations(schedule: Schedule, target: Target) -> list[Violation]:
    """Return every rule of the target that an instruction breaks.

    The grid comes first, since the other rules round the target's times up to it.
    """
    platform = platform_of(target)
    rules = (
        _grid,
        _lengths,
        _overlaps,
        _feedlines,
        _feedback,
        _recooling,
        _waveforms,
        _fused,
        _full_scale,
    )
    return [violation for rule in rules for violation in rule(schedule, target, platform)]


def beyond(found: Iterable[Violation], allowed: Iterable[Violation]) -> list[Violation]:
    """Return the violations that are not among the allowed ones, or are worse than those.

    One whose excess is 0 is never returned.
    """
    excesses = {(each.rule, each.step): each.excess for each in allowed}
    return [each for each in found if each.excess > excesses.get((each.rule, each.step), 0)]


def can_reset(target: Target, site: int) -> bool:
    """Return whether a site can be reset, by the target's reset or by one of its own."""
    return target.has_reset or bool(getattr(target.sites[site], "reset_ns", None))


def _grid(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield each instruction that is off the target's time grid, or whose waveform is too short."""
    granularity, min_samples = platform.grid.granularity, platform.grid.min_samples
    for step in schedule.instructions:
        for name in ("start", "duration", "recooling"):
            if (count := getattr(step, name)) % granularity:
                cause = (
                    f"has a {name} of {count} samples, which is no multiple of the target's "
                    f"granularity of {granularity}"
                )
                yield Violation(f"granularity of the {name}", step, 1, cause)
        if step.waveform and step.duration < min_samples:
            cause = f"has {step.duration} samples, and the target's min_samples is {min_samples}"
            yield Violation("min_samples", step, min_samples - step.duration, cause)


def _lengths(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield each readout, reset or leakage removal that the target lacks or needs longer for."""
    for step in schedule.instructions:
        if step.op == "reset" and not can_reset(target, step.sites[0]):
            yield Violation("reset", step, 1, "is impossible: the target has no reset there")
        elif step.op == REMOVAL and not target.removes_leakage(step.sites[0]):
            cause = "is impossible: the target has no leakage removal there"
            yield Violation("leakage removal", step, 1, cause)
        elif step.op in _NAMES:
            name = "detection" if step.outcomes else _NAMES[step.op]
            op = NativeOp("measure" if step.key else step.op, step.sites, key=step.key)
            needed_ns = platform.duration_ns(op)
            if platform.is_read_by_light and step.values:  # it stands for all d - 1 detections
                needed_ns *= max(len(set(step.values)) - 1, 1)
            if (missing := platform.samples(needed_ns) - step.duration) > 0:
                cause = (
                    f"lasts {_time(step.duration * platform.dt)}, and the target's {name} takes "
                    f"{_time(needed_ns)}"
                )
                yield Violation(name, step, missing, cause)


def _overlaps(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield each instruction that starts on a busy site.

    Two plays may overlap, since their waveforms add up. So may two instructions whose conditions
    exclude each other.
    """
    running: dict[int, list[Instruction]] = {}
    for step in (step for step in schedule.instructions if step.duration):
        for site in step.sites or schedule.frames[step.frame].sites:
            others = [other for other in running.get(site, ()) if other.end > step.start]
            running[site] = [*others, step]
            for other in others:
                if not (step.waveform and other.waveform) and not exclusive(step.when, other.when):
                    cause = f"starts before the {other.op} on site {site} ends at {other.end}"
                    yield Violation("overlap", step, 1, cause)
                    break


def _feedlines(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield each readout that starts during another on its feedline.

    The excess is 0, so that a folder whose ports are only renamed gets a notice and no refusal.
    """
    running: dict[str, list[Instruction]] = {}
    for step in schedule.instructions:
        if step.key and (name := platform.feedlines.get(step.sites[0])):
            others = [other for other in running.get(name, ()) if other.end > step.start]
            running[name] = [*others, step]
            if any(o.start < step.start and not exclusive(o.when, step.when) for o in others):
                cause = (
                    f"starts during another readout on the feedline {name}, where readouts must "
                    f"start together; {RECOMPILE}"
                )
                yield Violation("feedline", step, 0, cause)


def _feedback(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield each instruction that tests a record before the feedback latency has passed."""
    ends = arrivals(schedule, 0)
    for step in schedule.instructions:
        if tested := [key for key, _ in step.when if key in ends]:
            key = max(tested, key=ends.__getitem__)
            if (gap := step.start - ends[key]) < platform.feedback:
                cause = (
                    f"tests the record {quote(key)} {_time(gap * platform.dt)} after its readout, "
                    f"and the target's feedback_ns takes {_time(platform.feedback * platform.dt)}"
                )
                yield Violation("feedback", step, platform.feedback - gap, cause, is_simulated=True)


def _recooling(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield the first entangler after each readout, if the cooling light between is too short."""
    readouts: list[Instruction] = []
    for step in schedule.instructions:
        if step.key:
            readouts.append(step)
        elif readouts and _uses_modes(step, schedule, platform):
            end = max(readout.end for readout in readouts)
            # An acquire that stands for a whole readout does not say when its light goes off.
            lights_off = max(r.end + r.recooling if r.outcomes else step.start for r in readouts)
            cooling = max(min(lights_off, step.start) - end, 0)
            needed = platform.recooling()
            if cooling < needed:
                cause = (
                    f"follows {_time(cooling * platform.dt)} of recooling, and the target's "
                    f"recooling takes {_time(needed * platform.dt)}"
                )
                is_early = step.start < end + needed
                yield Violation("recooling", step, needed - cooling, cause, is_simulated=is_early)
            readouts = []


def _waveforms(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield the violations of `_rules_of_play`, which runs once for each frame and waveform."""
    broken_rules: dict[tuple[str, str], list[tuple[str, float, str]]] = {}
    for step in schedule.instructions:
        if step.waveform:
            if (play := (step.frame, step.waveform)) not in broken_rules:
                broken_rules[play] = list(_rules_of_play(step, schedule, target, platform))
            for rule, excess, cause in broken_rules[play]:
                yield Violation(rule, step, excess, cause)


def _fused(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield the plays of fused pulses on sites that have pulses for a few angles only.

    A fused pulse is one pulse that does the work of several rotations.
    """
    forbidden = {
        (play.frame.name, play.samples.tobytes())
        for gate, pulse in schedule.timetable.pulses.items()
        if gate.rotations and target.sites[gate.sites[0]].angles_deg
        for play in pulse.plays
    }
    if not forbidden:
        return
    for step in schedule.instructions:
        if step.waveform and (step.frame, schedule.waveforms[step.waveform].tobytes()) in forbidden:
            cause = "is part of a fused pulse, and the target's site has only its angles_deg"
            yield Violation("fused", step, 1, cause)


def _full_scale(schedule: Schedule, target: Target, platform: Platform) -> Iterator[Violation]:
    """Yield each play on a transmon's drive whose modulus adds up to over 1 with earlier ones."""
    if isinstance(target, IonTarget):
        return

    @cache
    def peak(waveform: str, earlier: tuple[tuple[str, int], ...]) -> float:
        """Return the greatest sum of moduli while a waveform overlaps with earlier ones.

        Each of those comes with the number of its samples that have already been played.
        """
        tails = [schedule.waveforms[name][played:] for name, played in earlier]
        total = np.abs(schedule.waveforms[waveform][: max(map(len, tails))])
        for tail in tails:
            total[: len(tail)] += np.abs(tail[: len(total)])
        return float(total.max())

    running: dict[tuple[int, ...], list[Instruction]] = {}
    for step in schedule.instructions:
        if step.waveform and (frame := schedule.frames[step.frame]).port == DRIVE:
            others = [other for other in running.get(frame.sites, ()) if other.end > step.start]
            running[frame.sites] = [*others, step]
            if not (others := [other for other in others if not exclusive(other.when, step.when)]):
                continue
            most = max(
                peak(step.waveform, tuple((o.waveform, step.start - o.start) for o in group))
                for group in _in_one_shot(others)
            )
            if most > 1 + _TOLERANCE:
                cause = f"and the other plays on its port reach {most:.3g} of full scale together"
                yield Violation("full scale", step, most - 1, cause)


def _in_one_shot(steps: list[Instruction]) -> Iterator[list[Instruction]]:
    """Yield the largest groups of instructions whose conditions can all hold together.

    Their number can grow exponentially, so only the first `limits.CASES` are yielded.
    """
    conditions = list(dict.fromkeys(step.when for step in steps))
    if len(conditions) == 1:
        yield steps
        return
    compatible: nx.Graph[When] = nx.Graph()
    compatible.add_nodes_from(conditions)
    compatible.add_edges_from(pair for pair in combinations(conditions, 2) if not exclusive(*pair))
    for clique in islice(nx.find_cliques(compatible), limits.CASES):
        yield [step for step in steps if step.when in clique]


def _rules_of_play(
    step: Instruction, schedule: Schedule, target: Target, platform: Platform
) -> Iterator[tuple[str, float, str]]:
    """Yield the rule, the excess and the cause for each limit that a play exceeds.

    These limits do not depend on when the play starts.
    """
    frame, samples = schedule.frames[step.frame], schedule.waveforms[step.waveform]
    site, bandwidth = target.sites[frame.sites[0]], platform.grid.bandwidth
    if (share := out_of_band(samples, platform.dt, bandwidth)) > _OUT_OF_BAND:
        cause = (
            f"has {share:.2%} of its energy beyond the target's bandwidth_ghz of {bandwidth:g}, "
            f"where {_OUT_OF_BAND:.1%} is allowed"
        )
        yield "bandwidth", share, cause
    if len(frame.sites) == 2 and not target.couples(*frame.sites):
        yield "coupler", 1, f"needs a working coupler on sites {list(frame.sites)}"
    transition = tuple(sorted(frame.levels))
    if frame.port == DRIVE and transition and transition not in (*site.lines, *site.readout_lines):
        cause = (
            f"needs the transition {list(transition)}, which the target's site {frame.sites[0]} "
            "lacks"
        )
        yield "transition", 1, cause
    if not isinstance(target, IonTarget):
        return
    peak, limit = float(np.abs(samples).max()), target.carrier_amplitude
    if frame.port == DRIVE and peak > limit + _TOLERANCE:
        cause = f"reaches {peak:.3g} of full scale, and the target's carrier_amplitude is {limit:g}"
        yield "carrier_amplitude", peak - limit, cause
    time_ns, longest_ns = step.duration * platform.dt, 1000 * target.max_entangler_us
    if _uses_modes(step, schedule, platform) and time_ns > longest_ns + _TOLERANCE:
        cause = f"lasts {_time(time_ns)}, and the target's max_entangler_us is {_time(longest_ns)}"
        yield "max_entangler_us", time_ns - longest_ns, cause


def _uses_modes(step: Instruction, schedule: Schedule, platform: Platform) -> bool:
    """Return whether an instruction is a play that drives the ions' motional modes."""
    return bool(step.waveform) and schedule.frames[step.frame].port in platform.mode_ports


def _time(ns: float) -> str:
    """Return a time as text, in ns below 10 us and in us from there on."""
    return f"{ns:g} ns" if abs(ns) < 1e4 else f"{ns / 1000:g} us"
