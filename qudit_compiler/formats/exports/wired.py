"""The native program on the source's wires, for tools that know nothing of sites and levels.

Qudit i is the site where wire i starts, and the sites that only help come after. A qudit's states
are numbered by the values that they hold. Where the device would only take note that a value now
lies in another level or a wire on another site, an explicit gate puts it back.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import networkx as nx
import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.entanglers import CPHASE, ENTANGLERS, MS
from qudit_compiler.circuit.native import NativeProgram, op_matrix
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.circuit.op import REMOVAL
from qudit_compiler.formats.exports.text import header
from qudit_compiler.program import Compiled
from qudit_compiler.pulse.pulse import phi_phases
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice


@dataclass(frozen=True)
class Wired:
    """The `sites` of these ops are qudits, their `levels` are states, and a record is a state.

    Every diagonal entangler is a full `cphase` table, and `ms` has no phi. There are two more
    kinds: "permute" takes each state j to `values[j]`, and "swap" exchanges two qudits.
    """

    sites: tuple[int, ...]
    dimensions: tuple[int, ...]
    ops: tuple[NativeOp, ...]

    def shape(self, op: NativeOp) -> tuple[int, ...]:
        return tuple([self.dimensions[qudit] for qudit in op.sites])

    def matrix(self, op: NativeOp) -> Array:
        if op.kind == "permute":
            return gates.permutation(op.values).matrix
        if op.kind == "swap":
            return gates.swap(self.shape(op)[0]).matrix
        states = tuple(tuple(range(size)) for size in self.shape(op))
        return np.asarray(op_matrix(op, states).round(14) + 0j)  # so that equal gates are equal

    def header(self, program: Compiled, records: Mapping[str, str]) -> list[str]:
        places = (f"q[{index}]" for index in range(len(program.native.wires)))
        return [*header(program, places, records), f"// q is the sites {list(self.sites)}"]


def wire_up(native: NativeProgram) -> Wired:
    sites = tuple(dict.fromkeys([*(wire.start.site for wire in native.wires), *native.levels]))
    qudit_of = {site: qudit for qudit, site in enumerate(sites)}
    swaps, home = _homeward([qudit_of[wire.end.site] for wire in native.wires], len(sites))
    dimensions = [len(native.levels[site]) for site in sites]
    for cycle in nx.connected_components(nx.Graph(swaps)):  # only equal qudits can be swapped
        size = max(dimensions[qudit] for qudit in cycle)
        for qudit in cycle:
            dimensions[qudit] = size
    # The level that each state of each qudit stands for, just now.
    orders = [
        _first(native.levels[site], range(size))[:size]
        for site, size in zip(sites, dimensions, strict=True)
    ]
    ops: list[NativeOp] = []

    def renumber(qudit: int, levels: Sequence[int]) -> None:
        """Let those levels be the first states."""
        old, new = orders[qudit], _first(levels, orders[qudit])
        if new != old:
            ops.append(NativeOp("permute", (qudit,), values=tuple(map(new.index, old))))
            orders[qudit] = new

    def measure(op: NativeOp, qudit: int) -> None:
        # Of the levels that read as one value, the lowest holds it and the others are empty.
        renumber(qudit, [op.values.index(value) for value in sorted(set(op.values))])
        ops.append(NativeOp("measure", (qudit,), key=op.key, when=op.when))

    # Many simulators sample only measurements that nothing follows, so these wait for the swaps.
    expressible = [op for op in native.circuit_ops if op.kind != REMOVAL]
    if len(expressible) < len(native.circuit_ops):
        notice("this format has no leaked levels, so the export leaves out the leakage removal")
    last = final_measurements(expressible)
    for op in expressible:
        qudits = tuple([qudit_of[site] for site in op.sites])
        if op.kind == "measure":
            if op.key not in last:
                measure(op, qudits[0])
            continue
        if op.kind == "reset" and op.when:
            renumber(qudits[0], [0])
        elif op.kind == "reset":
            orders[qudits[0]] = _first(native.levels[op.sites[0]], orders[qudits[0]])
        ops += _on_states(replace(op, sites=qudits), tuple([orders[q] for q in qudits]))
    for wire in native.wires:
        renumber(qudit_of[wire.end.site], wire.end.levels)
    for a, b in swaps:
        ops.append(NativeOp("swap", (a, b)))
        orders[a], orders[b] = orders[b], orders[a]
    for op in reversed(last.values()):
        measure(op, home[qudit_of[op.sites[0]]])
    return Wired(sites, tuple(dimensions), tuple(ops))


def final_measurements(ops: Sequence[NativeOp]) -> dict[str, NativeOp]:
    """By key, latest first: those that no condition reads and no gate or reset follows."""
    read = {key for op in ops for key, _ in op.when}
    found: dict[str, NativeOp] = {}
    busy: set[int] = set()
    for op in reversed(ops):
        if op.key and not op.when and op.key not in read and op.sites[0] not in busy:
            found[op.key] = op
        elif op.kind != "barrier":
            busy.update(op.sites)
    return found


def require_unitary(ops: Sequence[NativeOp], what: str) -> None:
    """Refuse all but gates and the measurements that end them."""
    if any(op.when for op in ops):
        fault = "a condition; for a code, compile with the recovery 'frame' (--recovery frame)"
    elif any(op.kind == "reset" for op in ops):
        fault = "a reset"
    elif len(final_measurements(ops)) < sum(op.kind == "measure" for op in ops):
        fault = "a measurement that a gate follows"
    else:
        return
    raise InputError(f"{what} cannot express {fault}")


def _first(front: Iterable[int], rest: Iterable[int]) -> tuple[int, ...]:
    return tuple(dict.fromkeys([*front, *rest]))


def _homeward(ends: Sequence[int], count: int) -> tuple[list[tuple[int, int]], list[int]]:
    """Swaps that bring what is on qudit `ends[i]` to qudit i, and where they take each qudit."""
    swaps, place, content = [], list(range(count)), list(range(count))
    for wire, end in enumerate(ends):
        if (now := place[end]) != wire:
            swaps.append((wire, now))
            content[wire], content[now] = end, content[wire]
            place[end], place[content[now]] = wire, now
    return swaps, place


def _on_states(op: NativeOp, orders: tuple[tuple[int, ...], ...]) -> Iterator[NativeOp]:
    if op.kind in ENTANGLERS and not ENTANGLERS[op.kind].on_transitions:
        angles = np.angle(op_matrix(op, orders).diagonal()).reshape(len(orders[0]), -1).round(12)
        yield NativeOp(
            CPHASE.kind, op.sites, angles=tuple(map(tuple, angles.tolist())), when=op.when
        )
        return
    states = tuple(tuple(map(orders[i].index, own)) for i, own in enumerate(op.levels))
    op, rising = replace(op, levels=states), tuple(tuple(sorted(own)) for own in states)
    if op.kind == MS.kind:
        turns = [NativeOp("phase", (q,), ((j,),), op.phi, when=op.when) for q, j in phi_phases(op)]
        yield from (replace(turn, theta=-op.phi) for turn in turns)
        yield from (replace(op, levels=rising, phi=0.0), *turns)
    else:
        yield op if rising == states else replace(op, levels=rising, phi=-op.phi)
