"""The Home Assistant transport against the real core. To run it, pass the file to pytest."""

import asyncio
import math

import pytest
from pytest import approx

from tests.drivers.peers import device, fleet_of, polled, sent, until
from tests.home_assistant.peer import home_assistant


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    with home_assistant(tmp_path_factory.mktemp("ha") / "core") as running:
        yield running


def report(core, entity, state, unit):
    document = {"state": state, "attributes": {"unit_of_measurement": unit}}
    core.client.post(f"/api/states/{entity}", json=document).raise_for_status()


def manager_for(core, points, token=None, **keys):
    at = {"url": core.url, "token": token or core.token, "timeout_s": 30}
    return fleet_of(it=device(home_assistant=at, points=points, **keys))


def test_entities_are_read_and_set(core):
    core.ask("input_number/create", name="limit", min=0, max=8000, step=1, unit_of_measurement="W")
    core.ask("input_number/create", name="other", min=-9, max=9, step=0.1)
    core.ask("input_boolean/create", name="heater")
    core.ask("input_select/create", name="mode", options=["Off", "Normal", "Boost"])
    for entity, state, unit in [("charge", 55, "%"), ("power", -1500, "W"), ("tank", 122, "°F")]:
        report(core, f"sensor.{entity}", state, unit)
    points = {
        "soc": {"entity": "sensor.charge"},
        "power_kw": {"entity": "sensor.power", "on_change": True},
        "temperature_c": {"entity": "sensor.tank"},
        "heat_kw": {"entity": "sensor.absent"},
        "running": {"entity": "input_boolean.heater"},
        "on": {"entity": "input_boolean.heater"},
        "limit_kw": {"entity": "input_number.limit"},
        "sg_ready": {"entity": "input_select.mode", "map": {"Off": 1, "Normal": 2, "Boost": 3}},
        "setpoint_kw": {
            "entity": "input_number.other",
            "service": "input_number.set_value",
            "payload": '{"value": {value}}',
        },
    }
    written = ("input_number.limit", "input_select.mode", "input_number.other")

    async def check():
        async with manager_for(core, points) as manager:
            expected = {"soc": 0.55, "power_kw": -1.5, "temperature_c": 50, "running": 0}
            assert await polled(manager, "it") == approx(expected)
            assert "404" in manager.gaps("it")["heat_kw"]
            await sent(manager, "it", on=1, limit_kw=math.inf, sg_ready=3, setpoint_kw=-2.5)
            assert ((await polled(manager, "it"))["running"], manager.problems()) == (1, {})
            states = [core.client.get(f"/api/states/{entity}").json()["state"] for entity in written]
            assert states == ["8000.0", "Boost", "-2.5"]
            await sent(manager, "it", setpoint_kw=50)
            assert "cannot write setpoint_kw" in manager.problems()["it"]
        async with manager_for(core, points, token="wrong") as manager:
            assert await polled(manager, "it") == {}
            assert "refuses the login" in manager.problems()["it"]

    asyncio.run(check())


def test_a_power_goes_stale_unless_it_is_reported_again_even_unchanged(core):
    async def check():
        async with manager_for(core, {"power_kw": {"entity": "sensor.grid"}}, stale_after_s=3) as manager:
            report(core, "sensor.grid", 700, "W")
            await until(
                lambda: "power_kw" in manager.gaps("it"),
                lambda: asyncio.gather(polled(manager, "it"), asyncio.sleep(0.5)),
            )
            assert await polled(manager, "it") == {}
            report(core, "sensor.grid", 700, "W")
            assert await polled(manager, "it") == {"power_kw": approx(0.7)}

    asyncio.run(check())
