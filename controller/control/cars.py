"""A car park: how much it draws, and which cars get it."""

from dataclasses import dataclass
from math import inf
from typing import Any

from controller.control.base import BY_HAND, OUTAGE_S, AssetControl, Frame, Wiring, why
from controller.control.charger import DONE_KWH, EARLY_S, Charger, open_bookings
from controller.control.merit import COMFORT, DEADLINE, OVERRIDE, RESERVE, Band, Clearing, Lever, Stage, clamp
from controller.control.tick import Setpoint
from controller.control.tracking import Estimate, Recent
from controller.planning.state import Car, Pin
from controller.site.assets.base import Carrier
from controller.site.assets.cars import EvChargers
from controller.site.assets.grid import PHASE_CURRENTS, Grid
from controller.site.model import Site

CATCH_UP_H = 0.25
"""A car that is behind its plan makes that up over this time."""
SLACK_H = 0.1
"""A car with less time than this to spare must charge."""
TURN_H = 0.05
"""A charging car keeps its turn against one this much more urgent, so that contactors rest."""
HEADROOM_KW = 1.5
"""Offered above what a slow car takes, so that it can speed up."""


@dataclass(slots=True)
class Claim:
    """What one car needs, is planned to get, and could take. Discharge is negative."""

    charger: Charger
    spare_h: float
    must_kw: float
    wanted_kw: float
    most_kw: float
    forced: bool = False
    given_kw: float = 0.0


class CarsControl(AssetControl[EvChargers]):
    def __init__(self, name: str, asset: EvChargers, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.chargers = [
            Charger(device, name, asset, wiring[device], site.control)
            for device in asset.device_settings(name)
            if device in wiring
        ]
        self.wired = bool(self.chargers)
        self._grid = next(iter(site.of(Grid).items()), None)
        self._other_a, self._moves_a = Estimate(), Recent()
        self._draw_a = 0.0

    def observe(self, frame: Frame) -> None:
        for charger in self.chargers:
            charger.observe(frame)
        total_kw = sum(charger.charge_kw for charger in self.chargers)
        self.flows_kw["power"] = -total_kw
        self.counted_kw["power"] = -sum(self._counted_kw(c) for c in self.chargers if c.steerable)
        self._draw_a = sum(c.charge_kw / c.kw_per_a for c in self.chargers)
        frame.lopsided_kw += self._draw_a * 3 * self.asset.voltage_v / 1000 - total_kw
        plugged = sum(charger.stay is not None for charger in self.chargers)
        frame.decision.measured[self.name] = {"power_kw": -total_kw, "plugged": plugged}

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        claims = [self._claim(frame, charger) for charger in self.chargers if charger.steerable]
        claims.sort(key=lambda c: (not c.forced, c.spare_h - TURN_H * bool(c.charger.sent_kw)))
        # A charger that cannot be steered may be drawing whatever it was last allowed.
        stuck_kw = sum(
            max(c.charge_kw, (c.sent_kw or 0.0) * (c.stay is not None))
            if c.trouble
            else max(c.charge_kw - (c.sent_kw or 0.0), 0.0)
            for c in self.chargers
            if not c.steerable or c.follower.lagging
        )
        feeder_kw, budget_a = max(self.asset.feeder_max_kw - stuck_kw, 0.0), self._budget_a(frame)
        self._hurry(claims, feeder_kw)

        def total_kw(depth: int) -> float:
            self._share(claims, feeder_kw, budget_a, depth)
            return sum(self._expected_kw(claim) for claim in claims)

        forced_kw, must_kw, wanted_kw, most_kw = (total_kw(depth) for depth in (1, 2, 3, 4))
        giving_kw = min(sum(-claim.wanted_kw for claim in claims if claim.wanted_kw < 0), feeder_kw)
        standby_kw = 0.0
        if self.asset.offers_reserve:
            standby_kw = (
                min(sum(c.charger.discharge_max_kw(frame) for c in claims if not c.must_kw), feeder_kw)
                - giving_kw
            )
        rest_kw = giving_kw - wanted_kw
        defer_price, early_price = self._prices(frame, claims)

        def commit(share_kw: float, clearing: Clearing) -> float:
            # Discharge is given up first when the bus is full, and added last when it is short.
            discharge_kw = clamp(share_kw + wanted_kw, 0.0, giving_kw) + clamp(
                share_kw - giving_kw + must_kw, 0.0, max(standby_kw, 0.0)
            )
            reason = why(share_kw, rest_kw, frame.guide.name, clearing)
            self._share(claims, feeder_kw, budget_a, 4, discharge_kw - share_kw)
            self._discharge(frame, claims, discharge_kw)
            for claim in claims:
                claim.charger.offer(frame, claim.given_kw, self._reason(claim, reason))
            self._moves_a.add(
                frame.tick.clock_s,
                self._draw_a,
                sum(self._expected_kw(c) / c.charger.kw_per_a for c in claims),
            )
            flows_kw = (
                c.charger.charge_kw if c.charger.follower.lagging else self._expected_kw(c) for c in claims
            )
            return self.expect(frame, "power", -sum(flows_kw))

        up = [
            Band(giving_kw - must_kw, defer_price),
            Band(giving_kw - must_kw + max(standby_kw, 0.0), COMFORT),
            Band(giving_kw - forced_kw + max(standby_kw, 0.0), DEADLINE),
            Band(giving_kw + max(standby_kw, 0.0), OVERRIDE),
        ]
        down = [
            Band(-wanted_kw, frame.guide.down("power", early_price)),
            Band(-most_kw, frame.guide.down("power", early_price)),
        ]
        return [Lever(rest_kw, up, down, commit, Stage.STEPPED)]

    def finish(self, frame: Frame) -> None:
        for charger in self.chargers:
            if charger.trouble and charger.trouble != BY_HAND:
                self._send_safe(frame, charger, f"it {charger.trouble}")

    def make_safe(self, frame: Frame, reason: str) -> None:
        self.forget()
        for charger in self.chargers:
            self._send_safe(frame, charger, reason)

    def forget(self) -> None:
        for charger in self.chargers:
            charger.forget()

    def outline(self) -> object:
        return [
            (c.stay.id, c.stay.wanted_kwh, c.stay.departure_s, c.trouble) if c.stay else None
            for c in self.chargers
        ]

    def report(self, frame: Frame, state: dict[str, Any]) -> None:
        time_s = frame.tick.time_s
        cars = state["cars"][self.name] = []
        for charger in self.chargers:
            if car := charger.car(time_s):
                cars.append(car)
                if not charger.steerable:
                    state["pins"][car.id] = Pin(time_s + OUTAGE_S, -charger.charge_kw)
        for key, session in open_bookings(frame, self.name) if self.wired else ():
            # A car that is overdue may still come, but no longer counts on the next minutes.
            arrival_s = session.arrival.timestamp()
            arrival_s = arrival_s if arrival_s > time_s else time_s + EARLY_S
            if arrival_s < (departure_s := session.departure.timestamp()):
                cars.append(
                    Car(
                        key,
                        arrival_s,
                        departure_s,
                        session.energy_kwh,
                        session.capacity_kwh,
                        session.arrival_soc,
                    )
                )

    def _send_safe(self, frame: Frame, charger: Charger, reason: str) -> None:
        values = {"limit_kw": self.asset.safe_kw, "limit_a": self.asset.safe_a, "discharge_kw": 0.0}
        frame.decision.setpoints[charger.device] = {
            point: Setpoint(value, reason)
            for point, value in values.items()
            if point in charger.points.writable
        }

    def _claim(self, frame: Frame, charger: Charger) -> Claim:
        stay = charger.stay
        if stay is None:
            return Claim(charger, inf, 0.0, 0.0, 0.0)
        if (forced_kw := self._forced_kw(frame, charger)) is not None:
            return Claim(charger, 0.0, max(forced_kw, 0.0), forced_kw, max(forced_kw, 0.0), forced=True)
        left_h, owed_kwh = (stay.departure_s - frame.tick.time_s) / 3600, stay.owed_kwh
        max_kw = clamp(charger.takes_kw + HEADROOM_KW, charger.min_kw, charger.max_kw)
        most_kw = clamp(owed_kwh / frame.reach_h, charger.min_kw, max_kw) if owed_kwh > DONE_KWH else 0.0
        if charger.takes_kw < charger.min_kw / 2 + 0.1:
            # It has stopped by itself. It keeps an offer, but the last one.
            return Claim(charger, inf, 0.0, most_kw, most_kw)
        spare_h = left_h - owed_kwh / min(charger.takes_kw, max_kw)
        wanted_kw = self._planned_kw(frame, charger, left_h)
        if wanted_kw > most_kw and charger.soc is not None and self.asset.discharge_max_kw:
            most_kw = min(wanted_kw, max_kw) if charger.soc < self.asset.max_soc else most_kw
        must_kw = most_kw if spare_h < SLACK_H + frame.elapsed_s / 3600 and owed_kwh > DONE_KWH else 0.0
        wanted_kw = must_kw or clamp(wanted_kw, -charger.discharge_max_kw(frame), most_kw)
        return Claim(charger, spare_h, must_kw, wanted_kw, most_kw)

    def _forced_kw(self, frame: Frame, charger: Charger) -> float | None:
        for device in (charger.device, self.name):
            for point, scale in (("limit_kw", 1.0), ("limit_a", charger.kw_per_a), ("discharge_kw", -1.0)):
                if (value := frame.overrides.get((device, point))) is not None:
                    power_kw = clamp(value * scale, -charger.discharge_max_kw(frame), charger.max_kw)
                    return 0.0 if 0 < power_kw < charger.min_kw - 1e-6 else power_kw
        return None

    def _planned_kw(self, frame: Frame, charger: Charger, left_h: float) -> float:
        plan, stay = frame.guide.plan, charger.stay
        assert stay
        if plan is None:
            return charger.max_kw
        cars = plan.cars.get(self.name, {})
        schedule = cars.get(stay.id, cars.get(stay.booking or ""))
        if schedule is None:
            # Until a plan knows the car, it waits, unless its stay is short.
            even_kw = stay.owed_kwh / max(left_h, SLACK_H)
            return max(even_kw, charger.min_kw) if even_kw > charger.max_kw / 2 or left_h < 2 else 0.0
        grid, step, time_s = plan.grid, frame.guide.step, frame.tick.time_s
        planned_kw = plan.probabilities @ schedule[:, step:]
        present_h = (min(grid.edges_s[step + 1], stay.departure_s) - grid.edges_s[step]) / 3600
        if present_h <= 0:
            return charger.max_kw
        now_kw = float(planned_kw[0] * grid.hours[step] / present_h)
        round_trip = self.asset.charge_efficiency * self.asset.discharge_efficiency
        hours = grid.hours[step:].copy()
        hours[0] *= max(1 - (time_s - grid.edges_s[step]) / 3600 / present_h, 0.0)
        behind_kwh = stay.owed_kwh - float(
            hours @ (planned_kw.clip(min=0) + planned_kw.clip(max=0) / round_trip)
        )
        if now_kw < -1e-3:
            return now_kw
        wanted_kw = now_kw + behind_kwh / CATCH_UP_H
        if wanted_kw >= charger.min_kw or not charger.min_kw:
            return max(wanted_kw, 0.0)
        # Less than the minimum is given as turns at the minimum.
        band_kwh = charger.min_kw * TURN_H
        turn = behind_kwh > -band_kwh and now_kw > 1e-3 if charger.sent_kw else behind_kwh > band_kwh
        return charger.min_kw if turn else 0.0

    def _hurry(self, claims: list[Claim], feeder_kw: float) -> None:
        """Cars that each have time to spare may, on one feeder, have none together."""
        waiting = [c for c in claims if c.most_kw and c.spare_h < inf and not c.forced and c.charger.stay]
        if self.asset.max_active is not None:
            feeder_kw = min(feeder_kw, self.asset.max_active * self.asset.max_kw)
        if sum(claim.charger.max_kw for claim in waiting) <= feeder_kw:
            return
        spans_h = [
            (c.spare_h, c.spare_h + c.charger.stay.owed_kwh / c.charger.max_kw, c)
            for c in waiting
            if c.charger.stay
        ]
        for _, deadline_h, _ in spans_h:
            due = [
                (c, (min(end_h, deadline_h) - start_h) * c.charger.max_kw)
                for start_h, end_h, c in spans_h
                if start_h < deadline_h
            ]
            if sum(energy_kwh for _, energy_kwh in due) > feeder_kw * (deadline_h - SLACK_H):
                for claim, _ in due:
                    claim.must_kw = claim.wanted_kw = claim.most_kw

    def _share(
        self, claims: list[Claim], feeder_kw: float, budget_a: float, depth: int, bus_kw: float = inf
    ) -> None:
        """Serves overrides, needs, plans and wishes in turn, each from the most urgent car down."""
        seats = self.asset.max_active or len(claims)
        for claim in claims:
            claim.given_kw = 0.0
        for level in range(depth):
            for claim in claims:
                charger = claim.charger
                asked_kw = (claim.must_kw * claim.forced, claim.must_kw, claim.wanted_kw, claim.most_kw)[
                    level
                ]
                if asked_kw <= claim.given_kw or claim.wanted_kw < 0 or not (seats or claim.given_kw):
                    continue
                before_kw = self._expected_kw(claim)
                bus_allows_kw = inf if charger.takes_kw <= bus_kw + before_kw else bus_kw
                more_kw = min(
                    asked_kw - claim.given_kw, feeder_kw, bus_allows_kw, budget_a * charger.kw_per_a
                )
                # A stopped car starts only with a little room to spare, or noise would toggle it.
                least_kw = charger.min_kw * (1.0 if charger.sent_kw or more_kw == asked_kw else 1.05)
                if more_kw < 1e-6 or claim.given_kw + more_kw < least_kw - 1e-6:
                    continue
                seats -= not claim.given_kw
                claim.given_kw += more_kw
                feeder_kw, budget_a = feeder_kw - more_kw, budget_a - more_kw / charger.kw_per_a
                bus_kw -= self._expected_kw(claim) - before_kw - 1e-9

    def _discharge(self, frame: Frame, claims: list[Claim], total_kw: float) -> None:
        seats = (self.asset.max_active or len(claims)) - sum(claim.given_kw > 0 for claim in claims)
        for planned in (True, False):
            for claim in reversed(claims):
                most_kw = (
                    -claim.wanted_kw if planned else claim.charger.discharge_max_kw(frame) + claim.given_kw
                )
                free = claim.given_kw < 0 or (seats > 0 and not claim.given_kw and not claim.must_kw)
                if free and (more_kw := min(most_kw, total_kw)) > 1e-6:
                    seats -= not claim.given_kw
                    claim.given_kw, total_kw = claim.given_kw - more_kw, total_kw - more_kw

    def _prices(self, frame: Frame, claims: list[Claim]) -> tuple[float, float]:
        """What a kWh costs if it is put off, and what it saves if it is charged ahead of the plan."""
        guide, plan = frame.guide, frame.guide.plan
        staying = [claim.charger.stay for claim in claims if claim.most_kw and claim.charger.stay]
        if plan is None or not staying:
            return RESERVE, guide.down("power", 0.0)
        last = plan.grid.step_at(min(stay.departure_s for stay in staying))
        ahead = plan.marginal_prices["power"][guide.step : max(last or len(plan.grid), guide.step) + 1]
        return min(guide.up("power", float(ahead.mean()), reluctance=2), RESERVE), guide.down(
            "power", float(ahead.min())
        )

    def _budget_a(self, frame: Frame) -> float:
        """The current left for the chargers, each taken to load the worst phase."""
        if self._grid is None or (fuse_a := self._grid[1].phase_max_a) is None:
            return inf
        values = frame.readings.get(self._grid[0], {})
        currents_a = [values[point] for point in PHASE_CURRENTS if point in values]
        # Many meters give currents without a sign. Charging only relieves phases that all export.
        if (
            not currents_a
            or -values.get("power_kw", 0.0) > 0.8 * sum(currents_a) * self.asset.voltage_v / 1000 > 0
        ):
            return inf
        low_a, high_a = self._moves_a.span(frame.since_s, self._draw_a)
        other_a = self._other_a.update([(max(currents_a) - high_a, max(currents_a) - low_a)])
        return max(fuse_a - other_a, 0.0)

    @staticmethod
    def _expected_kw(claim: Claim) -> float:
        return min(claim.given_kw, claim.charger.takes_kw)

    @staticmethod
    def _counted_kw(charger: Charger) -> float:
        if charger.sent_kw is not None and charger.sent_kw < 0:
            return charger.charge_kw
        return min(charger.follower.trusted_kw(charger.charge_kw), charger.charge_kw)

    @staticmethod
    def _reason(claim: Claim, reason: str) -> str:
        if claim.charger.stay is None:
            return "no car"
        if not claim.most_kw and not claim.given_kw and not claim.forced:
            return "the car has its energy"
        if claim.must_kw and claim.given_kw >= claim.must_kw - 1e-6:
            return "override" if claim.forced else "the car leaves soon"
        if claim.given_kw < claim.wanted_kw - 1e-3 and reason in ("plan", "rules"):
            return "more urgent cars go first"
        return "override" if claim.forced and claim.given_kw == claim.wanted_kw else reason
