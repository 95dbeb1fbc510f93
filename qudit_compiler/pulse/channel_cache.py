"""This module keeps integrated channels on disk.

They serve later runs that play the same waveforms on the same device.
"""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np

from qudit_compiler.pulse import solver
from qudit_compiler.pulse.channel import Channel, OpenSystem
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import Play, sites_of
from qudit_compiler.support import cache
from qudit_compiler.support.errors import held_notices, notice

_KIND = "channels"  # the name of this part of the cache
_MOST_BYTES = 2**28  # the size to which this part may grow
# Only these solvers' results are cached. Any other is asked for as a check, so it must really run.
_CACHED_SOLVERS = solver.solve, solver.solve_roughly


def cached_channels(
    integrate: Callable[[Sequence[Play]], list[Channel]],
    plays: Sequence[Play],
    system: OpenSystem,
    platform: Platform,
) -> list[Channel]:
    """Return `integrate(plays)`, from the cache if it is there, and give its notices again."""
    if system.solver not in _CACHED_SOLVERS:
        return integrate(plays)
    key = _key(plays, system, platform)
    if (entry := cache.load(_KIND, key)) is None:
        with held_notices() as notices:
            channels = integrate(plays)
        entry = {"channels": list(map(_to_json, channels)), "notices": notices}
        cache.store(_KIND, key, entry, most_bytes=_MOST_BYTES)
    for message in entry["notices"]:
        notice(message)
    return list(map(_from_json, entry["channels"]))


def _key(plays: Sequence[Play], system: OpenSystem, platform: Platform) -> str:
    """Return a hash of this code, the target, the rotating frame, the settings and the plays."""
    models = [system.models[site] for site in sites_of(plays)]
    facts = [
        cache.source_digest(),
        platform.digest,
        (system.dt, system.noise, system.solver.__name__, sorted(system.levels.items())),
        [(astuple(play.frame), play.start, play.phase, len(play.samples)) for play in plays],
    ]
    arrays = [
        *(system.reference[site] for site in sorted(system.reference)),
        *(
            array
            for model in models
            for array in (model.energies, model.drive, model.decay.jumps, model.decay.dephasing)
        ),
        *(play.samples for play in plays),
    ]
    parts = [repr(facts).encode(), *(array.tobytes() for array in arrays)]
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _to_json(channel: Channel) -> list[Any]:
    """Return a channel as JSON. Most entries are 0, so it has a bit mask and the other entries."""
    kraus = channel.kraus.astype("<c16")
    parts = np.packbits(kraus != 0), kraus[kraus != 0]
    packed = (base64.b64encode(part.tobytes()).decode() for part in parts)
    return [channel.sites, channel.cause, kraus.shape, *packed]


def _from_json(data: list[Any]) -> Channel:
    sites, cause, shape, mask, values = data
    kraus = np.zeros(shape, complex)
    is_kept = np.unpackbits(np.frombuffer(base64.b64decode(mask), np.uint8), count=kraus.size)
    kraus[is_kept.view(bool).reshape(shape)] = np.frombuffer(base64.b64decode(values), "<c16")
    return Channel(tuple(sites), kraus, cause)
