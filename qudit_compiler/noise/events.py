"""This module reads a schedule into events, which say what a device does when it runs it.

It reads the instructions with their frames and waveforms, and not the compiler's timetable, so the
pulses that are exported are those that are simulated. The events have no noise yet: `pulses` adds
it.

A *play* is an instruction that sends a waveform to a control frame. A *record* is the result of a
readout, and a condition `when` lists the values that some records must have.

Times count samples. A readout projects at its start. A reset or a leakage removal acts at its end.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL, When, exclusive
from qudit_compiler.noise.frame_phases import FramePhases, Moment
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import Play, clipped, sites_of
from qudit_compiler.pulse.schedule import Instruction, Schedule
from qudit_compiler.support import limits
from qudit_compiler.support.errors import notice, quote
from qudit_compiler.support.graphs import connected


class Plays(NamedTuple):
    """These plays overlap on some sites, and have to be integrated together.

    `picture` has, by site and level, the phases from conditional shifts (see `FramePhases`).
    """

    sites: tuple[int, ...]
    start: int
    end: int
    when: When
    plays: Sequence[Play]
    picture: Mapping[int, Mapping[int, float]]


class TimedGate(NamedTuple):
    """This is a gate of a target that has no pulses, but only lengths and measured errors."""

    sites: tuple[int, ...]
    start: int
    end: int
    when: When
    gate: NativeOp


class LevelPhases(NamedTuple):
    """A site's levels gain phases, in radians, that stand for shifts of its control frames.

    Shifts under a condition give one such event each time, and all others give one at the end.
    """

    site: int
    start: int
    when: When
    phases: Mapping[int, float]


class Wait(NamedTuple):
    """The site is idle, except in shots where one of the conditions `unless` holds."""

    site: int
    start: int
    end: int
    unless: tuple[When, ...]


class Light(NamedTuple):
    """The laser light of an ion's readout or reset is switched on, or off."""

    site: int
    start: int
    when: When


# An acquire, a reset and a leakage removal are events as they stand.
Event: TypeAlias = Plays | TimedGate | LevelPhases | Wait | Light | Instruction
_Timed: TypeAlias = list[tuple[Moment, Instruction]]


def read_events(schedule: Schedule, sites: Collection[int], platform: Platform) -> list[Event]:
    """Return the events of a schedule, in an order in which they can be applied in turn."""
    steps = effective_instructions(schedule, platform.feedback)
    phases = FramePhases(schedule, steps)
    timed = [((step.start, index), step) for index, step in enumerate(steps)]
    # Readouts act at their starts. Resets and leakage removals act at their ends, before all else.
    readouts: _Timed = [
        (m if s.key else (s.end, -1), s) for m, s in timed if s.sites and not s.gate
    ]
    events: list[tuple[Moment, Event]] = [*readouts]
    events += [(m, _timed_gate(s, s.gate, platform)) for m, s in timed if s.gate]
    if platform.is_read_by_light:
        _check_recooling(schedule, steps, platform)
        events += _lights(step for _, step in readouts)
    switched = sorted(
        {e.start for _, e in events if isinstance(e, Light) and platform.shares_light}
    )
    reader = _PlayReader(schedule, platform, phases, readouts, switched)
    for group in reader.overlapping([(m, s) for m, s in timed if s.op == "play"]):
        events += reader.events(group)
    for shifts in phases.conditional.values():
        events += [(s.moment, LevelPhases(s.site, s.moment[0], s.when, s.phases)) for s in shifts]
    events.sort(key=lambda entry: entry[0])
    end = schedule.duration
    # The empty condition () always holds. These events apply the unconditional shifts.
    last = [LevelPhases(s, end, (), schedule.level_values(s, phases.totals)) for s in sites]
    return [*_with_waits((event for _, event in events), sites, end), *last]


def _timed_gate(step: Instruction, gate: NativeOp, platform: Platform) -> TimedGate:
    """Return the gate with the target's length. Its sites wait for the rest of a longer slot."""
    length = platform.samples(platform.duration_ns(gate)) if gate.is_pulse else 0
    return TimedGate(step.sites, step.start, step.start + length, step.when, gate)


def _lights(steps: Iterable[Instruction]) -> Iterator[tuple[Moment, Event]]:
    """Yield the events that switch the light of these readouts and resets on and off.

    The light goes on after the detections that start at the same time. It goes off before the
    resets that end at the same time.
    """
    for step in steps:
        for moment in ((step.start, math.inf), (step.end + step.recooling, -2)):
            yield moment, Light(step.sites[0], moment[0], step.when)


def _check_recooling(schedule: Schedule, steps: Sequence[Instruction], platform: Platform) -> None:
    """Give a notice if a pulse uses the shared modes before they are recooled from a readout."""
    cold_from = 0
    for step in steps:
        if step.key:
            cold_from = max(cold_from, step.end + platform.recooling())
        elif (
            step.waveform
            and step.start < cold_from
            and -1 in platform.uses(schedule.frames[step.frame])  # -1 stands for the shared modes
        ):
            notice(
                f"the entangler at sample {step.start} starts before the chain is recooled, so it "
                "would do worse than this fidelity says"
            )
            return


def arrivals(schedule: Schedule, feedback: int) -> dict[str, int]:
    """Return the time at which each record can first be tested.

    That is `feedback` samples after the end of its readout.
    """
    return {step.key: step.end + feedback for step in schedule.instructions if step.key}


def as_read(when: When, time: int, arrived: Mapping[str, int]) -> When | None:
    """Return a condition as it is tested at a time, or None if it cannot hold then.

    Records that have not arrived read 0.
    """
    kept = tuple(test for test in when if arrived.get(test[0], math.inf) <= time)
    # A test of a missing record fails unless it asks for the value 0.
    return None if any(value for _, value in set(when) - set(kept)) else kept


def effective_instructions(schedule: Schedule, feedback: int) -> list[Instruction]:
    """Return the instructions that can run, with their conditions as `as_read` gives them.

    Give a notice if any of them tests a record too early.
    """
    arrived = arrivals(schedule, feedback)
    steps: list[Instruction] = []
    early: list[Instruction] = []
    for step in schedule.instructions:
        when = step.when and as_read(step.when, step.start, arrived)
        if when != step.when:
            early.append(step)
        if when is not None:
            steps.append(step._replace(when=when) if when != step.when else step)
    if early:
        key = next(k for k, _ in early[0].when if arrived.get(k, math.inf) > early[0].start)
        cause = (
            f"arrives at {arrived[key]}, with feedback_ns" if key in arrived else "is never taken"
        )
        notice(
            f"{len(early):,} instructions test a record that they cannot know yet, which then "
            f"reads 0. The first starts at sample {early[0].start}, and {quote(key)} {cause}"
        )
    return steps


class _PlayReader:
    """This groups a schedule's plays, and turns each group into `Plays` events."""

    def __init__(
        self,
        schedule: Schedule,
        platform: Platform,
        phases: FramePhases,
        readouts: _Timed,
        switched: list[int],
    ) -> None:
        """`switched` has the times at which light on all sites goes on or off."""
        self.switched = switched
        self.schedule, self.platform, self.phases = schedule, platform, phases
        self.sizes: dict[str, int] = {}  # the number of values of each record
        self.readouts: dict[int, _Timed] = {}
        for moment, step in readouts:
            values = (*step.values, *step.outcomes)
            self.sizes[step.key] = max([self.sizes.get(step.key, 0), *(v + 1 for v in values)])
            self.readouts.setdefault(step.sites[0], []).append((moment, step))

    def overlapping(self, plays: _Timed) -> list[_Timed]:
        """Return the groups of plays that may use a site, or the shared modes, at once."""
        running: dict[int, list[int]] = {}
        links = []
        for index, (_, step) in enumerate(plays):
            for used in self.platform.uses(self.schedule.frames[step.frame]):
                others = [i for i in running.get(used, ()) if plays[i][1].end > step.start]
                links += [(i, index) for i in others if not exclusive(plays[i][1].when, step.when)]
                running[used] = [*others, index]
        return connected(plays, links)

    def events(self, group: _Timed) -> Iterator[tuple[Moment, Event]]:
        """Yield the events of a group of plays.

        If the plays or their phases depend on different records, the group gets events for each
        *case*. A case is one combination of those records' values.
        """
        frames = self.schedule.frames
        span = group[0][0], (max(step.end for _, step in group), -1)
        conditions = {step.when for _, step in group}
        for _, step in group:
            conditions.update(self.phases.conditions(frames[step.frame], step.when, *span))
        if len(conditions) == 1:
            yield from self._cut(group, conditions.pop())
            return
        common = set.intersection(*(set(step.when) for _, step in group))
        keys = sorted({key for when in conditions for key, _ in when} - dict(common).keys())
        what = f"the number of cases of the plays at sample {span[0][0]}"
        limits.within(what, math.prod(self.sizes[key] for key in keys), limits.CASES)
        for values in itertools.product(*(range(self.sizes[key]) for key in keys)):
            case = (*sorted(common), *zip(keys, values, strict=True))
            for subgroup in self.overlapping(
                [(m, s) for m, s in group if not exclusive(s.when, case)]
            ):
                yield from self._cut(subgroup, case)

    def _cut(self, group: _Timed, when: When) -> Iterator[tuple[Moment, Event]]:
        """Yield one event, or several if a readout, a reset or light falls among the plays."""
        frames, waveforms, phases = self.schedule.frames, self.schedule.waveforms, self.phases
        plays = [
            Play(
                frames[s.frame],
                waveforms[s.waveform],
                s.start,
                phases.phase(frames[s.frame], m, when),
            )
            for m, s in group
        ]
        first, end = group[0][0], max(play.end for play in plays)
        cuts = {
            (moment[0], math.inf)
            for site in sites_of(plays)
            for moment, step in self.readouts.get(site, ())
            if first[0] < moment[0] < end and not exclusive(step.when, when)
        }
        during = slice(bisect_right(self.switched, first[0]), bisect_left(self.switched, end))
        cuts |= {(time, math.inf) for time in self.switched[during]}
        for moment, (stop, _) in itertools.pairwise([first, *sorted(cuts), (end, 0)]):
            part = clipped(plays, moment[0], stop) if cuts else plays
            picture = {site: phases.picture(site, moment, when) for site in sites_of(part)}
            yield moment, Plays(tuple(picture), moment[0], stop, when, part, picture)


def _with_waits(events: Iterable[Event], sites: Collection[int], end: int) -> Iterator[Event]:
    """Yield the events, with a `Wait` for each time that a site spends outside its plays.

    So the site decays once for each sample, whichever conditions hold. A reset with no condition
    gets no `Wait`, since it erases what the site would lose meanwhile.
    """
    clock = dict.fromkeys(sites, 0)  # up to when each site's time is accounted for
    # These are the ends and the conditions of each site's conditional plays.
    running: dict[int, list[tuple[int, When]]] = {site: [] for site in sites}

    def wait(site: int, until: int) -> Iterator[Wait]:
        for stop in sorted({until, *(stop for stop, _ in running[site] if stop < until)}):
            if stop > clock[site]:
                running[site] = [entry for entry in running[site] if entry[0] >= stop]
                yield Wait(site, clock[site], stop, tuple(when for _, when in running[site]))
                clock[site] = stop

    for event in events:
        if isinstance(event, Plays | TimedGate | Instruction):
            is_play = not isinstance(event, Instruction)
            is_reset = isinstance(event, Instruction) and event.op == "reset"
            is_removal = isinstance(event, Instruction) and event.op == REMOVAL
            # A leakage removal or a conditional reset gets its decay from a `Wait` to its end.
            decays_meanwhile = is_removal or (is_reset and event.when)
            for site in event.sites:
                yield from wait(site, event.end if decays_meanwhile else event.start)
                if is_play and event.when and event.end > event.start:
                    running[site].append((event.end, event.when))
                elif is_play or is_reset:
                    clock[site] = max(clock[site], event.end)
        yield event
    for site in sites:
        yield from wait(site, end)
