"""The manual's page of all site keys, written from the schema."""

import json

from controller.site.schema import TEXT, Schema, references, site_schema

HEAD = """# Site reference

Every key of the site file. This page is the output of `emsd schema --markdown`; `emsd schema` prints the
same as a JSON Schema. For completion in an editor, save that beside the site and start the site file with
`# yaml-language-server: $schema=emsd.schema.json`.

Power is in kW, energy in kWh, and prices in the site's currency per kWh. Paths are relative to the site file.
"""
WORDS = {"string": "text", "integer": "whole number", "boolean": "true or false", "object": "mapping"}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def reference_page() -> str:
    definitions = site_schema()["$defs"]
    names = ["Site"]
    for name in names:
        names += [found for found in dict.fromkeys(references(definitions[name])) if found not in names]
    return "\n".join([HEAD, *(_section(name, definitions[name]) for name in names)])


def _section(name: str, schema: Schema) -> str:
    lines = [f"## {name}", ""]
    if about := _one_line(schema.get("description", "")):
        lines += [about, ""]
    if "properties" not in schema:
        return "\n".join([*lines, *(f"- [{to}](#{to.lower()})" for to in references(schema))]).strip() + "\n"
    lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
    for key, value in schema["properties"].items():
        default = "required" if key in schema.get("required", ()) else _default(value.get("default"))
        lines.append(f"| `{key}` | {_kind(value)} | {default} | {_one_line(value.get('description', ''))} |")
    return "\n".join([*lines, ""])


def _kind(schema: Schema) -> str:
    if "$ref" in schema:
        name = next(references(schema))
        return f"[{name}](#{name.lower()})"
    if options := schema.get("anyOf", schema.get("oneOf")):
        return " or ".join(dict.fromkeys(_kind(option) for option in options if option.get("type") != "null"))
    if choices := schema.get("enum", [schema["const"]] if "const" in schema else None):
        return ", ".join(f"`{choice}`" for choice in choices)
    if schema.get("type") == "array":
        return f"list of {_kind(schema['items'])}" if schema.get("items") else "list"
    if isinstance(values := schema.get("additionalProperties"), dict):
        return f"mapping to {_kind(values)}"
    bounds = ", ".join(f"{sign} {schema[key]:g}" for key, sign in BOUNDS.items() if key in schema)
    kind = "string" if schema.get("type") == TEXT else schema.get("type", "any")
    return f"{WORDS.get(kind, kind)} {bounds}".strip()


def _default(value: object) -> str:
    if value is None or isinstance(value, dict) or value == []:
        return ""
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value).strip(chr(34))}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")
