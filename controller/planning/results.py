"""Reads a solution back into what a plan reports."""

from collections import defaultdict

import numpy as np

from controller.planning.builder import Data
from controller.planning.model import POLLUTANTS, Flow, Model
from controller.planning.plan import Shortfall
from controller.planning.program import IN_USE
from controller.series.timegrid import Floats

NEGLIGIBLE_KWH = 1e-5


class Results:
    """Reads `values`, which are the model's outputs as scenarios by entries."""

    def __init__(self, model: Model, values: Floats) -> None:
        self._model, self._values = model, values
        self.assets = {
            name: {column: read(values) for column, read in readers.items()}
            for name, readers in model.reports.items()
        }
        self.cars: dict[str, dict[str, Floats]] = {name: {} for name in model.state.cars} | {
            name: read(values) for name, read in model.car_reports.items()
        }
        self.traded_kw = {bus: values[0, model.add_output(kw)] for bus, kw in model.traded.items()}
        self.shortfalls: list[Shortfall] = []
        for short in model.shortfalls:
            self._fall_short(short.asset, short.what, short.kwh(values))
        for bus, rows in model.imbalances.items():
            self._assign_imbalance(bus, model.flows[bus], values[:, rows])

        self.cost_parts: dict[str, dict[str, float]] = {}
        self.pollutants_kg: dict[str, float] = dict.fromkeys(POLLUTANTS, 0.0)
        for term in model.terms:
            if term.account == "cost":
                parts = self.cost_parts.setdefault(term.asset, {})
                parts[term.what] = parts.get(term.what, 0.0) + self._expected(term.rows, term.rates)
            elif term.account in POLLUTANTS:
                self.pollutants_kg[term.account] += self._expected(term.rows, term.rates)
        self.curtailed_kwh: dict[str, float] = defaultdict(float)
        for consumer_class, rows in model.class_reports:
            self.curtailed_kwh[consumer_class] += self._expected(rows, model.hours)

    def _expected(self, rows: slice, rates: Data) -> float:
        return float(self._model.probabilities @ (self._values[:, rows] * rates).sum(axis=1))

    def _fall_short(self, asset: str, what: str, kwh: Floats) -> None:
        if kwh.max() <= NEGLIGIBLE_KWH:
            return
        amount = float(self._model.probabilities @ kwh)
        for earlier in [one for one in self.shortfalls if (one.asset, one.what) == (asset, what)]:
            self.shortfalls.remove(earlier)
            amount += earlier.amount
        self.shortfalls.append(Shortfall(asset, amount, what))

    def _assign_imbalance(self, bus: str, flows: list[Flow], imbalance_kw: Floats) -> None:
        """Take a bus's imbalance off the flows that cause it, forced ones first, in proportion."""
        if np.abs(imbalance_kw).max() <= IN_USE:
            return
        sign, left_kw = np.sign(imbalance_kw), np.abs(imbalance_kw)
        for forced in (True, False):
            causes_kw = {
                flow.asset: np.maximum(sign * self.assets[flow.asset][f"{bus}_kw"], 0)
                for flow in flows
                if flow.forced == forced
            }
            all_kw = sum(causes_kw.values())
            share = np.minimum(left_kw / np.maximum(all_kw, 1e-12), 1.0)
            left_kw = left_kw - share * all_kw
            for name, cause_kw in causes_kw.items():
                excess_kw, columns = sign * share * cause_kw, self.assets[name]
                if np.abs(excess_kw).max() > 1e-9:
                    columns[f"{bus}_kw"] = columns[f"{bus}_kw"] - excess_kw
                    columns[f"excess_{bus}_kw"] = excess_kw
                    self._fall_short(
                        name, f"{bus} with nowhere to go", np.maximum(excess_kw, 0) @ self._model.hours
                    )
                    self._fall_short(
                        name, f"{bus} not supplied", np.maximum(-excess_kw, 0) @ self._model.hours
                    )
