"""This module simulates a program, and gathers the results into its report."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qudit_compiler.api.bare import logical_figures
from qudit_compiler.api.program import Program, all_files
from qudit_compiler.decoding.decoders import Choice
from qudit_compiler.formats.stored_json import dump, stamped
from qudit_compiler.report.summary import program_summary, provenance, verdict, with_error
from qudit_compiler.report.text import report_text
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.simulation.verification import verify_program
from qudit_compiler.support.arguments import as_path
from qudit_compiler.support.errors import expect
from qudit_compiler.support.keywords import explains_keywords
from qudit_compiler.support.storage import write_folder
from qudit_compiler.support.workers import one_thread

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """This is what `verify` returns. `data` is the content of report.json."""

    program: Program
    data: dict[str, Any] = field(repr=False)

    @property
    def fidelity(self) -> float:
        """Return the predicted fidelity, whose kind is in `data["fidelity"]["kind"]`."""
        return float(self.data["fidelity"]["value"])

    @property
    def stderr(self) -> float:
        """Return the standard error of that fidelity, which is 0 if no shots were sampled."""
        return float(self.data["fidelity"]["stderr"])

    def figure(self, name: str) -> Figure:
        """Return a matplotlib figure: "budget", or one of the program's, with simulated errors."""
        from qudit_compiler.report.figures.plot import make_figure

        return make_figure(name, self.program, self.data)

    def save(
        self,
        folder: str | Path,
        *,
        exports: Iterable[str] = (),
        spelling: str = "reference",
        **options: Any,
    ) -> None:
        """Write the program's output folder, with report.json and report.html."""
        from qudit_compiler.report.html import report_page

        path = as_path("the folder", folder)
        files = all_files(self.program, exports, spelling, self.data["noise"], **options)
        with one_thread():
            page = report_page(self.program, self.data)
        write_folder(path, files | {"report.json": dump(self.data), "report.html": page.encode()})

    def __repr__(self) -> str:
        fidelity = with_error(self.fidelity, self.stderr)
        return f"<Report on {self.program.name!r}: predicted fidelity {fidelity}>"

    def __str__(self) -> str:
        return report_text(self.data)

    def _repr_html_(self) -> str:
        from qudit_compiler.report.html import report_fragment

        return report_fragment(self.program, self.data)


@explains_keywords("qc.verify(program")
def verify(
    program: Program,
    *,
    engine: str | None = None,
    solver: str = "native",
    noise: str | None = None,
    shots: int | None = None,
    precision: float | None = None,
    budget: bool = True,
    seed: int = 0,
    decoder: Choice = "auto",
    postselect: bool = False,
    steady: bool = True,
    heralds: bool = True,
) -> Report:
    """Simulate the program's pulses, or, with `noise` such as "gates:0.001", plain Pauli noise.

    The `noise` "file" is that which a Stim circuit carries.

    `precision` is the relative standard error wanted of the infidelity; `shots` then caps the
    sampling. `budget=False` skips the error budget and the pulses' sensitivity to drift.
    `steady=False` skips the longer runs that give a memory experiment's steady error per round.
    `decoder` is a name, or a function that takes an `ErrorModel` and returns a function that
    decodes shots. `postselect` drops each shot in which a detector fires. With `heralds=False`, the
    decoder is not told when a readout has reported a leaked level.
    """
    expect("the program", program, Program, "what `compile` returns")
    asked = engine, solver, shots, precision, noise, budget, seed, decoder, postselect, steady
    return report_on(program, Settings(*asked, heralds).checked())


def report_on(program: Program, settings: Settings, *, for_page: bool = False) -> Report:
    """Return the report of one simulation.

    If it is `for_page`, it will be saved, so its page is begun while other cores work.
    """

    def begin_page() -> None:
        if for_page:
            from qudit_compiler.report.html import prepare_page

            prepare_page(program)

    with one_thread():
        results = verify_program(program, settings, begin_page)
        summary = program_summary(program)
        if program.logical:
            results["logical"] = summary["logical"] | logical_figures(program, settings, results)
    verdict_text = verdict(results, postselected=settings.postselect)
    fields = {"verdict": verdict_text, "fidelity": None} | summary
    fields |= {"noise": settings.noise} | results
    fields |= provenance([*program.arguments, *settings.arguments()], settings.seed)
    return Report(program, json.loads(json.dumps(stamped("report", fields))))
