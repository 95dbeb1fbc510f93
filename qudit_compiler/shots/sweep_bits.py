"""This module undoes the effect of Stim's sweep bits on the records.

Those bits apply Paulis that differ from shot to shot.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from qudit_compiler.circuit.native import NativeProgram
from qudit_compiler.circuit.tags import SweepPauli
from qudit_compiler.simulation.engines.error_analysis import places_of
from qudit_compiler.simulation.engines.pauli_circuit import Noise, PauliOp, Sweep
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment
from qudit_compiler.support.arrays import Array


def sweep_bits(native: NativeProgram) -> int:
    """Count the sweep bits as Stim does, up to the highest that is used."""
    bits = (block.tag.bit for block in native.blocks if isinstance(block.tag, SweepPauli))
    return 1 + max(bits, default=-1)


def flipped_rows(experiment: Experiment) -> dict[int, set[int]]:
    """Return the rows of the records that each sweep bit flips."""
    circuit = Simulation.plain(experiment, None).pauli_circuit
    # Each bit is followed as a fault at its place would be.
    ops: list[PauliOp] = [
        Noise(op.wires, np.ones(1), "") if isinstance(op, Sweep) else op for op in circuit.ops
    ]
    each_record = [[(row, 1)] for row in range(len(experiment.row_of))]
    flipped = defaultdict[int, set[int]](set)
    for index, effects, _ in places_of(replace(circuit, ops=ops), each_record, []):
        if isinstance(sweep := circuit.ops[index], Sweep):
            # The two effects are those of an X and of a Z. A Y has both.
            for part, effect in zip("XZ", effects, strict=True):
                if sweep.pauli in (part, "Y"):
                    flipped[sweep.bit] ^= effect.keys()
    return flipped


def undo_sweep(records: Array, bits: Array, flipped: dict[int, set[int]]) -> None:
    """Change a batch of records into those that it would have if all `bits` were 0."""
    for bit, rows in flipped.items():
        records[list(rows)] ^= np.ascontiguousarray(bits[:, bit])
