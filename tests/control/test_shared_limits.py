"""Limits that several assets share, in closed loop with the plant's own phase currents."""

from math import inf, nan

import numpy as np
import pytest
from pytest import approx

from controller.control.persistent_state import Event
from controller.network.topology import PHASE_CURRENTS
from tests.contracts.loop import pv
from tests.control.plant_loop import FIXED, LATE, LIMITED, SWITCHED, PlantLoop, prompt_and_late, several
from tests.simulation.sites import GRID, load, park, store

ON_L1 = park(count=2, max_kw=3.68, phases=1, on_phases=["l1", "l1"])
CARS = ["park1.1", "park1.2", "park2.1", "park2.2"]
HEATER = {"type": "thermostat", "max_kw": 3, "min_c": 50, "max_c": 60, "initial": {"temperature_c": 45}}
METER = {
    "modbus": {"host": "127.0.0.1"},
    "points": {point: {"address": at} for at, point in enumerate(("power_kw", *PHASE_CURRENTS))},
}
FUSES = {
    "main": ("grid", {"phase_max_a": 32}, {}),
    "summed": ("garage", {}, {"garage": {"phase_max_a": 32}}),
    "metered": ("garage", {}, {"garage": {"phase_max_a": 32, "device": METER}}),
}
on_each_fuse = pytest.mark.parametrize("fuse", FUSES)
on_varied_sites = pytest.mark.parametrize(
    "fuse, volts, late",
    [
        ("main", 230, False),
        ("main", 120, True),
        ("summed", 230, True),
        ("metered", 120, False),
        ("metered", 230, True),
    ],
)


class Fuse(PlantLoop):
    """Two of an asset and an oven that takes 8 A of L1, behind 32 A."""

    def __init__(self, fuse, name, asset, volts=230, more=None, lacking=None, **options):
        self.circuit, keys, circuits = FUSES[fuse]
        assets = several(name, 2, asset) | {"oven": load(8 * volts / 1000, on_phases=["l1"])}
        assets = {name: it | {"circuit": self.circuit} for name, it in assets.items()} | (more or {})
        assets["grid"] = GRID | {"export_max_kw": 100, "voltage_v": volts} | keys
        super().__init__(assets, lacking={"oven": FIXED} | (lacking or {}), circuits=circuits, **options)

    def plug_in(self, *cars, stay_h=1):
        for car in cars:
            self.fault("car_arrives", car, energy_kwh=20, stay_h=stay_h)
        return self

    @property
    def alarms(self):
        """Leave out that these cars ask for more than the fuse can give."""
        return {key for key in super().alarms if not key.startswith("target:")}

    def l1_a(self, ticks):
        return self.go(ticks).currents_a(self.circuit)[:, 0]


def charging(fuse, volts=230, **options):
    loop = Fuse(fuse, "park", ON_L1 | {"max_kw": 16 * volts / 1000}, volts, **options)
    return loop.go(3, 4).go(1).plug_in(*CARS)


def switched(count, demand_kw, import_max_kw, **options):
    loads = several("load", count, load(demand_kw))
    grid = GRID | {"import_max_kw": import_max_kw}
    return PlantLoop({"grid": grid} | loads, lacking=dict.fromkeys(loads, SWITCHED), **options), list(loads)


@on_varied_sites
def test_two_car_parks_fill_one_fuse_and_no_more(fuse, volts, late):
    loop = charging(fuse, volts, late=late, lacking={car: ["limit_kw"] for car in CARS})
    l1_a = loop.l1_a(30)
    assert l1_a.max() <= 32.01
    assert l1_a[15:].min() > 31
    loop.fault("load_step", "oven", kw=8 * volts / 1000)
    assert loop.l1_a(30)[12:] == approx(32, abs=0.7)
    assert not loop.raised


@on_each_fuse
def test_a_charger_that_falls_silent_keeps_its_share_of_the_fuse(fuse):
    loop = charging(fuse, late=True).go(10)
    loop.plant.offline.add(max(CARS, key=lambda car: loop.sent(car, "limit_kw")))
    assert loop.l1_a(25).max() <= 32.4


def test_an_urgent_car_starts_once_a_late_charger_has_made_room():
    loop = Fuse("main", "park", ON_L1, more={"park1": ON_L1 | {"simulation": LATE}})
    loop.go(4).plug_in("park1.1", "park1.2", stay_h=8).go(25).plug_in("park2.1")
    assert loop.l1_a(25).max() <= 32.4
    assert loop.total("park2")[-1] == approx(-3.68, abs=0.01)


@prompt_and_late
@pytest.mark.parametrize("fuse", ["main", "metered"])
def test_a_fuse_whose_currents_go_missing_is_held_by_the_setpoints(fuse, late):
    loop = charging(fuse, late=late).go(20)
    loop.hidden = {(loop.circuit, point) for point in PHASE_CURRENTS}
    assert loop.l1_a(15) == approx(31, abs=1.01)
    loop.fault("load_step", "oven", kw=1.84)
    assert loop.l1_a(25)[12:] == approx(31, abs=1.1)
    assert loop.alarms == {f"unmeasured:{loop.circuit}"}
    loop.hidden = set()
    assert not loop.go(2).alarms


def test_an_imbalance_that_only_the_currents_showed_is_remembered_without_them():
    loop = Fuse("main", "park", ON_L1)
    # Only the plant knows that the oven is on one phase.
    loop.controller.assets["oven"].port.effects = loop.site.network.effects("power")
    loop.plug_in(*CARS).go(15).hidden = {("grid", point) for point in PHASE_CURRENTS}
    assert loop.l1_a(10) == approx(32, abs=0.2)


def test_a_skewed_first_reading_is_not_remembered_as_an_imbalance():
    loop = Fuse("metered", "park", ON_L1, late=True).plug_in(*CARS).go(30)
    loop.plant.offline.add("garage")
    assert loop.l1_a(15).min() > 30


@on_varied_sites
def test_a_fuse_binds_export_on_the_phase_that_carries_most(fuse, volts, late):
    loop = Fuse(fuse, "roof", pv(20), volts, late=late).go(25)
    assert loop.currents_a(loop.circuit)[15:] == approx(np.tile([-24, -32, -32], (10, 1)), abs=0.2)
    assert loop.total("roof1")[-1] == approx(loop.total("roof2")[-1], abs=0.01)
    assert not loop.raised


@pytest.mark.parametrize("sign", [1, -1], ids=["import", "export"])
def test_nested_circuits_bind_in_kw_both_ways(sign):
    asset = load(30) if sign > 0 else pv(30)
    assets = {"inner": asset | {"circuit": "shed"}, "outer": asset | {"circuit": "yard"}}
    circuits = {"yard": {"max_kw": 36}, "shed": {"parent": "yard", "max_kw": 4}}
    lacking = dict.fromkeys(assets, LIMITED)
    loop = PlantLoop(
        {"grid": GRID | {"export_max_kw": 100}} | assets, late=True, lacking=lacking, circuits=circuits
    )
    assert loop.go(25).carried_kw("shed")[15:] == approx(4 * sign, abs=0.1)
    assert loop.carried_kw("yard")[15:] == approx(34 * sign, abs=0.1)


@on_each_fuse
@pytest.mark.parametrize("asset", [load(12), pv(20, curtailable=False)], ids=["import", "export"])
def test_a_fuse_that_nothing_can_relieve_raises_an_alarm_after_a_while(fuse, asset):
    loop = Fuse(fuse, "big", asset, lacking=dict.fromkeys(("big1", "big2"), FIXED))
    assert not loop.go(5).raised
    assert loop.go(10, 5).alarms == {f"limit:{loop.circuit}"}
    for name in ("big1", "big2"):
        loop.fault("tripped", name)
    assert f"limit:{loop.circuit}" not in loop.go(3).alarms


@prompt_and_late
def test_an_excess_of_one_kw_sheds_one_of_five_equal_loads(late):
    loop, _ = switched(5, 20, 99, late=late)
    assert loop.go(40).carried_kw()[4:] == approx(80)
    assert not loop.raised


def test_equal_loads_take_turns_without_trying_the_limit():
    loop, loads = switched(5, 20, 99)
    # The first to go was shed at once, so only a try can show what it usually draws.
    loop.go(20, 30)
    assert loop.go(130, 30).carried_kw() == approx(80)
    assert sum(loop.total(name).max() == 0 for name in loads) >= 4


@pytest.mark.parametrize("slow", ["one", "other"])
@pytest.mark.parametrize(
    "asset, lacking, within_s",
    [(load(3), SWITCHED, 880), (HEATER | {"capacity_kwh_per_k": 0.01}, (), 0)],
    ids=["loads", "heaters"],
)
def test_a_changeover_breaks_before_it_makes(asset, lacking, within_s, slow):
    assets = {"one": asset, "other": asset} | {slow: asset | {"simulation": {"dead_time_s": 3}}}
    grid = GRID | {"import_max_kw": 4}
    loop = PlantLoop({"grid": grid} | assets, lacking=dict.fromkeys(assets, lacking)).go(6)
    assert loop.go(within_s // 20, 20).go(80).carried_kw().max() == approx(3)
    assert loop.total("one").min() == loop.total("other").min() == approx(-3)


def test_three_equal_heaters_take_turns_in_the_room_for_one():
    heaters = several("heater", 3, HEATER | {"capacity_kwh_per_k": 0.2})
    loop = PlantLoop({"grid": GRID | {"import_max_kw": 4}} | heaters, late=True)
    assert loop.go(120, 30).carried_kw() == approx(3)
    assert [loop.rows[-1][name]["temperature_c"] for name in heaters] == approx([50] * 3, abs=1.5)


@prompt_and_late
@pytest.mark.parametrize("demand_kw", [30, 49.5])
def test_loads_that_were_shed_for_a_surge_return(demand_kw, late):
    loop, loads = switched(2, demand_kw, 100, late=late)
    loop.go(30, 30)
    surges = [loop.fault("load_step", name, kw=80) for name in loads]
    loop.go(2)
    for clear in surges:
        clear()
    assert loop.go(8).carried_kw()[-1] == 0
    assert loop.go(14, 30).carried_kw()[-1] == approx(2 * demand_kw)


def test_a_load_that_was_too_large_when_first_seen_is_tried_again_within_a_quarter_hour():
    loop, _ = switched(1, 30, 100)
    clear = loop.fault("load_step", "load1", kw=80)
    assert loop.go(3).carried_kw()[-1] == 0
    clear()
    assert loop.go(30, 30).carried_kw()[-1] == approx(30)


@prompt_and_late
@pytest.mark.parametrize("strategy", ["rules", "deterministic"])
def test_two_chps_rise_together_to_the_heat_demand_and_keep_running(strategy, late):
    chp = {"type": "chp", "region": [[10, 15], [40, 60]], "cost": {"power": 0.2}, "start_delay_s": 0}
    chps = several("chp", 2, chp | {"min_up_h": 8, "initial": {"running": True, "for_h": 0}})
    assets = {
        "grid": GRID | {"import_max_kw": 200, "import_price": 0.5},
        "hall": load(22),
        "heating": load(70, "heat_load"),
        "boiler": {"type": "boiler", "max_kw": 200, "cost": {"heat": 0.08}},
    }
    loop = PlantLoop(assets | chps, strategy, late=late, lacking={"hall": FIXED}).go(20)
    assert loop.total(*chps, column="heat_kw")[-1] == approx(33, abs=0.5)
    loop.fault("load_step", "hall", kw=98)
    assert loop.go(35).total(*chps, column="heat_kw")[15:] == approx(70, abs=0.5)
    assert loop.total(*chps, column="on").min() == 2


TAKERS = {
    "curtailed": several("roof", 2, pv(10)),
    "stored": {"roof": pv(20, curtailable=False)} | several("battery", 2, store(initial={"soc": 0.5})),
    "dumped": {"roof": pv(20, curtailable=False)} | several("dump", 2, {"type": "dump", "max_kw": 15}),
}


@prompt_and_late
@pytest.mark.parametrize("takers", TAKERS)
def test_at_zero_export_the_margin_is_kept_as_an_import_that_the_load_could_drop(takers, late):
    assets = {"grid": GRID | {"margin_kw": 2}, "house": load(10)} | TAKERS[takers]
    loop = PlantLoop(assets, late=late, lacking={"house": FIXED})
    assert loop.go(30).carried_kw()[20:] == approx(2, abs=0.15)
    loop.fault("load_step", "house", kw=-9)
    assert loop.go(35).carried_kw()[28:] == approx(1, abs=0.15)


@prompt_and_late
@pytest.mark.parametrize(
    "asset, limit, free_kw, held_kw",
    [
        (load(60), {"import_max_kw": 50}, 75, 25),
        (pv(30), {"export_max_kw": 30}, -25, -5),
        (pv(30), {"export_max_kw": 0}, -25, 0),
    ],
    ids=["import", "export", "no export"],
)
def test_the_margin_narrows_an_events_limit_as_it_does_the_grids(asset, limit, free_kw, held_kw, late):
    assets, grid = several("asset", 2, asset), GRID | {"export_max_kw": 50, "margin_kw": 25}
    loop = PlantLoop({"grid": grid} | assets, late=late, lacking=dict.fromkeys(assets, LIMITED))
    loop.go(25)  # Small errors wait until the late devices have been timed.
    loop.persistent.events = [Event("a", "test", loop.plant.time_s + 15, loop.plant.time_s + 30, **limit)]
    carried_kw = [loop.go(15).carried_kw()[-1] for _ in range(3)]
    assert carried_kw == approx([free_kw, held_kw, free_kw], abs=0.5 if late else 0.2)


@pytest.mark.parametrize("failure", ["the solver gives up", "a limit is no number"])
def test_a_failing_solve_gives_safe_values_and_an_alarm_until_it_works_again(failure, monkeypatch):
    loop = charging("main", more={"battery": store(initial={"soc": 0.5}), "hall": load(0)}).go(10)
    assert loop.sent("battery", "setpoint_kw") > 1
    dispatcher = loop.controller._dispatcher
    with monkeypatch.context() as patch:
        if failure == "the solver gives up":
            dispatcher._solver.highs.setOptionValue("time_limit", 0.0)
        else:
            patch.setattr(dispatcher.grid, "_stated_limits_kw", lambda _: (nan, nan))
        assert loop.go(1).alarms == {"allocator"}
    assert loop.loop.decision.mode == "safe"
    assert [loop.sent(car, "limit_a") for car in CARS] == [0] * 4
    assert (loop.sent("battery", "setpoint_kw"), loop.sent("hall", "limit_kw")) == (0, inf)
    dispatcher._solver.highs.setOptionValue("time_limit", inf)
    assert loop.l1_a(25)[-1] == approx(32, abs=0.3)
    assert not loop.raised
