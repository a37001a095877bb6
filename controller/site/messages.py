"""Puts pydantic's findings in a user's words. Only text given for a number or a choice is quoted,
so no secret can appear."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from controller.network.registry import asset_types
from controller.site.document import Place, holds
from controller.site.errors import quoted, suggestion
from drivers.spelling import changes_unit, nearest

BOUNDS = {
    "greater_than": ("small", "above {gt:g}"),
    "greater_than_equal": ("small", "of at least {ge:g}"),
    "less_than": ("large", "below {lt:g}"),
    "less_than_equal": ("large", "of at most {le:g}"),
}
SECTION = ("this is not a section", "write `key: value` lines, indented below it")
LIST = ("this is not a list", "write it as [a, b], or as lines that start with `- `")
FIXED = {
    "dict_type": SECTION,
    "model_type": SECTION,
    "model_attributes_type": SECTION,
    "list_type": LIST,
    "tuple_type": LIST,
    "string_type": ("this is not text", "put it in quotes"),
    "path_type": ("this is not a path", "give the file's name"),
    "bool_type": ("this is neither true nor false", "write true or false"),
    "bool_parsing": ("this is neither true nor false", "write true or false"),
    "string_pattern_mismatch": ("this has signs that are not allowed here", "correct the spelling"),
    "finite_number": ("this is not a finite number", "give a number"),
    "int_from_float": ("this is not a whole number", "give a whole number"),
}


def first_mistake(invalid: ValidationError) -> tuple[str, str, str]:
    """Return the key, the cause and the remedy, for settings that come from no YAML file."""
    error = invalid.errors()[0]
    return "".join(map(str, error["loc"][:1])), *explain(error, error["loc"], {})


def explain(
    error: Mapping[str, Any], place: Place, models: Mapping[Place, type[BaseModel]], section: object = None
) -> tuple[str, str]:
    """Return the cause and the remedy of one validation error.

    `models` says what each section is, and `section` is the one that holds the error, as it was typed.
    """
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "extra_forbidden":
        key, model = str(place[-1]), models.get(place[:-1])
        meant = nearest(key, _keys(model)) if model else None
        cause = "unknown key, with the wrong unit" if meant and changes_unit(key, meant) else "unknown key"
        return cause, _remedy_for_key(key, model, section)
    if kind == "missing":
        return "this is missing", f"add {place[-1]}" if isinstance(place[-1], str) else "add a value"
    if kind in ("value_error", "assertion_error"):
        cause, _, remedy = str(context["error"]).partition("; ")
        return cause, remedy
    if given is None:
        return "there is no value", "give one, or remove the key"
    if kind in ("model_type", "list_type") and place in models:
        if _names_a_table(given):
            return "this is only a file's name", "name a table as {file: NAME}"
        return SECTION[0], f"write `key: value` lines below it, and {suggestion('', _keys(models[place]))}"
    if kind in BOUNDS:
        size, bound = BOUNDS[kind]
        is_percentage = 1 in (context.get("le"), context.get("lt"))
        hint = ": 50 % is written 0.5" if is_percentage else ""
        return f"{given} is too {size}", f"give a value {bound.format(**context)}{hint}"
    if kind in ("float_parsing", "int_parsing", "float_type", "int_type"):
        return _not_a_number(given)
    return _choice(kind, given, context) or FIXED.get(kind, (error["msg"].lower(), "correct the value"))


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _remedy_for_key(key: str, model: type[BaseModel] | None, section: object) -> str:
    if ":" in key or "=" in key:
        return "write `key: value`, with a space after the colon"
    if model is None:
        return "remove it"
    # By its spelling, `initial_soc` is nearest to `final_soc`.
    for name, field in model.model_fields.items():
        inner = key.removeprefix(f"{name}_").removeprefix(f"{name}.")
        if isinstance(field.default, BaseModel) and inner in _keys(type(field.default)):
            return f"did you mean `{name}: {{{inner}: ...}}`?"
    unset = [name for name in _keys(model) if not holds(section, name)]
    if (meant := nearest(key, _keys(model))) and meant not in unset:
        return f"{quoted(meant)} is already there, so remove this key"
    return suggestion(key, unset) if unset else "remove it"


def _remedy_for_type(word: str) -> str:
    types = asset_types()
    meant = {other: name for name, kind in types.items() for other in kind.also_called}
    spelling = re.sub(r"[\s-]+", "_", word.casefold()[:100])
    near = nearest(spelling, [*types, *meant]) or spelling.rpartition("_")[2]
    if near in meant:
        return f"describe it as `type: {meant[near]}`"
    return suggestion(spelling, types)


def _names_a_table(given: object) -> bool:
    return isinstance(given, str) and given.lower().endswith((".csv", ".xlsx"))


def _not_a_number(given: object) -> tuple[str, str]:
    if not isinstance(given, str):
        return "this is not a number", "give a single number"
    if "://" in given:
        return "an address is not a number", "name a service as {feed: json, url: ADDRESS}"
    remedy = "give a number such as -1.5, and nothing else"
    if re.search(r"\d,\d", given):
        remedy = "write decimals with a point, and no thousands marks"
    elif "%" in given:
        remedy = "write a share: 50 % is 0.5"
    elif re.match(r"[-+]?[\d.]+\s*([^\W\d]|[€$£°])", given):
        remedy = "leave out the unit: emsd counts in kW, kWh, hours and currency per kWh"
    elif _names_a_table(given):
        remedy = "name a table as {file: NAME, column: NAME}"
    return f"{quoted(given)} is not a number", remedy


def _choice(kind: str, given: object, context: Mapping[str, Any]) -> tuple[str, str] | None:
    if kind == "union_tag_invalid":
        return f"unknown type {quoted(context['tag'])}", _remedy_for_type(str(context["tag"]))
    if kind == "union_tag_not_found":
        return "the type is missing", f"add {context['discriminator']}, such as `type: load`"
    if kind in ("literal_error", "enum"):
        known = [word.strip("'") for word in re.split(r", | or ", context["expected"])]
        shown = "this" if isinstance(given, dict | list) else quoted(given)
        return f"{shown} is not known here", suggestion(given, known)
    if kind == "too_short":
        return "there are too few entries", f"give at least {context['min_length']}"
    if kind == "too_long":
        return f"there are more entries than the limit of {context['max_length']}", "give fewer"
    return None
