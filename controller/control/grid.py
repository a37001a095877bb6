"""The grid connection: its limits, its prices, and the month's peak."""

from collections.abc import Mapping
from datetime import datetime
from math import inf
from typing import Any

from controller.control.base import AssetControl, Frame, Wiring
from controller.control.ledger import Event
from controller.control.merit import DEADLINE, RESERVE, Band, Clearing, Lever, clamp
from controller.control.tracking import Span
from controller.planning.plan import Plan
from controller.planning.state import GridLimit
from controller.site.assets.base import Carrier
from controller.site.assets.grid import GRID_FACTORS, PHASE_CURRENTS, Grid
from controller.site.model import Site

KW_PER_A = 3 * 230 / 1000
FROZEN_AFTER_S = 120.0
MONTHS_KEPT = 14
# A shed event is served by all that can give way without anyone going short.
SHED_EVENT = (RESERVE + DEADLINE) / 2


class GridControl(AssetControl[Grid]):
    def __init__(self, name: str, asset: Grid, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.power_kw: float | None = None
        self.worst_phase_a: float | None = None
        self.islanded = self.heard = False
        self._step_s = site.planning.step_min * 60
        self._expected_kw: float | None = None
        self._unchanged_s, self._contradictions = 0.0, 0
        self._last_kw: float | None = None
        self._others_kw: Mapping[str, float] = {}
        self._over_s = 0.0
        self._edges_kw: dict[str, float] = {}
        self._planned_peak: tuple[Plan | None, str, float] = (None, "", 0.0)

    def observe(self, frame: Frame) -> None:
        values = self.read(frame, "power_kw")
        if "connected" in values:
            frame.ledger.islanded = not values["connected"]
        elif "connected" not in self.points.readable:
            frame.ledger.islanded = False
        self.islanded = frame.ledger.islanded
        if self.islanded:
            frame.decision.alarms["island"] = "the grid is lost"
        self._book_import(frame)
        self.power_kw = None if values.get("fault") else values.get("power_kw")
        if self.power_kw == self._last_kw and self._unchanged_s > FROZEN_AFTER_S and self._contradictions > 1:
            self.power_kw = None
            frame.decision.alarms[f"device:{self.name}"] = (
                f"{self.name} shows the same power whatever happens"
            )
        currents_a = [abs(values[point]) for point in PHASE_CURRENTS if point in values]
        self.worst_phase_a = max(currents_a, default=None)
        self.flows_kw["power"] = 0.0 if self.islanded else self.power_kw
        self.counted_kw["power"] = self.flows_kw["power"] or 0.0
        if self.power_kw is not None:
            self.heard = True
            frame.decision.measured[self.name] = {"power_kw": self.power_kw}
            self._watch_limits(frame, self.power_kw)

    def cross_check(self, frame: Frame, flows_kw: Mapping[str, float]) -> None:
        """A meter is frozen if it shows the very same power for long, though the other meters have moved."""
        power_kw = frame.readings.get(self.name, {}).get("power_kw")
        if power_kw is None or power_kw != self._last_kw or self.islanded:
            self._unchanged_s, self._contradictions, self._last_kw = 0.0, 0, power_kw
            self._others_kw = flows_kw
            return
        self._unchanged_s += frame.elapsed_s
        moved_kw = sum(flow_kw - self._others_kw.get(name, flow_kw) for name, flow_kw in flows_kw.items())
        self._contradictions += abs(moved_kw) > 0.05 * self.asset.import_max_kw + 0.1

    def span_kw(self, frame: Frame) -> Span:
        return self.counted_kw["power"], self.counted_kw["power"]

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if self.islanded:
            return []
        import_kw, export_kw = self._limits_kw(frame)
        high_kw = max(min(import_kw, self._phase_limit_kw(frame)) - frame.falling_kw, -export_kw)
        low_kw = min(frame.rising_kw - export_kw, high_kw)
        buy, sell = self._prices(frame)
        peak_kw = self._peak_allowance_kw(frame)
        asked_kw = min((kw for e in self._events(frame) if (kw := e.shed_to_kw) is not None), default=inf)
        self._edges_kw = {
            "the grid's import limit": high_kw,
            "the grid's export limit": low_kw,
            "a demand-response event": asked_kw,
            "the month's peak": peak_kw,
        }
        # Each of these makes a kWh dearer from some power upwards.
        peak_price = self.asset.peak_price_per_kw * 3600 / self._step_s if frame.guide.plan else buy / 2
        surcharges = [
            (
                sum(d.kw for d in frame.ledger.deliveries if d.start_s <= frame.tick.time_s < d.end_s),
                buy - sell,
            ),
            (peak_kw, peak_price),
            (high_kw - frame.guide.target(self.name, "reserve_kw"), RESERVE),
            (asked_kw, SHED_EVENT),
        ]
        if frame.guide.plan and (scheduled_kw := self._scheduled_kw(frame)) is not None:
            sell -= self.asset.deviation_price
            surcharges.append((scheduled_kw, 2 * self.asset.deviation_price))
        bands, price = [], sell
        for from_kw, surcharge in sorted(surcharges):
            bands.append(Band(min(from_kw, high_kw), price))
            price += surcharge
        return [Lever(low_kw, [*bands, Band(high_kw, price)], [], self._commit)]

    def cause(self, share_kw: float) -> str | None:
        """The edge, if any, at which the exchange is being held."""
        return next(
            (cause for cause, edge_kw in self._edges_kw.items() if abs(share_kw - edge_kw) < 1e-3), None
        )

    def forget(self) -> None:
        self._expected_kw = None

    def outline(self) -> object:
        return self.islanded

    def drifted(self, frame: Frame) -> bool:
        """A new peak in the making is worth a plan, which may start a unit for it."""
        return (
            self._expected_kw is not None and self._expected_kw > 1.01 * self._peak_allowance_kw(frame) + 0.1
        )

    def report(self, frame: Frame, state: dict[str, Any]) -> None:
        state["peak_kw"] = self._peak_kw(frame)
        state["islanded"] = self.islanded
        state["grid_limits"] = [
            GridLimit(event.start_s, event.end_s, import_kw, event.export_max_kw)
            for event in frame.ledger.events
            for import_kw in dict.fromkeys((event.import_max_kw, event.shed_to_kw))
            if import_kw is not None or event.export_max_kw is not None
        ]

    def _commit(self, share_kw: float, clearing: Clearing) -> float:
        self._expected_kw = share_kw + clearing.unmet_kw
        return share_kw

    def _events(self, frame: Frame) -> list[Event]:
        return [event for event in frame.ledger.events if event.start_s <= frame.tick.time_s < event.end_s]

    def _limits_kw(self, frame: Frame) -> tuple[float, float]:
        import_kw, export_kw = self.asset.import_limit_kw, self.asset.export_limit_kw
        for event in self._events(frame):
            if event.import_max_kw is not None:
                import_kw = min(import_kw, event.import_max_kw)
            if event.export_max_kw is not None:
                export_kw = min(export_kw, event.export_max_kw)
        return import_kw, export_kw

    def _phase_limit_kw(self, frame: Frame) -> float:
        """The import at which the worst phase reaches its fuse. Chargers mind their own lopsidedness."""
        if self.asset.phase_max_a is None:
            return inf
        lopsided_kw = 0.0
        if self.worst_phase_a is not None and self.power_kw is not None:
            lopsided_kw = self.worst_phase_a * KW_PER_A - abs(self.power_kw) - frame.lopsided_kw
        return self.asset.phase_max_a * KW_PER_A - max(lopsided_kw, 0.0)

    def _prices(self, frame: Frame) -> tuple[float, float]:
        planning, guide = self.site.planning, frame.guide
        capped = (planning.emission_max_kg, planning.emission_max_kg_per_h) != (None, None)
        if guide.plan and (planning.objective == "emissions" or capped):
            # The plan's prices are not the tariff's, so the grid simply takes the error.
            return (guide.marginal_prices["power"],) * 2
        buy = self.series(frame, "import_price")
        buy += self.emission_price(frame) * sum(
            getattr(planning.emission_weights, pollutant) * self.series(frame, key)
            for pollutant, key in GRID_FACTORS.items()
        )
        sell = self.series(frame, "export_price")
        if sell <= buy:
            return buy, sell
        # The merit order needs rising prices; the side that the plan chose is the one that counts.
        return (buy, buy) if guide.target(self.name, "power_kw") >= 0 else (sell, sell)

    def _scheduled_kw(self, frame: Frame) -> float | None:
        return frame.guide.series.get((self.name, "schedule_kw"), frame.tick.scheduled_kw)

    def _peak_kw(self, frame: Frame) -> float:
        return frame.ledger.peaks_kw.get(month_of(frame.local), 0.0)

    def _peak_allowance_kw(self, frame: Frame) -> float:
        """The import from now on that lets the running step end at the month's peak."""
        if not self.asset.peak_price_per_kw or not frame.tick.time_is_sound:
            return inf
        peak_kw = max(self._peak_kw(frame), self._planned_peak_kw(frame))
        left_s = frame.ledger.step_start_s + self._step_s - frame.tick.time_s
        behind_kwh = peak_kw * (self._step_s - left_s) / 3600 - frame.ledger.step_import_kwh
        # Unused allowance is spent sparingly, so that a step does not end in a burst.
        return peak_kw + min(behind_kwh / max(left_s / 3600, frame.reach_h / 3), 0.2 * peak_kw)

    def _planned_peak_kw(self, frame: Frame) -> float:
        plan, month = frame.guide.plan, month_of(frame.local)
        if plan is None:
            return 0.0
        if self._planned_peak[:2] != (plan, month):
            steps = [month_of(moment) == month for moment in plan.grid.local]
            peaks_kw = plan.assets[self.name]["power_kw"][:, steps].max(axis=1, initial=0.0)
            self._planned_peak = plan, month, float(plan.probabilities @ peaks_kw)
        return self._planned_peak[2]

    def _book_import(self, frame: Frame) -> None:
        if not frame.tick.time_is_sound:
            return
        ledger, time_s = frame.ledger, frame.tick.time_s
        if not ledger.peaks_kw:
            ledger.peaks_kw[month_of(frame.local)] = self.asset.initial.peak_kw
        # Over a long tick the last setpoints had time to act, and the last reading is history.
        settled = frame.elapsed_s > self.site.control.settle_s and self._expected_kw is not None
        import_kw = max((self._expected_kw if settled else self.power_kw) or 0.0, 0.0)
        step_start_s = time_s - time_s % self._step_s
        new_s = frame.elapsed_s
        if step_start_s != ledger.step_start_s:
            new_s = clamp(time_s - step_start_s, 0.0, frame.elapsed_s)
            mean_kw = (ledger.step_import_kwh * 3600 + import_kw * (frame.elapsed_s - new_s)) / self._step_s
            if ledger.step_start_s:
                month = month_of(datetime.fromtimestamp(ledger.step_start_s, self.site.timezone))
                ledger.peaks_kw[month] = max(ledger.peaks_kw.get(month, 0.0), mean_kw)
                ledger.peaks_kw = dict(list(ledger.peaks_kw.items())[-MONTHS_KEPT:])
            ledger.step_start_s, ledger.step_import_kwh = step_start_s, 0.0
        ledger.step_import_kwh += import_kw * new_s / 3600

    def _watch_limits(self, frame: Frame, power_kw: float) -> None:
        import_kw, export_kw = self._limits_kw(frame)
        slack_kw = self.asset.margin_kw + 0.01 * self.asset.import_max_kw
        broken = not -export_kw - slack_kw <= power_kw <= import_kw + slack_kw
        response_s = self.site.control.response_s
        self._over_s = self._over_s + min(frame.elapsed_s, 0.6 * response_s) if broken else 0.0
        if self._over_s > response_s:
            side = "import" if power_kw > 0 else "export"
            frame.decision.alarms["grid_limit"] = f"the grid's {side} limit is broken"


def month_of(moment: datetime) -> str:
    return f"{moment.year}-{moment.month:02}"
