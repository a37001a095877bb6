"""A backtest gives the controller only the points that the site's devices have."""

import io
import json

import pytest
from pytest import approx

from controller.series.timegrid import TimeGrid
from controller.series.validation import site_for_planning, site_with_tables
from controller.simulation.backtest import run_backtest
from tests.simulation.sites import GRID, START_S, car, load, park, store

ABSENT = {"password": {"file": "absent"}, "tls": {"cert": "absent.pem"}}
BROKER = {"host": "broker.example", "username": "emsd", **ABSENT}


def device(*points):
    return {"mqtt": BROKER, "points": {point: {"topic": f"site/{point}"} for point in points}}


@pytest.fixture
def backtest(tmp_path):
    """Return what plays two hours of a site."""

    def play(strategy="rules", **assets):
        site = {"name": "t", "timezone": "UTC", "planning": {"horizon_h": 2, "step_min": 60}}
        site |= {"web": {"token": {"file": "absent"}}, "assets": {"grid": GRID} | assets}
        (tmp_path / "site.yaml").write_text(json.dumps(site))
        site = site_for_planning(tmp_path / "site.yaml", for_backtest=True)
        return run_backtest(site, TimeGrid.regular(START_S, 2, 3600, site.timezone), strategy)

    return play


def header_of(run):
    run.write_trace(text := io.StringIO())
    return text.getvalue().splitlines()[0]


def test_pv_without_a_limit_is_not_curtailed_and_the_trace_keeps_its_columns(backtest):
    roof, grid = {"type": "pv", "rated_kw": 50, "available_kw": 40}, GRID | {"export_max_kw": 10}
    runs = [
        backtest(grid=grid, roof=roof | wired, battery=store(initial={"soc": 1}, device=device("soc")))
        for wired in ({}, {"device": device("power_kw", "limit_kw")}, {"device": device("power_kw")})
    ]
    assert [run.columns["roof"]["power_kw"][-1] for run in runs] == approx([10, 10, 40], abs=0.5)
    assert header_of(runs[2]) == "time,grid.power_kw,roof.power_kw,battery.power_kw,battery.soc"


def test_the_plan_counts_on_no_curtailment_that_cannot_be_sent(backtest):
    """A plan that meant to shed the dear hour's load would not charge the battery for it."""
    grid = GRID | {"import_price": {"daily": {"00:00": 0.3, "01:00": 2, "02:00": 0.1}}}
    hall, battery = load(20, curtail=[{"share": 1, "price": 0.1}]), store(initial={"soc": 0})
    free, wired = (
        backtest("deterministic", grid=grid, hall=hall | keys, battery=battery).columns
        for keys in ({}, {"device": device("demand_kw")})
    )
    assert free["hall"]["curtailed_kw"] == approx([20, 20], abs=0.5)
    assert wired["hall"]["curtailed_kw"] == approx([0, 0])
    assert wired["battery"]["power_kw"][1] == approx(20, abs=0.5)


def test_an_ocpp_charger_needs_no_certificate_and_tells_nothing_of_the_cars_wish(backtest):
    cars = park(car("00:00", "02:00", 20), default_session={"stay_h": 8, "energy_kwh": 5})
    charger = {"ocpp": {"host": "192.0.2.1", "station": "a", **ABSENT}}
    grid = GRID | {"import_price": {"daily": {"00:00": 0.5, "01:00": 0.1}}}
    told, untold = (
        backtest("deterministic", grid=grid, cars=cars | keys).columns["cars"]["power_kw"]
        for keys in ({}, {"devices": [charger]})
    )
    assert told.sum() == approx(-20)
    assert untold[0] > -2


def test_devices_that_cannot_be_read_here_are_left_out_with_a_warning(backtest, caplog):
    run = backtest(hall=load(20, device={"modbus": {"host": "meter.example"}, "profile": "own.yaml"}))
    assert run.site.devices == {}
    assert "each asset every point" in caplog.text and "own.yaml" in caplog.text


def test_a_table_is_read_and_doubted_once_and_again_when_it_changes(tmp_path, caplog):
    def write(kw):
        rows = (f"2024-01-15T{hour:02}:00Z,{'broken' if hour == 9 else kw}\n" for hour in range(12))
        (tmp_path / "load.csv").write_text("".join(["time,kw\n", *rows]))

    def peak_kw():
        grid = TimeGrid.regular(START_S, 1, 900, site.timezone)
        return run_backtest(site, grid, "rules", files=files).peak_kw

    write(20)
    assets = {"grid": GRID, "hall": {"type": "load", "history": {"file": "load.csv"}}}
    (tmp_path / "site.yaml").write_text(json.dumps({"name": "t", "timezone": "UTC", "assets": assets}))
    site, files = site_with_tables(tmp_path / "site.yaml")
    assert peak_kw() == pytest.approx(20)
    assert caplog.text.count("broken") == 1
    write(30.5)
    assert peak_kw() == pytest.approx(30.5)
