"""This module reads the instructions for leakage that deltakit-stim adds to Stim.

Stim itself does not know them. So each is parsed as a Stim instruction that takes the same
arguments and targets, and keeps its real name beside it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import stim

from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.formats.circuits.stim.operations import Step

# These name the instruction that reports a leak, and the noise of a gate with four arguments.
HERALD, TRANSPORT = "HERALD_LEAKAGE_EVENT", "leakage that a gate spreads or moves"
# Each instruction for leakage is parsed as this instruction of Stim.
_STAND_INS = {"LEAKAGE": "X_ERROR", "RELAX": "X_ERROR", "RL": "R", HERALD: "M"}
# Each has this effect, as `CarriedNoise.leakage` names it.
_EFFECTS = {"LEAKAGE": "leak", "RELAX": "return", "RL": "return", HERALD: "herald"}
# This matches a two-qubit gate with four arguments, such as "CZ(0.1, 0.1, 0, 0)", which Stim would
# refuse.
_WITH_TRANSPORT = re.compile(
    r"(C[XYZ]|ZC[XYZ]|CNOT|SQRT_XX(?:_DAG)?)\(((?:[\d.e+\-\s]+,){3}[\d.e+\-\s]+)\)", re.IGNORECASE
)


class Herald(int):
    """This is a herald's result without noise. It is no record, so nothing can predict its rate."""


def as_stim(name: str, text: str) -> tuple[str, str, str]:
    """Return a name and a text that Stim can read, and the leakage instruction they stand for.

    The third entry is empty if the instruction has no leakage.
    """
    if stand_in := _STAND_INS.get(name.upper()):
        return stand_in, stand_in + text[len(name) :], name.upper()
    if match := _WITH_TRANSPORT.match(text):
        is_zero = not match[2].strip("0., \t")
        return name, name + text[match.end() :], "" if is_zero else TRANSPORT
    return name, text, ""


def leakage_steps(name: str, stand_in: stim.CircuitInstruction) -> Iterator[Step]:
    """Yield an instruction's noise. Without noise, a herald's result is 0, or 1 if inverted."""
    chances = tuple(stand_in.gate_args_copy()) or (0.0 if name == HERALD else 1.0,)
    for target in stand_in.targets_copy():
        yield Op("barrier", (target.value,), tag=CarriedNoise(chances, leakage=_EFFECTS[name]))
        if name == HERALD:
            yield Herald(target.is_inverted_result_target)
