"""The card's models as a JSON Schema, and as the manual's page."""

import json
from collections.abc import Iterator
from typing import Any

from lapht.card.models import Card

Schema = dict[str, Any]


def json_schema() -> Schema:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_without_null(Card.model_json_schema())}


def _without_null(schema: Any) -> Any:
    """TOML has none: a key is left out instead."""
    if isinstance(schema, list):
        return [_without_null(own) for own in schema if own != {"type": "null"}]
    if not isinstance(schema, dict):
        return schema
    kept = {key: _without_null(own) for key, own in schema.items() if own is not None}
    return kept.pop("anyOf")[0] | kept if len(kept.get("anyOf", ())) == 1 else kept


def manual_page() -> str:
    schema = json_schema()
    headings: dict[str, list[str]] = {}
    for name, heading in _sections(schema, schema["$defs"], ""):
        headings.setdefault(name, []).append(heading)
    parts = ["<!-- Written by `make docs` from lapht/card. -->\n# The run card", _described(schema)]
    for name, own in headings.items():
        parts += [f"## {' and '.join(own)}", _described(schema["$defs"][name])]
    return "\n\n".join(parts) + "\n"


def _sections(section: Schema, models: Schema, path: str) -> Iterator[tuple[str, str]]:
    for key, own in section["properties"].items():
        own = own.get("anyOf", [own])[0]
        many = own.get("items") or own.get("additionalProperties")
        many = many.get("anyOf", [many])[0] if isinstance(many, dict) else {}
        if reference := own.get("$ref") or many.get("$ref"):
            name, here = reference.rpartition("/")[2], f"{path}{key}"
            yield name, f"[{here}]" if not many else f"[[{here}]]" if "items" in own else f"[{here}.NAME]"
            yield from _sections(models[name], models, f"{here}." + "NAME." * ("additionalProperties" in own))


def _described(section: Schema) -> str:
    rows = ["| key | default | meaning |", "|---|---|---|"]
    for key, own in section["properties"].items():
        value = own.get("default")
        default = "" if value in (None, [], {}) or "$ref" in own else f"`{json.dumps(value)}`"
        choices = ", ".join(f"`{json.dumps(choice)}`" for choice in own.get("enum", ()))
        meaning = " ".join(own["description"].split()) + f" One of {choices}." * bool(choices)
        rows.append(f"| `{key}` | {'required' if key in section.get('required', ()) else default} | {meaning} |")
    return "\n".join([section["description"], "", *rows])
