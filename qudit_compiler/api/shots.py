"""These functions simulate shots as a controller gives them, and decode those of a lab."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qudit_compiler.api.compiling import compile
from qudit_compiler.api.decoded import DecodedShots
from qudit_compiler.decoding.decoders import Choice
from qudit_compiler.formats.exports.detectors import site_places
from qudit_compiler.formats.shots import are_qiskit_results, read_table
from qudit_compiler.formats.stored_json import stamped
from qudit_compiler.program import Compiled
from qudit_compiler.protocols.request import Request
from qudit_compiler.report.decoded import verdict
from qudit_compiler.shots.analysis import MeasuredRun
from qudit_compiler.shots.columns import Column, Columns, ShotTable
from qudit_compiler.shots.simulated import sampling_engine, simulated_records
from qudit_compiler.shots.sweep_bits import sweep_bits
from qudit_compiler.simulation.device import TYPICAL_NOISE
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.simulation.verification import model_fields, program_to_simulate
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, notice
from qudit_compiler.support.keywords import explains_keywords
from qudit_compiler.support.workers import one_thread


@explains_keywords("qc.sample(program, shots")
def sample(
    source: Any,
    shots: int,
    *,
    noise: str | None = None,
    records: bool = False,
    engine: str | None = None,
    seed: int = 0,
) -> dict[str, Array]:
    """Simulate shots of a program or a circuit, and return the entries of each record by its key.

    A record is the outcome of one measurement, and has an entry for each shot. For a program, the
    entries are the levels that its readouts report or, with `records`, the qudit values that those
    levels stand for. For a circuit they are always the values. The keys are in the order that
    `decode` expects of the columns of an array. A program with no pulses needs `noise`, unless its
    source carries its own.
    """
    program, records = _program(source, records)
    shots = limits.within("the number of shots", shots, limits.SHOTS, least=1)
    settings = Settings(engine=engine, shots=shots, noise=noise, seed=seed)
    columns, batches = sampled_table(program, settings, records=records)
    return dict(zip(columns.names, np.vstack(list(batches)).T, strict=True))


@explains_keywords("qc.decode(program, shots")
def decode(
    source: Any,
    shots: Any,
    *,
    noise: str | None = None,
    decoder: Choice = "auto",
    records: bool = False,
    sweep: Any = None,
    fit: bool = False,
    postselect: bool = False,
    heralds: bool = True,
    seed: int = 0,
) -> DecodedShots:
    """Decode the measured shots of a program or a circuit, and compare them with the prediction.

    `shots` is a file, an array with a row for each shot, a mapping from the records' keys to their
    entries, or the results of a run of the export to Qiskit or to LabOne Q. The entries are as in
    `sample`. `sweep` has Stim's sweep bits, and `fit` decodes with rates estimated from the shots.
    """
    program, records = _program(source, records)
    settings = Settings(
        noise=noise, decoder=decoder, postselect=postselect, heralds=heralds, seed=seed
    )
    program, settings, columns = _prepared(program, settings, records or are_qiskit_results(shots))
    with one_thread():
        table, bits = read_table(shots, columns), _sweep_table(sweep, program)
        run = MeasuredRun(program, settings, columns, table, bits)
        if not run.has_model:
            notice(
                f"there is no target and no noise, so nothing is predicted, and the decoder starts "
                f"from the noise {TYPICAL_NOISE}; `--fit` estimates the rates from the shots"
            )
        fields, decoded = run.analyse(fit=fit)
        model = model_fields(run.run, fields["predicted"]["engine"]) if run.has_model else {}
    native = program.native
    fields = {"name": program.name, "target": program.target.name} | fields | model
    fields |= {"basis": program.basis, "state": (program.state or 0) if program.basis else None}
    fields |= {"noise": settings.noise, "postselected": postselect, "seed": settings.seed}
    fields |= {"rounds": native.rounds, "dimension": run.detectors.d}
    fields["observables"] = [each.value for each in run.observables]
    fields["assumed_order"] = None if table.have_names or records else columns.names
    fields["sites"] = [{"site": s, "place": list(at)} for s, at in site_places(program).items()]
    return DecodedShots(stamped("decoded", {"verdict": verdict(fields)} | fields), run, decoded)


def sampled_table(
    program: Compiled, settings: Settings, *, records: bool
) -> tuple[Columns, Iterator[Array]]:
    """Return the columns of simulated shots, and their batches. Records do not report leaks."""
    settings = replace(settings, heralds=settings.heralds and not records)
    program, settings, columns = _prepared(program, settings, records)
    run, rng = Run(program, settings, []), np.random.default_rng(settings.seed)

    def batches() -> Iterator[Array]:
        with one_thread():
            engine = sampling_engine(run)
            yield from map(
                columns.entries, simulated_records(run, engine, settings.shots or 0, rng)
            )

    return columns, batches()


def _program(source: Any, records: bool) -> tuple[Compiled, bool]:
    """Return the program, and whether its entries are records, as those of a circuit are."""
    if isinstance(source, Request):
        raise InputError("shots belong to a compiled program, so call `compile` first")
    return (source, records) if isinstance(source, Compiled) else (compile(source), True)


def _prepared(
    program: Compiled, settings: Settings, records: bool
) -> tuple[Compiled, Settings, Columns]:
    """Settle the noise and the columns. With no other model, a circuit's own noise is used."""
    if not program.native.records:
        raise InputError("this program measures nothing, so it has no shots")
    columns = Columns.of_records(program.native) if records else Columns.of_levels(program)
    if settings.noise is None and program.noisy_source and not program.schedule:
        settings = replace(settings, noise="file")
    settings = settings.checked()
    return replace(program_to_simulate(program, settings), name=program.name), settings, columns


def _sweep_table(sweep: Any, program: Compiled) -> ShotTable | None:
    """Return the table of Stim's sweep bits for each shot, or None if none were given."""
    names = [f"sweep[{bit}]" for bit in range(sweep_bits(program.native))]
    if sweep is None:
        if names:
            notice(
                "the circuit has sweep bits, and all are taken as 0. If the run set any, give "
                "them with `--sweep`, or the logical error is wrong"
            )
        return None
    if not names:
        raise InputError("sweep bits were given, but this circuit has none")
    columns = Columns([Column.of_records(name, 2) for name in names], names)
    return read_table(sweep, columns, "the sweep bits")
