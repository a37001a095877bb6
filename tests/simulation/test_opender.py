"""The daemon's logic against EPRI's model of an IEEE 1547 battery, on a simulated clock."""

import numpy as np
import pytest
from opender import DER, DER_BESS
from pytest import approx

from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from tests.simulation.sites import GRID, START_S, load, store

STEP_S = 0.25
WIRED = {
    "modbus": {"host": "127.0.0.1"},
    "points": {"soc": {"address": 0}, "power_kw": {"address": 1}, "setpoint_kw": {"address": 2}},
}


class EpriBattery:
    """Rated 100 kW. It ramps through that in 5 s, behind its inverter's lag, and keeps to 20 to 90 %."""

    def __init__(self, capacity_kwh, soc):
        self.der = DER_BESS()
        ratings = self.der.der_file
        ratings.NP_BESS_CAPACITY, ratings.NP_BESS_SOC_MIN, ratings.NP_BESS_SOC_MAX = (
            capacity_kwh * 1e3,
            0.2,
            0.9,
        )
        ratings.NP_BESS_P_RAMP_TIME, ratings.NP_INV_DELAY = 5, 1
        self.der.bessspecific.soc_calc.reset_soc(soc)
        self.release()
        self.der.run()

    def write(self, point, value):
        self.der.update_der_input(p_dem_kw=value, v_pu=1, f=60)

    def release(self):
        self.write("setpoint_kw", 0)

    def advance(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.der.run()
        return {"power_kw": float(self.der.p_out_kw), "soc": float(self.der.bess_soc)}


@pytest.fixture(autouse=True)
def time_step(monkeypatch):
    monkeypatch.setattr(DER, "t_s", STEP_S)


class Run:
    """The site file knows the battery's size, and nothing of its response or of its own limits."""

    def __init__(self, strategy, *, capacity_kwh=200, soc=0.5, grid=GRID, **assets):
        battery = store(capacity_kwh=capacity_kwh, charge_max_kw=100, discharge_max_kw=100, device=WIRED)
        site = site_from_data(
            {
                "name": "epri",
                "timezone": "UTC",
                "planning": {"horizon_h": 4, "step_min": 60},
                "assets": {"grid": grid, "battery": battery, **assets},
            }
        )
        source, self.battery = SeriesSource(site), EpriBattery(capacity_kwh, soc)
        self.plant = Plant(site, source, START_S, stand_ins={"battery": self.battery})
        self.loop = ClosedLoop(site, source, self.plant, strategy)

    def grid_kw(self, seconds, load_step_kw=0):
        self.plant.set_fault(Fault("load_step", "hall", kw=load_step_kw))
        return np.array([self.loop.tick(1)["grid"]["power_kw"] for _ in range(seconds)])


def test_charging_gives_way_to_the_import_limit():
    tariff = {"import_price": {"daily": {"00:00": 0.1, "01:00": 0.5}}, "margin_kw": 2}
    run = Run("deterministic", soc=0.25, grid=GRID | tariff, hall=load(60))
    assert run.grid_kw(40)[-10:] == approx(98, abs=1)
    assert run.grid_kw(40, load_step_kw=80)[10:] == approx(98, abs=2)
    assert run.battery.der.p_out_kw == approx(42, abs=1)
    after_kw = run.grid_kw(40, load_step_kw=-80)
    assert after_kw.max() <= 100
    assert after_kw[-10:] == approx(98, abs=1)


def test_self_consumption_settles_after_each_step():
    run = Run("rules", hall=load(20), roof={"type": "pv", "rated_kw": 60, "available_kw": 50})
    for step_kw in (0, 70, -50, 20):
        assert run.grid_kw(40, step_kw)[20:] == approx(0, abs=1)
    assert not run.loop.decision.alarms


def test_when_the_battery_stops_at_its_own_floor_load_is_shed():
    hall = load(130, curtail=[{"share": 0.5, "price": 2}])
    run = Run("rules", capacity_kwh=10, soc=0.3, hall=hall)
    grid_kw = run.grid_kw(100)
    assert run.battery.der.bess_soc == approx(0.2, abs=0.005)
    assert (grid_kw[10:] > 100.1).sum() <= 12
    assert grid_kw[-30:] == approx(99, abs=1.1)


def test_when_the_battery_stops_at_its_own_ceiling_pv_is_curtailed():
    roof = {"type": "pv", "rated_kw": 100, "available_kw": 90}
    run = Run("rules", capacity_kwh=10, soc=0.85, grid=GRID | {"export_max_kw": 30}, hall=load(20), roof=roof)
    grid_kw = run.grid_kw(100)
    assert run.battery.der.bess_soc == approx(0.9, abs=0.005)
    assert (grid_kw[10:] < -31).sum() <= 10
    assert grid_kw[-30:] == approx(-29, abs=1.1)
