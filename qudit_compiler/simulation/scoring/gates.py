"""This module gives the fidelity and leakage of each gate alone, for the report's table.

With the Kraus operators K of its pulse, a gate U on D basis states has the process fidelity

    F = sum over K of |tr(U^dagger K)|^2 / D^2
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from qudit_compiler.circuit.entanglers import ENTANGLERS, driven_transitions
from qudit_compiler.circuit.native import op_matrix
from qudit_compiler.circuit.native_op import NativeOp
from qudit_compiler.noise.measured import MeasuredGates
from qudit_compiler.pulse.channel import Channel, OpenSystem, act_on
from qudit_compiler.pulse.integrator import Integrator
from qudit_compiler.pulse.pulse import Pulse
from qudit_compiler.support.arrays import Array, apply, picked

AMPLITUDE_DRIFT = 0.001  # the relative error of every drive's amplitude, in the errors under drift


def system_for(gate: NativeOp, system: OpenSystem) -> OpenSystem:
    """Return the system on which to compute a gate's fidelity.

    It is the given one, except that a shelving pulse needs more levels than its site works in.
    """
    site = gate.sites[0]
    if gate.kind != "r" or set(gate.levels[0]) <= set(system.levels[site]):
        return system
    levels = tuple(dict.fromkeys((*system.levels[site], *gate.levels[0])))
    levels = levels if len(levels) < len(system.models[site].energies) else gate.levels[0]
    return replace(system, levels={**system.levels, site: levels})


def gate_space(gate: NativeOp, system: OpenSystem) -> tuple[Array, Array]:
    """Return the basis states that a gate is meant for, and their ideal images.

    Both have an axis for each site, over its working levels and one level for leakage. Their last
    axis runs over the states.
    """
    levels = tuple(system.levels[site] for site in gate.sites)
    inputs = ENTANGLERS[gate.kind].inputs(gate, levels) if gate.is_entangler else levels
    rows = [list(map(working.index, used)) for working, used in zip(levels, inputs, strict=True)]
    sizes = [len(working) for working in levels]
    start = picked(np.eye(math.prod(sizes)).reshape(sizes * 2), rows, len(sizes)).reshape(
        *sizes, -1
    )
    end = apply(op_matrix(gate, levels).reshape(sizes * 2), start, list(range(len(sizes))))
    room = [(0, 1)] * len(sizes) + [(0, 0)]
    return np.pad(start, room), np.pad(end, room)


def fidelity_and_leakage(
    sites: tuple[int, ...], channels: Sequence[Channel], start: Array, end: Array
) -> tuple[float, float]:
    """Return the process fidelity, and the mean chance of ending outside the working levels.

    The channels act in turn on the states `start`, which should become `end`. The result is exact
    for one channel. For several, histories with two or more jumps count as lost. There must be one
    or two `sites`.
    """
    size = start.shape[-1]
    # `leading` has the states with no quantum jump so far, and `jumped` those with exactly one.
    leading = start.astype(complex)
    jumped = np.zeros((0, *start.shape), complex)
    leakage = 0.0
    used = (slice(None), *[slice(-1)] * len(sites))
    for channel in channels:
        axes = [sites.index(site) for site in channel.sites]
        leading[-1], leading[..., -1, :] = 0, 0  # what has leaked is counted once
        images = act_on(channel.kraus, leading, axes)
        leakage += (np.abs(images) ** 2).sum() - (np.abs(images[used]) ** 2).sum()
        carried = act_on(channel.kraus[:1], jumped, [1 + axis for axis in axes])[0]
        leading = images[0]
        jumped = np.concatenate([carried, images[1:]])
    overlaps = np.tensordot(np.concatenate([leading[None], jumped]), end.conj(), start.ndim)
    return float((np.abs(overlaps) ** 2).sum() / size**2), max(0.0, float(leakage / size))


def gate_figures(
    pulses: Iterable[Pulse], integrator: Integrator, *, drift: bool
) -> list[dict[str, float]]:
    """Return each pulse's fidelity, leakage and coherent error, and its errors under `drift`.

    Crosstalk falls on other sites, so it counts in the program's fidelity and not in the gates'.
    """
    figures = partial(_figures, integrator=integrator, drift=drift)
    if not (drift and integrator.platform.mode_ports):
        return list(map(figures, pulses))
    with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:  # most of it is compiled code
        return list(pool.map(figures, pulses))


def pulse_fidelity(pulse: Pulse, integrator: Integrator, gain: float = 1.0) -> tuple[float, float]:
    """Return the pulse's process fidelity and its leakage, with its amplitude times `gain`."""
    if (system := system_for(pulse.gate, integrator.system)) is not integrator.system:
        integrator = Integrator(integrator.platform, system)
    channels = integrator.gate_channels(pulse, gain)
    space = gate_space(pulse.gate, system)
    fidelity, leakage = fidelity_and_leakage(pulse.gate.sites, channels, *space)
    return min(fidelity, 1.0), leakage


def timed_figures(gate: NativeOp, integrator: Integrator) -> dict[str, float]:
    """Return the errors of a gate with no pulse, as measured or else from its decay."""
    platform = integrator.platform
    error, leakage = platform.measured(gate)
    if error is None:
        measured = MeasuredGates(platform, integrator.system)
        error = measured.decay_error(gate.sites, platform.duration_ns(gate))
    return {"fidelity": (1 - error) * (1 - leakage), "leakage": leakage, "coherent_error": 0.0}


def _figures(pulse: Pulse, integrator: Integrator, drift: bool) -> dict[str, float]:
    """Return one pulse's report fields. Its coherent error and errors under drift omit decay.

    The drift of frequency detunes only the gate's first site.
    """
    platform = integrator.platform
    sites = pulse.gate.sites
    quiet = replace(system_for(pulse.gate, integrator.system), noise="none")
    coherent = Integrator(platform, quiet)
    figures_of = partial(pulse_fidelity, pulse)
    figures = dict(zip(("fidelity", "leakage"), figures_of(integrator), strict=True))
    figures["coherent_error"] = 1 - figures_of(coherent)[0]
    if drift:
        models = {site: quiet.models[site] for site in sites}
        models[sites[0]] = models[sites[0]].detuned(platform.typical_drift_ghz)
        detuned = Integrator(platform, replace(quiet, models=models))
        figures["error_with_frequency_drift"] = 1 - figures_of(detuned)[0]
        figures["error_with_amplitude_drift"] = 1 - figures_of(coherent, 1 + AMPLITUDE_DRIFT)[0]
    return figures


def level_populations(
    pulse: Pulse, integrator: Integrator, points: int = 40
) -> tuple[Array, Array]:
    """Return times in ns during a pulse, and the populations of the levels at those times.

    The populations have an axis for the time, and one for each site, over its working levels and
    one level for leakage.

    A rotation starts in the upper level of its transition, and an entangler that drives transitions
    starts in their first levels. Any other gate starts with its sites in their second working
    level.
    """
    gate = pulse.gate
    system = integrator.system
    shape = [len(system.kept(site)) for site in gate.sites]
    lines = driven_transitions(gate)
    side = 0 if gate.is_entangler else 1
    first = [system.levels[site].index(line[side]) for site, line in lines]
    first = first or [1] * len(gate.sites)
    stops = np.unique(np.linspace(0, pulse.duration, points + 1).astype(int))
    rows = []
    if (known := integrator.platform.populations(pulse, system, first, stops)) is not None:
        return stops * system.dt, known
    for stop in stops.tolist():
        states = np.zeros((1, *shape), complex)
        states[(0, *first)] = 1
        if stop:
            for channel in integrator.gate_channels(pulse, until=stop):
                axes = [1 + gate.sites.index(site) for site in channel.sites]
                states = act_on(channel.kraus, states, axes).reshape(-1, *shape)
                states = states[(np.abs(states) ** 2).reshape(len(states), -1).sum(1) > 1e-9]
        rows.append((np.abs(states) ** 2).sum(0))
    return stops * system.dt, np.array(rows)
