"""Control of PV, wind and solar heat through a limit on their output."""

from collections.abc import Mapping, Sequence
from math import inf

from controller.assets.source.curtailment import LEAD_SHARE, Curtailment
from controller.assets.source.settings import Renewable
from controller.control.asset import LOCAL_MODE, AssetControl, Context, Ranges, respond, response_class
from controller.control.estimate import HeadroomProbe
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor
from controller.control.offers import Award, Flow, Offer, Port, Response, Segment
from controller.control.plausibility import either_way, one_way
from controller.control.tuning import CAUTIOUS_DELAY_S, LAST_RESORT_DEADBANDS, NOTICEABLE_KW, WRITE_DEADBAND
from controller.network.topology import EXPORT, IMPORT, ROOT, Row
from controller.planning.state import FixedOutput

PROBE_PAUSE_S = 30.0
"""Between two tries for more output that come to nothing, so that units are not moved all the time."""
HOPED_SHARE = 0.25
"""A source that is held back is tried for up to this share of its rating more at a time."""
LONGEST_SLEEP_S = 18 * 3600.0
"""An inverter that falls silent at no output is taken to sleep, for a night at most."""


class SourceControl(AssetControl[Renewable]):
    def __init__(self, context: Context[Renewable]) -> None:
        super().__init__(context)
        self._monitor = SetpointMonitor(self.site.control, self.asset.rated_kw, is_limit=True)
        self._can_limit = self.asset.curtailable and "limit_kw" in self.points.writable
        self._column = f"{self.port.bus}_kw"
        self._flow_points = (self._column, self.asset.reads[0])
        self._available_kw, self._sleeps_until_s = 0.0, -inf
        self._probe, self._is_hiding = HeadroomProbe(PROBE_PAUSE_S), False
        self._curtailment = Curtailment(self.name, self.asset.rated_kw, self.port.timing)
        # Output that is only hoped for must not be what holds an import limit.
        self._hoped = Port(
            self.port.bus, {row: it for row, it in self.port.effects.items() if row.direction != IMPORT}
        )
        self._safe_kw = self._safe_limit_kw()
        self.port.assumed_kw = 0.0, min(self._safe_kw if self._can_limit else inf, self.asset.rated_kw)

    @property
    def rating_kw(self) -> float:
        return self.asset.rated_kw

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return dict.fromkeys(self._flow_points, (one_way if self.is_electric else either_way)(self.rating_kw))

    def observe(self, image: ProcessImage) -> None:
        port, values, clock_s = self.port, self.read(image, *self._flow_points), image.tick.clock_s
        was_hiding, self._is_hiding, port.drifted_kw = self._is_hiding, False, 0.0
        was_known = port.flow_kw is not None
        output_kw = port.flow_kw = values.get(self._flow_points[0], values.get(self._flow_points[1]))
        self.track(image, self._monitor, output_kw)
        if output_kw is None:
            port.controlled_kw = self._available_kw = 0.0
            port.is_metered = image.tick.clock_s < self._sleeps_until_s
            port.flow_kw = 0.0 if port.is_metered else None
            return
        port.is_metered = True
        measured = image.decision.measured[self.name] = {self._column: output_kw}
        self._available_kw = max(values.get("available_kw", output_kw), 0.0)
        self._curtailment.observe(image, output_kw, self._monitor.commanded_kw, was_hiding)
        is_held_back, port.ceiling_kw = self._curtailment.is_held_back, self._curtailment.ceiling_kw
        is_dark = output_kw < 0.01 * self.asset.rated_kw and not is_held_back
        self._sleeps_until_s = image.tick.clock_s + LONGEST_SLEEP_S if is_dark else -inf
        if is_held_back and "available_kw" not in values:
            # Units are dispatched first, and give way only to power that it is believed to have.
            # A try must last until a unit has made room, however prompt the source is.
            since_s, self._is_hiding = image.sampled_s - max(port.timing.settle_s, CAUTIOUS_DELAY_S), True
            self._available_kw += self._probe.extra_kw(output_kw, self.rating_kw, since_s, clock_s)
        elif not self.unavailable_reason:
            measured["natural_kw"] = self._available_kw
        # Counting a small excess over the limit as uncontrolled regulates it away.
        before_kw = port.controlled_kw
        port.controlled_kw = min(self._monitor.trusted_kw(output_kw), output_kw) * self._is_steered
        before_kw = before_kw if was_known else port.controlled_kw
        port.note_drift(clock_s, before_kw)
        port.drifted_kw = 0.0 if is_held_back else port.controlled_kw - before_kw

    @property
    def _is_steered(self) -> bool:
        return self._can_limit and not self.unavailable_reason and self.port.flow_kw is not None

    def expected_kw(self, image: ProcessImage) -> float:
        # What is curtailed counts too, or the rules would never see a surplus to use.
        return max(self.port.controlled_kw, self._available_kw * self._is_steered)

    def offers(self, image: ProcessImage) -> list[Offer]:
        if not self._is_steered:
            return []
        cap_kw = max(image.overrides.get((self.name, "limit_kw"), inf), 0.0)
        top_kw, price = min(self.asset.rated_kw, cap_kw), self._curtailing_price(image)
        high_kw, unused_price = min(self._available_kw, cap_kw), price - image.reference.deadband / 4
        response, down = response_class(self._monitor), [Segment(0.0, price)]
        if not self._is_hiding or self._monitor.is_deviating or high_kw >= top_kw:
            potential = Segment(max(top_kw, high_kw), unused_price)
            return [
                Offer(
                    [Flow(self.port)],
                    high_kw,
                    [],
                    down,
                    lambda award: self._apply(image, [award], cap_kw),
                    response,
                    potential=potential,
                )
            ]
        # It is held back, so it probably has more. Fast assets count on some, and so do not answer too.
        hoped_kw, awards = min(HOPED_SHARE * self.asset.rated_kw, top_kw - high_kw), list[Award]()
        known = Offer([Flow(self.port)], high_kw, [], down, awards.append, response)
        hoped = Offer(
            [Flow(self._hoped)],
            hoped_kw,
            [],
            [Segment(0.0, price - image.reference.deadband / 8)],
            lambda award: self._apply(image, [*awards, award], cap_kw),
            potential=Segment(top_kw - high_kw, unused_price),
            is_tentative=True,
        )
        return [known, hoped]

    def _apply(self, image: ProcessImage, awards: Sequence[Award], cap_kw: float) -> Response | None:
        """Set the limit to what the site would take, so that it cannot overshoot when the sun comes out."""
        rated_kw, power_kw = self.asset.rated_kw, sum(award.power_kw for award in awards)
        known_kw, last = power_kw - awards[-1].power_kw, awards[-1]
        limit_kw = known_kw + last.potential_kw(with_help=False)
        if limit_kw < (lead_kw := min(power_kw + LEAD_SHARE * rated_kw, rated_kw)):
            # Room that a battery would first have to make counts only a little at a time.
            limit_kw = min(lead_kw, known_kw + last.potential_kw(with_help=True))
        delayed_kw = self._curtailment.after_slower_devices(image, limit_kw)
        limit_kw = delayed_kw if self._is_hiding else limit_kw
        if cap_kw <= limit_kw + NOTICEABLE_KW:
            limit_kw, reason = cap_kw, "override"
        elif limit_kw >= rated_kw - NOTICEABLE_KW:
            limit_kw, reason = 2 * rated_kw, "no need to curtail"
        else:
            reason = awards[0].reason("all that the site can take")
        before_kw = self._monitor.commanded_kw
        # A limit that is not rewritten must still lead the output, or the source would seem held back.
        is_leading = not self._is_hiding and limit_kw > (before_kw or 0.0)
        deadband = LEAD_SHARE / 5 if is_leading else WRITE_DEADBAND
        limit_kw = self._monitor.command(image, max(round(limit_kw, 6), 0.0), deadband)
        self._curtailment.note_limit(image.tick.clock_s, before_kw, limit_kw)
        self.send(image, "limit_kw", inf if reason == "no need to curtail" else limit_kw, reason)
        response = respond(image, self.port, self._monitor, min(power_kw, limit_kw))
        return response if self._monitor.is_deviating else None

    def finish(self, image: ProcessImage) -> None:
        if self._can_limit and not self._is_steered and self.unavailable_reason != LOCAL_MODE:
            self.make_safe(image, f"it {self.unavailable_reason or 'has no meter'}")
            sent = image.decision.setpoints[self.name]["limit_kw"]
            if image.overrides.get((self.name, "limit_kw"), inf) < sent.value:
                self.send_overrides(image, "limit_kw")

    def safe_values(self) -> Mapping[str, float]:
        return {"limit_kw": self._safe_kw}

    def reset_setpoints(self) -> None:
        self._monitor.reset()

    def replan_signature(self) -> object:
        # Inverters go silent every night, which no plan needs to hear of.
        return self._monitor.retry_in_s > 0

    def steady_s(self, image: ProcessImage) -> float:
        return 0.0 if self._is_hiding else inf

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return self.fixed_at_present(image, self._monitor.retry_in_s) if self._monitor.retry_in_s else None

    def _curtailing_price(self, image: ProcessImage) -> float:
        reference = image.reference
        if reference.plan is None:
            return 0.0
        if self.site.grid_name:
            return LAST_RESORT_DEADBANDS * reference.deadband - self.series(image, "price")
        # With no tariff the deadband is below the plan's tie-breaks, and a store would undercut it.
        return reference.down(
            reference.price(self.port.bus), self.series(image, "price"), LAST_RESORT_DEADBANDS
        )

    def _safe_limit_kw(self) -> float:
        """Return its share of the tightest export limit, were all sources behind that at full output."""
        if not self.is_electric or not self.asset.curtailable:
            return inf
        network, limits = self.network, dict(self.network.limits)
        exported = Row(ROOT, "kw", EXPORT)
        if self.site.grid:
            limits[exported] = self.site.grid.export_limit_kw
        effects = {
            name: {exported: 1.0} | network.effects(source.bus, source.circuit, source.wired_phases)
            for name, source in self.site.of(Renewable).items()
            if network.carriers[source.bus] == "power"
        }
        share = 1.0
        for row, most in limits.items():
            if row.direction == EXPORT and effects[self.name].get(row):
                full = sum(
                    each.get(row, 0.0) * self.site.of(Renewable)[name].rated_kw
                    for name, each in effects.items()
                )
                share = min(share, most / full if full else 1.0)
        return share * self.asset.rated_kw if share < 1 else inf


create = SourceControl
