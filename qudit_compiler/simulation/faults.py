"""This module is the fault check, which tries every single Pauli fault of a program.

Each fault gets one shot of the engine `frames`, which is then decoded like any other shot.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.decoding.decoders import QUICK, Choice
from qudit_compiler.decoding.distance import WORK
from qudit_compiler.noise.noisy import IdealBlock, Measurement, PauliNoise
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.distance import FAULTS, FaultModel, distance_fields
from qudit_compiler.simulation.engines.frames import Strikes
from qudit_compiler.simulation.engines.op_faults import OpFaults
from qudit_compiler.simulation.engines.pauli_circuit import Readout, why_not_clifford
from qudit_compiler.simulation.run import Run, note_likeliest_table
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, expect
from qudit_compiler.support.keywords import explains_keywords


@dataclass(frozen=True)
class Fault:
    """A fault is an error on the values of some sites, or a wrong record.

    It strikes just after the op with the index `op` in native.json. That index is -1 for an error
    in the state in which a site starts.
    """

    op: int
    kind: str
    sites: tuple[int, ...]
    error: str


@dataclass(frozen=True)
class FaultCheck:
    """This says how many single faults were tried, and which end in a logical error.

    The circuit's distance is the fewest faults that change the logical state and trip no detector.
    `lightest` has the smallest such set that was found. A distance is None unless it is exact.
    """

    tried: int
    failing: tuple[Fault, ...]
    lightest: tuple[Fault, ...] = ()
    circuit_distance: int | None = None
    circuit_distance_bounds: tuple[int, int] | None = None
    code_distance: int | None = None
    code_distance_bounds: tuple[int, int] | None = None


@explains_keywords("qc.check_faults(program")
def check_faults(
    program: Compiled, *, decoder: Choice = "auto", postselect: bool = False
) -> FaultCheck:
    """Try each Pauli after each gate, each wrong reset and each wrong record.

    These are the faults of the noise "gates", which spares echoes and gates that have no pulse.

    A fault fails if the logical state is wrong after the program's own recovery and, where the
    output is encoded, one ideal round of correction. With `postselect`, a fault does not fail if a
    postselected detector sees it.
    """
    expect("the program", program, Compiled, "what `compile` returns")
    if not program.native.observables:
        raise InputError(
            "the fault check needs a program with a logical state: give a stabilizer code, or "
            "declare the circuit's observables"
        )
    note_likeliest_table(program, "single faults")
    settings = Settings(noise=str(FAULTS), decoder=decoder, postselect=postselect).checked()
    settings = replace(settings, decoder=QUICK) if settings.decoder == "auto" else settings
    run = Run(program, settings, ["recovered"])
    if reason := why_not_clifford(run.experiment):
        raise InputError(f"the fault check cannot run this program: {reason}")
    simulation = run.simulation
    (test,) = run.tests.values()
    circuit = simulation.pauli_circuit
    frames = simulation.frames
    rng = np.random.default_rng(0)
    # For each noisy event, find the index of its op in native.json. A measurement comes before its
    # block in the events, and Pauli noise comes after its block.
    places = list[tuple[int, str, tuple[int, ...]]]()
    ops_done = 0
    for event in simulation.events:
        if isinstance(event, IdealBlock):
            ops_done += len(event.block.ops)
        elif isinstance(event, Measurement):
            places.append((ops_done, "measurement", (event.site,)))
        elif isinstance(event, PauliNoise):
            places.append((ops_done - 1, event.cause.removesuffix(" noise"), event.sites))
    place_of = dict(zip(frames.faults, places, strict=True))
    tables = {index: each for index, each in frames.faults.items() if isinstance(each, OpFaults)}

    def described(index: int, powers: Array) -> Fault:
        """Return a fault of the Pauli circuit's op `index`, as the user sees it."""
        if isinstance(circuit.ops[index], Readout):
            return Fault(*place_of[index], f"record + {powers[0]}")
        return Fault(*place_of[index], Paulis.of(frames.d, powers[None]).strings(phases=False)[0])

    # The faults of all ops are numbered in one sequence, and the shot n gets the fault n.
    counts = [len(faults.chances) for faults in tables.values()]
    ends = np.cumsum(counts)
    failing = []
    for first in range(0, sum(counts), frames.batch):
        shots = np.arange(first, min(first + frames.batch, ends[-1]))
        table_of_shot = np.searchsorted(ends, shots, "right")
        which = shots - (ends - counts)[table_of_shot]
        indices = list(tables)
        groups = np.split(shots - first, np.flatnonzero(np.diff(table_of_shot)) + 1)
        strikes: Strikes = {
            indices[table_of_shot[group[0]]]: (group, which[group]) for group in groups
        }
        for shot in np.flatnonzero(test.judged(frames.run(len(shots), strikes, rng))[1]):
            index = indices[table_of_shot[shot]]
            failing.append(described(index, tables[index].effects[which[shot]]))
    model = FaultModel.of(program)
    lightest_set = model.lightest(WORK) if model else None
    located = model.located(lightest_set.effects) if model and lightest_set else []
    lightest = [described(index, powers) for index, powers in located]
    fields = distance_fields(program, lightest_set)
    return FaultCheck(sum(counts), tuple(failing), tuple(lightest), **fields)
