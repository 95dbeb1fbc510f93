"""This module plans an ion's readout as d - 1 detections, each of which is bright or dark.

Before each, pi pulses bring one value into a lower level and keep the others in upper ones. The
record is the value of the first bright detection, or the last value if all are dark.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from qudit_compiler.circuit.native import NativeProgram, readout_runs, swapped
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.device.shelving import flips, shelve
from qudit_compiler.pulse.ion.target import IonTarget
from qudit_compiler.support.errors import notice


def readout_sequences(
    native: NativeProgram, target: IonTarget, recooling_ns: Callable[[], float]
) -> dict[str, tuple[NativeOp, ...]]:
    """Return the pi pulses and detections of each readout, by the key of its record.

    Readouts that are taken together form a run. If an entangler follows before the next run, the
    run's longest readouts end with recooling.
    """
    ops = native.ops
    runs = list(readout_runs(ops))
    sequences = {}
    for run, until in zip(runs, [*(run.start for run in runs[1:]), len(ops)], strict=False):
        is_cooled = any(op.is_entangler for op in ops[run.stop : until])
        longest = max(len(native.holding[ops[index].key]) for index in run)
        for op in (ops[index] for index in run):
            *steps, last = _sequence(op, native.holding[op.key], target)
            if is_cooled and len(native.holding[op.key]) == longest:
                last = replace(last, duration_ns=recooling_ns())
            sequences[op.key] = (*steps, last)
    return sequences


def _sequence(op: NativeOp, holding: tuple[int, ...], target: IonTarget) -> list[NativeOp]:
    """Return the ops that read one ion, whose values are in the levels `holding`.

    Each detection tests the least remaining value that is already in a lower level, or else the
    least of all. That favours value 0, which a syndrome mostly has.
    """
    site = op.sites[0]
    lower = target.lower_levels(site)
    places = dict(enumerate(holding))  # the level of each value that is still to be tested
    steps: list[NativeOp] = []
    while len(places) > 1:
        value = min(places, key=lambda value: places[value] not in lower)
        others = [level for other, level in places.items() if other != value]
        moves = shelve(target, site, others, places[value])
        if moves is None:
            notice(
                f"the readout of ion {site} cannot tell its {len(holding)} values apart, since too "
                "few upper levels can be reached; `readout_transitions` can add lines to spectators"
            )
            moves = shelve(target, site, [], places[value]) or ()
        steps += flips(site, moves, op.when)
        places = {other: swapped(level, moves) for other, level in places.items() if other != value}
        # The last detection also names the value that is recorded if it is dark.
        values = (value, *places) if len(places) == 1 else (value,)
        steps.append(NativeOp("detect", op.sites, key=op.key, values=values, when=op.when))
    return steps
