"""Statuses and transactions that end, come late, or have to be started again."""

import pytest
from pytest import approx

from drivers.ocpp.tags import tag_number
from tests.drivers.ocpp.chargers import now, open_charger, scripted, upkeep
from tests.drivers.peers import until

EVSE = {"evse": {"id": 1}}


def start_tags(peer):
    return [each["idTag"] for each in peer.asked("RemoteStartTransaction")]


@pytest.mark.parametrize("status", ["Finishing", "Preparing", None])
@pytest.mark.parametrize(
    ("stop", "restarts"),
    [
        ({"reason": "Other"}, True),
        ({"reason": "PowerLoss"}, True),
        ({}, True),
        ({"idTag": "card"}, False),
        ({"reason": "Local"}, False),
        ({"reason": "EmergencyStop"}, False),
        ({"reason": "EVDisconnected"}, False),
    ],
)
async def test_only_what_the_charger_itself_ended_is_started_again_once_current_is_offered(
    status, stop, restarts
):
    async with scripted() as peer:
        transaction_id = await peer.charge()
        await peer.limit(0)
        await peer.stop(transaction_id, **stop)
        if status:
            await peer.status(status)
        await peer.later(60)
        assert (start_tags(peer), peer.values()["plugged"], peer.values()["charge_kw"]) == ([], 1, 0)
        assert (await peer.limit(10))[-1]["chargingProfilePurpose"] == "TxDefaultProfile"
        await peer.later(1)
        assert start_tags(peer) == ["card"] * restarts


async def test_the_next_car_never_starts_on_the_last_ones_card():
    async with scripted(open_charger(start_tag="free")) as peer:
        await peer.stop(await peer.charge(), reason="Other")
        assert peer.values()["tag"] == tag_number("CARD")
        await peer.status("Available")
        await peer.status("Preparing")
        await peer.later(0)
        await peer.charge("free")
        assert (start_tags(peer), "tag" in peer.values()) == (["free"], False)


async def test_a_start_that_comes_to_nothing_is_repeated_ever_more_slowly_and_is_a_problem():
    async with scripted(open_charger(start_tag="free")) as peer:
        await peer.status("Finishing")
        counts = []
        for seconds in (2, 9, 1, 30, 100):
            await peer.limit(10)
            await peer.later(seconds)
            counts.append(len(start_tags(peer)))
        assert counts == [1, 1, 2, 3, 3]
        assert "does not start a transaction" in peer.problem()


async def test_a_drivers_stop_of_a_transaction_from_before_emsds_start_is_respected():
    async with scripted(open_charger(start_tag="free")) as peer:
        await peer.status("Charging")
        await peer.limit(10)
        await peer.status("Finishing")
        await peer.later(1)
        await peer.stop(12345, reason="Local")
        await peer.later(60)
        assert start_tags(peer) == []


async def test_what_was_queued_offline_does_not_replace_the_present():
    async with scripted() as peer:
        await peer.status("Charging")
        old = (await peer.start("old", age_s=900))["transactionId"]
        await peer.power(11_000, age_s=800, transactionId=old)
        await peer.stop(old, age_s=700, reason="EVDisconnected")
        await peer.status("Available", age_s=600)
        new = (await peer.start("new", age_s=500))["transactionId"]
        await peer.power(9000, age_s=400, transactionId=old)
        assert peer.values() == {"plugged": 1, "fault": 0, "session": new, "tag": tag_number("new")}
        assert (await peer.limit(10))[-1]["transactionId"] == new

        await peer.status("Available")
        await peer.start("gone", age_s=300)
        assert "session" not in peer.values()


async def test_a_start_that_is_repeated_keeps_its_id():
    async with scripted() as peer:
        call = {"connectorId": 1, "idTag": "card", "meterStart": 5, "timestamp": now()}
        assert await peer.call("StartTransaction", **call) == await peer.call("StartTransaction", **call)


async def test_a_status_that_only_seemed_old_counts_once_the_clock_is_known_to_be_set_back(monkeypatch):
    async with scripted() as peer:
        await peer.status("Charging")
        peer.clock_off_s = -3600
        await peer.status("Available")
        assert peer.values()["plugged"] == 1
        monkeypatch.setattr("drivers.ocpp.clock.CONFIRM_S", 0)
        monkeypatch.setattr("drivers.ocpp.session.CONFIRM_S", 0)
        await until(
            lambda: sum("Status" in it["requestedMessage"] for it in peer.asked("TriggerMessage")) == 2
        )
        await until(lambda: peer.values()["plugged"] == 0, lambda: peer.power(0), timeout_s=30)


async def test_a_reboot_ends_a_fault_of_the_whole_station():
    async with scripted() as peer:
        await peer.status("Faulted", connector=0)
        await peer.status("Available", connector=0, age_s=100)
        await peer.status("Available")
        assert peer.values()["fault"] == 1
        await peer.call("BootNotification")
        assert peer.values()["fault"] == 0


@pytest.mark.parametrize(
    ("reason", "restarts"), [("Other", True), ("Local", False), ("SOCLimitReached", False)]
)
async def test_ocpp_2_0_1_starts_again_with_the_same_token(reason, restarts):
    token = {"idToken": "04A2", "type": "ISO14443"}
    async with scripted(version="2.0.1") as peer:
        await peer.occupy()
        await peer.event("Started", {"chargingState": "Charging"}, idToken=token, **EVSE)
        await peer.event("Ended", {"stoppedReason": reason})
        await peer.limit(10)
        await peer.later(2)
        assert [each["idToken"] for each in peer.asked("RequestStartTransaction")] == [token] * restarts


async def test_ocpp_2_0_1_joins_an_evses_plugs_and_passes_over_queued_events():
    async with scripted(version="2.0.1") as peer:
        await peer.event(info={"chargingState": "SuspendedEV", "transactionId": "new"}, **EVSE)
        await peer.occupy(plug=2)
        await peer.occupy("Unavailable", plug=1)
        await peer.event("Started", {"chargingState": "Charging"}, age_s=900, offline=True, **EVSE)
        await peer.event("Ended", age_s=800, offline=True, **EVSE)
        assert (peer.values()["plugged"], peer.values()["charge_kw"]) == (1, 0)
        assert (await peer.limit(10))[-1]["transactionId"] == "new"


async def test_a_cars_new_need_counts_from_the_plug_on_the_chargers_clock_and_gets_a_profile():
    async def tell(energy_wh, counter_wh):
        await peer.event(meterValue=[{"timestamp": peer.stamp(), "sampledValue": [{"value": counter_wh}]}])
        told = {"energyAmount": energy_wh, "evMinCurrent": 6, "evMaxCurrent": 16, "evMaxVoltage": 230}
        needs = {"requestedEnergyTransfer": "AC_single_phase", "acChargingParameters": told}
        await peer.call(
            "NotifyEVChargingNeeds", evseId=1, chargingNeeds=needs | {"departureTime": now(3 * 3600)}
        )

    async with scripted(version="2.0.1") as peer:
        peer.clock_off_s = 3600
        await peer.event("Started", {"chargingState": "Charging"}, **EVSE)
        await tell(20_000, 500_000)
        await peer.limit(10)
        await tell(10_000, 505_000)
        assert (peer.values()["requested_kwh"], peer.values()["phases"]) == (15, 1)
        assert peer.values()["departure_in_h"] == approx(2, abs=0.05)
        assert len(await peer.limit(10)) == 1
        await tell(-5, 505_000)
        await upkeep()
        assert peer.values()["requested_kwh"] == 15
