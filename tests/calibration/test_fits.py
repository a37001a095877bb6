"""Fits find the physics behind noisy measurements, and say so when the data cannot tell."""

import numpy as np
import pytest

from controller.calibration import solver
from tests.calibration.coverage import CHP, HEAT_PUMP, fitted_heat_pump
from tests.calibration.physics import (
    BATTERY,
    HOUSE,
    TRUE_BATTERY,
    TRUE_HOUSE,
    battery,
    chp,
    fitted,
    heat_pump,
    house,
    spoiled,
)

STEPS = 96 * 4


def assert_finds(findings, truth, share):
    for key, true in truth.items():
        figure = findings.figures[key]
        assert figure.value == pytest.approx(true, rel=share), key
        assert figure.low <= true <= figure.high, key


@pytest.mark.parametrize(
    "columns",
    [
        lambda: battery(1),
        lambda: spoiled(battery(2, jitter_kw=8, drift_per_day=-0.02), 2, 0.2),
    ],
    ids=["clean", "faults, flow both ways and a gauge that is set at full"],
)
def test_three_weeks_of_whole_percents_tell_a_battery(columns):
    findings = fitted(BATTERY, columns())
    assert_finds(
        findings, {"capacity_kwh": 83, "charge_efficiency": 0.93, "discharge_efficiency": 0.93}, 0.01
    )
    assert findings.figures["capacity_kwh"].has_drifted


def test_a_tank_on_another_bus_tells_its_loss():
    flow_kw, soc = battery(3, days=10, loss_per_h=0.01, charge_efficiency=1.0).values()
    findings = fitted(BATTERY | {"type": "heat_store", "capacity_kwh": 82}, {"heat_kw": flow_kw, "soc": soc})
    assert_finds(findings, {"loss_per_h": 0.01, "charge_efficiency": 1.0}, 0.1)
    assert findings.figures["charge_efficiency"].high == 1
    assert [key for key, figure in findings.figures.items() if figure.has_drifted] == ["loss_per_h"]


def test_an_uneven_split_of_the_right_round_trip_is_no_drift():
    uneven = {"capacity_kwh": 83 * 0.93, "charge_efficiency": 0.93**2, "loss_per_h": 0.0005}
    figures = fitted(BATTERY | uneven, battery(1, days=4)).figures
    assert "capacity_kwh" in figures and not any(figure.has_drifted for figure in figures.values())


def test_a_coarse_noisy_thermometer_does_not_bias_a_building():
    assert_finds(fitted(HOUSE, spoiled(house(1, noise_k=0.2, step_k=0.5), 1, 5.0)), TRUE_HOUSE, 0.05)


def test_a_cooled_room_is_fitted_with_the_series_of_its_site():
    hours = np.arange(96 * 5) / 4
    cop, draw_kw = 3 + np.sin(hours / 5), 1.5 * (hours % 24 > 12)
    columns = house(2, days=5, sign=-1, cop=cop, draw_kw=draw_kw)
    series = {"cop": cop, "draw_kw": draw_kw, "ambient_c": columns.pop("ambient_c")}
    room = HOUSE | {"mode": "cool"} | {key: values.tolist() for key, values in series.items()}
    assert_finds(fitted(room, columns), TRUE_HOUSE, 0.03)
    assert fitted(room | {"mode": "heat"}, columns).figures == {}


def test_heat_that_the_site_does_not_know_is_named():
    findings = fitted(HOUSE, house(3, days=10, draw_kw=-1.5))
    assert_finds(findings, TRUE_HOUSE, 0.05)
    assert "-1.5 kW more in draw_kw" in findings.notes[-1]


def test_intervals_hold_the_truth_and_are_no_wider_than_needed():
    runs = [fitted(HOUSE, house(seed, days=3, noise_k=0.15)).figures for seed in range(12)]
    figures, true = [run["capacity_kwh_per_k"] for run in runs], TRUE_HOUSE["capacity_kwh_per_k"]
    assert sum(figure.low <= true <= figure.high for figure in figures) >= 11
    margin = np.mean([figure.high - figure.value for figure in figures])
    assert margin < 5 * np.std([figure.value for figure in figures])


def test_a_heat_pump_tells_its_cop_against_temperature():
    assert_finds(fitted_heat_pump(1, days=10), {"cop.scale": 0.08, "cop.add": 2.8}, 0.06)
    columns, _ = heat_pump(1, days=10)
    findings = fitted(HEAT_PUMP, columns, temperature={"history": 5})
    seasonal = columns["heat_kw"].sum() / -columns["power_kw"][columns["heat_kw"] > 0].sum()
    assert_finds(findings, {"cop": seasonal}, 0.01)
    assert list(findings.unknown) == ["cop.scale", "cop.add"]


def test_an_inverter_is_fitted_each_way():
    power_kw = 5 * np.sin(np.arange(STEPS) / 9)
    columns = {"power_kw": power_kw, "dc_kw": -np.where(power_kw > 0, power_kw / 0.94, power_kw * 0.9)}
    inverter = {"type": "converter", "input": "dc", "output": "power", "efficiency": 0.97, "max_kw": 8}
    inverter |= {"reverse": {"max_kw": 5}}
    network = {"buses": {"dc": {"carrier": "power"}}, "others": {"cells": BATTERY | {"bus": "dc"}}}
    findings = fitted(inverter, columns, **network)
    assert_finds(findings, {"efficiency": 0.94, "reverse.efficiency": 0.9}, 0.001)
    assert findings.settings["reverse"] == {"max_kw": 5, "efficiency": 0.9}


def test_a_chp_tells_the_heat_at_the_corners_that_it_runs_near():
    assert_finds(fitted(CHP, chp(1, days=5)), {"region.0.1": 64, "region.1.1": 108}, 0.01)
    at_full_load = fitted(CHP, chp(1, days=5, lowest_kw=80))
    assert_finds(at_full_load, {"region.1.1": 108}, 0.01)
    assert list(at_full_load.unknown) == ["region.0.1"] and at_full_load.settings["region"][0] == [40, 56]


def noise(size):
    return np.random.default_rng(0).normal(0, size, STEPS)


def held_at_21_c():
    ambient_c = house(0, days=4)["ambient_c"]
    flow_kw = 0.3 * (ambient_c - 21) / 3
    return {"power_kw": flow_kw, "temperature_c": np.round(21 + noise(0.1), 1), "ambient_c": ambient_c}


def changed(key, change):
    columns = battery(0, days=4)
    return columns | {key: change(columns[key])}


RISING = np.linspace(0.1, 0.9, STEPS).round(2)


@pytest.mark.parametrize(
    ("asset", "columns", "reason"),
    [
        (BATTERY, lambda: {"power_kw": np.zeros(STEPS), "soc": np.full(STEPS, 0.5)}, "hardly changes"),
        (BATTERY, lambda: {"power_kw": noise(0.02), "soc": (0.5 + noise(0.005)).round(2)}, "the gauge"),
        (BATTERY, lambda: {"power_kw": noise(0.05) - 0.7, "soc": RISING}, "both charge and discharge"),
        (BATTERY, lambda: battery(0, days=1), "too short"),
        (BATTERY, lambda: changed("power_kw", np.negative), "sign"),
        (BATTERY, lambda: changed("power_kw", lambda kw: 1000 * kw), "in kW"),
        (BATTERY, lambda: changed("power_kw", lambda kw: np.where(kw > 0, 1.5 * kw, kw)), "give more"),
        (BATTERY, lambda: {"soc": RISING}, "no values of it.power_kw"),
        (HOUSE, held_at_21_c, "hardly changes"),
        (HEAT_PUMP, lambda: {"heat_kw": np.zeros(STEPS), "power_kw": np.zeros(STEPS)}, "never runs"),
        (CHP | {"region": [[40, 0], [80, 0], [80, 112]]}, lambda: chp(0, days=4), "a choice"),
    ],
)
def test_data_that_cannot_tell_gets_no_number(asset, columns, reason):
    findings = fitted(asset, columns())
    assert findings.figures == {}
    assert reason in next(iter(findings.unknown.values()))


def test_a_flow_that_the_daemon_only_worked_out_is_not_fitted():
    findings = fitted(HEAT_PUMP, heat_pump(0, days=4)[0], metered={"it": frozenset({"power_kw"})})
    assert findings.figures == {} and "heat_kw" in findings.unknown["cop"]


def test_clarabel_stands_in_for_ecos(monkeypatch):
    monkeypatch.setattr(solver.cp, "installed_solvers", lambda: ["CLARABEL"])
    assert solver.solver_name() == "CLARABEL"
    assert_finds(fitted(BATTERY, battery(1, days=4)), {"capacity_kwh": TRUE_BATTERY["capacity_kwh"]}, 0.01)
