"""Both versions against ocpp-rpc, an independent client that checks every frame against the schemas."""

import asyncio
import json

from pytest import approx

from drivers.ocpp.tags import tag_number
from tests.drivers.ocpp.chargers import charger, dialled, now, outline, schedule_of, seconds_from_now
from tests.drivers.peers import Clock, RawModbus, device, fleet_of, until, values
from tests.support import EMSD, free_port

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
        assert [each["connectorId"] for each in peer.asked("ClearChargingProfile")] == [0, 1]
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
        assert "charge_kw" not in values(manager, "it")
        await peer.meter(ONE_PHASE)
        expected = {"charge_kw": 2.3, "phases": 1, "current_l2_a": 10, "session": started["transactionId"]}
        assert {point: values(manager, "it")[point] for point in expected} == expected

        # A higher limit waits a little, a lower one does not, and a steady one is renewed.
        for after_s, limit_a, limits in [(1, 16, []), (0, 5, [0]), (30, 0, []), (30, 0, [0])]:
            clock.now_s += after_s
            assert [outline(each)[2][0] for each in await peer.profiles(manager, limit_a=limit_a)] == limits
        assert "charge_kw" not in values(manager, "it")
        clock.now_s += 1
        await until(lambda: peer.asked("GetCompositeSchedule"))

        await peer.call(
            "StopTransaction", transactionId=started["transactionId"], meterStop=9, timestamp=now()
        )
        await peer.status("Available")
        assert (values(manager, "it")["plugged"], "session" in values(manager, "it")) == (0, False)
        assert (await peer.call("DataTransfer", vendorId="x"))["status"] == "UnknownVendorId"


async def test_a_charger_that_counts_in_watts_and_takes_relative_profiles():
    it = charger(safe_a=6, start_tag="free", relative_profiles=True)
    async with fleet_of(Clock(), it=it) as manager:
        async with dialled(it, {"ChargingScheduleAllowedChargingRateUnit": "Power"}) as peer:
            await peer.status("Preparing")
            starts = await until(lambda: peer.asked("RemoteStartTransaction"))
            assert starts == [{"idTag": "free", "connectorId": 1}]
            await peer.status("Charging")
            await peer.meter(ONE_PHASE, transactionId=77)
            safe, limit = await peer.profiles(manager, limit_a=10)
            assert outline(safe)[2] == [4140]
            assert (limit["transactionId"], limit["chargingProfileKind"]) == (77, "Relative")
            assert limit["chargingSchedule"] == {
                "chargingRateUnit": "W",
                "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 2300, "numberPhases": 1}],
            }
        await until(lambda: manager.problems() == {"it": "CP 1 has disconnected"})
        assert values(manager, "it") == {}


async def test_a_whole_session_in_ocpp_2_0_1():
    clock, it = Clock(), charger(safe_a=6, id_tags=["CARD"], start_tag="free", switches_phases=True)
    async with fleet_of(clock, it=it) as manager, dialled(it, {"RateUnit": "A,W"}, version="2.0.1") as peer:
        assert [each["setVariableData"][0]["variable"]["name"] for each in peer.asked("SetVariables")] == [
            "TxUpdatedMeasurands",
            "TxUpdatedInterval",
        ]
        await peer.occupy()
        await peer.event("Started", {"chargingState": "EVConnected"}, evse={"id": 1, "connectorId": 1})
        (start,) = await until(lambda: peer.asked("RequestStartTransaction"))
        assert (start["evseId"], start["idToken"]) == (1, {"idToken": "free", "type": "Central"})

        other, card = ({"idToken": tag, "type": "ISO14443"} for tag in ("other", "card"))
        assert await peer.call("Authorize", idToken=other) == {"idTokenInfo": {"status": "Invalid"}}
        assert await peer.event(idToken=card) == {"idTokenInfo": {"status": "Accepted"}}
        told = {"evMaxCurrent": 32, "evMaxVoltage": 400, "energyAmount": 24_000}
        told |= {"stateOfCharge": 40, "evEnergyCapacity": 60_000, "fullSoC": 80}
        needs = {"requestedEnergyTransfer": "DC", "departureTime": now(7200), "dcChargingParameters": told}
        assert await peer.call("NotifyEVChargingNeeds", evseId=1, chargingNeeds=needs) == {
            "status": "Accepted"
        }
        expected = {"plugged": 1, "requested_kwh": 24, "soc": 0.4, "capacity_kwh": 60, "target_soc": 0.8}
        expected |= {"tag": tag_number("CARD"), "departure_in_h": approx(2, abs=0.05)}
        assert {point: values(manager, "it")[point] for point in expected} == expected

        safe, limit = await peer.profiles(manager, limit_a=7.29)
        assert outline(safe) == ("TxDefaultProfile", 0, [6], False)
        assert (outline(limit), limit["transactionId"]) == (("TxProfile", 1, [7.2], True), "tx-1")
        assert schedule_of(limit)["chargingSchedulePeriod"][0]["numberPhases"] == 3
        assert len(peer.asked("ClearChargingProfile")) == 3
        clock.now_s += 1
        await until(lambda: peer.asked("GetCompositeSchedule"))

        power = {
            "measurand": "Power.Active.Import",
            "value": 49,
            "unitOfMeasure": {"unit": "W", "multiplier": 2},
        }
        entries = [{"timestamp": now(), "sampledValue": [power, {"measurand": "SoC", "value": 41}]}]
        await peer.event(info={"chargingState": "Charging"}, meterValue=entries)
        assert (values(manager, "it")["charge_kw"], values(manager, "it")["soc"]) == (4.9, 0.41)

        await peer.event("Ended", {"stoppedReason": "EVDisconnected"})
        await peer.occupy("Available")
        idle = dict.fromkeys(("charge_kw", "current_l1_a", "current_l2_a", "current_l3_a"), 0)
        assert values(manager, "it") == idle | {"plugged": 0, "fault": 0}
        assert await peer.call("SecurityEventNotification", type="StartupOfTheDevice", timestamp=now()) == {}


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
