"""This module prepares what the exports `stim` and `dem` share.

That is the program as a Clifford circuit with Pauli noise, its detectors and observables, and
coordinates at which tools can draw them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import networkx as nx
import numpy as np

from qudit_compiler.assembly import as_written
from qudit_compiler.circuit.annotations import IdealEnds
from qudit_compiler.device.layout import positions
from qudit_compiler.device.target import IdealTarget, is_complete
from qudit_compiler.noise.plain import FileNoise, parse_noise
from qudit_compiler.program import Compiled
from qudit_compiler.simulation.device import DeviceRun
from qudit_compiler.simulation.engines.pauli_circuit import (
    Leak,
    Noise,
    PauliCircuit,
    Readout,
    why_not_clifford,
)
from qudit_compiler.simulation.engines.simulation import Simulation
from qudit_compiler.simulation.experiment import Experiment, Sum
from qudit_compiler.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Detected:
    """This holds a program's noisy Pauli circuit, with its detectors and observables.

    Each of those is a sum of records, given as pairs of a record's row and its coefficient. `notes`
    say where the noise comes from, and what it leaves out.
    """

    program: Compiled
    experiment: Experiment
    circuit: PauliCircuit
    detectors: list[Sum]
    observables: list[Sum]
    notes: list[str]

    @classmethod
    def of(cls, program: Compiled, noise: str | None) -> Detected:
        """Return the program under a `noise` model, or else under its target's twirled noise.

        With no model and no schedule there is no noise. A program with observables stands between
        the ideal gates and measurements that `verify` uses. A program that is not a Clifford
        circuit is refused.
        """
        stated = parse_noise(noise) if noise else None
        on_device = bool(program.schedule and not noise)
        if isinstance(stated, FileNoise):
            program = as_written(program)
        native = program.native
        experiment = Experiment(
            native if native.observables else replace(native, ideal=IdealEnds())
        )
        if reason := why_not_clifford(experiment):
            raise InputError(reason)
        if on_device:
            device = DeviceRun.of(program)
            simulation = device.simulation(experiment)
            if not simulation.has_blocks:
                raise InputError(
                    "its edited pulses cannot be twirled gate by gate; give plain noise"
                )
            notes = _device_notes(simulation.pauli_circuit, device)
        else:
            simulation = Simulation.plain(experiment, stated)
            notes = [f"Noise: {stated.description}, and nothing else." if stated else "No noise."]
            if any(isinstance(op, Leak) for op in simulation.pauli_circuit.ops):
                notes.append("It leaves out leakage and its heralds.")
            if _has_conditional_noise(simulation.pauli_circuit):
                notes.append("It leaves out the noise of gates that run under a condition.")
        if reason := simulation.pauli_circuit.unsupported_reason:
            raise InputError(reason)
        if verifying := [f"D{i}" for i, each in enumerate(native.detectors) if each.verifies]:
            notes.append(f"Drop each shot in which a verification fires: {' '.join(verifying)}.")
        detectors, observables = map(experiment.sums, (native.detectors, native.observables))
        return cls(program, experiment, simulation.pauli_circuit, detectors, observables, notes)

    @cached_property
    def places(self) -> Mapping[int, tuple[float, ...]]:
        """Return each wire's coordinates. The noiseless reference wires lie in a row at y = -1."""
        references = self.experiment.references
        of_site = site_places(self.program, as_given=not references)
        places = {wire: of_site[site] for site, wire in self.experiment.wire_of.items()}
        return places | {wire: (index, -1) for index, wire in enumerate(references)}

    @cached_property
    def coordinates(self) -> list[str]:
        """Return each detector's coordinates as text: x, y, and its round counted from 0.

        The place is where its check was last read, or else the mean place of the wires that it
        reads. Detectors that share an ancilla in one round are numbered by a fourth coordinate.
        Coordinates that the source gives stay as they are.
        """
        wire_of_row = {op.row: op.wires[0] for op in self.circuit.ops if isinstance(op, Readout)}
        native = self.program.native
        texts = []
        counts = Counter[str]()
        check_rows = {
            row
            for detector, terms in zip(native.detectors, self.detectors, strict=True)
            for row, _ in terms
            if detector.round
        }
        for detector, terms in zip(native.detectors, self.detectors, strict=True):
            if detector.coordinates or not terms:
                texts.append(spelled(detector.coordinates))
                continue
            rows = [row for row, _ in terms]
            shown = [row for row in rows if row in check_rows][:1] or rows
            # A place with only one coordinate gets y = 0.
            x, y = np.mean([(*self.places[wire_of_row[row]], 0)[:2] for row in shown], 0)
            place = spelled((x, y, detector.round - 1 if detector.round else native.rounds))
            texts.append(f"{place}, {counts[place]}" if counts[place] else place)
            counts[place] += 1
        return texts


def site_places(program: Compiled, *, as_given: bool = True) -> Mapping[int, tuple[float, ...]]:
    """Return coordinates for each site that the program uses.

    With `as_given` they are the source's, if it has them for all those sites. Otherwise they come
    from a drawing of the device, or of the graph of the program's entanglers if there is no device.
    The sites of a complete or disconnected graph lie in a row.
    """
    native, target, sites = program.native, program.target, list(program.native.levels)
    given = {each.start.site: each.wire.coordinates for each in native.wires}
    if as_given and all(given.get(site) for site in sites):
        return {site: given[site] for site in sites}
    if isinstance(target, IdealTarget):
        graph: nx.Graph[int] = nx.empty_graph(sites)
        graph.add_edges_from((op.sites[0], op.sites[1]) for op in native.ops if op.is_entangler)
    else:
        graph = target.graph
    if is_complete(graph) or not nx.is_connected(graph):
        return {site: (site, 0) for site in sites}
    return positions(graph, sites, folded=False)


def spelled(coordinates: Iterable[float]) -> str:
    """Return coordinates as Stim writes them, with commas between."""
    return ", ".join(f"{value:.12g}" for value in coordinates)


def _has_conditional_noise(circuit: PauliCircuit) -> bool:
    return any(isinstance(op, Noise) and op.when.when for op in circuit.ops)


def _device_notes(circuit: PauliCircuit, device: DeviceRun) -> list[str]:
    """Return the comments that say what the twirled noise of a device holds and leaves out."""
    gates = "simulated pulses" if device.schedule.has_pulses else "measured gate errors"
    if device.unexplained:
        gates += ", measured gate errors"
    leaks = sum(
        op.chance for op in circuit.ops if isinstance(op, Leak) and not (op.back or op.when.when)
    )
    left_out = [
        "Coherent errors that add up between gates, and relaxation's dependence on the state.",
        "That a readout errs more on some values than on others: their mean is taken.",
    ]
    if leaks:
        left_out.append(f"Leakage, which `verify` tracks. It happens {leaks:.2g} times a shot.")
    if _has_conditional_noise(circuit):
        left_out.append("The errors of pulses that run under a condition.")
    return [
        f"Noise: the Pauli twirl of the {gates}, waits, readouts and resets.",
        "It is a model's prediction, not a measurement, and it leaves out:",
        *(f"- {item}" for item in (*left_out, *device.integrator.platform.omissions)),
    ]
