import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from controller.simulation.plant.faults import Fault
from controller.site.errors import InputError
from tests.simulation.sites import CHP, GRID, car, command, load, park, plant_of, store


def test_readings_show_the_new_demand_with_the_old_outputs():
    plant = plant_of({"load": load([10, 30]), "battery": store()})
    command(plant, "battery", setpoint_kw=4)
    assert plant.readings()["grid"]["power_kw"] == 10
    assert plant.advance(900)["grid"]["power_kw"] == approx(6)
    assert plant.readings()["grid"]["power_kw"] == approx(26)


def test_an_inverter_takes_about_a_second():
    plant = plant_of({"battery": store()})
    command(plant, "battery", setpoint_kw=50)
    seen = []
    for _ in range(10):
        plant.advance(0.1)
        seen.append(plant.readings()["battery"]["power_kw"])
    assert seen[0] < 20 and 45 < seen[-1] < 50


def test_a_battery_pays_its_efficiencies_and_keeps_its_band():
    battery = store(charge_efficiency=0.8, discharge_efficiency=0.5, min_soc=0.1, max_soc=0.9)
    plant = plant_of({"battery": battery})
    command(plant, "battery", setpoint_kw=-500)
    assert plant.advance(7200)["battery"] == approx({"power_kw": -25, "soc": 0.9})
    assert plant.readings()["battery"]["power_kw"] == 0
    command(plant, "battery", setpoint_kw=50)
    assert plant.advance(3600)["battery"] == approx({"power_kw": 40, "soc": 0.1})


def test_a_store_leaks_even_below_its_band():
    plant = plant_of({"tank": store("heat_store", loss_per_h=0.1, min_soc=0.6, initial={"soc": 0.5})})
    assert plant.advance(7200)["tank"] == approx({"heat_kw": 0, "soc": 0.405})


def test_a_load_shifts_within_its_share_and_then_is_limited():
    plant = plant_of({"load": load(100, shift={"share": 0.1})})
    command(plant, "load", shift_kw=50, limit_kw=80)
    expected = {"power_kw": -80, "demand_kw": 100, "shifted_kw": 10, "curtailed_kw": 30, "lost_kw": 0}
    assert plant.advance(60)["load"] == approx(expected)
    command(plant, "load", limit_kw=math.inf, on=0)
    assert plant.advance(60)["load"]["power_kw"] == 0
    plant.release("load")
    assert plant.advance(60)["load"]["power_kw"] == -100


@pytest.mark.parametrize(("curtailable", "power_kw"), [(True, 10), (False, 30)])
def test_pv_follows_a_limit_if_it_can(curtailable, power_kw):
    plant = plant_of({"pv": {"type": "pv", "rated_kw": 50, "available_kw": 30, "curtailable": curtailable}})
    command(plant, "pv", limit_kw=10)
    assert plant.advance(60)["pv"] == {"power_kw": power_kw, "available_kw": 30}


def test_weather_drives_a_turbine():
    plant = plant_of({"wind": {"type": "wind", "rated_kw": 50, "wind_speed_m_s": [15, 30]}})
    assert [plant.advance(900)["wind"]["power_kw"] for _ in range(2)] == approx([50, 0])


def test_a_generator_starts_late_loads_at_once_and_then_ramps():
    generator = {"type": "generator", "min_kw": 10, "max_kw": 100, "start_delay_s": 45, "ramp_kw_per_h": 60}
    plant = plant_of({"gen": generator})
    command(plant, "gen", run=1, setpoint_kw=40)
    assert plant.advance(60)["gen"] == approx({"power_kw": 10, "on": 0.25})
    command(plant, "gen", setpoint_kw=100)
    assert plant.advance(1800)["gen"]["power_kw"] == approx(55)
    assert plant.readings()["gen"]["power_kw"] == approx(70)


def test_a_chp_keeps_out_of_the_notch_in_its_region():
    region = [[10, 0], [50, 0], [50, 60], [30, 20], [10, 60]]
    plant = plant_of({"chp": CHP | {"region": region}, "dump": {"type": "heat_dump", "max_kw": 99}})
    command(plant, "chp", run=1, setpoint_kw=30, heat_setpoint_kw=60)
    assert plant.advance(60)["chp"] == approx({"power_kw": 30, "heat_kw": 20, "on": 1})


def test_a_chp_keeps_heat_at_the_start_and_gives_some_back_at_the_stop():
    chp = CHP | {"start_heat_loss_kwh": 5, "stop_heat_gain_kwh": 2}
    plant = plant_of({"chp": chp, "tank": store("heat_store", capacity_kwh=500, charge_max_kw=200)})
    command(plant, "chp", run=1, setpoint_kw=80)
    assert plant.advance(900)["chp"]["heat_kw"] == approx(112 - 20)
    command(plant, "chp", run=0)
    assert plant.advance(900)["chp"] == approx({"power_kw": 0, "heat_kw": 8, "on": 0})


def test_surplus_heat_goes_to_the_tank_then_the_dump_and_then_throttles_the_chp():
    tank, dump = store("heat_store", charge_max_kw=10), {"type": "heat_dump", "max_kw": 20}
    plant = plant_of({"chp": CHP, "heat": load(40, "heat_load"), "tank": tank, "dump": dump})
    command(plant, "chp", run=1, setpoint_kw=80)
    did = plant.advance(600)
    assert [did[name]["heat_kw"] for name in ("tank", "dump", "chp")] == approx([-10, -20, 70])
    assert did["chp"]["power_kw"] == approx(50)


def test_a_chp_with_a_full_tank_trips_and_cools_down():
    plant = plant_of({"chp": CHP, "tank": store("heat_store", initial={"soc": 1})})
    command(plant, "chp", run=1, setpoint_kw=80)
    plant.advance(240)
    assert plant.readings()["chp"] == {"power_kw": 0, "heat_kw": 0, "running": 0, "fault": 1, "remote": 1}
    plant.advance(600)
    assert plant.readings()["chp"]["fault"] == 0


def test_a_boiler_covers_heat_by_itself_until_it_is_commanded():
    plant = plant_of({"boiler": {"type": "boiler", "max_kw": 100}, "heat": load(60, "heat_load")})
    assert plant.advance(60)["boiler"] == {"heat_kw": 60, "on": 1}
    command(plant, "boiler", heat_setpoint_kw=45)
    assert plant.advance(60)["heat"]["lost_kw"] == approx(15)
    command(plant, "boiler", setpoint_kw=90)
    assert plant.advance(60)["boiler"]["heat_kw"] == approx(60)
    command(plant, "boiler", run=0)
    assert plant.advance(60)["heat"]["lost_kw"] == approx(60)
    plant.release("boiler")
    assert plant.advance(60)["heat"]["lost_kw"] == 0


def test_a_heat_pump_draws_by_the_cop_of_the_moment():
    plant = plant_of(
        {"pump": {"type": "heat_pump", "max_kw": 90, "cop": [2, 4]}, "heat": load(60, "heat_load")}
    )
    assert [plant.advance(900)["grid"]["power_kw"] for _ in range(2)] == approx([30, 15])


@pytest.mark.parametrize(
    ("setpoints", "charge_kw"),
    [({}, 11), ({"limit_a": 6}, 4.14), ({"limit_a": 5.9}, 0), ({"limit_kw": math.inf}, 11)],
)
def test_a_charger_gives_nothing_or_at_least_its_minimum(setpoints, charge_kw):
    plant = plant_of({"park": park(car("00:00", "08:00", 30), min_kw=4.14)})
    command(plant, "park.1", **setpoints)
    assert plant.advance(60)["park"]["power_kw"] == approx(-charge_kw)


def test_cars_take_what_they_asked_for_and_queue_for_a_charger():
    cars = car("00:00:30", "01:00", 5), car("00:10", "00:50", 5), car("00:20", "01:30", 20)
    plant = plant_of({"park": park(*cars)})
    assert plant.advance(60)["park"]["power_kw"] == approx(-5.5)
    first = plant.readings()["park.1"]
    assert (first["requested_kwh"], first["departure_in_h"]) == approx((5, 59 / 60))
    plant.advance(3540)
    assert plant.readings()["park.1"]["session"] != first["session"]
    plant.advance(1800)
    assert [departure.delivered_kwh for departure in plant.departures] == approx([0, 5, 5.5])


def test_a_car_feeds_back_down_to_its_floor():
    guest = car("00:00", "02:00", 10, capacity_kwh=50, arrival_soc=0.4)
    plant = plant_of({"park": park(guest, discharge_max_kw=10, discharge_efficiency=0.9, min_soc=0.3)})
    command(plant, "park.1", discharge_kw=20)
    assert plant.advance(3600)["park"]["power_kw"] == approx(4.5)
    assert plant.readings()["park.1"]["soc"] == approx(0.3)


def test_a_one_phase_car_loads_one_phase():
    plant = plant_of({"park": park()})
    plant.set_fault(Fault("car_arrives", "park.1", one_phase=True))
    command(plant, "park.1", limit_a=10)
    plant.advance(1)
    grid = plant.readings()["grid"]
    assert [grid[f"current_l{phase}_a"] for phase in (1, 2, 3)] == approx([10, 0, 0])
    plant.set_fault(Fault("car_leaves", "park.1"))
    assert plant.readings()["park.1"]["plugged"] == 0


def test_an_appliance_finishes_its_cycle_and_needs_a_new_edge():
    plant = plant_of({"washer": {"type": "appliance", "cycle_kw": [2, 1], "stage_min": 7.5}})
    command(plant, "washer", run=0)
    assert plant.advance(900)["washer"]["on"] == 0
    command(plant, "washer", run=1)
    assert plant.advance(900)["washer"] == approx({"power_kw": -1.5, "on": 1})
    command(plant, "washer", run=1)
    assert plant.advance(900)["washer"]["on"] == 0


def test_an_appliance_left_alone_runs_once_a_day():
    plant = plant_of({"washer": {"type": "appliance", "cycle_kw": [4], "earliest_start": "06:00"}})
    assert plant.advance(2 * 86400)["washer"]["power_kw"] * 48 == approx(-2)


@pytest.mark.parametrize(("mode", "ambient_c", "cut_out_c"), [("heat", 20, 60.5), ("cool", 90, 49.5)])
def test_a_thermostat_holds_its_band_and_cuts_out_beyond_it(mode, ambient_c, cut_out_c):
    vessel = {"type": "thermostat", "mode": mode, "max_kw": 2, "min_c": 50, "max_c": 60}
    plant = plant_of(
        {"t": vessel | {"capacity_kwh_per_k": 0.2, "loss_kw_per_k": 0.02, "ambient_c": ambient_c}}
    )
    seen = [plant.advance(60)["t"]["temperature_c"] for _ in range(600)]
    assert (min(seen), max(seen)) == approx((50, 60), abs=0.2)
    command(plant, "t", on=1)
    assert plant.advance(4 * 3600)["t"]["temperature_c"] == approx(cut_out_c)


def test_an_island_rests_on_its_grid_former_and_sheds_by_priority():
    loads = {"vital": load(40, priority=1), "other": load(30)}
    plant = plant_of({"battery": store(grid_forming=True)} | loads)
    plant.set_fault(outage := Fault("grid_lost", "grid"))
    did = plant.advance(60)
    assert (did["battery"]["power_kw"], did["vital"]["lost_kw"], did["other"]["lost_kw"]) == (50, 0, 20)
    assert plant.readings()["grid"]["connected"] == 0
    plant.set_fault(outage, active=False)
    assert plant.advance(60)["grid"]["power_kw"] == 70


def test_without_a_grid_former_a_lost_grid_is_a_blackout():
    pv = {"type": "pv", "rated_kw": 50, "available_kw": 30}
    plant = plant_of({"battery": store(), "pv": pv, "load": load(20)})
    plant.set_fault(Fault("grid_lost", "grid"))
    assert {asset["power_kw"] for asset in plant.advance(60).values()} == {0}


def test_a_site_without_a_grid_shares_the_error_by_headroom():
    generator = {"type": "generator", "max_kw": 100, "must_run": True}
    plant = plant_of({"gen": generator, "battery": store(), "load": load(30)}, island=True)
    did = plant.advance(60)
    assert (did["gen"]["power_kw"], did["battery"]["power_kw"]) == approx((20, 10))


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (Fault("tripped", "b"), {"power_kw": 0, "fault": 1}),
        (Fault("derated", "b", kw=5), {"power_kw": 5, "discharge_max_kw": 5}),
        (Fault("ignores_setpoints", "b"), {"power_kw": 10, "fault": 0}),
        (Fault("local_control", "b", kw=-3), {"power_kw": -3, "remote": 0}),
        (Fault("frozen_reading", "b"), {"power_kw": 10}),
        (Fault("wrong_reading", "b", point="soc", value=7), {"power_kw": 20, "soc": 7}),
    ],
)
def test_faults_show_until_they_are_cleared(fault, shown):
    plant = plant_of({"b": store()})
    command(plant, "b", setpoint_kw=10)
    plant.advance(1)
    for active in (True, False):
        plant.set_fault(fault, active)
        command(plant, "b", setpoint_kw=20)
        plant.advance(1)
        expected = shown if active else {"power_kw": 20, "fault": 0, "remote": 1}
        assert {point: plant.readings()["b"][point] for point in expected} == expected


def test_a_rebooted_unit_stops_and_a_failed_start_gives_nothing():
    plant = plant_of({"gen": {"type": "generator", "max_kw": 50}})
    command(plant, "gen", run=1, setpoint_kw=50)
    plant.advance(60)
    plant.set_fault(Fault("reboot", "gen"))
    assert plant.advance(60)["gen"]["on"] == 0
    plant.set_fault(Fault("failed_start", "gen"))
    command(plant, "gen", run=1, setpoint_kw=50)
    assert plant.advance(600)["gen"]["on"] == 0


def test_the_simulated_meter_sees_real_devices():
    plant = plant_of({"load": load(30), "battery": store(), "park": park()})
    plant.measure("battery", {"power_kw": 12, "soc": 0.8})
    plant.measure("park.1", {"charge_kw": 7})
    assert plant.readings()["grid"]["power_kw"] == plant.advance(1)["grid"]["power_kw"] == 25


def test_given_scenarios_play_as_their_mean():
    top = {"scenarios": {"method": "given", "probabilities": [0.75, 0.25]}}
    assert plant_of({"load": load({"by_scenario": [10, 50]})}, top=top).readings()["load"]["demand_kw"] == 20


def test_running_past_the_data_is_an_error_unless_data_is_generated():
    plant = plant_of({"offices": load([10, 10])})
    plant.advance(1800)
    with pytest.raises(InputError, match="offices has no data for 2024-01-15T00:30"):
        plant.advance(60)
    plant = plant_of({"offices": load([10, 10])}, generate=True)
    assert plant.generated == []
    assert plant.advance(3600)["offices"]["demand_kw"] > 10
    assert plant.generated == ["offices"]


def test_noise_is_seeded_and_leaves_the_plant_alone():
    first, second = (plant_of({"load": load(100)}, noise=0.01, seed=3) for _ in range(2))
    assert first.readings() == second.readings()
    assert 0 < abs(first.readings()["grid"]["power_kw"] - 100) < 5
    assert first.advance(60)["grid"]["power_kw"] == 100


HEAT_KEYS = {"start_heat_loss_kwh": 2, "stop_heat_gain_kwh": 1}
CATALOGUE = {
    "grid": GRID,
    "load": load(60, shift={"share": 0.2}),
    "heat": load(70, "heat_load"),
    "pv": {"type": "pv", "rated_kw": 90, "available_kw": 80, "curtailable": False},
    "collector": {"type": "solar_heat", "rated_kw": 40, "available_kw": 30},
    "chp": CHP | HEAT_KEYS | {"ramp_kw_per_h": 100},
    "former": CHP | {"region": [[10, 0], [50, 0], [50, 60], [30, 20], [10, 60]], "grid_forming": True},
    "gen": {"type": "generator", "min_kw": 20, "max_kw": 50} | HEAT_KEYS,
    "boiler": {"type": "boiler", "min_kw": 10, "max_kw": 50} | HEAT_KEYS,
    "pump": {"type": "heat_pump", "max_kw": 50, "cop": 3} | HEAT_KEYS,
    "battery": store(capacity_kwh=5, charge_efficiency=0.9),
    "tank": store("heat_store", capacity_kwh=5, loss_per_h=0.1),
    "dump": {"type": "heat_dump", "max_kw": 20},
    "park": park(car("00:01:10", "00:40", 3, capacity_kwh=9, arrival_soc=0.5), discharge_max_kw=7),
    "washer": {"type": "appliance", "cycle_kw": [2, 1]},
    "fridge": {"type": "thermostat", "max_kw": 2, "min_c": 2, "max_c": 6, "capacity_kwh_per_k": 0.1},
}


@given(st.integers())
def test_any_site_balances_under_any_commands(seed):
    dice = random.Random(seed)
    for _ in range(4):
        assets = dict(dice.sample(sorted(CATALOGUE.items()), dice.randint(1, len(CATALOGUE))))
        plant = plant_of(assets, island=True)
        for _ in range(40):
            name = dice.choice(list(assets))
            device = "park.1" if name == "park" else name
            if dice.random() < 0.2:
                kind = "grid_lost" if name == "grid" else dice.choice(["tripped", "reboot"])
                plant.set_fault(Fault(kind, device))
            for point in plant.site.assets[name].writes:
                if dice.random() < 0.6:
                    plant.write(device, point, dice.choice([0, 1, dice.uniform(-100, 100)]))
            did = plant.advance(dice.choice([0.1, 1, 60, 200]))
            for column in ("power_kw", "heat_kw"):
                assert sum(asset.get(column, 0) for asset in did.values()) == approx(0, abs=1e-6)
            assert all(math.isfinite(value) for asset in did.values() for value in asset.values())
            assert all(asset.get("lost_kw", 0) >= 0 for asset in did.values())


def test_a_battery_delivers_its_stock_less_the_losses():
    plant = plant_of({"battery": store(discharge_efficiency=0.5, min_soc=0.1, initial={"soc": 0.51})})
    command(plant, "battery", setpoint_kw=50)  # It runs out partway through a step.
    assert plant.advance(3600)["battery"] == approx({"power_kw": 20.5, "soc": 0.1})
