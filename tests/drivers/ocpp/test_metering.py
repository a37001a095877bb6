"""From a charger's meter values and time stamps to readings."""

import pytest
from pytest import approx

from drivers.ocpp.clock import ChargerClock
from drivers.ocpp.energy_counter import EnergyCounter
from drivers.ocpp.metering import Meter
from drivers.ocpp.settings import Supply
from drivers.times import utc_stamp
from tests.drivers.ocpp.chargers import configured, scripted

POWER = {"measurand": "Power.Active.Import"}
NOW_S = 1_800_000_000


def current(phase, value):
    return {"measurand": "Current.Import", "value": value} | ({"phase": phase} if phase else {})


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        ([{"value": "1500"}], {"import_kwh": 1.5}),
        ([{"measurand": "SoC", "value": "55"}, {"measurand": "SoC"}, {"value": "NaN"}], {"soc": 0.55}),
        ([POWER | {"value": "1000", "phase": each} for each in ("L1-N", "L2", "N")], {"charge_kw": 2}),
        ([current("L1", "10")], {"current_l1_a": 10, "phases": 1, "charge_kw": 2.77}),
        ([current(None, "10")], {}),
        ([POWER | {"value": "7000", "location": "Inlet"}], {"charge_kw": 7}),
        ([POWER | {"value": "7000"}, POWER | {"value": "9000", "location": "Inlet"}], {"charge_kw": 7}),
        ([POWER | {"value": 1, "unitOfMeasure": {"multiplier": 999}}], {}),
    ],
)
def test_meter_values(samples, expected):
    assert Meter(Supply(3, 277)).points(samples, 0) == approx(expected)


def test_a_current_without_a_phase_counts_on_a_charger_that_has_only_one():
    points = Meter(Supply(1, 240)).points([current(None, "10")], 0)
    assert points == approx({"current_l1_a": 10, "phases": 1, "charge_kw": 2.4})


def test_entries_of_one_moment_are_joined():
    meter = Meter(Supply())
    points = [meter.points([current(phase, "10")], at_s) for phase, at_s in (("L1", 0), ("L2", 0), ("L3", 1))]
    assert (points[-1]["phases"], points[-1]["charge_kw"]) == (3, approx(6.9))
    assert meter.points([current("L1", "10")], 60)["phases"] == 1


@pytest.mark.parametrize(("step_kwh", "every_s"), [(0.001, 4), (0.001, 60), (0.01, 10), (0.1, 60), (1, 4)])
def test_power_from_a_counter_is_right_or_missing(step_kwh, every_s):
    counter, times_s = EnergyCounter(), range(0, 40 * every_s, every_s)
    found = [
        counter.power_kw(step_kwh * ((50.0234 + 7.3 * at_s / 3600) // step_kwh), at_s) for at_s in times_s
    ]
    assert all(each == approx(7.3, rel=0.05) for each in found if each is not None)
    assert (found[-1] is None) == (step_kwh == 1)


def test_a_counter_that_runs_backwards_starts_anew():
    counter = EnergyCounter()
    readings = [(10.001, 0), (10.101, 60), (0, 120), (0.05, 180)]
    found = [counter.power_kw(*each) for each in readings]
    assert found == [None, approx(6, rel=0.01), None, approx(3, rel=0.01)]


@pytest.mark.parametrize(
    ("stamps_and_arrivals", "ages_s", "offset_s"),
    [
        ([(-500, 0), (-495, 0.1), (-490, 0.2), (0, 1)], [500, 495.1, 490.2, 0], 0),
        ([(-3600, 0), (-3599, 1), (-3596, 4), (-3700, 5)], [3600, 3600, 0, 105], -3600),
        ([(3600, 0), (3500, 1), (10, 10), (14, 14)], [0, 101, 3600, 0], 0),
        ([(-900, 0), (-120, 0), (-900, 4), (-116, 4)], [900, 120, 904, 0], -120),
    ],
    ids=[
        "a backlog",
        "slow, then a backlog",
        "fast, then set right",
        "slow, with a status that keeps its stamp",
    ],
)
def test_a_backlog_is_told_from_a_wrong_clock(stamps_and_arrivals, ages_s, offset_s):
    clock = ChargerClock()
    stamps = [clock.read(utc_stamp(NOW_S + at_s), NOW_S + came_s) for at_s, came_s in stamps_and_arrivals]
    assert ([each.age_s for each in stamps], clock.offset_s) == (approx(ages_s), offset_s)


async def test_power_is_missing_until_a_sample_answers_the_offer_and_zero_once_charging_is_over():
    async with scripted() as peer:
        await peer.status("SuspendedEV")
        await peer.power(7000)
        assert peer.values()["charge_kw"] == 7
        await peer.later(60)
        await peer.power(0)
        await peer.status("Charging")
        assert "charge_kw" not in peer.values()
        await peer.later(11)
        assert peer.problem() == "CP1 charges but sends no meter values"


async def test_an_interval_that_needs_a_reboot_does_not_count_and_samples_are_asked_for():
    replies = {"GetConfiguration": configured(MeterValueSampleInterval="60")}
    async with scripted(ChangeConfiguration={"status": "RebootRequired"}, **replies) as peer:

        def requests():
            return sum(each["requestedMessage"] == "MeterValues" for each in peer.asked("TriggerMessage")) - 1

        assert len(peer.asked("ChangeConfiguration")) == 2
        await peer.charge()
        await peer.power(4140)
        await peer.limit(16)
        counts = []
        for seconds in (5, 1, 9, 1, 100):
            await peer.later(seconds)
            counts.append(requests())
        assert (counts, peer.values()["charge_kw"]) == ([0, 1, 1, 2, 3], 4.14)


async def test_a_charger_that_samples_more_seldom_than_it_says_is_learnt():
    async with scripted() as peer:
        await peer.charge()
        held = []
        for _ in range(2):
            await peer.power(4140)
            await peer.later(60)
            held.append(peer.values().get("charge_kw"))
        assert held == [None, 4.14]


async def test_connector_0_stands_in_only_for_the_one_connector_and_only_if_that_is_mute():
    async with scripted() as peer:
        await peer.charge()
        await peer.power(5000, connector=0)
        assert peer.values()["charge_kw"] == 5
        await peer.power(4000)
        await peer.power(25_000, connector=0)
        assert peer.values()["charge_kw"] == 4
    async with scripted() as peer:
        await peer.status("Charging", connector=2)
        await peer.charge()
        await peer.power(5000, connector=0)
        assert "charge_kw" not in peer.values()


async def test_meter_values_after_the_stop_revive_neither_the_power_nor_the_transaction():
    async with scripted() as peer:
        transaction_id = await peer.charge()
        await peer.stop(transaction_id, reason="Local")
        await peer.meter([POWER | {"value": "7000"}, {"value": "1234"}], transactionId=transaction_id)
        assert (peer.values()["charge_kw"], peer.values()["import_kwh"]) == (0, 1.234)
        assert (await peer.limit(10))[-1]["chargingProfilePurpose"] == "TxDefaultProfile"
        await peer.status("Available")
        await peer.power(7000)
        assert peer.values()["charge_kw"] == 0
