"""Energy counters, figures and controls, through Mosquitto. `tests/home_assistant` has the real one."""

import json

import pytest

from controller.integrations.figures import Figures
from controller.integrations.home_assistant import bridge
from controller.integrations.home_assistant.energy import EnergyCounters
from drivers.times import utc_stamp
from tests.integrations.rig import LOAD_KW, START_S, Rig, home_assets, listening, on
from tests.integrations.test_mqtt import entities

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
def hurried_bridge(monkeypatch):
    monkeypatch.setattr(bridge, "COUNT_EVERY_S", 0.01)
    monkeypatch.setattr(bridge, "COMMAND_SPACING_S", 0.01)


def shown_kwh(counters):
    return {f"{entity.device}.{entity.key}": entity.value(None) for entity in counters.entities()}


async def test_energy_is_counted_in_each_direction_and_never_falls(tmp_path):
    async with Rig(tmp_path, more_assets=home_assets()).running() as rig:
        counters, rig.step_s, true_kwh = EnergyCounters(rig.daemon), 60, {True: 0.0, False: 0.0}
        for setpoint_kw in (-30, 12):
            rig.daemon.actions.override("battery", "setpoint_kw", setpoint_kw, 60, "a person")
            for _ in range(10):
                power_kw = rig.plant.true_values()["battery"]["power_kw"]
                true_kwh[power_kw > 0] += abs(power_kw) / 60
                await rig.tick()
                counters.count(Figures(rig.daemon.snapshot))
                counters.save_ahead()
        shown = shown_kwh(counters)
        after_a_crash = shown_kwh(EnergyCounters(rig.daemon))
        counters.save()
        assert shown_kwh(EnergyCounters(rig.daemon)) == shown
    assert all(shown[key] <= after_a_crash[key] <= shown[key] + 1 for key in shown)
    assert [shown["battery.charged_kwh"], shown["battery.discharged_kwh"]] == pytest.approx(
        [true_kwh[False], true_kwh[True]], abs=0.01
    )
    assert shown["hall.consumed_kwh"] == pytest.approx(LOAD_KW * 19 / 60)
    assert shown["roof.produced_kwh"] == pytest.approx(5 * 19 / 60, rel=0.1)
    assert shown["park.1.consumed_kwh"] > 1 and "roof.consumed_kwh" not in shown


async def test_nothing_can_be_set_unless_the_site_allows_it(tmp_path, broker):
    mqtt = broker.settings | {"home_assistant": True, "controls": ["backup"]}
    async with listening(broker) as messages, Rig(tmp_path, mqtt=mqtt).running() as rig:
        await rig.until(lambda: on(messages, "emsd/farm/figures"))
        broker.publish("emsd/farm/set/pause", "ON")
        broker.publish("emsd/farm/set/battery/backup_percent", "40")
        await rig.until(lambda: rig.daemon.mpc.persistent.backups)
        assert rig.daemon.mpc.persistent.paused_until_s is None
        assert ("farm", "Pause") not in entities(messages)


async def test_figures_show_and_controls_act(tmp_path, broker):
    def shows(device, name):
        return entities(messages).get((device, name))

    async def send(topic, payload, device, name, expected):
        broker.publish(f"emsd/farm/set/{topic}", payload)
        await rig.until(lambda: shows(device, name) == expected)

    broker.publish("emsd/farm/set/pause", "ON", retain=True)
    mqtt = broker.settings | {"home_assistant": True, "controls": True, "control_h": 2}
    rig = Rig(tmp_path, plans=True, more_assets=home_assets(), mqtt=mqtt)
    async with listening(broker) as messages, rig.running():
        await rig.until(lambda: shows("farm", "Import price") == "0.2")
        assert (shows("farm", "Pause"), shows("park.2", "Charging mode")) == ("OFF", "unavailable")
        assert json.loads(on(messages, "emsd/farm/plan")[-1])["import_price"][0] == 0.2

        await send("room/min_c", "22", "Living room", "Lowest temperature", "22.0")
        await rig.until(lambda: rig.daemon.mpc.plan.series["room", "min_c"][0] == 22)
        assert rig.daemon.mpc.plan.series["room", "min_c"][-1] == 19
        await send("room/reset_band", "PRESS", "Living room", "Lowest temperature", "19.0")
        await send("battery/backup_percent", "35", "battery", "Backup reserve", "35.0")
        await send("park.1/wanted_kwh", "12.5", "park.1", "Energy needed", "12.5")
        await send("park.1/mode", "now", "park.1", "Charging mode", "now")
        await send("park.1/departure", "2024-06-03T15:00", "park.1", "Departure", utc_stamp(START_S + 18000))
        await send("pause", "ON", "farm", "Pause", "ON")
        assert rig.daemon.mpc.persistent.paused_until_s <= rig.plant.time_s + 7200

        for topic, payload, words in (
            ("room/max_c", "60", "from 14 to 28"),
            ("park.1/wanted_kwh", "nan", "not a number"),
            ("park.2/mode", "now", "no car is plugged in"),
        ):
            broker.publish(f"emsd/farm/set/{topic}", payload)
            await rig.until(lambda words=words: words in rig.alarms())
    journal = list(rig.daemon.store.archive.journal("action"))
    assert (len(journal), {entry.details["actor"] for entry in journal}) == (7, {"Home Assistant"})


async def test_a_comfort_band_holds_without_a_plan_and_runs_out(tmp_path):
    async with Rig(tmp_path, more_assets=home_assets()).running() as rig:

        def switch():
            return rig.daemon.snapshot.decision.setpoints["room"]["on"]

        rig.step_s = 60
        await rig.run_for(300)
        before = switch()
        rig.daemon.actions.set_band("room", 24, 26, 10, "a person")
        await rig.run_for(300)
        assert (before.value, switch().value, "edge" in switch().reason) == (0, 1, True)
        await rig.run_for(600)
        assert "edge" not in switch().reason and not rig.daemon.mpc.persistent.bands
