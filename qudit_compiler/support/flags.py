"""This module turns options into command-line flags, which a report quotes to repeat a run."""

from __future__ import annotations


def as_flags(**options: object) -> list[str]:
    """Return a flag for each option that is set, and one for each item of a list."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        for item in value if isinstance(value, list | tuple) else [value]:
            if item is not None and item is not False:
                words += [flag] if item is True else [flag, str(item)]
    return words
