"""The worked sites, as a new user meets them. `benchmarks/sites.py` has their long runs."""

import json
from datetime import datetime

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.sites import TRUE_ALARMS
from controller.cli.main import app
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.simulation.backtest import run_backtest
from controller.simulation.bench.misfits import site_misfits
from controller.simulation.bench.scenario import load_scenario
from controller.simulation.demo.worked import write_on_free_ports
from controller.simulation.plant.plant import Plant
from controller.site.errors import InputError
from controller.site.loading import load_site
from controller.site.worked import WorkedSite
from tests.support import emsd

each_site = pytest.mark.parametrize("worked", list(WorkedSite))


@pytest.fixture(autouse=True)
def _keep_the_logs(monkeypatch):
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@each_site
def test_init_writes_a_site_that_checks_cleanly_and_a_scenario_that_fits_it(worked, tmp_path):
    run("init", tmp_path / "mine.yaml", "--site", worked)
    found = json.loads(run("check", tmp_path / "mine.yaml", "--json"))
    assert (found["name"], found["warnings"], found["can_run"]) == (worked, [], True)
    site = load_site(tmp_path / "mine.yaml")
    assert all(device.is_simulated for device in site.devices.values())
    assert list(site_misfits(site)) == []
    faulty = {fault.device for fault in load_scenario(tmp_path / "mine-faults.yaml", site).faults}
    assert {key.partition(":")[2] for key in TRUE_ALARMS[worked] if ":" in key} <= faulty


def test_the_home_fits_in_forty_lines():
    assert len(WorkedSite.home.file.read_text(encoding="utf-8").splitlines()) <= 40


def test_init_writes_both_files_or_none(tmp_path):
    (tmp_path / "site-faults.yaml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        run("init", tmp_path, "--site", "home")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"site-faults.yaml": "mine"}


def test_a_worked_site_keeps_its_time_zone(tmp_path):
    with pytest.raises(InputError, match="its own time zone"):
        run("init", tmp_path, "--site", "home", "--timezone", "Asia/Tokyo")


def test_generated_data_is_a_warning_beside_real_devices_and_an_error_without_simulated_ones(tmp_path):
    text, file = WorkedSite.home.file.read_text(encoding="utf-8"), tmp_path / "site.yaml"
    file.write_text(text.replace("port: 5022}", "port: 5022}, simulated: false"))
    warnings = json.loads(run("check", file, "--json"))["warnings"]
    assert len([each for each in warnings if "made-up" in each["cause"]]) == text.count("{generated:")
    file.write_text(text.replace("modbus: {host: 127.0.0.1", "modbus: {host: 192.0.2.1"))
    with pytest.raises(InputError, match=r"(?s)import_price: the devices are real.*car\.sessions"):
        run("check", file)


def test_devices_that_share_a_port_still_do_on_free_ports(tmp_path):
    devices = load_site(write_on_free_ports(WorkedSite.hotel, tmp_path)).devices
    ports = [devices[f"garage.{number}"].modbus.port for number in (1, 2, 3)]
    assert ports[0] == ports[1] != ports[2]
    assert 5031 not in ports


@pytest.mark.parametrize(
    ("worked", "start", "at_work"),
    [
        ("office", "2026-07-14T20:30", ("battery", "chp", "absorber", "ice")),
        ("hotel", "2026-03-10T17:00", ("chp_1", "chp_2", "tank")),
        ("island", "2026-05-12T18:00", ("battery", "diesel_3")),
        ("home", "2026-10-20T18:00", ("battery", "inverter")),
    ],
)
def test_a_busy_hour_goes_by_plan_without_alarm_or_shortfall(worked, start, at_work):
    site = load_site(WorkedSite(worked).file)
    start_s = datetime.fromisoformat(start).replace(tzinfo=site.timezone).timestamp()
    done = run_backtest(site, TimeGrid.regular(start_s, 4, 900, site.timezone), "stochastic")
    assert (done.alarms, done.failed_plans, done.shortfalls_kwh) == ([], 0, {})
    assert done.replans
    for name in at_work:
        assert np.abs(done.columns[name][f"{site.assets[name].main_bus}_kw"]).max() > 0.1, name


@pytest.mark.parametrize(
    ("keys", "hour", "strategy"),
    [
        ("min_kw: 2", 1, "rules"),
        ("min_kw: 2", 9, "deterministic"),
        ("cost: {fixed: 0.5}", 3, "deterministic"),
    ],
)
def test_an_inverter_with_a_least_output_or_a_standing_cost_raises_no_alarm(keys, hour, strategy, tmp_path):
    text = WorkedSite.home.file.read_text(encoding="utf-8").replace("max_kw: 8,", f"{keys}, max_kw: 8,")
    (file := tmp_path / "site.yaml").write_text(text)
    site = load_site(file)
    start_s = datetime(2026, 10, 20, hour, tzinfo=site.timezone).timestamp()
    assert run_backtest(site, TimeGrid.regular(start_s, 1, 900, site.timezone), strategy).alarms == []


def test_an_island_settles_its_battery_at_the_price_of_diesel():
    site = load_site(WorkedSite.island.file)
    done = run_backtest(site, TimeGrid.regular(1_778_500_800, 1, 900, site.timezone), "rules")
    battery = site.assets["battery"]
    used_kwh = (battery.initial_soc - done.columns["battery"]["soc"][-1]) * battery.capacity_kwh
    assert used_kwh > 5
    assert done.accounts.cost_parts["battery"]["settlement"] == pytest.approx(used_kwh * 0.285 * 1.4)


def test_generated_data_is_the_same_from_any_start_and_known_only_in_time():
    site = load_site(WorkedSite.home.file)
    source, midnight_s = SeriesSource(site), datetime(2031, 5, 5, tzinfo=site.timezone).timestamp()
    days, hours = (TimeGrid.regular(midnight_s + at, 48, 3600, site.timezone) for at in (0, 7200))
    price, load = site.series["grid", "import_price"], site.series["house", "history"]
    assert source.values(price, days)[0, 2:] == pytest.approx(source.values(price, hours)[0, :-2])
    assert np.isfinite(source.values(price, days, known_at_s=midnight_s + 12 * 3600)).sum() == 24
    assert np.isfinite(source.values(price, days, known_at_s=midnight_s + 13 * 3600)).sum() == 48
    assert np.isfinite(source.measured(load, days, before_s=midnight_s + 5 * 3600)).sum() == 5


def test_a_generated_car_that_is_there_at_the_start_has_had_its_share():
    source = SeriesSource(load_site(WorkedSite.home.file))
    source.list_start_s = 1_778_500_800
    car = source.sessions("car")[100]
    source.list_start_s = (car.arrival.timestamp() + car.departure.timestamp()) / 2
    [found] = [each for each in source.sessions("car") if each.arrival == car.arrival]
    assert found.energy_kwh == pytest.approx(car.energy_kwh / 2, abs=0.06)


def test_a_live_simulation_starts_with_no_generated_car_and_a_backtest_with_some():
    site = load_site(WorkedSite.hotel.file)
    source = SeriesSource(site)
    start_s = source.list_start_s = datetime(2026, 3, 10, tzinfo=site.timezone).timestamp()
    live, replayed = (Plant(site, source, start_s, generate=it).readings() for it in (True, False))
    assert (live["garage.1"]["plugged"], replayed["garage.1"]["plugged"]) == (0, 1)


def test_the_demo_runs_a_worked_site_from_any_folder(tmp_path):
    done = emsd(
        "demo",
        "--site",
        "island",
        "--hours",
        0.1,
        "--start",
        "2026-05-12",
        "--port",
        0,
        "--json",
        cwd=tmp_path,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["replans"] >= 1
    assert result["setpoints_written"] > 0
    assert result["energy_kwh"]["village"] > 1
