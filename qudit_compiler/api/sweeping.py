"""Many verifications, saved as they come."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

from qudit_compiler.api.code import Code, load_code
from qudit_compiler.api.compiling import compile, load_target
from qudit_compiler.api.verifying import make_settings, verify
from qudit_compiler.codes.request import WITH_ROUNDS, Request
from qudit_compiler.device.target import Target
from qudit_compiler.formats.stored_json import dump, reading, stamped
from qudit_compiler.formats.targets import changed, target_from
from qudit_compiler.pulse.platform import PulsedTarget
from qudit_compiler.report import sweep_table
from qudit_compiler.support import limits, storage
from qudit_compiler.support.cache import digest
from qudit_compiler.support.errors import InputError, Notice, at, notice
from qudit_compiler.support.workers import local_executor, progress

_RESTARTS = 3  # of the local workers, after one of them is lost


@dataclass(frozen=True)
class _Point:
    label: dict[str, Any]
    request: Request
    target: dict[str, Any] | None
    settings: dict[str, Any]

    @property
    def key(self) -> str:
        """Everything that the result depends on, so that it is found again and seeded alike."""
        code = self.request.code
        content = [
            code.d,
            code.rows.strings(),
            self.request.options() | {"source": ""},
            self.target,
            self.settings,
        ]
        return digest(content)[:24]


def sweep(
    codes: Sequence[Code | str | Path],
    targets: Sequence[Target | str | Path] = (),
    *,
    out: str | Path,
    part: str = "memory",
    rounds: Sequence[int] = (1,),
    scales: Sequence[float] = (1.0,),
    vary: Mapping[str, Sequence[Any]] | None = None,
    noise: Sequence[str] = (),
    recovery: str | None = None,
    ancillas: int | None = None,
    flags: bool = False,
    engine: str | None = None,
    shots: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Verify every combination, and write sweep.csv, sweep.png and sweep.json to `out`.

    `scales` multiply all of a target's noise; `vary` gives values for its fields by dotted path;
    `noise` lists plain noise to use in place of pulses. Points that `out` already has are kept.
    `scheduler` is the address of a Dask cluster. Returns the content of sweep.json.
    """
    vary, folder = dict(vary or {}), Path(out)
    if not targets and not noise:
        raise InputError("a sweep needs a target, or plain noise")
    if (list(scales) != [1] and noise) or (vary and not targets):
        raise InputError("a noise scale applies to a target's own noise, and a field to a target")
    if workers is not None:
        limits.within("the number of workers", workers, 1024, least=1)
    count = math.prod(max(len(axis), 1) for axis in (targets, noise))
    count *= math.prod(map(len, (codes, rounds, scales, *vary.values())))
    limits.within("the number of points", count, limits.SWEEP_POINTS, least=1)
    devices = [pair for target in targets for pair in _devices(load_target(target), vary, scales)]
    points = []
    for code in (each if isinstance(each, Code) else load_code(each) for each in codes):
        for (label, fields), count, plain in itertools.product(
            devices or [({"target": ""}, None)], rounds, noise or [""]
        ):
            plain = (
                checked := make_settings(
                    engine, "native", plain or None, shots, precision, False, seed
                )
            ).noise and str(checked.noise)
            repeated = count if part in WITH_ROUNDS or count != 1 else None
            request = code.part(
                part, rounds=repeated, recovery=recovery, ancillas=ancillas, flags=flags
            )
            settings = {
                "engine": checked.engine,
                "noise": plain,
                "shots": shots,
                "precision": precision,
                "seed": seed,
            }
            points.append(
                _Point(
                    {"code": code.name, **label, "rounds": count, "noise": plain or ""},
                    request,
                    fields,
                    settings,
                )
            )
    storage.check_writable(folder, sweep_table.FILES)
    results = _gather({point.key: point for point in points}, folder / "points", workers, scheduler)
    document = stamped(
        "sweep", sweep_table.summarise([p.label for p in points], [results[p.key] for p in points])
    )
    storage.write_folder(folder, sweep_table.files(document) | {"sweep.json": dump(document)})
    return document


def _devices(
    target: Target, vary: Mapping[str, Sequence[Any]], scales: Sequence[float]
) -> Iterator[tuple[dict[str, Any], dict[str, Any] | None]]:
    for scale, *values in itertools.product(scales, *vary.values()):
        changes = dict(zip(vary, values, strict=True))
        with at(f"target {target.name!r} at noise scale {scale:g}"):
            device = changed(target, changes)
            if not 0 < scale < 1e6 or not isinstance(device, PulsedTarget):
                raise InputError("a scale must be above 0, and needs a physical model")
            fields = (device if scale == 1 else target_from(device.with_noise(scale))).fields()
        yield {"target": target.name, "scale": float(scale), **changes}, fields


def _gather(
    points: dict[str, _Point], folder: Path, workers: int | None, scheduler: str | None
) -> dict[str, Any]:
    """Only this process writes, one file a point, so a point that ran twice still counts once."""
    results, version = {}, metadata.version("qudit-compiler")
    for key in points:
        with suppress(InputError), reading(folder / f"{key}.json", "sweep-point") as document:
            if document["checksum"] == digest([key, document["result"]]):
                results[key] = document["result"]
    with progress("Sweeping", len(points)) as advance:
        advance(len(results))
        for _ in range(_RESTARTS + 1):
            if len(results) == len(points):
                return results
            with suppress(BrokenExecutor), _executor(workers, scheduler) as executor:
                futures = {
                    executor.submit(_run, point): key
                    for key, point in points.items()
                    if key not in results
                }
                for future in as_completed(futures):
                    key = futures[future]
                    results[key], notices = future.result()
                    for message in notices:
                        notice(message)
                    fields = {
                        "release": version,
                        "label": points[key].label,
                        "result": results[key],
                        "checksum": digest([key, results[key]]),
                    }
                    storage.write_file(folder / f"{key}.json", dump(stamped("sweep-point", fields)))
                    advance(1)
    if len(results) < len(points):
        raise InputError(
            f"workers died {_RESTARTS + 1} times, perhaps for want of memory; "
            "finished points are saved"
        )
    return results


@contextmanager
def _executor(workers: int | None, scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        with local_executor(workers) as executor:
            yield executor
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install the extra 'cluster'") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def _run(point: _Point) -> tuple[dict[str, Any], list[str]]:
    with (
        at(", ".join(f"{name} {value}" for name, value in point.label.items() if value != "")),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always", Notice)
        target = target_from(point.target) if point.target else None
        program = compile(
            point.request,
            target,
            until="native" if point.settings["noise"] else "schedule",
            seed=point.settings["seed"],
        )
        settings: dict[str, Any] = point.settings | {"seed": int(point.key[:15], 16)}
        report = verify(program, budget=False, **settings)
    result = {key: report.data.get(key) for key in ("fidelity", "memory", "counts", "duration_ns")}
    return result, [str(w.message) for w in caught if w.category is Notice]
