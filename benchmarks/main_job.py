"""The main job from an empty and a warm cache, on both cores; and what its files cost."""

import json
from collections.abc import Iterator
from pathlib import Path

import qudit_compiler as qc
from benchmarks.common import empty_cache, in_process, show, timed
from qudit_compiler.formats.exports import standard_files


def commands() -> Iterator[tuple[object, ...]]:
    for target in ("transmon-grid", "ion-chain"):
        with empty_cache() as folder:
            words = [
                "-m",
                "qudit_compiler",
                "verify",
                "five-qutrit",
                "--target",
                target,
                "--json",
                "--out",
                f"{folder}/out",
            ]
            (output, cold, memory), (_, warm, _) = in_process(*words), in_process(*words)
            report, page = json.loads(output), Path(folder, "out", "report.html").stat().st_size
        fidelity = f"{report['fidelity']['value']:.4f} ± {report['fidelity']['stderr']:.4f}"
        yield (
            target,
            report["counts"]["entanglers"],
            fidelity,
            cold,
            warm,
            round(memory),
            round(page / 1000),
        )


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
        ["target", "entanglers", "fidelity", "cold, s", "warm, s", "MB", "page, kB"],
        commands(),
    )
    show(
        "Exports and page", ["rounds", "ops", "both QASM files, s", "kB", "page, s", "kB"], files()
    )
