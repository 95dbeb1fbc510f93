"""The fault check: every single Pauli fault of a compiled program, one at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qudit_compiler.algebra.pauli import Paulis
from qudit_compiler.decoding.decoders import Choice
from qudit_compiler.noise.noisy import IdealBlock, Measurement, PauliNoise
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.engines.pauli_circuit import Readout, obstacle
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support.errors import InputError, expect


@dataclass(frozen=True)
class Fault:
    """An error on the values of some sites, just after the op with index `op` in native.json."""

    op: int
    kind: str
    sites: tuple[int, ...]
    error: str


@dataclass(frozen=True)
class FaultCheck:
    """How many single faults were tried, and those that end in a logical error."""

    tried: int
    failing: tuple[Fault, ...]


def check_faults(
    program: Compiled, *, decoder: Choice = "auto", postselect: bool = False
) -> FaultCheck:
    """Try each Pauli after each gate, each wrong reset and each wrong record.

    A fault fails if the logical state is wrong after the program's own recovery and, where the
    output is encoded, one ideal round of correction. With `postselect`, if no detector sees it.
    """
    expect("the program", program, Compiled, "what `compile` returns")
    if program.goal is None or not (program.goal.logical or program.goal.basis):
        raise InputError("the fault check needs a program with a logical state: give a code")
    settings = Settings(noise="gates:1e-5", decoder=decoder, postselect=postselect).checked()
    run = Run(program, settings, ["recovered"])
    if reason := obstacle(run.experiment):
        raise InputError(f"the fault check cannot run this program: {reason}")
    simulation, (test,) = run.simulation, run.tests.values()
    circuit, frames = simulation.pauli_circuit, simulation.frames
    rng, places, done = np.random.default_rng(0), list[tuple[int, str, tuple[int, ...]]](), 0
    for event in simulation.events:
        if isinstance(event, IdealBlock):
            done += len(event.block.ops)
        elif isinstance(event, Measurement):
            places.append((done, "measurement", (event.site,)))
        elif isinstance(event, PauliNoise):
            places.append((done - 1, event.cause.removesuffix(" noise"), event.sites))
    counts = [len(faults.chances) for faults in frames.faults.values()]
    ends, failing = np.cumsum(counts), []
    for first in range(0, sum(counts), frames.batch):
        shots = np.arange(first, min(first + frames.batch, ends[-1]))
        source = np.searchsorted(ends, shots, "right")
        which, indices = shots - (ends - counts)[source], list(frames.faults)
        groups = np.split(shots - first, np.flatnonzero(np.diff(source)) + 1)
        strikes = {indices[source[group[0]]]: (group, which[group]) for group in groups}
        for shot in np.flatnonzero(test.judged(frames.run(len(shots), strikes, rng))[1]):
            effect = frames.faults[indices[source[shot]]].effects[which[shot]]
            is_record = isinstance(circuit.ops[indices[source[shot]]], Readout)
            error = (
                f"record + {effect[0]}"
                if is_record
                else Paulis.of(frames.d, effect[None]).strings(phases=False)[0]
            )
            after, kind, sites = places[source[shot]]
            failing.append(Fault(after, kind, sites, error))
    return FaultCheck(sum(counts), tuple(failing))
