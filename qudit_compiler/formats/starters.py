"""This module helps users to write a target: it makes a starter file, and a schema for editors.

Both take their text from the descriptions of the fields of the platforms' pydantic models.
"""

from __future__ import annotations

from typing import Any, get_args

from pydantic import BaseModel

from qudit_compiler.formats.targets import built_in_targets, read_target, target_from, target_text
from qudit_compiler.pulse.registry import PLATFORMS
from qudit_compiler.support.errors import one_of

_SITES = 5  # enough for a three-qudit code and its ancillas


def starter_target(platform: str) -> str:
    """Return a target file for a platform, as TOML that a user can edit.

    It holds the first sites of a built-in target, with a comment above each key. The keys that it
    does not set are listed in comments at the end.
    """
    model, _ = PLATFORMS[one_of("platform", platform, PLATFORMS)]
    # Targets with fixed couplings come last, so that they are not taken as the example.
    names = sorted(built_in_targets(), key=lambda name: name.endswith("-fixed"))
    fields = next(t for t in map(read_target, names) if isinstance(t, model)).fields()
    fields |= {
        "name": f"my-{fields['platform']}s",
        "description": "Typical figures: replace them with yours.",
    }
    fields["site"] = fields["site"][:_SITES]
    fields["coupler"] = [c for c in fields.get("coupler", []) if max(c["sites"]) < _SITES]
    target = target_from(fields)
    # The model of each kind of TOML table. The kind "" is the top level of the file.
    tables = {"": model, "site": _item(model, "sites"), "coupler": _item(model, "couplers")}
    notes = {
        kind: {name: field.description or "" for name, field in table.model_fields.items()}
        for kind, table in tables.items()
    }
    used = {
        "": {*fields, "sites", "couplers"},
        "site": {*fields["site"][0]},
        "coupler": {*(fields["coupler"] or [{}])[0]},
    }
    text = [
        "# [every_site] and [every_coupler] give values that each [[site]] and "
        "[[coupler]] may override.",
        "# Sites are numbered from 0 in the order listed. Check this file with "
        "`qudit-compiler target`.",
        target_text(target, notes),
        "# Further keys, not set above:",
    ]
    for kind, table in tables.items():
        for name, field in table.model_fields.items():
            if name not in used[kind]:
                default = ""
                if not (field.is_required() or field.default is None or field.default_factory):
                    default = f" The default is {str(field.default).lower()}."
                place = f"on a {kind}" if kind else "at the top"
                text.append(f"#   {name}, {place}: {field.description}{default}")
    return "\n".join(text) + "\n"


def _item(model: type[BaseModel], field: str) -> type[BaseModel]:
    """Return the model of the items of a list field, such as that of one site for `sites`."""
    item: type[BaseModel] = get_args(model.model_fields[field].annotation)[0]
    return item


def target_schema() -> dict[str, Any]:
    """Return a JSON Schema of target files, with a branch for each platform.

    No key of a site or a coupler is required, since [every_site] or [every_coupler] may give it.
    """
    definitions: dict[str, Any] = {}
    branches = []
    for name, (model, _) in PLATFORMS.items():
        schema = model.model_json_schema()
        definitions |= schema.pop("$defs")
        for key, field in (("site", "sites"), ("coupler", "couplers")):
            item = _item(model, field).__name__
            definitions[item].pop("required", None)
            schema["properties"][f"every_{key}"] = {"$ref": f"#/$defs/{item}"}
        branches.append({"if": {"properties": {"platform": {"const": name}}}, "then": schema})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "qudit-compiler target",
        "type": "object",
        "required": ["platform"],
        "properties": {"platform": {"enum": list(PLATFORMS)}},
        "allOf": branches,
        "$defs": definitions,
    }
