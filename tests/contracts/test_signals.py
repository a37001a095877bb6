"""The grid operator's signals, in plans and in closed loop."""

import pytest
from pytest import approx

from controller.network.topology import EXPORT, IMPORT
from controller.planning.check import find_faults
from controller.planning.state import SignalLimit
from controller.series.timegrid import TimeGrid
from controller.simulation.backtest import run_backtest
from controller.site.contracts import Consumer
from controller.site.section_14a import minimum_kw
from tests.contracts.loop import Loop, daily, pv
from tests.planning.problems import at, battery, car_park, expected_kw, grid, heat_load, load, plan, problem

STRATEGIES = pytest.mark.parametrize("strategy", ["deterministic", "rules"])
PUMP = {"type": "heat_pump", "max_kw": 15, "cop": 3}
RIPPLE = [
    {"when": {f"contact_{number}": 1}, "export_share": share}
    for number, share in ((2, 0.6), (3, 0.3), (4, 0))
]


def wallbox(**keys):
    return car_park((0, 4, 44), count=1, max_kw=11, **keys)


def dimmed(*assets, **keys):
    return {
        "signals": {"dso": {"assets": list(assets), "section_14a": True, "history": {"contact_1": 0}} | keys}
    }


def close(run, point="contact_1", value=1):
    return run.fault("signal", "dso", point=point, value=value)


@pytest.mark.parametrize(
    ("charging", "heating", "cooling", "kw"),
    [
        ([11], [], [], 4.2),
        ([11, 3.7], [3], [], 4.2),
        ([11, 11], [], [], 7.56),
        ([11, 10], [9], [], 10.5),
        ([11, 10], [20], [], 14.3),
        ([], [5, 5, 5], [], 6.0),
        ([11], [3, 3], [], 7.56),
        ([], [12], [30], 15.36),
        ([11] * 10, [], [], 21.21),
    ],
)
def test_the_minimum_of_section_14a_follows_the_ruling(charging, heating, cooling, kw):
    uses = {"charging": charging, "heating": heating, "cooling": cooling}
    assert minimum_kw([Consumer(use, rated_kw) for use in uses for rated_kw in uses[use]]) == approx(kw)


def test_a_plan_keeps_to_an_active_signal_and_adds_the_sites_surplus():
    assets = {"grid": grid([0.1, 0.1, 0.1, 0.5]), "house": load(6), "roof": pv([0, 9, 0, 0])}
    assets["cars"] = car_park((0, 4, 30), count=1, max_kw=11)
    keys = {"state": {"signal_limits": [SignalLimit("dso", IMPORT, 4.2, at(2))]}, **dimmed("cars")}
    assert expected_kw(plan(4, assets, **keys), "cars") == approx([-4.2, -7.2, -11, -7.6])
    assert find_faults(problem(4, assets, **keys), plan(4, assets))[0].startswith("dso: falls short")


def test_a_plan_keeps_a_circuit_to_an_export_step():
    assets = {
        "grid": grid(0.3, 0.1),
        "barn": pv(20, circuit="yard"),
        "pump": load(4, circuit="yard"),
        "roof": pv(20),
    }
    keys = {"circuits": {"yard": {}}, "signals": {"dso": {"circuit": "yard", "steps": RIPPLE}}}
    made = plan(2, assets, state={"signal_limits": [SignalLimit("dso", EXPORT, 9, at(1))]}, **keys)
    assert [*expected_kw(made, "barn"), *expected_kw(made, "roof")] == approx([13, 20, 20, 20])


@STRATEGIES
def test_section_14a_dims_the_devices_and_leaves_the_household_alone(strategy):
    assets = {
        "grid": grid(0.3),
        "house": load(15),
        "heating": heat_load(24),
        "north": wallbox(),
        "south": wallbox(),
    }
    assets |= {"pump_1": PUMP, "pump_2": PUMP}
    group = ("north", "south", "pump_1", "pump_2")
    run = Loop(assets, strategy, **dimmed(*group)).go(2).go(10, 1)
    assert run.total(*group)[-1] < -29
    reopen = close(run)
    assert run.go(40, 1).total(*group)[5:] == approx(-10.5, abs=0.3)
    assert (run.total("house").max(), run.total("heating", column="lost_kw")[-1]) == approx((-15, 0), abs=0.2)
    assert "the grid operator's limit (dso)" in {run.reason(f"{park}.1", "limit_kw") for park in group[:2]}
    if strategy != "rules":
        assert sum(run.loop.mpc.plan.expected[name]["power_kw"][0] for name in group) == approx(-10.5)
    reopen()
    assert run.go(20, 1).total(*group)[-1] < -29
    proof = run.loop.episodes[0].document(0)
    assert (proof["limit_kw"], proof["unmeasured_s"], proof["highest_settled_kw"]) == approx(
        (10.5, 0, 10.5), abs=0.1
    )
    assert proof["beyond_limit_s"] <= 5
    assert (proof["start"][11:19], proof["end"][11:19]) == ("00:10:10", "00:10:50")


def test_a_car_starts_on_the_bare_minimum_and_gets_the_surplus_on_top():
    assets = {"grid": grid(0.3), "house": load(2), "roof": pv(daily(0, 6)), "cars": wallbox(min_kw=4.14)}
    run = Loop(assets, **dimmed("cars", history={"contact_1": 1}))
    assert run.go(12).total("cars") == approx(-4.2)
    assert run.go(4).total("cars")[1:] == approx(-8.2)
    assert run.persistent.episodes["dso/import"].highest_kw == approx(4.2)


def test_a_battery_that_serves_the_house_makes_no_room_for_the_group():
    assets = {"grid": grid(0.3), "house": load(12), "cars": wallbox(), "one": battery(1, discharge_max_kw=5)}
    assets["two"] = battery(0, backup_soc=0.5)
    run = Loop(assets, **dimmed("cars", "one", "two", history={"contact_1": 1})).go(4)
    assert (run.total("one")[-1], run.total("cars", "two")[-1]) == approx((5, -10.5))


@STRATEGIES
@pytest.mark.parametrize(
    ("scope", "limited"),
    [
        ({"circuit": "grid"}, "east west hall"),
        ({"circuit": "yard"}, "east west"),
        ({"assets": ["east", "west"]}, "east west"),
    ],
)
def test_ripple_control_steps_export_down_and_the_lowest_step_wins(strategy, scope, limited):
    assets = {
        "grid": grid(0.3, 0.1),
        "hall": load(5),
        "east": pv(28, circuit="yard"),
        "west": pv(22, circuit="yard"),
    }
    signal = scope | {"steps": RIPPLE, "history": {"contact_2": 0}}
    run = Loop(assets, strategy, circuits={"yard": {}}, signals={"dso": signal}).go(1)
    for contact, most_kw in (("contact_2", 36), ("contact_4", 0), ("contact_3", 0)):
        close(run, contact)
        assert run.go(8, 1).total(*limited.split())[3:] == approx(most_kw, abs=0.3)
    assert [episode.limit_kw for episode in run.loop.episodes] == [36]
    assert run.loop.episodes[0].measured_s == 8


@pytest.mark.parametrize(("when_silent", "kw"), [("hold", 8), ("limit", 4.2), ("release", 22)])
def test_a_silent_signal_means_what_the_site_says_even_across_a_restart(when_silent, kw):
    signal = {
        "assets": ["north", "south"],
        "floor_kw": 4.2,
        "when_silent": when_silent,
        "history": {"import_max_kw": 8},
    }
    run = Loop({"grid": grid(0.3), "north": wallbox(), "south": wallbox()}, signals={"dso": signal}).go(2)
    run.plant.offline.add("dso")
    assert run.restart().go(5, 1).total("north", "south") == approx(-8)
    assert run.go(3).total("north", "south")[-1] == approx(-kw)
    assert "dso is silent" in run.loop.decision.alarms["device:dso"]


def test_a_signal_is_obeyed_without_the_grid_meter_and_the_heating_comes_back():
    assets = {"grid": grid(0.3), "heating": heat_load(24), "pump": PUMP | {"max_kw": 24}, "roof": pv(20)}
    assets["cars"] = wallbox(safe={"limit_kw": 11})
    signals = dimmed("cars", "pump")["signals"] | {
        "ripple": {"assets": ["roof"], "steps": RIPPLE, "history": {"contact_3": 1}}
    }
    run = Loop(assets, signals=signals).go(2)
    run.plant.offline.add("grid")
    reopen = close(run)
    run.go(3)
    assert (run.loop.decision.mode, run.total("cars", "pump")[-1], run.total("roof")[-1]) == (
        "safe",
        approx(-7.5, abs=0.06),
        9,
    )
    reopen()
    assert run.go(3).total("cars", "pump")[-1] == approx(-19)


def test_a_charger_that_ignores_the_limit_shows_in_the_evidence():
    run = Loop({"grid": grid(0.3), "north": wallbox(), "south": wallbox()}, **dimmed("north", "south")).go(2)
    run.fault("ignores_setpoints", "north.1")
    close(run)
    run.go(11, 60)
    episode = run.persistent.episodes["dso/import"]
    assert (episode.beyond_limit_s, run.total("south")[-1]) == (600, 0)
    assert "limit:dso" in run.loop.decision.alarms


def test_a_backtest_plays_a_signals_history_and_reports_it():
    site = Loop(
        {"grid": grid(0.3), "cars": wallbox()}, **dimmed("cars", history={"contact_1": daily(1, 0)})
    ).site
    result = run_backtest(site, TimeGrid.regular(at(0), 2, 3600, site.timezone), "rules")
    assert result.columns["cars"]["power_kw"] == approx([-4.2, -11], abs=0.2)
    (episode,) = result.document()["signals"]
    assert (episode["end"][11:16], episode["highest_kw"], episode["beyond_limit_s"]) == ("01:00", 4.2, 0)
