"""The plant on several buses and circuits. The expected figures follow from the ratings by arithmetic."""

import math
import random

import pytest
from pytest import approx

from controller.simulation.plant.faults import Fault
from controller.site.errors import InputError
from tests.simulation.sites import CHP, GRID, car, command, converter, load, park, plant_of, store

CARRIERS = {"cold": "cold", "gas": "gas", "loop": "heat", "dc": "power", "dc2": "power"}
PHASES = ("current_l1_a", "current_l2_a", "current_l3_a")


def network_of(assets, **options):
    buses = {name: {"carrier": carrier} for name, carrier in CARRIERS.items()}
    return plant_of(assets, top={"buses": buses}, **options)


def flows(did, bus):
    return {name: values[f"{bus}_kw"] for name, values in did.items() if values.get(f"{bus}_kw")}


def pv(available_kw, **keys):
    return {"type": "pv", "rated_kw": 100, "available_kw": available_kw} | keys


def test_a_chiller_runs_on_its_own_thermostat_at_the_rating_and_cop_of_the_moment():
    chiller = converter("power", "cold", [5, 4], [100, 40])
    plant = network_of({"chiller": chiller, "rooms": load(60, bus="cold")})
    assert plant.advance(900)["chiller"] == approx({"cold_kw": 60, "power_kw": -12, "on": 1})
    did = plant.advance(900)
    assert (did["grid"]["power_kw"], did["rooms"]["lost_kw"]) == approx((10, 20))


def test_a_commanded_chiller_starts_late_ramps_and_fills_a_passive_store():
    chiller = converter("power", "cold", 4, 100, min_kw=20, start_delay_s=30, ramp_kw_per_h=60)
    plant = network_of({"chiller": chiller, "ice": store("store", bus="cold")})
    command(plant, "chiller", run=1, setpoint_kw=5)
    assert flows(plant.advance(60), "cold") == approx({"chiller": 10, "ice": -10})
    command(plant, "chiller", setpoint_kw=100)
    assert plant.advance(600)["chiller"]["cold_kw"] == approx(25)
    seen = plant.readings()
    assert (seen["ice"]["power_kw"], seen["ice"]["cold_kw"]) == approx((-30, -30))
    plant.set_fault(Fault("tripped", "chiller"))
    assert flows(plant.advance(60), "power") == {}


def test_an_absorption_chiller_gets_what_heat_is_left_and_a_compressor_makes_up_for_it():
    assets = {
        "chp": CHP,
        "heating": load(12, "heat_load"),
        "absorber": converter("heat", "cold", 0.7, 200, by_products={"power": -0.1}),
        "chiller": converter("power", "cold", 5, 200),
        "rooms": load(120, bus="cold"),
    }
    plant = network_of(assets)
    command(plant, "chp", run=1, setpoint_kw=80)
    did = plant.advance(60)
    assert flows(did, "heat") == approx({"chp": 112, "heating": -12, "absorber": -100})
    assert flows(did, "cold") == approx({"absorber": 70, "chiller": 50, "rooms": -120})
    assert did["grid"]["power_kw"] == approx(7 + 10 - 80)


def test_a_fuel_cell_holds_an_island_until_its_store_runs_dry():
    assets = {
        "cell": converter("gas", "power", 0.5, 25, by_products={"heat": 0.6}, grid_forming=True),
        "bottles": store("store", bus="gas", initial={"soc": 0.1}),
        "village": load(20),
        "heating": load(5, "heat_load"),
    }
    plant = network_of(assets, island=True)
    did = plant.advance(900)
    assert did["cell"] == approx({"power_kw": 20, "gas_kw": -40, "heat_kw": 5, "on": 1})
    did = plant.advance(60)
    assert (did["village"]["lost_kw"], did["heating"]["lost_kw"]) == approx((20, 5))


def test_an_electrolyser_waits_for_a_command_and_throttles_for_its_heat():
    electrolyser = converter("power", "gas", 0.5, 40, by_products={"heat": 0.25})
    cooler = {"type": "dump", "bus": "heat", "max_kw": 5}
    plant = network_of({"cell": electrolyser, "bottles": store("store", bus="gas"), "cooler": cooler})
    assert plant.advance(60)["cell"]["on"] == 0
    command(plant, "cell", run=1, setpoint_kw=40)
    assert plant.advance(60)["cell"] == approx({"gas_kw": 20, "power_kw": -40, "heat_kw": 5, "on": 1})


def test_a_fuel_cell_keeps_heat_at_the_start_and_gives_some_back_at_the_stop():
    heat = {"by_products": {"heat": 0.5}, "start_heat_loss_kwh": 1, "stop_heat_gain_kwh": 0.5}
    cell = converter("gas", "power", 0.5, 20, **heat)
    plant = network_of({"cell": cell, "bottles": store("store", bus="gas"), "tank": store("heat_store")})
    command(plant, "cell", run=1, setpoint_kw=20)
    assert plant.advance(900)["cell"]["heat_kw"] == approx(10 - 4)
    command(plant, "cell", run=0)
    assert plant.advance(900)["cell"] == approx({"power_kw": 0, "gas_kw": 0, "heat_kw": 2, "on": 0})


def test_two_heat_circuits_exchange_heat_both_ways():
    assets = {
        "boiler": {"type": "boiler", "max_kw": 100},
        "tank": store("heat_store", charge_max_kw=20, discharge_max_kw=0),
        "exchanger": converter("heat", "loop", 0.8, 50, reverse={"max_kw": 30, "efficiency": 0.5}),
        "floor": load(8, "heat_load", bus="loop"),
        "chp": CHP | {"heat_bus": "loop"},
    }
    plant = network_of(assets)
    assert flows(plant.advance(60), "heat") == approx({"boiler": 10, "exchanger": -10})
    command(plant, "chp", run=1, setpoint_kw=40)
    command(plant, "exchanger", run=1, setpoint_kw=-99)
    assert plant.advance(60)["exchanger"] == approx({"loop_kw": -30, "heat_kw": 15, "on": 1})
    assert plant.readings()["chp"]["loop_kw"] == plant.readings()["chp"]["heat_kw"] == approx(38)


def hybrid(available_kw, house_kw=2, battery=None, inverter=None, **more):
    assets = {
        "inverter": converter(
            "dc", "power", 0.8, 8, reverse={"max_kw": 4, "efficiency": 0.5}, **inverter or {}
        ),
        "roof": pv(available_kw, bus="dc"),
        "battery": store(bus="dc", **battery or {}),
        "house": load(house_kw),
    }
    return network_of(assets | more)


@pytest.mark.parametrize(
    ("available_kw", "setpoint_kw", "roof_kw", "battery_kw", "inverter_kw"),
    [(6, -1, 6, -1, 4), (12, 3, 7, 3, 8), (12, 15, 0, 10, 8), (1, -9, 1, -3, -4)],
)
def test_a_hybrid_inverter_passes_what_its_dc_side_leaves(
    available_kw, setpoint_kw, roof_kw, battery_kw, inverter_kw
):
    plant = hybrid(available_kw)
    command(plant, "inverter", run=0, setpoint_kw=1)
    command(plant, "battery", setpoint_kw=setpoint_kw)
    plant.advance(60)
    seen = plant.readings()
    assert [seen[name]["power_kw"] for name in ("roof", "battery", "inverter", "grid")] == approx(
        [roof_kw, battery_kw, inverter_kw, 2 - inverter_kw]
    )
    assert sum(values.get("dc_kw", 0) for values in seen.values()) == approx(0)


@pytest.mark.parametrize("former", ["battery", "inverter"])
@pytest.mark.parametrize(
    ("available_kw", "house_kw", "charge_max_kw", "dc", "lost_kw"),
    [
        (0, 4, 50, {"battery": 5, "inverter": -5}, 0),
        (20, 4, 50, {"roof": 20, "battery": -15, "inverter": -5}, 0),
        (20, 4, 3, {"roof": 8, "battery": -3, "inverter": -5}, 0),
        (0, 11, 50, {"battery": 10, "inverter": -10}, 3),
    ],
)
def test_a_hybrid_inverter_holds_an_island(former, available_kw, house_kw, charge_max_kw, dc, lost_kw):
    keys = {"battery": {"charge_max_kw": charge_max_kw}, "inverter": {}}
    keys[former]["grid_forming"] = True
    plant = hybrid(available_kw, house_kw, **keys)
    command(plant, "battery", setpoint_kw=7)
    plant.set_fault(Fault("grid_lost", "grid"))
    did = plant.advance(60)
    assert (flows(did, "dc"), did["house"]["lost_kw"]) == (approx(dc), approx(lost_kw))


def test_in_a_blackout_the_dc_side_still_charges_its_battery():
    plant = hybrid(6)
    command(plant, "battery", setpoint_kw=-4)
    plant.set_fault(Fault("grid_lost", "grid"))
    did = plant.advance(60)
    assert (flows(did, "power"), flows(did, "dc")) == ({}, approx({"roof": 4, "battery": -4}))


def test_a_former_keeps_its_setpoint_while_the_lead_has_room():
    diesel = {"type": "generator", "max_kw": 50, "grid_forming": True, "start_delay_s": 0}
    plant = plant_of({"lead": diesel, "second": diesel, "village": load([40, 80])}, island=True)
    command(plant, "second", run=1, setpoint_kw=10)
    assert flows(plant.advance(900), "power") == approx({"lead": 30, "second": 10, "village": -40})
    assert flows(plant.advance(900), "power") == approx({"lead": 50, "second": 30, "village": -80})


def test_a_dump_load_follows_its_setpoint_and_gives_way_first():
    assets = {"battery": store(grid_forming=True), "dump": {"type": "dump", "max_kw": 30}, "hall": load(40)}
    plant = plant_of(assets)
    command(plant, "dump", setpoint_kw=25)
    assert plant.advance(60)["grid"]["power_kw"] == 65
    plant.set_fault(Fault("grid_lost", "grid"))
    assert flows(plant.advance(60), "power") == approx({"battery": 50, "dump": -10, "hall": -40})


ROOMS = {"type": "thermostat", "bus": "heat", "max_kw": 12, "min_c": 16, "capacity_kwh_per_k": 1}


def test_a_building_takes_the_heat_that_loads_leave():
    boiler = {"type": "boiler", "max_kw": 10}
    plant = plant_of({"rooms": ROOMS | {"max_c": 24}, "water": load(4, "heat_load"), "boiler": boiler})
    command(plant, "rooms", on=1)
    did = plant.advance(600)
    assert did["rooms"] == approx({"heat_kw": -6, "on": 0.5, "temperature_c": 21})
    assert did["water"]["lost_kw"] == 0


def test_a_building_is_cut_out_only_beyond_its_widest_band():
    plant = plant_of({"rooms": ROOMS | {"max_c": [18, 19]}, "boiler": {"type": "boiler", "max_kw": 99}})
    command(plant, "rooms", on=1)
    assert plant.advance(840)["rooms"]["temperature_c"] == approx(19.5)


def test_circuits_carry_signed_currents_on_the_phases_that_are_wired():
    circuits = {"yard": {"device": {"modbus": {"host": "127.0.0.1"}, "points": {"power_kw": {"address": 0}}}}}
    circuits["garage"] = {"parent": "yard"}
    assets = {
        "grid": GRID | {"voltage_v": 250},
        "hall": load(7.5),
        "roof": pv(5, circuit="yard", on_phases=["l1", "l2"]),
        "park": park(car("00:00", "08:00", 30), max_kw=3, circuit="garage", on_phases=["l2"]),
    }
    plant = plant_of(assets, top={"circuits": circuits})
    truth = plant.circuit_values()
    assert {name: [values[point] for point in ("power_kw", *PHASES)] for name, values in truth.items()} == {
        "garage": approx([3, 0, 12, 0]),
        "yard": approx([-2, -10, 2, 0]),
        "grid": approx([5.5, 0, 12, 10]),
    }
    seen = plant.readings()
    assert "garage" not in seen
    assert all(truth[name].items() <= seen[name].items() for name in ("grid", "yard"))


def test_generated_demand_on_any_bus_is_sized_by_what_feeds_it():
    assets = {"chiller": converter("power", "cold", 4, 100), "rooms": {"type": "load", "bus": "cold"}}
    assert 5 < network_of(assets, generate=True).advance(60)["rooms"]["demand_kw"] < 60


def random_asset(dice, buses):
    bus, other, *rest = dice.sample(buses, len(buses))
    electric = CARRIERS.get(bus, bus) == "power"
    former = {"grid_forming": electric and dice.random() < 0.4}
    heat_buses = [name for name in buses if CARRIERS.get(name, name) == "heat"]
    keys = former | {"min_kw": dice.choice([0, 5]), "ramp_kw_per_h": dice.choice([None, 100])}
    if dice.random() < 0.4:
        keys["reverse"] = {"max_kw": 20, "efficiency": 0.9}
    if rest and dice.random() < 0.5:
        keys["by_products"] = {rest[0]: dice.choice([-0.1, 0.02])}
    choices = [
        *[converter(other, bus, dice.choice([0.5, 0.97]), 40, **keys)] * 4,
        load(dice.uniform(0, 60), bus=bus, priority=dice.randrange(3)),
        store("store", bus=bus, capacity_kwh=1, charge_efficiency=0.9) | former,
        pv(dice.uniform(0, 80), bus=bus),
        {"type": "dump", "bus": bus, "max_kw": 20},
        {"type": "generator", "bus": bus, "min_kw": 10, "max_kw": 40} | former,
        ROOMS | {"bus": bus, "max_c": 22},
    ]
    if electric and heat_buses:
        both = {"bus": bus, "heat_bus": dice.choice(heat_buses)}
        choices += [CHP | both | former, {"type": "heat_pump", "max_kw": 50, "cop": 3} | both]
    return dice.choice(choices)


def random_plant(dice):
    while True:
        buses = ["power", *dice.sample(["heat", *CARRIERS], dice.randint(1, 4))]
        assets = {f"a{index}": random_asset(dice, buses) for index in range(dice.randint(4, 12))}
        try:
            return network_of(assets, island=dice.random() < 0.3)
        except InputError:
            continue


def assert_converts_in_proportion(asset, did):
    output_kw = did[f"{asset.output}_kw"]
    gain = asset.reverse.efficiency if output_kw < -1e-9 else 1 / asset.efficiency.value
    assert did[f"{asset.input}_kw"] == approx(-gain * output_kw, abs=1e-6)
    assert -20 - 1e-6 <= output_kw <= 40 + 1e-6
    for bus, share in asset.by_products.items():
        # A grid former may vent a by-product.
        least = min(share, 0) if asset.grid_forming else share
        assert least * max(output_kw, 0) - 1e-6 <= did[f"{bus}_kw"] <= share * max(output_kw, 0) + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_any_network_conserves_energy_under_any_commands(seed):
    dice = random.Random(seed)
    for _ in range(15):
        plant = random_plant(dice)
        assets = plant.site.assets
        socs = {name: 0.5 for name, asset in assets.items() if asset.type == "store"}
        for _ in range(25):
            name = dice.choice(list(assets))
            if dice.random() < 0.2:
                plant.set_fault(
                    Fault("grid_lost" if name == "grid" else dice.choice(["tripped", "reboot"]), name)
                )
            for point in assets[name].writes:
                if dice.random() < 0.7:
                    plant.write(name, point, dice.choice([0, 1, dice.uniform(-60, 60)]))
            # Means over several of the plant's steps could hide a change of direction.
            seconds = min(dice.choice([0.5, 10, 30]), 60 - plant.time_s % 60)
            did = plant.advance(seconds)
            for bus in ("power", "heat", *CARRIERS):
                assert sum(flows(did, bus).values()) == approx(0, abs=1e-6)
            assert all(math.isfinite(value) for values in did.values() for value in values.values())
            for name, asset in assets.items():
                assert did[name].get("lost_kw", 0) >= 0
                if asset.type == "converter":
                    assert_converts_in_proportion(asset, did[name])
                elif asset.type == "store":
                    taken_kwh = -did[name][f"{asset.bus}_kw"] * seconds / 3600
                    assert did[name]["soc"] - socs[name] <= min(taken_kwh, 0.9 * taken_kwh) + 1e-9
                    socs[name] = did[name]["soc"]
