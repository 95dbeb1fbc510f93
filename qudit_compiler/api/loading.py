"""This module reads an output folder back."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from qudit_compiler.api.compiling import compile
from qudit_compiler.api.program import Program
from qudit_compiler.api.targets import load_target
from qudit_compiler.device.target import IdealTarget, Target
from qudit_compiler.formats.folder import read_folder
from qudit_compiler.formats.goal_json import stored_memory
from qudit_compiler.formats.stored_json import reading
from qudit_compiler.passes.mapping.relocation import relocated
from qudit_compiler.program import Compiled
from qudit_compiler.support.arguments import as_path
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, held_notices
from qudit_compiler.support.keywords import explains_keywords


@explains_keywords("qc.load_program(folder")
def load_program(folder: str | Path, *, target: Target | str | Path | None = None) -> Program:
    """Read an output folder. With a `target`, its pulses are to run on that device as they are.

    The target may be anything that `load_target` takes.
    """
    path = as_path("the folder", folder)
    device = None if target is None else load_target(target)
    program = read_folder(path, device)
    is_memory = program.native.rounds and not program.native.ideal.scores_output
    if program.code and is_memory and not (program.repeatable or program.logical):
        with suppress(InputError), held_notices():
            compiled_for = read_folder(path).target if device else program.target
            program = _with_routed_round(program, path, compiled_for)
    return Program(**vars(program))


def _with_routed_round(program: Compiled, folder: Path, target: Target) -> Compiled:
    """Give a memory experiment that an older release saved the routed round that it lacks.

    The steady error per round is found by repeating that round. Such a folder has only the options,
    so the round is compiled again from them. It is used only if it has the same entanglers,
    readouts and resets on each site, once its wires are moved to where the folder has them.
    """
    assert program.code
    with reading(folder / "program.json", "program") as document:
        stored = stored_memory(document, program.code)
    if stored is None:
        return program
    is_one_round = program.native.rounds == 1  # then no ancilla needs a reset
    again = compile(
        stored.request,
        None if isinstance(target, IdealTarget) else target,
        until="native",
        optimisation=stored.level,
        seed=stored.seed,
        decoupling=stored.decoupling,
        resets="always" if program.native.counts["resets"] else "auto" if is_one_round else "never",
        leakage_removal="none",
    )
    place = np.arange(len(target.sites))  # from our sites to those of the stored program
    for ours, theirs in zip(again.native.wires, program.native.wires, strict=False):
        place[[ours.start.site, ours.end.site]] = theirs.start.site, theirs.end.site
    if not again.repeatable or _uses(again, place) != _uses(program, np.arange(len(place))):
        return program
    circuit = relocated(again.repeatable.circuit, target, place)
    # The release that wrote such a folder had no fused pulses and no faster powers.
    routed = replace(again.repeatable, circuit=circuit, fusing=False, faster_powers=False)
    return replace(program, repeatable=routed, injected=stored.was_injected)


def _uses(program: Compiled, place: Array) -> Counter[tuple[str, frozenset[int]]]:
    """Count the entanglers, readouts and resets on each site, with site s moved to `place[s]`."""
    ops = (op for op in program.native.ops if op.is_entangler or op.kind in ("measure", "reset"))
    return Counter((op.kind, frozenset(place[list(op.sites)].tolist())) for op in ops)
