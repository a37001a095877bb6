"""Profiles and the commissioning commands on converters, stores, dumps and circuits."""

import pytest

from controller.cli.read import Row
from controller.cli.trials import narrowed, plan_nudge
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from drivers.trial import Aborted

CHILLER = {"type": "converter", "input": "power", "output": "cold", "efficiency": 4, "max_kw": 200}
INVERTER = {"type": "converter", "input": "dc", "output": "power", "efficiency": 0.97, "max_kw": 50}
STORE = {"type": "store", "bus": "dc", "capacity_kwh": 50, "charge_max_kw": 20, "discharge_max_kw": 20}


def wired(*points):
    return {"mqtt": {"host": "127.0.0.1"}, "points": {point: {"topic": point} for point in points}}


def site_with(asset, device):
    grid = {"type": "grid", "import_max_kw": 100, "import_price": 0.2, "device": wired("power_kw")}
    return site_from_data(
        {
            "name": "x",
            "timezone": "UTC",
            "buses": {"cold": {"carrier": "cold"}, "dc": {"carrier": "power"}},
            "circuits": {name: {"max_kw": 30, "device": wired("power_kw")} for name in ("plant", "other")},
            "assets": {"grid": grid, "it": asset | {"device": device}},
        }
    )


def points_of(asset, profile):
    device = site_with(asset, {"modbus": {"host": "127.0.0.1"}, "profile": profile}).devices["it"]
    return dict(device.layout.all_points())


def test_a_profile_takes_the_names_and_signs_of_its_asset():
    assert points_of(CHILLER, "eastron-sdm630")["power_kw"].scale < 0
    assert points_of({"type": "dump", "max_kw": 5}, "eastron-sdm630")["demand_kw"].scale > 0
    assert {"cold_kw", "power_kw"} & points_of(CHILLER, "generic-chp").keys() == {"cold_kw"}
    assert "soc" in points_of(STORE, "sunspec")
    assert "limit_kw" in points_of(INVERTER, "sunspec")
    with pytest.raises(InputError, match="not on the bus power"):
        points_of(CHILLER | {"input": "heat"}, "eastron-sdm630")


def planned(asset, plant_kw=0.0, **readings):
    site = narrowed(site_with(asset, wired("setpoint_kw", *readings)), "it")
    assert "other" not in site.devices
    rows = [Row("grid", "power_kw", 50, 0, ""), Row("plant", "power_kw", plant_kw, 0, "")]
    rows += [Row("it", point, value, 0, "") for point, value in readings.items()]
    nudge = plan_nudge(site, "it", rows, None)
    return nudge.moved["setpoint_kw"], nudge.expected_kw, nudge.point


def test_a_nudge_expects_what_reaches_the_grid_meter():
    assert planned(CHILLER, power_kw=-10) == (80, -10, "power_kw")
    assert planned(CHILLER | {"efficiency": [3, 6] * 48}, power_kw=-10, cold_kw=50) == (90, -8, "power_kw")
    assert planned(STORE, soc=0.9, dc_kw=0) == (4, 4, "dc_kw")
    assert planned({"type": "dump", "max_kw": 10}, demand_kw=0) == (2, -2, "demand_kw")


def test_a_nudge_keeps_within_its_circuit():
    assert planned(CHILLER | {"circuit": "plant"}, plant_kw=25, power_kw=-10)[1] == -4
    with pytest.raises(Aborted, match="circuit of it has no room"):
        planned(CHILLER | {"circuit": "plant"}, plant_kw=30, power_kw=-10)
    with pytest.raises(InputError, match="no setpoint"):
        narrowed(site_with(CHILLER, wired("setpoint_kw")), "plant")
