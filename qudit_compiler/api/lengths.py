"""The same memory experiment with other numbers of rounds, which its steady error needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from qudit_compiler.api.compiling import compiled
from qudit_compiler.api.program import Origin, Program
from qudit_compiler.codes.request import make_request
from qudit_compiler.device.target import IdealTarget
from qudit_compiler.formats.native_json import native_document
from qudit_compiler.formats.schedule_json import schedule_document
from qudit_compiler.support.errors import InputError, held_notices
from qudit_compiler.support.limits import within


def lengthened(program: Program) -> Callable[[int], Program]:
    """A stored program must come out of the compiler again as it is, or the lengths would differ
    in more than their rounds. They run on the program's target, which may not be the compiler's.
    """

    @cache
    def origin() -> Origin:
        if program._origin is None or not (program.code and program.goal):
            raise InputError("it is not known how the program was compiled")
        if program._origin.is_stored:
            again = _compiled(program, program._origin, program.goal.rounds)
            if _content(again) != _content(program):
                raise InputError(
                    "the folder was edited, or comes from a version that compiled it otherwise"
                )
        return program._origin

    return lambda rounds: _compiled(program, origin(), rounds)


def _compiled(program: Program, origin: Origin, rounds: int) -> Program:
    assert program.code
    options, is_ideal = origin.options, isinstance(origin.target, IdealTarget)
    level = options.get("optimisation")
    given = {
        name: options[name]
        for name in ("recovery", "ancillas", "flags", "basis")
        if options.get(name)
    }
    request = make_request(
        str(options.get("source")), program.code, "memory", rounds=rounds, **given
    )
    with held_notices():  # its notices were given for the program itself
        longer = compiled(
            request,
            None if is_ideal else origin.target,
            "schedule" if program.schedule else "native",
            level=within("the optimisation level", 2 if level is None else level, 2),
            passes=origin.passes,
            seed=within("the seed", options.get("seed", 0), 2**63),
            decoupling=options.get("decoupling", "auto"),
        )
    return longer if is_ideal else replace(longer, target=program.target)


def _content(program: Program) -> list[object]:
    return [native_document(program), program.schedule and schedule_document(program.schedule)]
