"""This module puts the native program on the source's wires, for tools that have no sites.

The exports to Cirq, DITQASM, Qiskit and plain OpenQASM start from it. Qudit i is the site where
wire i starts, and any sites on which no wire starts come after those. A qudit's states are numbered
by the values that they hold. Where the device would only take note that a value now lies in another
level or a wire on another site, an explicit gate puts it back.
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
    """This holds a native program whose ops act on numbered qudits and their states.

    Qudit i stands for the device's site `sites[i]`, and has `dimensions[i]` states. In the ops,
    `sites` are qudits and `levels` are states, and a measurement records the state itself. Every
    diagonal entangler is a full `cphase` table, and the Mølmer–Sørensen gate `ms` has phi = 0.
    There are two more kinds: "permute" takes each state j to `values[j]`, and "swap" exchanges two
    qudits.
    """

    sites: tuple[int, ...]
    dimensions: tuple[int, ...]
    ops: tuple[NativeOp, ...]

    def shape(self, op: NativeOp) -> tuple[int, ...]:
        """Return the dimension of each qudit that an op acts on."""
        return tuple([self.dimensions[qudit] for qudit in op.sites])

    def matrix(self, op: NativeOp) -> Array:
        """Return a gate's unitary on all the states of its qudits.

        The first qudit of `op.sites` is the most significant.
        """
        if op.kind == "permute":
            return gates.permutation(op.values).matrix
        if op.kind == "swap":
            return gates.swap(self.shape(op)[0]).matrix
        states = tuple(tuple(range(size)) for size in self.shape(op))
        return np.asarray(op_matrix(op, states).round(14) + 0j)  # so that equal gates are equal

    def header(self, program: Compiled, records: Mapping[str, str]) -> list[str]:
        """Return the comments that open an export. `records` has each record's name in it."""
        places = (f"q[{index}]" for index in range(len(program.native.wires)))
        return [*header(program, places, records), f"// q is the sites {list(self.sites)}"]


def wire_up(native: NativeProgram) -> Wired:
    """Return the program on qudits, such that wire i starts and ends on qudit i.

    Leakage removals are left out, with a notice.
    """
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
    final = final_measurements(expressible)
    for op in expressible:
        qudits = tuple([qudit_of[site] for site in op.sites])
        if op.kind == "measure":
            if op.key not in final:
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
    for op in reversed(final.values()):
        measure(op, home[qudit_of[op.sites[0]]])
    return Wired(sites, tuple(dimensions), tuple(ops))


def final_measurements(ops: Sequence[NativeOp]) -> dict[str, NativeOp]:
    """Return the measurements that no condition reads, and that come last on their sites.

    Only barriers and other such measurements may follow one. They are given by their keys, the
    latest first. One that runs under a condition is not among them.
    """
    tested = {key for op in ops for key, _ in op.when}
    final: dict[str, NativeOp] = {}
    busy: set[int] = set()
    for op in reversed(ops):
        if op.key and not op.when and op.key not in tested and op.sites[0] not in busy:
            final[op.key] = op
        elif op.kind != "barrier":
            busy.update(op.sites)
    return final


def require_unitary(ops: Sequence[NativeOp], what: str) -> None:
    """Refuse conditions, resets and mid-circuit measurements, which `what` cannot express."""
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
    """Return the items of `front`, followed by those of `rest` that are not among them."""
    return tuple(dict.fromkeys([*front, *rest]))


def _homeward(ends: Sequence[int], count: int) -> tuple[list[tuple[int, int]], list[int]]:
    """Return swaps that bring what is on qudit `ends[i]` to qudit i, and a list of destinations.

    The list says for each of the `count` qudits where the swaps take its content.
    """
    swaps = []
    place = list(range(count))  # where the content that started on each qudit is now
    content = list(range(count))  # the inverse: whose content each qudit now has
    for wire, end in enumerate(ends):
        if (now := place[end]) != wire:
            swaps.append((wire, now))
            content[wire], content[now] = end, content[wire]
            place[end], place[content[now]] = wire, now
    return swaps, place


def _on_states(op: NativeOp, orders: tuple[tuple[int, ...], ...]) -> Iterator[NativeOp]:
    """Yield ops that do the same as `op`, with states in place of levels.

    `orders` has, for each of its qudits, the level that each state stands for. Each transition is
    written with its lower state first.
    """
    if op.kind in ENTANGLERS and not ENTANGLERS[op.kind].on_transitions:
        angles = np.angle(op_matrix(op, orders).diagonal()).reshape(len(orders[0]), -1).round(12)
        yield NativeOp(
            CPHASE.kind, op.sites, angles=tuple(map(tuple, angles.tolist())), when=op.when
        )
        return
    states = tuple(
        tuple(map(orders[i].index, site_levels)) for i, site_levels in enumerate(op.levels)
    )
    op = replace(op, levels=states)
    rising = tuple(tuple(sorted(site_levels)) for site_levels in states)
    if op.kind == MS.kind:
        # The gate at phi is the gate at phi = 0 between two layers of opposite phase gates.
        turns = [NativeOp("phase", (q,), ((j,),), op.phi, when=op.when) for q, j in phi_phases(op)]
        yield from (replace(turn, theta=-op.phi) for turn in turns)
        yield from (replace(op, levels=rising, phi=0.0), *turns)
    else:
        # Exchanging the two states of a rotation changes the sign of its phi.
        yield op if rising == states else replace(op, levels=rising, phi=-op.phi)
