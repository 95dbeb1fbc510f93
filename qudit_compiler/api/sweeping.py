"""This module runs a sweep: one verification for each combination of codes, targets and options.

Each point is saved as soon as it is done, so that an interrupted sweep goes on from there.
"""

from __future__ import annotations

import itertools
import json
import math
import numbers
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from qudit_compiler.api.code import Code, load_code
from qudit_compiler.api.compiling import DECOUPLING, compile
from qudit_compiler.api.leakage import Upkeep
from qudit_compiler.api.recovery import for_plain_noise
from qudit_compiler.api.targets import load_target
from qudit_compiler.api.verifying import report_on
from qudit_compiler.codes.codewords import CodewordCode
from qudit_compiler.codes.distance import distances
from qudit_compiler.decoding.decoders import ACCURATE, DECODERS, QUICK
from qudit_compiler.device.target import Target
from qudit_compiler.formats.stored_json import dump, reading, stamped
from qudit_compiler.formats.targets import changed, target_from
from qudit_compiler.protocols.request import WITH_ROUNDS, Request
from qudit_compiler.pulse.platform import NOISE_GROUPS, PulsedTarget
from qudit_compiler.report.sweep import fits, table
from qudit_compiler.report.sweep.rows import labelled
from qudit_compiler.simulation.settings import Settings
from qudit_compiler.support import limits, storage
from qudit_compiler.support.arguments import as_path, as_sequence, without_numpy
from qudit_compiler.support.cache import digest, source_digest
from qudit_compiler.support.cluster import WorkersLost, run_locally, run_on_cluster
from qudit_compiler.support.errors import (
    InputError,
    at,
    expect,
    held_notices,
    notice,
    one_of,
    quote,
)
from qudit_compiler.support.keywords import explains_keywords
from qudit_compiler.support.workers import progress

_OF_SETTINGS = ("engine", "noise", "shots", "precision", "seed")  # these are part of a point's key


@dataclass(frozen=True)
class _Point:
    """A point is one verification. `label` has its columns in the sweep's table."""

    label: dict[str, Any]
    request: Request
    target: dict[str, Any] | None
    settings: Settings
    decoupling: str
    fusing: bool
    upkeep: Upkeep

    def __str__(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.label.items() if value != "")

    @property
    def key(self) -> str:
        """Return a hash of the inputs that decide the result. It also seeds the sampling.

        The version of the compiler, called the `model` here, is not in the hash.
        """
        request, settings, code = self.request, self.settings, self.request.subject
        # Stored points are found by this hash, so its content is a file format.
        asked: dict[str, Any] = {
            "source": "",
            "part": request.part,
            "rounds": request.rounds > 1 and request.rounds,
            "recovery": request.recovery,
            "ancillas": request.ancillas,
            "flags": request.flags,
            "inject": [],
            "qudit": None,
        }
        # These options enter the hash only where they are set, so that other points keep their
        # keys.
        later = {"basis": request.basis, "state": request.state}
        later["corrections"] = None if request.corrections == "auto" else request.corrections
        content: list[Any] = [
            *code.content,
            asked | {name: value for name, value in later.items() if value is not None},
            self.target,
            {name: getattr(settings, name) for name in _OF_SETTINGS},
        ]
        unusual = settings.decoder, settings.postselect, self.decoupling
        content += [value for value in unusual if value not in ("auto", False)]
        content += [] if self.fusing else ["no fusing"]
        content += [] if self.upkeep == Upkeep() else [self.upkeep]
        content += [] if settings.heralds else ["no heralds"]
        return digest(content)[:24]


@explains_keywords("qc.sweep(codes, targets")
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
    basis: str | None = None,
    decoder: str = "auto",
    postselect: bool = False,
    decoupling: str = "auto",
    state: int | None = None,
    fusing: bool = True,
    corrections: str = "auto",
    resets: str = "auto",
    leakage_removal: str = "auto",
    heralds: bool = True,
    scale_of: str | None = None,
) -> dict[str, Any]:
    """Verify every combination, and write sweep.csv, sweep.png and sweep.json to `out`.

    `scales` multiply the noise that a target states, or the group that `scale_of` names:
    "coherence", "gates", "readout" or "leakage". The errors that the pulses make on a noiseless
    device are not scaled. `vary` gives values for a target's fields by dotted path, and `noise`
    lists Pauli noise, such as "gates:0.001", to use in place of pulses. Points that this version
    has already saved in `out` are not run again. `scheduler` is the address of a Dask cluster.
    A single value may stand for any of the lists. Returns the content of sweep.json.
    """
    folder, vary = as_path("`out`", out), _varied(vary)
    # A target and its table can be iterated over, but are not lists of targets.
    is_one = isinstance(targets, Target) or (isinstance(targets, Mapping) and "format" in targets)
    targets = as_sequence([targets] if is_one else targets)
    codes, rounds, scales, noise = map(as_sequence, (codes, rounds, scales, noise))
    if not targets and not noise:
        raise InputError("a sweep needs a target, or plain noise")
    expect("a sweep's decoder", decoder, str, "a name, since its points are saved by their options")
    if workers is not None:
        limits.within("the number of workers", workers, 1024, least=1)
    count = math.prod(max(len(axis), 1) for axis in (targets, noise))
    count *= math.prod(map(len, (codes, rounds, scales, *vary.values())))
    limits.within("the number of points", count, limits.SWEEP_POINTS, least=1)
    rounds, scales = without_numpy(rounds), without_numpy(scales)
    for scale in scales:
        expect("each scale", scale, numbers.Real, "a number")
    if (list(scales) != [1] and noise) or (vary and not targets):
        raise InputError("a noise scale applies to a target's own noise, and a field to a target")
    scale_of = scale_of and one_of("group of noise", scale_of, NOISE_GROUPS)
    if scale_of and (noise or list(scales) == [1]):
        raise InputError("a group of noise to scale needs a target's own noise, and scales for it")
    upkeep = Upkeep.of(resets, leakage_removal)
    chips = [load_target(target) for target in targets]
    target_labels = _labels([(chip.name, chip.fields()) for chip in chips])
    devices = [
        pair
        for label, chip in zip(target_labels, chips, strict=True)
        for pair in _devices(label, chip, vary, scales, scale_of)
    ]
    common = Settings(
        engine, shots=shots, precision=precision, budget=False, seed=seed, heralds=heralds
    )
    common = replace(common, decoder=one_of("decoder", decoder, DECODERS), postselect=postselect)
    all_settings = [replace(common, noise=plain or None).checked() for plain in noise or [""]]
    options: dict[str, Any] = {
        "recovery": recovery,
        "ancillas": ancillas,
        "flags": flags,
        "basis": basis,
        "state": state,
        "corrections": corrections,
    }
    loaded = [each if isinstance(each, Code) else load_code(each) for each in codes]
    code_labels = _labels([(code.name, code._subject.content) for code in loaded])
    by_label = dict(zip(code_labels, loaded, strict=True))
    points = [
        _Point(
            {"code": code_label, **label, "rounds": count, "noise": settings.noise or ""},
            code.part(part, rounds=count if part in WITH_ROUNDS or count != 1 else None, **options),
            fields,
            settings,
            one_of("decoupling", decoupling, DECOUPLING),
            fusing,
            upkeep,
        )
        for code_label, code in by_label.items()
        for (label, fields), count, settings in itertools.product(
            devices or [({"target": ""}, None)], rounds, all_settings
        )
    ]
    points = _without_repeats(points)
    storage.check_writable(folder, table.FILES)
    results = _gather({point.key: point for point in points}, folder / "points", workers, scheduler)
    labels, ordered = [p.label for p in points], [results[p.key] for p in points]
    summary = fits.summarise(labels, ordered, _families(by_label))
    if scale_of:
        rows = [row | {"scale_of": scale_of} for row in summary["rows"]]
        summary |= {"rows": rows, "scale_of": scale_of}
    _note_mixed_decoders(summary["rows"])
    document = stamped("sweep", summary)
    storage.write_folder(folder, table.files(document) | {"sweep.json": dump(document)})
    return document


def _varied(vary: Any) -> dict[str, Sequence[Any]]:
    """Return the values of each field that is varied, in a form that JSON can hold."""
    try:
        by_path = dict(vary or {})
    except (TypeError, ValueError):
        raise InputError(
            f"`vary` must be a dict such as {{'dt_ns': [0.5, 1]}}, not {quote(vary)}"
        ) from None
    for path in by_path:
        expect("each key of `vary`", path, str, "a field's dotted path")
    return {path: without_numpy(as_sequence(values)) for path, values in by_path.items()}


def _note_mixed_decoders(rows: Sequence[Mapping[str, Any]]) -> None:
    """Give a notice if a family's gains and threshold would compare decoders as well as codes."""
    for family in dict.fromkeys(row["family"] for row in rows if row["family"]):
        used = {row["steady_decoder"] for row in rows if row["family"] == family} - {None}
        if len({name.removesuffix(" with heralds") for name in used}) > 1:
            notice(
                f"the codes of the family {family} have different decoders "
                f"({'; '.join(sorted(used))}), which biases its gains and its threshold; "
                "`--decoder` names one for all"
            )


def _labels(inputs: Sequence[tuple[str, Any]]) -> list[str]:
    """Return a label for each name and content, which only equal inputs share.

    Different inputs of one name are numbered in their order, as "lab #1" and "lab #2".
    """
    identities = [(name, digest(content)) for name, content in inputs]
    namesakes: dict[str, list[str]] = {}
    for name, content in dict.fromkeys(identities):
        namesakes.setdefault(name, []).append(content)
    labels = {}
    for name, contents in namesakes.items():
        numbered = (f"{name} #{number}" for number in itertools.count(1))
        unused = (label for label in numbered if label not in namesakes)
        for content in contents:
            labels[name, content] = next(unused) if len(contents) > 1 else name
    return [labels[identity] for identity in identities]


def _without_repeats(points: Sequence[_Point]) -> list[_Point]:
    """Keep the first point of each place on a curve, however its numbers are spelt.

    Two samples of one place could lie on both sides of a crossing, and would count twice in a fit.
    """
    first: dict[str, _Point] = {}
    for point in points:
        # Reading integers as floats makes 1 and 1.0 the same place.
        place = json.loads(json.dumps(labelled(point.label)), parse_int=float)
        first.setdefault(json.dumps(place, sort_keys=True), point)
    return list(first.values())


def _families(codes: Mapping[str, Code]) -> dict[str, dict[str, Any]]:
    """Return by label the family and the distance of each code that is in a family.

    A family's codes have one dimension, and names that differ only in numbers. The distance is
    the one against X or Z alone if that takes more different values in the family, as it does for
    repetition codes. Where only bounds are known, it is the upper one.
    """
    alike, found = dict[str, dict[str, Code]](), dict[str, dict[str, Any]]()
    for label, code in codes.items():
        if isinstance(code._subject, CodewordCode):  # it has no distance
            continue
        # The family of "surface-3" and "surface-5" has the stem "surface-N".
        stem = re.sub("[0-9]+", "N", code.name.removesuffix(f":d={code.dimension}"))
        number = label.removeprefix(code.name)  # it keeps namesakes out of one family
        alike.setdefault(f"{stem}:d={code.dimension}{number}", {})[label] = code
    for family, members in alike.items():
        if len(members) > 1:
            bounds = {name: distances(code._code) for name, code in members.items()}
            # Take the kind of distance that has the most different values among the members.
            kind = max(("any", "x", "z"), key=lambda k: len({b[k].upper for b in bounds.values()}))
            found |= {
                name: {"family": family, "distance": b[kind].upper} for name, b in bounds.items()
            }
    return found


def _devices(
    label: str,
    target: Target,
    vary: Mapping[str, Sequence[Any]],
    scales: Sequence[float],
    group: str | None,
) -> Iterator[tuple[dict[str, Any], dict[str, Any] | None]]:
    """Yield the label and the fields of the target at each scale and each varied value."""
    for scale, *values in itertools.product(scales, *vary.values()):
        changes = dict(zip(vary, values, strict=True))
        with at(f"target {label!r} at noise scale {scale:g}"):
            device = changed(target, changes)
            if not 0 < scale < 1e6 or not isinstance(device, PulsedTarget):
                raise InputError("a scale must be above 0, and needs a physical model")
            scaled = device if scale == 1 else target_from(device.with_noise_of(group, scale))
            if (fields := scaled.fields()) == device.fields() and scale != 1:
                notice(f"the target {label!r} has no figures of the group {group!r} to scale")
        yield {"target": label, "scale": float(scale), **changes}, fields


def _gather(
    points: dict[str, _Point], folder: Path, workers: int | None, scheduler: str | None
) -> dict[str, Any]:
    """Return the result of each point, and run those that the folder lacks.

    Only this process writes, one file a point, so a point that ran twice still counts once.
    """
    results, model = _saved(points, folder), source_digest()
    left, run = {k: p for k, p in points.items() if k not in results}, partial(_run, model=model)
    if not left:
        return results

    release = metadata.version("qudit-compiler")

    def saved() -> str:
        return (
            f"{len(results):,} of {len(points):,} points are saved in {folder}, and the same "
            "command goes on from there"
        )

    finishing = (
        run_locally(run, left, workers)
        if scheduler is None
        else run_on_cluster(run, left, scheduler)
    )
    with progress("Sweeping", len(points)) as advance, closing(finishing):
        advance(len(results))
        try:
            for key, (result, notices) in finishing:
                fields = {
                    "release": release,
                    "model": model,
                    "label": points[key].label,
                    "result": result,
                    "checksum": digest([key, result]),
                }
                path = folder / f"{key}-{model}.json"
                storage.write_file(path, dump(stamped("sweep-point", fields)))
                results[key] = result
                for message in notices:
                    notice(message)
                advance(1)
        except WorkersLost as error:
            raise InputError(f"{error}. {saved() if results else 'No point has run'}") from None
        except KeyboardInterrupt as interrupt:
            if results:
                interrupt.add_note(saved())
            raise
    return results


def _saved(keys: Collection[str], folder: Path) -> dict[str, Any]:
    """Return the results that this version saved. Those of other versions stay in the folder."""
    results, outdated = {}, set()
    for path in sorted(folder.glob("*.json")):
        if (key := path.stem.partition("-")[0]) in keys:
            with suppress(InputError), reading(path, "sweep-point") as document:
                if document.get("model") != source_digest():
                    outdated.add(key)
                elif document["checksum"] == digest([key, document["result"]]):
                    results[key] = document["result"]
    if again := outdated - results.keys():
        notice(
            f"{len(again):,} points in {folder} come from another version of qudit-compiler, whose "
            "model may differ, so they are run again; their files stay"
        )
    return results


def _run(point: _Point, model: str) -> tuple[dict[str, Any], list[str]]:
    """Return one point's result and its notices. This runs in a worker."""
    if model != source_digest():
        raise InputError("a worker has another version of qudit-compiler; install this one there")
    with at(point), held_notices() as notices:
        target = target_from(point.target) if point.target else None
        upkeep = point.upkeep.with_default_removal("none") if point.settings.noise else point.upkeep
        program = compile(
            for_plain_noise(point.request) if point.settings.noise else point.request,
            target,
            until="native" if point.settings.noise else "schedule",
            seed=point.settings.seed,
            decoupling=point.decoupling,
            fusing=point.fusing,
            resets=upkeep.resets,
            leakage_removal=upkeep.removal,
        )
        # The first 15 hexadecimal digits of the key make a seed of 60 bits.
        settings = replace(point.settings, seed=int(point.key[:15], 16))
        # The choice of a point's decoder must not depend on the time that its run can afford. It
        # may still differ between codes, which `_note_mixed_decoders` reports.
        if settings.decoder == "auto":
            settings = replace(settings, decoder=QUICK if settings.noise else ACCURATE)
        report = report_on(program, settings)
    kept = "fidelity", "memory", "counts", "duration_ns", "method"
    result = {key: report.data.get(key) for key in kept}
    return result, notices
