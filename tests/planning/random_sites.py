"""Seeded random problems that mix every asset type, setting and state, sensible or not."""

import random
from dataclasses import replace

import numpy as np

from controller.assets.converter.settings import Unit
from controller.assets.storage.settings import Store
from controller.forecast.scenario_set import ExpectedCars
from controller.planning.state import FixedOutput, GridLimit, StoreState, UnitState
from controller.tariff.standing import Peak, Standing
from tests.planning.problems import at, by_scenario, car_park, problem

REGIONS = [
    [[10, 14], [20, 28]],
    [[12, 20]],
    [[5, 0], [4, 15], [20, 30], [25, 0]],
    [[8, 0], [8, 6], [5, 20], [22, 30], [25, 8], [25, 0]],
    [[0, 0], [20, 0], [20, 25], [14, 25], [14, 8], [6, 8], [6, 25], [0, 25]],
]


class Dice(random.Random):
    def __init__(self, seed):
        super().__init__(seed)
        self.hours = self.choice([1, 2, 4, 6, 8, 12])
        self.step_min = self.choice([30, 60, 60])
        self.scenarios = self.choice([1, 1, 2, 3])

    def number(self, low, high):
        return round(self.uniform(low, high), 3)

    def series(self, low, high):
        def one():
            return [self.number(low, high) for _ in range(self.hours * 60 // self.step_min)]

        if self.scenarios > 1 and self.random() < 0.5:
            return by_scenario(*(one() for _ in range(self.scenarios)))
        return one() if self.random() < 0.8 else self.number(low, high)

    def some(self, chance=0.3, **keys):
        return {key: value for key, value in keys.items() if self.random() < chance}

    def grid(self):
        sizes = {"import_max_kw": self.choice([5, 30, 100]), "export_max_kw": self.choice([0, 10, 100])}
        return {
            "type": "grid",
            **sizes,
            "import_price": self.series(self.choice([-0.2, 0.05]), 0.5),
        } | self.some(
            export_price=self.series(-0.1, 0.2),
            margin_kw=2,
            emission_kg_per_kwh=self.series(0, 0.8),
            nox_kg_per_kwh=0.001,
            peak_price_per_kw=self.number(0, 10),
            deviation_price=0.05,
            schedule_kw=self.series(-5, 20),
            offers_reserve=True,
            initial={"peak_kw": 10},
        )

    def load(self, kind="load"):
        bids = [
            {"price": self.series(0, 0.6), "priority": self.randint(0, 1)}
            | self.choice([{"share": self.number(0, 0.7)}, {"max_kw": 5}, {"share": 0.5, "max_kw": 4}])
            for _ in range(self.randint(1, 3))
        ]
        return {"type": kind, "demand_kw": self.series(0, 40)} | self.some(
            shift={"share": self.number(0, 1), "price": self.choice([0, 0.02])},
            curtail=bids,
            lost_load_price=self.number(0, 5),
            priority=self.randint(0, 3),
            **({"reserve": {"share": 0.2, "price": 0.01}} if kind == "load" else {}),
        )

    def renewable(self):
        return {"type": self.choice(["pv", "wind", "solar_heat"]), "rated_kw": 40} | {
            "available_kw": self.series(0, 40),
            **self.some(curtailable=False, price=self.series(-0.05, 0.2)),
        }

    def curve(self, scale):
        return self.some(
            0.6, fixed=scale * self.number(0, 8), power=scale * self.number(0, 1), heat=scale * 0.3
        ) | (
            self.some(
                0.12, power2=scale * self.number(-0.002, 0.01), heat2=scale * 0.005, power_heat=scale * 0.002
            )
        )

    def unit(self):
        kind = self.choice(["generator", "generator", "boiler", "chp", "chp", "heat_pump"])
        size = {"min_kw": self.choice([0, 5, 15]), "max_kw": self.choice([15, 50])}
        keys = {"region": self.choice(REGIONS)} if kind == "chp" else size
        keys |= {"cop": self.series(2, 4)} if kind == "heat_pump" else {}
        initial = {
            "running": self.random() < 0.5,
            "for_h": self.number(0, 3),
            **self.some(power_kw=self.number(0, 60)),
        }
        return {"type": kind, **keys, "cost": self.curve(0.3)} | self.some(
            0.25,
            emission=self.curve(1),
            so2={"power": 0.002},
            fuel={"power": 2, "heat": 1},
            fuel_price=self.series(0, 0.1),
            start_cost=self.number(0, 5),
            stop_cost=1,
            cold_start={"after_h": self.choice([0, 1, 2.5]), "cost": self.number(0, 8)},
            min_up_h=self.choice([0.7, 2, 5]),
            min_down_h=self.choice([1, 2.2]),
            max_starts_per_day=self.randint(0, 2),
            ramp_kw_per_h=self.number(1, 20),
            must_run=self.random() < 0.5,
            start_heat_loss_kwh=3,
            stop_heat_gain_kwh=2,
            initial=initial,
        )

    def store(self):
        kind = self.choice(["battery", "battery", "heat_store"])
        sizes = {
            "capacity_kwh": self.choice([5, 50]),
            "charge_max_kw": self.choice([0, 10, 30]),
            "discharge_max_kw": 15,
        }
        return {"type": kind, **sizes} | self.some(
            0.4,
            charge_efficiency=0.9,
            discharge_efficiency=0.8,
            min_soc=0.3,
            max_soc=0.8,
            loss_per_h=0.05,
            charge_cost=self.number(-0.03, 0.03),
            discharge_cost=0.02,
            initial={"soc": self.choice([0, 0.5, 1])},
            final_soc=self.choice([0, 0.6, 1]),
            **({"offers_reserve": True} if kind == "battery" else {}),
        )

    def car_park(self):
        sessions = []
        for _ in range(self.randint(0, 5)):
            arrival, known = (
                self.number(-1, self.hours),
                {"capacity_kwh": 40, "arrival_soc": self.number(0, 1)},
            )
            sessions.append(
                (arrival, arrival + self.number(0.1, 8), self.number(0, 30), self.choice([{}, known]))
            )
        keys = self.some(
            0.4,
            min_kw=4,
            total_max_kw=self.choice([3, 15]),
            max_active=self.randint(1, 2),
            discharge_max_kw=7,
            charge_efficiency=0.9,
            discharge_efficiency=0.9,
            discharge_cost=0.01,
            max_soc=0.9,
            offers_reserve=True,
        )
        return car_park(*sessions, **keys)

    def appliance(self):
        window = self.choice(
            [
                {},
                {"earliest_start": "00:20", "latest_end": "04:00"},
                {"earliest_start": "22:00", "latest_end": "03:00"},
            ]
        )
        return {
            "type": "appliance",
            "cycle_kw": self.choice([[2], [2, 0, 9]]),
            "stage_min": self.choice([20, 45]),
            **window,
        }

    def thermostat(self):
        band = self.choice([{"mode": "cool", "min_c": 2, "max_c": 7}, {"min_c": 45, "max_c": 60}])
        return {"type": "thermostat", "max_kw": 3, "capacity_kwh_per_k": 0.3, **band} | self.some(
            0.5,
            cop=2,
            loss_kw_per_k=0.02,
            draw_kw=self.series(0, 5),
            initial={"temperature_c": self.number(0, 70)},
        )

    def assets(self):
        makers = [self.load, lambda: self.load("heat_load"), self.renewable, self.unit, self.unit, self.store]
        makers += [
            self.car_park,
            self.appliance,
            self.thermostat,
            lambda: {"type": "heat_dump", "max_kw": 10},
        ]
        assets = {f"asset{number}": self.choice(makers)() for number in range(self.randint(1, 7))}
        return assets | self.some(0.75, grid=self.grid(), load=self.load())

    def sections(self):
        return {}

    def pinned_flows(self, asset):
        """`asset` is None for a car."""
        drawing = ("appliance", "thermostat", "ev_chargers", "battery", "heat_store")
        kw = self.choice([0, 8]) * (-1 if getattr(asset, "type", "ev_chargers") in drawing else 1)
        return {"power": kw, "heat": abs(kw)}

    def state(self, made):
        site, steps = made.site, len(made.scenario_set.grid)
        pinnable = [name for name, asset in site.assets.items() if asset.type != "grid"]
        pinnable += [car.id for cars in made.state.cars.values() for car in cars]

        def pin(name):
            flows = self.pinned_flows(site.assets.get(name))
            return FixedOutput(at(self.number(0, 2 * self.hours)), flows)

        unit = UnitState(
            self.random() < 0.5, self.number(0, 3), self.choice([None, 0, 12, 80]), self.randint(0, 3)
        )
        return self.some(
            0.4,
            units=dict.fromkeys(site.of(Unit), unit),
            stores={
                name: StoreState(self.random(), self.choice([0, 8]), self.choice([0, 8]))
                for name in site.of(Store)
            },
            shift_owed_kwh={name: self.number(-20, 20) for name in site.assets},
            cycle_started_s={name: at(self.number(-2, 0)) for name in site.assets},
            standing=Standing({"peak": {"2024-01": (Peak(20),)}}),
            islanded=self.random() < 0.5,
            grid_limits=[GridLimit(at(0.6), at(2.1), 4, self.choice([None, 0]))],
            grid_schedule_kw=np.array([self.choice([np.nan, 5.0]) for _ in range(steps)]),
            pins={name: pin(name) for name in pinnable if self.random() < 0.4},
        )


def random_problem(seed, gap=None, dice=Dice):
    dice = dice(seed)
    planning = {"step_min": dice.step_min, "gap": dice.choice([1e-5, 0.005, 0.005])} | dice.some(
        0.15,
        objective="emissions",
        emission_max_kg=dice.number(0, 100),
        emission_price=0.1,
        emission_weights={"so2": 1, "nox": 1},
        risk={"weight": dice.choice([0.5, 1]), "level": dice.choice([0, 0.7, 1])},
    )
    weights = [dice.randint(1, 5) for _ in range(dice.scenarios)]
    rolling = dice.random() < 0.5
    cuts_h = sorted({dice.randint(1, 12 * dice.hours - 1) / 12 for _ in range(dice.hours + 2)})
    made = problem(
        dice.hours,
        dice.assets(),
        edges_h=[0, *cuts_h, dice.hours] if rolling else None,
        planning=planning | ({"gap": gap} if gap else {}),
        probabilities=[weight / sum(weights) for weight in weights],
        reserve=dice.some(0.15, share_of_load=0.2, largest_unit=True, renewable_error=0.3),
        options={"repeatable": True},
        **dice.sections(),
    )
    if not rolling:
        return made
    lumps = {name: [ExpectedCars(at(0.5), at(dice.number(1, 14)), 25, 1.6)] for name in made.state.cars}
    return replace(
        made,
        scenario_set=replace(made.scenario_set, **dice.some(0.5, expected_cars=lumps)),
        state=replace(made.state, **dice.state(made)),
        rolling=True,
        shared_until_s=at(1),
    )
