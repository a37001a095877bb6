"""From a charger's meter values to readings."""

import pytest
from pytest import approx

from drivers.ocpp.metering import Backlog, EnergyCounter, points_of


def test_power_is_worked_out_from_an_energy_counter_unless_that_runs_backwards():
    counter = EnergyCounter()
    readings = [(10, 0), (10.1, 60), (10.1, 60), (0, 120), (0.05, 180)]
    assert [counter.power_kw(*each) for each in readings] == [None, approx(6), None, None, approx(3)]


@pytest.mark.parametrize(
    ("samples", "expected"),
    [
        ([{"value": "1500"}], {"import_kwh": 1.5}),
        ([{"measurand": "SoC", "value": "55"}, {"measurand": "SoC"}, {"value": "NaN"}], {"soc": 0.55}),
        (
            [
                {"measurand": "Power.Active.Import", "value": "1000", "phase": each}
                for each in ("L1-N", "L2", "N")
            ],
            {"charge_kw": 2},
        ),
        (
            [{"measurand": "Current.Import", "value": "10", "phase": "L1"}],
            {"current_l1_a": 10, "phases": 1, "charge_kw": 2.3},
        ),
    ],
)
def test_meter_values(samples, expected):
    assert points_of(samples) == approx(expected)


def test_a_backlog_is_told_from_a_clock_that_is_behind():
    burst, behind = Backlog(), Backlog()
    assert [burst.is_live(taken_s, 500 + taken_s / 1000, 10) for taken_s in (0, 5, 10, 499)] == [0, 0, 0, 1]
    assert [behind.is_live(taken_s, 3600 + taken_s, 10) for taken_s in (0, 5, 10)] == [0, 1, 1]
