"""The grid connection: its meter, its limits and its prices."""

from collections.abc import Mapping
from math import inf

from controller.assets.grid.metering import Metering, traded_kw
from controller.assets.grid.settings import Grid
from controller.control.asset import NOTHING_LEFT, Context, DelayedAlarm, Ranges
from controller.control.image import ProcessImage
from controller.control.monitor import StuckValueDetector
from controller.control.offers import FAR_KW, Award, Flow, Limit, Offer, Segment, clamp
from controller.control.persistent_state import Event
from controller.control.plausibility import meter_ranges
from controller.control.roles import ConnectionControl
from controller.control.tuning import (
    CAUTIOUS_RESPONSE_S,
    LAST_RESORT_DEADBANDS,
    LIMIT_TOLERANCE,
    NOTICEABLE_KW,
)
from controller.network.priority import Priority
from controller.network.topology import EXPORT, IMPORT, POWER, ROOT, Row
from controller.planning.state import GridLimit, GridSetpoint, State
from controller.site.roles import GRID_FACTORS
from controller.tariff.charge import Moment, Surcharge

IMPORTED, EXPORTED = Row(ROOT, "kw", IMPORT), Row(ROOT, "kw", EXPORT)


class GridControl(ConnectionControl):
    asset: Grid

    def __init__(self, context: Context[Grid]) -> None:
        super().__init__(context)
        # The root circuit's rows count what passes the meter, which is every flow but this one.
        self.port.effects = {Row(POWER): 1.0}
        self._stuck = StuckValueDetector(0.05 * self.asset.import_max_kw + 0.1)
        self._limit_alarm = DelayedAlarm("grid_limit", self.site)
        self._dispatch_alarm = DelayedAlarm("dispatch", self.site)
        self._expected_kw: float | None = None
        self._demand_kw = 0.0
        self._metering = Metering(self.site)
        self._tariff = self._metering.tariff
        self.series_keys = self._tariff.series
        planning = self.site.planning
        is_capped = (planning.emission_max_kg, planning.emission_max_kg_per_h) != (None, None)
        self._takes_the_error = planning.objective == "emissions" or is_capped
        """Set where the plan's prices are not the tariff's, so that the two cannot be compared."""

    @property
    def rating_kw(self) -> float:
        return max(self.asset.import_max_kw, self.asset.export_max_kw)

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return meter_ranges(site_kw)

    def observe(self, image: ProcessImage) -> None:
        values = self.read(image, "power_kw")
        if "connected" in values:
            image.persistent.islanded = not values["connected"]
        elif "connected" not in self.points.readable:
            image.persistent.islanded = False
        self.is_islanded = image.persistent.islanded
        if self.is_islanded:
            image.decision.alarms["island"] = "the grid is lost"
        if image.tick.time_is_valid:
            # Over a long tick the last setpoints had time to act, and the last reading is history.
            settled = image.elapsed_s > CAUTIOUS_RESPONSE_S and self._expected_kw is not None
            is_heard = self.is_islanded or ("power_kw" in values and not values.get("fault"))
            self._metering.record(image, self._expected_kw if settled else self.port.flow_kw, is_heard)
        self.power_kw = None if values.get("fault") else values.get("power_kw")
        if self._stuck.is_stuck_at(self.power_kw):
            self.power_kw = None
            image.decision.alarms[f"device:{self.name}"] = (
                f"{self.name} shows the same power whatever happens; restart the meter or its gateway"
            )
        self.port.flow_kw = 0.0 if self.is_islanded else self.power_kw
        self.port.controlled_kw = self.port.flow_kw or 0.0
        if self.power_kw is not None:
            self.has_been_heard = True
            image.decision.measured[self.name] = {"power_kw": self.power_kw}
            self._watch_limits(image, self.power_kw)

    def cross_check(self, image: ProcessImage, *others_kw: Mapping[int, float]) -> None:
        power_kw = None if self.is_islanded else image.values(self.name).get("power_kw")
        self._stuck.compare(power_kw, others_kw, image.elapsed_s)

    def note_demand(self, image: ProcessImage, demand_kw: float) -> None:
        self._demand_kw = demand_kw
        self._metering.follow_plan(image)

    def offers(self, image: ProcessImage) -> list[Offer]:
        if self.is_islanded:
            return []
        now = self._moment(image)
        buy, sell = self._prices(image, now)
        at_kw = traded_kw(image)
        if (plan := image.reference.plan) and not self._takes_the_error:
            # In a plan the grid takes each scenario's error. Only a direction that all take is intended.
            flows_kw = plan.assets[self.name]["power_kw"][:, image.reference.step].tolist()
            deadband = LAST_RESORT_DEADBANDS * image.reference.deadband
            buy += deadband * (min(flows_kw) < at_kw + NOTICEABLE_KW)
            sell -= deadband * (max(flows_kw) > at_kw - NOTICEABLE_KW)
        # Each of these makes a kWh dearer from some power upwards.
        surcharges = [(at_kw, buy - sell)]
        for from_kw, price, cause, _ in self._surcharges(image, now) if image.reference.plan else ():
            if from_kw == -inf:
                sell += price
            elif not cause:
                surcharges = sorted([*surcharges, (from_kw, price)])
        up, price = [], sell
        for (_, surcharge), (to_kw, _) in zip(surcharges, [*surcharges[1:], (FAR_KW, 0.0)], strict=True):
            price += surcharge
            up.append(Segment(to_kw, price))
        return [
            Offer(
                [Flow(self.port)],
                surcharges[0][0],
                up,
                [Segment(-FAR_KW, -sell)],
                self._apply,
                is_passive=True,
            )
        ]

    def limits(self, image: ProcessImage) -> list[Limit]:
        if self.is_islanded:
            return []
        import_kw, export_kw = self._stated_limits_kw(image)
        import_kw = max(import_kw - self.asset.margin_kw, 0.0)
        # A margin beyond the export limit is kept as an import, but never more than the loads could drop.
        export_kw = max(export_kw - self.asset.margin_kw, -clamp(self._demand_kw, 0.0, import_kw))
        limits = [
            Limit(IMPORTED, import_kw, "the grid's import limit"),
            Limit(EXPORTED, export_kw, "the grid's export limit"),
        ]
        if reserve_kw := image.reference.target(self.name, "reserve_kw"):
            limits.append(Limit(IMPORTED, import_kw - reserve_kw, "the reserve", Priority.RESERVE))
        asked_kw = min(
            (kw for event in self._events(image) if (kw := event.shed_to_kw) is not None), default=inf
        )
        if asked_kw < inf:
            limits.append(Limit(IMPORTED, asked_kw, "a demand-response event", Priority.REQUEST))
        if (dispatched_kw := self._dispatched_kw(image)) is not None:
            for row, kw in ((IMPORTED, dispatched_kw), (EXPORTED, -min(dispatched_kw, asked_kw))):
                limits.append(Limit(row, kw, "a dispatch setpoint", Priority.REQUEST))
        return limits + self._peak_limits(image)

    def reset_setpoints(self) -> None:
        self._expected_kw = None

    def replan_signature(self) -> object:
        return self.is_islanded

    def has_drifted(self, image: ProcessImage) -> bool:
        """Say whether a new peak is about to be set. A new plan may start a unit to avoid it."""
        allowed_kw = min((limit.most for limit in self._peak_limits(image)), default=inf)
        return self._expected_kw is not None and self._expected_kw > 1.01 * allowed_kw + 0.1

    def steady_s(self, image: ProcessImage) -> float:
        """Return the time until a demand charge's window ends."""
        return min((it.lasts_s for it in self._surcharges(image, self._moment(image))), default=inf)

    def state(self, image: ProcessImage) -> State:
        limits = [
            GridLimit(event.start_s, event.end_s, import_kw, event.export_max_kw)
            for event in image.persistent.events
            for import_kw in dict.fromkeys((event.import_max_kw, event.shed_to_kw))
            if import_kw is not None or event.export_max_kw is not None
        ]
        setpoints = [
            GridSetpoint(event.start_s, event.end_s, kw)
            for event in image.persistent.events
            if (kw := event.dispatched_kw) is not None
        ]
        standing = image.persistent.standing.copy()
        return State(
            standing=standing, islanded=self.is_islanded, grid_limits=limits, grid_setpoints=setpoints
        )

    def _apply(self, award: Award) -> None:
        self._expected_kw = award.power_kw

    def _events(self, image: ProcessImage) -> list[Event]:
        return [
            event for event in image.persistent.events if event.start_s <= image.tick.time_s < event.end_s
        ]

    def _dispatched_kw(self, image: ProcessImage) -> float | None:
        """Return the lowest of the setpoints that events ask for now."""
        return min((kw for it in self._events(image) if (kw := it.dispatched_kw) is not None), default=None)

    def _stated_limits_kw(self, image: ProcessImage) -> tuple[float, float]:
        """Return the limits of import and export that hold now, before the margin."""
        import_kw, export_kw = self.asset.import_max_kw, self.asset.export_max_kw
        for event in self._events(image):
            if event.import_max_kw is not None:
                import_kw = min(import_kw, event.import_max_kw)
            if event.export_max_kw is not None:
                export_kw = min(export_kw, event.export_max_kw)
        return import_kw, export_kw

    def _moment(self, image: ProcessImage) -> Moment:
        return self._metering.moment(image, self._metering.values(image))

    def _surcharges(self, image: ProcessImage, now: Moment) -> list[Surcharge]:
        charges = self._tariff.charges if image.tick.time_is_valid else ()
        return [surcharge for charge in charges for surcharge in charge.surcharges(now)]

    def _peak_limits(self, image: ProcessImage) -> list[Limit]:
        """Return a limit for each running window of a demand charge."""
        if not self._tariff.demands:
            return []
        reference, limits = image.reference, []
        # However dear the plan takes stored energy to be, it must not pay to pass the plan's own peak for it.
        premium = reference.price(POWER) - reference.import_price + reference.deadband
        for from_kw, price, cause, _ in self._surcharges(image, self._moment(image)):
            if cause:
                price = max(price, premium) if reference.plan else reference.import_price / 2
                limits.append(Limit(IMPORTED, from_kw, cause, Priority.PRICE, price))
        return limits

    def _prices(self, image: ProcessImage, now: Moment) -> tuple[float, float]:
        planning, reference = self.site.planning, image.reference
        if reference.plan and self._takes_the_error:
            return (reference.price(POWER),) * 2
        buy, sell = self.series(image, "import_price"), self.series(image, "export_price")
        if reference.plan:
            buy, sell = map(sum, zip(*(charge.prices(now) for charge in self._tariff.charges), strict=True))
        if emission_price := self.emission_price(image):
            buy += emission_price * sum(
                getattr(planning.emission_weights, pollutant) * self.series(image, key)
                for pollutant, key in GRID_FACTORS.items()
            )
        if sell <= buy:
            return buy, sell
        # An offer needs rising prices, so the side that the plan chose is the one that counts.
        return (buy, buy) if reference.target(self.name, "power_kw") >= 0 else (sell, sell)

    def _watch_limits(self, image: ProcessImage, power_kw: float) -> None:
        import_kw, export_kw = self._stated_limits_kw(image)
        noise_kw = LIMIT_TOLERANCE * self.asset.import_max_kw + 0.01
        holds = -export_kw - noise_kw <= power_kw <= import_kw + noise_kw
        side = "import" if power_kw > 0 else "export"
        self._limit_alarm.update(
            image, None if holds else f"the grid's {side} limit is broken; {NOTHING_LEFT}"
        )
        asked_kw, missed = self._dispatched_kw(image), None
        if asked_kw is not None and abs(power_kw - asked_kw) > noise_kw and not self.is_islanded:
            missed = f"{self.name} cannot hold the dispatch setpoint of {asked_kw:.1f} kW"
        self._dispatch_alarm.update(image, missed)


create = GridControl
