"""No asset type is named outside `controller/assets`, so that a kind from elsewhere lacks nothing."""

import ast
import re

import pytest

from controller.network.registry import asset_types
from tests.support import ROOT

TYPES = asset_types()
ORDINARY = {"grid", "load", "store", "dump"}
"""As identifiers, these are the public grid, a time grid, the database and two verbs."""
ALLOWED = {
    ("controller/network/topology.py", '"grid"'): "the root circuit",
    ("controller/runtime/store.py", '"store"'): "the name of the database's thread",
    ("controller/integrations/home_assistant/discovery.py", '"battery"'): "a device class of Home Assistant",
    ("drivers/", '"battery"'): "a kind of device profile",
    ("drivers/profile.py", '"heat_pump"'): "a kind of device profile",
    ("drivers/profile.py", '"grid"'): "a part of a hybrid inverter",
    ("drivers/profile.py", '"pv"'): "a part of a hybrid inverter",
    ("controller/site/supported_devices.py", '"battery"'): "a kind of device profile",
    ("controller/site/supported_devices.py", '"heat_pump"'): "a kind of device profile",
    ("controller/forecast/", '"load"'): "a prior",
    ("controller/forecast/", '"wind"'): "a prior",
    ("controller/forecast/", "wind"): "a prior",
    ("controller/site/scenarios.py", "wind"): "a prior",
    ("controller/series/generated.py", '"wind"'): "the weather",
    ("controller/site/series.py", '"wind"'): "the weather",
    ("controller/series/generated.py", "wind"): "the weather",
    ("controller/simulation/plant/", "thermostat"): "a stage of balancing",
    ("controller/simulation/plant/", "converter"): "a stage of balancing",
    ("controller/simulation/plant/", "generator"): "a stage of balancing",
    ("controller/simulation/study/runners.py", "generator"): "Python's",
    ("controller/integrations/openadr/wire.py", "generator"): "pydantic's",
    ("controller/site/schema.py", "generator"): "pydantic's",
}
JS_TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?\*/|"((?:\\.|[^"\\\n])*)"|'((?:\\.|[^'\\\n])*)'|`(\w+)`|(\w+)""", re.S
)


def python_words(source):
    """Return the string literals and the identifiers."""
    strings, identifiers = set(), set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant):
            strings.add(node.value)
        identifiers.update(vars(node).get(field) for field in ("id", "attr", "name", "arg"))
    return strings, {each for each in identifiers if isinstance(each, str)}


def javascript_words(source):
    tokens = JS_TOKEN.findall(source)
    return {"".join(token[:3]) for token in tokens}, {token[3] for token in tokens}


def snake_case(text):
    return re.sub(r"[A-Z](?<=[a-z\d].)", r"_\g<0>", text).lower()


def may_name_a_type(source):
    """Spare most files the parser."""
    text = re.sub("['`]", '"', snake_case(source))
    return any((f'"{name}"' if name in ORDINARY else name) in text for name in TYPES)


def types_named(strings, identifiers):
    """Return each type that is a whole string, in quotes, and each that is words of an identifier."""
    words = snake_case(f"_{'_ _'.join(identifiers)}_")
    found = {f'"{name}"' for name in TYPES.keys() & strings}
    found |= {name for name in TYPES.keys() - ORDINARY if f"_{name}_" in words}
    return found


def test_no_type_is_named_outside_its_kind():
    readers = {".py": python_words, ".js": javascript_words}
    found = {
        (file.relative_to(ROOT).as_posix(), word)
        for package in ("controller", "drivers")
        for file in (ROOT / package).rglob("*")
        if file.suffix in readers and not file.is_relative_to(ROOT / "controller/assets")
        if may_name_a_type(source := file.read_text(encoding="utf-8"))
        for word in types_named(*readers[file.suffix](source))
    }
    excused = {
        (place, word): {each for each in found if each[0].startswith(place) and each[1] == word}
        for place, word in ALLOWED
    }
    assert sorted(found.difference(*excused.values())) == []
    assert [allowance for allowance, uses in excused.items() if not uses] == []


@pytest.mark.parametrize(
    ("reader", "source", "named"),
    [
        (python_words, 'if asset.type == "load": chp_kw = HeatPump', {'"load"', "chp", "heat_pump"}),
        (python_words, 'def f(window):\n    """A battery."""  # or a boiler', set()),
        (
            javascript_words,
            "if (a.type === 'store') draw(`${isBattery}`, `pv`);",
            {'"store"', "battery", '"pv"'},
        ),
        (javascript_words, 'load("the battery"); // chp', set()),
    ],
)
def test_names_are_found_in_code_and_not_in_prose(reader, source, named):
    assert may_name_a_type(source)
    assert types_named(*reader(source)) == named
