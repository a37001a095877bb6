"""The sentences that say why. Their figures follow from the sites by arithmetic."""

import pytest

from controller.planning.single_plan import plan_site
from controller.site.loading import site_from_data
from controller.web import throttling
from controller.web.why.planned import PlanStory
from tests.web.station import OVERRIDE, START_S, Station

STORE = {"type": "battery", "capacity_kwh": 40, "charge_max_kw": 40, "discharge_max_kw": 20}
GRID = {"type": "grid", "import_max_kw": 200, "import_price": [0.2, 0.13, 0.2, 0.31, 0.31, 0.2]}
HALL = {"type": "load", "demand_kw": 50}


def story(**assets):
    """Plan the hours from 12:00 to 18:00."""
    head = {"name": "works", "timezone": "Europe/Berlin", "planning": {"horizon_h": 6, "step_min": 60}}
    site = site_from_data(head | {"assets": {"grid": GRID, "hall": HALL} | assets})
    return PlanStory(site, plan_site(site, START_S))


def test_a_store_says_for_which_hours_it_waits_charges_and_keeps_its_energy():
    told = story(battery=STORE | {"initial": {"soc": 0}, "discharge_cost": 0.01})
    assert [told.why("battery", step).text for step in range(3)] == [
        "Waiting at 0.200 EUR/kWh, to charge from 13:00 at 0.130.",
        "Charging at 0.130 EUR/kWh to cover 15:00 to 17:00 at 0.310.",
        "Keeping 100 % for 15:00 to 17:00 at 0.310; the price now is 0.200 EUR/kWh.",
    ]
    coming = told.coming_up(START_S)
    assert [(it.time[11:16], it.action) for it in coming] == [("11:00", "charges"), ("13:00", "discharges")]
    assert coming[1].why.text.startswith("Discharging at 0.310 EUR/kWh until 17:00")
    assert [it.action for it in told.coming_up(START_S + 3600)] == ["discharges"]


def test_a_store_that_shaves_a_peak_names_the_import_that_it_holds():
    told = story(
        grid=GRID | {"import_price": 0.2, "peak_price_per_kw": 10},
        hall=HALL | {"demand_kw": [30, 30, 30, 90, 90, 70]},
        battery=STORE | {"initial": {"soc": 0}, "discharge_cost": 0.01},
    )
    assert told.why("battery", 3).text == "Discharging to hold import at 70.0 kW."


def test_a_chp_unit_counts_its_heat_at_what_the_boiler_would_cost():
    told = story(
        heating={"type": "heat_load", "demand_kw": 100},
        boiler={"type": "boiler", "max_kw": 200, "cost": {"heat": 0.08}},
        chp={"type": "chp", "region": [[10, 20], [30, 60]], "cost": {"power": 0.4}},
    )
    assert [told.why(*each).text for each in (("chp", 0), ("chp", 3), ("boiler", 0))] == [
        "Off: a kWh from it costs 0.240 EUR/kWh, and is worth only 0.200.",
        "Making 30.0 kW at 0.240 EUR/kWh, which would otherwise cost 0.310.",
        "Making 100.0 kW at 0.080 EUR/kWh, the cheapest way to meet the demand.",
    ]


def test_a_penalty_is_never_given_as_a_price():
    told = story(grid=GRID | {"import_max_kw": 20}, genset={"type": "generator", "max_kw": 10})
    assert told.why("genset", 0).text.startswith("Price does not decide")


@pytest.mark.parametrize(
    ("changes", "sections", "words"),
    [
        ({"grid": {"import_max_kw": 35}}, {}, "Bound by the grid's import limit at 35.0 kW"),
        (
            {"battery": {"circuit": "cellar"}},
            {"circuits": {"cellar": {"max_kw": 7}}},
            "Bound by the limit of cellar at 7.0 kW",
        ),
        (
            {"battery": {"circuit": "cellar"}},
            {"circuits": {"cellar": {"phase_max_a": 10}}},
            "Bound by the phase limit of cellar at 10.0 A",
        ),
    ],
)
def test_a_setpoint_that_a_row_has_moved_names_the_row_and_its_limit(
    tmp_path, monkeypatch, changes, sections, words
):
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)
    with Station(tmp_path, changes=changes | {"park": {"sessions": []}}, **sections) as station:
        station.ready().post("overrides", OVERRIDE | {"value": -20})
        assets = station.tick(2).status()["assets"]
    assert assets["battery"]["why"]["setpoint_kw"]["text"].startswith(words)
    assert all(each["why"].keys() == each["reasons"].keys() for each in assets.values())


def test_a_car_that_will_leave_short_is_told_with_the_cause_that_applies(station):
    def told(energy_kwh):
        station.post("cars", {"asset": "park.1", "energy_kwh": energy_kwh}).raise_for_status()
        station.post("replan")
        return [(it["amount"], it["remedy"]["text"]) for it in station.tick(2).status()["shortfalls"]]

    assert told(40) == []
    # In its four hours the charger gives 44 kWh.
    ((missing_kwh, remedy),) = told(65)
    assert (round(missing_kwh), remedy[:31]) == (21, "At 11.0 kW it needs until 17:54")
    station.post("overrides", OVERRIDE | {"value": 0, "minutes": 300})
    station.post("events", {"minutes": 300, "import_max_kw": 35})
    ((missing_kwh, remedy),) = told(40)
    assert (round(missing_kwh), remedy[:16]) == (20, "Too little power")
