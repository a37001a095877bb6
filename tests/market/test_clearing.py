"""`emsd market` against a joint optimisation, and on days that can be worked out by hand."""

import json

import numpy as np
import pytest

from controller.market.files import load_neighbourhood
from controller.site.errors import InputError
from tests.market.homes import cleared, grid, random_homes, site
from tests.market.joint import joint_optimum
from tests.support import ROOT, emsd


def load(kw):
    return {"type": "load", "demand_kw": kw}


def pv(kw):
    return {"type": "pv", "rated_kw": 50, "available_kw": kw}


def total(result, key="cost"):
    return sum(each[key] for each in result["sites"].values())


def assert_fair(result, homes=(), fee_per_kwh=0.0):
    sites = result["sites"].values()
    for carrier, key in (("power", "bought_kw"), ("heat", "heat_bought_kw")):
        kw = np.array([each[key] for each in sites])
        assert kw.sum(axis=0) == pytest.approx(0, abs=1e-6)
        assert [price is None for price in result["prices"][carrier]] == (~kw.any(axis=0)).tolist()
    assert (total(result, "payment"), total(result, "make_whole")) == pytest.approx((0, 0), abs=1e-6)
    assert all(each["cost"] <= each["cost_alone"] + 1e-6 for each in sites)
    for home in homes:
        connection, kw = home["assets"]["grid"], np.array(result["sites"][home["name"]]["bought_kw"])
        price = np.array(result["prices"]["power"], dtype=float)
        assert (price + fee_per_kwh <= np.add(connection["import_price"], 1e-9))[kw > 1e-6].all()
        assert (price >= connection["export_price"] - 1e-9)[kw < -1e-6].all()
        assert (
            -connection["export_max_kw"] - 1e-6 <= kw.min() <= kw.max() <= connection["import_max_kw"] + 1e-6
        )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"chps": 2, "tight": True},
        {"heat": True},
        {"scenarios": 3},
        {"own_tariff": True},
        {"emission_price": 0.1},
        {"count": 8, "chps": 2},
    ],
    ids=str,
)
def test_the_total_is_within_one_percent_of_the_joint_optimum(options):
    options = {"count": 3} | options
    linked = options.pop("heat", False)
    homes = random_homes(7, steps=12, **options)
    market = {"fee_per_kwh": 0.01, "heat_network": {home["name"]: 6 for home in homes if linked}}
    result, (_, bound) = (
        cleared(homes, 24 if len(homes) > 3 else 48, **market),
        joint_optimum(homes, **market),
    )
    objective = total(result) + options.get("emission_price", 0) * total(result, "emissions_kg")
    assert bound - 1e-4 <= objective <= 1.01 * bound
    assert total(result, "cost_alone") > 1.05 * total(result)
    assert_fair(result, homes, 0.01)


def test_many_homes_take_their_turns_in_groups():
    homes = random_homes(1, 30, 6, chps=0)
    result = cleared(homes, 8)
    assert total(result) <= 1.01 * joint_optimum(homes)[1]
    assert_fair(result, homes)


def test_the_short_side_sets_the_price_and_the_buyer_pays_the_fee():
    homes = [
        site("sun", {"grid": grid(), "pv": pv([4, 1, 0])}, 3),
        site("flat", {"grid": grid(), "use": load(2)}, 3),
    ]
    result = cleared(homes, 4, fee_per_kwh=0.02)
    assert result["prices"] == {
        "power": [pytest.approx(0.05), pytest.approx(0.28, abs=1e-6), None],
        "heat": [None] * 3,
    }
    assert result["sites"]["flat"]["bought_kw"] == [2, 1, 0]
    assert result["sites"]["flat"]["cost"] == pytest.approx(2 * 0.07 + 4 * 0.3, abs=1e-5)
    assert result["sites"]["sun"]["cost"] == pytest.approx(-4 * 0.05 - 0.28, abs=1e-5)
    assert cleared(homes, 4, fee_per_kwh=0.25)["prices"]["power"] == [None] * 3


def test_a_generator_starts_for_a_load_that_a_third_site_must_store():
    """No one site can gain by moving alone: the minimum output is twice what is used at once."""
    generator = {"type": "generator", "min_kw": 6, "max_kw": 6, "cost": {"power": 0.18}, "start_cost": 0.1}
    battery = {
        "type": "battery",
        "capacity_kwh": 3,
        "charge_max_kw": 3,
        "discharge_max_kw": 3,
        "initial": {"soc": 0},
    }
    assets = {"maker": generator, "keeper": battery, "user": load(3)}
    homes = [site(name, {"grid": grid(sell=0), name: asset}, 2) for name, asset in assets.items()]
    result = cleared(homes, 60)
    assert total(result) == pytest.approx(6 * 0.18 + 0.1, abs=1e-4)
    assert_fair(result, homes)


@pytest.mark.parametrize(("cheapest_tariff", "price", "make_whole"), [(0.3, 0.25, 0), (0.1, 0.1, 0.45)])
def test_a_minimum_output_is_paid_for_by_the_price_or_else_on_top(cheapest_tariff, price, make_whole):
    """The generator costs 0.80 and gets 0.05 for the kWh left over, so the other three must bring 0.75."""
    generator = {"type": "generator", "min_kw": 4, "max_kw": 4, "cost": {"power": 0.2}}
    homes = [
        site("maker", {"grid": grid(), "generator": generator}, 1),
        site("user", {"grid": grid(), "use": load(3)}, 1),
        site("away", {"grid": grid(cheapest_tariff), "use": load(0)}, 1),
    ]
    result = cleared(homes, 6)
    user = result["sites"]["user"]
    found = (result["prices"]["power"][0], user["make_whole"], user["cost"])
    assert found == pytest.approx((price, make_whole, 0.75), abs=1e-5)
    assert_fair(result, homes)


def test_nobody_goes_short_in_order_to_sell():
    homes = [
        site(
            "maker",
            {"grid": grid(import_max_kw=0), "pv": pv(2), "use": load(2) | {"lost_load_price": 0.5}},
            1,
        ),
        site("dear", {"grid": grid(1), "use": load(2)}, 1),
    ]
    maker = cleared(homes, 4)["sites"]["maker"]
    assert (maker["bought_kw"], maker["shortfalls"]) == ([0], [])


def test_a_cheap_tariff_is_not_resold_and_an_island_stays_alone():
    diesel = {"type": "generator", "max_kw": 9, "cost": {"power": 0.01}}
    homes = [
        site("cheap", {"grid": grid(0.1), "use": load(1)}, 2),
        site("dear", {"grid": grid(0.5, 0.2), "use": load(1)}, 2),
        site("island", {"diesel": diesel, "use": load(1)}, 2),
    ]
    result = cleared(homes, 6)
    assert result["prices"]["power"] == [None, None]
    assert total(result) == pytest.approx(2 * 0.61)


def test_a_member_trades_power_for_a_bus_of_its_own_and_keeps_other_heat_to_itself():
    chiller = {"type": "converter", "input": "power", "output": "cold", "efficiency": 4, "max_kw": 20}
    assets = {
        "chiller": chiller,
        "cooling": {"type": "load", "bus": "cold", "demand_kw": 8},
        "heating": {"type": "heat_load", "demand_kw": 1},
        "boiler": {"type": "boiler", "max_kw": 9, "cost": {"heat": 0.1}},
        "steam_boiler": {"type": "boiler", "bus": "steam", "max_kw": 9, "cost": {"heat": 0.01}},
    }
    buses = {"cold": {"carrier": "cold"}, "steam": {"carrier": "heat"}}
    shop = site("shop", {"grid": grid(), **assets}, 2) | {"buses": buses}
    sun = {"type": "pv", "rated_kw": 5, "available_kw": 5}
    farm = site(
        "farm", {"grid": grid(), "sun": sun, "heating": assets["heating"], "boiler": assets["boiler"]}, 2
    )
    result = cleared([shop, farm], 24, heat_network={"shop": 5, "farm": 5})
    assert result["sites"]["shop"]["bought_kw"] == pytest.approx([2, 2], abs=1e-4)
    assert result["sites"]["farm"]["heat_bought_kw"] == pytest.approx([0, 0], abs=1e-4)


def test_heat_is_traded_only_within_its_links():
    def heated(name, price):
        boiler = {"type": "boiler", "max_kw": 20, "cost": {"heat": price}}
        return site(name, {"boiler": boiler, "heating": {"type": "heat_load", "demand_kw": [5, 1]}}, 2)

    homes = [heated("wood", 0.04), heated("oil", 0.12), heated("far", 0.2)]
    result = cleared(homes, 24, heat_network={"wood": 10, "oil": 3})
    assert result["sites"]["oil"]["heat_bought_kw"] == pytest.approx([3, 1], abs=1e-4)
    assert result["sites"]["far"]["heat_bought_kw"] == [0, 0]
    assert all(0.04 - 1e-6 <= price <= 0.12 for price in result["prices"]["heat"])
    assert_fair(result)


@pytest.mark.parametrize(
    "aim",
    [
        {"objective": "emissions"},
        {"objective": "compromise"},
        {"emission_max_kg": 20},
        {"emission_price": 0.3},
    ],
    ids=str,
)
def test_a_site_that_minds_its_emissions_gets_no_worse_by_either_measure(aim):
    homes = random_homes(3, 3, 8, chps=2)
    homes[0]["planning"] |= aim
    result = cleared(homes, 12)
    mine = result["sites"]["home-0"]
    allowed_kg = aim.get("emission_max_kg", 0)
    if price := aim.get("emission_price"):
        allowed_kg = mine["emissions_alone_kg"] + (mine["cost_alone"] - mine["cost"]) / price
    assert mine["emissions_kg"] <= max(mine["emissions_alone_kg"], allowed_kg) + 1e-4
    assert total(result) < 0.97 * total(result, "cost_alone")
    assert_fair(result, homes)


def test_the_example_homes_gain_and_each_pays_alone_what_its_plan_costs():
    folder = ROOT / "config/neighbourhood"
    result = json.loads(emsd("market", folder / "neighbourhood.yaml", "--rounds", 8, "--json").stdout)
    plan = json.loads(emsd("plan", folder / "home-b.yaml", "--json").stdout)
    assert result["sites"]["home-b"]["cost_alone"] == pytest.approx(plan["cost"])
    assert total(result) < 0.9 * total(result, "cost_alone")
    assert total(result, "emissions_kg") < total(result, "emissions_alone_kg")
    assert_fair(result)


def write_files(folder, neighbourhood, **second):
    (folder / "a.yaml").write_text(json.dumps(site("[red]a", {"grid": grid(), "pv": pv(3)}, 2)))
    (folder / "b.yaml").write_text(json.dumps(site("b", {"grid": grid(), "use": load(1)}, 2) | second))
    (folder / "street.yaml").write_text(neighbourhood)
    return folder / "street.yaml"


def test_the_report_shows_alone_against_together(tmp_path):
    lines = emsd(
        "market", write_files(tmp_path, "sites: [a.yaml, b.yaml]"), "--rounds", 2
    ).stdout.splitlines()
    assert lines[-3].split()[0] == "[red]a"
    assert lines[-1].split() == ["All", "0.30", "-0.20", "0.00", "0.00", "2.00", "2.00"]


@pytest.mark.parametrize(
    ("text", "second", "said"),
    [
        ("sites: [a.yaml, c.yaml]", {}, "street.yaml:1: sites.1: there is no file 'c.yaml'"),
        ("sites: [a.yaml, a.yaml]", {}, "two sites are named"),
        ("sites: [a.yaml, b.yaml]", {"currency": "GBP"}, "currency is GBP in b.yaml but EUR in a.yaml"),
        ("sites: [a.yaml, b.yaml]", {"timezone": "Europe/Paris"}, "planning.start is 2024-04-14T22:00"),
        ("sites: [a.yaml]\nfee_per_kw: 1", {}, "did you mean 'fee_per_kwh'"),
        ("sites: [a.yaml]\nfee_per_kwh: -1", {}, "street.yaml:2: fee_per_kwh"),
        ("sites: [b.yaml]\nheat_network: {c: 1}", {}, "no site has this name"),
        ("sites: [b.yaml]\nheat_network: {b: 1}", {}, "neither makes nor uses heat"),
        ("- a.yaml", {}, "not a neighbourhood file"),
        ("", {}, "no site is listed"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, second, said):
    with pytest.raises(InputError, match=said):
        load_neighbourhood(write_files(tmp_path, text, **second))
