"""Qubit Clifford programs as Stim circuits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from qudit_compiler.algebra.clifford import Clifford
from qudit_compiler.circuit.cliffords import as_clifford, clifford_circuit
from qudit_compiler.formats.exports.detectors import Detected
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.engines.error_analysis import shift_chances
from qudit_compiler.simulation.engines.pauli_circuit import Apply, Noise, PauliOp, Readout, Restart
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, at

_CANNOT = "Stim cannot express this program"


def stim_text(program: Compiled, noise: str | None) -> str:
    """The routed Clifford circuit. Qubits are the used sites in order, then any references."""
    with at(_CANNOT):
        if any(wire.wire.dimension != 2 for wire in program.native.wires):
            raise InputError("its wires are not qubits")
        return circuit_text(Detected.of(program, noise))


def circuit_text(source: Detected) -> str:
    lines = [f"# {note}" for note in source.notes]
    lines += [f"QUBIT_COORDS({x:g}, {y:g}) {wire}" for wire, (x, y) in source.places.items()]
    names = [f"DETECTOR({place})" for place in source.coordinates]
    names += [f"OBSERVABLE_INCLUDE({index})" for index in range(len(source.observables))]
    waiting = list(zip(names, source.detectors + source.observables, strict=True))[::-1]
    order: dict[int, int] = {}

    def record(row: int) -> str:
        return f"rec[{order[row] - len(order)}]"

    for layer in _layers(source):
        for op in layer:
            targets = " ".join(map(str, op.wires))
            if isinstance(op, Apply) and op.when:
                (row, value), paulis = op.when.when[0], op.clifford.pauli.reshape(2, -1).T
                for wire, (x, z) in zip(op.wires, paulis, strict=True):
                    if name := "IXZY"[x + 2 * z].strip("I"):
                        lines += [f"{name} {wire}"] * (value == 0) + [
                            f"C{name} {record(row)} {wire}"
                        ]
            elif isinstance(op, Apply):
                lines += [
                    f"{name} {' '.join([str(op.wires[k]) for k in own])}"
                    for name, own in _gates(op.clifford)
                ]
            elif isinstance(op, Noise):
                lines.append(f"{_channel(op.probabilities.tobytes())} {targets}")
            elif isinstance(op, Readout):
                order[op.row] = len(order)
                flip = 0 if op.table is None else shift_chances(op.table)[1]
                lines.append(f"M({flip:.12g}) {targets}" if flip else f"M {targets}")
            else:
                lines.append(f"R {targets}")
        while waiting and all(row in order for row, _ in waiting[-1][1]):
            name, terms = waiting.pop()
            lines.append(" ".join([name, *(record(row) for row, _ in terms)]))
        lines.append("TICK")
    return "\n".join(lines[:-1]) + "\n"


def _layers(source: Detected) -> list[list[PauliOp]]:
    """Each op as early as it can be, with the noise that follows it. Records keep their order."""
    depth, last_read = [0] * source.circuit.wires, 0
    layers = defaultdict[int, list[PauliOp]](list)
    for op in source.circuit.ops:
        tests = len(op.when.when) if isinstance(op, Apply | Noise) else 0
        if tests > isinstance(op, Apply) and not (isinstance(op, Noise) and source.is_from_pulses):
            raise InputError(
                "it has a condition on several records, or noise under a condition; "
                "compile with the recovery 'frame'"
            )
        is_noise = isinstance(op, Noise) and not tests and op.probabilities.flat[0] < 1
        if is_noise or isinstance(op, Apply | Readout | Restart):
            own = max(max(depth[wire] for wire in op.wires), last_read * tests) + (not is_noise)
            if isinstance(op, Readout):
                own = last_read = max(own, last_read)
            for wire in op.wires:
                depth[wire] = own
            layers[own].append(op)
    return [layers[index] for index in sorted(layers)] or [[]]


@lru_cache(maxsize=2**10)
def _channel(table: bytes) -> str:
    chances: Array = np.frombuffer(table)
    wires, errors = 1 if len(chances) == 4 else 2, chances[1:]
    if not np.ptp(errors):
        return f"DEPOLARIZE{wires}({errors.sum():.12g})"
    if wires == 1 and np.count_nonzero(errors) == 1:
        return f"{'ZXY'[errors.argmax()]}_ERROR({errors.sum():.12g})"
    letters = np.indices([4] * wires).reshape(wires, -1)[:, 1:]  # of I, X, Y and Z
    ordered = chances.reshape([2] * 2 * wires)[(*np.array([0, 1, 1, 0])[letters], *letters // 2)]
    return f"PAULI_CHANNEL_{wires}({', '.join(f'{p:.6g}' for p in ordered)})"


@lru_cache(maxsize=2**10)
def _gates(clifford: Clifford) -> list[tuple[str, tuple[int, ...]]]:
    """Stim's gates for it, each with its targets among the Clifford's wires."""
    images = clifford.images
    if name := _names().get(tuple(text.replace(" ", "") for text in images.strings())):
        return [(name, tuple(range(images.n)))] * (name.strip("I") != "")
    return [
        (name, tuple(op.wires[k] for k in own))
        for op in clifford_circuit(images)
        for name, own in _gates(as_clifford(op.gate))
    ]


@cache
def _names() -> dict[tuple[str, ...], str]:
    """By the images of each X and then each Z."""
    import stim

    def images(tableau: stim.Tableau) -> Iterator[str]:
        for output in (tableau.x_output, tableau.z_output):
            for qubit in range(len(tableau)):
                yield str(output(qubit)).lstrip("+").replace("_", "I")

    fixed = (g for g in stim.gate_data().values() if g.is_unitary and not g.takes_pauli_targets)
    return {tuple(images(gate.tableau)): gate.name for gate in fixed}
