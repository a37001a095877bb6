"""What has been learned of the devices outlasts a restart, and is shown."""

from contextlib import closing

from playwright.sync_api import expect
from typer.testing import CliRunner

from controller.cli.main import app
from controller.runtime.learned import keep_learned
from controller.runtime.store import StateWriter
from tests.web.station import OVERRIDE, START_S, Station


def test_what_the_daemon_learns_outlasts_a_restart(tmp_path):
    with Station(tmp_path, changes={"battery": {"simulation": {"dead_time_s": 3}}}) as station:
        station.ready()
        for value in (15, -15):
            station.post("overrides", OVERRIDE | {"value": value})
            station.tick(10)
        learned = station.status()["assets"]["battery"]["learned"]
        assert 3 <= learned["dead_time_s"] <= 4.5
        station.stop()
        station.start()
        assert station.ready().status()["assets"]["battery"]["learned"] == learned


def test_the_figures_of_a_nudge_are_shown_in_words(tmp_path, page, monkeypatch):
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)
    with closing(StateWriter(tmp_path)) as store:
        figures = {"dead_time_s": 2.1, "lag_s": 0, "settle_s": 4, "gain": 0.9}
        keep_learned(store, {"battery": figures, "grid": {"delay_s": 1.5}}, START_S)
    with Station(tmp_path) as station:
        page.goto(station.ready().url)
        for name, words in {
            "battery": "Answers after 2.1 s, settled after 4.0 s, gives 90 % of its setpoint",
            "roof": "Response time not yet measured",
            "grid": "Reads 1.5 s late",
        }.items():
            expect(page.locator(f"[data-device={name}] .learned")).to_contain_text(words)
        expect(page.locator("[data-device=hall] .learned")).to_have_count(0)
        printed = CliRunner().invoke(app, ["status", "--url", station.url]).stdout
    assert "battery: answers after 2.1 s, settled after 4.0 s, gives 90% of its setpoint" in printed
    assert "roof: response time not yet measured" in printed
