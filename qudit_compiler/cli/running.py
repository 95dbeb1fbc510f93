"""These commands compile and simulate."""

from __future__ import annotations

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qudit_compiler.cli import options as o
from qudit_compiler.cli.options import app, emit, listed, written
from qudit_compiler.support.errors import InputError, one_of, quote

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

    from qudit_compiler.api.sources import Job


def _given(context: typer.Context, kind: type[DataclassInstance]) -> dict[str, Any]:
    """Return the flags that are fields of a dataclass, so that they travel as one value."""
    return {f.name: context.params[f.name] for f in fields(kind) if f.name in context.params}


def _job(context: typer.Context) -> Job:
    """Return the job that a command's flags describe: what to compile, and how."""
    from qudit_compiler.api.sources import Job

    given = _given(context, Job)
    dimensions = listed(
        "--dimensions", [given["dimensions"]] if given.get("dimensions") else [], int
    )
    given |= {"dimensions": dimensions, "inject": list(given.get("inject") or ())}
    return Job(**given)


def _outputs(out: Path | None, exports: list[str] | None, spelling: str) -> dict[str, Any]:
    """Return the keywords of `save`, which are checked before the work starts."""
    from qudit_compiler.formats.exports import FILE_KINDS, SPELLINGS
    from qudit_compiler.support.storage import check_writable

    kinds = [one_of("export", kind, FILE_KINDS) for kind in listed("--export", exports, str)]
    if out is not None:
        check_writable(out, ("target.toml", "native.json", "program.json", "circuit.qasm"))
    elif kinds:
        raise InputError("--export writes files, so it needs --out")
    return {"exports": kinds, "spelling": one_of("spelling", spelling, SPELLINGS)}


@app.command()
def verify(
    context: typer.Context,
    source: o.Source,
    target: o.TargetName = None,
    out: o.Out = None,
    part: o.Part = None,
    rounds: o.Rounds = None,
    basis: o.Basis = None,
    state: o.State = None,
    recovery: o.Recovery = None,
    corrections: o.Corrections = "auto",
    ancillas: o.Ancillas = None,
    flags: o.Flags = False,
    resets: o.Resets = "auto",
    leakage_removal: o.LeakageRemoval = "auto",
    inject: o.Inject = None,
    delay_ns: o.DelayNs = 0.0,
    qudit: o.Qudit = 0,
    dimension: o.Dimension = None,
    first_position: o.FirstPosition = None,
    dimensions: o.Dimensions = None,
    code: o.OnCode = None,
    encode: o.Encode = None,
    from_zero: o.FromZero = False,
    optimisation: o.Optimisation = None,
    decoupling: o.Decoupling = "auto",
    no_fusing: o.NoFusing = False,
    engine: o.Engine = None,
    solver: Annotated[str, typer.Option(help="native or dynamics.", metavar="NAME")] = "native",
    noise: o.Noise = None,
    shots: o.Shots = None,
    precision: o.Precision = None,
    decoder: o.Decoder = "auto",
    no_heralds: o.NoHeralds = False,
    postselect: o.Postselect = False,
    no_budget: Annotated[bool, typer.Option("--no-budget", help="Skip the error budget.")] = False,
    no_steady: Annotated[
        bool, typer.Option("--no-steady", help="Skip a memory's longer runs and their verdict.")
    ] = False,
    exports: o.Exports = None,
    spelling: o.Spelling = "reference",
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Compile, simulate the pulses, and report how well the program works."""
    from qudit_compiler.api.verifying import report_on
    from qudit_compiler.simulation.settings import Settings

    job, outputs = _job(context), _outputs(out, exports, spelling)
    settings = Settings(
        **_given(context, Settings),
        budget=not no_budget,
        steady=not no_steady,
        heralds=not no_heralds,
    ).checked()
    if target is None and noise is None and not job.is_folder:
        raise InputError(
            "give a device with --target (`qudit-compiler targets` lists some), or plain --noise"
        )
    job = job.without_leakage() if noise else job
    program = job.program("native" if noise else "schedule", other_faults=bool(noise))
    report = report_on(program, settings, for_page=out is not None)
    if out is not None:
        report.save(out, **outputs)
    emit(as_json, report.data, lambda: f"{report}{written(out)}")


@app.command()
def compile(
    context: typer.Context,
    source: o.Source,
    target: o.TargetName = None,
    out: o.Out = None,
    until: Annotated[
        str, typer.Option(help="native stops before pulses.", metavar="STAGE")
    ] = "schedule",
    part: o.Part = None,
    rounds: o.Rounds = None,
    basis: o.Basis = None,
    state: o.State = None,
    recovery: o.Recovery = None,
    corrections: o.Corrections = "auto",
    ancillas: o.Ancillas = None,
    flags: o.Flags = False,
    resets: o.Resets = "auto",
    leakage_removal: o.LeakageRemoval = "auto",
    inject: o.Inject = None,
    delay_ns: o.DelayNs = 0.0,
    qudit: o.Qudit = 0,
    dimension: o.Dimension = None,
    first_position: o.FirstPosition = None,
    dimensions: o.Dimensions = None,
    code: o.OnCode = None,
    encode: o.Encode = None,
    from_zero: o.FromZero = False,
    optimisation: o.Optimisation = None,
    decoupling: o.Decoupling = "auto",
    no_fusing: o.NoFusing = False,
    noise: Annotated[
        str | None,
        typer.Option(help="Plain noise, or file, for the exports stim and dem.", metavar="KIND:P"),
    ] = None,
    exports: o.Exports = None,
    spelling: o.Spelling = "reference",
    shots: Annotated[
        int | None, typer.Option(help="For laboneq: run so many, and give levels.", metavar="N")
    ] = None,
    wait_us: Annotated[
        float | None,
        typer.Option(help="For laboneq: the wait between shots (default 10 T1).", metavar="T"),
    ] = None,
    paired_ports: Annotated[
        list[str] | None,
        typer.Option(
            help="For laboneq: ports that share a local oscillator, as drive_0+drive_1.",
            metavar="LIST",
        ),
    ] = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Compile to pulses and export them, with no simulation."""
    from qudit_compiler.formats.exports import check_options
    from qudit_compiler.report.summary import program_summary
    from qudit_compiler.simulation.settings import Settings

    job, outputs = _job(context), _outputs(out, exports, spelling)
    pairs = listed("--paired-ports", paired_ports, lambda text: text.split("+")) or None
    given: dict[str, Any] = {"shots": shots, "wait_us": wait_us, "paired_ports": pairs}
    options = {name: value for name, value in given.items() if value is not None}
    check_options(outputs["exports"], options)
    if noise is not None and not {"stim", "dem"} & set(outputs["exports"]):
        raise InputError("`compile` simulates nothing, so --noise needs --export stim or dem")
    noise = Settings(noise=noise).checked().noise
    if target is None and not job.is_folder and until.lower() != "native":
        raise InputError(
            "give a device with --target (`qudit-compiler targets` lists some), or --until native"
        )
    program = job.program(until)
    if out is not None:
        program.save(out, **outputs, noise=noise, **options)
    emit(as_json, program_summary(program), lambda: f"{program}{written(out)}")


@app.command()
def faults(
    context: typer.Context,
    source: o.Source,
    target: o.TargetName = None,
    part: o.Part = None,
    rounds: o.Rounds = None,
    basis: o.Basis = None,
    state: o.State = None,
    recovery: o.Recovery = None,
    corrections: o.Corrections = "auto",
    ancillas: o.Ancillas = None,
    flags: o.Flags = False,
    resets: o.Resets = "auto",
    leakage_removal: o.LeakageRemoval = "auto",
    qudit: o.Qudit = 0,
    dimension: o.Dimension = None,
    first_position: o.FirstPosition = None,
    code: o.OnCode = None,
    encode: o.Encode = None,
    from_zero: o.FromZero = False,
    optimisation: o.Optimisation = None,
    decoder: o.Decoder = "auto",
    postselect: o.Postselect = False,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Give the compiled program's distance, and the single faults that cause a logical error."""
    from qudit_compiler.api import check_faults
    from qudit_compiler.report.text import faults_text

    program = _job(context).program("native", default_part="memory", other_faults=True)
    result = check_faults(program, decoder=decoder, postselect=postselect)
    emit(as_json, asdict(result), lambda: faults_text(result))


def _many(help: str, metavar: str) -> Any:
    return typer.Option(help=help, metavar=metavar, show_default=False)


@app.command()
def sweep(
    codes: Annotated[
        list[str], typer.Argument(help="Built-in codes or code files.", metavar="CODES")
    ],
    out: Annotated[
        Path,
        typer.Option(help="The folder to write, or to go on with.", metavar="DIR", parser=o.folder),
    ],
    target: Annotated[list[str] | None, _many("A target; repeat it for more.", "T")] = None,
    rounds: Annotated[list[str] | None, _many("Numbers of rounds, such as 1,3,5.", "LIST")] = None,
    scale: Annotated[
        list[str] | None,
        _many("Factors on the target's decay rates and stated chances of error.", "LIST"),
    ] = None,
    scale_of: Annotated[
        str | None, _many("Scale only coherence, gates, readout or leakage.", "GROUP")
    ] = None,
    vary: Annotated[
        list[str] | None,
        _many("A target's field, as in every_site.readout_ns=100,300.", "KEY=LIST"),
    ] = None,
    noise: Annotated[list[str] | None, _many(f"{o.NOISE_HELP}s.", "KIND:LIST")] = None,
    part: o.Part = None,
    basis: o.Basis = None,
    state: o.State = None,
    recovery: o.Recovery = None,
    corrections: o.Corrections = "auto",
    ancillas: o.Ancillas = None,
    flags: o.Flags = False,
    resets: o.Resets = "auto",
    leakage_removal: o.LeakageRemoval = "auto",
    dimension: o.Dimension = None,
    first_position: o.FirstPosition = None,
    decoupling: o.Decoupling = "auto",
    no_fusing: o.NoFusing = False,
    engine: o.Engine = None,
    shots: o.Shots = None,
    precision: o.Precision = None,
    decoder: o.Decoder = "auto",
    no_heralds: o.NoHeralds = False,
    postselect: o.Postselect = False,
    workers: Annotated[int | None, _many("Local processes (default: one a core).", "N")] = None,
    scheduler: Annotated[
        str | None, _many("Run on the Dask cluster at this address.", "ADDRESS")
    ] = None,
    seed: o.Seed = 0,
    as_json: o.Json = False,
) -> None:
    """Verify many combinations, and write one table and one plot."""
    from qudit_compiler import api
    from qudit_compiler.report.sweep.table import sweep_text

    kinds = (text.partition(":") for text in noise or ())
    document = api.sweep(
        [api.load_code(name, dimension=dimension, first_position=first_position) for name in codes],
        target or (),
        out=out,
        part=part or "memory",
        rounds=listed("--rounds", rounds, int) or [1],
        scales=listed("--scale", scale, float) or [1.0],
        vary=dict(map(_field_values, vary or ())),
        noise=[f"{kind}:{p}" for kind, _, chances in kinds for p in chances.split(",")],
        basis=basis,
        state=state,
        decoder=decoder,
        postselect=postselect,
        recovery=recovery,
        corrections=corrections,
        ancillas=ancillas,
        flags=flags,
        engine=engine,
        shots=shots,
        precision=precision,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        decoupling=decoupling,
        fusing=not no_fusing,
        resets=resets,
        leakage_removal=leakage_removal,
        heralds=not no_heralds,
        scale_of=scale_of,
    )
    emit(as_json, document, lambda: sweep_text(document) + written(out))


def _field_values(text: str) -> tuple[str, list[Any]]:
    """Return the field and the values of a flag such as `dt_ns=0.5,1`."""
    key, _, values = text.partition("=")
    try:
        # With no values, parsing "" raises the same ValueError as a malformed list does.
        return key.strip(), json.loads(f"[{values}]") or json.loads("")
    except (ValueError, RecursionError):
        raise InputError(
            f"--vary takes a field and its values, as in dt_ns=0.5,1, not {quote(text)}"
        ) from None
