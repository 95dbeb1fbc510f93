"""This times the main job on both cores, from an empty and a warm cache, and then its files."""

import json
import statistics
from collections.abc import Iterator
from pathlib import Path

import qudit_compiler as qc
from benchmarks.common import empty_cache, in_process, show, timed
from qudit_compiler.formats.exports import standard_files
from qudit_compiler.formats.targets import target_text


def commands() -> Iterator[tuple[object, ...]]:
    rack = {"granularity": 16, "min_samples": 32}
    for name, changes in (("transmon-grid", {}), ("transmon-grid", rack), ("ion-chain", {})):
        with empty_cache() as folder:
            target = Path(folder, "target.toml")
            target.write_text(target_text(qc.load_target(name, changes=changes)))
            words = ["-m", "qudit_compiler", "verify", "five-qutrit", "--json"]
            words += ["--target", str(target), "--out", f"{folder}/out"]
            output, cold, memory = in_process(*words)
            warm = statistics.median(in_process(*words)[1] for _ in range(3))
        report = json.loads(output)
        fidelity = f"{report['fidelity']['value']:.4f} ± {report['fidelity']['stderr']:.4f}"
        sizes = report["counts"]["entanglers"], f"{report['duration_ns'] / 1000:.2f}"
        yield name, changes or "", *sizes, fidelity, cold, warm, round(memory)


def files() -> Iterator[tuple[object, ...]]:
    def page(report: qc.Report) -> str:
        from qudit_compiler.report.html import report_page  # its import is part of the cost

        return report_page(report.program, report.data)

    with empty_cache():
        for rounds in (1, 14):
            program = qc.compile(
                qc.load_code("five-qutrit").cycle(rounds), qc.load_target("transmon-grid")
            )
            written, seconds = timed(lambda p=program: standard_files(p, "reference"))
            report = qc.verify(program, shots=10_000)
            html, page_seconds = timed(lambda r=report: page(r))
            yield (
                rounds,
                len(program.export("native")["ops"]),
                seconds,
                sum(map(len, written.values())) // 1000,
                page_seconds,
                len(html) // 1000,
            )


if __name__ == "__main__":
    show(
        "`verify five-qutrit`",
        ["target", "changes", "entanglers", "µs", "fidelity", "cold, s", "warm, s", "MB"],
        commands(),
    )
    show(
        "Exports and page", ["rounds", "ops", "both QASM files, s", "kB", "page, s", "kB"], files()
    )
