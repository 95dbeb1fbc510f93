"""This module scans off-resonant tones on a pair of transmons with a fixed coupling J.

A *tone* is a microwave drive of one frequency. The same tone on both sites enlarges the cross-Kerr
table K, from which `entangler` makes a gate. A *setting* is a frequency, and an amplitude for each
site. A *line* is the frequency of a transition between adjacent levels.

A tone gives each level a dipole <a>, and the coupling adds about 2 J <a>_j <b>_k to K(j, k). The
scan takes the exact eigenstates in the tones' rotating frame, and follows them from rest as the
amplitudes grow.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qudit_compiler.pulse.transmon.fixed.control import Cluster
from qudit_compiler.support.arrays import Array

_STEP_GHZ, _BEYOND_GHZ = 0.006, 0.09  # the scan's step, and its reach past the outer lines
_NEAREST_GHZ = 0.015  # a tone keeps this far from any line of the pair or of a neighbour
_RAY = np.linspace(0, 1, 9)  # the shares of the full amplitudes at which the levels are followed
_BALANCES = (0.55, 1), (1, 1), (1, 0.55)  # the two amplitudes, as shares of each site's greatest
_MIXING = 1.5  # the greatest ratio of a line's Rabi rate to its detuning from the tone
_UPPER = 0.5  # the same on the line out of the top level, whose model we trust least
_STRONGEST = 0.85  # the greatest amplitude, as a share of full scale
_CYCLES = 1.5  # a ramp lasts so many periods of the smallest detuning, within the next limits
_RAMP_NS = 16, 90  # the shortest and the longest ramp
_LEAST_OVERLAP = 0.93  # a level is lost if its squared overlap with the last point's is not more


@dataclass(frozen=True, eq=False)
class Tones:
    """This holds the results of a scan, as arrays with a row for each setting.

    A tone ramps up for `ramp_ns`, stays on a plateau, and ramps down. A table has the energies of
    the occupied levels in GHz, in the tone's rotating frame, with an axis for each site.
    """

    ghz: Array
    amplitudes: Array
    ramp_ns: Array
    plateau: Array  # the table at the setting's full amplitudes
    ramp: Array  # the table's mean over a ramp


def ramp_shape(count: int) -> Array:
    """Return `count` samples that rise from 0 to 1 as a squared sine."""
    return np.asarray(np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2)


def scan(pair: Cluster, neighbours: Sequence[Cluster]) -> Tones:
    """Return the settings at which the pair's levels can be followed from rest.

    The frequencies are whole megahertz. In each of the `neighbours`, the second site is the one
    whose lines are avoided.
    """
    lines = [pair.lines(0), pair.lines(1)]
    used = np.concatenate([site_lines[:-1] for site_lines in lines])
    ghz = np.arange(used.min() - _BEYOND_GHZ, used.max() + _BEYOND_GHZ, _STEP_GHZ).round(3)
    two_photon = [(site_lines[1:] + site_lines[:-1]) / 2 for site_lines in lines]
    avoided = np.concatenate([*lines, *two_photon, *(cluster.lines(1) for cluster in neighbours)])
    ghz = ghz[np.abs(ghz[:, None] - avoided).min(1) > _NEAREST_GHZ]
    detunings = [np.abs(ghz[:, None] - site_lines) for site_lines in lines]
    rabi = np.abs(pair.drives[:, 0]).max(1)
    ratios = [
        np.append([_MIXING] * (n - 1), _UPPER) / np.sqrt(1 + np.arange(n)) for n in pair.sizes
    ]
    # Line k has sqrt(k + 1) times the Rabi rate of line 0. The tightest line limits each site.
    most = [(ratio * apart).min(1) for ratio, apart in zip(ratios, detunings, strict=True)]
    strongest = np.minimum(np.transpose(most) / rabi, _STRONGEST)
    ramp_ns = np.clip(_CYCLES / np.hstack(detunings).min(1), *_RAMP_NS)
    shares = np.array([(a, sign * b) for (a, b), sign in itertools.product(_BALANCES, (1, -1))])
    ghz, ramp_ns = ghz.repeat(len(shares)), ramp_ns.repeat(len(shares))
    amplitudes = (strongest[:, None] * shares).reshape(-1, 2)
    tables, is_clear = _followed(pair, ghz, amplitudes)
    by_point = []
    for point in range(2, len(_RAY)):
        on_ramp = _RAY[point] * ramp_shape(50)
        # The mean over a ramp is a weighted sum of the tables along the ray, by interpolation.
        weights = [np.interp(on_ramp, _RAY, row).mean() for row in np.eye(len(_RAY))]
        columns = (
            ghz,
            _RAY[point] * amplitudes,
            ramp_ns,
            tables[point],
            np.tensordot(weights, tables, 1),
        )
        by_point.append([column[is_clear[point]] for column in columns])
    return Tones(*map(np.concatenate, zip(*by_point, strict=True)))


def _followed(pair: Cluster, ghz: Array, amplitudes: Array) -> tuple[Array, Array]:
    """Return the tables, and whether no level is lost yet, by point of `_RAY` and setting."""
    identity = np.eye(pair.energies.size)
    static = (pair.energies.ravel() - ghz[:, None] * pair.numbers)[:, None] * identity
    drive = np.tensordot(amplitudes, (pair.drives + pair.drives.swapaxes(1, 2)) / 2, 1)
    states = identity[pair.inputs]
    tables = []
    clear = [np.ones(len(ghz), bool)]
    for share in _RAY:
        energies, vectors = np.linalg.eigh(static + share * drive)
        overlaps = (states @ vectors) ** 2
        nearest = overlaps.argmax(2)
        states = np.take_along_axis(vectors.swapaxes(1, 2), nearest[..., None], 1)
        tables.append(np.take_along_axis(energies, nearest, 1).reshape(-1, *pair.sizes))
        clear.append(clear[-1] & (overlaps.max(2).min(1) > _LEAST_OVERLAP))
    return np.array(tables), np.array(clear[1:])
