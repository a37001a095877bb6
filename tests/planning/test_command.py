"""`emsd plan` as a user runs it."""

import json

import pytest
from rich.console import Console

from controller.planning.report import print_plan
from controller.planning.single_plan import plan_site
from controller.site.loading import site_from_data
from tests.planning.problems import at, battery, generator, grid, load, plan, site_data
from tests.support import emsd


def written(tmp_path, data):
    (tmp_path / "site.yaml").write_text(json.dumps(data))
    return tmp_path / "site.yaml"


def test_json_is_one_document_from_the_start_asked_for(tmp_path):
    meter = {
        "mqtt": {"host": "127.0.0.1", "password": {"env": "EMSD_TEST_UNSET"}},
        "profile": "not-installed",
    }
    assets = {
        "grid": grid({"daily": {"00:00": 0.1, "07:00": 0.5}}, device=meter),
        "load": load(10),
        "unit": generator(0.3, 5),
    }
    site = written(tmp_path, site_data(2, assets, timezone="Europe/Berlin"))
    done = emsd("plan", site, "--start", "2024-07-01T06:00", "--json", "--html", tmp_path / "plan.html")
    assert (done.returncode, done.stderr) == (0, "")
    assert "<html" in (tmp_path / "plan.html").read_text()
    document = json.loads(done.stdout)
    assert document["time"] == ["2024-07-01T04:00:00+00:00", "2024-07-01T05:00:00+00:00"]
    assert (document["status"], document["cost"]) == ("optimal", pytest.approx(4))
    assert document["scenarios"][0]["assets"]["unit"] == {"on": [0, 1], "power_kw": [0, 10]}


def test_a_bad_start_is_named(tmp_path):
    done = emsd("plan", written(tmp_path, site_data(1, {"grid": grid(0.1)})), "--start", "soon")
    assert (done.returncode, done.stdout) == (2, "")
    assert "soon" in done.stderr and "Traceback" not in done.stderr


def test_the_report_shows_every_figure_whole_and_names_as_they_are():
    assets = {f"load{number}": load(1000 + number) for number in range(12)}
    assets |= {"grid": grid(0.25, import_max_kw=12_066), "battery": battery(0, final_soc=0.5)}
    console = Console(width=60, record=True, markup=False, force_terminal=False)
    print_plan(console, site_from_data(site_data(1, assets, name="[bold]site[/x]")), plan(1, assets))
    text = console.export_text()
    assert all(str(-1000 - number) in text for number in range(12))
    assert (
        "[bold]site[/x]" in text
        and "3,016.50" in text
        and "final level not reached" in text
        and "…" not in text
    )


def test_late_steps_are_merged_into_clock_hours():
    data = site_data(4, {"grid": grid(0.1), "load": load(4)}, planning={"step_min": 15, "coarse_after_h": 1})
    made = plan_site(site_from_data(data), at(0.5))
    assert made.grid.hours.tolist() == [0.25] * 4 + [0.5, 1, 1, 0.5]
    assert made.cost == pytest.approx(1.6)
