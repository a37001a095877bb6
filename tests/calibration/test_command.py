"""`emsd calibrate` reads traces as people keep them, and prints what can be pasted."""

import json
import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from ruamel.yaml import YAML
from typer.testing import CliRunner

from controller.cli.main import app
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.series.validation import site_for_planning
from controller.simulation.backtest import run_backtest, span_of
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from tests.calibration.coverage import CHP, HEAT_PUMP
from tests.calibration.physics import BATTERY, HOUSE, START_S, battery, chp, heat_pump, site_data, trace_rows


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)
    (tmp_path / "site.yaml").write_text(json.dumps(site_data({"battery": BATTERY})))
    return tmp_path


def calibrate(*options):
    result = CliRunner().invoke(app, ["calibrate", "site.yaml", *options], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def write(path, rows, separator=",", **options):
    path.write_text("".join(separator.join(row) + "\n" for row in rows), **options)


def test_a_backtest_gives_away_the_plant_that_ran(desk):
    def site_with(store, house):
        roof = {"type": "pv", "rated_kw": 30, "available_kw": {"daily": {"09:10": 9, "14:40": 0}}}
        weather = {"ambient_c": {"daily": {"00:00": 0, "10:00": 8, "18:00": 3}}}
        assets = {"battery": BATTERY | store, "house": HOUSE | weather | house}
        return site_data({"roof": roof} | assets)

    store = {"capacity_kwh": 83, "charge_efficiency": 0.93, "discharge_efficiency": 0.93, "loss_per_h": 0.002}
    house = {"capacity_kwh_per_k": 8, "loss_kw_per_k": 0.3}
    plant = site_from_data(site_with(store, house))
    with (desk / "trace.csv").open("w") as file:
        run_backtest(plant, span_of(plant, "2024-10-26", 2), "rules").write_trace(file)
    (desk / "site.yaml").write_text(json.dumps(site_with({}, {})))
    found = json.loads(calibrate("--trace", "trace.csv", "--json"))
    for name, truth in ("battery", store), ("house", house):
        assert {key: each["value"] for key, each in found[name].items()} == pytest.approx(truth, rel=0.01)
        assert all(found[name][key]["low"] <= true <= found[name][key]["high"] for key, true in truth.items())


def test_a_trace_saved_by_a_spreadsheet_reads_the_same(desk):
    header, *rows = trace_rows(battery=battery(1, days=15))
    rows = rows[-96 * 4 : -200] + rows[-190:]
    write(desk / "plain.csv", [header, *rows])
    berlin = ZoneInfo("Europe/Berlin")
    saved = [
        [
            f"{datetime.fromisoformat(time).astimezone(berlin):%d.%m.%Y %H:%M}",
            kw.replace(".", ","),
            f"{float(soc):.0%}",
        ]
        for time, kw, soc in rows
    ]
    assert [row[0] for row in saved].count("27.10.2024 02:30") == 2
    write(desk / "saved.csv", [["Export"], [], header, *saved], ";", encoding="utf-8-sig", newline="\r\n")
    plain = calibrate("--trace", "plain.csv")
    assert "capacity_kwh: 8" in plain and calibrate("--trace", "saved.csv") == plain


def test_what_it_prints_can_be_pasted_and_plotted(desk):
    pump, outdoor_c = heat_pump(1, days=5)
    idle = {"power_kw": np.zeros(480), "soc": np.full(480, 0.5)}
    columns = {"pump": pump, "chp": chp(1, days=5), "battery": battery(1, days=5), "spare": idle}
    write(desk / "trace.csv", trace_rows(**columns, air={"c": outdoor_c}))
    assets = {"pump": HEAT_PUMP, "chp": CHP, "battery": BATTERY, "spare": BATTERY}
    data = site_data(assets, temperature={"history": {"file": "trace.csv", "column": "air.c", "unit": "°C"}})
    (desk / "site.yaml").write_text(json.dumps(data))

    printed = calibrate("--trace", "trace.csv", "--html", "report.html")
    assert re.search(r"capacity_kwh: 8[23]\S* +# \S+ to \S+; configured 100, which is off", printed)
    assert re.search(r"# spare:\n +# capacity_kwh, .*: not identifiable", printed)
    for name, keys in YAML(typ="safe").load(printed)["assets"].items():
        data["assets"][name] = assets[name] | keys
    (desk / "site.yaml").write_text(json.dumps(data))
    site = site_for_planning("site.yaml")
    cop = SeriesSource(site).values(
        site.assets["pump"].cop, TimeGrid.regular(START_S, 480, 900, site.timezone)
    )
    assert cop[0] == pytest.approx(2.8 + 0.08 * outdoor_c, rel=0.04)
    assert "which is off" not in calibrate("--trace", "trace.csv")

    embedded = re.search(
        r'id="report" type="application/json">(.*?)</script>', (desk / "report.html").read_text()
    )
    plots = {fit["name"]: fit["plot"] for fit in json.loads(embedded[1])["fits"]}
    lines = {
        key: np.array(plots["battery"][key], dtype=float) for key in ("measured", "fitted", "configured")
    }
    errors = {key: np.nanmean(abs(line - lines["measured"])) for key, line in lines.items()}
    assert plots["spare"] is None and errors["fitted"] < 0.01 < errors["configured"]


GOOD = "time,battery.power_kw,battery.soc\n2024-01-15T00:00Z,1,0.5\n"


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (GOOD + "2024-01-15T00:15Z,1x2,0.5\n", [], r"trace.csv:3: '1x2' is not a number\n  correct"),
        (GOOD + "2024-01-15T00:00Z,2,0.5\n", [], r"trace.csv:3: this row has the time of line 2"),
        (GOOD.replace("battery", "akku"), [], r"trace.csv:1: no column .*\n.*'battery.power_kw'"),
        ("", [], r"trace.csv:1: the table is empty"),
        (GOOD, ["--state-dir", "state"], "either --state-dir or --trace"),
        (GOOD, ["--html", "absent/report.html"], "cannot be written"),
    ],
)
def test_bad_input_is_named(desk, text, options, said):
    (desk / "trace.csv").write_text(text)
    with pytest.raises(InputError) as caught:
        calibrate("--trace", "trace.csv", *options)
    assert re.search(said, str(caught.value))


def test_a_missing_or_damaged_state_is_named(desk):
    with pytest.raises(InputError, match="there is no state here"):
        calibrate("--state-dir", ".")
    (desk / "state.sqlite").write_text("not a database" * 100)
    with pytest.raises(InputError, match="the state cannot be read"):
        calibrate("--state-dir", ".")
