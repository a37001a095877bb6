"""Bills of given flows, for the rules that SAM does not have. The figures are worked out by hand."""

from datetime import datetime

import pytest
from pytest import approx

from controller.simulation.backtest import run_backtest, span_of
from controller.simulation.figures import figures_of
from controller.site.loading import site_from_data
from controller.tariff.calendar import Calendar
from tests.tariff.bills import GRID, bill_of, by_period, site_with


def charged(start, power_kw, zone="UTC", step_min=60, billing_day=1, **charge):
    site = site_with(zone, step_min, billing_day=billing_day, demand_charges=[{"price_per_kw": 10} | charge])
    return by_period(bill_of(site, start, power_kw), "demand 1")


@pytest.mark.parametrize(
    ("start", "keys", "periods"),
    [
        ("2024-03-31T23:00", {}, ["2024-03", "2024-04"]),
        ("2024-03-16T23:00", {"billing_day": 17}, ["2024-02", "2024-03"]),
        ("2023-02-27T23:00", {"billing_day": 31}, ["2023-01", "2023-02"]),
        ("2024-12-31T23:00", {"period": "year"}, ["2024", "2025"]),
        ("2024-10-27T23:00", {"period": "day"}, ["2024-10-27", "2024-10-28"]),
    ],
)
def test_a_peak_rolls_over_at_local_midnight(start, keys, periods):
    assert charged(start, [9, 4], "Europe/Berlin", **keys) == dict(zip(periods, [90, 40], strict=True))


def test_a_yearly_peak_is_paid_once():
    assert charged("2024-03-31T23:00", [9, 12], period="year", initial_kw=10) == {"2024": approx(20)}


def test_windows_follow_the_local_clock():
    assert charged("2024-01-15T00:30", [0, 40, 40, 0, 0, 0], "Asia/Kathmandu", 15, window_min=60) == {
        "2024-01": 100
    }


def test_the_highest_days_are_different_days():
    power_kw = [9, 8, *[0] * 22, 2, *[0] * 23, 4]
    assert charged("2024-01-15", power_kw, highest_days=3, initial_kw=[3, 1]) == {
        "2024-01": approx(10 * (16 - 4) / 3)
    }


def test_a_ratchet_holds_the_summers_peak_against_the_winter():
    ratchet = {"share": 0.8, "months": "jun-sep", "initial_kw": [500, 100, 50]}
    assert charged("2024-11-01", [30], ratchet=ratchet) == {"2024-11": approx(800)}


def test_charges_by_the_day_count_the_days_of_the_billing_month():
    site = site_with(import_price=0.1, fixed_per_day=1, minimum_per_day=5, billing_day=10)
    items = bill_of(site, "2024-02-10", [1] * 29 * 24)
    assert {item.charge: item.amount for item in items} == approx(
        {"import": 69.6, "fixed": 29, "minimum": 46.4}
    )


def test_a_surplus_is_carried_over_or_paid():
    def bills(**terms):
        site = site_with(import_price=0.3, export_price=0.05, net_metering=terms)
        return list(by_period(bill_of(site, "2024-05-31T22:00", [10, -30, 50])).values())

    assert bills() == approx([0, 30 * 0.3])
    assert bills(carry_over=False) == bills(true_up_month=5) == approx([-20 * 0.05, 50 * 0.3])


def test_a_day_on_which_the_clock_changes_is_one_day():
    calendar = Calendar(site_with("Europe/Berlin").timezone, 1)
    day = calendar.day_at(datetime.fromisoformat("2024-03-31T12:00+02:00").timestamp())
    assert (day.end_s - day.start_s, calendar.days_in("2024-03")) == (23 * 3600, 31)


def test_a_backtest_sees_a_window_that_is_shorter_than_its_steps():
    grid = GRID | {
        "import_price": 0,
        "demand_charges": [{"name": "quarter", "price_per_kw": 2, "window_min": 15}],
    }
    hall = {"type": "load", "demand_kw": {"daily": {"00:00": 10, "07:15": 90, "07:30": 10}}}
    head = {"name": "hall", "timezone": "Europe/Berlin", "planning": {"step_min": 60}}
    site = site_from_data(head | {"assets": {"grid": grid, "hall": hall}})
    run = run_backtest(site, span_of(site, "2024-01-15", 1), "rules")
    assert (run.peak_kw, run.accounts.cost) == approx((30, 180))
    assert figures_of([run])["  quarter, 2024-01"] == ["90.0 (15 Jan 07:15)"]
