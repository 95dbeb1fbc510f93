"""This module gives the runs of a memory experiment for each of its logical values.

A memory in one basis that names no logical value is reported as the mean over them. If they are too
many, the mean is over those in which all logical qudits are equal. On a device, a program that
cannot be rebuilt for another value is reported for the value 0 alone.
"""

from __future__ import annotations

from qudit_compiler.protocols.states import states_to_average
from qudit_compiler.simulation.run import Run
from qudit_compiler.support.errors import notice


def runs_by_state(run: Run) -> dict[int, Run]:
    """Return the run of each logical value that is reported on. The first is the given one.

    They share a decoder, as they would in a lab. Pauli noise treats all values alike, so under it
    they share the run too.
    """
    program = run.program
    if not (program.code and program.basis) or program.state is not None:
        return {program.state or 0: run}
    states = states_to_average(program.code)
    if run.device is None:
        return dict.fromkeys(states, run)
    if reason := _why_no_other_state(run):
        notice(f"the figures are for the logical value 0 alone, since {reason}")
        return {0: run}
    if len(states) < program.code.d**program.code.k:
        notice(
            "the logical values are too many to run each, so the run's own figures are the mean of "
            f"the {len(states)} in which all logical qudits are equal; `--state` prepares any other"
        )
    return {state: run.of_state(state) if state else run for state in states}


def _why_no_other_state(run: Run) -> str | None:
    """Return why the program cannot be rebuilt for another logical value, or None if it can."""
    program = run.program
    if program.schedule and program.schedule.edited:
        return "the schedule was edited"
    if program.injected:
        return "an error was injected; `--state` prepares another value"
    return None if program.repeatable else "the program must be compiled anew to prepare another"
