"""The real Home Assistant takes all that emsd announces. Name this file to pytest, see `peer.py`."""

import asyncio

import pytest

from controller.integrations.home_assistant import bridge
from tests.drivers.peers import Mosquitto
from tests.home_assistant.peer import home_assistant
from tests.integrations.rig import START_S, Rig, home_assets, listening

pytestmark = [pytest.mark.anyio, pytest.mark.timeout(600)]
ENERGY = {
    "energy_sources": [
        {
            "type": "grid",
            "stat_energy_from": "sensor.grid_energy_imported",
            "stat_energy_to": "sensor.grid_energy_exported",
            "entity_energy_price": "sensor.farm_import_price",
            "entity_energy_price_export": "sensor.farm_export_price",
            "cost_adjustment_day": 0,
        },
        {"type": "solar", "stat_energy_from": "sensor.roof_energy_produced"},
        {
            "type": "battery",
            "stat_energy_from": "sensor.battery_energy_discharged",
            "stat_energy_to": "sensor.battery_energy_charged",
        },
    ],
    "device_consumption": [{"stat_consumption": f"sensor.park_{at}_energy_consumed"} for at in (1, 2)],
}


@pytest.fixture
def anyio_backend():
    return "asyncio"


async def test_entities_energy_dashboard_and_controls(tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "SUMMARY_EVERY_S", 1)
    with Mosquitto(tmp_path) as broker, home_assistant(tmp_path / "ha", broker.port) as core:
        mqtt = broker.endpoint | {"every_s": 1, "home_assistant": True, "controls": True}
        rig = Rig(tmp_path, plans=True, more_assets=home_assets(), grid={"peak_price_per_kw": 10}, mqtt=mqtt)
        rig.step_s = 5

        def states():
            return {each["entity_id"]: each["state"] for each in core.client.get("/api/states").json()}

        async def call(entity, service, **fields):
            path = f"/api/services/{entity.partition('.')[0]}/{service}"
            reply = await asyncio.to_thread(core.client.post, path, json={"entity_id": entity, **fields})
            reply.raise_for_status()

        assert "ERROR" not in core.log.read_text()
        async with listening(broker) as messages, rig.running():
            await rig.until(lambda: states().get("sensor.farm_import_price") == "0.2")
            await rig.until(lambda: float(states()["sensor.roof_energy_produced"]) > 0.1)
            announced = {message.topic for message in messages if message.topic.endswith("/config")}
            rig.step_s = 60
            await rig.until(lambda: states()["sensor.farm_savings_today"] != "unknown")
            assert float(states()["sensor.farm_cost_today"]) > 0
            rig.step_s = 5
            assert len(states()) == len(announced)
            unavailable = {entity for entity, state in states().items() if state == "unavailable"}
            assert unavailable == {
                "number.park_2_energy_needed",
                "datetime.park_2_departure",
                "select.park_2_charging_mode",
            }

            await call("number.battery_backup_reserve", "set_value", value=40)
            await call("number.living_room_lowest_temperature", "set_value", value=21.5)
            await call("number.park_1_energy_needed", "set_value", value=30)
            await call("select.park_1_charging_mode", "select_option", option="solar")
            await call("datetime.park_1_departure", "set_value", datetime="2024-06-03T16:00:00+00:00")
            await call("switch.farm_pause", "turn_on")
            await rig.until(lambda: states()["switch.farm_pause"] == "on")
            persistent = rig.daemon.mpc.persistent
            car = persistent.stays["park.1"]
            assert (persistent.backups["battery"].soc, persistent.bands["room"].min_c) == (0.4, 21.5)
            assert (car.wanted_kwh, car.mode, car.departure_s) == (30, "solar", START_S + 6 * 3600)
            await call("button.living_room_reset_band", "press")
            await rig.until(lambda: states()["number.living_room_lowest_temperature"] == "19.0")

            core.ask("energy/save_prefs", **ENERGY)
            await rig.until(lambda: "sensor.grid_energy_imported_cost" in states())

            def problems():
                return [it for part in core.ask("energy/validate").values() for each in part for it in each]

            # The dashboard also wants statistics, which Home Assistant compiles every five minutes.
            assert {problem["type"] for problem in problems()} <= {"statistics_not_defined"}
            offered = {
                each["statistic_id"] for each in core.ask("recorder/list_statistic_ids", statistic_type="sum")
            }
            assert {
                entity for entity in states() if entity.startswith("sensor.") and "_energy_" in entity
            } <= offered
            assert core.ask("recorder/validate_statistics") == {}
        warnings = [line for line in core.log.read_text().splitlines() if "zlib" not in line]
    assert warnings == []
