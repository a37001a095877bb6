"""The map of the Modbus server, which needs only the site file."""

import json
from itertools import count

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.integrations.modbus.addresses import blocks_of, own_address
from controller.integrations.modbus.registers import registers_of
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from tests.integrations.rig import battery_at, site_data

GRID, BATTERY = 35600, 2200


def addresses(data):
    return {register.name: register.address for register in registers_of(site_from_data(data))}


def namesake_of(name):
    """Return another name that wants the same block."""
    return next(f"n{at}" for at in count() if own_address(f"n{at}") == own_address(name))


def test_released_addresses_never_change():
    found = addresses(site_data())
    expected = {"state": 0, "test_value": 6, "pause": 102, "limit.import_max_kw": 104, "alarm.error": 258}
    expected |= {"grid.power_kw": GRID + 6, "battery.soc": BATTERY + 12, "battery.setpoint_kw": BATTERY + 72}
    assert (expected | {"override.battery.setpoint_kw": BATTERY + 86}).items() <= found.items()


def test_addresses_stay_put_when_assets_and_points_come_anywhere_in_the_file():
    data = site_data()
    before = addresses(data)
    data["assets"] = {"aaa": battery_at(7), **data["assets"], "zzz": battery_at(8)}
    data["assets"]["grid"]["device"]["points"]["connected"] = {"address": 20}
    assert before.items() < addresses(data).items()


def test_a_later_asset_that_wants_the_same_block_gives_way_and_a_stated_address_wins():
    data, rival = site_data(), namesake_of("battery")
    before = addresses(data)
    data["assets"][rival] = battery_at(7)
    assert before.items() < addresses(data).items()
    data["assets"] = {rival: battery_at(7), **data["assets"]}
    data["modbus_server"] = {"addresses": {"battery": own_address("battery"), "hall": 1000}}
    after = addresses(data)
    assert (after["battery.soc"], after["hall.online"]) == (before["battery.soc"], 1000)
    assert len(set(after.values())) == len(after)


def test_any_number_of_unknown_points_gets_a_place_of_its_own():
    points = {"soc", "demand_kw", "charge_kw", *(f"cell_{at}_v" for at in range(120))}
    blocks = dict(blocks_of("rack", points))
    assert list(blocks) == ["rack", "rack+2", "rack+3", "rack+4"]
    assert sorted(point for block in blocks.values() for point in block.values()) == sorted(points)


def test_a_site_too_large_for_the_address_space_is_told_so():
    data = site_data()
    data["assets"] |= {f"load{at}": {"type": "load", "demand_kw": 1} for at in range(650)}
    with pytest.raises(InputError, match="room for 645"):
        addresses(data)


@pytest.mark.parametrize(
    ("server", "words"),
    [
        ({"addresses": {"grid": 1050}}, "multiple of 100"),
        ({"addresses": {"grid": 1000, "hall": 1000}}, "two blocks"),
        ({"heartbeat_s": 30}, "add writable"),
        ({"port": 8080}, "the page"),
    ],
)
def test_settings_that_cannot_work_are_refused(server, words):
    with pytest.raises(InputError, match=words):
        site_from_data(site_data(modbus_server=server))


@pytest.mark.parametrize("writable", [False, True])
def test_the_command_prints_the_map_and_warns_of_a_taken_block(tmp_path, writable):
    data, rival = site_data(modbus_server={"writable": writable}), namesake_of("hall")
    data["web"] = {"token": {"env": "ONLY_THE_SERVICE_HAS_THIS"}}
    data["assets"][rival] = battery_at(7)
    (tmp_path / "site.yaml").write_text(json.dumps(data))
    result = CliRunner().invoke(app, ["registers", str(tmp_path / "site.yaml"), "--json"])
    rows = {row.pop("name"): row for row in json.loads(result.stdout)["registers"]}
    assert rows["limit.import_max_kw"] == {"address": 104, "writable": writable}
    assert rows["battery.setpoint_kw"]["writable"] is False
    assert f"{{'{rival}': {own_address('hall') + 100}}}" in result.stderr
