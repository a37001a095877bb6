"""The control step under demand charges and tiers, and what it meters."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.control.cycle import Controller
from controller.control.persistent_state import PersistentState
from controller.control.tick import CycleInput, Points
from controller.series.timegrid import TimeGrid
from controller.site.loading import site_from_data
from controller.tariff.tariff import Tariff
from tests.control.rig import BATTERY, GRID, START_S, Rig, flat_plan
from tests.tariff.bills import site_with

MONTH = "2024-01"
WIRING = {"grid": Points(frozenset({"power_kw", "import_kwh"}))}


class Meter:
    """A site with nothing but its grid meter."""

    def __init__(self, persistent=None, **keys):
        self.persistent, self.site = persistent or PersistentState(), site_with(step_min=15, **keys)
        self.restart()

    def restart(self):
        self.controller = Controller(self.site, WIRING, self.persistent)

    def read(self, from_s, to_s, power_kw, counter_kwh=None, series=None):
        for second in range(from_s, to_s + 1, 2):
            values = {} if power_kw is None else {"power_kw": power_kw}
            if counter_kwh is not None:
                values["import_kwh"] = counter_kwh + power_kw * (second - from_s) / 3600
            self.controller.observe(
                CycleInput(START_S + second, second, {"grid": values}, series=series or {})
            )

    def peaks_kw(self, period=MONTH):
        standing = self.persistent.standing
        return [[peak.kw for peak in each.peaks(standing, period)] for each in Tariff(self.site).demands]


def shaving(**keys):
    rig = Rig({"grid": GRID | keys, "battery": BATTERY})
    rig.plan, rig.base_kw = flat_plan(rig.site, {}, values={"battery": 0.35}), 80
    return rig


def test_each_running_window_ends_on_its_own_peak():
    short, long = ({"price_per_kw": 10, "window_min": n, "initial_kw": kw} for n, kw in ((1, 55), (5, 50)))
    rig = shaving(demand_charges=[short, long])
    rig.base_kw = 30
    rig.run(60)
    rig.base_kw = 80
    rig.run(240)
    minutes_kw = np.reshape(rig.grid_kw, (5, 60)).mean(axis=1)
    assert minutes_kw[1:] == approx([55] * 4, abs=0.5)
    assert minutes_kw.mean() == approx(50, abs=0.3)
    assert rig.reason("battery", "setpoint_kw").startswith("the month's peak (demand ")


@pytest.mark.parametrize(("applies", "import_kw"), [(0, 80), (1, 50)])
def test_a_charge_steers_only_in_its_hours(applies, import_kw):
    rig = shaving(
        demand_charges=[{"price_per_kw": 10, "initial_kw": 50, "during": {"daily": {"10:00": 1, "11:00": 0}}}]
    )
    rig.plan = flat_plan(
        rig.site, {}, values={"battery": 0.35}, series={("grid", "demand_charges.0.during"): applies}
    )
    assert rig.run(20)[-1] == approx(import_kw, abs=0.5)


def test_minutes_before_the_start_earn_no_allowance():
    rig = shaving(peak_price_per_kw=10, initial={"peak_kw": 50})
    rig.seconds = 420
    assert max(rig.run(30)[5:]) == approx(50, abs=0.3)


def test_a_peak_that_only_some_scenarios_reach_is_not_given_away():
    rig = shaving(peak_price_per_kw=10, initial={"peak_kw": 50})
    power_kw = np.array([[55] * 24, [75] * 24], dtype=float)
    rig.plan = replace(rig.plan, probabilities=np.full(2, 0.5), assets={"grid": {"power_kw": power_kw}})
    assert rig.run(20)[-1] == approx(55, abs=0.4)


def test_a_plan_that_comes_after_its_first_window_has_closed_does_not_lift_the_peak():
    rig = shaving(peak_price_per_kw=10, initial={"peak_kw": 50})
    rig.seconds = 890
    rig.run(15)
    # The plan was to spend the window's unused allowance in its last minute.
    steps = TimeGrid(np.array([840, 900, 1800.0]) + START_S, rig.site.timezone)
    series = {key: values[:2] for key, values in rig.plan.series.items()}
    rig.plan = replace(
        rig.plan, grid=steps, series=series, assets={"grid": {"power_kw": np.array([[78, 50.0]])}}
    )
    assert rig.run(10)[-1] == approx(50, abs=0.4)


def test_stored_energy_is_never_worth_passing_the_planned_peak():
    rig = Rig({"grid": GRID | {"peak_price_per_kw": 10, "initial": {"peak_kw": 50}}, "battery": BATTERY})
    rig.plan, rig.base_kw = flat_plan(rig.site, {}, price=70, values={"battery": 70}), 40
    assert max(rig.run(30)) == approx(50, abs=2)


def test_control_keeps_to_a_plan_that_a_tier_has_shaped():
    rig = Rig(
        {
            "grid": GRID | {"tiers": [{"above_kwh": 9, "add": 0.2}], "initial": {"import_kwh": 10}},
            "battery": BATTERY,
        }
    )
    targets = {"grid": {"power_kw": 20}, "battery": {"power_kw": 20}}
    rig.plan, rig.base_kw = flat_plan(rig.site, targets, price=0.5, values={"battery": 0.45}), 40
    assert rig.run(10)[-1] == approx(20)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(
    ("before_kwh", "after_kwh", "peak_kw"),
    [
        (1000, 1000 + (120 + 180) / 12, 140),
        (None, None, (120 + 100 + 120) / 3),
        (1000, 3, (120 + 100 + 120) / 3),
    ],
    ids=["counter", "no counter", "new meter"],
)
def test_a_gap_is_filled_from_the_counter_or_else_at_the_peak(restarts, before_kwh, after_kwh, peak_kw):
    meter = Meter(peak_price_per_kw=10, initial={"peak_kw": 100})
    meter.read(0, 300, 120, before_kwh)
    meter.restart() if restarts else meter.read(302, 598, None)
    meter.read(600, 900, 120, after_kwh)
    assert meter.peaks_kw() == [[approx(peak_kw, abs=0.2)]]


def test_a_long_outage_adds_its_energy_and_earns_no_allowance():
    meter = Meter(peak_price_per_kw=10, initial={"peak_kw": 100})
    meter.read(0, 0, 60, 1000)
    meter.restart()
    meter.read(7620, 7620, 60, 1127)
    assert meter.persistent.standing.total(MONTH, "import_kwh") == approx(127)
    assert (meter.peaks_kw(), meter.persistent.standing.windows["peak"].seen_s) == ([[100]], 0)


def test_peaks_follow_their_charges_through_a_reload():
    hourly = {"price_per_kw": 5, "window_min": 1}
    evening = hourly | {"during": {"daily": {"00:00": 0, "17:00": 1}}, "initial_kw": 7}
    meter = Meter(demand_charges=[hourly, evening])
    meter.read(0, 60, 30, series={("grid", "demand_charges.1.during"): 0})
    reloaded = Meter(
        meter.persistent, demand_charges=[evening | {"initial_kw": 0}, hourly | {"price_per_kw": 9}]
    )
    reloaded.read(62, 62, 30)
    assert reloaded.peaks_kw() == [[7], [approx(30)]]


def test_the_rules_know_a_charges_hours_without_a_plan():
    site = site_from_data({"name": "s", "timezone": "UTC", "assets": {"grid": GRID}})
    charge = {"price_per_kw": 1, "during": {"daily": {"00:00": 0, "17:00": 1}}}
    assert Controller(site, WIRING, PersistentState()).series_keys == []
    assert Meter(demand_charges=[charge]).controller.series_keys == [("grid", "demand_charges.0.during")]


def test_old_periods_are_forgotten_and_the_new_one_starts_from_zero():
    meter = Meter(demand_charges=[{"price_per_kw": 1, "period": "day", "window_min": 1, "initial_kw": 80}])
    meter.read(0, 0, 30)
    meter.restart()
    meter.read(60 * 86400, 60 * 86400 + 60, 30)
    assert (meter.peaks_kw("2024-01-15"), meter.peaks_kw("2024-03-15")) == ([[]], [[approx(30)]])
