"""This module turns a chip into a target, and into the text of its file.

A figure is one calibrated number of a site or a coupler, such as `t1_us` (see `chip.py`).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from qudit_compiler.device.target import Target
from qudit_compiler.formats.targets import target_from, target_text
from qudit_compiler.formats.vendors import gaps
from qudit_compiler.formats.vendors.chip import Chip, Figures
from qudit_compiler.formats.vendors.figures import (
    OF_COUPLERS,
    OF_SITES,
    Numbered,
    found_figures,
    mark_broken,
    numbered,
)
from qudit_compiler.support.errors import held_notices, notice, printable

_UNTIMED = "No T1 was found, so programs can be compiled only until 'native'."
_SIGN = "idle_zz_khz is E11 - E10 - E01 + E00, whose sign is not that of IBM's zz."
# These are assumed of the controller where the files do not give them.
_FEEDBACK_NS, _BANDWIDTH_GHZ, _DT_NS = 500, 0.3, 0.5
# The average infidelity of a two-qubit gate is 4/5 of its process infidelity.
_AVERAGE_OVER_PROCESS = 0.8
_ASSUMABLE = {*OF_SITES, *OF_COUPLERS, "readout", "feedback_ns", "bandwidth_ghz", "dt_ns"}


@dataclass(frozen=True)
class Imported:
    """This is a target, with lines that say where its figures come from.

    `found` lists the figures in the files, and `notes` say how they were converted. `assumed` lists
    what the files did not give. It starts with the `cautions`: values that could not be used, and
    gates that the target has though the files do not.
    """

    target: Target
    text: str
    assumed: list[str]
    broken: list[str]
    found: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


def imported(chip: Chip, pulses: bool = True, unread: Sequence[str] = ()) -> Imported:
    """Return the chip's target, with its file's text and the lines on where its figures come from.

    The target gets pulses only if `pulses` is true, and the chip has a T1 and a known Hamiltonian.
    `unread` has the notices that the chip's reader gave.
    """
    with held_notices() as notices:
        device = numbered(chip)
        broken = mark_broken(device)
        is_timed = any("t1_us" in site and "broken" not in site for site in device.sites.values())
        with_pulses = pulses and is_timed and gaps.has_hamiltonian(device)
        # With pulses, ZZ follows from J. Without them, J and the drive's strength have no use.
        unused = ("idle_zz_khz",) if with_pulses else ("max_drive_ghz", "coupling_ghz")
        for part in (*device.sites.values(), *device.couplers.values()):
            for key in unused:
                part.pop(key, None)
        # An implausible J may be the reason that there are no pulses, and is then named too.
        might_have_pulses = pulses and any("frequency_ghz" in s for s in device.sites.values())
        for key, sentence in device.implausible.items():
            if key not in unused or (might_have_pulses and not with_pulses):
                notice(sentence)
        gaps.notice_dead_resets(device)
        found, assumed = found_figures(device), list(chip.assumed)
        timing, assumed_timing = _timing(chip, is_timed, with_pulses)
        assumed += gaps.fill_measurements(device, with_pulses) if is_timed else []
        assumed += assumed_timing
        assumed += gaps.fill_hamiltonian(device) if with_pulses else []
        gaps.stand_in_for_cz(device, with_pulses)
        assumed += gaps.assume_level_2(device, with_pulses)
    cautions = sorted(set(unread)) + notices

    fields: dict[str, Any] = {"format": 1, "name": printable(chip.name)[:200] or "chip"}
    fields["description"] = _description(chip, assumed, notices)
    fields |= {"platform": "transmon", "entangler": "cz"} | timing
    fields["site"] = [_site(site, chip.angles_deg) for site in device.sites.values()]
    fields["coupler"] = [
        {"sites": list(pair)} | _coupler(part, is_timed) for pair, part in device.couplers.items()
    ]
    with held_notices() as estimates:  # such as those for level 2
        target = target_from(fields)
    assumed = cautions + assumed + estimates

    notes = list(chip.notes)
    if any("idle_zz_khz" in coupler for coupler in device.couplers.values()):
        notes.append(_SIGN)
    if not is_timed:
        notes.append(_UNTIMED)
    head = [f"Imported from {chip.origin}. Check it with `qudit-compiler target`.", *notes]
    for title, lines in (("Found:", found), ("Assumed:", assumed), ("Broken:", broken)):
        if lines:
            head += ["", title, *(f"- {line}" for line in lines)]
    text = "".join(f"# {printable(line)}".rstrip() + "\n" for line in head)
    text += target_text(target, labels=_site_comments(device))
    return Imported(target, text, assumed, broken, found, notes, cautions)


def _timing(chip: Chip, is_timed: bool, with_pulses: bool) -> tuple[Figures, list[str]]:
    """Return the controller's fields, and a line for each that is assumed."""
    # A sample time or a grid outside the plausible ranges here is not used.
    given: Figures = {"dt_ns": chip.dt_ns} if chip.dt_ns and 0.05 <= chip.dt_ns <= 4 else {}
    defaults: Figures = {"feedback_ns": _FEEDBACK_NS} if is_timed else {}
    if with_pulses:
        given |= {key: count for key, count in chip.grid.items() if count and 1 <= count <= 1024}
        defaults |= {"bandwidth_ghz": _BANDWIDTH_GHZ, "dt_ns": _DT_NS}
    lacking = [key for key in defaults if key not in given]
    assumed = [f"{key} = {defaults[key]}, which the files do not give" for key in lacking]
    if chip.dt_ns and "dt_ns" not in given:
        assumed.append(f"dt_ns counts as missing: {chip.dt_ns:.3g} is outside 0.05 to 4")
    return defaults | given, assumed


def _description(chip: Chip, assumed: list[str], notices: list[str]) -> str:
    """Return the target's line in reports, which names the fields that are assumed."""
    keys = [key for line in assumed if (key := line.split()[0]) in _ASSUMABLE]
    if any("entangler" in line.split() or "qutrit" in line.split() for line in notices):
        keys.insert(0, "the gates")
    listed = f" Assumed in part: {', '.join(dict.fromkeys(keys))}." if keys else ""
    return printable(f"From {chip.origin}.{listed}")[:2000]


def _site_comments(device: Numbered) -> list[str]:
    return [
        label if label == str(site) else f"{site}: {label}"
        for site, label in enumerate(device.labels)
    ]


def _site(given: Figures, angles_deg: list[int] | None) -> Figures:
    """Return a site's table for the target file. Row k of its `readout` is for prepared level k."""
    site = _rounded(given)
    site["levels"] = 3 if site.pop("rotation_12_ns", None) else 2
    if angles_deg:
        site["angles_deg"] = angles_deg
    t1, t2, ramsey = (site.pop(key, None) for key in ("t1_us", "t2_us", "t2_ramsey_us"))
    if t1:
        site["t1_us"] = [t1]
    if t1 and t2:
        site["t2_us"] = {"01": min(t2, 2 * t1)}
        if ramsey and ramsey < min(t2, 2 * t1):
            site["t2_ramsey_us"] = {"01": ramsey}
    from_0, from_1 = (site.pop(f"misread_{level}", None) for level in (0, 1))
    from_2 = [site.pop(f"misread_2_as_{level}", None) for level in (0, 1)]
    if from_0 is not None and from_1 is not None:
        rows = [[round(1 - from_0, 12), from_0], [from_1, round(1 - from_1, 12)]]
        if site["levels"] == 3 and None not in from_2:
            rows = [[*row, 0.0] for row in rows] + [[*from_2, max(round(1 - sum(from_2), 12), 0)]]
        site["readout"] = rows
    return site


def _coupler(given: Figures, is_timed: bool) -> Figures:
    coupler = {key: value for key, value in given.items() if key != "gate"}
    if not is_timed and "entangler_error" in coupler:  # the router gets the average infidelity
        coupler["error"] = _AVERAGE_OVER_PROCESS * coupler["entangler_error"]
    return _rounded(coupler)


def _rounded(given: Figures) -> Figures:
    """Return the figures rounded for the file, without a ZZ rate or a reset error that is 0."""
    rounded: Figures = {}
    for key, value in given.items():
        digits = 9 if key.endswith(("_ns", "_ghz")) else 6
        if value or key not in ("idle_zz_khz", "reset_error"):
            rounded[key] = value if value is True else float(f"{value:.{digits}g}")
    return rounded
