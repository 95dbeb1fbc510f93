"""This module names a target's ports, and checks the names that a lab gives them.

A port is a control or readout line. The exports use the lab's names from the target's `port_names`,
and our names for all other ports.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from qudit_compiler.support.errors import InputError, notice, quote, unknown

READOUT, TIMER = "readout", "timer"  # ports that only the exports have
# These names already have a meaning in OpenQASM, OpenPulse or samples.npz. The last alternative
# matches numbered names, such as "acquire_3".
_TAKEN = re.compile(
    "OPENQASM|U|angle|array|barrier|bit|bool|box|break|cal|case|complex|const|continue|creg|ctrl|"
    "def|default|defcal|defcalgrammar|delay|dt|duration|durationof|else|end|euler|extern|false|"
    "float|for|frame|gate|gphase|if|im|in|include|input|int|inv|let|measure|ms|mutable|negctrl|"
    "newframe|ns|output|pi|play|port|pow|pragma|qreg|qubit|readonly|reset|return|s|shift_phase|"
    "stretch|switch|tau|true|uint|us|void|waveform|while|"
    r"allow_pickle|capture|cool|file|reset_site|(acquire|recool|reset)_\d+"
)


def default_name(port: str, sites: Iterable[int]) -> str:
    """Return our name for a port of this kind on these sites, such as "coupler_0_1"."""
    return "_".join(map(str, [port, *sites]))


def check_port_names(names: Mapping[str, str], ports: Mapping[str, tuple[int, ...]]) -> None:
    """Refuse names that the exports cannot use, and give notice of lines that are shared.

    `names` maps our names to the lab's. `ports` has the sites of each port, by our name.
    """
    for ours, theirs in names.items():
        if ours not in ports:
            raise unknown("port", ours, ports)
        # This matches an identifier such as "channel_1".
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
    if shared := [name for name, users in lines.items() if len(users) > 1]:
        notice(
            f"port_names puts several sites or couplers on {shared[0]}, or a readout and a "
            "control, and the simulation still gives each a line of its own"
        )
