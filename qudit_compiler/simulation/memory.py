"""Does the code help? Its logical error beside that of bare qudits which wait as long."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from qudit_compiler.device.target import Target
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.solver import decay_map
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.steady import Length, Steady
from qudit_compiler.support.arrays import Array


def memory_figures(run: Run, own: Length, steady: Steady | str | None) -> dict[str, Any]:
    """A memory is judged by its `steady` error, or says why it has none; a cycle by its whole.

    Where waiting is free a bare qudit would be perfect, so no code breaks even. The comparison is
    then with the error of one gate, and the crossing is a pseudo-threshold.
    """
    program, plain = run.program, run.settings.plain
    mixed = 1 - float(run.experiment.dimension) ** -len(program.native.observables)

    def per_round(total: float) -> float:
        """The depolarising error that adds up to 1 - `total` over the rounds."""
        if own.rounds == 1:
            return 1 - total
        return float(mixed * (1 - max(0, 1 - (1 - total) / mixed) ** (1 / own.rounds)))

    low, high = own.result.interval()
    bare, sites = _bare(run, own.rounds, own.duration_ns)
    figures: dict[str, Any] = {
        "rounds": own.rounds,
        "basis": program.basis,
        "logical_error": 1 - own.result.value,
        "logical_error_per_round": per_round(own.result.value),
        "interval_95": [per_round(high), per_round(low)],
        "bare_error": None if bare is None else 1 - bare,
        "bare_error_per_round": None if bare is None else per_round(bare),
        "bare_sites": sites,
        "steady_error_per_round": None,
        "steady_interval_95": None,
        "detection_fraction": own.detection_fraction,
    }
    is_better = None if steady else _is_below((1 - high, 1 - low), figures["bare_error"])
    if isinstance(steady, str):
        figures["not_steady"] = steady
    elif steady:
        waited = _bare(run, 1, steady.round_ns)[0]
        bare_round = None if waited is None else 1 - waited
        is_better = _is_below(steady.interval, bare_round)
        figures["steady_error_per_round"] = steady.error
        figures["steady_interval_95"] = steady.interval
        figures["steady_bare_error_per_round"] = bare_round
        figures["steady_rounds"] = steady.rounds
        figures["steady_engine"] = steady.engine
        figures["round_ns"] = steady.round_ns if run.device else None
        if own.detection_fraction is None:
            figures["detection_fraction"] = steady.detection_fraction
    if run.settings.postselect:
        figures["kept"] = own.result.kept
    if plain and plain.on_gates and program.code:
        return figures | {"breaks_even": None, "below_pseudo_threshold": is_better}
    return figures | {"breaks_even": is_better}


def _is_below(interval: tuple[float, float], error: float | None) -> bool | None:
    """None if it is too close to say, or if there is no error to be below."""
    if error is None or error <= 1e-12 or interval[0] < error <= interval[1]:
        return None
    return bool(interval[1] < error)


def _bare(run: Run, rounds: int, time_ns: float) -> tuple[float | None, list[int]]:
    """Return the fidelity of bare qudits and their sites. Only a code has any to compare with."""
    code, basis = run.program.code, run.program.basis
    if code is None:
        return None, []
    if plain := run.settings.plain:
        return _bare_under(plain, code.d, rounds, basis) ** code.k, []
    return bare_on_device(run.program.target, code.d, code.k, time_ns, basis)


def bare_on_device(
    target: Target, d: int, k: int, time_ns: float, basis: str | None = None
) -> tuple[float, list[int]]:
    """The fidelity of the k best sites, each on its best levels, and those sites.

    Against slow noise they get an echo, with perfect pulses, if that helps.
    """
    platform, found = platform_of(target), []
    for site in target.graph:
        choices = itertools.combinations(range(target.sites[site].levels), d)
        channels = (each for own in choices for each in _waits(platform, site, own, time_ns))
        found += (
            [(max(_kept(each, basis) for each in channels), site)]
            if target.sites[site].levels >= d
            else []
        )
    best = sorted(found, key=lambda entry: -entry[0])[:k]
    return math.prod(fidelity for fidelity, _ in best), [site for _, site in best]


def _waits(platform: Platform, site: int, levels: tuple[int, ...], time: float) -> Iterator[Array]:
    """The channel with no echo; and with one, in which each value visits each level."""
    decay, own, d = platform.site(site).decay, np.ix_(*[levels] * 4), len(levels)
    rates = [rate[list(levels)] for rate in platform.slow_noise(site).values()]
    variances = sum(np.subtract.outer(rate, rate) ** 2 for rate in rates) * time**2
    yield decay_map(decay, time)[own] * np.exp(-variances / 2)
    if rates:
        part = decay_map(decay, time / d)[own]
        yield reduce(np.tensordot, (np.roll(part, place, range(4)) for place in range(d)))


def _kept(channel: Array, basis: str | None) -> float:
    """The process fidelity, or the mean chance that a state of the basis is read as itself."""
    if basis is None:
        return float(np.einsum("jkjk->jk", channel).mean())
    states = (
        np.fft.fft(np.eye(len(channel)), norm="ortho") if basis == "x" else np.eye(len(channel))
    )
    projectors = np.einsum("ma,mb->mab", states, states.conj())
    return float(np.einsum("mab,abjk,mjk->m", projectors.conj(), channel, projectors).real.mean())


def _bare_under(noise: PlainNoise, d: int, rounds: int, basis: str | None) -> float:
    """Under plain noise, a bare qudit is struck once a round."""
    chances = np.fft.ifft2(np.fft.fft2(noise.probabilities((d,))) ** rounds).real
    return float({None: chances[0, 0], "z": chances[0], "x": chances[:, 0]}[basis].sum())
