"""All sites as one mixed-integer program, written from the site files' data. It shares no code with emsd."""

import cvxpy as cp
import numpy as np


def joint_optimum(sites, fee_per_kwh=0.0, heat_network=None, seconds=120):
    """The least sum of the sites' objectives that was found, and a lower bound on it."""
    planning = sites[0]["planning"]
    hours = planning["step_min"] / 60
    steps = round(planning["horizon_h"] / hours)
    power, heat = cp.Variable((len(sites), steps)), cp.Variable((len(sites), steps))
    rules = [cp.sum(power, axis=0) == 0, cp.sum(heat, axis=0) == 0]
    total = fee_per_kwh * hours * cp.sum(cp.pos(power) + cp.pos(heat))
    tariffs = {str([s["assets"]["grid"][key] for key in ("import_price", "export_price")]) for s in sites}
    for number, data in enumerate(sites):
        site = JointSite(data, steps, hours, rules)
        rules.append(cp.abs(heat[number]) <= (heat_network or {}).get(data["name"], 0))
        total += site.objective(power[number], heat[number], resale_tempts=len(tariffs) > 1)
    problem = cp.Problem(cp.Minimize(total), rules)
    problem.solve(cp.HIGHS, mip_rel_gap=1e-3, time_limit=seconds, threads=1)
    info = problem.solver_stats.extra_stats
    return problem.value, problem.value - (
        info.objective_function_value - info.mip_dual_bound
    ) * problem.is_mixed_integer()


class JointSite:
    def __init__(self, data, steps, hours, rules):
        self.assets, self.steps, self.hours, self.rules = data["assets"], steps, hours, rules
        self.weights = data.get("scenarios", {}).get("probabilities", [1.0])
        self.kg_price = data["planning"].get("emission_price", 0.0)

    def objective(self, power, heat, resale_tempts):
        on = cp.Variable(self.steps, boolean=True) if "chp" in self.assets else None
        total = 0 if on is None else self.commitment(on)
        for scenario, weight in enumerate(self.weights):
            self.scenario, self.power, self.heat, self.cost = scenario, [0 * power], [heat], []
            for asset in self.assets.values():
                getattr(self, asset["type"])(asset, on)
            self.retailer(self.assets["grid"], -sum(self.power), power, resale_tempts)
            self.rules.append(sum(self.heat) == 0)
            total += weight * self.hours * cp.sum(sum(self.cost))
        return total

    def series(self, given):
        given = given["by_scenario"][self.scenario] if isinstance(given, dict) else given
        return np.broadcast_to(given, self.steps)

    def between(self, high):
        flow = cp.Variable(self.steps, nonneg=True)
        self.rules.append(flow <= high)
        return flow

    def commitment(self, on):
        chp, start = self.assets["chp"], self.between(1)
        self.rules.append(start >= on - cp.hstack([0, on[:-1]]))
        shortest = int(np.ceil(chp["min_up_h"] / self.hours))
        self.rules.append((np.tri(self.steps) - np.tri(self.steps, k=-shortest)) @ start <= on)
        return chp["start_cost"] * cp.sum(start) + chp["cost"]["fixed"] * self.hours * cp.sum(on)

    def retailer(self, grid, meter, traded, resale_tempts):
        bought, sold = self.between(100), self.between(100)
        most_in, most_out = grid["import_max_kw"], grid["export_max_kw"]
        self.rules += [meter == bought - sold + traded, meter <= most_in, meter >= -most_out]
        if resale_tempts:
            imports = cp.Variable(self.steps, boolean=True)
            self.rules.append(bought + cp.pos(traded) <= most_in * imports)
            self.rules.append(sold + cp.neg(traded) <= most_out * (1 - imports))
        buy = self.series(grid["import_price"]) + self.kg_price * grid["emission_kg_per_kwh"]
        self.cost.append(cp.multiply(buy, bought) - cp.multiply(self.series(grid["export_price"]), sold))

    def grid(self, asset, on):
        """Comes last, as the retailer."""

    def load(self, asset, on):
        self.power.append(-self.series(asset["demand_kw"]))

    def heat_load(self, asset, on):
        self.heat.append(-self.series(asset["demand_kw"]))

    def pv(self, asset, on):
        self.power.append(self.between(self.series(asset["available_kw"])))

    def heat_dump(self, asset, on):
        self.heat.append(-self.between(asset["max_kw"]))

    def boiler(self, asset, on):
        self.heat.append(output := self.between(asset["max_kw"]))
        self.cost.append((asset["cost"]["heat"] + self.kg_price * asset["emission"]["heat"]) * output)

    def chp(self, asset, on):
        (low_power, low_heat), (high_power, high_heat) = asset["region"]
        share = self.between(on)
        self.power.append(output := low_power * on + (high_power - low_power) * share)
        self.heat.append(low_heat * on + (high_heat - low_heat) * share)
        self.cost.append((asset["cost"]["power"] + self.kg_price * asset["emission"]["power"]) * output)

    def battery(self, asset, on):
        charge, discharge = self.between(asset["charge_max_kw"]), self.between(asset["discharge_max_kw"])
        first_kwh = asset["initial"]["soc"] * asset["capacity_kwh"]
        stored = charge * asset["charge_efficiency"] - discharge / asset["discharge_efficiency"]
        level = first_kwh + self.hours * cp.cumsum(stored)
        self.rules += [level >= 0, level <= asset["capacity_kwh"], level[-1] >= first_kwh]
        self.power.append(discharge - charge)
