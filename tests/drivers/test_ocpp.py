import asyncio
import json
import math
import socket
import time
from datetime import datetime

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidStatus

from drivers.manager import DeviceManager
from drivers.ocpp.schedules import Schedules
from drivers.simulators.ocpp import limit_of
from tests.drivers.chargers import charger, dialled, now, sloppy
from tests.drivers.peers import (
    Clock,
    RawModbus,
    certificate,
    device,
    fleet_of,
    sent,
    simulated,
    until,
    values,
)
from tests.support import EMSD, free_port


def seconds_from_now(text):
    return datetime.fromisoformat(text).timestamp() - time.time()


def outline(profile):
    schedule = profile["chargingSchedule"]
    limits = [period["limit"] for period in schedule["chargingSchedulePeriod"]]
    return profile["chargingProfilePurpose"], profile["stackLevel"], limits, "validTo" in profile


ONE_PHASE = [
    {"measurand": "Power.Active.Import", "unit": "kW", "value": "2.3"},
    *(
        {"measurand": "Current.Import", "phase": f"L{n}", "value": a}
        for n, a in ((1, "0.1"), (2, "10"), (3, "0"))
    ),
]


async def test_a_whole_session_with_a_strict_charger():
    clock, it = Clock(), charger(safe_a=6, id_tags=["CARD"])
    async with fleet_of(clock, it=it) as manager, dialled(it) as peer:
        assert [each["key"] for each in peer.asked("ChangeConfiguration")] == [
            "MeterValuesSampledData",
            "MeterValueSampleInterval",
        ]
        await peer.status("Preparing")
        assert (values(manager, "it")["plugged"], values(manager, "it")["charge_kw"]) == (1, 0)
        safe, limit = await peer.profiles(manager, limit_a=7.29)
        assert outline(safe) == ("TxDefaultProfile", 0, [6], False)
        assert outline(limit) == ("TxDefaultProfile", 1, [7.2], True)
        assert 100 < seconds_from_now(limit["validTo"]) <= 180

        assert (await peer.call("Authorize", idTag="other"))["idTagInfo"] == {"status": "Invalid"}
        started = await peer.start()
        assert started["idTagInfo"] == {"status": "Accepted"}
        await peer.status("Charging")
        clock.now_s += 1
        (limit,) = await peer.profiles(manager, limit_a=7.29)
        assert (outline(limit), limit["transactionId"]) == (
            ("TxProfile", 1, [7.2], True),
            started["transactionId"],
        )

        await peer.meter([{"measurand": "Power.Active.Import", "value": "9999"}], age_s=600)
        assert values(manager, "it")["charge_kw"] == 0
        await peer.meter(ONE_PHASE)
        expected = {"charge_kw": 2.3, "phases": 1, "current_l2_a": 10, "session": started["transactionId"]}
        assert {point: values(manager, "it")[point] for point in expected} == expected

        # A higher limit waits a little, a lower one does not, and a steady one is renewed.
        for after_s, limit_a, limits in [(1, 16, []), (0, 5, [0]), (30, 0, []), (30, 0, [0])]:
            clock.now_s += after_s
            assert [outline(each)[2][0] for each in await peer.profiles(manager, limit_a=limit_a)] == limits
        assert "charge_kw" not in values(manager, "it")

        await peer.call(
            "StopTransaction", transactionId=started["transactionId"], meterStop=9, timestamp=now()
        )
        await peer.status("Available")
        assert (values(manager, "it")["plugged"], "session" in values(manager, "it")) == (0, False)
        assert (await peer.call("DataTransfer", vendorId="x"))["status"] == "UnknownVendorId"


@pytest.mark.parametrize(
    "quirk",
    [
        {"configuration": {"ChargeProfileMaxStackLevel": "0"}},
        {"rejects": ['"stackLevel":1']},
        {"rejects": ["Relative"]},
    ],
    ids=["says one level", "rejects a second level", "rejects the safe profile"],
)
async def test_a_limit_never_just_expires_on_a_charger_that_cannot_stack(quirk):
    it = charger(safe_a=8)
    async with fleet_of(it=it) as manager, dialled(it, **quirk) as peer:
        await peer.status("Preparing")
        assert outline((await peer.profiles(manager, limit_a=16))[-1]) == (
            "TxDefaultProfile",
            0,
            [16, 8],
            False,
        )
        assert manager.problems() == {}


async def test_a_charger_that_counts_in_watts_and_one_that_rejects_everything():
    it = charger(safe_a=6, start_tag="free", relative_profiles=True)
    async with fleet_of(it=it) as manager:
        async with dialled(it, {"ChargingScheduleAllowedChargingRateUnit": "Power"}) as peer:
            await peer.status("Preparing")
            assert await until(lambda: peer.asked("RemoteStartTransaction")) == [
                {"idTag": "free", "connectorId": 1}
            ]
            await peer.status("Charging")
            await peer.meter(ONE_PHASE, transactionId=77)
            safe, limit = await peer.profiles(manager, limit_a=10)
            assert (outline(safe)[2], limit["transactionId"], limit["chargingProfileKind"]) == (
                [4140],
                77,
                "Relative",
            )
            assert limit["chargingSchedule"] == {
                "chargingRateUnit": "W",
                "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 2300, "numberPhases": 1}],
            }
        await until(lambda: manager.problems() == {"it": "CP 1 has disconnected"})
        assert values(manager, "it") == {}
        async with dialled(it, rejects=["Profile"]) as peer:
            await peer.status("Available")
            await sent(manager, "it", limit_a=10)
            assert manager.problems() == {"it": "cannot write limit_a: CP 1 rejects the charging profile"}


async def test_a_charger_that_reconnects_without_booting_gets_both_profiles_again():
    it = charger()
    async with fleet_of(Clock(), it=it) as manager, dialled(it) as first:
        assert len(await first.profiles(manager, limit_a=10)) == 2
        async with dialled(it, boots=False) as second:
            await until(lambda: len(second.asked("TriggerMessage")) == 2)
            assert len(await second.profiles(manager, limit_a=10)) == 2


async def test_reading_alone_changes_nothing_in_a_charger():
    it = charger(start_tag="free")
    async with (
        DeviceManager({"it": it}, period_s=1, stale_after_s=10, read_only=True) as manager,
        dialled(it) as peer,
    ):
        await peer.status("Preparing")
        assert await peer.profiles(manager, limit_a=10) == []
        assert {line["method"] for line in peer.lines} == {"GetConfiguration", "TriggerMessage"}


@pytest.mark.parametrize(
    ("user", "path", "protocol", "status"),
    [
        ("CP1:wrong@", "CP1", "ocpp1.6", 401),
        ("", "CP1", "ocpp1.6", 401),
        ("CP2:hunter2@", "CP1", "ocpp1.6", 401),
        ("CP2:hunter2@", "CP2", "ocpp1.6", 404),
        ("CP1:hunter2@", "CP1", "ocpp2.0.1", 400),
    ],
)
async def test_only_a_named_charger_with_its_password_is_admitted(user, path, protocol, status):
    it = charger(station="CP1")
    async with fleet_of(it=it):
        with pytest.raises(InvalidStatus) as refusal:
            await connect(f"ws://{user}127.0.0.1:{it.ocpp.port}/{path}", subprotocols=[protocol], proxy=None)
    assert refusal.value.response.status_code == status


async def test_malformed_frames_do_not_end_the_session():
    it = charger(station="CP1", password=None)
    async with (
        fleet_of(it=it) as manager,
        connect(f"ws://127.0.0.1:{it.ocpp.port}/CP1", subprotocols=["ocpp1.6"], proxy=None) as link,
    ):
        for frame in (
            "",
            "{",
            "[]",
            "[9]",
            b"\xff",
            '[2,"a","Nope",{}]',
            '[2,"b","MeterValues",7]',
            "[2,1,[],{}]",
        ):
            await link.send(frame)
        await link.send('[2,"c","MeterValues",{"connectorId":1,"meterValue":[7]}]')
        await link.send('[2,"d","StatusNotification",{"connectorId":1,"status":"Faulted","extra":1}]')
        await until(lambda: values(manager, "it").get("fault") == 1)


async def test_a_meter_value_that_trails_the_end_of_charging_gives_way_to_zero():
    clock = Clock()
    async with sloppy(clock) as (manager, peer):
        await peer.call("StatusNotification", connectorId=1, status="SuspendedEV")
        await peer.power(7000)
        assert values(manager, "it")["charge_kw"] == 7
        clock.now_s += 60
        assert values(manager, "it")["charge_kw"] == 0
        await peer.call("StatusNotification", connectorId=1, status="Charging")
        assert values(manager, "it")["charge_kw"] == 0
        clock.now_s += 60
        assert "charge_kw" not in values(manager, "it")


async def test_a_reboot_ends_a_fault_of_the_whole_station():
    async with sloppy(Clock()) as (manager, peer):
        await peer.call("StatusNotification", connectorId=0, status="Faulted")
        await peer.call("StatusNotification", connectorId=1, status="Available")
        assert values(manager, "it")["fault"] == 1
        await peer.call("BootNotification")
        await until(lambda: values(manager, "it")["fault"] == 0, timeout_s=10)


async def test_a_configuration_that_bends_the_schema_still_counts():
    keys = {"ChargingScheduleAllowedChargingRateUnit": "Power", "ChargeProfileMaxStackLevel": 0}
    entries = [{"key": key, "value": value} for key, value in keys.items()]
    async with sloppy(Clock(), GetConfiguration={"configurationKey": [*entries, 7]}) as (manager, peer):
        await sent(manager, "it", limit_a=10)
        profile = [each for action, each in peer.asked if action == "SetChargingProfile"][-1]
        assert outline(profile["csChargingProfiles"]) == ("TxDefaultProfile", 0, [6900, 0], False)


async def test_a_charger_that_ignores_a_setting_is_not_sent_the_rest(monkeypatch):
    monkeypatch.setattr("drivers.ocpp.session.RESPONSE_S", 0.3)
    async with sloppy(Clock(), ChangeConfiguration=None) as (_, peer):
        assert sum(action == "ChangeConfiguration" for action, _ in peer.asked) == 1


async def test_a_port_that_is_taken_is_a_problem_until_it_is_free():
    it = charger()
    with socket.create_server(("127.0.0.1", it.ocpp.port)) as holder:
        async with fleet_of(it=it) as manager:
            assert "Address already in use" in manager.problems()["it"]
            holder.close()
            await until(lambda: "has not connected" in manager.problems()["it"])


async def test_the_simulated_charger_over_tls(tmp_path):
    cert, key = certificate(tmp_path)
    shared = {"port": free_port(), "tls": {"cert": cert, "key": key}}
    devices = {f"c{number}": charger(connector=number, **shared) for number in (1, 2)}

    async def control():
        for name, limit_a in (("c1", 10), ("c2", 16)):
            await sent(manager, name, limit_a=limit_a)

    async with fleet_of(**devices) as manager, simulated(**devices) as servers:
        servers.update("c2", {"plugged": 1, "charge_kw": 3.68, "current_l1_a": 16, "session": 1})
        for fault in (None, "disconnect", None):
            servers.set_fault("c2", fault)
            await until(
                lambda f=fault: values(manager, "c2").get("charge_kw") == (None if f else 3.68), control
            )
        await until(lambda: servers.told == {"c1": {"limit_a": 10}, "c2": {"limit_a": 16}}, control)
        assert (values(manager, "c2")["phases"], values(manager, "c1")["plugged"]) == (1, 0)
        first_car = values(manager, "c2")["session"]
        servers.update("c2", {"session": 2})
        await until(lambda: values(manager, "c2")["session"] != first_car)


def test_the_simulated_charger_falls_to_the_safe_profile_and_without_one_to_full_power():
    def profile(level, limit, **schedule):
        schedule["charging_schedule_period"] = [{"start_period": 0, "limit": limit}]
        return {
            "stack_level": level,
            "charging_profile_purpose": "TxDefaultProfile",
            "charging_schedule": schedule,
        }

    safe, expiring = profile(0, 6), profile(1, 16, duration=100)
    assert [limit_of([expiring, safe], now_s, 0) for now_s in (99, 100)] == [16, 6]
    assert limit_of([expiring], 100, 0) == math.inf


def test_a_limit_holds_for_its_time_and_then_the_safe_current_does():
    schedules, period = Schedules(1, "A", 6, 180, relative=False), {"limit": 16}
    stacked = [schedules.permanent(), schedules.expiring("TxProfile", 1, period, 5000)]
    for profiles in (stacked, [schedules.ending_safe("TxDefaultProfile", period, 5000)]):
        assert [limit_of(profiles, now_s, 0) for now_s in (4950, 5179, 5180, 99_000)] == [16, 16, 6, 6]


async def test_the_daemon_holds_an_ocpp_charger_to_the_grid_limit_and_leaves_it_safe(tmp_path):
    endpoint = {"port": free_port(), "station": "CP 1", "password": "hunter2"}
    async with RawModbus({(1, 3): {0: 2}}) as meter:
        grid = {"type": "grid", "import_max_kw": 9, "import_price": 0.3}
        grid["device"] = {"modbus": meter.at(), "points": {"power_kw": {"address": 0}}}
        cars = {
            "type": "ev_chargers",
            "count": 1,
            "min_kw": 4.14,
            "max_kw": 22,
            "devices": [{"ocpp": endpoint}],
        }
        cars["default_session"] = {"stay_h": 1, "energy_kwh": 50}
        site = {"name": "x", "timezone": "UTC", "web": {"port": free_port()}}
        (tmp_path / "site.yaml").write_text(json.dumps(site | {"assets": {"grid": grid, "cars": cars}}))
        daemon = await asyncio.create_subprocess_exec(
            *EMSD, "run", tmp_path / "site.yaml", "--state-dir", tmp_path
        )
        try:
            await until(lambda: meter.reads, timeout_s=120)
            async with dialled(device(ocpp=endpoint)) as peer:
                await peer.start()
                await peer.status("SuspendedEVSE")

                def limits_a():
                    return [
                        outline(each["csChargingProfiles"])[2][0] for each in peer.asked("SetChargingProfile")
                    ]

                await until(lambda: any(limits_a()), timeout_s=120)
                daemon.terminate()
                await daemon.wait()
                assert 6 <= max(limits_a()) <= 9 / 0.69
                await until(lambda: limits_a()[-1] == 0)
        finally:
            if daemon.returncode is None:
                daemon.kill()
                await daemon.wait()
