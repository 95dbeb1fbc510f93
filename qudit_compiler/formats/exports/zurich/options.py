"""This module holds what a lab says about its run and its rack, which a target does not know."""

from __future__ import annotations

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qudit_compiler.formats.exports.ports import lab_port_names
from qudit_compiler.program import Compiled
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, expect, quote, unknown

# The default wait between shots is this many times T1. It leaves 5e-5 of the population of level 1,
# and about 1e-4 of that of a qutrit's level 2.
_LIFETIMES_OF_WAIT = 10
_LONGEST_WAIT_US = 1e6


@dataclass(frozen=True)
class LabOneOptions:
    """These are the keywords of the export, which docs/controllers.md describes.

    The last four map sites to pulses of LabOne Q. A reset or a leakage removal has a pulse for each
    of its signals.
    """

    shots: int | None = None
    wait_us: float | None = None
    paired_ports: Sequence[Sequence[str]] | None = None
    readout_pulses: Mapping[int, Any] = field(default_factory=dict)
    kernels: Mapping[int, Sequence[Any]] = field(default_factory=dict)
    reset_pulses: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    removal_pulses: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)

    def check(self, program: Compiled) -> None:
        """Refuse what has the wrong form, or names a site or a port that the target lacks."""
        if self.shots is not None:
            limits.within("the number of shots", self.shots, limits.SHOTS, least=1)
        if self.wait_us is not None:
            if self.shots is None:
                raise InputError("wait_us is the wait between shots, so it needs shots")
            is_number = isinstance(self.wait_us, numbers.Real)
            if not (is_number and 0 <= self.wait_us <= _LONGEST_WAIT_US):
                raise InputError(
                    f"wait_us must be from 0 to {_LONGEST_WAIT_US:g}, not {quote(self.wait_us)}"
                )
        self._check_pairs(program)
        for name in ("readout_pulses", "kernels", "reset_pulses", "removal_pulses"):
            expect(name, by_site := getattr(self, name), Mapping, "a dict with sites as its keys")
            for site, given in by_site.items():
                if site not in range(len(program.target.sites)):
                    raise InputError(f"{name}: the target has no site {quote(site)}")
                with at(f"{name}[{site}]"):
                    for pulse in _pulses_in(name, given):
                        is_pulse = hasattr(pulse, "samples") or getattr(pulse, "length", None)
                        if not (is_pulse and hasattr(pulse, "uid")):
                            raise InputError(f"{quote(pulse)} is no LabOne Q pulse with a length")

    def _check_pairs(self, program: Compiled) -> None:
        example = 'a list of pairs of ports, such as [("drive_0", "drive_1")]'
        expect("paired_ports", self.paired_ports or [], list | tuple, example)
        known = lab_port_names(program)
        for ports in self.paired_ports or ():
            if not isinstance(ports, list | tuple) or len(ports) < 2:
                raise InputError(f"paired_ports must be {example}, and {quote(ports)} is no pair")
            for port in ports:
                if not isinstance(port, str) or port not in known:
                    raise unknown("paired port", port, known)

    def wait_ns(self, program: Compiled) -> float:
        """Return the wait between shots. The default is ten times `longest_t1_us`."""
        if self.wait_us is not None:
            return 1000 * self.wait_us
        return 1000 * _LIFETIMES_OF_WAIT * longest_t1_us(program)


def longest_t1_us(program: Compiled) -> float:
    """Return the longest lifetime of a level among the transmons that the program uses."""
    sites = (program.target.sites[site] for site in program.native.levels)
    return float(max(max(getattr(site, "t1_us", None) or [0]) for site in sites))


def _pulses_in(name: str, given: Any) -> list[Any]:
    if name == "readout_pulses":
        return [given]
    if name == "kernels":
        expect("it", given, list | tuple, "a list of pulses")
        return list(given)
    expect("it", given, Mapping, 'a pulse for each signal, as in {"flux_0.reset": pulse}')
    for signal in given:
        if not (isinstance(signal, str) and re.fullmatch(r"\w+\.\w+", signal, re.ASCII)):
            raise InputError(f"a signal is named port.frame, and {quote(signal)} is not")
    return list(given.values())
