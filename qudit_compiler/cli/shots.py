"""These commands write simulated shots, and decode measured ones."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qudit_compiler.cli import options as o
from qudit_compiler.cli.options import app, emit, written
from qudit_compiler.support.errors import InputError

if TYPE_CHECKING:
    from qudit_compiler.api.program import Program

_Records = Annotated[
    bool, typer.Option("--records", help="The entries are records, and not reported levels.")
]


def _program(source: str, target: str | None, noise: str | None, seed: int) -> tuple[Program, bool]:
    """Return the program of an output folder or a circuit file, and whether it was a file."""
    from qudit_compiler.api.sources import Job

    job = Job(source, target, seed=seed)
    if not (job.is_folder or job.is_circuit):
        raise InputError(
            f"{source} is neither an output folder nor a circuit file; for a code, write its "
            "folder with `compile --out` first"
        )
    return job.program("native" if noise else "schedule"), not job.is_folder


@app.command()
def sample(
    source: Annotated[
        str, typer.Argument(help="An output folder or a circuit file.", metavar="SOURCE")
    ],
    shots: Annotated[int, typer.Option(help="How many shots to simulate.", metavar="N")],
    out: Annotated[Path, typer.Option(help="The new .csv, .npy, .b8 or .01 file.", metavar="FILE")],
    target: o.TargetName = None,
    noise: o.Noise = None,
    records: _Records = False,
    engine: Annotated[
        str | None, typer.Option(help="frames or trajectories.", metavar="NAME")
    ] = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Simulate shots, and write them as a controller would give them."""
    from qudit_compiler.api.shots import sampled_table
    from qudit_compiler.formats.shots.writing import check_suffix, write_table
    from qudit_compiler.simulation.settings import Settings

    has_levels = check_suffix(out) != ".b8"  # one bit cannot report a leaked level
    settings = Settings(engine=engine, shots=shots, noise=noise, seed=seed, heralds=has_levels)
    settings = settings.checked()
    program, is_circuit = _program(source, target, noise, seed)
    columns, batches = sampled_table(program, settings, records=records or is_circuit)
    write_table(out, columns, batches, shots)
    text = f"Simulated {shots:,} shots of {len(columns.names):,} records. They are no measurements."
    emit(as_json, {"shots": shots, "columns": columns.names}, lambda: text + written(out))


@app.command()
def decode(
    runs: Annotated[
        list[str],
        typer.Argument(
            help="An output folder or a circuit file, and its file of shots. Several such pairs "
            "give the error per round.",
            metavar="SOURCE FILE [SOURCE FILE ...]",
        ),
    ],
    target: o.TargetName = None,
    out: o.Out = None,
    noise: o.Noise = None,
    decoder: o.Decoder = "auto",
    records: _Records = False,
    sweep: Annotated[
        list[Path] | None,
        typer.Option(help="Stim's sweep bits; once for each file of shots.", metavar="FILE"),
    ] = None,
    fit: Annotated[
        bool, typer.Option("--fit", help="Decode with error rates estimated from the shots.")
    ] = False,
    postselect: o.Postselect = False,
    no_heralds: o.NoHeralds = False,
    events: Annotated[
        Path | None, typer.Option(help="Also write the detection events.", metavar="FILE")
    ] = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Decode measured shots, and compare them with the prediction."""
    from qudit_compiler import api
    from qudit_compiler.api.decoded import check_report_folder
    from qudit_compiler.formats.shots.writing import check_suffix
    from qudit_compiler.support.storage import require_unused

    sources, files = runs[::2], runs[1::2]
    if len(sources) != len(files):
        raise InputError(f"{sources[-1]} needs its file of shots after it: decode SOURCE FILE")
    if sweep and len(sweep) != len(files):
        raise InputError(f"give --sweep once for each of the {len(files)} files of shots")
    if events and len(files) > 1:
        raise InputError("--events writes those of one run; decode each run by itself for them")
    if events:
        check_suffix(events)
        require_unused(events)
    if out is not None:
        check_report_folder(out)
    results = []
    for index, (source, file) in enumerate(zip(sources, files, strict=True)):
        program, is_circuit = _program(source, target, noise, seed)
        results.append(
            api.decode(
                program,
                file,
                noise=noise,
                decoder=decoder,
                records=records or is_circuit,
                sweep=sweep[index] if sweep else None,
                fit=fit,
                postselect=postselect,
                heralds=not no_heralds,
                seed=seed,
            )
        )
    report = api.fit_rounds(results) if len(results) > 1 else results[0]
    if events:
        results[0].save_detection_events(events)
    if out is not None:
        report.save(out)
    emit(as_json, report.data, lambda: f"{report}{written(out)}")
