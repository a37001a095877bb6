"""Every alarm is in the catalogue, and names its subject."""

import ast
import json
import re

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.network.alarm_type import AlarmType
from controller.network.registry import AssetKind, kinds
from controller.runtime.alarm_catalogue import alarm_types, alarms_page, types_of
from controller.runtime.alarms import Alarms
from controller.site.errors import InputError
from tests.support import ROOT

HOLDS_ALARMS = re.compile(r"(alarms|notices|problems|_overdue|_refusals)$")
KEY = re.compile(r"[a-z_]+(:\S.*)?")


def key_nodes(node, in_alarms=False):
    """Yield what stands where an alarm's key does."""
    match node:
        case ast.FunctionDef(name=name):
            in_alarms = bool(HOLDS_ALARMS.search(name))
        case ast.Assign(targets=[target]) | ast.AnnAssign(target=target) | ast.AugAssign(target=target):
            in_alarms |= bool(HOLDS_ALARMS.search(ast.unparse(target)))
        case ast.Subscript(ctx=ast.Store()) if HOLDS_ALARMS.search(ast.unparse(node.value)):
            yield node.slice
        case ast.Call(func=ast.Name(id="DelayedAlarm"), args=[key, *_]):
            yield key
        case ast.Dict(keys=keys) if in_alarms:
            yield from keys
        case ast.DictComp(key=key) if in_alarms:
            yield key
    for child in ast.iter_child_nodes(node):
        yield from key_nodes(child, in_alarms)


def keys_in(source):
    """Return the keys that are spelt out, with x for each part that varies."""
    keys = set()
    for node in key_nodes(ast.parse(source)):
        if isinstance(node, ast.Constant | ast.JoinedStr):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            keys.add("".join(str(part.value) if isinstance(part, ast.Constant) else "x" for part in parts))
    return {key for key in keys if KEY.fullmatch(key)}


def test_the_catalogue_has_exactly_the_alarms_of_the_source():
    sources = {path: path.read_text(encoding="utf-8") for path in (ROOT / "controller").rglob("*.py")}
    raised = {
        key: path.name
        for path, source in sources.items()
        if re.search(r"alarms ?[\[|]|notices|problems|DelayedAlarm|_refusals", source)
        for key in keys_in(source)
    }
    missing = {key: name for key, name in raised.items() if not types_of(key)}
    assert not missing, "enter these in runtime/alarm_catalogue.py, or in their kind's alarms"
    assert set(alarm_types()) == {alarm for key in raised for alarm in types_of(key)}


def test_the_page_is_current():
    is_current = (ROOT / "docs/alarms.md").read_text(encoding="utf-8") == alarms_page()
    assert is_current, "run: emsd alarms --markdown > docs/alarms.md"


@pytest.mark.parametrize(
    ("key", "message", "shown"),
    [
        ("feed:feed awattar DE", "it cannot be reached", "feed awattar DE: it cannot be reached"),
        ("link:mqtt:send", "connection refused", "mqtt: connection refused"),
        ("link:openadr:poll", "OpenADR cannot be read", "OpenADR cannot be read"),
        ("limit:a", "a2 has passed its rating", "a: a2 has passed its rating"),
        ("reading:park.1.soc", "park.1 gives an impossible soc", "park.1 gives an impossible soc"),
        ("island", "the grid is lost", "the grid is lost"),
    ],
)
def test_a_message_names_its_subject_once(key, message, shown):
    alarms = Alarms()
    for second in range(2):
        alarms.update({key: message}, second, second)
        assert alarms.active[key].message == shown


def test_the_command_explains_an_alarm_of_a_kind_from_another_package(monkeypatch):
    dry = AlarmType("dry:PUMP", "The well is dry.", "Wait for rain.")
    monkeypatch.setitem(kinds(), "water_pump", AssetKind("pumps", (), alarms=(dry,)))
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)
    runner = CliRunner()
    assert json.loads(runner.invoke(app, ["alarms", "dry:north", "--json"]).stdout) == {"alarms": [vars(dry)]}
    assert "Remedy: Wait for rain." in runner.invoke(app, ["alarms"]).stdout
    with pytest.raises(InputError, match="did you mean 'device'"):
        runner.invoke(app, ["alarms", "devise:meter"], catch_exceptions=False)
