"""A small mixed-integer model of a network with hourly steps, written from the manual alone."""

from collections import defaultdict

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


class Reference:
    """Takes the data of a site file. A sum is a list of (column, factor)."""

    def __init__(self, data):
        self.data, self.steps = data, data["planning"]["horizon_h"]
        self.columns, self.rows = [], []
        self.flows = defaultdict(list)
        for name, asset in data["assets"].items():
            getattr(self, asset["type"])(name, asset)
        for (bus, _), flows in self.flows.items():
            self.rows.append(([(column, kw) for _, column, kw in flows], 0, 0))
            if bus == "power":
                self.limit(
                    [(data["assets"][name], column, kw) for name, column, kw in flows if name != "grid"]
                )

    def cost(self):
        matrix = np.zeros((len(self.rows), len(self.columns)))
        for row, (terms, _, _) in enumerate(self.rows):
            for column, factor in terms:
                matrix[row, column] += factor
        highs, costs, whole = np.array(self.columns).T
        sides = np.array([sides for _, *sides in self.rows]).T
        constraints = LinearConstraint(matrix, *sides)
        exact = {"mip_rel_gap": 0}
        return milp(
            costs, integrality=whole, bounds=Bounds(0, highs), constraints=constraints, options=exact
        ).fun

    def new(self, high, cost=0, whole=False):
        self.columns.append((high, cost, whole))
        return len(self.columns) - 1

    def flow(self, name, step, high, cost=0, **buses):
        column = self.new(high, cost)
        for bus, kw in buses.items():
            self.flows[bus, step].append((name, column, kw))
        return column

    def either(self, one, other):
        first = self.new(1, whole=True)
        self.rows.append(([(one, 1), (first, -1000)], -np.inf, 0))
        self.rows.append(([(other, 1), (first, 1000)], -np.inf, 1000))

    def limit(self, flows):
        circuits = self.data["circuits"] | {"grid": self.data["assets"]["grid"]}

        def is_within(name, circuit):
            return name == circuit or (
                name != "grid" and is_within(circuits[name].get("parent", "grid"), circuit)
            )

        for circuit, keys in circuits.items():
            inside = [flow for flow in flows if is_within(flow[0].get("circuit", "grid"), circuit)]
            if most_kw := keys.get("max_kw"):
                self.rows.append(([(column, kw) for _, column, kw in inside], -most_kw, most_kw))
            for phase in ("l1", "l2", "l3") if "phase_max_a" in keys else ():
                wired = [(asset.get("on_phases", ["l1", "l2", "l3"]), *term) for asset, *term in inside]
                amperes = [(column, kw / len(on) / 0.23) for on, column, kw in wired if phase in on]
                self.rows.append((amperes, -keys["phase_max_a"], keys["phase_max_a"]))

    def grid(self, name, grid):
        for step in range(self.steps):
            self.either(
                self.flow(name, step, grid["import_max_kw"], grid["import_price"][step], power=1),
                self.flow(name, step, grid["export_max_kw"], -grid["export_price"], power=-1),
            )

    def load(self, name, load):
        """Each kW of the demand is either served or paid for as lost."""
        for step, kw in enumerate(load["demand_kw"]):
            served = self.flow(name, step, kw, **{load["bus"]: -1})
            self.rows.append(([(served, 1), (self.new(kw, load["lost_load_price"]), 1)], kw, kw))

    def pv(self, name, pv):
        for step, kw in enumerate(pv["available_kw"]):
            self.flow(name, step, kw, **{pv["bus"]: 1})

    def dump(self, name, dump):
        for step in range(self.steps):
            self.flow(name, step, dump["max_kw"], **{dump["bus"]: -1})

    def store(self, name, store):
        gained, start_kwh = [], store["initial"]["soc"] * store["capacity_kwh"]
        for step in range(self.steps):
            charge = self.flow(name, step, store["charge_max_kw"], **{store["bus"]: -1})
            discharge = self.flow(name, step, store["discharge_max_kw"], **{store["bus"]: 1})
            self.either(charge, discharge)
            gained = [*gained, (charge, store["charge_efficiency"]), (discharge, -1)]
            self.rows.append((gained, -start_kwh, store["capacity_kwh"] - start_kwh))
        self.rows.append((gained, 0, np.inf))

    def converter(self, name, unit):
        for step in range(self.steps):
            buses = {unit["output"]: 1, unit["input"]: -1 / unit["efficiency"][step], **unit["by_products"]}
            output = self.flow(name, step, unit["max_kw"][step], unit["cost"]["output"], **buses)
            forwards = self.new(1, unit["cost"]["fixed"], whole=True)
            self.rows.append(([(output, 1), (forwards, -1000)], -np.inf, 0))
            self.rows.append(([(output, 1), (forwards, -unit["min_kw"])], 0, np.inf))
            if reverse := unit.get("reverse"):
                buses = {unit["output"]: -1, unit["input"]: reverse["efficiency"]}
                taken = self.flow(name, step, reverse["max_kw"], **buses)
                backwards = self.new(1, unit["cost"]["fixed"], whole=True)
                self.rows.append(([(taken, 1), (backwards, -1000)], -np.inf, 0))
                self.rows.append(([(forwards, 1), (backwards, 1)], 0, 1))
