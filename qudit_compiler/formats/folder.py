"""The output folder: a program as files, and back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qudit_compiler.circuit.entanglers import driven_transitions
from qudit_compiler.circuit.native import NativeProgram, NativeWire
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.formats import program_json
from qudit_compiler.formats.native_json import native_document, op_from_json, wire_from_json
from qudit_compiler.formats.schedule_json import schedule_document, schedule_from
from qudit_compiler.formats.stored_json import dump, reading
from qudit_compiler.formats.targets import target_from, target_text
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.support import storage
from qudit_compiler.support.errors import InputError, at
from qudit_compiler.support.text import read_toml


def program_files(program: Compiled) -> dict[str, bytes]:
    files = {
        "target.toml": target_text(program.target).encode(),
        "native.json": dump(native_document(program)),
        "program.json": dump(program_json.program_document(program)),
    }
    return files | (
        {"schedule.json": dump(schedule_document(program.schedule))} if program.schedule else {}
    )


def read_folder(folder: Path, target: Target | None = None) -> Compiled:
    """Return the stored program. With a `target`, its pulses are to run on that device."""
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder")
    with storage.opened(folder):
        with reading(folder / "native.json", "native") as document:
            wires, ops = (
                list(map(wire_from_json, document["wires"])),
                list(map(op_from_json, document["ops"])),
            )
        try:
            own: Target | None = _own_target(folder / "target.toml", wires)
        except InputError:
            if target is None:
                raise
            own = None
        target = target or own
        assert target
        with reading(folder / "program.json", "program") as document:
            program = program_json.program_from(document, wires, ops, target, own)
        native = program.native
        misfit, schedule = f"the program in {folder} cannot run on the target {target.name!r}", None
        with at(misfit):
            _check_fit(native, target)
        if (folder / "schedule.json").exists():
            with at(misfit):
                platform = platform_of(target)
            with reading(folder / "schedule.json", "schedule") as document:
                if platform.dt != (dt := float(document["dt_ns"])):
                    raise InputError(
                        f"its samples last {dt:g} ns, and the target's {platform.dt:g}"
                    )
                schedule = schedule_from(document, native, platform)
    return replace(program, schedule=schedule)


def _own_target(path: Path, wires: Sequence[NativeWire]) -> Target:
    fields = read_toml(path)
    if fields.get("platform") == "none":
        return IdealTarget.of(len(wires), max(each.wire.dimension for each in wires))
    with at(path):
        return target_from(fields)


def _check_fit(native: NativeProgram, target: Target) -> None:
    for site, levels in native.levels.items():
        if site not in target.working or max(levels) >= target.sites[site].levels:
            raise InputError(f"it needs levels {list(levels)} of a working site {site}")
    for op in dict.fromkeys(native.ops):
        if op.is_entangler and (
            op.kind != target.native_entangler.kind or not target.couples(*op.sites)
        ):
            raise InputError(f"it needs {op.kind} on sites {list(op.sites)}")
        given = target.sites[op.sites[0]].angles_deg if op.kind == "r" else None
        if given and min(abs(math.radians(angle) - op.theta) for angle in given) > 1e-8:
            raise InputError(
                f"it needs a rotation by {math.degrees(op.theta):g}° on site {op.sites[0]}"
            )
        for site, line in driven_transitions(op):
            if line not in target.sites[site].lines:
                raise InputError(f"it needs the transition {list(line)} on site {site}")
