"""This module checks a user's logical circuit, and puts its gates into layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Observable
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.detectors import fixed_sums
from qudit_compiler.circuit.gate import clifford_of
from qudit_compiler.circuit.op import Op, do
from qudit_compiler.circuit.tags import CarriedNoise
from qudit_compiler.support.errors import InputError, notice, quote

NO_OBSERVABLE = (
    "every sum of the logical circuit's results is random, so no shot can show a logical error; "
    "measure in a basis in which some result, or a sum of them, is certain"
)


@dataclass(frozen=True)
class Layered:
    """This is a circuit in which each logical qudit is prepared once, and read at most once.

    The `layers` hold gates and delays on those qudits. `keys` has the record of each that is read,
    and `names` the name of the wire that each stands for.
    """

    layers: list[list[Op]]
    keys: dict[int, str]
    names: list[str]


def checked_source(circuit: Circuit, d: int) -> Circuit:
    """Return the circuit as it runs with no code: from |0...0>, and with its observables.

    The observables are the sums of its results that have one value without noise.
    """
    ops = [op for op in circuit.ops if op.kind != "fence" and (op.kind != "barrier" or not op.tag)]
    used = sorted({wire for op in ops if op.gate or op.kind == "measure" for wire in op.wires})
    if not used:
        raise InputError(f"{circuit.name} has no gate and no measurement to encode")
    for wire in (circuit.wires[index] for index in used):
        if wire.dimension != d:
            raise InputError(
                f"the wire {quote(wire.name)} of {circuit.name} has the dimension "
                f"{wire.dimension}, and the code's logical qudits have {d}"
            )
    for op in ops:
        _require_encodable(op, circuit)
    if any(isinstance(op.tag, CarriedNoise) for op in circuit.ops):
        notice("the noise that the circuit states is left out, since its wires are logical qudits")
    if circuit.detectors or circuit.observables:
        notice(
            "the circuit's detectors and observables are not used: on a code, every sum of its "
            "results that has one value without noise is an observable"
        )
    if not any(op.kind == "measure" for op in ops):
        notice("the circuit measures nothing, so each of its wires is measured at the end")
        ops += [Op("measure", (wire,), key=f"m{wire}") for wire in used]
    ops = _without_trailing_ops(ops)
    place = {wire: index for index, wire in enumerate(used)}
    moved = (replace(op, wires=tuple(place[w] for w in op.wires if w in place)) for op in ops)
    source = Circuit(
        tuple(replace(circuit.wires[wire], input=False) for wire in used),
        tuple(replace(op, tag=None) for op in moved if op.wires),
        circuit.name,
    )
    sums = fixed_sums(source, d)
    return replace(source, observables=tuple(Observable(each.terms, each.value) for each in sums))


def _without_trailing_ops(ops: Sequence[Op]) -> list[Op]:
    """Drop the ops on measured wires that no later measurement depends on.

    Stim's `MX`, for one, ends in such a gate. Each would cost a copy of its block.
    """
    first_readings = {
        op.wires[0]: i for i, op in reversed([*enumerate(ops)]) if op.kind == "measure"
    }
    # The walk goes backwards. `needed` has the wires on which a later measurement depends.
    needed, kept = set[int](), []
    for index, op in reversed([*enumerate(ops)]):
        is_needed = op.kind == "measure" or not needed.isdisjoint(op.wires)
        if is_needed or all(index < first_readings.get(wire, len(ops)) for wire in op.wires):
            kept.append(op)
        if is_needed and (op.gate or op.kind == "measure"):
            needed.update(op.wires)
        elif op.kind == "reset":
            needed.difference_update(op.wires)
    return kept[::-1]


def _require_encodable(op: Op, circuit: Circuit) -> None:
    """Refuse an op that depends on a record, or a gate that is not a Clifford."""
    what = f"the gate {quote(op.gate.name)}" if op.gate else f"the {op.kind}"
    if op.when or (op.gate and not clifford_of(op.gate)):
        wires = ", ".join(circuit.wires[wire].name for wire in op.wires)
        reason = (
            "depends on a record, and a logical result is known only after decoding"
            if op.when
            else "is not a Clifford gate, and only those can be encoded"
        )
        raise InputError(f"{circuit.name}: {what} on {quote(wires)} {reason}")


def layered(source: Circuit) -> Layered:
    """Put each gate into the earliest layer that it can have.

    A readout destroys its block. So a wire goes on as a new logical qudit after a reset, and as a
    copy if it is used again after a measurement.
    """
    d = source.wires[0].dimension
    layers: list[list[Op]] = []
    keys: dict[int, str] = {}
    names: list[str] = []
    qudit_of: dict[int, int] = {}  # the logical qudit that stands for each wire now
    depths = [0] * len(source.wires)  # the first layer in which each wire is free

    def add(op: Op, wires: tuple[int, ...]) -> None:
        """Put an op into the first layer in which all these wires are free."""
        depth = max(depths[wire] for wire in wires)
        layers.extend([] for _ in range(depth + 1 - len(layers)))
        layers[depth].append(op)
        for wire in wires:
            depths[wire] = depth + 1

    def live(wire: int) -> int:
        """Return the wire's logical qudit, which is a new one if it has none that is unread."""
        if (old := qudit_of.get(wire)) is None or old in keys:
            qudit_of[wire] = len(names)
            names.append(source.wires[wire].name)
            if old is not None:
                add(do(replace(gates.csum(d), name="copy"), old, qudit_of[wire]), (wire,))
        return qudit_of[wire]

    for op in source.ops:
        if op.kind == "barrier":
            depth = max(depths[wire] for wire in op.wires)
            depths = [depth if wire in op.wires else old for wire, old in enumerate(depths)]
        elif op.kind == "reset":
            qudit_of.pop(op.wires[0], None)
        elif op.kind == "measure":
            keys[live(op.wires[0])] = op.key
        else:
            add(op.on({wire: live(wire) for wire in op.wires}), op.wires)
    return Layered(layers, keys, names)
