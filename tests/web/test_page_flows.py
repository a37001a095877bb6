"""Shortfalls, what-if, the backup reserve, history, the report, roles and German in Chromium."""

import csv
import re
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from controller.runtime import what_if
from controller.runtime.store import StateWriter
from controller.web import throttling
from tests.web.station import START_S, TOKEN, Station
from tests.web.test_page import MARKUP, confirm, fits, press

USERS = {
    "owner": {"role": "viewer", "token": "look"},
    "Ines": {"role": "operator", "token": "steer"},
    "van": {"role": "driver", "token": "drive", "chargers": ["park"]},
}


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)
    monkeypatch.setattr(throttling, "LONGEST_EXCHANGE_S", 120)
    monkeypatch.setattr(what_if, "LONGEST_S", 110)


def test_an_operator_cures_a_shortfall_and_sees_costs_before_confirming(page, tmp_path):
    with Station(tmp_path, changes={"park": {"display_name": MARKUP}}) as station:
        station.ready().post("cars", {"asset": "park.1", "energy_kwh": 65})
        page.goto(f"{station.tick().url}/#token={quote(TOKEN)}")
        expect(page.locator("#verdict h2")).to_have_text("A car will be 21.0 kWh short")
        expect(page.locator("#verdict p")).to_contain_text(f"The car at {MARKUP} 1 will be")
        press(page, "Change its needs")
        page.get_by_label("Energy for the whole stay").fill("0")
        confirm(page)
        station.post("replan")
        station.tick(6)
        expect(page.locator("#verdict h2")).to_have_text("All is well")

        press(page, "Override battery")
        expect(page.locator("dialog")).to_contain_text("Allowed: \u221220.0 to 20.0 kW")
        page.keyboard.type("25\n")
        expect(page.get_by_role("alert")).to_contain_text("beyond the device's rating")
        page.keyboard.press("Escape")

        # The roof's 10 kW for an hour, at the import price of 0.2.
        press(page, "Override roof")
        page.keyboard.type("0")
        expect(page.locator(".what-if strong")).to_have_text("Costs about 2.00 EUR more than the plan")
        press(page, "Cancel")
        press(page, "Demand response")
        page.get_by_label("At most").fill("0")
        expect(page.locator(".what-if .warn")).to_contain_text(
            re.compile("hall falls short by .* not served")
        )
        press(page, "Cancel")

        press(page, "Backup reserve of battery")
        page.get_by_label("Keep at least").fill("80")
        confirm(page)
        status = station.tick().status()
        assert (status["overrides"], status["events"], status["backups"][0]["soc"]) == ([], [], 0.8)
        press(page, "End the reserve of battery")
        expect(page.locator("#toast")).to_have_text("It is ended.")
        assert station.tick().status()["backups"] == []

        press(page, f"Driver's link for {MARKUP} 1")
        expect(page.locator("dialog a")).to_contain_text("/driver/#")
        page.goto("about:blank")


def test_an_owner_reads_any_span_and_a_months_report_in_german(page, tmp_path):
    grid = {"power_kw": 30, "planned_kw": 28, "import_price": 0.2}
    row = {"grid": grid, "hall": {"power_kw": -40}, "roof": {"power_kw": 10}}
    store = StateWriter(tmp_path)
    store.start()
    for hour in range(1, 40 * 24):
        store.add_history(3600, START_S - 3600 * hour, row)
    store.close()
    changes = {"roof": {"display_name": "Dach"}, "grid": {"peak_price_per_kw": 10}}
    with Station(tmp_path, {"users": USERS}, changes=changes) as station:
        page.set_viewport_size({"width": 360, "height": 740})
        page.goto(f"{station.ready().url}/#token=look")
        expect(page.locator("#access")).to_contain_text("owner (viewer)")
        expect(page.locator("#actions button, #devices button")).to_have_count(0)
        page.locator("#language").select_option("DE")
        expect(page.locator("#verdict h2")).to_have_text("Alles in Ordnung")
        expect(page.locator("[data-device=roof] .why")).to_contain_text(
            "Kein Abregeln nötig; es fließen 10,0 kW."
        )
        tops = [page.locator(part).bounding_box()["y"] for part in ("#tiles", "#peaks", "#coming", "#flows")]
        assert tops == sorted(tops) and fits(page)

        page.get_by_role("link", name="Verlauf").click()
        expect(page.get_by_label("Bis", exact=True)).to_have_value("2024-06-03")
        page.get_by_label("Von", exact=True).fill("2024-05-10")
        page.get_by_label("Bis", exact=True).fill("2024-05-11")
        expect(page.locator("#days tbody tr")).to_have_count(2)
        expect(page.locator("#energy tr", has_text="Dach")).to_contain_text("480 kWh")
        expect(page.locator("#totals .tile").last).to_contain_text("Autarkie25 %")
        tables = []
        for button in ("CSV der Messwerte", "CSV nach Tagen"):
            with page.expect_download() as download:
                press(page, button)
            tables.append(list(csv.DictReader(download.value.path().read_text().splitlines())))
        steps, days = tables
        assert (len(steps), steps[0]["time"], steps[0]["roof.power_kw"]) == (
            48,
            "2024-05-10T00:00:00+02:00",
            "10.0",
        )
        assert [(day["date"], day["roof.power.given_kwh"]) for day in days] == [
            ("2024-05-10", "240.0"),
            ("2024-05-11", "240.0"),
        ]

        page.get_by_role("link", name="Bericht").click()
        page.locator("#month").select_option("Mai 2024")
        # 744 hours of 30 kW at 0.2, and a peak of 30 kW at 10.
        expect(page.locator("#monthly .figure").first).to_have_text("4.764,00 EUR")
        assert fits(page)
        page.emulate_media(media="print", color_scheme="dark")
        expect(page.locator("body")).to_have_css("background-color", "rgb(255, 255, 255)")
        expect(page.locator("header")).to_be_hidden()
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) == 1
        page.emulate_media(media="screen")

        station.client.post("/api/replan", headers={"Authorization": "Bearer steer"})
        page.get_by_role("link", name="Journal").click()
        expect(page.locator("#entries")).to_contain_text("Ines (Bediener), HTTP von 127.0.0.1")
        page.goto(f"{station.url}/#token=drive")
        page.wait_for_url("**/driver/**")
        page.goto("about:blank")
