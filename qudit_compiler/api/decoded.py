"""This module holds the results of `decode`, for one run and for several of different lengths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from qudit_compiler.formats.shots.writing import write_table
from qudit_compiler.formats.stored_json import dump, stamped
from qudit_compiler.report.decoded import decoded_text, runs_verdict
from qudit_compiler.shots.analysis import MeasuredRun
from qudit_compiler.shots.columns import Column, Columns
from qudit_compiler.shots.logical_error import Decoded
from qudit_compiler.shots.per_round import error_per_round
from qudit_compiler.support.arguments import as_path
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.errors import InputError, expect, notice, quote
from qudit_compiler.support.storage import check_writable, unchanged_files, write_folder

_FILES = "report.json", "report.html"


@dataclass(frozen=True, eq=False, repr=False)
class ShotReport:
    """This is a report on measured shots. `data` is the content of its report.json."""

    data: dict[str, Any] = field(repr=False)

    def save(self, folder: str | Path) -> None:
        """Write report.json and report.html into a folder of their own."""
        from qudit_compiler.report.html import decoded_page

        path = as_path("the folder", folder)
        check_report_folder(path)
        contents = dump(self.data), decoded_page(self.data).encode()
        write_folder(path, dict(zip(_FILES, contents, strict=True)))

    def __repr__(self) -> str:
        shots, failures = self.data["shots"], self.data["failures"]
        failing = "" if failures is None else f", of which {failures:,} fail"
        return f"<{type(self).__name__} of {self.data['name']!r}: {shots:,} shots{failing}>"

    def __str__(self) -> str:
        return decoded_text(self.data)

    def _repr_html_(self) -> str:
        from qudit_compiler.report.html import decoded_fragment

        return decoded_fragment(self.data)


@dataclass(frozen=True, eq=False, repr=False)
class DecodedShots(ShotReport):
    """This is what `decode` returns: the report on one run, and the result of each shot."""

    _run: MeasuredRun = field(repr=False)
    _decoded: Decoded | None = field(repr=False)

    @property
    def kept(self) -> Array:
        """Return True for each shot that counts, and False for each that a detector dropped."""
        return self._results.kept

    @property
    def failed(self) -> Array:
        """Return for each shot whether it is kept and has a wrong observable after decoding."""
        return self._results.failed

    @property
    def observables(self) -> Array:
        """Return the decoded observables, with a row for each shot."""
        return self._results.values

    def detection_events(self) -> Array:
        """Return each detector less its noiseless value, mod d, with a row for each shot."""
        return np.vstack(list(self._events()))

    def save_detection_events(self, path: str | Path) -> None:
        """Write the detection events to a new .csv, .npy, .b8 or .01 file."""
        detectors = self._run.detectors
        names = [f"D{index}" for index in range(len(detectors))]
        columns = Columns([Column.of_records(name, detectors.d) for name in names], names)
        write_table(as_path("the file", path), columns, self._events(), self.data["shots"])

    def _events(self) -> Iterator[Array]:
        return (self._run.detectors.events(records).T for records in self._run.records())

    @property
    def _results(self) -> Decoded:
        if self._decoded is None:
            raise InputError("this program reads out no observable, so no shot has a result")
        return self._decoded


def fit_rounds(runs: Iterable[DecodedShots]) -> ShotReport:
    """Fit the logical error per round to runs of one memory experiment with different lengths."""
    expect("the runs", runs, Iterable, "a list of what `decode` returns")
    runs = list(runs)
    for run in runs:
        expect("each run", run, DecodedShots, "what `decode` returns")
    reports = sorted((run.data for run in runs), key=lambda data: data["rounds"])
    rounds = [data["rounds"] for data in reports]
    if len(set(rounds)) < 2 or not rounds[0]:
        raise InputError(
            f"the error per round needs two or more different numbers of rounds, not {rounds}"
        )
    kinds = {
        (x["dimension"], len(x["observables"]), len(x["checks"]), x["postselected"])
        for x in reports
    }
    if len(kinds) > 1 or not reports[0]["observables"]:
        raise InputError(
            "the error per round needs runs of one memory: with observables, and with the same "
            "checks and postselection"
        )
    for key, plural in (("basis", "bases"), ("target", "targets")):
        if len(values := sorted({data[key] for data in reports if data[key]})) > 1:
            notice(
                f"the runs have different {plural}, {quote(values)}, whose errors can differ many "
                "times; fit the runs of each by themselves"
            )
    if len({tuple(data["observables"]) for data in reports}) > 1:
        notice("the runs prepare different logical values, whose errors can differ many times")
    # This is the number of values that the observables can take together.
    classes = reports[0]["dimension"] ** len(reports[0]["observables"])
    predictions = [data["predicted"] for data in reports]
    fields = {
        "name": reports[0]["name"],
        "target": reports[0]["target"],
        "shots": sum(data["shots"] for data in reports),
        "failures": sum(data["failures"] for data in reports),
        "per_round": error_per_round(rounds, reports, classes),
        "predicted_per_round": error_per_round(rounds, predictions, classes)
        if all(predictions)
        else None,
        "runs": reports,
    }
    return ShotReport(stamped("decoded-runs", {"verdict": runs_verdict(fields)} | fields))


def check_report_folder(folder: Path) -> None:
    """Refuse a folder whose program or sweep would be replaced by the report."""
    if folder.is_dir() and (others := sorted(unchanged_files(folder) - set(_FILES))):
        raise InputError(
            f"{folder}: this folder holds {others[0]} from another command; give the report on "
            "the shots a folder of its own"
        )
    check_writable(folder, _FILES)
