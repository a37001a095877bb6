"""What `emsd check` says that a device cannot do for lack of a point."""

import json

import pytest

from controller.cli.check import command
from controller.site.loading import site_from_data
from controller.site.needs import unmet_needs
from tests.simulation.sites import CHP, GRID, converter, load, park, store

GENSET = {"type": "generator", "max_kw": 50}
TANK = {"type": "thermostat", "max_kw": 3, "min_c": 50, "max_c": 65, "capacity_kwh_per_k": 0.2}


def device(points, unit=1):
    at = {point: {"address": address} for address, point in enumerate(points.split())}
    return {"modbus": {"host": "127.0.0.1", "unit": unit}, "points": at}


def site_data(assets, **sections):
    return {"name": "t", "timezone": "UTC", "assets": assets} | sections


def missing(assets, **sections):
    site = site_from_data(site_data(assets, **sections))
    return [(it.device, " ".join(it.points)) for it in unmet_needs(site)]


@pytest.mark.parametrize(
    ("asset", "points", "expected"),
    [
        (GENSET, "run power_kw", ["setpoint_kw"]),
        (GENSET, "setpoint_kw", ["run", "power_kw"]),
        (CHP, "run heat_setpoint_kw power_kw", []),
        ({"type": "heat_pump", "max_kw": 9, "cop": 3}, "run power_kw", ["setpoint_kw heat_setpoint_kw"]),
        (store(), "soc", ["power_kw", "setpoint_kw"]),
        (store("heat_store"), "soc", []),
        (load(5), "demand_kw", []),
        (load(5, shift={"share": 0.1}), "demand_kw on", ["shift_kw"]),
        (load(5, curtail=[{"share": 0.1, "price": 1}]), "demand_kw", ["limit_kw on"]),
        ({"type": "pv", "rated_kw": 5}, "power_kw", ["limit_kw"]),
        ({"type": "pv", "rated_kw": 5, "curtailable": False}, "power_kw", []),
        ({"type": "dump", "max_kw": 5}, "demand_kw", ["setpoint_kw"]),
        ({"type": "appliance", "cycle_kw": [1]}, "run", ["demand_kw running"]),
        (TANK, "on demand_kw", ["temperature_c"]),
    ],
)
def test_each_kind_names_the_points_that_its_settings_call_for(asset, points, expected):
    assets = {"grid": GRID, "boiler": {"type": "boiler", "max_kw": 9}, "heating": load(5, "heat_load")}
    assert missing(assets | {"it": asset | {"device": device(points)}}) == [("it", it) for it in expected]


def test_fuses_and_chargers_are_named_one_by_one():
    grid = GRID | {"phase_max_a": 35, "device": device("power_kw current_l1_a")}
    points = "plugged charge_kw limit_a soc"
    devices = [device(f"{points} discharge_kw", 2), device(points, 3)]
    cars = park(count=2, discharge_max_kw=11, circuit="garage", devices=devices)
    circuits = {"garage": {"phase_max_a": 16, "device": device("power_kw", 4)}}
    assert missing({"grid": grid, "cars": cars}, circuits=circuits) == [
        ("grid", "current_l2_a current_l3_a"),
        ("cars.2", "discharge_kw"),
        ("garage", "current_l1_a current_l2_a current_l3_a"),
    ]


def test_a_hybrid_inverter_needs_no_points_and_the_battery_that_holds_an_island_no_setpoint():
    inverter = converter("dc", "power", 0.97, 10, grid_forming=True, device=device("fault"))
    battery = store(bus="dc", device=device("soc power_kw", 2))
    assets = {"house": load(1), "inverter": inverter, "battery": battery}
    assert missing(assets, buses={"dc": {"carrier": "power"}}) == []


def test_check_prints_what_is_missing_and_still_finds_the_site_valid(tmp_path, capsys):
    grid = GRID | {"device": device("power_kw", unit=2)}
    assets = {"grid": grid, "diesel": GENSET | {"device": device("run power_kw")}}
    (file := tmp_path / "site.yaml").write_text(json.dumps(site_data(assets)))
    command(file)
    text = capsys.readouterr().out
    assert "is valid" in text and "diesel has no setpoint_kw, so" in text
    command(file, as_json=True)
    (entry,) = json.loads(capsys.readouterr().out)["missing_points"]
    assert (entry["device"], entry["points"]) == ("diesel", ["setpoint_kw"]) and entry["consequence"] in text
