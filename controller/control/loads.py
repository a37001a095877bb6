"""Loads: shifting, curtailment at a price, and shedding as the last resort."""

from collections.abc import Mapping
from datetime import datetime, time, timedelta
from math import inf
from typing import Any

from controller.control.base import BY_HAND, AssetControl, Frame, Wiring, why
from controller.control.merit import COMFORT, OVERRIDE, RESERVE, SHED, Band, Clearing, Lever, Stage, clamp
from controller.control.tracking import Estimate, Follower, Recent
from controller.site.assets.base import Carrier
from controller.site.assets.loads import Demand
from controller.site.model import Site

# A shed load stays off at least this long, so that its contactor does not chatter.
OFF_AT_LEAST_S = 60.0
# Shifted energy is paid back at full rate once less than this many times the needed time is left.
PAYBACK_SAFETY = 1.3


class LoadControl(AssetControl[Demand]):
    """Its lever is relief: how much less it draws than it would if left alone."""

    def __init__(self, name: str, asset: Demand, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.natural_kw: float | None = None
        self.metered = False
        self._natural = Estimate()
        self._shifts = Recent()
        self._shift_kw, self._limit_kw, self._cut_kw = 0.0, inf, 0.0
        self._off_s: float | None = None
        self._limited_clock_s = -inf
        self._follower = Follower(site.control, 0.0, is_limit=True)

    def observe(self, frame: Frame) -> None:
        values = self.read(frame, "demand_kw")
        self.metered = "demand_kw" in values
        self.flows_kw[self.asset.carrier] = None
        frame.ledger.shift_owed_kwh[self.name] = (
            self._owed_kwh(frame) - self._shift_kw * frame.elapsed_s / 3600
        )
        if self._off_s is not None:
            self._off_s += frame.elapsed_s
        self.counted_kw[self.asset.carrier] = self._cut_kw - self._shift_kw
        if self.metered:
            self.take_demand(frame, values["demand_kw"])
            self._follower.tolerance_kw = max(0.08 * (self.natural_kw or 0.0), 0.05)
            self.judge(frame, self._follower, values["demand_kw"])

    def take_demand(self, frame: Frame, demand_kw: float) -> None:
        """Works out the natural level from what the load draws, metered or from the balance."""
        carrier, told_kw = self.asset.carrier, frame.readings.get(self.name, {}).get("natural_kw")
        ceiling_kw = 0.0 if self._off_s is not None else self._limit_kw
        if demand_kw > 0.97 * ceiling_kw - 0.05:
            self._limited_clock_s = frame.tick.clock_s
        hidden = self._limited_clock_s >= frame.since_s and self.natural_kw is not None
        low_kw, high_kw = self._shifts.span(frame.since_s, self._shift_kw)
        if told_kw is not None:
            self.natural_kw = self._natural.value = told_kw
        elif hidden:
            self.natural_kw = self._natural.value = max(self.natural_kw or 0.0, demand_kw - high_kw)
        else:
            self.natural_kw = max(self._natural.update([(demand_kw - high_kw, demand_kw - low_kw)]), 0.0)
        cut_kw = max(self.natural_kw + self._shift_kw - demand_kw, 0.0) if hidden else 0.0
        if self.metered:
            self.counted_kw[carrier] = (
                self.natural_kw - demand_kw if told_kw is not None else cut_kw - self._shift_kw
            )
        self.flows_kw[carrier] = -demand_kw
        measured = {f"{carrier}_kw": -demand_kw, "shifted_kw": self._shift_kw, "curtailed_kw": cut_kw}
        if told_kw is not None or not hidden:
            measured["natural_kw"] = self.natural_kw
        frame.decision.measured[self.name] = measured

    def guess_demand(self, frame: Frame, correction_kw: float = 0.0) -> None:
        """With no meter and no balance to go by, the forecast stands in."""
        planned_kw = frame.guide.targets.get(self.name, {}).get("demand_kw")
        self.natural_kw = None if planned_kw is None else max(planned_kw + correction_kw, 0.0)

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if not self.points.writable or self.trouble or self.natural_kw is None:
            self.counted_kw[carrier] = 0.0
            return []
        guide, natural_kw = frame.guide, self.natural_kw
        shift_kw, shift_up, shift_down = self._shift_bands(frame, carrier, natural_kw)
        cuts = self._cut_bands(frame, natural_kw) if self.points.writable & {"limit_kw", "on"} else []
        forced_cut_kw = max(natural_kw + shift_kw - self._cap_kw(frame), 0.0)
        cut_kw = max(self._planned_cut_kw(frame, cuts, natural_kw), forced_cut_kw) if cuts else 0.0
        rest_kw = min(cut_kw - shift_kw, natural_kw)

        # Shifting and cutting are offered side by side, so their widths add up in order of price.
        offers = [*shift_up, *((guide.up(carrier, p), w) for p, w in _beyond(cuts, cut_kw))]
        returns = [
            *shift_down,
            *((guide.down(carrier, p), w) for p, w in _within(cuts, forced_cut_kw, cut_kw)),
        ]
        offers.sort()
        returns.sort(reverse=True)

        def commit(share_kw: float, clearing: Clearing) -> float:
            sign = 1.0 if share_kw > rest_kw else -1.0
            shifting = set(shift_up + shift_down)
            moved_kw, left_kw = 0.0, abs(share_kw - rest_kw)
            for offer in offers if sign > 0 else returns:
                taken_kw = min(offer[1], left_kw)
                moved_kw, left_kw = moved_kw + taken_kw * (offer in shifting), left_kw - taken_kw
            new_shift_kw = shift_kw - sign * moved_kw
            overridden = any(device == self.name for device, _ in frame.overrides)
            reason = why(share_kw, rest_kw, "override" if overridden else guide.name, clearing)
            self._send_shift(frame, new_shift_kw, reason)
            self._send_cut(frame, max(share_kw + new_shift_kw, 0.0), clearing, reason)
            if self._follower.lagging:
                return self.counted_kw[carrier]
            return self.expect(frame, carrier, self._cut_kw - self._shift_kw)

        up, down = _stack(rest_kw, offers, 1, natural_kw), _stack(rest_kw, returns, -1, inf)
        switched = "limit_kw" not in self.points.writable and "on" in self.points.writable
        stage = Stage.SLOW if self._follower.lagging else Stage.STEPPED if switched else Stage.SMOOTH
        return [Lever(rest_kw, up, down, commit, stage)]

    def finish(self, frame: Frame) -> None:
        if self.points.writable and self.name not in frame.decision.setpoints:
            if self.trouble == BY_HAND:
                self.forget()
            else:
                self.make_safe(frame, "its demand is unknown")

    def safe_values(self) -> Mapping[str, float]:
        return {"on": 1.0, "limit_kw": inf, "shift_kw": 0.0}

    def forget(self) -> None:
        self._shift_kw, self._limit_kw, self._cut_kw, self._off_s = 0.0, inf, 0.0, None
        self._follower.command(0.0, None)

    def outline(self) -> object:
        return bool(self.points.writable and self.trouble), self._follower.retry_in_s > 0

    def report(self, frame: Frame, state: dict[str, Any]) -> None:
        if self.asset.shift:
            state["shift_owed_kwh"][self.name] = self._owed_kwh(frame)
        if self.points.writable and self.trouble:
            state["pins"][self.name] = self.pin(frame)
        elif for_s := max(self._follower.retry_in_s, self.override_left_s(frame)):
            state["pins"][self.name] = self.pin(frame, for_s)

    def _owed_kwh(self, frame: Frame) -> float:
        return frame.ledger.shift_owed_kwh.get(self.name, 0.0)

    def _cap_kw(self, frame: Frame) -> float:
        if not frame.overrides.get((self.name, "on"), 1):
            return 0.0
        return max(frame.overrides.get((self.name, "limit_kw"), inf), 0.0)

    def _shift_bands(
        self, frame: Frame, carrier: Carrier, natural_kw: float
    ) -> tuple[float, list[tuple[float, float]], list[tuple[float, float]]]:
        """The shift to hold, and the price and width of drawing less and of drawing more."""
        if "shift_kw" not in self.points.writable:
            return 0.0, [], []
        most_kw = self.series(frame, "shift.share") * natural_kw
        if (forced_kw := frame.overrides.get((self.name, "shift_kw"))) is not None:
            shift_kw = (
                clamp(forced_kw, -most_kw, most_kw) if self.asset.shift else max(forced_kw, -natural_kw)
            )
            return shift_kw, [(OVERRIDE, max(shift_kw, 0.0))], [(-OVERRIDE, max(-shift_kw, 0.0))]
        guide, owed_kwh = frame.guide, self._owed_kwh(frame)
        midnight = datetime.combine(frame.local.date() + timedelta(days=1), time(0), self.site.timezone)
        left_h = max((midnight.timestamp() - frame.tick.time_s) / 3600, frame.reach_h)
        shift_kw = guide.target(self.name, "shifted_kw")
        if guide.plan is None:
            shift_kw = owed_kwh / min(left_h, 2.0)
        else:
            # What the rest of today's plan will not settle is spread over the time that is left.
            hours = guide.plan.grid.overlap(frame.tick.time_s, midnight.timestamp()) * guide.plan.grid.hours
            columns = guide.plan.expected[self.name]
            if "shifted_kw" in columns:
                shift_kw += (owed_kwh - float(hours @ columns["shifted_kw"])) / left_h
                ahead_kwh = float(hours @ columns["demand_kw"]) * self.series(frame, "shift.share")
                if left_h < 3 and abs(owed_kwh) * PAYBACK_SAFETY > min(ahead_kwh, most_kw * left_h):
                    shift_kw = owed_kwh / frame.reach_h
        shift_kw = clamp(shift_kw, -most_kw, most_kw)
        # Off the plan, a shift only serves limits: it is a debt that must be paid back today.
        return (
            shift_kw,
            [(self._shift_price(frame, carrier), most_kw + shift_kw)],
            [(-RESERVE, most_kw - shift_kw)],
        )

    def _shift_price(self, frame: Frame, carrier: Carrier) -> float:
        if frame.guide.plan is None:
            return RESERVE
        dearest = max(self.series_max(frame, "import_price"), frame.guide.marginal_prices.get(carrier, 0.0))
        return frame.guide.up(carrier, dearest + self.series(frame, "shift.price"), reluctance=3)

    @staticmethod
    def series_max(frame: Frame, key: str) -> float:
        return max((value for (_, name), value in frame.guide.series.items() if name == key), default=0.0)

    def _cut_bands(self, frame: Frame, natural_kw: float) -> list[tuple[float, float]]:
        """Price and width of each part of the demand that can be cut, in the order of cutting."""
        bids = sorted(
            (
                bid.priority,
                self.series(frame, f"curtail.{index}.price"),
                self._offer_kw(frame, f"curtail.{index}"),
            )
            for index, bid in enumerate(self.asset.curtail)
        )
        cuts, floor = [], -inf
        for _, price, width_kw in bids:
            floor = max(floor, price if frame.guide.plan else RESERVE)
            cuts.append((floor, width_kw))
        cuts.append((COMFORT, self._offer_kw(frame, "reserve")))
        lost_price = self.asset.lost_load_price
        if lost_price is not None and frame.guide.plan:
            return sorted([*cuts, (lost_price + 1e-6 * self.asset.priority, 2 * natural_kw)])
        return [*cuts, (SHED + 1e3 * self.asset.priority + (lost_price or 0.0), 2 * natural_kw)]

    def _offer_kw(self, frame: Frame, key: str) -> float:
        share, max_kw = self.series(frame, f"{key}.share", inf), self.series(frame, f"{key}.max_kw", inf)
        return 0.0 if share == max_kw == inf else min(min(share, 1.0) * (self.natural_kw or 0.0), max_kw)

    def _planned_cut_kw(self, frame: Frame, cuts: list[tuple[float, float]], natural_kw: float) -> float:
        guide = frame.guide
        offered_kw = sum(width_kw for price, width_kw in cuts[:-1] if price < COMFORT)
        cut_kw = min(guide.target(self.name, "curtailed_kw"), offered_kw)
        # On the grid, a limit sheds load when it must. An island sheds ahead, to make its stores last.
        if frame.ledger.islanded or self.asset.lost_load_price is not None:
            cut_kw += (
                natural_kw
                * guide.target(self.name, "lost_kw")
                / (guide.target(self.name, "demand_kw") or inf)
            )
        return cut_kw

    def _send_shift(self, frame: Frame, shift_kw: float, reason: str) -> None:
        self._shifts.add(frame.tick.clock_s, self._shift_kw, shift_kw)
        self._shift_kw = shift_kw
        self.send(frame, "shift_kw", shift_kw, reason)

    def _send_cut(self, frame: Frame, cut_kw: float, clearing: Clearing, reason: str) -> None:
        wanted_kw = (self.natural_kw or 0.0) + self._shift_kw
        cutting = cut_kw > 1e-3
        if "limit_kw" in self.points.writable:
            self._limit_kw, self._cut_kw = (
                min(self._next_limit_kw(frame, wanted_kw - cut_kw, cutting, clearing), self._cap_kw(frame)),
                cut_kw,
            )
            self.send(frame, "limit_kw", self._limit_kw, reason)
            self.send(frame, "on", 1.0, reason)
            self._follower.command(frame.tick.clock_s, min(self._limit_kw, 1e9))
        elif "on" in self.points.writable:
            resting = self._off_s is not None and self._off_s < OFF_AT_LEAST_S
            # It comes back only with room to spare, or it would be dropped again at once.
            tight = self._off_s is not None and clearing.spare_kw(SHED) < 0.05 * wanted_kw
            # A switch cannot serve a bid for a part of the demand.
            worth_it = cut_kw > wanted_kw / 2 or (cutting and clearing.spare_kw(SHED) < cut_kw)
            off = worth_it or resting or tight
            self._off_s, self._cut_kw = ((self._off_s or 0.0), wanted_kw) if off else (None, 0.0)
            self.send(frame, "on", float(not off), reason if cutting or not off else "waiting for room")
            self._follower.command(frame.tick.clock_s, 0.0 if off else 1e9)

    def _next_limit_kw(self, frame: Frame, draw_kw: float, cutting: bool, clearing: Clearing) -> float:
        if cutting:
            return max(draw_kw, 0.0)
        if self._limited_clock_s < frame.since_s:
            return inf
        # Behind a limit the true demand is hidden, so the limit rises only as far as the bus can follow.
        return draw_kw + max(clearing.spare_kw(SHED), 0.0)


def _beyond(parts: list[tuple[float, float]], from_kw: float) -> list[tuple[float, float]]:
    return _within(parts, from_kw, inf)


def _within(parts: list[tuple[float, float]], from_kw: float, to_kw: float) -> list[tuple[float, float]]:
    """The pieces of consecutive parts that lie between two depths."""
    pieces, edge_kw = [], 0.0
    for price, width_kw in parts:
        if (inside_kw := min(edge_kw + width_kw, to_kw) - max(edge_kw, from_kw)) > 0:
            pieces.append((price, inside_kw))
        edge_kw += width_kw
    return pieces


def _stack(rest_kw: float, parts: list[tuple[float, float]], sign: int, most_kw: float) -> list[Band]:
    bands, edge_kw = [], rest_kw
    for price, width_kw in parts:
        edge_kw = min(edge_kw + sign * width_kw, most_kw)
        bands.append(Band(edge_kw, price))
    return bands
