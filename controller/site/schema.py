"""The site file as a JSON Schema, for editors and for the reference in the manual."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from controller.site.links import WebService
from controller.site.model import Site
from controller.site.series import FORMS, SERVICES, Constant

Schema = dict[str, Any]
TEXT = ["string", "number"]
"""Where a key asks for text, the loader takes a number as it was typed."""
SECRET = {
    "description": "Text, or where to find it: `{env: NAME}`, `{file: PATH}` or `{credential: NAME}`.",
    "type": [*TEXT, "object"],
    "propertyNames": {"enum": ["env", "file", "credential"]},
}


class _AsTyped(GenerateJsonSchema):
    """Describes what a user types, which is not always what it is read into."""

    def function_plain_schema(self, schema: core_schema.PlainValidatorFunctionSchema) -> JsonSchemaValue:
        is_series = schema["function"]["function"].__name__ == "_series"
        return {"x-is": "Series"} if is_series else super().function_plain_schema(schema)

    def encode_default(self, dft: Any) -> Any:
        return dft.value if isinstance(dft, Constant) else super().encode_default(dft)

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def sort(self, value: JsonSchemaValue, parent_key: str | None = None) -> JsonSchemaValue:
        return value


def site_schema() -> Schema:
    forms: list[type[BaseModel]] = [
        *(form for key, form in FORMS.items() if key != "feed"),
        *SERVICES.values(),
    ]
    models: list[type[BaseModel]] = [Site, *forms]
    _, found = models_json_schema([(model, "validation") for model in models], schema_generator=_AsTyped)
    series = {
        "description": "A value over time: a number, a list with one value a step, or one of:",
        "anyOf": [
            {"type": "number"},
            {"type": "array", "items": {"type": "number"}},
            *(_ref(form.__name__) for form in forms),
        ],
    }
    definitions = _linked(found["$defs"]) | {"Series": series, "Secret": SECRET}
    return {"$schema": GenerateJsonSchema.schema_dialect, **_ref("Site"), "$defs": definitions}


def references(schema: object) -> Iterator[str]:
    """Yield the names of the definitions that a part of the schema points to."""
    if isinstance(schema, dict):
        if "$ref" in schema:
            yield schema["$ref"].rpartition("/")[2]
        schema = list(schema.values())
    if isinstance(schema, list):
        for part in schema:
            yield from references(part)


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _linked(schema: Any) -> Any:
    if isinstance(schema, list):
        return [_linked(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    notes = {key: schema[key] for key in ("description", "default") if key in schema}
    if name := schema.get("x-is") or (schema.get("format") == "password" and "Secret"):
        return _ref(name) | notes
    if schema in [_ref(service.__name__) for service in WebService.__subclasses__()]:
        return {"anyOf": [schema, _ref("Secret")]}  # Its address alone will do.
    if schema.get("type") == "string" and not schema.keys() & {"enum", "const"}:
        # No `format`: the loader takes times as people write them, not only in the strict forms.
        return {key: part for key, part in schema.items() if key != "format"} | {"type": TEXT}
    return {key: _linked(part) for key, part in schema.items() if key != "discriminator"}
