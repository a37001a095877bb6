"""A tank's state of charge from its thermometers."""

import pytest
from pytest import approx

from controller.series.source import SeriesSource
from controller.simulation.plant.plant import Plant
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from tests.drivers.peers import RawModbus, fleet_of, polled

TANK = {"type": "heat_store", "capacity_kwh": 20, "charge_max_kw": 20, "discharge_max_kw": 20}
NOWHERE = {"host": "127.0.0.1"}


def site_with(**keys):
    assets = {"boiler": {"type": "boiler", "max_kw": 9}, "tank": TANK | keys}
    return site_from_data({"name": "t", "timezone": "UTC", "assets": assets})


def thermometers(at, *numbers):
    return {"modbus": at, "points": {f"temperature_{n}_c": {"address": n, "type": "int16"} for n in numbers}}


@pytest.mark.parametrize(
    ("empty_c", "full_c", "temperatures_c", "soc"),
    [
        (40, 80, [95, 60, 20], 0.5),
        (40, 80, [50] * 40, 0.25),
        (6, -2, [-2, 4], 0.625),
        (40, 80, [80, -127], None),
        (40, 80, [80, 0x7FFF], None),
    ],
)
async def test_soc_is_the_mean_of_the_layers_on_any_number_of_devices(empty_c, full_c, temperatures_c, soc):
    words = {number: value & 0xFFFF for number, value in enumerate(temperatures_c, 1)}
    async with RawModbus({(1, 3): words}) as peer:
        device = thermometers(peer.at(), 1) | {"together_with": [thermometers(peer.at(), *list(words)[1:])]}
        async with fleet_of(**site_with(empty_c=empty_c, full_c=full_c, device=device).devices) as manager:
            assert (await polled(manager, "tank")).get("soc") == approx(soc)


def test_the_simulated_tank_is_stratified():
    site = site_with(empty_c=40, full_c=80, initial={"soc": 0.5}, device=thermometers(NOWHERE, 1, 2, 3))
    readings = Plant(site, SeriesSource(site), 0.0).readings()["tank"]
    assert [readings[f"temperature_{number}_c"] for number in (1, 2, 3)] == approx([80, 60, 40])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"device": thermometers(NOWHERE, 1)}, "add empty_c and full_c"),
        ({"empty_c": 40}, "go together"),
        ({"empty_c": 40, "full_c": 40}, "must differ"),
    ],
)
def test_thermometers_need_a_range(keys, words):
    with pytest.raises(InputError, match=words):
        site_with(**keys)
