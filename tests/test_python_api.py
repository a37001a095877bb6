"""`controller.api` gives what the commands print."""

import json
from datetime import date

import pytest

from controller import api
from tests.support import emsd

SITE = """\
name: shed
timezone: Europe/Berlin
planning: {horizon_h: 2, step_min: 60}
assets:
  grid: {type: grid, import_max_kw: 20, import_price: {daily: {"00:00": 0.2, "07:00": 0.4}}}
  lights: {type: load, demand_kw: 10}
"""


@pytest.fixture
def site(tmp_path):
    (file := tmp_path / "site.yaml").write_text(SITE)
    return file


def test_a_plan_starts_on_the_sites_clock(site):
    plan = api.plan(str(site), start="2026-01-12 06:00")
    assert plan["time"][0] == "2026-01-12T05:00:00+00:00"
    assert plan["cost"] == pytest.approx(10 * (0.2 + 0.4))


def test_a_backtest_is_that_of_the_command(site):
    result = api.backtest(site, date(2026, 1, 12), 1, "rules")
    assert result["cost"] == pytest.approx(10 * (7 * 0.2 + 17 * 0.4))
    printed = emsd("backtest", site, "--start", "2026-01-12", "--days", 1, "--strategy", "rules", "--json")
    assert json.loads(printed.stdout) | {"seconds": 0} == result | {"seconds": 0}


def test_bad_input_names_its_place(site):
    with pytest.raises(api.InputError, match="did you mean 'rules'"):
        api.backtest(site, "2026-01-12", 1, "rule")
    site.write_text(SITE.replace("demand_kw", "demand"))
    with pytest.raises(api.InputError) as caught:
        api.plan(site)
    assert (caught.value.file, caught.value.line) == (site, 6)
