"""The driver against the simulated charge point, with its habits."""

from math import nan
from typing import get_args

import pytest
from pytest import approx

from drivers.ocpp.settings import Habit
from tests.drivers.ocpp.chargers import charger
from tests.drivers.peers import Clock, certificate, fleet_of, sent, simulated, until, values
from tests.support import free_port

VERSIONS = ["1.6", "2.0.1"]
CAR = {"plugged": 1, "session": 1, "requested_kwh": 20, "departure_in_h": 2, "soc": 0.3, "capacity_kwh": 50}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    "habits", [(), tuple(sorted(set(get_args(Habit)) - {"energy_only"})), ("energy_only",)], ids=len
)
async def test_a_car_is_charged_paused_and_charged_again(version, habits, monkeypatch):
    for module in ("clock", "session"):
        monkeypatch.setattr(f"drivers.ocpp.{module}.CONFIRM_S", 0)
    clock, it = Clock(), charger(version=version, simulated_habits=habits, supply=(1, 240))
    async with fleet_of(clock, it=it) as manager, simulated(clock, it=it) as servers:

        async def hold(limit_a):
            async def tick():
                clock.now_s += 1
                await sent(manager, "it", limit_a=limit_a)
                current_a = min(servers.told["it"].get("limit_a", 32), 32)
                servers.update("it", {"charge_kw": 0.24 * current_a, "current_l1_a": current_a})

            def is_followed():
                readings = values(manager, "it")
                if "energy_only" in habits and limit_a:
                    is_seen = readings.get("import_kwh", 0) > began_kwh
                else:
                    is_seen = readings.get("charge_kw") == approx(0.24 * limit_a)
                return is_seen and servers.told["it"].get("limit_a") == limit_a and not manager.problems()

            began_kwh = values(manager, "it").get("import_kwh", 0)
            await until(is_followed, tick)

        await hold(0)
        servers.update("it", CAR)
        for limit_a in (16, 0, 10):
            await hold(limit_a)
        assert values(manager, "it").get("capacity_kwh") == (50 if version == "2.0.1" else None)
        (outlet,) = servers._devices["it"]
        assert outlet.offer_at(outlet.clock_s + 600).current_a == 0


@pytest.mark.parametrize("version", VERSIONS)
async def test_two_connectors_over_tls_with_a_change_of_cars_offline_and_a_phase_switch(version, tmp_path):
    cert, key = certificate(tmp_path)
    shared = {
        "port": free_port(),
        "tls": {"cert": cert, "key": key},
        "version": version,
        "switches_phases": True,
    }
    clock, devices = Clock(), {f"c{number}": charger(connector=number, **shared) for number in (1, 2)}

    async def control():
        clock.now_s += 1
        await sent(manager, "c1", phase_count=3, limit_a=10)
        await sent(manager, "c2", phase_count=1, limit_a=16)
        servers.update("c2", {})

    async with fleet_of(clock, **devices) as manager, simulated(clock, **devices) as servers:
        servers.update("c2", {"plugged": 1, "charge_kw": 3.68, "current_l1_a": 16, **CAR, "soc": nan})
        told = {"c1": {"limit_a": 10}, "c2": {"limit_a": 16, "phase_count": 1}}
        await until(lambda: servers.told == told and values(manager, "c2").get("phases") == 1, control)
        first_car = values(manager, "c2")["tag"]
        assert values(manager, "c1")["plugged"] == 0
        await until(lambda: values(manager, "c2").get("requested_kwh", 0) > 19 or version == "1.6", control)

        servers.set_fault("c2", "disconnect")
        await until(lambda: values(manager, "c2") == {})
        servers.update("c2", {"session": 2, "charge_kw": 2.3})
        servers.set_fault("c2", None)

        def has_second_car():
            readings = values(manager, "c2")
            return readings.get("charge_kw") == 2.3 and readings.get("tag", first_car) != first_car

        await until(has_second_car, control)
