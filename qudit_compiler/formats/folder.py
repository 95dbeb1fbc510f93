"""This module turns a compiled program into the files of an output folder, and reads it back.

The files are target.toml, native.json, program.json and, for a timed program, schedule.json
(docs/formats.md). A folder may be read for another target than the one that it was compiled for,
and its schedule may have been edited. So reading also checks that the target can play the program.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.entanglers import driven_transitions
from qudit_compiler.circuit.native import NativeProgram, NativeWire
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.formats import program_json
from qudit_compiler.formats.native_json import native_document, op_from_json, wire_from_json
from qudit_compiler.formats.playability import RECOMPILE, Violation, beyond, can_reset, violations
from qudit_compiler.formats.schedule_json import (
    has_compiled_waveforms,
    schedule_document,
    schedule_from,
)
from qudit_compiler.formats.stored_json import dump, reading
from qudit_compiler.formats.targets import target_from, target_text
from qudit_compiler.noise.measured import has_measured_pulses
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.instructions import emit
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.support import storage
from qudit_compiler.support.errors import InputError, at, notice
from qudit_compiler.support.text import read_toml

_ANGLE_TOLERANCE = 1e-8  # how far a rotation may be from one of a site's `angles_deg`, in radians
_HIDDEN_DRIFT = (
    "{} the target that the pulses were calibrated for, so measured gate errors can hide a drift "
    "from it. To see that drift, verify the original folder with --target"
)


def program_files(program: Compiled) -> dict[str, bytes]:
    """Return the content of each file that `read_folder` needs, by the file's name."""
    original, target = program.calibrated_for or program.target, program.target
    is_moved = original is not target and original.fields() != target.fields()
    if is_moved and has_measured_pulses(program.schedule, target):
        notice(_HIDDEN_DRIFT.format("the new folder does not keep"))
    files = {
        "target.toml": target_text(program.target).encode(),
        "native.json": dump(native_document(program)),
        "program.json": dump(program_json.program_document(program)),
    }
    if program.schedule:
        files["schedule.json"] = dump(schedule_document(program.schedule))
    return files


def read_folder(folder: Path, target: Target | None = None) -> Compiled:
    """Return the program that is stored in a folder.

    With a `target`, the stored pulses are to run on that device in place of the folder's. A program
    that the target cannot run is refused. A rule of the target that only an edit of schedule.json
    breaks gives a notice instead.
    """
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    with storage.opened(folder):
        with reading(folder / "native.json", "native") as document:
            wires = list(map(wire_from_json, document["wires"]))
            ops = list(map(op_from_json, document["ops"]))
        try:
            stored_target: Target | None = _stored_target(folder / "target.toml", wires)
        except InputError:
            if target is None:
                raise
            stored_target = None
        origin = target.origin if target else folder / "target.toml"
        target = target or stored_target
        assert target
        with reading(folder / "program.json", "program") as document:
            program = program_json.program_from(document, wires, ops, target, stored_target)
        native = program.native
        cannot_run = f"the program in {folder} cannot run on the target {target.name!r}"
        schedule = None
        has_schedule = (folder / "schedule.json").exists()
        if lack := _what_is_lacking(native, target, with_resets=not has_schedule):
            raise InputError(f"{cannot_run}: it needs {lack}; {RECOMPILE}")
        if has_schedule:
            with at(cannot_run):
                platform = platform_of(target)
            with reading(folder / "schedule.json", "schedule") as document:
                schedule = schedule_from(document, native, platform)
            with at(f"{folder / 'schedule.json'} cannot be played on {origin}"):
                broken = violations(schedule, target)
                allowed = (
                    _allowed(folder, document, native, schedule, stored_target) if broken else []
                )
                if refused := beyond(broken, allowed):
                    raise InputError(f"{refused[0]}; {RECOMPILE}")
            _note_violations(folder / "schedule.json", broken)
        is_measured = has_measured_pulses(schedule, target)
        if is_measured and "target.toml" not in storage.unchanged_files(folder):
            notice(_HIDDEN_DRIFT.format(f"{folder / 'target.toml'} may no longer be"))
    return replace(program, schedule=schedule, calibrated_for=stored_target)


def _stored_target(path: Path, wires: Sequence[NativeWire]) -> Target:
    """Return the folder's target. A program that was compiled for none gets an ideal one."""
    fields = read_toml(path)
    if fields.get("platform") == "none":
        return IdealTarget.of(len(wires), max(placed.wire.dimension for placed in wires))
    with at(path):
        return target_from(fields)


def _allowed(
    folder: Path,
    document: dict[str, Any],
    native: NativeProgram,
    schedule: Schedule,
    stored_target: Target | None,
) -> list[Violation]:
    """Return the violations that come from edits of the schedule, and not from another target.

    They are the schedule's violations on the folder's own target. If target.toml was edited too,
    the instructions are made again from the stored timetable, as the compiler planned them. A rule
    that those already break is due to the edit of the target, and is not allowed.
    """
    if stored_target is None or _what_is_lacking(native, stored_target, with_resets=False):
        return []
    with suppress(InputError):  # an edited target.toml may lack what pulses need
        broken = violations(schedule, stored_target)
        if "target.toml" in storage.unchanged_files(folder):
            return broken
        planned = emit(schedule.timetable, schedule.dt_ns, (), has_pulses=schedule.has_pulses)
        waveforms_are_unedited = has_compiled_waveforms(document, schedule)
        broken_before = {
            violation.rule
            for violation in violations(planned, stored_target)
            if waveforms_are_unedited or not violation.step.waveform
        }
        return [
            violation
            for violation in broken
            if schedule.edited and violation.rule not in broken_before
        ]
    return []


def _note_violations(path: Path, broken: Sequence[Violation]) -> None:
    """Give one notice for each rule whose violation the simulation would hide."""
    by_rule: dict[str, list[Violation]] = {}
    for violation in broken:
        if not violation.is_simulated:
            by_rule.setdefault(violation.rule, []).append(violation)
    for first, *others in by_rule.values():
        more = f" ({len(others):,} more like it)" if others else ""
        notice(
            f"{path}: {first}{more}. It is simulated as if the target could play it, so the "
            "fidelity may be too high"
        )


def _what_is_lacking(native: NativeProgram, target: Target, *, with_resets: bool) -> str | None:
    """Return the first thing that the native ops need and the target lacks, if there is one.

    Resets are checked only `with_resets`. Where there is a schedule, `violations` checks them.
    """
    for site, levels in native.levels.items():
        if site not in target.working or max(levels) >= target.sites[site].levels:
            return f"levels {list(levels)} of a working site {site}"
    for op in dict.fromkeys(native.ops):
        if op.is_entangler and (
            op.kind != target.native_entangler.kind or not target.couples(*op.sites)
        ):
            return f"{op.kind} on sites {list(op.sites)}"
        if op.angles and not target.native_entangler.can_make(gates.diagonal(op.angles)):
            return f"a table of phases on sites {list(op.sites)} that is no {target.entangler}"
        if with_resets and op.kind == "reset" and not can_reset(target, op.sites[0]):
            return f"a reset on site {op.sites[0]}"
        if op.kind == REMOVAL and not target.removes_leakage(op.sites[0]):
            return f"a leakage removal on site {op.sites[0]}"
        allowed_deg = target.sites[op.sites[0]].angles_deg if op.kind == "r" else None
        if allowed_deg and (
            min(abs(math.radians(angle) - op.theta) for angle in allowed_deg) > _ANGLE_TOLERANCE
        ):
            return f"a rotation by {math.degrees(op.theta):g}° on site {op.sites[0]}"
        for site, transition in driven_transitions(op):
            if transition not in target.sites[site].lines:
                return f"the transition {list(transition)} on site {site}"
    return None
