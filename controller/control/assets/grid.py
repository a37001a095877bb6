"""The grid connection: its limits and its prices."""

from collections.abc import Mapping
from math import inf

from controller.assets.grid.settings import Grid
from controller.control.assets.base import AssetControl
from controller.control.assets.peak import Peak
from controller.control.frame import Frame
from controller.control.ledger import Event
from controller.control.merit import DEADLINE, RESERVE, Band, Clearing, Lever
from controller.control.tick import Wiring
from controller.control.tracking import FreezeWatch, Patience, Span
from controller.network.topology import PHASE_CURRENTS
from controller.planning.state import GridLimit, State
from controller.site.asset import Carrier
from controller.site.model import Site
from controller.site.roles import GRID_FACTORS

KW_PER_A = 3 * 230 / 1000
# A shed event is served by all that can give way without anyone going short.
SHED_EVENT = (RESERVE + DEADLINE) / 2


class GridControl(AssetControl[Grid]):
    def __init__(self, name: str, asset: Grid, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.power_kw: float | None = None
        self.worst_phase_a: float | None = None
        self.islanded = self.heard = False
        self._peak = Peak(name, asset, site)
        self._freezing = FreezeWatch(0.05 * asset.import_max_kw + 0.1, site.control.settle_s)
        self._beyond_limit = Patience(site.control.response_s)
        self._expected_kw: float | None = None
        self._edges_kw: dict[str, float] = {}

    def observe(self, frame: Frame) -> None:
        values = self.read(frame, "power_kw")
        if "connected" in values:
            frame.ledger.islanded = not values["connected"]
        elif "connected" not in self.points.readable:
            frame.ledger.islanded = False
        self.islanded = frame.ledger.islanded
        if self.islanded:
            frame.decision.alarms["island"] = "the grid is lost"
        if frame.tick.time_is_sound:
            # Over a long tick the last setpoints had time to act, and the last reading is history.
            settled = frame.elapsed_s > self.site.control.settle_s and self._expected_kw is not None
            self._peak.book(frame, max((self._expected_kw if settled else self.power_kw) or 0.0, 0.0))
        self.power_kw = None if values.get("fault") else values.get("power_kw")
        if self._freezing.is_frozen_at(self.power_kw):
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

    def cross_check(self, frame: Frame, *others_kw: Mapping[str, float]) -> None:
        power_kw = None if self.islanded else frame.values(self.name).get("power_kw")
        self._freezing.compare(power_kw, others_kw, frame.elapsed_s)

    def span_kw(self, frame: Frame) -> Span:
        return self.counted_kw["power"], self.counted_kw["power"]

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if self.islanded:
            return []
        import_kw, export_kw = self._limits_kw(frame)
        high_kw = max(min(import_kw, self._phase_limit_kw(frame)) - frame.falling_kw, -export_kw)
        low_kw = min(frame.rising_kw - export_kw, high_kw)
        buy, sell = self._prices(frame)
        peak_kw = self._peak.allowance_kw(frame)
        asked_kw = min((kw for e in self._events(frame) if (kw := e.shed_to_kw) is not None), default=inf)
        self._edges_kw = {
            "the grid's import limit": high_kw,
            "the grid's export limit": low_kw,
            "a demand-response event": asked_kw,
            "the month's peak": peak_kw,
        }
        traded_kw = sum(d.kw for d in frame.ledger.deliveries if d.start_s <= frame.tick.time_s < d.end_s)
        # Each of these makes a kWh dearer from some power upwards.
        surcharges = [
            (traded_kw, buy - sell),
            (peak_kw, self._peak.price_per_kwh if frame.guide.plan else buy / 2),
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
            self._expected_kw is not None and self._expected_kw > 1.01 * self._peak.allowance_kw(frame) + 0.1
        )

    def state(self, frame: Frame) -> State:
        limits = [
            GridLimit(event.start_s, event.end_s, import_kw, event.export_max_kw)
            for event in frame.ledger.events
            for import_kw in dict.fromkeys((event.import_max_kw, event.shed_to_kw))
            if import_kw is not None or event.export_max_kw is not None
        ]
        return State(peak_kw=self._peak.reached_kw(frame), islanded=self.islanded, grid_limits=limits)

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

    def _watch_limits(self, frame: Frame, power_kw: float) -> None:
        import_kw, export_kw = self._limits_kw(frame)
        slack_kw = self.asset.margin_kw + 0.01 * self.asset.import_max_kw
        broken = not -export_kw - slack_kw <= power_kw <= import_kw + slack_kw
        if self._beyond_limit.runs_out(broken, frame.elapsed_s):
            side = "import" if power_kw > 0 else "export"
            frame.decision.alarms["grid_limit"] = f"the grid's {side} limit is broken"
