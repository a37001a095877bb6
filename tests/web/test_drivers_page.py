"""The driver's page: what a link opens, what it shows, and the page itself in Chromium."""

import csv
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect
from pytest import approx
from typer.testing import CliRunner

from controller.cli.main import app
from controller.control.persistent_state import ChargingSession
from controller.runtime.database import Archive
from controller.series.timegrid import TimeGrid, iso
from controller.site.errors import InputError
from controller.web import throttling
from controller.web.driver.links import Links
from controller.web.driver.visit import planned_periods
from tests.support import wait_for
from tests.web.station import BEARER, START_S, TOKEN, Station, depot

MARKUP = "<img src=x>Yard"
VISIT = "/driver/api/visit"
SAME_TEXTS = """import("/driver/static/texts.js").then(
    ({TEXTS}) => Object.keys(TEXTS.en).join() == Object.keys(TEXTS.de).join())"""
USERS = {
    "ada": {"role": "driver", "token": "ada's token", "chargers": ["park"]},
    "bob": {"role": "viewer", "token": "bob's token"},
}


@pytest.fixture(autouse=True)
def quick_keys(monkeypatch):
    monkeypatch.setattr("controller.web.driver.links.STRETCH_ROUNDS", 1)


@pytest.fixture
def yard(tmp_path, monkeypatch):
    """A car that wants 10 kWh by 16:00. Power costs 0.4 until 14:00 and 0.2 after it."""
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)
    changes = {
        "grid": {"import_price": {"daily": {"00:00": 0.4, "14:00": 0.2}}},
        "roof": {"available_kw": 0},
        "battery": {"charge_max_kw": 0.001, "discharge_max_kw": 0.001},
        "park": {"display_name": MARKUP},
    }
    with Station(tmp_path, {"users": USERS}, changes=changes) as station:
        station.ready().tick(6, seconds=20)
        station.link = station.get("/api/driver-link?charger=park.1", headers=BEARER).json()["url"]
        yield station


def bearer(link):
    return {"Authorization": f"Bearer {link.rpartition('#')[2]}"}


def links_of(**web):
    site = depot(5020, web=web, changes={"park": {"count": 2, "devices": []}})
    return Links(site, site.web)


def test_each_charger_has_its_own_key_which_lasts_as_long_as_the_secret():
    def keys(**web):
        links = links_of(**web)
        found = [links.url(each, "https://ems.example/").rpartition("/driver/#")[2] for each in links.parks]
        assert [links.charger_of(key) for key in (*found, "", TOKEN)] == ["park.1", "park.2", None, None]
        return found

    assert keys(token="a", driver_secret="s") == keys(token="b", driver_secret="s")
    assert len({*keys(token="a"), *keys(token="b"), *keys(driver_secret="s")}) == 6
    assert links_of().charger_of("") is None
    for web, charger, url, cause in [
        ({}, "park.1", "http://a", "no secret"),
        ({"token": "a"}, "park.3", "http://a", "no charger"),
        ({"token": "a"}, "park.1", "javascript:x", "not the address"),
    ]:
        with pytest.raises(InputError, match=cause):
            links_of(**web).url(charger, url)


def test_the_command_prints_links_and_writes_qr_codes(tmp_path):
    assets = {"cars": {"type": "ev_chargers", "count": 2, "max_kw": 11}}
    assets["grid"] = {"type": "grid", "import_max_kw": 20, "import_price": 0.3}
    site = {
        "name": "x",
        "timezone": "UTC",
        "assets": assets,
        "web": {"token": "a", "proxy_names": ["ems.example"]},
    }
    (path := tmp_path / "site.yaml").write_text(json.dumps(site))
    done = CliRunner().invoke(app, ["driver-link", str(path), "--json", "--qr", str(tmp_path / "codes")])
    links = json.loads(done.stdout)["links"]
    assert list(links) == ["cars.1", "cars.2"] and links["cars.1"].startswith("https://ems.example/driver/#")
    assert len({(tmp_path / "codes" / f"{name}.svg").read_text() for name in links}) == 2


def test_planned_periods_begin_now_end_at_the_departure_and_price_the_sun_at_the_export_price():
    site, flat = depot(5020), np.ones(4)
    grid = TimeGrid(START_S + 3600.0 * np.arange(5), site.timezone)
    flows = {"grid": [10, 10, 10, 10], "roof": [0, 0, 10, 0], "battery": [0, 0, -5, 0]}
    plan = SimpleNamespace(
        grid=grid,
        probabilities=np.array([1.0]),
        cars={"park": {"car": np.array([[4.0, 0, 6, 3]])}},
        expected={name: {"power_kw": np.array(kw)} for name, kw in flows.items()},
        series={("grid", "import_price"): 0.3 * flat, ("grid", "export_price"): 0.1 * flat},
    )

    def periods(wanted_kwh):
        stay = ChargingSession("car", START_S, START_S + 3.5 * 3600, wanted_kwh, delivered_kwh=2)
        found = planned_periods(plan, site, "park", stay, START_S + 1800)
        return [(it.start[11:16], it.end[11:16], approx(it.energy_kwh), approx(it.cost)) for it in found]

    assert periods(13) == [("10:30", "11:00", 2, 0.6), ("12:00", "13:30", 9, 6 * 0.2 + 3 * 0.3)]
    assert periods(5) == [("10:30", "11:00", 2, 0.6), ("12:00", "13:00", 1, 0.2)]


def test_a_link_sets_its_own_car_and_can_do_nothing_else(yard):
    key, stay = bearer(yard.link), yard.daemon.mpc.persistent.stays["park.1"]

    def change(headers=key, path=VISIT, **needs):
        return yard.client.post(path, json={"visit": stay.id} | needs, headers=headers).status_code

    wrong = ({}, {"Authorization": "Bearer"}, bearer(yard.link[:-1]), bearer("bob's token"))
    assert [yard.get(VISIT, headers=each).status_code for each in wrong] == [401, 401, 401, 403]
    assert [change(each, energy_kwh=1) for each in wrong] == [401, 401, 401, 403]
    assert change(path=f"{VISIT}?charger=battery", energy_kwh=1) == 403
    assert change(visit="the car before", energy_kwh=1) == 409
    bad = ({}, {"energy_kwh": -1}, {"departure": "soon"}, {"departure": "2024-06-03T11:00"}, {"asset": "x"})
    assert {change(**each) for each in bad} == {422}
    for path, operations in yard.get("/openapi.json").json()["paths"].items():
        for method in () if path == VISIT else operations.keys() - {"get"}:
            assert yard.client.request(method, path, headers=key).status_code == 401
    for headers in (key, bearer("bob's token"), {}):
        assert yard.get("/api/driver-link?charger=park.1", headers=headers).status_code == 403
    assert stay.wanted_kwh == 10

    assert change(bearer("ada's token"), mode="now") == 200
    assert [change(departure="2024-06-03T17:30", energy_kwh=12) for _ in range(10)] == [200] * 9 + [429]
    assert (stay.wanted_kwh, stay.departure_s, stay.mode) == (12, START_S + 5.5 * 3600, "now")

    yard.stop()
    actors = [each.details["actor"] for each in Archive(yard._folder).journal("action")]
    assert actors[:2] == ["ada (driver), HTTP from 127.0.0.1", "the link of park.1, HTTP from 127.0.0.1"]


def test_beyond_loopback_a_link_reads_nothing_else_and_sessions_are_exported(tmp_path):
    with Station(tmp_path, {"proxy_names": ["ems.example"]}) as station:
        link = station.ready().get("/api/driver-link?charger=park.1", headers=BEARER).json()
        assert link["url"].startswith("https://ems.example/driver/#")
        assert link["qr_code"].startswith("data:image/svg+xml")
        paths = station.get("/openapi.json", headers=BEARER).json()["paths"]
        opened = [path for path in paths if station.get(path, headers=bearer(link["url"])).status_code != 401]
        assert sorted(opened) == [VISIT, "/healthz"]

        for day, driver in enumerate(["=cmd()", "next day"]):
            stay = ChargingSession(
                "park.1@1", START_S, START_S, 9, driver=driver, cost=2.5, solar_kwh=2, charged_kwh=8
            )
            station.daemon.recorder.note("session", START_S + day * 12 * 3600, "park", stay.document())
        station.daemon.store.commit()

        def rows(query=""):
            return list(
                csv.DictReader(station.get(f"/api/sessions.csv{query}", headers=BEARER).text.splitlines())
            )

        wait_for(lambda: len(rows()) == 2)
        (row,) = rows("?start=2024-06-03&end=2024-06-03")
        expected = {"time": iso(START_S), "driver": "'=cmd()", "cost": "2.5", "solar_share": "0.25"}
        assert expected.items() <= row.items() and row["charged_kwh"] == "8"


def test_a_driver_on_a_phone(yard, page, tmp_path):
    def save():
        page.locator("form button").click()
        expect(page.locator("#outcome")).to_contain_text("Saved")

    def shown_after_ticks(selector, text):
        yard.tick(4, seconds=20)
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(page.locator(selector)).to_contain_text(text)

    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(yard.link)
    expect(page.locator("#name")).to_have_text(f"{MARKUP} 1")
    expect(page.locator("h1")).to_contain_text("Charging starts today 1")
    expect(page.get_by_label("Ready by")).to_have_value("2024-06-03T16:00")
    expect(page.locator(".total")).to_contain_text(re.compile(r"2\.0\d EUR"))
    expect(page.locator("#remember")).to_be_hidden()
    page.screenshot(path=tmp_path / "english.png", full_page=True)

    page.get_by_label("Ready by").fill("2024-06-03T13:45")
    page.get_by_label("Amount").fill("15")
    shown_after_ticks("#progress", "of 10 kWh")
    expect(page.get_by_label("Amount")).to_have_value("15")
    save()
    stay = yard.daemon.mpc.persistent.stays["park.1"]
    assert (stay.departure_s, stay.wanted_kwh, stay.mode) == (START_S + 1.75 * 3600, 15, "cheapest")
    shown_after_ticks(".total", re.compile(r"(5\.9|6\.0)\d EUR"))

    page.get_by_label("Now").check()
    page.get_by_label("Amount").fill("90")
    save()
    shown_after_ticks("h1", "Charging at 11 kW")
    assert stay.mode == "now"

    page.get_by_role("button", name="Deutsch").click()
    page.emulate_media(color_scheme="dark")
    expect(page.locator("h1")).to_have_text("Lädt mit 11 kW")
    expect(page.locator("#warning")).to_contain_text("nicht rechtzeitig")
    expect(page.locator(".period").first).to_contain_text(re.compile(r"heute 12:\d\d . 13:45.*\d,\d\d EUR"))
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert page.evaluate(SAME_TEXTS)
    page.screenshot(path=tmp_path / "german.png", full_page=True)

    page.goto(yard.link[:-1])
    expect(page.locator("h1")).to_have_text("Dieser Link ist ungültig")
    expect(page.locator("form")).to_be_hidden()
