"""This module defines a circuit's wires, its operations, and their conditions on records.

A *record* is the outcome of one measurement, and its *key* is its name.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from qudit_compiler.circuit.gate import Gate
from qudit_compiler.circuit.tags import Tag

# This is a condition: each named record must have its value. An empty condition always holds. A
# record that has not been written is 0.
When: TypeAlias = tuple[tuple[str, int], ...]

REMOVAL = "remove_leakage"
# These kinds of op ideally leave the state as it is.
PASSIVE = ("barrier", "delay", "fence", REMOVAL)
# These kinds of op leave a wire or a site in |0> if it was there.
_LEAVE_AT_REST = (*PASSIVE, "measure", "reset", "phase")


def holds(when: When, records: Mapping[str, int]) -> bool:
    """Return whether the records meet the condition. A missing record counts as 0."""
    return all(records.get(key, 0) == value for key, value in when)


def exclusive(first: When, second: When) -> bool:
    """Return whether the two conditions can never hold together."""
    asked = dict(first)
    return any(asked.get(key, value) != value for key, value in second)


def track_rest(resting: set[int], kind: str, places: Iterable[int], when: When) -> bool:
    """Update the set of wires or sites that are known to be in |0>, for one op of any stage.

    `places` are the op's wires or sites. Return whether the op may take one of them out of |0>.
    """
    if kind == "reset" and not when:
        resting.update(places)
    elif kind not in _LEAVE_AT_REST and not resting.isdisjoint(places):
        resting.difference_update(places)
        return True
    return False


@dataclass(frozen=True, slots=True)
class Wire:
    """A wire is a circuit's qudit. If `input` is false, it is known to start in |0>.

    `coordinates` are those that its file gives. A wire `is_gap` if it only fills a gap among the
    numbers of a file's qubits; it then takes no site.
    """

    name: str
    dimension: int
    input: bool = True
    coordinates: tuple[float, ...] = field(default=(), repr=False)
    is_gap: bool = field(default=False, repr=False)


@dataclass(frozen=True, slots=True)
class Op:
    """An op is one step of a circuit.

    `kind` is "gate", "measure" (which writes the record `key`), "reset", "delay", "barrier" or
    "fence". Nothing moves across a barrier. A delay is a barrier that lasts `duration_ns`. A fence
    only keeps the order of the entanglers on its wires. A routed circuit may also have the device's
    "remove_leakage". A `tag` says more (see `tags`).
    Inside the compiler a gate may be larger than its wire, and then uses spare levels, or
    smaller, and then the levels that it leaves out are empty.
    """

    kind: str
    wires: tuple[int, ...]
    gate: Gate | None = None
    key: str = ""
    when: When = ()
    duration_ns: float = 0.0
    tag: Tag | None = field(default=None, repr=False)

    def on(self, wires: Sequence[int] | Mapping[int, int]) -> Op:
        """Return the same op with each wire w replaced by `wires[w]`."""
        moved = tuple([wires[w] for w in self.wires])
        return Op(self.kind, moved, self.gate, self.key, self.when, self.duration_ns, self.tag)


def do(gate: Gate, *wires: int, when: When = ()) -> Op:
    """Return the op that applies a gate to these wires, if the condition holds."""
    return Op("gate", wires, gate, "", when)


def inverse(ops: Sequence[Op]) -> list[Op]:
    """Return the inverse of a list of gates and barriers. The gates' conditions are dropped."""
    return [do(op.gate.inverse(), *op.wires) if op.gate else op for op in reversed(ops)]


def is_entangler(op: Op) -> bool:
    """Return whether the op is a gate on more than one wire."""
    return op.gate is not None and len(op.wires) > 1


def count_entanglers(ops: Iterable[Op]) -> int:
    """Return the number of gates on more than one wire."""
    return sum(map(is_entangler, ops))


def in_order(ops: Iterable[Op]) -> list[Op]:
    """Add fences that keep the order of each wire's entanglers, which decides how faults spread."""
    partners: dict[int, set[int]] = {}  # the wires of each wire's latest entangler
    fenced: list[Op] = []
    for op in ops:
        if is_entangler(op):
            wires = set(op.wires)
            for wire in op.wires:
                if partners.get(wire, wires) != wires:
                    fenced.append(Op("fence", (wire,)))
                partners[wire] = wires
        fenced.append(op)
    return fenced


def record_sizes(wires: Sequence[Wire], ops: Iterable[Op]) -> dict[str, int]:
    """Return the number of values that each record can have, by its key."""
    return {op.key: wires[op.wires[0]].dimension for op in ops if op.kind == "measure"}
