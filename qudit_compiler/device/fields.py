"""Validated tables, and errors about them in the file's own terms."""

from __future__ import annotations

from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from qudit_compiler.support.errors import InputError, quote, unknown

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
}


class Table(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


T = TypeVar("T", bound=Table)


def between(low: float, high: float) -> Any:
    """Marks a number with its physical range. Text and true or false do not pass for one."""
    return Field(ge=low, le=high, strict=True)


def validate(model: type[T], data: dict[str, Any], shared: dict[str, Any] | None = None) -> T:
    """The model, or an InputError for the first fault. `shared` has the `every_...` tables."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key also shows up as a missing one, and the spelling is the cause.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    path = [part for part in fault["loc"] if part != "[key]"]
    names = [part for part in path if isinstance(part, str)]
    if len(path) > 2 and shared and (every := shared.get(f"every_{path[0]}", {})):
        own = shared[str(path[0])][path[1]]
        if path[2] in every and path[2] not in own:
            path = [f"every_{path[0]}", *path[2:]]
    if fault["type"] == "extra_forbidden":
        cause = str(unknown("key", path.pop(), _keys(model, names[:-1], bool(shared))))
    elif fault["type"] == "missing" and isinstance(path[-1], str):
        cause = f"the key {path.pop()!r} is missing"
    elif fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    else:
        expected = fault["msg"].replace("Input should be", "must be").replace("tuple", "list")
        cause = f"{expected.replace('Tuple', 'the list')}, not {quote(fault['input'])}"
        units = [_UNITS[suffix] for n in names if (suffix := n.rpartition("_")[2]) in _UNITS]
        if units and fault["type"].endswith("_equal") and not any("_per_" in n for n in names):
            cause += f". The unit is {units[-1]}: was another one meant?"
    place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    raise InputError(f"{place[1:]}: {cause}" if place else cause)


def _keys(model: type[BaseModel], path: list[str], has_shared: bool) -> list[str]:
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    if not path:
        return [*fields, *(["every_site", "every_coupler"] if has_shared else [])]
    inner = fields[path[0]].annotation
    while not (isinstance(inner, type) and issubclass(inner, BaseModel)):
        inner = get_args(inner)[0]
    return _keys(inner, path[1:], False)
