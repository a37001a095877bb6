"""`emsd front` as a user runs it, and the sites of the papers."""

import json
import re
import runpy

import pytest
from pytest import approx
from typer.testing import CliRunner

from controller.cli.main import app
from controller.site.errors import InputError
from tests.planning.problems import generator, grid, load, site_data
from tests.support import ROOT, emsd

PAPERS = runpy.run_path(ROOT / "benchmarks/papers.py")


@pytest.fixture
def site(tmp_path):
    assets = {
        "grid": grid(0.3, emission_kg_per_kwh=0.1),
        "[red]unit": generator(0.1, emission={"power": 0.6}),
        "load": load(10),
    }
    (tmp_path / "site.yaml").write_text(json.dumps(site_data(1, assets, {"objective": "compromise"})))
    return str(tmp_path / "site.yaml")


def output(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_json_is_one_document(site):
    front = json.loads(emsd("front", site, "--points", 3, "--json", check=True).stdout)
    assert front["points"] == [
        approx({"cost": cost, "emissions_kg": kg}) for cost, kg in ((1, 6), (2, 3.5), (3, 1))
    ]
    assert front["chosen"] == 1


@pytest.mark.parametrize("method", ["epsilon", "weighted", "goal", "mopso"])
def test_every_method_prints_the_same_keys(site, method):
    if method == "mopso":
        pytest.importorskip("pymoo")
    ours = json.loads(output("front", site, "--method", method, "--evaluations", "40", "--json"))
    assert ours.keys() == json.loads(output("front", site, "--json")).keys()
    assert ours["points"][ours["chosen"]].keys() == {"cost", "emissions_kg"}


def test_the_table_marks_the_point_that_emsd_plan_takes(site, tmp_path):
    text = output("front", site, "--html", str(tmp_path / "front.html"))
    assert re.search(r"6 +2\.00 +3\.50 +0\.400 .* chosen", text)
    assert '"chosen":5' in (tmp_path / "front.html").read_text(encoding="utf-8").replace(" ", "")
    plan = json.loads(output("plan", site, "--json"))
    assert (plan["cost"], plan["front"]["chosen"], plan["status"]) == (approx(2), 5, "optimal")


def test_the_plan_behind_a_point(site):
    plan = json.loads(output("front", site, "--plan", "2", "--json"))
    assert plan["scenarios"][0]["assets"]["[red]unit"]["power_kw"] == approx([9])
    assert plan["seconds"] > 0
    with pytest.raises(InputError, match="from 1 to 11"):
        output("front", site, "--plan", "12")


@pytest.mark.parametrize("arguments", [("--points", "1"), ("--method", "best"), ("--plan", "0")])
def test_a_bad_option_exits_with_2(site, arguments):
    assert CliRunner().invoke(app, ["front", site, *arguments]).exit_code == 2


def test_every_row_of_the_comparisons_is_a_valid_site():
    for comparison in PAPERS["comparisons"]():
        sites = [PAPERS["site_of"](comparison, row) for row in comparison["rows"]]
        assert len(sites) > 1


def test_bids_lower_the_cost_and_reserve_raises_it():
    comparison = next(each for each in PAPERS["comparisons"]() if "bidding" in each["title"])
    costs = [PAPERS["run"](PAPERS["site_of"](comparison, row), row)[0].cost for row in comparison["rows"]]
    assert all(bidding < without for without, bidding in zip(costs[:3], costs[3:], strict=True))
    assert costs[0] < min(costs[1:3])


@pytest.mark.parametrize("name", ["mousavi", "sedighizadeh", "parvizimosaed", "home-microgrid"])
def test_every_input_of_a_papers_site_is_marked(name):
    lines = (
        (ROOT / f"config/papers/{name}.yaml").read_text(encoding="utf-8").split("\nassets:\n")[1].splitlines()
    )
    for before, line in zip(["", *lines], lines, strict=False):
        if re.match(r" {4}\w+: .*\d", line):
            assert re.search("# (published|assumed)", line + before * before.lstrip().startswith("#")), line
