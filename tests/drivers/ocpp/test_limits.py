"""A limit must come into force, and must end in the safe current, whatever the charger's habits."""

import math

import pytest
from pytest import approx

from drivers.manager import DeviceManager
from drivers.ocpp.schedules import Schedules
from drivers.ocpp.settings import Supply
from drivers.simulators.ocpp.profiles import offer_of
from tests.drivers.ocpp.chargers import (
    configured,
    limits,
    linked,
    open_charger,
    outline,
    rejecting,
    schedule_of,
    scripted,
    seconds_from_now,
    upkeep,
)
from tests.drivers.peers import Clock, fleet_of, until

ONE_LEVEL = configured(ChargeProfileMaxStackLevel="0")
IN_WATTS = configured(ChargingScheduleAllowedChargingRateUnit="Power")


def composite(*amperes):
    periods = [{"startPeriod": 180 * n, "limit": limit} for n, limit in enumerate(amperes)]
    return {
        "status": "Accepted",
        "chargingSchedule": {"chargingRateUnit": "A", "chargingSchedulePeriod": periods},
    }


def periods(profiles):
    return [schedule_of(each)["chargingSchedulePeriod"][0] for each in profiles]


@pytest.mark.parametrize("relative", [False, True])
def test_a_limit_holds_for_its_time_and_then_the_safe_current_does(relative):
    schedules, period = Schedules(1, "A", {"limit": 6}, 180, relative, 5000, running_s=4000), {"limit": 16}
    stacked = [schedules.permanent(), schedules.expiring("TxProfile", period)]
    for profiles in (stacked, [schedules.ending_safe("TxDefaultProfile", period)]):
        offers = [offer_of(profiles, now_s, 1000, Supply()) for now_s in (4950, 5179, 5180, 99_000)]
        assert [each.current_a for each in offers] == [16, 16, 6, 6]
    assert offer_of(stacked[1:], 5180, 1000, Supply()).current_a == math.inf


@pytest.mark.parametrize(
    "replies",
    [
        {"GetConfiguration": ONE_LEVEL},
        {"SetChargingProfile": rejecting('"stackLevel": 1')},
        {"SetChargingProfile": rejecting("Relative")},
    ],
    ids=["says one level", "rejects a second level", "rejects the safe profile"],
)
async def test_a_limit_never_just_expires_on_a_charger_that_cannot_stack(replies):
    async with scripted(open_charger(safe_a=8), **replies) as peer:
        await peer.status("Preparing")
        assert outline((await peer.limit(16))[-1]) == ("TxDefaultProfile", 0, [16, 8], False)
        assert peer.problem() is None


async def test_relative_profiles_hold_on_one_level_too_and_count_from_the_start():
    async with scripted(open_charger(relative_profiles=True), GetConfiguration=ONE_LEVEL) as peer:
        await peer.start(age_s=1000)
        profile = (await peer.limit(16))[-1]
        assert (profile["chargingProfileKind"], "startSchedule" in schedule_of(profile)) == (
            "Relative",
            False,
        )
        assert schedule_of(profile)["chargingSchedulePeriod"][1] == {
            "startPeriod": approx(1180, abs=60),
            "limit": 0,
        }


@pytest.mark.parametrize(
    "replies",
    [{"GetConfiguration": IN_WATTS}, {"SetChargingProfile": rejecting('"A"')}],
    ids=["says so", "refuses amperes"],
)
@pytest.mark.parametrize(("supply", "watts"), [((1, 230), [1380, 3680]), ((3, 277), [4986, 13296])])
async def test_watts_follow_the_assets_phases_and_voltage(replies, supply, watts):
    async with scripted(open_charger(safe_a=6, supply=supply), **replies) as peer:
        await peer.status("Preparing")
        expected = [{"startPeriod": 0, "limit": each, "numberPhases": supply[0]} for each in watts]
        assert periods(await peer.limit(16))[-2:] == expected


async def test_a_charger_that_has_taken_amperes_is_never_tried_with_watts():
    async with scripted() as peer:
        await peer.status("Available")
        await peer.limit(16)
        peer.replies["SetChargingProfile"] = {"status": "Rejected"}
        assert {schedule_of(each)["chargingRateUnit"] for each in await peer.limit(10)} == {"A"}
        assert peer.problem() == "cannot write limit_a: CP1 rejects the charging profile"


async def test_a_configuration_that_bends_the_schema_still_counts():
    keys = {"chargingscheduleallowedchargingrateunit": "Power", "ChargeProfileMaxStackLevel": 0}
    entries = [{"key": key, "value": value} for key, value in keys.items()]
    async with scripted(GetConfiguration={"configurationKey": [*entries, 7]}) as peer:
        assert outline((await peer.limit(10))[-1]) == ("TxDefaultProfile", 0, [6900, 0], False)


async def test_foreign_profiles_are_cleared_with_every_safe_profile_in_place_before_a_transactions_own_goes():
    it = open_charger()
    async with fleet_of(Clock(), it=it, other=open_charger(port=it.ocpp.port, connector=2)) as manager:
        async with linked(it) as peer:
            await peer.charge()
            await peer.status("Available", connector=2)
            await peer.profiles(manager, limit_a=10)
            steps = [
                (
                    action[:3],
                    call["connectorId"],
                    call.get("csChargingProfiles", call)["chargingProfilePurpose"],
                )
                for action, call in peer.calls
                if action.endswith("ChargingProfile")
            ]
        assert steps == [
            *(("Cle", number, "TxDefaultProfile") for number in (0, 1, 2)),
            *(("Set", number, "TxDefaultProfile") for number in (1, 2)),
            *((action, 1, "TxProfile") for action in ("Cle", "Set")),
        ]


async def test_a_charger_that_reconnects_gets_both_profiles_again_and_is_cleared_only_after_a_boot(
    monkeypatch,
):
    it = open_charger()
    async with fleet_of(Clock(), it=it) as manager, linked(it) as first:
        assert len(await first.profiles(manager, limit_a=10)) == 2
        monkeypatch.setattr("drivers.ocpp.session.BOOT_WAIT_S", 0)
        async with linked(it, boots=False) as second:
            await until(lambda: second.asked("TriggerMessage"))
            assert len(await second.profiles(manager, limit_a=10)) == 2
            assert not second.asked("ClearChargingProfile")
            await second.boot("1.6")
            await upkeep()
            assert len(await second.profiles(manager, limit_a=10)) == 2
            assert second.asked("ClearChargingProfile")


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        (composite(10, 0), None),
        (composite(8), None),
        (composite(), None),
        ({"status": "Rejected"}, None),
        (composite(16), "accepted 10 A but follows 16 A"),
        (composite(0), "accepted 10 A but follows 0 A"),
        (composite(10, 16), "would fall to 16 A without emsd, not to the safe 0 A"),
    ],
)
async def test_a_composite_schedule_that_differs_is_cleared_once_and_then_a_problem(reply, problem):
    async with scripted(GetCompositeSchedule=reply) as peer:
        await peer.charge()
        for _ in range(3):
            await peer.limit(10)
            await peer.later(2)
        assert len(peer.asked("ClearChargingProfile")) == (6 if problem else 3)
        assert peer.problem() == (problem and f"CP1 {problem}; look for other charging profiles in it")
        peer.replies["GetCompositeSchedule"] = composite(10, 0)
        await peer.status("SuspendedEV")
        await peer.later(30)
        assert peer.problem() is None


async def test_a_charger_that_holds_back_an_offered_current_is_a_problem():
    async with scripted() as peer:
        await peer.start()
        await peer.status("SuspendedEVSE")
        for limit_a in (0, 10):
            await peer.limit(limit_a)
            await upkeep()
            await peer.later(61)
            assert ("gives the car no current" in str(peer.problem())) == bool(limit_a)


@pytest.mark.parametrize("off_s", [3600, -3600, -1.6e9])
async def test_schedules_follow_a_wrong_clock(off_s, monkeypatch):
    monkeypatch.setattr("drivers.ocpp.clock.CONFIRM_S", 0)
    async with scripted() as peer:
        await peer.status("Preparing")
        await peer.limit(10)
        peer.clock_off_s = off_s

        async def report():
            await peer.status("Preparing")
            await peer.limit(10)

        await until(lambda: len(peer.asked("SetChargingProfile")) > 2, report)
        profile = peer.asked("SetChargingProfile")[-1]["csChargingProfiles"]
        start_s = seconds_from_now(schedule_of(profile)["startSchedule"])
        assert start_s < min(off_s, 0) - 50
        for end_s in (start_s + schedule_of(profile)["duration"], seconds_from_now(profile["validTo"])):
            assert end_s - off_s == approx(150, abs=35)


async def test_phases_are_switched_only_after_a_pause_without_current():
    async with scripted(open_charger(switches_phases=True)) as peer:
        await peer.status("Preparing")
        await peer.profiles(peer.manager, phase_count=3, limit_a=6)
        await peer.charge()
        seen = []
        for seconds in (6, 9, 1):
            await peer.later(seconds)
            found = periods(await peer.profiles(peer.manager, phase_count=1, limit_a=16))
            seen.append({(each["limit"], each["numberPhases"]) for each in found})
        assert seen == [{(0, 3)}, set(), {(16, 1)}]


async def test_a_charger_that_ignores_a_call_is_not_sent_its_like_again():
    async with scripted() as peer:
        with pytest.MonkeyPatch.context() as patch:
            # Nothing answers in this time, so that no answer can come too late.
            patch.setattr("drivers.ocpp.rpc.RESPONSE_S", 0.02)
            peer.replies |= dict.fromkeys(("GetConfiguration", "ChangeConfiguration", "TriggerMessage"))
            peer.calls.clear()
            await peer.call("BootNotification")
            await upkeep()
        await peer.call("Heartbeat")
        assert [action for action, _ in peer.calls] == [
            "GetConfiguration",
            "ChangeConfiguration",
            "TriggerMessage",
        ]
        assert limits((await peer.limit(10))[-1]) == [10]


async def test_reading_alone_changes_nothing_in_a_charger():
    it = open_charger(start_tag="free")
    manager = DeviceManager({"it": it}, period_s=1, stale_after_s=10, read_only=True)
    async with manager, linked(it) as peer:
        await peer.status("Preparing")
        await upkeep()
        assert await peer.profiles(manager, limit_a=10) == []
        assert {action for action, _ in peer.calls} == {"GetConfiguration", "TriggerMessage"}
