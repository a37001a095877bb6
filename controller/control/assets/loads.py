"""A load: what it would draw if left alone, and the setpoints that make it draw less."""

from collections.abc import Mapping
from math import inf

from controller.assets.load.settings import Demand
from controller.control.assets.base import BY_HAND, AssetControl, why
from controller.control.assets.relief import Flexibility, Relief
from controller.control.frame import Frame
from controller.control.merit import SHED, Clearing, Lever, Stage
from controller.control.tick import Wiring
from controller.control.tracking import Estimate, Follower, Recent
from controller.planning.state import Pin, State
from controller.site.asset import Carrier
from controller.site.model import Site

# A shed load stays off at least this long, so that its contactor does not chatter.
OFF_AT_LEAST_S = 60.0
UNLIMITED_KW = 1e9
CUTTING_KW = 1e-3
PEEK_SHARE = 0.05


class LoadControl(AssetControl[Demand]):
    """Its lever is relief: how much less it draws than it would if left alone."""

    def __init__(self, name: str, asset: Demand, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.natural_kw: float | None = None
        self.metered = False
        self.revised_kw = 0.0
        """By how much this step has changed the natural demand that a limit hides."""
        self._natural = Estimate()
        self._shifts, self._ceilings = Recent(), Recent()
        self._shift_kw, self._limit_kw, self._cut_kw = 0.0, inf, 0.0
        self._off_s: float | None = None
        self._limited_clock_s, self._peek_kw = -inf, 0.0
        self._follower = Follower(site.control, 0.0, is_limit=True)

    @property
    def _ceiling_kw(self) -> float:
        return 0.0 if self._off_s is not None else self._limit_kw

    def observe(self, frame: Frame) -> None:
        values = self.read(frame, "demand_kw")
        self.metered, self.revised_kw = "demand_kw" in values, 0.0
        self.flows_kw[self.asset.main_bus] = None
        frame.ledger.shift_owed_kwh[self.name] = (
            self._owed_kwh(frame) - self._shift_kw * frame.elapsed_s / 3600
        )
        if self._off_s is not None:
            self._off_s += frame.elapsed_s
        self.counted_kw[self.asset.main_bus] = self._cut_kw - self._shift_kw
        if self.metered:
            self.take_demand(frame, values["demand_kw"])
            self._follower.tolerance_kw = max(0.08 * (self.natural_kw or 0.0), 0.05)
            self.judge(frame, self._follower, values["demand_kw"])

    def take_demand(self, frame: Frame, demand_kw: float) -> None:
        """Works out the natural level from what the load draws, metered or from the balance."""
        carrier, told_kw = self.asset.main_bus, frame.values(self.name).get("natural_kw")
        ceiling_kw = self._ceiling_kw
        if demand_kw > _pressing_kw(ceiling_kw):
            self._limited_clock_s = frame.tick.clock_s
        hidden = self._limited_clock_s >= frame.since_s and self.natural_kw is not None
        believed_kw = self.natural_kw if hidden and told_kw is None else None
        if self.metered and demand_kw < _pressing_kw(self._ceilings.span(frame.since_s, ceiling_kw)[0]):
            hidden = False  # No recent limit explains so little, so the demand itself has fallen.
        low_kw, high_kw = self._shifts.span(frame.since_s, self._shift_kw)
        if told_kw is not None:
            self.natural_kw = self._natural.value = told_kw
        elif hidden:
            least_kw = demand_kw - high_kw + (self._peek_kw if demand_kw > _pressing_kw(ceiling_kw) else 0.0)
            self.natural_kw = self._natural.value = max(self.natural_kw or 0.0, least_kw)
        else:
            self.natural_kw = max(self._natural.update([(demand_kw - high_kw, demand_kw - low_kw)]), 0.0)
        self.revised_kw = 0.0 if believed_kw is None else self.natural_kw - believed_kw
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

    def forecast_kw(self, frame: Frame) -> float | None:
        """None with nothing to go by: a plan that knows nothing of the load expects zero."""
        guide = frame.guide
        planned_kw = guide.targets.get(self.name, {}).get(
            "demand_kw", guide.series.get((self.name, "demand_kw"))
        )
        described = self.asset.demand_kw is not None or self.asset.history is not None
        return planned_kw if planned_kw or described else None

    def assume_share(self, frame: Frame, share_kw: float) -> None:
        """Takes a share of the unmetered demand for its own, unless it is cut and so has none in it."""
        if self._cut_kw:
            self._limited_clock_s = frame.tick.clock_s
        if self.natural_kw is None or self._limited_clock_s < frame.since_s:
            self.natural_kw = max(share_kw - self._shift_kw, 0.0)

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        writable = self.points.writable
        if not writable or self.trouble or self.natural_kw is None:
            self.counted_kw[carrier] = 0.0
            return []
        can_limit, can_switch = "limit_kw" in writable, "on" in writable
        relief = Flexibility(frame, self.name, self.asset, self.natural_kw, self.site.timezone).relief(
            can_shift="shift_kw" in writable, can_cut=can_limit or can_switch, cap_kw=self._cap_kw(frame)
        )

        def commit(share_kw: float, clearing: Clearing) -> float:
            at_rest = "override" if self.is_overridden(frame) else frame.guide.name
            reason = why(share_kw, relief.rest_kw, at_rest, clearing)
            shift_kw, cut_kw = relief.split(share_kw)
            ceiling_kw = self._ceiling_kw
            self._send_shift(frame, shift_kw, reason)
            if can_limit:
                spare_kw = clearing.spare_kw(SHED, without=lever)
                self._send_limit(frame, cut_kw, spare_kw, reason)
                self._peek_kw = self._worth_peeking_kw(frame, relief, lever, spare_kw)
            elif can_switch:
                self._send_switch(frame, cut_kw, clearing.spare_kw(SHED), reason)
            self._ceilings.add(frame.tick.clock_s, ceiling_kw, self._ceiling_kw)
            return self.expect_of(self._follower, frame, self._cut_kw - self._shift_kw)

        stage = Stage.STEPPED if can_switch and not can_limit else Stage.SMOOTH
        stage = Stage.LAGGING if self._follower.lagging else stage
        # Heat is not cut for a unit that is only late: the water bears that.
        lever = Lever(relief.rest_kw, *relief.bands(), commit, Stage.SLOW if carrier == "heat" else stage)
        return [lever]

    def finish(self, frame: Frame) -> None:
        if not self.points.writable or self.name in frame.decision.setpoints:
            return
        if self.trouble == BY_HAND:
            self.forget()
            return
        self.make_safe(frame, "its demand is unknown")
        self.send_overrides(frame, "on", "limit_kw")

    def safe_values(self) -> Mapping[str, float]:
        return {"on": 1.0, "limit_kw": inf, "shift_kw": 0.0}

    def forget(self) -> None:
        self._shift_kw, self._limit_kw, self._cut_kw, self._off_s = 0.0, inf, 0.0, None
        self._follower.forget()

    def outline(self) -> object:
        return bool(self.points.writable and self.trouble), self._follower.retry_in_s > 0

    def state(self, frame: Frame) -> State:
        return State(shift_owed_kwh={self.name: self._owed_kwh(frame)}) if self.asset.shift else State()

    def pin(self, frame: Frame) -> Pin | None:
        if self.points.writable and self.trouble:
            return self.as_it_is(frame)
        for_s = max(self._follower.retry_in_s, self.override_left_s(frame))
        return self.as_it_is(frame, for_s) if for_s else None

    def _owed_kwh(self, frame: Frame) -> float:
        return frame.ledger.shift_owed_kwh.get(self.name, 0.0)

    def _is_forced_off(self, frame: Frame) -> bool:
        return frame.overrides.get((self.name, "on")) == 0

    def _cap_kw(self, frame: Frame) -> float:
        return (
            0.0 if self._is_forced_off(frame) else max(frame.overrides.get((self.name, "limit_kw"), inf), 0.0)
        )

    def _send_shift(self, frame: Frame, shift_kw: float, reason: str) -> None:
        self._shifts.add(frame.tick.clock_s, self._shift_kw, shift_kw)
        self._shift_kw = shift_kw
        self.send(frame, "shift_kw", shift_kw, reason)

    def _worth_peeking_kw(self, frame: Frame, relief: Relief, own: Lever, spare_kw: float) -> float:
        """Units settle first, and follow only a demand that is counted. So some is, before it is let in."""
        with_units = frame.latest[self.asset.main_bus]
        peek_kw = min(with_units.spare_kw(SHED, without=own), PEEK_SHARE * relief.natural_kw)
        _, cut_kw = relief.split(with_units.shares_kw[own])
        return peek_kw if cut_kw <= CUTTING_KW and peek_kw > max(spare_kw, 0.0) else 0.0

    def _send_limit(self, frame: Frame, cut_kw: float, spare_kw: float, reason: str) -> None:
        draw_kw = (self.natural_kw or 0.0) + self._shift_kw - cut_kw
        if cut_kw > CUTTING_KW:
            limit_kw = max(draw_kw, 0.0)
        elif self._limited_clock_s < frame.since_s:
            limit_kw = inf
        else:
            # Behind a limit the true demand is hidden, so the limit rises only as far as the bus can follow.
            limit_kw = draw_kw + max(spare_kw, 0.0)
        self._limit_kw, self._cut_kw = min(limit_kw, self._cap_kw(frame)), cut_kw
        self.send(frame, "limit_kw", self._limit_kw, reason)
        self.send(frame, "on", float(not self._is_forced_off(frame)), reason)
        self._follower.command(frame.tick.clock_s, min(self._limit_kw, UNLIMITED_KW))

    def _send_switch(self, frame: Frame, cut_kw: float, spare_kw: float, reason: str) -> None:
        wanted_kw, cutting = (self.natural_kw or 0.0) + self._shift_kw, cut_kw > CUTTING_KW
        # A switch cannot serve a bid for a part of the demand.
        needed = self._is_forced_off(frame) or cut_kw > wanted_kw / 2 or (cutting and spare_kw < cut_kw)
        # It comes back only with room to spare, or it would be dropped again at once.
        waiting = self._off_s is not None and (self._off_s < OFF_AT_LEAST_S or spare_kw < 0.05 * wanted_kw)
        off = needed or waiting
        self._off_s, self._cut_kw = ((self._off_s or 0.0), wanted_kw) if off else (None, 0.0)
        self.send(
            frame, "on", float(not off), "waiting for room" if off and not (needed or cutting) else reason
        )
        self._follower.command(frame.tick.clock_s, 0.0 if off else UNLIMITED_KW)


def _pressing_kw(ceiling_kw: float) -> float:
    """A load that draws more than this is held back by that ceiling."""
    return 0.97 * ceiling_kw - 0.05
