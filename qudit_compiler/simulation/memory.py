"""This module says whether a code helps, which is whether it reaches break-even.

A *memory* is an experiment that keeps a logical state through rounds of error correction. This
module compares its logical error with the error of bare (unencoded) qudits that wait as long. The
result is the field `memory` of report.json.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from qudit_compiler.device.target import Target
from qudit_compiler.noise.plain import PlainNoise
from qudit_compiler.protocols.states import logical_values
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.registry import platform_of
from qudit_compiler.pulse.solver import decay_map
from qudit_compiler.simulation.lengths import Length
from qudit_compiler.simulation.run import Run
from qudit_compiler.simulation.steady import Steady
from qudit_compiler.support.arrays import Array

# Real memories have had up to about this many times the predicted error. So break-even is called
# safe only if it holds by this factor.
SAFE_MARGIN = 4


def memory_figures(
    run: Run, requested: Length, steady: Steady | str | None, states: Mapping[int, Length]
) -> dict[str, Any]:
    """Return the report's fields for a memory or a cycle, and whether it breaks even.

    For a memory, the `steady` error per round decides. If there is no such error, `steady` is the
    reason. A cycle, whose output state counts as the program leaves it, has None for `steady`. The
    error of its whole run decides.

    Where waiting is free a bare qudit would be perfect, so no code breaks even. The comparison is
    then with the error of one gate, and the crossing is a pseudo-threshold.

    `states` has the result of each logical value that was run, and `requested` is their mean.
    """
    program = run.program
    plain = run.settings.plain
    observables = program.native.observables
    references = program.native.ideal.references
    # This is the error of a state that is fully mixed.
    if observables:
        mixed_error = 1 - float(run.experiment.dimension) ** -len(observables)
    else:
        mixed_error = 1 - float(math.prod(references)) ** -2

    def per_round(total: float) -> float:
        """Return the depolarising error per round that leaves the fidelity `total` at the end."""
        if requested.rounds == 1:
            return 1 - total
        return float(
            mixed_error * (1 - max(0, 1 - (1 - total) / mixed_error) ** (1 / requested.rounds))
        )

    low, high = requested.result.interval()
    state = next(iter(states)) if program.basis and len(states) == 1 else None
    bare_fidelity, sites = _bare(run, requested.rounds, requested.duration_ns, state)
    figures: dict[str, Any] = {
        "rounds": requested.rounds,
        "basis": program.basis,
        "state": state,
        "logical_error": 1 - requested.result.value,
        "logical_error_per_round": per_round(requested.result.value),
        "interval_95": [per_round(high), per_round(low)],
        "bare_error": None if bare_fidelity is None else 1 - bare_fidelity,
        "bare_error_per_round": None if bare_fidelity is None else per_round(bare_fidelity),
        "bare_sites": sites,
        "steady_error_per_round": None,
        "steady_interval_95": None,
        "detection_fraction": requested.detection_fraction,
    }
    if program.basis and program.state is None:
        figures["states"] = [
            {
                "state": value,
                "logical_error": 1 - length.result.value,
                "stderr": length.result.stderr,
                "detection_fraction": length.detection_fraction,
            }
            for value, length in states.items()
        ]
    # The verdict compares the 95% interval of the logical error with the bare qudits' error.
    interval = (1 - high, 1 - low)
    bare_error = None if steady else figures["bare_error"]
    if isinstance(steady, str):
        figures["not_steady"] = steady
    elif steady:
        bare_round_fidelity = _bare(run, 1, steady.round_ns, state)[0]
        interval = steady.interval
        bare_error = None if bare_round_fidelity is None else 1 - bare_round_fidelity
        figures["steady_error_per_round"] = steady.error
        figures["steady_interval_95"] = steady.interval
        figures["steady_bare_error_per_round"] = bare_error
        figures["steady_rounds"] = steady.rounds
        figures["steady_engine"] = steady.engine
        figures["steady_decoder"] = steady.decoder
        figures["steady_is_settled"] = steady.is_settled
        figures["early_error_per_round"] = steady.early_error
        if steady.budget:
            figures["steady_budget"] = steady.budget
        figures["round_ns"] = steady.round_ns if run.device else None
        if requested.detection_fraction is None:
            figures["detection_fraction"] = steady.detection_fraction
    is_better = _is_below(interval, bare_error)
    if run.settings.postselect:  # the bare qudit discards nothing, so that is no fair match
        figures["kept"] = requested.result.kept
        is_better = None
    if plain and plain.on_gates and bare_fidelity is not None:
        return figures | {"breaks_even": None, "below_pseudo_threshold": is_better}
    figures["breaks_even"] = is_better
    if is_better and bare_error and run.device:
        worst = max(interval[1], figures.get("early_error_per_round", 0))
        figures["margin_is_safe"] = bool(SAFE_MARGIN * worst < bare_error)
    return figures


def _is_below(interval: tuple[float, float], error: float | None) -> bool | None:
    """Return whether the interval lies below the error.

    The result is None if the interval contains the error, or if there is no error to be below.
    """
    if error is None or error <= 1e-12 or interval[0] < error <= interval[1]:
        return None
    return bool(interval[1] < error)


def _bare(
    run: Run, rounds: int, time_ns: float, state: int | None
) -> tuple[float | None, list[int]]:
    """Return the fidelity of as many bare qudits as the program protects, and their sites.

    The fidelity is None in three cases: the circuit has neither a code nor a logical input, plain
    noise on the data is for another dimension, or the target has too few suitable sites.
    """
    program = run.program
    code = run.program.code
    basis = run.program.basis
    qudits = (code.d,) * code.k if code else program.native.ideal.references
    if not qudits:
        return None, []
    d = qudits[0]
    k = len(qudits)
    if plain := run.settings.plain:
        # On the data, the same chance of an error means another noise in another dimension.
        is_comparable = plain.on_gates or d == run.experiment.dimension
        return _bare_under(plain, d, rounds, basis) ** k if is_comparable else None, []
    if len(program.target.graph_for(d)) < k:
        return None, []
    values = logical_values(code, state) if code and state is not None else None
    return bare_on_device(program.target, d, k, time_ns, basis, values)


def bare_on_device(
    target: Target,
    d: int,
    k: int,
    time_ns: float,
    basis: str | None = None,
    values: Sequence[int] | None = None,
) -> tuple[float, list[int]]:
    """Return the fidelity of the k best sites, each on its best levels, and those sites.

    They hold these `values` of the basis, or else the mean over all is taken. Against slow noise
    they get an echo, with perfect pulses, if that helps.
    """
    platform = platform_of(target)
    chances = dict[int, Array]()
    for site in target.graph:
        choices = itertools.combinations(range(target.sites[site].levels), d)
        channels = (each for levels in choices for each in _waits(platform, site, levels, time_ns))
        if fidelities := [_kept(each, basis) for each in channels]:
            chances[site] = np.max(
                np.mean(fidelities, 1, keepdims=True) if values is None else fidelities, 0
            )
    fidelity = 1.0
    sites = []
    for column in sorted(values or [0] * k, reverse=True):  # the values that decay most go first
        sites.append(max(chances, key=lambda site: chances[site][column]))
        fidelity *= float(chances.pop(sites[-1])[column])
    return fidelity, sites


def _waits(platform: Platform, site: int, levels: tuple[int, ...], time: float) -> Iterator[Array]:
    """Yield the channels of a wait of `time` ns on these levels, as superoperators.

    The first has no echo. If the site has slow noise, a second has an echo in which each value
    spends the same time on each level, which cancels that noise.
    """
    decay = platform.site(site).decay
    on_levels = np.ix_(*[levels] * 4)
    d = len(levels)
    rates = [rate[list(levels)] for rate in platform.slow_noise(site).values()]
    variances = sum(np.subtract.outer(rate, rate) ** 2 for rate in rates) * time**2
    # The mean over a Gaussian phase multiplies each coherence by exp(-variance / 2).
    yield decay_map(decay, time)[on_levels] * np.exp(-variances / 2)
    if rates:
        part = decay_map(decay, time / d)[on_levels]
        # Compose d equal waits, with the values shifted by one more level in each.
        yield reduce(np.tensordot, (np.roll(part, place, range(4)) for place in range(d)))


def _kept(channel: Array, basis: str | None) -> Array:
    """Return the process fidelity, or the chance that each state of the basis is read as itself."""
    if basis is None:
        return np.array([np.einsum("jkjk->jk", channel).mean().real])
    states = (
        np.fft.fft(np.eye(len(channel)), norm="ortho") if basis == "x" else np.eye(len(channel))
    )
    projectors = np.einsum("ma,mb->mab", states, states.conj())
    return np.asarray(np.einsum("mab,abjk,mjk->m", projectors.conj(), channel, projectors).real)


def _bare_under(noise: PlainNoise, d: int, rounds: int, basis: str | None) -> float:
    """Return the fidelity of a bare qudit that the plain noise strikes once a round."""
    # The rounds convolve the chances of X^x Z^z, which is a power in Fourier space. In the Z basis
    # every Pauli with x = 0 is harmless, and in the X basis every one with z = 0.
    chances = np.fft.ifft2(np.fft.fft2(noise.probabilities((d,))) ** rounds).real
    return float({None: chances[0, 0], "z": chances[0], "x": chances[:, 0]}[basis].sum())
