"""Accounts and timelines from recorded rows. The expected figures are worked out in the comments."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from math import isnan

import pytest

from controller.control.persistent_state import PersistentState
from controller.planning.single_plan import plan_site
from controller.runtime.database import Archive
from controller.runtime.reporting.summary import Summaries
from controller.runtime.snapshot import Snapshot
from controller.runtime.store import StateWriter
from controller.site.loading import site_from_data
from controller.tariff.standing import Peak, Standing
from controller.web.history import read_history, span_of
from controller.web.timeline import outlook_of

STORE = {"capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50}
ASSETS = {
    "grid": {"type": "grid", "import_max_kw": 200, "export_max_kw": 10, "import_price": 0.3},
    "hall": {"type": "load", "shift": {"share": 0.2}},
    "roof": {"type": "pv", "rated_kw": 100},
    "battery": {"type": "battery", **STORE},
    "heating": {"type": "heat_load"},
    "boiler": {"type": "boiler", "max_kw": 100, "cost": {"heat": 0.1}, "emission": {"heat": 0.2}},
    "chp": {"type": "chp", "region": [[10, 20], [30, 60]], "cost": {"power": 0.25}, "start_cost": 5},
}
NOON_S = datetime.fromisoformat("2024-06-03T12:00+02:00").timestamp()


def row(price=0.3, soc=0.5, **flows_kw):
    """A hall of 50 kW and 60 kW of heat. The grid and the boiler balance whatever else is given."""
    flows_kw = {"hall": -50, "roof": 0, "battery": 0, "chp": 0} | flows_kw
    found = {name: {"power_kw": kw} for name, kw in flows_kw.items()}
    found["hall"]["shifted_kw"] = -50 - flows_kw["hall"]
    found["battery"]["soc"] = soc
    found["chp"] |= {"heat_kw": 2 * flows_kw["chp"], "on": flows_kw["chp"] > 0}
    grid = {"power_kw": -sum(flows_kw.values()), "planned_kw": 0, "import_price": price, "export_price": 0.05}
    return found | {
        "grid": grid | {"emission_kg_per_kwh": 0.5},
        "heating": {"heat_kw": -60},
        "boiler": {"heat_kw": 60 - 2 * flows_kw["chp"], "on": 1},
    }


@pytest.fixture
def read(tmp_path):
    def read(hours, days=40, now_s=NOON_S + 86400, first_s=NOON_S, standing=None, **sections):
        """`hours` has a row for each hour, or None."""
        site = site_from_data({"name": "works", "timezone": "Europe/Berlin", "assets": ASSETS} | sections)
        store = StateWriter(tmp_path)
        store.start()
        for hour, each in enumerate(hours):
            for step_s in (60, 900, 3600) if each else ():
                for offset_s in range(0, 3600, step_s):
                    store.add_history(step_s, first_s + 3600 * hour + offset_s, each)
        store.close()
        snapshot = Snapshot(site, now_s, 0, persistent=PersistentState(standing=standing or Standing()))
        span = span_of(datetime.fromtimestamp(now_s, site.timezone).date(), days, None, None)
        with ThreadPoolExecutor() as thread:
            return thread.submit(asyncio.run, read_history(Summaries(store.archive), snapshot, span)).result()

    return read


def test_a_site_that_does_nothing_saves_nothing(read):
    total = read([row(), row(roof=55)]).total
    assert total.cost == pytest.approx(50 * 0.3 - 5 * 0.05 + 2 * 60 * 0.1)
    assert total.emissions_kg == pytest.approx(50 * 0.5 + 2 * 60 * 0.2)
    assert (total.hours, total.import_kwh, total.export_kwh) == (2, 50, 5)
    assert (total.savings, total.emissions_saved_kg) == pytest.approx((0, 0))


@pytest.mark.parametrize(
    ("days", "now_s"), [(1, NOON_S + 4 * 3600), (7, NOON_S + 86400), (366, NOON_S + 86400)]
)
def test_a_battery_cycle_saves_the_spread_in_every_period(read, days, now_s):
    hours = [row(), row(price=0.1, battery=-20, soc=0.7), row(price=0.4, battery=20, soc=0.5)]
    assert read(hours, days, now_s).total.savings == pytest.approx(20 * (0.4 - 0.1))


def test_emptying_a_store_or_putting_off_load_is_no_saving(read):
    from_tank = row(soc=0.2) | {"boiler": {"heat_kw": 40, "on": 1}, "tank": {"heat_kw": 20, "soc": 0.3}}
    hours = [row(), row(battery=30, soc=0.2), row(hall=-40, soc=0.2), from_tank]
    hours = [{"tank": {"heat_kw": 0, "soc": 0.5}} | each for each in hours]
    total = read(hours, assets=ASSETS | {"tank": {"type": "heat_store", **STORE}}).total
    assert (total.savings, total.emissions_saved_kg) == pytest.approx((0, 0), abs=1e-9)


def test_a_chp_saves_power_and_heat_less_fuel_and_its_start(read):
    total = read([row(), row(chp=30)]).total
    assert total.savings == pytest.approx(30 * 0.3 + 60 * 0.1 - 30 * 0.25 - 5)
    assert total.emissions_saved_kg == pytest.approx(30 * 0.5 + 60 * 0.2)


def test_the_baseline_heats_with_the_cheapest_boiler(read):
    spare = {"type": "boiler", "max_kw": 100, "cost": {"heat": 0.15}}
    total = read([row() | {"spare": {"heat_kw": 0}}], assets={"spare": spare} | ASSETS).total
    assert total.savings == pytest.approx(0)


def test_the_baseline_exports_no_more_than_the_grid_takes(read):
    # 40 kW are left over. The baseline sells 10 and loses 30, which the battery keeps for free.
    hours = [row(), row(roof=90, battery=-30, soc=0.8), row(battery=30)]
    assert read(hours).total.savings == pytest.approx(30 * 0.3)


def test_filling_a_store_is_no_loss_and_its_saving_is_made_on_the_day_of_use(read):
    # At the first day's highest price, 40 kWh are bought with wear, and 36 arrive. The next day uses them.
    battery = ASSETS["battery"] | {"charge_efficiency": 0.9, "charge_cost": 0.01}
    hours = [*[row(price=0.1)] * 11, row(price=0.3, battery=-40, soc=0.86), row(price=0.5, battery=36)]
    history = read(hours, assets=ASSETS | {"battery": battery})
    assert [day.savings for day in history.days.values()] == pytest.approx([0, 36 * 0.5 - 40 * 0.31])


def test_a_peak_from_filling_a_store_counts_as_a_loss_only_after_the_months_first_week(read):
    assets = ASSETS | {"grid": ASSETS["grid"] | {"peak_price_per_kw": 10}}
    hours = [row(), row(battery=-20, soc=0.7)]
    savings = [read(hours, now_s=NOON_S + days * 86400, assets=assets).total.savings for days in (1, 5)]
    assert savings == pytest.approx([0, -200])


def test_each_assets_energy_starts_and_hours_stand_beside_the_plan(read):
    def hour(chp, on, **flows_kw):
        found = row(chp=chp, **flows_kw)
        found["chp"] |= {"on": on, "planned_kw": 20}
        return found

    # The unit runs through midnight. The third hour's 10 % on is a start in every second quarter-hour.
    hours = [
        hour(0, 0),
        hour(30, 1),
        hour(0, 0),
        hour(2, 0.1),
        *[hour(0, 0)] * 7,
        hour(30, 1),
        hour(30, 1, roof=40),
    ]
    history = read(hours, now_s=NOON_S + 13 * 3600)
    chp = history.energy["chp"]
    assert (chp.starts, chp.running_h) == (4, pytest.approx(3.1))
    assert (chp.buses["power"].given_kwh, chp.buses["heat"].given_kwh) == (92, 184)
    assert (chp.planned.given_kwh, chp.deviation_kwh) == (13 * 20, 3 * 10 + 18 + 9 * 20)
    assert (history.total.use_kwh, history.total.peak_kw) == (13 * 50, 50)
    assert history.total.self_sufficiency == pytest.approx((30 + 2 + 30 + 50) / 650)


def test_a_gap_is_neither_drawn_nor_charged(read):
    history = read([row(chp=30), None, row(chp=30, soc=0.9)], days=7)
    assert [isnan(kw) for kw in history.assets["chp"]["power_kw"]] == [False] * 4 + [True] * 4 + [False] * 4
    assert (history.total.hours, history.total.cost) == pytest.approx((2, 2 * (20 * 0.3 + 30 * 0.25)))
    assert history.total.savings == pytest.approx(2 * (30 * 0.3 + 60 * 0.1 - 30 * 0.25))


def test_hours_without_prices_or_with_a_silent_unit_claim_no_saving(read):
    total = read([row() | {"grid": {"power_kw": 50}}, row(chp=30) | {"chp": {}}]).total
    assert (total.hours, total.savings) == (1, None)


def test_days_are_local_also_when_the_clocks_change(read):
    first_s = datetime.fromisoformat("2024-10-26T22:00+02:00").timestamp()
    history = read([row()] * 28, first_s=first_s, now_s=first_s + 28 * 3600)
    hours = {date: day.hours for date, day in history.days.items()}
    assert hours == pytest.approx({"2024-10-26": 2, "2024-10-27": 25, "2024-10-28": 1})
    assert history.hours == [2, 25, 1]


def test_today_is_whole_where_midnight_is_not_on_the_hour(read):
    first_s = datetime.fromisoformat("2024-06-02T22:30+05:30").timestamp()
    history = read([row()] * 4, 365, first_s + 4 * 3600, first_s, timezone="Asia/Kolkata")
    assert [day.hours for day in history.days.values()] == pytest.approx([1.5, 2.5])


def test_a_month_is_drawn_to_its_end_when_the_clocks_moved_by_half_an_hour(read):
    first_s = datetime.fromisoformat("2024-04-10T23:30+10:30").timestamp()
    history = read([row()], 31, first_s + 1500, first_s, timezone="Australia/Lord_Howe")
    assert history.assets["grid"]["power_kw"] == [50]


@pytest.mark.parametrize(
    ("days", "given_kw", "cost", "savings"), [(40, 0, 600, 200), (1, 0, 100, 200 / 3), (40, 70, 700, 100)]
)
def test_cost_and_savings_include_what_each_day_adds_to_the_months_peak(read, days, given_kw, cost, savings):
    # On the first day the battery takes a peak of 80 kW down to 50. The second day draws 60 kW.
    hours = [row(), row(roof=-30, battery=30, soc=0.2), *[None] * 20, row(roof=-10, soc=0.2)]
    standing = Standing({"peak": {"2024-06": (Peak(given_kw),)}})
    assets = ASSETS | {"grid": ASSETS["grid"] | {"peak_price_per_kw": 10}}
    total = read(hours, days, standing=standing, assets=assets).total
    assert (total.period_cost, total.period_savings) == pytest.approx((cost, savings))
    assert total.savings == pytest.approx(savings)
    assert total.cost == pytest.approx(cost + total.import_kwh * 0.3 + total.hours * 6)


def test_what_the_cost_leaves_out_is_named_only_where_the_site_has_it(read):
    assert read([]).leaves_out == []
    assets = ASSETS | {"grid": ASSETS["grid"] | {"peak_price_per_kw": 10, "deviation_price": 0.1}}
    market = {"mqtt": {"host": "127.0.0.1"}, "member": "works"}
    assert read([], assets=assets, market=market).leaves_out == ["deviation charges", "trades"]


def test_an_island_has_a_cost_but_no_baseline(read):
    running = row(chp=30)
    running["chp"]["planned_kw"] = 30
    total = read([running], assets={name: ASSETS[name] for name in ("hall", "chp", "heating")}).total
    assert (total.cost, total.savings) == (30 * 0.25, None)


def with_buses(*names, **assets):
    carriers = {"cold": "cold", "dc": "power", "gas": "gas", "loop": "heat"}
    buses = {name: {"carrier": carriers[name]} for name in names}
    return {"buses": buses, "assets": {"grid": ASSETS["grid"]} | assets}


def metered(price, **assets):
    """The grid balances what is given."""
    power_kw = -sum(columns.get("power_kw", 0) for columns in assets.values())
    grid = {"power_kw": power_kw, "planned_kw": 0, "import_price": price, "export_price": 0.05}
    return assets | {"grid": grid}


CHILLER = {"type": "converter", "input": "power", "output": "cold", "efficiency": 4, "max_kw": 100}


def test_an_ice_store_saves_the_spread_and_what_it_keeps_is_worth_what_it_cost(read):
    def hour(price, made_kw, soc):
        chiller = {"cold_kw": made_kw, "power_kw": -made_kw / 4, "on": 1, "efficiency": 4}
        return metered(
            price, chiller=chiller, ice={"cold_kw": 40 - made_kw, "soc": soc}, rooms={"cold_kw": -40}
        )

    ice, rooms = {"type": "store", "bus": "cold", **STORE}, {"type": "load", "bus": "cold"}
    site = with_buses("cold", chiller=CHILLER, ice=ice, rooms=rooms)
    total = read([hour(0.4, 40, 0.5), hour(0.1, 80, 0.9), hour(0.4, 20, 0.7)], **site).total
    # 40 kWh of cold are made early, 20 of them are used, and 20 are left.
    assert total.savings == pytest.approx((-40 * 0.1 + 20 * 0.4 + 20 * 0.1) / 4)


def test_without_its_battery_a_hybrid_inverter_would_have_clipped(read):
    def hour(roof_kw, battery_kw, soc):
        dc_kw = roof_kw + battery_kw
        inverter = {"dc_kw": -dc_kw, "power_kw": 0.8 * dc_kw, "on": 1, "efficiency": 0.8, "max_kw": 8}
        dc_side = {"roof": {"dc_kw": roof_kw}, "battery": {"dc_kw": battery_kw, "soc": soc}}
        return metered(0.3, inverter=inverter, hall={"power_kw": -9}, **dc_side)

    inverter = {"type": "converter", "input": "dc", "output": "power", "efficiency": 0.8, "max_kw": 8}
    dc_side = {name: ASSETS[name] | {"bus": "dc"} for name in ("roof", "battery")}
    site = with_buses("dc", inverter=inverter, hall=ASSETS["hall"], **dc_side)
    total = read([hour(0, 0, 0.5), hour(15, -5, 0.55), hour(0, 5, 0.5)], **site).total
    assert total.savings == pytest.approx(5 * 0.8 * 0.3)


def test_a_second_heat_circuit_is_supplied_through_the_first(read):
    exchanger = {"type": "converter", "input": "heat", "output": "loop", "efficiency": 0.5, "max_kw": 99}
    assets = {"boiler": ASSETS["boiler"], "exchanger": exchanger, "chp": ASSETS["chp"] | {"heat_bus": "loop"}}
    site = with_buses("loop", floor={"type": "heat_load", "bus": "loop"}, hall=ASSETS["hall"], **assets)
    idle = {"boiler": {"heat_kw": 0}, "exchanger": {"heat_kw": 0, "loop_kw": 0, "efficiency": 0.5}}
    chp = {"power_kw": 10, "loop_kw": 20, "on": 1}
    total = read(
        [metered(0.3, chp=chp, floor={"loop_kw": -20}, hall={"power_kw": -50}, **idle)], **site
    ).total
    assert total.savings == pytest.approx(10 * 0.3 + 40 * 0.1 - 10 * 0.25)


def test_a_bus_that_only_a_store_feeds_has_no_baseline(read):
    bottles, burner = {"type": "store", "bus": "gas", **STORE}, {"type": "load", "bus": "gas"}
    hour = metered(0.3, hall={"power_kw": -50}, bottles={"gas_kw": 5, "soc": 0.5}, burner={"gas_kw": -5})
    total = read([hour], **with_buses("gas", hall=ASSETS["hall"], bottles=bottles, burner=burner)).total
    assert (total.cost, total.savings) == (15, None)


def test_the_band_of_a_plan_runs_from_its_tenth_to_its_ninetieth_percentile():
    hall = {"type": "load", "demand_kw": {"by_scenario": [10, 20, 30, 40]}}
    data = {"name": "works", "timezone": "UTC", "assets": {"grid": ASSETS["grid"], "hall": hall}}
    data |= {"planning": {"horizon_h": 1, "step_min": 60}}
    data |= {"scenarios": {"method": "given", "probabilities": [0.05, 0.6, 0.3, 0.05]}}
    outlook = outlook_of(plan_site(site_from_data(data), NOON_S))
    drawn = [side["grid"]["power_kw"] for side in (outlook.low, outlook.assets, outlook.high)]
    assert drawn == [[20], [23.5], [30]]


def test_kept_days_follow_a_corrected_peak_and_rows_that_arrive_later(tmp_path):
    assets = ASSETS | {"grid": ASSETS["grid"] | {"peak_price_per_kw": 10}}
    site = site_from_data({"name": "works", "timezone": "Europe/Berlin", "assets": assets})
    summaries = Summaries(Archive(tmp_path))

    def cost(days_on, given_kw, new_rows=()):
        store = StateWriter(tmp_path)
        store.start()
        for day in new_rows:
            store.add_history(3600, NOON_S + 86400 * day, row())
        store.close()
        standing = Standing({"peak": {"2024-06": (Peak(given_kw),)}})
        snapshot = Snapshot(
            site, NOON_S + 86400 * days_on + 7200, 0, persistent=PersistentState(standing=standing)
        )
        reading = read_history(summaries, snapshot, span_of(date(2024, 6, 30), 30, None, None))
        with ThreadPoolExecutor() as thread:
            return thread.submit(asyncio.run, reading).result().total.cost

    hour = 50 * 0.3 + 60 * 0.1
    assert cost(2, 0, new_rows=[0, 1]) == pytest.approx(2 * hour + 500)
    assert cost(2, 0, new_rows=[2]) == pytest.approx(3 * hour + 500)
    assert cost(3, 70) == pytest.approx(3 * hour + 700)
    assert cost(0, 70) == pytest.approx(hour + 700)


def test_no_records_are_no_error(read):
    history = read([])
    assert (history.time, history.days, history.total.hours) == ([], {}, 0)
