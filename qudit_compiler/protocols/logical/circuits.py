"""This module runs a user's Clifford circuit on blocks of a code.

A block is one copy of the code, and holds k of the circuit's qudits. The blocks are prepared
fault-tolerantly, each layer of logical gates is followed by syndrome rounds, and each block is read
after its last gate. Each logical result becomes a sum of physical records.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import LogicalResult, Observable, Parity
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import as_clifford
from qudit_compiler.circuit.detectors import combined, parity, with_values
from qudit_compiler.circuit.op import Op
from qudit_compiler.circuit.repeat import ending_with, last_readings
from qudit_compiler.codes.encoders import find_encoders
from qudit_compiler.codes.extraction.rounds import lay_out
from qudit_compiler.codes.logical import through_decoding
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.codes.tolerant.gates import tolerant_gate
from qudit_compiler.device.target import Target, is_complete
from qudit_compiler.protocols.encoded import Expansion, with_optional_resets
from qudit_compiler.protocols.logical.blocks import Blocks, needs_flags
from qudit_compiler.protocols.logical.ends import require_prime
from qudit_compiler.protocols.logical.source import Layered, checked_source, layered
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, notice

# This names the method of a gate for which no fault-tolerant form is found.
GENERAL = "decode, gate, encode"


class Encoding(NamedTuple):
    """A circuit is to run on this code, with so many `rounds` after each layer of its gates."""

    name: str
    code: StabilizerCode
    rounds: int
    ancillas: int | None


class EncodedGate(NamedTuple):
    """This says how a logical gate is done.

    `fault_tolerant` says whether its method is so where all pairs of sites are coupled.
    """

    gate: str
    wires: tuple[str, ...]
    method: str
    fault_tolerant: bool


@dataclass(frozen=True)
class LogicalCircuit:
    """This says how a circuit was encoded. `bare` is the same circuit with no code."""

    bare: Circuit
    code: str
    blocks: int
    rounds: int
    gates: tuple[EncodedGate, ...]


def encode_circuit(
    circuit: Circuit, encoding: Encoding, target: Target | None, seed: int
) -> tuple[Expansion, LogicalCircuit]:
    """Return the physical circuit, and how it was made."""
    code = encoding.code
    require_prime(code)
    bare = checked_source(circuit, code.d)
    source = layered(bare)
    count = math.ceil(len(source.names) / code.k)
    limits.within("the number of data qudits", count * code.n, limits.WIRES)
    writer = _Writer(source, _empty_blocks(encoding, count, target, seed), encoding.rounds)
    results = writer.run()
    physical = writer.blocks.circuit(f"{circuit.name} on {encoding.name}")
    if target:
        _require_room(physical, encoding, count, target)

    def in_records(terms: Parity) -> Parity:
        factors = np.array([[factor for _, factor in terms]])
        return combined(factors, [results[key] for key, _ in terms], code.d)[0]

    physical = replace(
        ending_with(physical, last_readings(physical)),
        observables=tuple(Observable(in_records(x.terms), x.value) for x in bare.observables),
        results=tuple(LogicalResult(key, results[key]) for key in source.keys.values()),
    )
    # This checks the offsets: each detector must be 0, and each observable as it is with no code.
    worked_out = with_values(physical)
    assert worked_out.detectors == physical.detectors
    assert worked_out.observables == physical.observables
    method = f"{count:,} block{'s' if count > 1 else ''} of {encoding.name}"
    made = LogicalCircuit(bare, encoding.name, count, encoding.rounds, tuple(writer.gates))
    return with_optional_resets(physical, method), made


def _empty_blocks(encoding: Encoding, count: int, target: Target | None, seed: int) -> Blocks:
    """Return blocks with no ops yet, and with the ancillas shared out among them.

    Unless all pairs are coupled, the rounds get no flags, which swaps would defeat.
    """
    code = encoding.code
    graph = target.graph_for(code.d) if target else None
    spare = (limits.WIRES if graph is None else len(graph)) - count * code.n
    # A target that is too small is refused later, when it is known how many sites are needed.
    total = min(max(spare, 2), encoding.ancillas or limits.WIRES)
    # With fewer than two ancillas for each block, all blocks share one pool.
    shared = total < 2 * count
    per_block = total if shared else total // count
    plans = lay_out(
        code,
        target if spare > 1 else None,
        count=len(code.measured),
        flags=per_block > 1 and (graph is None or is_complete(graph)) and needs_flags(code),
        ancillas=per_block,
        is_alone=False,
        seed=seed,
    )
    return Blocks(code, count, next(plans), per_block, shared=shared)


def _require_room(physical: Circuit, encoding: Encoding, count: int, target: Target) -> None:
    """Refuse a circuit that has more wires than the target has suitable sites."""
    d, data = encoding.code.d, count * encoding.code.n
    if len(physical.wires) > (room := len(target.graph_for(d))):
        raise InputError(
            f"too few sites: the circuit needs {len(physical.wires)}, and the target "
            f"{target.name!r} has {room} with {d} levels. Its {count} block(s) of {encoding.name} "
            f"take {data}, and the ancillas {len(physical.wires) - data}"
        )


class _Writer:
    """This takes the layers of logical gates to the blocks."""

    def __init__(self, source: Layered, blocks: Blocks, rounds: int) -> None:
        self.source, self.blocks, self.rounds, self.code = source, blocks, rounds, blocks.code
        self.gates: list[EncodedGate] = []
        self.results: dict[str, Parity] = {}
        # By block: the number of its first layer and of its last, if it has any.
        self.first: dict[int, int] = {}
        self.last: dict[int, int] = {}
        for number, layer in enumerate(source.layers):
            for block in (wire // self.code.k for op in layer for wire in op.wires):
                self.first.setdefault(block, number)
                self.last[block] = number
        self.live = list(range(len(blocks.blocks)))

    def run(self) -> dict[str, Parity]:
        """Write the whole circuit, and return each logical result as a sum of records."""
        layers = self.source.layers
        starts_in_x = {
            op.wires[0]
            for number, layer in enumerate(layers)
            for op in layer
            if self._fourier_power(op) and self.first[op.wires[0]] == number
        }
        self.blocks.prepare(["x" if block in starts_in_x else "z" for block in self.live])
        self._read_finished(-1)
        for number, layer in enumerate(layers):
            if remaining := self._after_ends_take_their_gates(layer, number):
                for blocks, ops in self._groups([op for op in remaining if op.gate]):
                    self._apply(blocks, ops)
                self._wait([op for op in remaining if not op.gate])
                for _ in range(self.rounds):
                    self.blocks.measure_checks([self.blocks.blocks[block] for block in self.live])
            self._read_finished(number)
        if self.rounds > max(self.blocks.rounds, 1):
            notice("rounds follow the layers of gates, and this circuit plays none; add a delay")
        return self.results

    def _wait(self, delays: Sequence[Op]) -> None:
        """Let each block wait once, for the longest delay on any of its logical qudits."""
        by_length = sorted(delays, key=lambda delay: delay.duration_ns)
        longest = {wire // self.code.k: delay for delay in by_length for wire in delay.wires}
        for block, delay in sorted(longest.items()):
            self.blocks.ops.append(replace(delay, wires=tuple(self.blocks.blocks[block].wires)))

    def _fourier_power(self, op: Op) -> int:
        """Return 1 for F and -1 for its inverse, if the code has no fault-tolerant form of them.

        Any other op gives 0, as does any op on a code with several logical qudits.
        """
        if self.code.k > 1 or not op.gate or len(op.wires) > 1:
            return 0
        images, fourier = as_clifford(op.gate).images, gates.fourier(self.code.d)
        for power, gate in ((1, fourier), (-1, fourier.inverse())):
            if as_clifford(gate).images.strings() == images.strings():
                return 0 if tolerant_gate(self.code, (op.on({op.wires[0]: 0}),)) else power
        return 0

    def _after_ends_take_their_gates(self, layer: Sequence[Op], number: int) -> list[Op]:
        """Absorb Fourier gates into preparations and readouts, and return the layer's other ops.

        A Fourier gate with no fault-tolerant form can be left out if it is a block's first or last
        gate. The block is then prepared or read in the x basis.
        """
        remaining = []
        for op in layer:
            power, block = self._fourier_power(op), op.wires[0]
            if power and self.first[block] == number:
                self._note([op], "part of the preparation", True)
            elif power and self.last[block] == number and block in self.source.keys:
                self._note([op], "part of the readout", True)
                self._read(block, "x", power)
            else:
                remaining.append(op)
        return remaining

    def _groups(self, ops: Sequence[Op]) -> Iterator[tuple[list[int], list[Op]]]:
        """Yield each set of blocks that a layer's gates join, with those gates."""
        k = self.code.k
        joined: nx.Graph[int] = nx.Graph()
        for op in ops:
            nx.add_path(joined, [wire // k for wire in op.wires])
        for blocks in nx.connected_components(joined):
            inside = [op for op in ops if op.wires[0] // k in blocks]
            yield list(dict.fromkeys(wire // k for op in inside for wire in op.wires)), inside

    def _apply(self, blocks: list[int], ops: list[Op]) -> None:
        """Write logical gates on these blocks, fault-tolerantly if there is a way."""
        code, k = self.code, self.code.k
        places = {block * k + j: i * k + j for i, block in enumerate(blocks) for j in range(k)}
        logical = [op.on(places) for op in ops]
        tolerant = tolerant_gate(code, tuple(logical))
        physical = (
            tolerant.ops if tolerant else through_decoding(code, find_encoders(code)[0], logical)
        )
        self.blocks.apply([self.blocks.blocks[block] for block in blocks], physical)
        self._note(ops, tolerant.method if tolerant else GENERAL, tolerant is not None)

    def _note(self, ops: Sequence[Op], method: str, is_tolerant: bool) -> None:
        """Record for the report how these logical gates are done."""
        for op in ops:
            assert op.gate
            names = tuple(self.source.names[wire] for wire in op.wires)
            self.gates.append(EncodedGate(op.gate.name, names, method, is_tolerant))

    def _read_finished(self, layer: int) -> None:
        """Read in the z basis the live blocks that have no op after this layer."""
        for block in [block for block in self.live if self.last.get(block, -1) <= layer]:
            self._read(block, "z", 1)

    def _read(self, block: int, basis: str, factor: int) -> None:
        """Read a block if the circuit measures it. Either way, the block gets no more rounds.

        Each logical result is multiplied by `factor`, which is -1 for an absorbed inverse Fourier
        gate.
        """
        self.live.remove(block)
        keys = [self.source.keys.get(block * self.code.k + j) for j in range(self.code.k)]
        if any(keys):
            values = self.blocks.read(self.blocks.blocks[block], basis)
            for key, terms in zip(keys, values, strict=True):
                if key:
                    self.results[key] = parity(((m, factor * c) for m, c in terms), self.code.d)
