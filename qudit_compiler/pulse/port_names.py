"""The names of a target's ports: ours, and those that a lab gives them for the exports."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from qudit_compiler.support.errors import InputError, notice, quote, unknown

READOUT, TIMER = "readout", "timer"  # ports that only the exports have
# What OpenQASM, OpenPulse or samples.npz already mean by a name.
_TAKEN = re.compile(
    "OPENQASM|U|angle|array|barrier|bit|bool|box|break|cal|case|complex|const|continue|creg|ctrl|"
    "def|default|defcal|defcalgrammar|delay|dt|duration|durationof|else|end|euler|extern|false|"
    "float|for|frame|gate|gphase|if|im|in|include|input|int|inv|let|measure|ms|mutable|negctrl|"
    "newframe|ns|output|pi|play|port|pow|pragma|qreg|qubit|readonly|reset|return|s|shift_phase|"
    "stretch|switch|tau|true|uint|us|void|waveform|while|"
    r"allow_pickle|capture|cool|file|reset_site|(acquire|recool|reset)_\d+"
)


def own_name(port: str, sites: Iterable[int]) -> str:
    return "_".join(map(str, [port, *sites]))


def check_port_names(names: Mapping[str, str], ports: Mapping[str, tuple[int, ...]]) -> None:
    """`ports` has the sites of each of ours."""
    for ours, theirs in names.items():
        if ours not in ports:
            raise unknown("port", ours, ports)
        if not re.fullmatch("[A-Za-z][A-Za-z0-9_]{0,63}", theirs):
            raise InputError(
                f"the name of {ours} must be a letter and up to 63 more letters, digits or "
                f"underscores, not {quote(theirs)}"
            )
        if _TAKEN.fullmatch(theirs):
            raise InputError(f"the name of {ours} cannot be {theirs!r}, which the exports use")
    lines: dict[str, set[object]] = {}  # all readouts may be one line, and a timer needs none
    for ours, sites in ports.items():
        if ours != TIMER:
            line = READOUT if ours.startswith(READOUT) else sites
            lines.setdefault(names.get(ours, ours), set()).add(line)
    if shared := [name for name, own in lines.items() if len(own) > 1]:
        notice(
            f"port_names puts several sites or couplers on {shared[0]}, or a readout and a "
            "control, and the simulation still gives each a line of its own"
        )
