"""Random mixes of all contracts. The checker, which shares no equation with the planner, must pass each."""

import random

import pytest

from controller.network.topology import EXPORT, IMPORT
from controller.planning.state import FixedOutput, RaisedBackup, SignalLimit, UnitHours, UnitState
from tests.contracts.loop import pv
from tests.planning.problems import (
    at,
    battery,
    boiler,
    by_scenario,
    car_park,
    converter,
    generator,
    grid,
    heat_load,
    load,
    plan,
)

HOURS = 5


def random_plan(seed):
    dice = random.Random(seed)

    def series(low, high):
        return [round(dice.uniform(low, high), 2) for _ in range(HOURS)]

    def some(**keys):
        return {key: value for key, value in keys.items() if dice.random() < 0.4}

    def store(bus):
        rules = dict.fromkeys(("may_export", "may_charge_from_grid", "may_feed_cars"), False)
        return battery(dice.random(), bus=bus, **some(backup_soc=0.4, charge_efficiency=0.9, **rules))

    def unit():
        return some(
            available=[dice.choice([0, 1, 1]) for _ in range(HOURS)],
            bonus={"own_use": series(0, 0.1), "export": series(0, 0.2)},
            yearly_budget={dice.choice(["running_h", "full_load_h"]): 2},
            fuel_table={"unit": "l", "per_h": [[2, 1.5], [6, dice.uniform(2, 3.5)], [12, 4]]},
            fuel_price=0.4,
            rotation="all",
            min_up_h=dice.choice([2, 3]),
            min_down_h=2,
            must_run=dice.random() < 0.5,
        )

    assets = {
        "grid": grid(series(0.05, 0.5), series(0, 0.3)),
        "hall": load(by_scenario(series(0, 15), series(0, 15))),
        "heating": heat_load(20),
        "boiler": boiler(),
        "roof": pv(series(-0.1, 15), bus=dice.choice(["dc", "power"])),
        "inverter": converter("dc", "power", 0.95, reverse={"max_kw": 8}),
        "one": store("power"),
        "two": store("dc"),
        "cars": car_park((0, 4, 20)),
        "diesel": generator(0.1, 3, 12, **unit()),
        "chp": {"type": "chp", "region": [[5, 8], [10, 16]], "cost": {"power": 0.2}, **unit()},
    }
    signals = {
        "dimming": {"assets": ["cars", "one", "inverter"], "section_14a": True},
        "ripple": {"circuit": "grid", "steps": [{"export_share": 0.3}]},
    }
    state = some(
        signal_limits=[SignalLimit("dimming", IMPORT, 4.2, at(3)), SignalLimit("ripple", EXPORT, 5, at(2))],
        pins=some(
            diesel=FixedOutput(at(1), {"power": dice.choice([0, 5])}),
            one=FixedOutput(at(2), {"power": dice.choice([-5, 5])}),
        ),
        units={"diesel": UnitState(dice.random() < 0.5, dice.choice([0, 1, 9])), "chp": UnitState(True, 0)},
        backups={"two": RaisedBackup(0.9, at(3))},
        hours={"chp": UnitHours(30, dice.choice([1, 5]), 2024)},
        islanded=dice.random() < 0.3,
    )
    sections = {"buses": {"dc": {"carrier": "power"}}, "signals": signals, "planning": {"gap": 0.01}}
    options = {"rolling": dice.random() < 0.5}
    return plan(HOURS, assets, state=state, options=options, probabilities=[0.5, 0.5], **sections)


@pytest.mark.parametrize("seed", range(4))
def test_no_rule_is_broken_that_could_be_kept(seed):
    assert not {"dimming", "ripple"} & {shortfall.asset for shortfall in random_plan(seed).shortfalls}
