"""This module reads, changes and writes target files, which describe a device in TOML.

A file has top-level keys, a [[site]] table for each site and a [[coupler]] table for each coupler.
The tables [every_site] and [every_coupler] give defaults for those (docs/targets.md).
"""

from __future__ import annotations

import copy
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from qudit_compiler.device.fields import validate
from qudit_compiler.device.target import Target
from qudit_compiler.pulse.registry import PLATFORMS
from qudit_compiler.support import limits
from qudit_compiler.support.errors import InputError, at, notice, one_of, printable, quote, unknown
from qudit_compiler.support.text import read_toml

_LISTS = ("site", "coupler")  # the keys that hold a list of tables, such as [[site]]
_MOST_ITEMS = {"site": limits.WIRES, "coupler": 16 * limits.WIRES}  # the bounds on those lists


def built_in_targets() -> dict[str, Path]:
    """Return the file of each built-in target, by its name.

    The files lie inside an installed package, and beside the package in a checkout.
    """
    package = Path(__file__).parent.parent
    folder = package / "targets" if (package / "targets").is_dir() else package.parent / "targets"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_target(source: str | Path) -> Target:
    """Return the target that has this built-in name, or that the file at this path describes."""
    name, known = str(source).strip().lower(), built_in_targets()
    path = known[name] if name in known and isinstance(source, str) else Path(source)
    if not path.suffix and len(path.parts) < 2 and not os.path.exists(path):  # noqa: PTH110
        raise unknown("target", str(source), known)
    fields = read_toml(path)
    with at(source):
        return target_from(fields).read_from(str(source))


def target_from(fields: Mapping[str, Any]) -> Target:
    """Return the validated target that the tables of a target file describe."""
    given = dict(fields)
    if type(given.get("format")) is int and given["format"] > 1:
        raise InputError(f"format {given['format']} is newer than this version reads, which is 1")
    for key in ("platform", "entangler"):
        if isinstance(given.get(key), str):
            given[key] = given[key].lower()
    if "platform" not in given:
        raise InputError(f"the key 'platform' is missing: it is one of {', '.join(PLATFORMS)}")
    model, _ = PLATFORMS[one_of("platform", given["platform"], PLATFORMS)]
    merged = {
        key: value for key, value in given.items() if key not in ("every_site", "every_coupler")
    }
    for name in _LISTS:
        defaults, items = given.get(f"every_{name}", {}), given.get(name, [])
        if not isinstance(defaults, dict):
            raise InputError(f"every_{name} must be a table, [every_{name}], not {quote(defaults)}")
        if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
            raise InputError(f"{name} must be a list of tables, each headed [[{name}]]")
        limits.within(f"the number of {name}s", len(items), _MOST_ITEMS[name])
        if items:
            merged[name] = [defaults | item for item in items]
    target = validate(model, merged, given)
    for name in _LISTS:
        items, defaults = given.get(name, []), given.get(f"every_{name}", {})
        for key in defaults:
            if items and all(key in item for item in items):
                notice(f"every_{name}.{key} has no effect: each [[{name}]] sets its own")
    if given.get("every_coupler") and not target.couplers:  # else its keys would go unchecked
        raise InputError("every_coupler is given, but there is no [[coupler]] that it applies to")
    return target.made_physical()


def target_fields(target: Target) -> dict[str, Any]:
    """Return the tables of a target's file, with what all sites or couplers share stated once."""
    fields = target.fields()
    for name in _LISTS:
        items = fields.pop(name, [])
        if not items:
            continue
        shared = {
            key: value
            for key, value in items[0].items()
            if key != "sites" and all(item.get(key) == value for item in items)
        }
        if shared:
            fields[f"every_{name}"] = shared
        fields[name] = [{k: v for k, v in item.items() if k not in shared} for item in items]
    return fields


def target_text(
    target: Target,
    comments: Mapping[str, Mapping[str, str]] | None = None,
    labels: Sequence[str] = (),
) -> str:
    """Return a target's file as TOML, with a line for each key.

    `comments[kind][key]` is written above a key, where the kind is "site", "coupler", or "" for the
    top level. `labels` has a comment for each site's heading.
    """

    def lines(table: Mapping[str, Any], kind: str) -> list[str]:
        notes = (comments or {}).get(kind, {})
        written = []
        for key, value in table.items():
            if key in notes:
                written.append(f"# {notes[key]}")
            written.append(f"{key} = {toml_value(value)}")
        return written

    fields = target_fields(target)
    text = lines({k: v for k, v in fields.items() if k.removeprefix("every_") not in _LISTS}, "")
    for name in _LISTS:
        if f"every_{name}" in fields:
            text += ["", f"[every_{name}]", *lines(fields[f"every_{name}"], name)]
    for name in _LISTS:
        for index, item in enumerate(fields.get(name, [])):
            label = f"  # {printable(labels[index])}" if labels and name == "site" else ""
            text += ["", f"[[{name}]]{label}", *lines(item, name)]
    return "\n".join(text) + "\n"


def toml_value(value: Any) -> str:
    """Return a value as TOML, with its lists and tables written inline."""
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {toml_value(item)}' for key, item in value.items())} }}"
    if type(value) in (int, float):  # a large chip has many, and the writer is slow to start
        return str(value)
    return tomli_w.dumps({"v": value})[len("v = ") : -1]  # without the key and the line's end


def changed(target: Target, changes: Mapping[str, Any]) -> Target:
    """Return a copy of the target with some fields replaced, and validated again.

    A key of `changes` is a dotted path, such as `site.3.t1_us.0` or `dt_ns`. A path that starts
    with `every_site` or `every_coupler` is set on each site or coupler.
    """
    if not (isinstance(changes, Mapping) and all(isinstance(path, str) for path in changes)):
        raise InputError(
            "`changes` must be a dict with dotted paths as its keys, such as {'dt_ns': 1}, not "
            f"{quote(changes)}"
        )
    fields = copy.deepcopy(target.fields())
    flat = dict(changes)
    for name in ("every_site", "every_coupler"):
        if isinstance(flat.get(name), Mapping):
            flat |= {f"{name}.{key}": value for key, value in flat.pop(name).items()}
    for path, value in flat.items():
        head, *rest = parts = path.strip().lower().replace("[", ".").replace("]", "").split(".")
        is_for_all = head in ("every_site", "every_coupler") and bool(rest)
        with at(quote(path)):
            tables = fields.get(head.removeprefix("every_"), []) if is_for_all else [fields]
            if not tables:
                raise InputError("the target has no couplers")
            for table in tables:
                _set(table, rest if is_for_all else parts, copy.deepcopy(value))
    with at(", ".join(f"{path} = {quote(value)}" for path, value in changes.items())):
        return target_from(fields)


def _set(node: Any, path: list[str], value: Any) -> None:
    """Set the value at a path of keys and indices within nested dicts and lists, in place."""
    key: Any = path[0]
    if isinstance(node, list):
        if not (key.isascii() and key.isdigit() and len(key) < 9 and int(key) < len(node)):
            raise InputError(f"expected an index below {len(node)}, not {quote(key)}")
        key = int(key)
    elif not isinstance(node, dict):
        raise InputError(f"{quote(node)} has no part {quote(key)}")
    elif path[1:] and key not in node:
        raise unknown("key", key, node)
    if path[1:]:
        _set(node[key], path[1:], value)
    else:
        node[key] = value
