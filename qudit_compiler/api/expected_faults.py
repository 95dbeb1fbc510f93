"""This module says which faults to expect of syndrome rounds, before anything is calibrated.

It starts from the estimate of `estimate.faults`, which averages over all states. A syndrome is
nearly always 0, though, and a table of corrections must know how far to trust its records. So

    the chance that a record is wrong by e  =  the chance of reading e from the level that holds 0

and an ancilla that feedback has taken back to 0 is treated as if it had been reset.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qudit_compiler.circuit.annotations import Parity
from qudit_compiler.circuit.op import Op
from qudit_compiler.decoding.model import ErrorModel
from qudit_compiler.device.target import Target
from qudit_compiler.estimate.faults import error_model
from qudit_compiler.passes.lowering.native_ops import lower
from qudit_compiler.program import Routed
from qudit_compiler.protocols.recovery import feedback_resets
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, held_notices

# These are relative uncertainties of the estimated logical error. Tables of corrections with a
# predicted gain of up to 3% have lost as much in the full simulation, which knows how decay depends
# on the level. The estimate also leaves out shelving and recooling, and with those the discrepancy
# was 5%.
_UNCERTAINTY, _UNCERTAINTY_WITH_SHELVING = 0.04, 0.1


def expected_faults(
    routed: Routed, detectors: Sequence[Parity], observables: Sequence[Parity]
) -> ErrorModel | None:
    """Return the faults of written-out rounds, or None if they are no Clifford circuit."""
    circuit, ops = routed.circuit, list(routed.circuit.ops)
    for index in feedback_resets(circuit):
        ops[index] = Op("reset", ops[index].wires)
    rested = replace(circuit, ops=tuple(ops))
    target = _without_router_errors(routed.target)
    return error_model(rested, target, detectors, observables, _readings_of_zero(routed))


def _without_router_errors(target: Target) -> Target:
    """Leave out each coupler's `error`, which only guides the router and is never simulated."""
    if not isinstance(target, PulsedTarget) or all(c.error is None for c in target.couplers):
        return target
    couplers = tuple(coupler.model_copy(update={"error": None}) for coupler in target.couplers)
    return target.with_fields(couplers=couplers)


def uncertainty(target: Target) -> float:
    """Return the share of the logical error below which the model cannot rank two tables."""
    return _UNCERTAINTY_WITH_SHELVING if target.shares_light else _UNCERTAINTY


def _readings_of_zero(routed: Routed) -> dict[str, Array]:
    """Return for each record the chances of its values, if its wire holds 0.

    Records are left out if the target has no data on its readout.
    """
    d, found = routed.circuit.layout[0].wire.dimension, {}
    sizes = {op.key: d for op in routed.circuit.ops if op.kind == "measure"}
    with held_notices():  # they are given for the program itself
        native = lower(routed.circuit, routed.target, sizes, virtual=routed.virtual)
    with suppress(InputError):  # the target may have lifetimes, and no data on its readout
        platform = platform_of(routed.target)
        for op in (op for op in native.circuit_ops if op.kind == "measure"):
            used = native.levels[op.sites[0]]
            level = next(each for each in used if op.values[each] == 0)
            # Add up the chances of the reported levels by the value that each is recorded as.
            found[op.key] = np.bincount(op.values, platform.confusion(op.sites[0], used)[level], d)
    return found
