"""Status, metrics, the page and a report for a site with a cold bus, a DC bus and two circuits."""

import json
import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from controller.cli.status import _print
from controller.integrations.home_assistant.discovery import Discovery
from controller.runtime.alarms import Alarm
from controller.site.loading import site_from_data
from controller.web.reports import plan_html
from drivers.manager import Reading

GARAGE = "<b>garage</b>"
METER = {"modbus": {"host": "127.0.0.1"}, "profile": "eastron-sdm630"}
STORE = {"capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50}
OFFICE = {
    "name": "office",
    "timezone": "Europe/Berlin",
    "mqtt": {"host": "127.0.0.1", "home_assistant": True},
    "buses": {"cold": {"carrier": "cold"}, "dc": {"carrier": "power"}},
    "circuits": {GARAGE: {"parent": "annex", "phase_max_a": 32}, "annex": {"max_kw": 60, "device": METER}},
    "assets": {
        "mains": {"type": "grid", "import_max_kw": 100, "import_price": 0.2, "phase_max_a": 160},
        "cold": {"type": "load", "bus": "cold", "demand_kw": 100},
        "ice": {"type": "store", "bus": "cold", **STORE},
        "chiller": {"type": "converter", "input": "power", "output": "cold", "efficiency": 4, "max_kw": 200}
        | {"circuit": "annex"},
        "roof": {"type": "pv", "bus": "dc", "rated_kw": 30, "available_kw": 15},
        "battery": {"type": "battery", "bus": "dc", **STORE},
        "inverter": {"type": "converter", "input": "dc", "output": "power", "efficiency": 0.9, "max_kw": 20},
        "lift": {"type": "load", "demand_kw": 9.2, "circuit": GARAGE, "on_phases": ["l2"]},
    },
}
FLOWS = {
    "mains": {"power_kw": 20.2},
    "cold": {"cold_kw": -100},
    "ice": {"cold_kw": 20, "soc": 0.6},
    "chiller": {"cold_kw": 80, "power_kw": -20},
    "roof": {"dc_kw": 15},
    "battery": {"dc_kw": -5, "soc": 0.4},
    "inverter": {"dc_kw": -10, "power_kw": 9},
    "lift": {"power_kw": -9.2},
}
METERED = {
    "mains": {"power_kw": 20.2, "current_l1_a": 16, "current_l2_a": 56, "current_l3_a": 16},
    "annex": {"power_kw": 29.2},
    GARAGE: {"power_kw": 9.2, "current_l1_a": 0, "current_l2_a": 40},
}


@pytest.fixture
def office(station):
    """Serve a snapshot of the office, with a plan that keeps its flows as they are."""
    now = station.daemon.snapshot
    shape = 1, len(now.plan.grid)
    columns = {name: {key: np.full(shape, value) for key, value in it.items()} for name, it in FLOWS.items()}
    alarms = {f"limit:{GARAGE}": "the fuse is overloaded", "balance:cold": "too little cold"}
    station.daemon.snapshot = replace(
        now,
        site=site_from_data(OFFICE),
        ticked_s=now.ticked_s + 3600,
        plan=replace(now.plan, assets=columns, series={}, cars={}),
        decision=replace(now.decision, measured=FLOWS | METERED, setpoints={}),
        readings={"annex": {"power_kw": Reading(29.2, 0.0)}},
        alarms={key: Alarm(key, message, now.time_s) for key, message in alarms.items()},
    )
    return station


def test_status_metrics_and_discovery_know_buses_and_circuits(office, capsys):
    status = office.status()
    assert list(status["buses"]) == ["power", "cold", "dc"]
    assert (status["buses"]["cold"]["problems"], status["assets"]["cold"]["problems"]) == (
        ["too little cold"],
        [],
    )
    assert status["assets"]["chiller"]["planned"] == FLOWS["chiller"]
    assert {name: each["measured"] for name, each in status["circuits"].items()} == {
        "grid" if name == "mains" else name: values for name, values in METERED.items()
    }
    assert status["circuits"]["annex"]["meter"]["readings"]["power_kw"] == 29.2

    families = text_string_to_metric_families(office.get("/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert samples["emsd_circuit_current_amperes", GARAGE, "l2"] == 40
    assert ("emsd_circuit_current_amperes", GARAGE, "l3") not in samples
    assert samples["emsd_circuit_limit_kw", "annex", "export"] == 60

    _print(status)
    assert re.search(f"{GARAGE} +annex +9.2 +0, 40, - of 32", capsys.readouterr().out)

    site, announced = office.daemon.snapshot.site, []
    broker = SimpleNamespace(
        subscribe=lambda *_: None, publish=lambda _, text, retain: announced.append(text)
    )
    Discovery(site, site.mqtt, broker, ()).announce()
    devices = [json.loads(text)["device"] for text in announced]
    assert {each["name"]: each["model"] for each in devices} == {"office": "emsd", "annex": "circuit"}


def test_the_page_and_a_report_draw_every_bus_and_circuit(page, office, tmp_path):
    page.goto(office.url)
    expect(page.locator("#flows h2")).to_have_text(["Power now", "Cold now", "DC now"])
    expect(page.locator("#today .tall h3")).to_have_text(["Power", "Cold", "DC"])
    expect(page.locator("#circuits h3")).to_have_text(["grid", "annex", GARAGE])
    gauges = page.locator(".circuit").last.locator(".gauge")
    expect(gauges).to_have_text(
        ["Power 9.2 kW", "L1 0 of 32.0 A", "L2 40.0 of 32.0 A, over", "L3 \u2013 of 32.0 A"]
    )
    expect(page.locator("[data-device=annex]")).to_contain_text("Circuit meter")
    expect(page.locator("[data-device=ice]")).to_contain_text("Store")

    snapshot = office.daemon.snapshot
    (file := tmp_path / "plan.html").write_text(plan_html(snapshot.site, snapshot.plan), encoding="utf-8")
    page.goto(file.as_uri())
    expect(page.locator(".tall h3")).to_have_text(["Power", "Cold", "DC"])
    expect(page.locator(".buses .card").nth(1)).to_contain_text("600 kWh in all")
    expect(page.locator("[data-circuit=annex]")).to_contain_text("29.2 of 60.0 kW")
    expect(gauges.nth(2)).to_have_text("L2 40.0 of 32.0 A, over")
