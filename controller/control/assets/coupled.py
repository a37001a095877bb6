"""Units on both buses: CHP and heat pumps.

The heat bus is previewed first, which tells them what heat is needed and what can be taken.
Power then settles their output, and heat is cleared again around that.
"""

from controller.assets.converter.settings import Chp, HeatPump
from controller.control.assets.base import why
from controller.control.assets.units import UnitControl
from controller.control.frame import Frame
from controller.control.merit import OVERRIDE, RESERVE, Band, Clearing, Lever, Stage, clamp
from controller.control.tick import Wiring
from controller.site import region
from controller.site.asset import Carrier
from controller.site.model import Site

TYPICAL_COP = 3.0
FAR_KW = 1e12


class ChpControl(UnitControl):
    def __init__(self, name: str, asset: Chp, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.carriers = ("power", "heat")
        self._region = asset.region
        self._heat_per_power = region.line_slope(asset.region)
        self._heat_kw: float | None = None
        self._previewed: Lever | None = None

    def observe(self, frame: Frame) -> None:
        self._heat_kw = self._previewed = None
        super().observe(frame)

    def measure_flow(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        return frame.values(self.name).get(f"{carrier}_kw", self.flow_kw(frame, carrier, output_kw))

    def flow_kw(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        if carrier == "power":
            return output_kw
        if output_kw < self.asset.min_kw / 4 or not (output_kw or self.switch.available):
            return 0.0
        wanted_kw = frame.guide.target(self.name, "heat_kw") if self._heat_kw is None else self._heat_kw
        return region.heat_at(self._region, clamp(output_kw, self.asset.min_kw, self.asset.max_kw), wanted_kw)

    def least_kw(self, frame: Frame, carrier: Carrier) -> float:
        return min(corner[carrier == "heat"] for corner in self._region)

    def asked(self, frame: Frame) -> tuple[float, str]:
        output_kw, asker = super().asked(frame)
        heat_kw = frame.overrides.get((self.name, "heat_setpoint_kw"))
        if asker == "override" or heat_kw is None or not self._heat_per_power:
            return output_kw, asker
        output_kw += (heat_kw - self.flow_kw(frame, "heat", output_kw)) / self._heat_per_power
        return clamp(output_kw, self.asset.min_kw, self.asset.max_kw), "override"

    def net_cost(self, frame: Frame, output_kw: float) -> float:
        heat_price = frame.guide.marginal_prices.get("heat", 0.0)
        if frame.heat and frame.heat.room_kw(frame.guide.margin / 100, self._previewed) < 1e-3:
            heat_price = 0.0
        heat_cost = self.marginal_cost(frame, "heat", output_kw) - clamp(heat_price, 0.0, RESERVE)
        return super().net_cost(frame, output_kw) + self._heat_per_power * heat_cost

    def lever(self, frame: Frame, carrier: Carrier) -> Lever:
        if carrier == "heat":
            self._previewed = self._heat_lever(frame)
            return self._previewed
        asset, heat, previewed, slope = self.asset, frame.heat, self._previewed, self._heat_per_power
        if slope <= 0 or heat is None or previewed is None or not frame.heat_is_known:
            return super().lever(frame, carrier)
        rest_kw, at_rest = self.asked(frame)
        if abs(moved_kw := (heat.shares_kw[previewed] - previewed.rest_kw) / slope) > 1e-3:
            rest_kw, at_rest = clamp(rest_kw + moved_kw, asset.min_kw, asset.max_kw), heat.cause
        needed_kw = clamp(rest_kw - heat.spare_kw(RESERVE, previewed) / slope, asset.min_kw, rest_kw)
        high_kw = clamp(rest_kw + heat.room_kw(-RESERVE, previewed) / slope, rest_kw, asset.max_kw)
        return self.output_lever(frame, rest_kw, at_rest, needed_kw, high_kw)

    def _heat_lever(self, frame: Frame) -> Lever:
        guide = frame.guide
        power_kw, asker = self.asked(frame) if self.target_kw is None else (self.target_kw, "")
        forced_kw = frame.overrides.get((self.name, "heat_setpoint_kw"))
        wanted_kw = guide.target(self.name, "heat_kw") if forced_kw is None else forced_kw
        rest_kw, low_kw, high_kw = (
            region.heat_at(self._region, power_kw, kw) for kw in (wanted_kw, -FAR_KW, FAR_KW)
        )
        cost = self.marginal_cost(frame, "heat", power_kw)
        more, less = guide.up("heat", cost, reluctance=2), guide.down("heat", cost, reluctance=0.5)
        if self._heat_per_power and self.target_kw is None:
            # On a line, heat moves power too, so it moves only when nothing else can.
            low_kw, more, less = self.least_kw(frame, "heat"), RESERVE, -2 * RESERVE
            high_kw = rest_kw if asker == "override" else max(heat_kw for _, heat_kw in self._region)
        elif forced_kw is not None:
            more, less = OVERRIDE, -OVERRIDE

        def commit(share_kw: float, clearing: Clearing) -> float:
            self._heat_kw = region.heat_at(self._region, power_kw, share_kw)
            return self.count(frame, "heat", self._heat_kw)

        return Lever(rest_kw, [Band(high_kw, more)], [Band(low_kw, less)], commit, Stage.SLOW)


class HeatPumpControl(UnitControl):
    def __init__(self, name: str, asset: HeatPump, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.carriers = ("power", "heat")
        self._cop = TYPICAL_COP
        self._previewed: Lever | None = None

    def measure_output(self, frame: Frame) -> float | None:
        self._cop = self.series(frame, "cop") or self._cop
        values = frame.values(self.name)
        return values.get("heat_kw", abs(values["power_kw"]) * self._cop if "power_kw" in values else None)

    def measure_flow(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        if carrier == "heat":
            return output_kw
        return -abs(frame.values(self.name).get("power_kw", output_kw / self._cop))

    def flow_kw(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        return output_kw if carrier == "heat" else -output_kw / self._cop

    def net_cost(self, frame: Frame, output_kw: float) -> float:
        return super().net_cost(frame, output_kw) + frame.guide.marginal_prices.get("power", 0.0) / self._cop

    def lever(self, frame: Frame, carrier: Carrier) -> Lever:
        if carrier == "power":
            return self._draw_lever(frame)
        if frame.heat:
            # Power has settled its output. If it is started only now, that is its least.
            return Lever(self.target_kw or self.asset.min_kw, [], [], lambda share_kw, _: share_kw)
        self._previewed = super().lever(frame, carrier)
        return self._previewed

    def _draw_lever(self, frame: Frame) -> Lever:
        """It draws what heat needs, unless a limit is at stake."""
        heat, previewed = frame.heat, self._previewed
        assert heat and previewed
        heat_kw = heat.shares_kw[previewed]
        needed_kw = clamp(heat_kw - heat.spare_kw(RESERVE, previewed), self.asset.min_kw, heat_kw)
        rest_kw = -heat_kw / self._cop
        at_rest = why(heat_kw, previewed.rest_kw, self.asked(frame)[1], heat)

        def commit(share_kw: float, clearing: Clearing) -> float:
            self.target_kw, self.reason = -share_kw * self._cop, why(share_kw, rest_kw, at_rest, clearing)
            return self.count(frame, "power", share_kw)

        up = [Band(-needed_kw / self._cop, RESERVE), Band(-self.asset.min_kw / self._cop, OVERRIDE)]
        return Lever(rest_kw, up, [], commit, Stage.SLOW)
