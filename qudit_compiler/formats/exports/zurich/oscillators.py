"""This module chooses the local oscillators' frequencies, and has the step of a shot's period.

A local oscillator runs on between shots. With the period T, two of them at f and g slip by
2 pi (f - g) T a shot, which spoils every gate that drives two ports at one frequency.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import networkx as nx

from qudit_compiler.support.errors import notice

# A synthesizer's frequency is a multiple of this step.
_STEP_GHZ = 0.2
# An output's band is 1 GHz wide. This leaves some of it for the spectrum of a pulse.
_REACH_GHZ = 0.45
# Every local oscillator repeats after 1 / _STEP_GHZ = 5 ns, and a shot starts on a grid of 8 ns.
PERIOD_STEP_NS = 40


def local_frequencies(
    tones: Mapping[str, Sequence[float]], paired_ports: Iterable[Sequence[str]] | None
) -> dict[str, float]:
    """Return the frequency of each port's local oscillator, in GHz.

    `tones` has the frequencies in GHz that each port must emit. All ports get the same oscillator
    if every tone lies within `_REACH_GHZ` of it. Otherwise only paired ports share one.
    """
    groups = [set(tones)] if tones else []
    if tones and _farthest(_tones_of(tones, tones)) > _REACH_GHZ:
        graph: nx.Graph[str] = nx.empty_graph(tones)
        for ports in paired_ports or ():
            nx.add_path(graph, [port for port in ports if port in tones])
        groups = list(nx.connected_components(graph))
        if paired_ports is None and len(tones) > 1:
            notice(
                "the drives lie too far apart for one local oscillator, so each port has its "
                "own. On an SHFQC or an SHFSG8, two neighbouring outputs share one: name such "
                "ports with paired_ports (--paired-ports drive_0+drive_1)"
            )
    frequencies: dict[str, float] = {}
    for group in groups:
        reached = _tones_of(group, tones)
        frequencies |= dict.fromkeys(group, _centre(reached))
        if (offset := _farthest(reached)) > _REACH_GHZ:
            notice(
                f"a tone of {' and '.join(sorted(group))} lies {1000 * offset:.0f} MHz from its "
                "local oscillator. An output passes only about 500 MHz to each side, so these "
                "pulses come out weaker than they were simulated"
            )
    return frequencies


def _tones_of(ports: Iterable[str], tones: Mapping[str, Sequence[float]]) -> list[float]:
    return [tone for port in ports for tone in tones[port]]


def _centre(tones: Sequence[float]) -> float:
    return _STEP_GHZ * round((min(tones) + max(tones)) / 2 / _STEP_GHZ)


def _farthest(tones: Sequence[float]) -> float:
    return max(abs(tone - _centre(tones)) for tone in tones)
