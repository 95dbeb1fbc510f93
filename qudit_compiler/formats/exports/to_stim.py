"""This module writes a Clifford program on qubits as a Stim circuit, with its noise and detectors.

It takes the Pauli circuit that `detectors.py` prepares, and puts its ops into layers with a TICK
between them. A record is known by its row, which is its index among the experiment's records. Stim
refers to results by their order, so they are written in the order of the source.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache

import numpy as np

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.circuit.cliffords import as_clifford, clifford_circuit
from qudit_compiler.formats.exports.detectors import Detected, spelled
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.engines.error_analysis import shift_chances
from qudit_compiler.simulation.engines.pauli_circuit import (
    Apply,
    Noise,
    PauliOp,
    Readout,
    Restart,
    Sweep,
)
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at

_CANNOT = "Stim cannot express this program"
# A probability below this is taken to be a rounding error.
_NEGLIGIBLE = 1e-10


def stim_text(program: Compiled, noise: str | None) -> str:
    """Return the routed program as a Stim circuit, under `noise` or else the target's noise.

    Its qubits are the used sites in order, and then any noiseless reference qubits. Spare qubits
    follow if a result has to be taken before its turn.
    """
    with at(_CANNOT):
        if any(wire.wire.dimension != 2 for wire in program.native.wires):
            raise InputError("its wires are not qubits")
        return circuit_text(Detected.of(program, noise))


def circuit_text(source: Detected) -> str:
    """Return the text of the Stim circuit for a prepared program.

    Detectors and observables keep their order, so each is written once its records are taken and
    those before it are written.
    """
    lines = [f"# {note}" for note in source.notes]
    lines += [f"QUBIT_COORDS({spelled(place)}) {wire}" for wire, place in source.places.items()]
    names = [f"DETECTOR({place})" if place else "DETECTOR" for place in source.coordinates]
    names += [f"OBSERVABLE_INCLUDE({index})" for index in range(len(source.observables))]
    waiting = list(zip(names, source.detectors + source.observables, strict=True))[::-1]
    records = _Records(source)
    lines += records.due()
    for layer in _layers(source, records.order):
        for op in layer:
            targets = " ".join(map(str, op.wires))
            if isinstance(op, Apply) and op.when:
                lines += _conditional_paulis(op, records)
            elif isinstance(op, Apply):
                lines += [
                    f"{name} {' '.join([str(op.wires[k]) for k in positions])}"
                    for name, positions in _gates(op.clifford)
                ]
            elif isinstance(op, Noise):
                lines += _channel(op.probabilities.tobytes(), op.wires)
            elif isinstance(op, Readout):
                lines += records.read(op)
            elif isinstance(op, Sweep):
                lines.append(f"C{op.pauli} sweep[{op.bit}] {targets}")
            else:
                lines.append(f"R {targets}")
        while waiting and all(row in records.taken for row, _ in waiting[-1][1]):
            name, terms = waiting.pop()
            lines.append(" ".join([name, *(records.control(row) for row, _ in terms)]))
        lines.append("TICK")
    return "\n".join(lines[:-1]) + "\n"


class _Records:
    """This writes the measurements in the source's order, whichever order the program has.

    A result that has to come early waits on a spare qubit, which is read when its turn comes.
    """

    def __init__(self, source: Detected) -> None:
        experiment, native = source.experiment, source.program.native
        self.order = [experiment.row_of[key] for key in native.records]
        self.order += range(len(self.order), experiment.rows)
        self.taken: dict[int, int] = {}  # each row's position among Stim's results
        self._fixed = dict(native.fixed_records)  # the results that are constants, by position
        self._count = 0  # how many results have been written
        self._spares: dict[int, int] = {}  # the spare qubit on which each early row waits
        self._first_spare = source.circuit.wires

    def read(self, op: Readout) -> list[str]:
        """Return the lines for a readout: a measurement if it is next, else a copy to a spare."""
        # This is the chance that the readout reports the wrong bit.
        flip = 0 if op.table is None else shift_chances(op.table)[1]
        (wire,) = op.wires
        if op.row == self.order[len(self.taken)]:
            self._take(op.row)
            return [f"M({flip:.12g}) {wire}" if flip else f"M {wire}", *self.due()]
        busy = set(self._spares.values())
        spare = next(q for q in itertools.count(self._first_spare) if q not in busy)
        self._spares[op.row] = spare
        return [f"CX {wire} {spare}", *([f"X_ERROR({flip:.12g}) {spare}"] if flip else [])]

    def due(self) -> list[str]:
        """Return the lines for the results that come next and need no readout of the program."""
        lines = []
        while True:
            row = self.order[len(self.taken)] if len(self.taken) < len(self.order) else None
            if self._count in self._fixed:
                lines.append(f"MPAD {self._fixed[self._count]}")
                self._count += 1
            elif row in self._spares:
                lines.append(f"MR {self._spares.pop(row)}")
                self._take(row)
            else:
                return lines

    def control(self, row: int) -> str:
        """Return the target that holds a record just now."""
        if row in self._spares:
            return str(self._spares[row])
        return f"rec[{self.taken[row] - self._count}]"

    def _take(self, row: int) -> None:
        self.taken[row] = self._count
        self._count += 1


def _conditional_paulis(op: Apply, records: _Records) -> Iterator[str]:
    """Yield the lines for Paulis that run only if one record has a given value."""
    row, value = op.when.when[0]
    # This has a row (x, z) for each wire.
    paulis = op.clifford.pauli.reshape(2, -1).T
    for wire, (x, z) in zip(op.wires, paulis, strict=True):
        name = "IXZY"[x + 2 * z]
        if name == "I":
            continue
        if not value:  # Stim acts on a 1, so apply the Pauli always, and undo it on a 1
            yield f"{name} {wire}"
        yield f"C{name} {records.control(row)} {wire}"


def _layers(source: Detected, order: Sequence[int]) -> list[list[PauliOp]]:
    """Return the ops in layers, each as early as it can be and with the noise that follows it.

    A readout also waits for those before it in `order`, unless they have to wait for it.
    """
    ops = list(_apart_from_read_wires(x for x in source.circuit.ops if _is_written(x)))
    queues: list[deque[int]] = [deque() for _ in range(source.circuit.wires)]
    for index, op in enumerate(ops):
        for wire in op.wires:
            queues[wire].append(index)
    readouts = {op.row: index for index, op in enumerate(ops) if isinstance(op, Readout)}
    due = deque(readouts[row] for row in order if row in readouts)
    placed: set[int] = set()
    layers: list[list[PauliOp]] = []

    def is_ready(index: int) -> bool:
        op = ops[index]
        tested = op.when.rows if isinstance(op, Apply) else ()
        is_next = all(queues[wire] and queues[wire][0] == index for wire in op.wires)
        return is_next and all(readouts[row] in placed for row in tested)

    def take(index: int) -> None:
        layers[-1].append(ops[index])
        placed.add(index)
        for wire in ops[index].wires:
            queues[wire].popleft()

    while any(queues):
        ready = sorted(filter(is_ready, {queue[0] for queue in queues if queue}))
        chosen = [index for index in ready if not isinstance(ops[index], Readout)]
        while due and (due[0] in placed or due[0] in ready):
            if due[0] not in placed:
                chosen.append(due[0])
            due.popleft()
        layers.append([])
        # If only readouts that are out of turn are ready, one is taken early onto a spare qubit.
        for index in chosen or ready[:1]:
            take(index)
        for queue in queues:
            while queue and isinstance(ops[queue[0]], Noise) and is_ready(queue[0]):
                take(queue[0])
    return layers or [[]]


def _apart_from_read_wires(ops: Iterable[PauliOp]) -> Iterator[PauliOp]:
    """Leave a wire that was just read out of a pair's noise, if that only changes its phase.

    The readout can then wait for its turn, without holding up the other wire.
    """
    read: set[int] = set()
    for op in ops:
        if not isinstance(op, Noise):
            read.difference_update(op.wires)
            if isinstance(op, Readout):
                read.update(op.wires)
        elif len(op.wires) == 2:
            # The axes are (x0, x1, z0, z1). If this wire never gets an X, its x and z are summed
            # out.
            for axis, wire in enumerate(op.wires):
                if wire in read and op.probabilities.take(1, axis).sum() < _NEGLIGIBLE:
                    rest = op.probabilities.sum((axis, axis + 2))
                    op = op._replace(wires=(op.wires[1 - axis],), probabilities=rest)
                    break
        yield op


def _is_written(op: PauliOp) -> bool:
    """Return whether an op appears in the Stim circuit. Leakage and conditional noise do not."""
    if isinstance(op, Apply) and len(op.when.when) > 1:
        raise InputError(
            "it has a condition on several records; for a code, compile with the recovery 'frame'"
        )
    if isinstance(op, Noise):
        # The first probability is that of the identity, so a channel that does nothing is left out.
        return not op.when.when and op.probabilities.flat[0] < 1
    return isinstance(op, Apply | Readout | Restart | Sweep)


def _channel(table: bytes, wires: Sequence[int]) -> list[str]:
    """Return the lines for a Pauli channel. On more than two qubits it is a chain of Stim's `E`.

    `table` has the bytes of its probabilities, with an axis for each wire's x and then for each
    wire's z. Bytes can be a key of the cache.
    """
    if len(wires) <= 2:
        return [f"{_small_channel(table)} {' '.join(map(str, wires))}"]
    chances = np.frombuffer(table).reshape([2] * 2 * len(wires))
    lines: list[str] = []
    left = 1.0  # the chance that no earlier error of the chain has happened
    for powers in np.argwhere(chances):
        paulis = zip(powers[: len(wires)], powers[len(wires) :], wires, strict=True)
        if targets := [f"{'IXZY'[x + 2 * z]}{wire}" for x, z, wire in paulis if x or z]:
            name, chance = "ELSE_CORRELATED_ERROR" if lines else "E", chances[tuple(powers)]
            lines.append(f"{name}({min(chance / left, 1):.12g}) {' '.join(targets)}")
            left -= chance
    return lines


@lru_cache(maxsize=2**10)
def _small_channel(table: bytes) -> str:
    """Return the simplest Stim instruction for a table on one or two qubits, without targets."""
    chances: Array = np.frombuffer(table)
    wires = 1 if len(chances) == 4 else 2
    errors = chances[1:]
    if not np.ptp(errors):
        return f"DEPOLARIZE{wires}({errors.sum():.12g})"
    if wires == 1 and np.count_nonzero(errors) == 1:
        return f"{'ZXY'[errors.argmax()]}_ERROR({errors.sum():.12g})"
    # Stim orders its arguments by the letters I, X, Y and Z, here 0 to 3, and skips the identity.
    letters = np.indices([4] * wires).reshape(wires, -1)[:, 1:]
    x_bits, z_bits = np.array([0, 1, 1, 0])[letters], letters // 2
    ordered = chances.reshape([2] * 2 * wires)[(*x_bits, *z_bits)]
    return f"PAULI_CHANNEL_{wires}({', '.join(f'{p:.6g}' for p in ordered)})"


@lru_cache(maxsize=2**10)
def _gates(clifford: Clifford) -> list[tuple[str, tuple[int, ...]]]:
    """Return Stim's gates for a Clifford, each with its targets among the Clifford's wires."""
    images = clifford.images
    if name := _names().get(tuple(text.replace(" ", "") for text in images.strings())):
        is_identity = not name.strip("I")
        return [] if is_identity else [(name, tuple(range(images.n)))]
    return [
        (name, tuple(op.wires[k] for k in positions))
        for op in clifford_circuit(images)
        for name, positions in _gates(as_clifford(op.gate))
    ]


@cache
def _names() -> dict[tuple[str, ...], str]:
    """Return the name of each of Stim's gates, by the images of each X and then each Z."""
    import stim

    def images(tableau: stim.Tableau) -> Iterator[str]:
        for output in (tableau.x_output, tableau.z_output):
            for qubit in range(len(tableau)):
                yield str(output(qubit)).lstrip("+").replace("_", "I")

    fixed = (g for g in stim.gate_data().values() if g.is_unitary and not g.takes_pauli_targets)
    return {tuple(images(gate.tableau)): gate.name for gate in fixed}
