"""`emsd profiles`, and the manual's page that it writes."""

import json

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.site.errors import InputError
from drivers.profile_loader import profile_files
from tests.support import ROOT


def run(*arguments):
    result = CliRunner().invoke(app, ["profiles", *arguments], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def found(*words):
    return {each["name"]: each for each in json.loads(run(*words, "--json"))["profiles"]}


@pytest.fixture(autouse=True)
def _keep_the_logs(monkeypatch):
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)


def test_the_page_of_supported_devices_is_current():
    is_current = run("--markdown") == (ROOT / "docs/supported-devices.md").read_text(encoding="utf-8")
    assert is_current, "run: emsd profiles --markdown > docs/supported-devices.md"


def test_without_a_word_it_lists_all():
    assert found().keys() == profile_files().keys()


@pytest.mark.parametrize(
    ("words", "names"),
    [
        (["SUNGROW"], {"sungrow-sh"}),
        (["sunsynk", "high-voltage"], {"deye-hybrid-hv"}),
        (["E3/DC"], {"e3dc"}),
        (["heating rod"], {"my-pv", "askoma-askoheat"}),
        (["goe", "phase"], {"go-e-charger-phase-switch"}),
        (["no such thing"], set()),
    ],
)
def test_words_pick_profiles(words, names):
    assert found(*words).keys() == names


def test_a_hybrid_is_listed_by_its_parts_without_its_helper_points():
    growatt = found("growatt")["growatt-tl-xh"]
    assert growatt["reads"] == ["grid.power_kw", "pv.power_kw", "battery.soc", "battery.power_kw"]
    assert growatt["steers"] == ["battery.setpoint_kw"]
    assert growatt["parameters"] == {"rated_kw": None}


def test_the_text_says_what_it_needs_and_warns_of():
    text = " ".join(run("deye-hybrid-lv").split())
    assert text.startswith("deye-hybrid-lv: Deye or Sunsynk")
    for part in (
        "Steers battery: setpoint_kw",
        "max_a (required)",
        "cannot guard a grid limit",
        "Not tested on",
    ):
        assert part in text


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["sungow"], "did you mean sungrow?"),
        (["woodward"], "emsd scan"),
        (["--json", "--markdown"], "give one"),
    ],
)
def test_bad_input_gets_a_remedy(arguments, remedy):
    with pytest.raises(InputError) as raised:
        run(*arguments)
    assert remedy in raised.value.remedy
