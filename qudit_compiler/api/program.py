"""This module holds the compiled program as users see it, with its exports and its folder."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qudit_compiler.formats import exports as exporters
from qudit_compiler.formats.folder import program_files
from qudit_compiler.formats.native_json import native_document
from qudit_compiler.formats.schedule_json import schedule_document
from qudit_compiler.program import Compiled
from qudit_compiler.report.summary import duration, program_summary
from qudit_compiler.report.text import program_text
from qudit_compiler.support.arguments import as_path, as_sequence
from qudit_compiler.support.errors import InputError, one_of
from qudit_compiler.support.storage import write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Program(Compiled):
    """This is a compiled program, as `compile` and `load_program` return it."""

    @property
    def counts(self) -> dict[str, int]:
        """Return the numbers of sites and of each kind of op, such as "entanglers"."""
        return dict(self.native.counts)

    @property
    def duration_ns(self) -> float | None:
        """Return the length of the schedule, or None if there is none."""
        return self.schedule.duration * self.schedule.dt_ns if self.schedule else None

    def export(self, format: str, *, noise: str | None = None, **options: Any) -> Any:
        """Return the program in another form (docs/exports.md).

        "native" and "schedule" give the contents of those JSON files. The formats "stim" and "dem"
        carry the noise of the pulses, unless `noise` is Pauli noise such as "gates:0.001", or
        "file" for the noise in the circuit's file. The `options` are for the formats "laboneq" and
        "qibolab" (docs/controllers.md).
        """
        kind = one_of("export", format, ("native", "schedule", *exporters.KINDS))
        exporters.check_options([kind], options)
        if kind not in ("native", "schedule"):
            return exporters.export_object(self, kind, noise, **options)
        if kind == "native":
            return native_document(self)
        if self.schedule is None:
            raise InputError("the program was compiled only until 'native', so it has no schedule")
        return schedule_document(self.schedule)

    def figure(self, name: str) -> Figure:
        """Return a matplotlib figure: "device", "circuit", "timeline" or "populations"."""
        from qudit_compiler.report.figures.plot import make_figure

        return make_figure(name, self, None)

    def save(
        self,
        folder: str | Path,
        *,
        exports: Iterable[str] = (),
        spelling: str = "reference",
        noise: str | None = None,
        **options: Any,
    ) -> None:
        """Write the output folder: all of it or nothing, and never over a file of the user's."""
        write_folder(
            as_path("the folder", folder), all_files(self, exports, spelling, noise, **options)
        )

    def __repr__(self) -> str:
        size = f"{self.counts['sites']:,} sites, {self.counts['entanglers']:,} entanglers"
        length = "" if self.duration_ns is None else f", {duration(self.duration_ns)}"
        return f"<Program {self.name!r} on {self.target.name!r}: {size}{length}>"

    def __str__(self) -> str:
        return program_text(program_summary(self))

    def _repr_html_(self) -> str:
        from qudit_compiler.report.html import program_fragment

        return program_fragment(self)


def all_files(
    program: Compiled, exports: Iterable[str], spelling: str, noise: str | None, **options: Any
) -> dict[str, bytes]:
    """Return the files of a program's output folder, with those of the exports."""
    given = as_sequence(exports)
    kinds = [one_of("export to a file", kind, exporters.FILE_KINDS) for kind in given]
    exporters.check_options(kinds, options)
    files = program_files(program) | exporters.standard_files(program, spelling)
    for kind in kinds:
        files |= exporters.export_files(program, kind, noise, **options)
    return files
