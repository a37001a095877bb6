"""Bills agree with NREL's System Advisor Model, far within 0.1 %."""

import json
from datetime import date
from importlib.util import find_spec

import numpy as np
import pytest

from controller.simulation.backtest import run_backtest, span_of
from controller.site.loading import site_from_data
from tests.support import require
from tests.tariff.bills import GRID, bill_of, by_period, on_record
from tests.tariff.sam import ZONE, monthly_bills, random_flows, random_record

RECORDS = ("sce-gs-2-tou-b", "entergy-large-power-tou", "tiered-energy-and-demand")


@pytest.fixture(autouse=True)
def sam():
    require(find_spec("PySAM"), "nrel-pysam is not installed")


def one_month(folder, record, month, power_kw, steps_per_hour):
    """Return both bills for a month of a year's flows, with nothing carried into it."""
    ends = date(2018, month, 1), date(2018 + month // 12, month % 12 + 1, 1)
    span = slice(*((day - date(2018, 1, 1)).days * 24 * steps_per_hour for day in ends))
    alone_kw = np.zeros_like(power_kw)
    alone_kw[span] = power_kw[span]
    site = on_record(folder, record, zone=ZONE, step_min=60 // steps_per_hour)
    (amount,) = by_period(bill_of(site, str(ends[0]), power_kw[span])).values()
    return amount, monthly_bills(record, alone_kw)[month - 1]


@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.parametrize(("month", "solar_kw"), [(2, 0), (7, 700)])
def test_a_month_of_quarter_hours_on_a_real_record(shared, tmp_path, name, month, solar_kw):
    record = json.loads((shared / f"tariffs/{name}.json").read_text())
    power_kw = 2 * random_flows(np.random.default_rng(month), 4, solar_kw)
    mine, sams = one_month(tmp_path, record, month, power_kw, 4)
    assert mine == pytest.approx(sams, rel=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_a_month_on_a_random_record(tmp_path, seed):
    random = np.random.default_rng(seed)
    record, power_kw = random_record(random), random_flows(random, 1, (0, 300, 900)[seed % 3])
    mine, sams = one_month(tmp_path, record, 1 + seed // 2, power_kw, 1)
    assert mine == pytest.approx(sams, rel=1e-6)


@pytest.mark.parametrize(("seed", "shows"), [(13, "lookbackrange"), (12, "lookbackrange"), (11, "dgrules")])
def test_a_year_with_a_ratchet_or_a_surplus_that_is_carried_over(tmp_path, seed, shows):
    random = np.random.default_rng(seed)
    record, power_kw = random_record(random), random_flows(random, 1, (0, 200, 500)[seed % 3])
    items = bill_of(on_record(tmp_path, record, zone=ZONE), "2018-01-01", power_kw)
    if shows == "lookbackrange":
        assert any(item.kw and item.kw > item.peaks[0][0] for item in items)
    else:
        assert len(by_period(items, "surplus")) > 2
    assert list(by_period(items).values()) == pytest.approx(monthly_bills(record, power_kw), rel=1e-6)


def test_a_backtest_itemises_the_bill_of_its_own_trace(shared):
    grid = GRID | {"tariff": {"urdb": str(shared / "tariffs/sce-gs-2-tou-b.json")}}
    hall = {"type": "load", "demand_kw": {"daily": {"00:00": 50, "09:00": 120, "13:00": 80}}}
    site = site_from_data({"name": "shop", "timezone": ZONE, "assets": {"grid": grid, "hall": hall}})
    run = run_backtest(site, span_of(site, "2018-07-02", 1), "rules").document()
    peaks = {item["charge"]: item["peaks"] for item in run["bill"] if item["peaks"]}
    assert peaks["demand period 1"] == [{"kw": pytest.approx(120), "time": "2018-07-02T17:00:00+00:00"}]
    assert peaks["demand period 2"] == [{"kw": pytest.approx(120), "time": "2018-07-02T20:00:00+00:00"}]
    assert run["cost_parts"]["grid"]["fixed"] == pytest.approx(259.2 / 31)
    assert run["cost"] == pytest.approx(sum(item["amount"] for item in run["bill"]))
