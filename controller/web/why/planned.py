"""Explains what a plan has an asset do in one step, and lists the changes that are coming up."""

from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np

from controller.control.persistent_state import ChargingSession
from controller.planning.plan import Plan
from controller.runtime.reporting.document import Document
from controller.series.timegrid import Floats, iso
from controller.site.model import Site
from controller.site.roles import Forecasted, Storing, Visited
from controller.web.why.prices import IDLE_KW, PlanPrices, Run, runs_of
from controller.web.why.sentence import Sentence, Wording

SAME_PRICE_SHARE = 0.02
MOST_CHANGES = 7
Action = Literal["starts", "stops", "charges", "discharges"]


class Change(Document):
    time: str
    asset: str
    action: Action
    why: Sentence


class _Course:
    """One flow through the plan, seen from one step."""

    def __init__(self, prices: PlanPrices, plan: Plan, bus: str, flow_kw: Floats, step: int) -> None:
        self._prices, self._edges_s, self._bus, self._flow_kw = prices, plan.grid.edges_s, bus, flow_kw
        self._runs = [run for run in runs_of(flow_kw) if run.steps.stop > step]
        self.sign, self.kw = self._runs[0].sign, abs(float(flow_kw[step]))
        self.price = float(prices.on(bus, self.sign)[step])
        self.end_s = float(self._edges_s[self._runs[0].steps.stop])

    def next(self, *signs: int) -> Run | None:
        return next((run for run in self._runs[1:] if run.sign in signs), None)

    def span(self, run: Run) -> dict[str, float]:
        return {"start": self._edges_s[run.steps.start], "end": self._edges_s[run.steps.stop]}

    def later(self, run: Run) -> dict[str, float]:
        """Return the values that hold this step against a later run."""
        later_price = self._prices.mean(self._bus, self._flow_kw, run)
        return {"price": self.price, "later_price": later_price, **self.span(run)}


def _is_above(price: float, other: float) -> bool:
    return price > other + SAME_PRICE_SHARE * abs(other) + 5e-4


class PlanStory:
    """Keeps each sentence, since the page asks every second."""

    def __init__(self, site: Site, plan: Plan) -> None:
        self.site, self.plan, self._prices, self._say = site, plan, PlanPrices(site, plan), Wording(site).say
        self._told: dict[tuple[str, int], Sentence] = {}

    def why(self, name: str, step: int) -> Sentence:
        if (name, step) not in self._told:
            self._told[name, step] = self._without_penalty(self._why(name, step), name, step)
        return self._told[name, step]

    def coming_up(self, time_s: float) -> list[Change]:
        starts_s = self.plan.grid.starts_s
        ahead = [each for each in self._changes if starts_s[each[0]] > time_s][:MOST_CHANGES]
        return [
            Change(time=iso(starts_s[step]), asset=name, action=action, why=self.why(name, step))
            for step, name, action in ahead
        ]

    def car_kw(self, park: str, stay: ChargingSession) -> Floats | None:
        """Return the charging power that the plan expects of a car, if it knows the car."""
        cars = self.plan.cars.get(park, {})
        schedule = cars.get(stay.id, cars.get(stay.booking or ""))
        return None if schedule is None else self.plan.probabilities @ schedule

    def why_car(self, park: str, stay: ChargingSession, step: int) -> Sentence:
        say, due = self._say, {"owed_kwh": max(stay.owed_kwh, 0.0), "departure": stay.departure_s}
        if (charge_kw := self.car_kw(park, stay)) is None:
            return say("{owed_kwh} are due by {departure}. The next plan will take this car in.", **due)
        now = _Course(self._prices, self.plan, self.site.assets[park].main_bus, -charge_kw, step)
        if now.sign < 0:
            return say(
                "Charging at {price}, since {owed_kwh} are due by {departure}.", price=now.price, **due
            )
        if (run := now.next(-1)) is None:
            return say("The plan has no more charging for it before {departure}.", departure=stay.departure_s)
        if now.sign > 0:
            return say("Discharging at {price}, to refill from {start} at {later_price}.", **now.later(run))
        form = (
            "Waiting at {price}, to charge from {start} at {later_price}; {owed_kwh} are due by {departure}."
        )
        return say(form, **now.later(run), **due)

    @cached_property
    def _changes(self) -> list[tuple[int, str, Action]]:
        return sorted(change for name in self.site.assets for change in self._changes_of(name))

    def _changes_of(self, name: str) -> Iterator[tuple[int, str, Action]]:
        asset, last = self.site.assets[name], None
        for run in runs_of(self._prices.column(name, f"{asset.main_bus}_kw")):
            action: Action
            if isinstance(asset, Storing | Visited) and run.sign:
                action = "discharges" if run.sign > 0 else "charges"
            elif asset.look.is_switched:
                action = "starts" if run.sign else "stops"
            else:
                continue
            if run.steps.start and action != last:
                yield run.steps.start, name, action
            last = action

    def _why(self, name: str, step: int) -> Sentence:
        asset = self.site.assets[name]
        if isinstance(asset, Forecasted) and asset.consumes:
            return self._why_demand(name, step)
        flow_kw = self._prices.column(name, f"{asset.main_bus}_kw")
        now = _Course(self._prices, self.plan, asset.main_bus, flow_kw, step)
        if isinstance(asset, Storing):
            return (self._why_charging, self._why_resting, self._why_discharging)[now.sign + 1](
                name, step, now
            )
        if asset.look.is_switched and asset.supply_kw and now.sign >= 0:
            return self._why_unit(name, step, now)
        return self._why_timed(name, step, now)

    def _held_kw(self, name: str, steps: range) -> float | None:
        """Return the import that an asset helps to hold down in some of these steps."""
        asset = self.site.assets[name]
        carrier = self.site.carriers[asset.main_bus]
        # A cold store spares its chiller's power. The chiller itself draws it.
        if carrier != "power" and not (carrier == "cold" and isinstance(asset, Storing)):
            return None
        return max(filter(None, map(self._prices.held_import_kw, steps)), default=None)

    def _stored_price(self, name: str, step: int) -> float:
        values = self.plan.energy_values.get(name)
        return 0.0 if values is None else float(values[step])

    def _why_charging(self, name: str, step: int, now: _Course) -> Sentence:
        say = self._say
        if (run := now.next(1)) is None:
            form = "Charging at {price} for the time after {end}, when a stored kWh is worth {stored_price}."
            return say(
                form, price=now.price, end=self.plan.grid.end_s, stored_price=self._stored_price(name, step)
            )
        if held_kw := self._held_kw(name, run.steps):
            form = "Charging at {price} to hold import at {held_kw} between {start} and {end}."
            return say(form, price=now.price, held_kw=held_kw, **now.span(run))
        if _is_above((later := now.later(run))["later_price"], now.price):
            return say("Charging at {price} to cover {start} to {end} at {later_price}.", **later)
        return say("Taking up {flow_kw} at {price}, for use from {start} to {end}.", flow_kw=now.kw, **later)

    def _why_discharging(self, name: str, step: int, now: _Course) -> Sentence:
        say, run = self._say, now.next(-1)
        if held_kw := self._held_kw(name, range(step, step + 1)):
            return say("Discharging to hold import at {held_kw}.", held_kw=held_kw)
        if run and _is_above(now.price, (later := now.later(run))["later_price"]):
            return say("Discharging at {price}, to refill from {start} at {later_price}.", **later)
        form = "Discharging at {price} until {end}; a stored kWh is worth {stored_price}."
        return say(form, price=now.price, end=now.end_s, stored_price=self._stored_price(name, step))

    def _why_resting(self, name: str, step: int, now: _Course) -> Sentence:
        say, soc = self._say, float(self._prices.column(name, "soc")[step])
        if (run := now.next(1, -1)) is None:
            form = "Resting at {soc}: no price until {end} pays for a cycle."
            return say(form, soc=soc, end=self.plan.grid.end_s)
        if run.sign < 0:
            return say("Waiting at {price}, to charge from {start} at {later_price}.", **now.later(run))
        if held_kw := self._held_kw(name, run.steps):
            form = "Keeping {soc} to hold import at {held_kw} between {start} and {end}."
            return say(form, soc=soc, held_kw=held_kw, **now.span(run))
        form = "Keeping {soc} for {start} to {end} at {later_price}; the price now is {price}."
        return say(form, soc=soc, **now.later(run))

    def _why_unit(self, name: str, step: int, now: _Course) -> Sentence:
        say, price = self._say, float(self._prices.on(self.site.assets[name].main_bus, 1)[step])
        if (own_price := self._prices.unit_cost(name, step, now.sign > 0)) is None:
            return self._why_timed(name, step, now)
        values = {"price": own_price, "other_price": price}
        if now.sign == 0 and _is_above(own_price, price):
            return say("Off: a kWh from it costs {price}, and is worth only {other_price}.", **values)
        if now.sign == 0 and (run := now.next(1)):
            return say(
                "Off until {start}: at {price} against {other_price}, it would gain too little.",
                **values,
                **now.span(run),
            )
        if now.sign == 0:
            return say("Off: at {price} against {other_price}, it would gain too little.", **values)
        values["flow_kw"] = now.kw
        if held_kw := self._held_kw(name, range(step, step + 1)):
            return say("Making {flow_kw} at {price} to hold import at {held_kw}.", **values, held_kw=held_kw)
        if _is_above(price, own_price):
            return say("Making {flow_kw} at {price}, which would otherwise cost {other_price}.", **values)
        if _is_above(own_price, price):
            form = "Making {flow_kw} at {price} against {other_price}, as part of a run until {end}."
            return say(form, **values, end=now.end_s)
        return say("Making {flow_kw} at {price}, the cheapest way to meet the demand.", **values)

    def _why_demand(self, name: str, step: int) -> Sentence:
        say, bus = self._say, self.site.assets[name].main_bus
        now = _Course(self._prices, self.plan, bus, -self._prices.column(name, "shifted_kw"), step)
        cut_kw = sum(float(self._prices.column(name, key)[step]) for key in ("curtailed_kw", "lost_kw"))
        if cut_kw > IDLE_KW:
            price = float(self._prices.marginal(bus)[step])
            return say(
                "Cutting {flow_kw}, since one more kWh would cost {price}.", flow_kw=cut_kw, price=price
            )
        if now.sign == 0:
            return say("No shift or cut pays at {price}.", price=now.price)
        if (run := now.next(-now.sign)) is None:
            return say("Evening out today's shifts by {flow_kw} at {price}.", flow_kw=now.kw, price=now.price)
        if now.sign < 0:
            form = "Using {flow_kw} more at {price}, and less from {start} at {later_price}."
        else:
            form = "Using {flow_kw} less at {price}, and more from {start} at {later_price}."
        return say(form, flow_kw=now.kw, **now.later(run))

    def _why_timed(self, name: str, step: int, now: _Course) -> Sentence:
        """Explain an asset of any other kind by when the plan has it work."""
        say, asset = self._say, self.site.assets[name]
        mean_price = float(np.average(self._prices.on(asset.main_bus, -1), weights=self.plan.grid.hours))
        values = {"price": now.price, "mean_price": mean_price}
        if "temperature_c" in self.plan.expected.get(name, {}):
            aim = {
                "aim_c": self._prices.column(name, "temperature_c")[step],
                "end": self.plan.grid.edges_s[step + 1],
            }
            return say(
                "Aiming at {aim_c} by {end}, at {price} against a mean of {mean_price}.", **values, **aim
            )
        if now.sign:
            form = "Planned with {flow_kw} until {end}, at {price} against a mean of {mean_price}."
            return say(form, **values, flow_kw=now.kw, end=now.end_s)
        if run := now.next(1, -1):
            return say("Waiting at {price}, to run from {start} at {later_price}.", **now.later(run))
        return say("The plan needs nothing of it until {end}.", end=self.plan.grid.end_s)

    def _without_penalty(self, sentence: Sentence, name: str, step: int) -> Sentence:
        """Replace a sentence about prices where the plan's penalty for a shortfall decides."""
        prices = [float(value) for key, value in sentence.values.items() if key.endswith("price")]
        prices.append(float(self._prices.marginal(self.site.assets[name].main_bus)[step]))
        if self.plan.shortfalls and max(map(abs, prices)) > self._prices.penalty:
            form = "Price does not decide: the plan keeps its shortfalls until {end} as small as it can."
            return self._say(form, end=self.plan.grid.end_s)
        return sentence
