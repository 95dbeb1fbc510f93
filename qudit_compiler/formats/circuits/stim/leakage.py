"""This module reads the instructions for leakage that deltakit-stim adds to Stim.

Stim itself does not know them. So each is parsed as a Stim instruction that takes the same
arguments and targets, and keeps its real name beside it.

- `LEAKAGE(p)` makes a qubit leak with the chance p.
- `RELAX(p)` returns a leaked qubit with the chance p. `RL` has no argument, and always returns it.
- `HERALD_LEAKAGE_EVENT(p)` reports a leak. Its argument is the chance that it misses one.
- Four arguments of a two-qubit gate are the chances of transport, in which the gate spreads or
  moves leakage. Transport cannot be simulated, so `--noise file` refuses a circuit in which any of
  those chances is not 0.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress

import stim

from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.formats.circuits.stim.operations import Step
from qudit_compiler.support.errors import InputError, quote

# These name the instruction that reports a leak, and the noise of a gate with four arguments.
HERALD, TRANSPORT = "HERALD_LEAKAGE_EVENT", "leakage that a gate spreads or moves"
# Each instruction for leakage is parsed as this instruction of Stim.
_STAND_INS = {"LEAKAGE": "X_ERROR", "RELAX": "X_ERROR", "RL": "R", HERALD: "M"}
# Each has this effect, as `CarriedNoise.leakage` names it.
_EFFECTS = {"LEAKAGE": "leak", "RELAX": "return", "RL": "return", HERALD: "herald"}
# This matches a two-qubit gate with four arguments, such as "CZ(0.1, 0.1, 0, 0)", which Stim would
# refuse.
_WITH_TRANSPORT = re.compile(
    r"(C[XYZ]|ZC[XYZ]|CNOT|SQRT_XX(?:_DAG)?)\(((?:[^(),]*,){3}[^(),]*)\)", re.IGNORECASE
)


class Herald(int):
    """This is a herald's result without noise.

    It holds its place among the results, but has no record. A detector that reads it is reported as
    never firing.
    """


def as_stim(name: str, text: str) -> tuple[str, str, str]:
    """Return a name and a text that Stim can read, and the leakage instruction they stand for.

    The third entry is empty if the instruction has no leakage.
    """
    if stand_in := _STAND_INS.get(name.upper()):
        return stand_in, stand_in + text[len(name) :], name.upper()
    if match := _WITH_TRANSPORT.match(text):
        chances = [_chance(name, argument) for argument in match[2].split(",")]
        return name, name + text[match.end() :], TRANSPORT if any(chances) else ""
    return name, text, ""


def _chance(name: str, argument: str) -> float:
    """Return one of a gate's chances of transport, or refuse it unless it is from 0 to 1."""
    with suppress(ValueError):
        if 0 <= (chance := float(argument)) <= 1:
            return chance
    raise InputError(
        f"each of the four arguments of {name} must be a chance from 0 to 1, not "
        f"{quote(argument.strip())}"
    )


def leakage_steps(name: str, stand_in: stim.CircuitInstruction) -> Iterator[Step]:
    """Yield an instruction's noise. Without noise, a herald's result is 0, or 1 if inverted."""
    chances = tuple(stand_in.gate_args_copy()) or (0.0 if name == HERALD else 1.0,)
    for target in stand_in.targets_copy():
        yield Op("barrier", (target.value,), tag=CarriedNoise(chances, leakage=_EFFECTS[name]))
        if name == HERALD:
            yield Herald(target.is_inverted_result_target)
