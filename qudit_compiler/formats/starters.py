"""Help with writing a target: a commented file to start from, and a schema for editors."""

from __future__ import annotations

from typing import Any, get_args

from pydantic import BaseModel

from qudit_compiler.formats.targets import built_in_targets, read_target, target_from, target_text
from qudit_compiler.pulse.registry import PLATFORMS
from qudit_compiler.support.errors import one_of

_SITES = 5  # enough for a three-qudit code and its ancillas


def starter_target(platform: str) -> str:
    """The first sites of a built-in target, with every field set or shown, and explained."""
    model, _ = PLATFORMS[one_of("platform", platform, PLATFORMS)]
    names = sorted(built_in_targets(), key=lambda name: name.endswith("-fixed"))
    fields = next(t for t in map(read_target, names) if isinstance(t, model)).fields()
    fields |= {
        "name": f"my-{fields['platform']}s",
        "description": "Typical figures: replace them with yours.",
    }
    fields["site"] = fields["site"][:_SITES]
    fields["coupler"] = [c for c in fields.get("coupler", []) if max(c["sites"]) < _SITES]
    target = target_from(fields)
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
                default = (
                    ""
                    if field.is_required() or field.default is None or field.default_factory
                    else f" The default is {str(field.default).lower()}."
                )
                text.append(
                    f"#   {name}, {f'on a {kind}' if kind else 'at the top'}: "
                    f"{field.description}{default}"
                )
    return "\n".join(text) + "\n"


def _item(model: type[BaseModel], field: str) -> type[BaseModel]:
    item: type[BaseModel] = get_args(model.model_fields[field].annotation)[0]
    return item


def target_schema() -> dict[str, Any]:
    """A JSON Schema of target files. No key of a site is required: [every_site] may give it."""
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
