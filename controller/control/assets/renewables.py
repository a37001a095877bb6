"""PV, wind and solar heat."""

from collections.abc import Mapping
from math import inf

from controller.assets.grid.settings import Grid
from controller.assets.source.settings import Renewable
from controller.control.assets.base import BY_HAND, AssetControl
from controller.control.frame import Frame
from controller.control.merit import RESERVE, Band, Clearing, Lever, Stage
from controller.control.tick import Wiring
from controller.control.tracking import Follower, Probe
from controller.planning.state import Pin
from controller.site.asset import Carrier
from controller.site.model import Site

PROBE_PAUSE_S = 30.0
LONGEST_SLEEP_S = 18 * 3600.0
"""An inverter that falls silent at no output is taken to sleep, for a night at most."""


class RenewableControl(AssetControl[Renewable]):
    def __init__(self, name: str, asset: Renewable, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self._follower = Follower(site.control, asset.rated_kw, is_limit=True)
        self._limitable = asset.curtailable and "limit_kw" in self.points.writable
        self._available_kw = 0.0
        self._sleeps_until_s = -inf
        self._probe = Probe(asset.rated_kw, PROBE_PAUSE_S)
        peers = [other for other in site.of(Renewable).values() if other.main_bus == asset.main_bus]
        self._share = asset.rated_kw / (sum(other.rated_kw for other in peers if other.curtailable) or 1.0)
        self._export_share = asset.rated_kw / (sum(other.rated_kw for other in peers) or 1.0)

    def observe(self, frame: Frame) -> None:
        carrier, limit_kw = self.asset.main_bus, self._follower.commanded_kw
        values = self.read(frame, f"{carrier}_kw")
        output_kw = self.flows_kw[carrier] = values.get(f"{carrier}_kw")
        self.judge(frame, self._follower, output_kw)
        if output_kw is None:
            self.counted_kw[carrier] = self._available_kw = 0.0
            self.flows_kw[carrier] = 0.0 if frame.tick.clock_s < self._sleeps_until_s else None
            return
        measured = frame.decision.measured[self.name] = {f"{carrier}_kw": output_kw}
        self._available_kw = max(values.get("available_kw", output_kw), 0.0)
        held_back = limit_kw is not None and output_kw > limit_kw - self._follower.tolerance_kw / 4
        is_dark = output_kw < 0.01 * self.asset.rated_kw and not held_back
        self._sleeps_until_s = frame.tick.clock_s + LONGEST_SLEEP_S if is_dark else -inf
        if held_back and "available_kw" not in values:
            # Units settle before it does, so they give way only to power that it is believed to have.
            self._available_kw += self._probe.extra_kw(output_kw, frame.since_s, frame.tick.clock_s)
        elif not self.trouble:
            measured["natural_kw"] = self._available_kw
        steered = self._limitable and not self.trouble
        # Counting a small excess over the limit as load regulates it away.
        counted_kw = min(self._follower.trusted_kw(output_kw), output_kw)
        self.counted_kw[carrier] = counted_kw if steered else 0.0

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if not self._limitable or self.trouble or self.flows_kw[carrier] is None:
            return []
        guide = frame.guide
        cap_kw = max(frame.overrides.get((self.name, "limit_kw"), inf), 0.0)
        high_kw = min(self._available_kw, cap_kw)
        price = self._price(frame) if guide.plan else 0.0

        def commit(share_kw: float, clearing: Clearing) -> float:
            # What the source could give beyond its limit is unknown, so the limit is set to
            # what the bus would take. It then needs no probing and cannot overshoot.
            room_kw = max(clearing.room_kw(price + guide.margin / 4), 0.0)
            limit_kw = share_kw + room_kw * self._share
            if cap_kw <= limit_kw:
                limit_kw, reason = cap_kw, "override"
            elif limit_kw >= self.asset.rated_kw or self._far_from(limit_kw, clearing):
                limit_kw, reason = inf, "no need to curtail"
            elif share_kw < high_kw - 1e-3:
                reason = clearing.cause
            else:
                reason = "all that the site can take"
            self._limit(frame, limit_kw, reason)
            return self.expect_of(self._follower, frame, share_kw)

        stage = Stage.LAGGING if self._follower.lagging else Stage.SMOOTH
        return [Lever(high_kw, [], [Band(0.0, price)], commit, stage)]

    def finish(self, frame: Frame) -> None:
        if self._limitable and self.name not in frame.decision.setpoints and self.trouble != BY_HAND:
            self.make_safe(frame, f"it {self.trouble or 'has no meter'}")
            sent = frame.decision.setpoints[self.name]["limit_kw"]
            if frame.overrides.get((self.name, "limit_kw"), inf) < sent.value:
                self.send_overrides(frame, "limit_kw")

    def safe_values(self) -> Mapping[str, float]:
        grids = self.site.of(Grid).values()
        if self.asset.main_bus != "power" or not self.asset.curtailable or not grids:
            return {"limit_kw": inf}
        limit_kw = sum(grid.export_limit_kw for grid in grids) * self._export_share
        return {"limit_kw": limit_kw if limit_kw < self.asset.rated_kw else inf}

    def forget(self) -> None:
        self._follower.forget()

    def outline(self) -> object:
        # Inverters go silent every night, which no plan needs to hear of.
        return self._follower.retry_in_s > 0

    def pin(self, frame: Frame) -> Pin | None:
        return self.as_it_is(frame, self._follower.retry_in_s) if self._follower.retry_in_s else None

    def _price(self, frame: Frame) -> float:
        price, guide = self.series(frame, "price"), frame.guide
        if self.site.grid_name:
            return price - guide.margin / 2
        # With no tariff the margin may be smaller than the plan's tie-breaks, and a store would undercut it.
        return guide.down(self.asset.main_bus, price, reluctance=0.5)

    def _limit(self, frame: Frame, limit_kw: float, reason: str) -> None:
        self.send(frame, "limit_kw", limit_kw, reason)
        self._follower.command(frame.tick.clock_s, min(limit_kw, 2 * self.asset.rated_kw))

    def _far_from(self, limit_kw: float, clearing: Clearing) -> bool:
        """Whether the limit would be idle, and even full output would break no limit of the grid."""
        idle = limit_kw > self._available_kw + 0.25 * self.asset.rated_kw
        return idle and self._available_kw + clearing.room_kw(-RESERVE) * self._share >= self.asset.rated_kw
