"""This module turns a routed circuit into a program.

It writes out the repeated rounds, lowers the gates to native ops, and schedules their pulses.
Nothing here searches, so the same routed circuit serves any number of rounds. Simulations use that
to rebuild a program with more rounds, or with another logical value.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import with_tracked_resets, with_values
from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import PASSIVE, record_sizes
from qudit_compiler.circuit.repeat import (
    ending_with,
    last_readings,
    possible_counts,
    unrolled,
    with_count,
    without_last_resets,
)
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.codes.bases import basis_of
from qudit_compiler.device.target import IdealTarget
from qudit_compiler.passes.check.equivalence import check
from qudit_compiler.passes.lowering.native_ops import lower
from qudit_compiler.passes.lowering.powers import Relabeller
from qudit_compiler.passes.pipeline import default_passes, run_passes
from qudit_compiler.program import Compiled, Routed
from qudit_compiler.protocols.states import preparing, with_data_as_inputs, with_random_state
from qudit_compiler.protocols.user_circuits import user_circuit
from qudit_compiler.pulse.calibration import Calibrations
from qudit_compiler.pulse.decoupling.insertion import decouple
from qudit_compiler.pulse.fusing import Fuser
from qudit_compiler.pulse.pulse import Pulse
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.schedule import Schedule
from qudit_compiler.pulse.scheduler import make_schedule, make_timetable
from qudit_compiler.support.errors import InputError, at, held_notices

_LONGEST_CYCLE = 6  # the most numbers of repetitions that `_lengthened` tries before it gives up


def assemble(source: Circuit, routed: Routed, *, with_pulses: bool) -> Compiled:
    """Return the program of a routed circuit, checked against its source."""
    written = unrolled(source)
    circuit = with_tracked_resets(unrolled(routed.circuit))
    if source.repeat and source.observables:
        written, circuit = without_last_resets(written, circuit)
    sizes = record_sizes(written.wires, written.ops)
    native = lower(circuit, routed.target, sizes, virtual=routed.virtual)
    schedule = None
    if with_pulses:
        native, schedule = _scheduled(native, routed, {})
    repeat = routed.circuit.repeat
    return Compiled(
        source.name,
        routed.target,
        native,
        schedule,
        check(written, native),
        repeatable=routed if repeat and repeat.growth else None,
        calibrated_for=routed.target,
    )


def with_rounds(program: Compiled, rounds: int, *, random_state: bool = False) -> Compiled:
    """Return the program with at least `rounds` rounds, in whole repetitions of its block.

    With `random_state`, a memory experiment that starts from a product state gets a random logical
    value in each shot, from noiseless gates.
    """
    assert program.repeatable
    circuit = _lengthened(program.repeatable.circuit, rounds - program.native.rounds)
    circuit = ending_with(circuit, last_readings(circuit))
    code = program.code
    basis = basis_of(code, program.basis) if random_state and code and program.basis else None
    if not (code and basis):
        return _rebuilt(program, circuit)
    longer = _rebuilt(program, with_data_as_inputs(circuit, code))
    return replace(longer, native=with_random_state(longer.native, code, basis))


def with_state(program: Compiled, state: int) -> Compiled:
    """Return a memory experiment rebuilt to prepare the logical value `state`.

    `program` prepares the value 0. The result is what `compile` would give for `state`.
    """
    routed = program.repeatable
    code = program.code
    basis = program.basis
    assert routed
    assert code
    assert basis
    routed = replace(routed, circuit=preparing(routed.circuit, code, basis, state))
    # Each site ends with the same readout as in the given program, if it ended with one.
    last_ops = {
        s: op for op in program.native.circuit_ops if op.kind not in PASSIVE for s in op.sites
    }
    circuit = ending_with(_lengthened(routed.circuit, 0), {op.key for op in last_ops.values()})
    return _rebuilt(replace(program, repeatable=routed, state=state), circuit)


def _rebuilt(program: Compiled, circuit: Circuit) -> Compiled:
    """Return the program of another routed circuit, reusing the calibrated pulses of `program`.

    The self-check is not run again: `check` is still that of `program`.
    """
    routed = program.repeatable
    schedule = program.schedule
    assert routed
    keys = (op.key for op in circuit.ops if op.kind == "measure")
    sizes = dict.fromkeys(keys, circuit.layout[0].wire.dimension)
    with held_notices():  # these notices were given when `program` was compiled
        native = lower(circuit, routed.target, sizes, virtual=routed.virtual)
        if schedule:
            native, schedule = _scheduled(native, routed, schedule.timetable.pulses)
    return replace(program, native=native, schedule=schedule, injected=False)


def _lengthened(folded: Circuit, more_rounds: int) -> Circuit:
    """Return the circuit written out, with at least `more_rounds` rounds more than it has.

    A round may permute the data's Paulis, as that of Stim's colour code does. The detectors then
    hold only for some numbers of repetitions, and the others are skipped.
    """
    assert folded.repeat
    least = folded.repeat.count + math.ceil(more_rounds / folded.repeat.rounds_each)
    for count in itertools.islice(possible_counts(folded, least), _LONGEST_CYCLE):
        with suppress(InputError):
            return with_values(with_tracked_resets(unrolled(with_count(folded, count))))
    raise InputError("the circuit's detectors do not carry over to other numbers of rounds")


def as_written(program: Compiled) -> Compiled:
    """Return the program's source with the noise that it carries, neither optimised nor routed.

    That noise is attached to the source's own gates, so those gates must stay as they are.
    """
    if (given := program.noisy_source) is None:
        raise InputError(
            "the noise 'file' is that of a Stim circuit, and this program's source carries none"
        )
    for op in given.ops:
        if isinstance(op.tag, CarriedNoise) and op.tag.unsupported:
            raise InputError(f"the noise 'file' cannot simulate {op.tag.unsupported}")
    target = IdealTarget.of(len(given.wires), max(wire.dimension for wire in given.wires))
    with held_notices():
        source = user_circuit(given, program.code, from_zero=False).variants[0]
    # The two flags turn off virtual permutations of levels and echoes.
    routed = Routed(run_passes(source, target, default_passes(0)), target, False, False)
    return replace(assemble(source, routed, with_pulses=False), code=program.code)


def _scheduled(
    native: NativeProgram, routed: Routed, pulses: Mapping[NativeOp, Pulse]
) -> tuple[NativeProgram, Schedule]:
    """Return the program, with dynamical decoupling if that is asked for, and its schedule.

    Only the gates that are not among `pulses` are calibrated.
    """
    target = routed.target
    with at(target.origin):
        calibrations = Calibrations(platform_of(target), native.levels, pulses)
        has_qutrits = any(len(levels) == 3 for levels in native.levels.values())
        if routed.faster_powers and has_qutrits and calibrations.platform.compares_powers:
            native = _with_faster_powers(native, routed, calibrations)
        fuser = Fuser(calibrations)
        if routed.fusing:
            fuser.choose(native)
        table = make_timetable(native, calibrations, fuser.fusions(native))
        if routed.echoes:
            has_result = native.records or native.ideal.outputs
            wires = native.ideal.judged if has_result else range(len(native.wires))
            outputs = {native.wires[index].end.site for index in wires}
            native, table = decouple(native, table, target, fuser, outputs, virtual=routed.virtual)
        return native, make_schedule(native, table, calibrations.platform)


def _with_faster_powers(
    native: NativeProgram, routed: Routed, calibrations: Calibrations
) -> NativeProgram:
    """Return the program with levels relabelled, so that a qutrit CZ is its faster power."""
    relabeller = Relabeller(native, routed.target)
    calibrations.add(native.ops, optional=relabeller.alternatives())
    return relabeller.fastest(
        lambda op: calibrations.length(op) if calibrations.pulse(op) else None
    )
