"""This module validates the tables of target and code files, and words faults in their terms."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from qudit_compiler.support.errors import InputError, quote, unknown

# A key's last word names its unit, which a message about its range spells out.
_UNITS = {
    "ghz": "GHz",
    "mhz": "MHz",
    "khz": "kHz",
    "ns": "ns",
    "us": "microseconds",
    "ms": "ms",
    "s": "seconds",
    "nm": "nm",
    "amu": "atomic mass units",
    "gauss": "gauss",
    "microgauss": "microgauss",
    "hz": "Hz",
}


class Table(BaseModel):
    """A table of a file is immutable, and refuses unknown keys and numbers that are not finite."""

    model_config = ConfigDict(
        frozen=True,
        defer_build=True,
        extra="forbid",
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


T = TypeVar("T", bound=Table)


def between(low: float, high: float) -> Any:
    """Return the mark of a number with this range. Text, true and false do not pass for one."""
    return Field(ge=low, le=high, strict=True)


def validate(model: type[T], data: dict[str, Any], shared: dict[str, Any] | None = None) -> T:
    """Return the model for a file's data, or raise `InputError` for its first fault.

    For a target, `shared` is the data as written, before its `every_site` and `every_coupler`
    tables were merged in. A fault is then reported in the table that has it.
    """
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key also shows up as a missing one, and the spelling is the cause.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    path = [part for part in fault["loc"] if part != "[key]"]
    names = [part for part in path if isinstance(part, str)]
    # A value that an entry took from `every_site` or `every_coupler` is reported there.
    if len(path) > 2 and shared and (every := shared.get(f"every_{path[0]}", {})):
        entry = shared[str(path[0])][path[1]]
        if path[2] in every and path[2] not in entry:
            path = [f"every_{path[0]}", *path[2:]]
    if fault["type"] == "extra_forbidden":
        cause = _unknown_key(model, str(path.pop()), names[:-1], shared is not None)
    elif fault["type"] == "missing" and isinstance(path[-1], str):
        cause = f"the key {path.pop()!r} is missing"
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    else:
        cause = _wrong_value(fault, names)
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    raise InputError(f"{place[1:]}: {cause}" if place else cause)


def _wrong_value(fault: Mapping[str, Any], names: list[str]) -> str:
    """Return the message for a value of the wrong type or range. `names` are the keys to it."""
    value, kind, limit = fault["input"], fault["type"], fault.get("ctx", {})
    if kind in ("too_short", "too_long"):
        side, key = ("least", "min_length") if kind == "too_short" else ("most", "max_length")
        return f"the list's length must be at {side} {limit[key]}, not {len(value)}"
    if kind == "dict_type":
        sample = 'drive_0 = "channel_1"' if names == ["port_names"] else "01 = 50, 12 = 30"
        return f"must be a table such as {{ {sample} }}, not {quote(value)}"
    expected = fault["msg"].replace("Input should be", "must be").replace("tuple", "list")
    cause = f"{expected}, not {quote(value)}"
    units = [_UNITS[suffix] for name in names if (suffix := name.rpartition("_")[2]) in _UNITS]
    # A value that is out of range, but has the sign of its limit, may be in another unit.
    if (
        units
        and kind.endswith("_equal")
        and value * next(iter(limit.values())) > 0
        and "_per_" not in "".join(names)
    ):
        cause += f". The unit is {units[-1]}: was another one meant?"
    return cause


def _unknown_key(model: type[BaseModel], key: str, path: list[str], is_target: bool) -> str:
    """Return the message for an unknown key: where it belongs, or else which keys there are."""
    if is_target:
        for table in ("", "site", "coupler"):
            if key not in _keys(model, [table] if table else [], False):
                continue
            if not table:
                return f"the key {key!r} belongs above all tables"
            home = f"[every_{table}] or [[{table}]], as every_{table}.{key}"
            return f"the key {key!r} belongs under {home}"
    return str(unknown("key", key, _keys(model, path, is_target)))


def _keys(model: type[BaseModel], path: list[str], has_shared: bool) -> list[str]:
    """Return the keys that are allowed in the table to which `path` leads."""
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if not path:
        return [*fields, *(["every_site", "every_coupler"] if has_shared else [])]
    inner = fields[path[0]].annotation
    # This unwraps annotations such as tuple[Site, ...] down to the model.
    while not (isinstance(inner, type) and issubclass(inner, BaseModel)):
        inner = get_args(inner)[0]
    return _keys(inner, path[1:], False)
