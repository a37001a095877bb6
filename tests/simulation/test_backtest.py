import csv
import io
import json
from datetime import date, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from controller.series.source import SeriesSource
from controller.simulation.backtest import run_backtest, span_of
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.demo.campus import write_demo_site
from controller.simulation.plant.plant import Plant
from controller.site.loading import load_site, site_from_data
from tests.support import emsd

DAY = date(2024, 4, 16)


def trace_of(run):
    text = io.StringIO()
    run.write_trace(text)
    return text.getvalue().splitlines()


def columns_of(lines):
    header, *rows = csv.reader(lines)
    return {
        name: np.array(values, float) for name, *values in zip(header, *rows, strict=True) if name != "time"
    }


def generated_site(folder):
    folder.mkdir()
    return write_demo_site(folder, datetime.fromisoformat(f"{DAY}T00:00Z").timestamp(), 3, 5020, 1883)


def rewrite(path, change):
    header, *rows = csv.reader(path.read_text().splitlines())
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(
            [header, *(change(dict(zip(header, row, strict=True))).values() for row in rows)]
        )


def test_two_days_of_the_campus_balance_and_keep_every_promise(shared, tmp_path):
    site, trace = shared / "sites/campus.yaml", tmp_path / "trace.csv"
    done = emsd("backtest", site, "--start", "2023-05-15", "--days", 2, "--trace", trace, "--json")
    result, did = json.loads(done.stdout), columns_of(trace.read_text().splitlines())
    assert (result["shortfalls"], result["failed_plans"]) == ([], 0)
    for flow in (".power_kw", ".heat_kw"):
        assert sum(values for name, values in did.items() if name.endswith(flow)) == approx(
            np.zeros(192), abs=1e-4
        )
    assert -200.01 <= did["grid.power_kw"].min() <= did["grid.power_kw"].max() <= 250.01
    assert did["offices.shifted_kw"].reshape(2, 96).sum(axis=1) / 4 == approx([0, 0], abs=0.5)
    assert abs(did["offices.shifted_kw"]).sum() > 10
    switches = np.flatnonzero(np.diff(did["chp.on"], prepend=0))
    assert min(np.diff(switches)[::2]) >= 8
    assert min(np.diff(switches)[1::2], default=4) >= 4
    assert result["starts"]["chp"] == len(switches[::2])


def test_data_that_cannot_be_known_yet_changes_no_earlier_decision(tmp_path):
    """Also shows that a run repeats exactly."""
    files = [generated_site(tmp_path / name) for name in ("as-is", "altered")]
    site = load_site(files[0], devices=False)
    grid = span_of(site, DAY, 1)
    grid = type(grid)(grid.edges_s[:49], grid.zone)
    turn = datetime.fromtimestamp(grid.edges_s[40], site.timezone)

    def other_future(row):
        moment = datetime.fromisoformat(row["time"])
        unknown = ["temperature_c", "offices_kw", "heating_kw", "roof_kw"] * (moment >= turn)
        unknown += ["spot_price"] * (moment.astimezone(site.timezone).date() > DAY)
        return row | {column: 0.5 * float(row[column]) for column in unknown}

    def other_cars(row):
        return row | {"energy_kwh": 1} if datetime.fromisoformat(row["arrival"]) >= turn else row

    rewrite(files[1].with_name("generated-series.csv"), other_future)
    rewrite(files[1].with_name("generated-sessions.csv"), other_cars)
    first, second = (
        trace_of(run_backtest(load_site(file, devices=False), grid, "stochastic")) for file in files
    )
    assert first[:41] == second[:41]
    assert first[41] != second[41]


def test_planning_beats_the_rules_and_every_car_is_served(tmp_path):
    site = load_site(generated_site(tmp_path / "site"), devices=False)
    rules, planned, perfect = (
        run_backtest(site, span_of(site, DAY, 1), s) for s in ("rules", "deterministic", "perfect")
    )
    assert max(planned.accounts.cost, perfect.accounts.cost) < rules.accounts.cost
    for run in (rules, planned, perfect):
        # The CHP unit gives 3 % less than it is told, which the boiler makes up only a tick later.
        assert run.shortfalls_kwh.keys() <= {"heating"} and sum(run.shortfalls_kwh.values()) < 0.5
    assert rules.columns["car_park"]["power_kw"].sum() < -40


def test_the_bill_is_what_arithmetic_gives():
    assets = {
        "grid": {
            "type": "grid",
            "import_max_kw": 100,
            "import_price": 0.3,
            "emission_kg_per_kwh": 0.4,
            "peak_price_per_kw": 2,
            "initial": {"peak_kw": 25},
        },
        "hall": {"type": "load", "demand_kw": 50},
        "gen": {
            "type": "generator",
            "min_kw": 20,
            "max_kw": 20,
            "must_run": True,
            "cost": {"fixed": 1, "power": 0.1},
            "emission": {"power": 0.7},
        },
        "heating": {"type": "heat_load", "demand_kw": 10},
        "boiler": {"type": "boiler", "max_kw": 50, "cost": {"heat": 0.08}},
        "tank": {"type": "heat_store", "capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50},
    }
    site = site_from_data({"name": "flat", "timezone": "Europe/Berlin", "assets": assets})
    run = run_backtest(site, span_of(site, date(2024, 10, 27), 1), "rules")
    assert run.columns["tank"]["soc"][-1] > 0.8
    assert run.accounts.cost == approx(25 * (30 * 0.3 + 3 + 10 * 0.08) + 5 * 2, rel=1e-3)
    assert run.accounts.emissions_kg == approx(25 * (30 * 0.4 + 20 * 0.7), rel=1e-3)


def test_a_trace_has_the_power_of_each_circuit():
    assets = {
        "grid": {"type": "grid", "import_max_kw": 9, "import_price": 0.2},
        "hall": {"type": "load", "demand_kw": 2, "circuit": "floor"},
        "roof": {"type": "pv", "rated_kw": 5, "available_kw": 3, "circuit": "wing"},
        "shed": {"type": "load", "demand_kw": 4},
    }
    circuits = {"wing": {}, "floor": {"parent": "wing"}}
    site = site_from_data({"name": "wings", "timezone": "UTC", "circuits": circuits, "assets": assets})
    day = span_of(site, DAY, 1)
    did = columns_of(trace_of(run_backtest(site, type(day)(day.edges_s[:3], day.zone), "rules")))
    assert [did[f"{name}.power_kw"][-1] for name in ("floor", "wing", "grid")] == approx([2, -1, 3])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--start", "soon"], "soon"),
        (["--start", DAY + timedelta(400)], "has no data for 2025-05-20"),
        (["--start", DAY, "--trace", "/no/such/folder/trace.csv"], "cannot be written"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, said):
    done = emsd("backtest", generated_site(tmp_path / "site"), "--days", 1, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert said in done.stderr
    assert "Traceback" not in done.stderr


def test_all_strategies_side_by_side_with_a_report(tmp_path):
    site, report = tmp_path / "site.yaml", tmp_path / "report.html"
    assets = {
        "grid": {"type": "grid", "import_max_kw": 9, "import_price": 0.25},
        "[b]": {"type": "load", "demand_kw": 2},
    }
    site.write_text(json.dumps({"name": "[/flat]", "timezone": "UTC", "assets": assets}))
    done = emsd("backtest", site, "--start", DAY, "--days", 1, "--strategy", "all", "--html", report)
    assert "[/flat]" in done.stdout
    assert next(line for line in done.stdout.splitlines() if "Cost" in line).split()[2:] == ["12.00"] * 4
    assert "deterministic" in report.read_text()


def test_a_bill_that_rests_on_estimated_prices_says_so(caplog):
    assets = {
        "grid": {"type": "grid", "import_max_kw": 9, "import_price": [0.2, 0.3]},
        "hall": {"type": "load", "demand_kw": 2},
    }
    planning = {"start": f"{DAY} 00:00", "horizon_h": 2, "step_min": 60}
    site = site_from_data({"name": "short", "timezone": "UTC", "planning": planning, "assets": assets})
    run_backtest(site, span_of(site, DAY, 1), "rules")
    assert f"grid.import_price lacks values from {DAY}T02:00:00+00:00 on" in caplog.text


def test_a_battery_that_runs_into_its_band_learns_no_floor_and_no_taper():
    prices = {"daily": {"00:00": 0.5, "03:00": 0.1, "06:00": 0.5}}
    battery = {"type": "battery", "capacity_kwh": 40, "charge_max_kw": 33, "discharge_max_kw": 33}
    assets = {
        "grid": {"type": "grid", "import_max_kw": 200, "import_price": prices},
        "hall": {"type": "load", "demand_kw": 50},
        "battery": battery | {"min_soc": 0.1, "max_soc": 0.9},
    }
    planning = {"horizon_h": 12, "step_min": 60}
    site = site_from_data({"name": "band", "timezone": "UTC", "planning": planning, "assets": assets})
    span, source = span_of(site, DAY, 1), SeriesSource(site)
    loop = ClosedLoop(site, source, Plant(site, source, span.start_s), "deterministic")
    for _ in range(9 * 30):
        loop.tick(120)
        now = loop.mpc.controller.state().stores["battery"]
        assert (now.floor_soc, now.taper_soc, now.charge_max_kw, now.discharge_max_kw) == (0, 1, 33, 33)
