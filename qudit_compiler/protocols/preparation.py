"""This module adds the test of success to a user's circuit that prepares a state of a code.

The circuit starts from |0...0>. Its first n wires are the data, and any others are ancillas that
verify the state. Runs without noise find which logical state it is, and which sums of records are
detectors.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qudit_compiler.algebra.modular import express, reduce_tracked
from qudit_compiler.algebra.tableau import NotStabilizer, Tableau
from qudit_compiler.circuit import gates
from qudit_compiler.circuit.annotations import Detector, annotations_of
from qudit_compiler.circuit.circuit import Circuit
from qudit_compiler.circuit.cliffords import disentangle
from qudit_compiler.circuit.detectors import find_detectors
from qudit_compiler.circuit.ideal import run_state, run_tableau, zero_state
from qudit_compiler.circuit.op import Op, do, inverse, record_sizes
from qudit_compiler.codes.analysis import MOST_AMPLITUDES
from qudit_compiler.codes.encoders import ideal_encoding
from qudit_compiler.codes.stabilizer import StabilizerCode
from qudit_compiler.protocols.encoded import Expansion, onto_code_space
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array, proportional
from qudit_compiler.support.errors import InputError, quote

_SAMPLES = 8  # runs with random outcomes, which must all end in the same state
_MOST_RANDOM = 1000  # the most random records, each of which costs one more run
_MOST_SHOWN = 8  # the stabilizers or amplitudes that the name of a state lists
_NOT_ONE_STATE = (
    "the circuit prepares no single logical state: without noise, its state depends on random "
    "records, or stays entangled with wires past the code's"
)


class _State(NamedTuple):
    """This holds the logical state that a circuit prepares, with a `name` for reports.

    `gates` make it on the logical wires, and the circuit's `detectors` verify it.
    """

    name: str
    gates: list[Op]
    detectors: list[Detector]
    is_stabilizer: bool


def preparation(circuit: Circuit, code: StabilizerCode) -> Expansion:
    """Return the circuit followed by noiseless ops that test the state that it prepares.

    The circuit is the only variant, and keeps its ops. The noiseless ops, which undo the encoding
    and the state, are in its annotations. Its detectors and observables are replaced, and the new
    detectors are the sums of records that have one value without noise.
    """
    keys = list(record_sizes(circuit.wires, circuit.ops))
    if any(wire.dimension != code.d for wire in circuit.wires):
        raise InputError(f"all wires of a state preparation must have the dimension {code.d}")
    try:
        state = _by_tableau(circuit, code, keys)
    except NotStabilizer:
        state = _by_amplitudes(circuit, code, keys)
    judged = onto_code_space(code, state.gates, starts="zero")
    # A prepared state is kept or dropped by its own ancillas. No ideal round verifies it.
    detectors = [replace(detector, decoded=False) for detector in state.detectors]
    if state.is_stabilizer:  # no Pauli correction can follow the gates that undo any other state
        detectors += [replace(detector, postselected=False) for detector in judged.detectors]
    judged = replace(judged, detectors=tuple(detectors))
    method = f"prepares the logical state {state.name}"
    return Expansion([replace(circuit, **annotations_of(judged))], method)


def _by_tableau(circuit: Circuit, code: StabilizerCode, keys: list[str]) -> _State:
    """Find the prepared state with tableaux, or raise `NotStabilizer` if those cannot hold it."""
    d, k = code.d, code.k
    data = list(range(code.n))
    rng = np.random.default_rng(0)

    def run(choices: dict[str, int]) -> tuple[list[int], Tableau, int]:
        tableau = Tableau(d, len(circuit.wires))
        records, random_count = run_tableau(circuit.ops, tableau, choices.__getitem__)
        return [records.get(key, 0) for key in keys], tableau, random_count

    first, tableau, random_count = run(defaultdict(int))
    limits.within("the number of random records", random_count, _MOST_RANDOM)
    prepared = tableau.reduced(data)
    # The runs must span all random outcomes, or a random sum would pass for a detector. So there is
    # one run for each random record, and some to spare.
    further_runs = random_count + 3 * _SAMPLES if random_count else 0
    others = [
        run(dict(zip(keys, rng.integers(d, size=len(keys)).tolist(), strict=True)))
        for _ in range(further_runs)
    ]
    # Each sampled run must end in the code space, and in the same pure state as the first run.
    for stabilizers in (prepared, *(tableau.reduced(data) for _, tableau, _ in others[:_SAMPLES])):
        powers = express(code.checks.xz, stabilizers.xz, d)
        if powers is None or (stabilizers.combine(powers).phase != code.checks.phase).any():
            for row in range(len(code.checks)):
                powers = express(code.checks.xz[[row]], stabilizers.xz, d)
                if powers is None or stabilizers.combine(powers).phase != code.checks.phase[row]:
                    raise _outside(code, row)
        powers = express(prepared.xz, stabilizers.xz, d)
        if (
            len(prepared) < code.n
            or powers is None
            or (stabilizers.combine(powers).phase != prepared.phase).any()
        ):
            raise InputError(_NOT_ONE_STATE)
    run_tableau(inverse(ideal_encoding(code)), tableau)
    logical = tableau.reduced(data[:k])
    logical = logical.combine(reduce_tracked(logical.xz, d)[1])
    ops = inverse(disentangle(logical, logical[:0], logical[:0])[0])
    shots = np.array([first, *(records for records, _, _ in others)], int)
    shown = ", ".join(logical[:_MOST_SHOWN].strings()) + (", …" if k > _MOST_SHOWN else "")
    name = f"that {shown} {'fixes' if k == 1 else 'fix'}"
    return _State(name, ops, find_detectors(keys, shots, d), True)


def _by_amplitudes(circuit: Circuit, code: StabilizerCode, keys: list[str]) -> _State:
    """Find the prepared state with state vectors. Only single records become detectors."""
    d, k, rng = code.d, code.k, np.random.default_rng(0)
    shape = [wire.dimension for wire in circuit.wires]
    what = "the size of the state that finds what this circuit prepares"
    limits.within(what, math.prod(shape), 4 * MOST_AMPLITUDES)
    values, states = defaultdict[str, set[int]](set), list[Array]()

    def choose(key: str, chances: Array) -> int:
        values[key].update(np.flatnonzero(chances > 1e-9).tolist())
        return int(rng.choice(len(chances), p=chances / chances.sum()))

    while len(states) < (_SAMPLES if any(len(possible) > 1 for possible in values.values()) else 1):
        state = run_state(circuit.ops, zero_state(shape), choose)[0]
        for row in range(len(code.checks)):
            if not np.allclose(code.checks.act(row, state), state, atol=1e-7):
                raise _outside(code, row)
        decoded = run_state(inverse(ideal_encoding(code)), state)[0].reshape(d**k, -1)
        # The logical state is pure only if its first Schmidt coefficient is 1.
        left, weights, _ = np.linalg.svd(decoded, False)
        states.append(left[:, 0])
        if weights[0] < 1 - 1e-9 or not proportional(states[0], states[-1], 1e-6):
            raise InputError(_NOT_ONE_STATE)
    amplitudes = states[0] * np.exp(-1j * np.angle(states[0][np.abs(states[0]) > 1e-6][0]))
    # This completes the state to a unitary that makes it from |0>, up to a phase.
    unitary = np.linalg.qr(np.column_stack([amplitudes, np.eye(d**k)]))[0]
    certain_keys = [key for key in keys if len(values[key]) <= 1]
    shown = ", ".join(f"{a + 0:.3g}" for a in amplitudes[:_MOST_SHOWN].round(6))
    return _State(
        f"with the amplitudes {shown}" + (", …" if d**k > _MOST_SHOWN else ""),
        [do(gates.matrix(unitary, [d] * k), *range(k))],
        [Detector(((key, 1),), max(values[key], default=0)) for key in certain_keys],
        False,
    )


def _outside(code: StabilizerCode, row: int) -> InputError:
    """Return the error for a state that the check in this row does not stabilize."""
    return InputError(
        f"the circuit prepares no state of this code on its first {code.n} wires: without noise, "
        f"generator {row + 1} ({quote(code.checks[row].strings()[0])}) is not sure to be 1. If the "
        "circuit orders the qudits in another way, give its own generators as the code"
    )
