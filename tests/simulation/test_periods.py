"""One backtest, run a billing month at a time."""

import json
import os
import subprocess
import sys

import pytest
from pytest import approx

from controller.simulation.backtest import run_backtest, span_of
from controller.simulation.study.periods import run_by_periods
from controller.site.loading import load_site
from tests.support import emsd

SITE = """
name: shop
timezone: Europe/Berlin
planning: {step_min: 60, horizon_h: 12, replan_min: 360}
assets:
  grid:
    type: grid
    import_max_kw: 100
    import_price: {daily: {"00:00": 0.1, "06:00": 0.3}}
    billing_day: 17
    demand_charges: [{price_per_kw: 5}, {price_per_kw: 1, period: year}]
  hall: {type: load, demand_kw: {daily: {"00:00": 10, "08:00": 30, "18:00": 10}}}
  battery: {type: battery, capacity_kwh: 40, charge_max_kw: 20, discharge_max_kw: 20}
"""


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    path = tmp_path_factory.mktemp("periods") / "shop.yaml"
    path.write_text(SITE)
    site = load_site(path)
    return path, site, run_backtest(site, span_of(site, "2024-01-15", 3), "deterministic")


def test_months_run_apart_give_one_bill_and_state_their_seam(shop, tmp_path):
    path, _, whole = shop
    arguments = (
        "--start",
        "2024-01-15",
        "--days",
        3,
        "--strategy",
        "deterministic",
        "--trace",
        tmp_path / "t.csv",
    )
    apart = json.loads(emsd("backtest", path, *arguments, "--workers", 2, "--json").stdout)
    assert apart["cost"] == approx(whole.accounts.cost, rel=0.003)
    assert [(it["charge"], it["period"]) for it in apart["bill"]] == [it[:2] for it in whole.bill]
    assert len(apart["seams"]) == 1
    assert apart["seams"][0] < 0.003 * apart["cost"]
    assert len((tmp_path / "t.csv").read_text().splitlines()) == 1 + 72


def test_a_cluster_runs_the_months_too(shop):
    import distributed

    _, site, whole = shop
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        address = cluster.scheduler_address
        [apart] = run_by_periods(site, whole.grid, ["deterministic"], None, address, lambda *_: None)
    assert apart.accounts.cost == approx(whole.accounts.cost, rel=0.003)


def test_every_command_starts_the_numerical_libraries_with_one_thread():
    script = "import controller.cli.main, numpy, os; numpy.ones((99, 99)) @ numpy.ones(99)\n"
    script += "print(len(os.listdir('/proc/self/task')), os.environ['OPENBLAS_NUM_THREADS'])"
    plain = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    done = subprocess.run([sys.executable, "-c", script], env=plain, capture_output=True, text=True)
    assert done.stdout.split() == ["1", "1"]
