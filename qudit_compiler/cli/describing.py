"""These commands list and describe codes and targets, and import a calibration."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from qudit_compiler.cli import options as o
from qudit_compiler.cli.options import app, emit
from qudit_compiler.support.errors import InputError, notice, printable


def _version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(metadata.version("qudit-compiler"))
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def code(
    source: Annotated[
        str, typer.Argument(help="A built-in code or a code file.", metavar="SOURCE")
    ],
    dimension: o.Dimension = None,
    first_position: o.FirstPosition = None,
    errors: Annotated[
        list[str] | None,
        typer.Option(
            "--error",
            help="Check the Knill-Laflamme conditions for these: a Pauli string, a matrix or a "
            "stack of Kraus matrices as k.npy, or one on wires as k.npy@2. Repeat it for each.",
            metavar="ERROR",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(hidden=True)] = 0,
    as_json: o.Json = False,
) -> None:
    """Describe a code: its distance, operators, codewords, syndromes and circuits."""
    from qudit_compiler.api import load_code
    from qudit_compiler.formats.codes.words import read_error
    from qudit_compiler.report.descriptions import code_text

    loaded = load_code(source, dimension=dimension, first_position=first_position)
    checked = {}
    if errors:
        result = loaded.knill_laflamme(map(read_error, errors), first_position=first_position)
        checked["knill_laflamme"] = asdict(result)
    data = loaded.describe() | checked
    emit(as_json, data, lambda: code_text(data))


@app.command()
def codes(as_json: o.Json = False) -> None:
    """List the built-in codes."""
    from qudit_compiler.codes.families import FAMILIES, NAMED
    from qudit_compiler.report.text import table

    data = {
        key: [{"name": name, "summary": e.summary} for name, e in entries.items()]
        for key, entries in (("codes", NAMED), ("families", FAMILIES))
    }
    rows = table(tuple(entry.values()) for entries in data.values() for entry in entries)
    heading = "\nFamilies, in any dimension: surface-5:d=3, or surface-5 with --dimension 3"
    emit(
        as_json,
        data,
        lambda: "\n".join(["Codes", *rows[: len(NAMED)], heading, *rows[len(NAMED) :]]),
    )


@app.command()
def targets(as_json: o.Json = False) -> None:
    """List the built-in targets."""
    from qudit_compiler.formats.targets import built_in_targets, read_target
    from qudit_compiler.report.descriptions import target_summary
    from qudit_compiler.report.text import table

    data = [target_summary(read_target(name)) for name in built_in_targets()]
    rows = table((entry["name"], entry["description"]) for entry in data)
    emit(
        as_json,
        {"targets": data},
        lambda: "\n".join(["Models with typical figures, not real devices", *rows]),
    )


@app.command()
def target(
    source: Annotated[str, typer.Argument(help="A built-in target or a TOML file.", metavar="T")],
    as_json: o.Json = False,
) -> None:
    """Check a target and draw it."""
    from qudit_compiler.formats.targets import read_target
    from qudit_compiler.report.descriptions import target_summary, target_text

    device = read_target(source)
    summary = target_summary(device)
    if found := summary.get("collisions"):
        more = f", and {len(found) - 1} more" if len(found) > 1 else ""
        notice(f"a frequency collision: {found[0]['cause']}{more}")
    emit(as_json, summary, lambda: target_text(device))


@app.command("new-target")
def new_target(
    platform: Annotated[str, typer.Argument(help="transmon or ion.", metavar="PLATFORM")],
    out: Annotated[
        Path | None, typer.Option(help="The file to write, if not to print it.", metavar="FILE")
    ] = None,
) -> None:
    """Write a target to start from, with a comment on every field."""
    from qudit_compiler.formats.starters import starter_target

    _write_new(out, starter_target(platform))
    if out is not None:
        print(printable(f"Written to {out}."))


@app.command("import-target")
def import_target(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Of IBM, Google, Qibolab, QUAM or Amazon Braket, or their folder.", metavar="FILES"
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The file to write, if not to print it.", metavar="FILE")
    ] = None,
    no_pulses: Annotated[
        bool,
        typer.Option(
            "--no-pulses", help="Keep to measured gates, though frequencies and J are given."
        ),
    ] = False,
    seed: Annotated[int, typer.Option(hidden=True)] = 0,
    as_json: o.Json = False,
) -> None:
    """Turn a vendor's calibration files into a target file."""
    from qudit_compiler.formats import vendors
    from qudit_compiler.report.descriptions import import_text, target_summary

    if as_json and out is None:
        raise InputError("--json prints a summary, so the target needs --out")
    imported = vendors.import_target(files, not no_pulses)
    _write_new(out, imported.text)
    for caution in imported.cautions:
        notice(caution)
    if out is not None:
        lists = {key: getattr(imported, key) for key in ("found", "notes", "assumed", "broken")}
        data = target_summary(imported.target) | lists
        emit(as_json, data, lambda: import_text(data, str(out)))


def _write_new(out: Path | None, text: str) -> None:
    from qudit_compiler.support.storage import require_unused, write_file

    if out is None:
        print(text, end="")
    else:
        require_unused(out)
        write_file(out, text.encode())


@app.command()
def schema() -> None:
    """Print the JSON Schema of target files, for editors."""
    from qudit_compiler.formats.starters import target_schema

    print(json.dumps(target_schema(), indent=1))
