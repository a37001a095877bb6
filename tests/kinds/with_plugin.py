"""The commands on a site with the plug-in's type. `test_plugin.py` runs this where it is installed."""

import json

import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.cli.main import app
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.plant import Plant
from controller.site.errors import InputError
from controller.site.loading import load_site
from tests.kinds.waterworks import write_site
from tests.simulation.sites import START_S

# A day takes 240 m3. Six cheap hours take 60, and the band has room for 160 more. The last 20 are dear.
BEST_COST = 220 * 0.5 * 0.1 + 20 * 0.5 * 0.4 + 240 * 0.02


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_a_water_pump_is_validated_with_file_line_and_remedy(tmp_path):
    assert "water_pump" in run("check", write_site(tmp_path))
    with pytest.raises(InputError, match=r"(?s)site.yaml:\d+.*min_m3 \(380\) is above max_m3.*lower min_m3"):
        run("check", write_site(tmp_path, pump={"min_m3": 380}))


def test_a_water_pump_is_planned_to_fill_its_band_while_power_is_cheap(tmp_path):
    plan = json.loads(run("plan", write_site(tmp_path), "--json"))
    assert plan["cost"] == approx(BEST_COST)
    assert plan["scenarios"][0]["assets"]["well"]["soc"][5] == approx(360 / 400)
    assert "well" in run("plan", write_site(tmp_path))


def test_a_water_pump_is_backtested_with_its_own_account(tmp_path):
    options = ("--start", "2024-01-15", "--days", 1, "--strategy", "deterministic", "--json")
    result = json.loads(run("backtest", write_site(tmp_path), *options))
    assert (result["shortfalls"], result["failed_plans"]) == ([], 0)
    # A rolling plan leaves the dear water to the next night.
    assert result["cost_parts"]["well"] == {"water": approx(220 * 0.02, rel=0.01)}
    assert result["cost"] == approx(220 * (0.5 * 0.1 + 0.02), rel=0.01)


def test_the_plan_of_a_water_pump_starts_from_the_measured_level(tmp_path):
    site = load_site(write_site(tmp_path))
    real = load_site(write_site(tmp_path, pump={"initial_m3": 100}))
    loop = ClosedLoop(site, SeriesSource(site), Plant(real, SeriesSource(real), START_S), "deterministic")
    loop.tick()
    first = {column: values[0] for column, values in loop.mpc.plan.expected["well"].items()}
    assert first["soc"] * 400 == approx(100 - first["power_kw"] / 0.5 - 10)
