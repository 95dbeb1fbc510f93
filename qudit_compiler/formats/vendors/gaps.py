"""This module fills in the calibration values that a vendor's files lack.

A part is a site or a coupler, and a figure is one of its values, such as `t1_us`. The functions
return a line for each assumption that they make. An assumption that changes which gates the chip is
taken to have is given as a notice instead.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from qudit_compiler.formats.vendors.chip import LIKE_CZ, LIKE_ISWAP, NO_GATE
from qudit_compiler.formats.vendors.figures import Numbered, Parts, Place, figure_name, working
from qudit_compiler.support.errors import notice

# These values are assumed if no working part of the chip has the figure.
_TYPICAL = {
    "rotation_ns": 40,
    "readout_ns": 2000,
    "entangler_ns": 100,
    "misread_0": 0.02,
    "misread_1": 0.04,
}
_TYPICAL_DRIVE_GHZ = 0.1
# If no gate error was measured, it is taken as this many times the error from T1 and T2. On IBM's
# chips, the measured errors of entanglers are 1.2 to 4.3 times that error.
_OVER_DECAY = 4
# The first caps an error that is estimated from T1 and T2. The second is the most that a target
# takes.
_MOST_ASSUMED_ERROR, _MOST_ERROR = 0.4, 0.9
# Pulses need more than this share of the sites to have an anharmonicity, and of the couplers to
# have a coupling.
_LEAST_SHARE_FOR_PULSES = 0.6


def has_hamiltonian(device: Numbered) -> bool:
    """Return whether pulses can be made: all frequencies are known, and most other figures."""

    def share(parts: Parts, key: str) -> float:
        return float(np.mean([key in part for part in working(parts).values()] or [False]))

    others = share(device.sites, "anharmonicity_ghz"), share(device.couplers, "coupling_ghz")
    return share(device.sites, "frequency_ghz") == 1 and min(others) > _LEAST_SHARE_FOR_PULSES


def fill_hamiltonian(device: Numbered) -> list[str]:
    """Fill in missing anharmonicities, drive strengths and couplings with the chip's medians.

    The chip must pass `has_hamiltonian`. If no site has a drive strength, a typical one is used.
    """
    assumed = []
    for parts, key in (
        (device.sites, "anharmonicity_ghz"),
        (device.sites, "max_drive_ghz"),
        (device.couplers, "coupling_ghz"),
    ):
        given = [part[key] for part in parts.values() if key in part]
        typical = float(np.median(given or [_TYPICAL_DRIVE_GHZ]))
        if lacking := [place for place, part in parts.items() if key not in part]:
            where = f"on {device.named(lacking)}" if given else "throughout"
            assumed.append(f"{key} = {typical:.3g} {where}, a typical value")
        for place in lacking:
            parts[place][key] = typical
    return assumed


def fill_measurements(device: Numbered, with_pulses: bool) -> list[str]:
    """Fill in the times and the errors of the parts that work."""
    assumed, sites = [], working(device.sites)
    if no_echo := [
        p for p, site in sites.items() if "t2_ramsey_us" in site and "t2_us" not in site
    ]:
        assumed.append(f"t2_us = t2_ramsey_us on {device.named(no_echo)}, which have no echo time")
    for place in no_echo:
        sites[place]["t2_us"] = sites[place]["t2_ramsey_us"]
    for parts, known in device.tables():
        if parts is device.couplers and with_pulses and _has_no_entangler(device):
            continue  # the pulses give the entangler its length and its error
        for key, figure in known.items():
            if figure.quantile is not None:
                # A site with no reset still gets a `reset_error`, which its first state has.
                dead = device.dead_resets if key == "reset_ns" else ()
                fillable = {p: part for p, part in working(parts).items() if p not in dead}
                assumed += _fill(device, fillable, key, figure.quantile)
    if not with_pulses:  # with pulses, ZZ follows from J
        assumed += _fill_zz(device)
    too_long = [p for p, site in sites.items() if site["t2_us"] > 2 * site["t1_us"]]
    if too_long:
        assumed.append(f"t2_us = 2 t1_us on {device.named(too_long)}, where it was longer")
    return assumed


def _fill(device: Numbered, parts: Parts, key: str, quantile: float) -> list[str]:
    """Give a value to each of the parts that lack the figure `key`, and return a line on how.

    If no part has a `reset_ns` or a `reset_error`, none gets one.
    """
    given = [part[key] for part in parts.values() if key in part]
    lacking = [place for place, part in parts.items() if key not in part]
    if not lacking:
        return []
    if given:
        values = [float(np.quantile(given, quantile))] * len(lacking)
        how = f"= {values[0]:.3g} on {device.named(lacking)}, as in the chip's worst tenth"
    elif key == "reset_ns":
        return ["reset_ns is not given, so the chip is taken to have no reset"]
    elif key == "reset_error":
        return []  # measured readout errors include it
    elif key in _TYPICAL:
        values, how = [_TYPICAL[key]] * len(lacking), f"= {_TYPICAL[key]:g} throughout"
    elif key == "t2_us":
        values, how = [parts[place]["t1_us"] for place in lacking], "= t1_us throughout"
    else:
        # Only gate errors are left. They are estimated from the decay during the gate.
        time_key = key.replace("error", "ns")
        decays = (parts[place][time_key] * _decay_per_ns(device, place) for place in lacking)
        values = [min(_OVER_DECAY * decay, _MOST_ASSUMED_ERROR) for decay in decays]
        how = f"= {_OVER_DECAY} times the error of decay throughout, as none was measured"
    for place, value in zip(lacking, values, strict=True):
        parts[place][key] = value
    return [f"{figure_name(key)} {how}"]


def _fill_zz(device: Numbered) -> list[str]:
    """Give one of the chip's strongest ZZ rates to each coupler whose rate could not be used.

    If no coupler has a usable rate, they are left with none, and the returned line says so.
    """
    key, couplers = "idle_zz_khz", working(device.couplers)
    rates = sorted((part[key] for part in couplers.values() if key in part), key=abs)
    lacking = [place for place in device.set_aside[key] if place in couplers]
    if not lacking:
        return []
    if not rates:
        return [f"{key} = 0 on {device.named(lacking)}, as no coupler has a usable rate"]
    rate = rates[math.ceil(0.9 * (len(rates) - 1))]
    for place in lacking:
        couplers[place][key] = rate
    return [f"{key} = {rate:.3g} on {device.named(lacking)}, as in the chip's worst tenth"]


def notice_dead_resets(device: Numbered) -> None:
    """Give a notice if a site that works has a reset that does not."""
    sites = working(device.sites)
    if dead := [place for place in sites if place in device.dead_resets]:
        message = (
            f"the reset does not work on {device.named(dead)}, so the chip is taken to have no "
            "reset"
        )
        if any("reset_ns" in site for site in sites.values()):
            message += ". To use the resets of the other sites, mark these as broken"
        notice(message)


def _decay_per_ns(device: Numbered, place: Place) -> float:
    """Return the process infidelity that the sites gain in a nanosecond: 1/(4 T1) + 1/(2 T2)."""
    total = 0.0
    for site in place:
        t1, t2 = (device.sites[site,].get(key, math.inf) for key in ("t1_us", "t2_us"))
        total += 1 / (4 * t1) + 1 / (2 * min(t2, 2 * t1))
    return total / 1000


def _has_no_entangler(device: Numbered) -> bool:
    return all(part.get("gate") == NO_GATE for part in device.couplers.values())


def stand_in_for_cz(device: Numbered, with_pulses: bool) -> None:
    """Give each coupler the figures of a CZ, and say so where it has another gate or none."""
    if not device.couplers and len(device.sites) > 1:
        notice("the files name no pair of qubits, so only one site can be used")
    by_gate = defaultdict[str, list[Place]](list)
    for place, coupler in working(device.couplers).items():
        by_gate[coupler.get("gate", "cz")].append(place)
    for gate, places in by_gate.items():
        is_everywhere = len(by_gate) == 1
        where = "every coupler" if is_everywhere else device.named(places)
        if gate == NO_GATE:
            how = (
                "gets pulses that are designed from its coupling J, which is taken to be fixed"
                if with_pulses
                else "is taken to have a CZ with an assumed length and error"
            )
            notice(f"the files have no calibrated entangler, so each pair {how}")
        elif gate in LIKE_ISWAP:
            notice(
                f"the entangler of {where} is {gate}, and no CZ: the target has the length and the "
                f"error of two {gate} gates with a layer of pulses between them, which make one CZ"
            )
            for place in places:
                _make_cz_of_two(device, place)
        elif gate not in LIKE_CZ:
            notice(
                f"the entangler of {where} is {gate}, and no CZ: the target has a CZ with the "
                "length and the error of one such gate"
            )


def _make_cz_of_two(device: Numbered, place: Place) -> None:
    """Give a coupler the length and the error of two of its gates, with pulses between them."""
    coupler, sites = device.couplers[place], [device.sites[site,] for site in place]
    if "entangler_ns" in coupler:
        layer_ns = max(site.get("rotation_ns", 0) for site in sites)
        coupler["entangler_ns"] = 2 * coupler["entangler_ns"] + layer_ns
    if "entangler_error" in coupler:
        layer_error = sum(site.get("rotation_error", 0) for site in sites)
        coupler["entangler_error"] = min(2 * coupler["entangler_error"] + layer_error, _MOST_ERROR)


def assume_level_2(device: Numbered, with_pulses: bool) -> list[str]:
    """Report what is assumed of the qutrits' level 2, since only levels 0 and 1 were measured."""
    sites = working(device.sites)
    qutrits = [place for place, site in sites.items() if "rotation_12_ns" in site]
    if not qutrits:
        return []
    which = "every site" if len(qutrits) == len(sites) else device.named(qutrits)
    message = f"a calibrated 12 pulse makes a qutrit of {which}"
    if not with_pulses:
        times = ", ".join(sorted({f"{sites[place]['rotation_12_ns']:g}" for place in qutrits}))
        message += (
            ", but the files have no qutrit entangler. A qutrit CZ gets the length and the error "
            f"of the qubit CZ, and a 12 pulse those of the 01 pulse, though it takes {times} ns. "
            "So figures for qutrit programs are likely too good"
        )
    notice(message)
    return ["t1_us of level 2 = half that of level 1, as none was measured"]
