"""This module works out what plays do to sites, on the ports that need no shared mode.

A *play* is a waveform w on a control frame of the frequency f. This module builds the Hamiltonian
of plays for the solver. It also gives the channels of their side effects, which are drive crosstalk
and the always-on coupling to a neighbour.

The *charge* N is the number that a drive changes by one, such as a transmon's excitations. In the
rotating frame of one frequency f0 times N, with t in ns from the first play,

    H / 2 pi = sum over sites (E - f0 N) + couplings + sum over plays u(t) O

where u O is (w e^(2 pi i (f - f0) t) drive + h.c.) / 2 on a drive, and the real signal times the
platform's operator on any other port.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from qudit_compiler.pulse.channel import (
    COUPLING,
    Channel,
    OpenSystem,
    diagonal_channel,
    heaviest_first,
)
from qudit_compiler.pulse.platform import Platform
from qudit_compiler.pulse.pulse import DRIVE, Play, clipped, sites_of
from qudit_compiler.pulse.site import quadratures
from qudit_compiler.pulse.solver import Drive, product
from qudit_compiler.support.arrays import TAU, Array, apply, dagger, on_axes
from qudit_compiler.support.graphs import overlapping

_RADIANS_A_STEP = 0.3  # the most that a tone may turn in the rotating frame during one step
_PIECE_SAMPLES = 8  # on more than two sites, so many samples are taken at a time to save memory


def driven_channels(plays: Sequence[Play], system: OpenSystem, platform: Platform) -> list[Channel]:
    """Return the channels of plays on their sites from time 0 on, to be applied in turn.

    On up to two sites, decay acts throughout. On more, half of it acts before the plays and half
    after them, and the channels leave out the always-on couplings.
    """
    sites, count = sites_of(plays), max(play.end for play in plays)
    if len(sites) <= 2:
        drive, turning = make_drive(plays, sites, (0, count), system, platform)
        return system.driven(sites, drive, turning)
    shape = [len(system.models[site].energies) for site in sites]
    columns = np.eye(math.prod(shape), dtype=complex)[:, system.inputs(sites)].reshape(*shape, -1)
    edges = sorted({time for play in plays for time in (play.start, play.end)})
    for span in (pair for a, b in itertools.pairwise(edges) for pair in _pieces(a, b)):
        now = clipped(plays, *span)
        for group in overlapping(now, lambda play: play.frame.sites):
            group_sites = sites_of(group)
            step = propagator(group, group_sites, span, system, platform)
            axes = [sites.index(site) for site in group_sites]
            columns = apply(step.reshape([shape[axis] for axis in axes] * 2), columns, axes)
    half_wait = [
        channel for site in sites for channel in waiting(site, count * system.dt / 2, system)
    ]
    unitary = columns.reshape(math.prod(shape), -1)
    return [*half_wait, Channel(sites, system.folded(sites, unitary), "coherent"), *half_wait]


def _pieces(start: int, end: int) -> list[tuple[int, int]]:
    """Cut a span of samples into pieces that are short enough for their steps to fit in memory."""
    return [(time, min(time + _PIECE_SAMPLES, end)) for time in range(start, end, _PIECE_SAMPLES)]


def waiting(site: int, time: float, system: OpenSystem) -> list[Channel]:
    """Return the channels of a site that waits for `time` ns: its drift, and then its decay."""
    drift = system.drift(site, time)
    drifted = [diagonal_channel((site,), drift)] if drift.any() else []
    return drifted + system.decayed(site, time)


def propagator(
    plays: Sequence[Play],
    sites: tuple[int, ...],
    span: tuple[int, int],
    system: OpenSystem,
    platform: Platform,
    *,
    coupled: bool = False,
) -> Array:
    """Return the unitary of plays over a span of samples, on all levels of the sites.

    It is in the rotating frame of the control frames, and has no decay or drift. The coupling of a
    pair acts only if it is `coupled`, and is then part of that rotating frame.
    """
    models = {site: replace(system.models[site], energies=system.reference[site]) for site in sites}
    drive, _ = make_drive(
        plays, sites, span, replace(system, models=models), platform, coupled=coupled
    )
    before, after = (np.exp(1j * TAU * time * system.dt * drive.static) for time in span)
    return np.asarray(after[:, None] * product(drive.steps) * before.conj())


def make_drive(
    plays: Sequence[Play],
    sites: tuple[int, ...],
    span: tuple[int, int],
    system: OpenSystem,
    platform: Platform,
    *,
    coupled: bool = True,
) -> tuple[Drive, list[Array]]:
    """Return the Hamiltonian over a span of samples, and the energies f0 N of its rotating frame.

    A sample is cut into steps if a tone turns in that frame. Holding a tone for a step weakens it
    by sinc(f step), which is made up for. `coupled` includes the always-on coupling of two sites.
    """
    models = [system.models[site] for site in sites]
    shape = tuple(len(model.energies) for model in models)
    tones = [play.frame.frequency_ghz for play in plays if play.frame.port == DRIVE]
    is_joint = coupled and len(sites) == 2
    shifts, drives = platform.joint(sites) if is_joint else (np.zeros(shape), [])
    f0 = (
        (min(tones) + max(tones)) / 2
        if tones
        else float(np.mean([model.energies[1] for model in models]))
    )
    offsets = [p.frame.frequency_ghz - f0 * (p.frame.port == DRIVE) for p in plays]
    cuts = 1 + int(TAU * system.dt * max(map(abs, offsets)) / _RADIANS_A_STEP)
    step = system.dt / cuts
    operators, rows = [], []
    times = (np.arange(span[0] * cuts, span[1] * cuts) + 0.5) * step
    for play, offset in zip(plays, offsets, strict=True):
        frame, axes = play.frame, [sites.index(site) for site in play.frame.sites]
        held = np.pad(play.samples, (play.start - span[0], span[1] - play.end)).repeat(cuts)
        signal = held * np.exp(1j * (TAU * offset * times + play.phase)) / np.sinc(offset * step)
        if frame.port == DRIVE:
            lowering = drives[axes[0]] if is_joint else on_axes(models[axes[0]].drive, axes, shape)
            operators += list(quadratures(lowering))
            rows += [signal.real, signal.imag]
        else:
            operators.append(on_axes(platform.port_operator(frame.port, frame.sites), axes, shape))
            rows.append(signal.real)
    turning = [f0 * model.charge for model in models]
    static = reduce(
        np.add.outer, (m.energies - rotating for m, rotating in zip(models, turning, strict=True))
    )
    charges = reduce(np.add.outer, (model.charge for model in models)).ravel()
    labels = 0 * charges if tones else charges  # a drive does not conserve the total charge
    drive = Drive(
        shape, (static + shifts).ravel(), np.array(operators), np.array(rows), step, labels
    )
    return drive, turning


def crosstalk_channels(
    plays: Sequence[Play], system: OpenSystem, platform: Platform
) -> list[Channel]:
    """Return what the drives among some plays do to each site of the program that they reach.

    A site outside the program holds nothing, so a stray drive on it is left out.
    """
    drives = [play for play in plays if play.frame.port == DRIVE]
    reached = dict.fromkeys(
        site for source in sites_of(drives) for site in platform.crosstalk(source)
    )
    return [
        stray_channel(drives, site, system, platform) for site in reached if site in system.levels
    ]


def stray_channel(
    drives: Sequence[Play], site: int, system: OpenSystem, platform: Platform
) -> Channel:
    """Return the channel of  C = U(drives and strays) U(drives)^dagger  for the strays on a site.

    A stray is a drive on another site, times its `Platform.crosstalk`. It interferes with the
    site's own drive, and with what a fixed coupling passes on from its source. So U is taken on
    the site together with a source that is hybridised with it, if there is just one.

    The sites' frames have unrelated phases. Averaging over them splits C by its change of each
    site's charge. The part with no change keeps the AC Stark phases, so that those add up.
    """
    ratios = {source: platform.crosstalk(source).get(site) for source in sites_of(drives)}
    strays = [
        replace(play, frame=replace(play.frame, sites=(site,)), samples=ratio * play.samples)
        for play in drives
        if (ratio := ratios[play.frame.sites[0]])
    ]
    partners = [source for source in platform.hybridised(site) if ratios.get(source)]
    sites = tuple(sorted([site, *partners])) if len(partners) == 1 else (site,)
    intended = [play for play in drives if play.frame.sites[0] in sites]
    plays = [*intended, *strays]
    span = min(play.start for play in plays), max(play.end for play in plays)
    unitary = propagator(plays, sites, span, system, platform, coupled=True)
    if intended:  # Silent strays keep the steps the same, so that their errors cancel.
        silent = [replace(play, samples=0 * play.samples) for play in strays]
        without = propagator([*intended, *silent], sites, span, system, platform, coupled=True)
        unitary = unitary @ dagger(without)
    charges = np.array([*itertools.product(*(system.models[each].charge for each in sites))])
    inputs = system.inputs(sites)
    changes = charges[:, None] - charges[inputs]
    parts = [
        system.folded(sites, unitary[:, inputs] * (changes == change).all(-1))
        for change in np.unique(changes.reshape(-1, len(sites)), axis=0)
    ]
    return Channel(sites, heaviest_first(np.concatenate(parts)), "crosstalk")


def neighbour_channel(
    plays: Sequence[Play],
    other: int,
    energies: Array,
    span: tuple[int, int],
    system: OpenSystem,
    platform: Platform,
) -> Channel:
    """Return the channel of what an always-on coupling K adds to plays on one site.

    If the plays take the time T, and give U_site without the neighbour `other`, it is the C in

        U = exp(-i pi K T) C (U_site x 1) exp(-i pi K T)

    A neighbour that is not in the program has these `energies`, starts in level 0, and is traced
    out.
    """
    (site,) = sites_of(plays)
    time = (span[1] - span[0]) * system.dt
    sites, model = (site, other), system.models[site]
    neighbour = replace(
        model, energies=system.reference.get(other, energies), charge=np.arange(len(energies))
    )
    models = {site: replace(model, energies=system.reference[site]), other: neighbour}
    drive, _ = make_drive(plays, sites, span, replace(system, models=models), platform)
    shifts = platform.joint(sites)[0].ravel()
    after = np.exp(1j * TAU * time * (drive.static - shifts / 2))[:, None]
    alone = np.kron(propagator(plays, (site,), span, system, platform), np.eye(len(energies)))
    remainder = after * product(drive.steps) * np.exp(1j * np.pi * time * shifts) @ dagger(alone)
    remainder = remainder.reshape(drive.shape * 2)
    if other not in system.levels:
        # The neighbour's input is level 0, and each of its final levels gives a Kraus operator.
        parts = remainder[:, :, system.kept(site), 0].swapaxes(0, 1)
        return Channel((site,), system.folded((site,), parts), COUPLING)
    if site >= other:
        remainder, sites = remainder.transpose(1, 0, 3, 2), sites[::-1]
    columns = remainder.reshape(len(shifts), -1)[:, system.inputs(sites)]
    return Channel(sites, system.folded(sites, columns), COUPLING)
