"""Generators, CHP units, boilers and heat pumps."""

import math

from controller.assets.converter.settings import AnyUnit, Boiler, Chp, Generator, HeatPump
from controller.control.merit import clamp
from controller.simulation.plant.base import TINY_KW, Machine, Values, approach, rate_kw
from controller.simulation.plant.playback import Playback
from controller.site.region import heat_at

GOVERNOR_LAG_S = 1.5
STRAIN_LIMIT_S = 120.0
"""How long an engine bears having nowhere to put its heat or power before it trips."""
LOCKOUT_S = 600.0
AFTERHEAT_S = 300.0


class Unit(Machine):
    """Starts after a delay, ramps, and keeps to its range. Its output is on the asset's own carrier."""

    def __init__(self, asset: AnyUnit) -> None:
        super().__init__(asset)
        self.asset = asset
        self.min_kw, self.max_kw = asset.min_kw, asset.max_kw
        self.running = self._runs_on_its_own = asset.initially_running
        initial_kw = clamp(asset.initial.power_kw or 0.0, self.min_kw, self.max_kw)
        self._output_kw = self._next_output_kw = self._own_kw = initial_kw
        # The ramp limit holds between outputs. From a start or an unknown output, a unit loads up at once.
        self._loading = asset.initial.power_kw is None
        self._ready_s: float | None = None
        self._time_s = self._locked_until_s = -math.inf
        self._warm_up_kwh = self._afterheat_kwh = 0.0
        self._warm_up_kw = self._afterheat_kw = self._seconds = 0.0

    @property
    def tripped(self) -> bool:
        return "tripped" in self.kinds or self._time_s < self._locked_until_s

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints = {"run": float(output_kw > 0), "setpoint_kw": output_kw}

    def reach(self, time_s: float) -> None:
        self._time_s = time_s

    def obey(self, time_s: float) -> float:
        if self.tripped or not self._wants_to_run():
            self._ready_s = None
            self._stop()
        elif not self.running:
            if self._ready_s is None or "failed_start" in self.kinds:
                self._ready_s = time_s + self.asset.start_delay_s
            if time_s < self._ready_s or "failed_start" in self.kinds:
                return self._ready_s
            self.running, self._loading, self._ready_s = True, True, None
            self._output_kw = self.min_kw
            self._warm_up_kwh, self._afterheat_kwh = self.asset.start_heat_loss_kwh, 0.0
        return math.inf

    def _wants_to_run(self) -> bool:
        raise NotImplementedError

    def _wanted_kw(self) -> float:
        raise NotImplementedError

    def _put_out(self, output_kw: float) -> None:
        """Sets both ports for this output."""
        raise NotImplementedError

    def _stop(self) -> None:
        if self.running:
            self.running, self._afterheat_kwh = False, self.asset.stop_heat_gain_kwh

    def _net_of_warm_up(self, heat_kw: float) -> float:
        """A cold machine keeps its first heat for itself."""
        self._warm_up_kw = min(heat_kw, rate_kw(self._warm_up_kwh, self._seconds))
        return heat_kw - self._warm_up_kw

    def propose(self, seconds: float) -> None:
        self._seconds, self._warm_up_kw = seconds, 0.0
        if not self.running:
            release_kw = self.asset.stop_heat_gain_kwh * 3600 / AFTERHEAT_S
            self._afterheat_kw = min(release_kw, rate_kw(self._afterheat_kwh, seconds))
            self.power.kw, self.heat.kw = 0.0, self._afterheat_kw
            return
        self._afterheat_kw = 0.0
        from_kw, wanted_kw = self._output_kw, clamp(self._wanted_kw(), self.min_kw, self.max_kw)
        if self._loading or not self.asset.ramp_kw_per_h or not seconds:
            mean_kw = self._next_output_kw = approach(from_kw, wanted_kw, seconds, GOVERNOR_LAG_S)
        else:
            reach_kw = self.asset.ramp_kw_per_h * seconds / 3600
            change_kw = clamp(wanted_kw - from_kw, -reach_kw, reach_kw)
            self._next_output_kw = from_kw + change_kw
            mean_kw = from_kw + change_kw * (1 - abs(change_kw) / reach_kw / 2)
        self._put_out(mean_kw)

    def commit(self, seconds: float) -> Values:
        if self.running:
            self._loading &= abs(self._next_output_kw - self._output_kw) > 1e-4 * self.max_kw * seconds
            self._loading &= seconds < GOVERNOR_LAG_S
            self._output_kw = self._next_output_kw
        self._warm_up_kwh -= self._warm_up_kw * seconds / 3600
        self._afterheat_kwh -= self._afterheat_kw * seconds / 3600
        return self._flows() | {"on": float(self.running)}

    def follow_measurement(self) -> None:
        self.power.kw = self.measured.get("power_kw", self.power.kw)
        self.heat.kw = self.measured.get("heat_kw", self.heat.kw)

    def _flows(self) -> Values:
        if isinstance(self.asset, Boiler):
            return {"heat_kw": self.heat.kw}
        if isinstance(self.asset, Generator) and not self.asset.stop_heat_gain_kwh:
            return {"power_kw": self.power.kw}
        return {"power_kw": self.power.kw, "heat_kw": self.heat.kw}

    def read(self) -> Values:
        return {"power_kw": self.power.kw + 0.0, "heat_kw": self.heat.kw, "running": float(self.running)}


class Engine(Unit):
    """A generator or a CHP unit."""

    def __init__(self, asset: Generator | Chp) -> None:
        super().__init__(asset)
        self._region = asset.region if isinstance(asset, Chp) else None
        self.grid_forming = asset.grid_forming
        self.in_island = False
        self._own_heat_kw = self._wanted_heat_kw = 0.0
        self._strained = self._blacked_out = False
        self._strained_s = 0.0

    def release(self) -> None:
        """A CHP unit carries on as it is, because the heating may depend on it."""
        carries_on = self._region is not None and self.running
        self._runs_on_its_own = carries_on or self.asset.must_run
        self._own_kw, self._own_heat_kw = self._output_kw, self._wanted_heat_kw
        super().release()

    def reboot(self) -> None:
        self.setpoints.clear()
        self._runs_on_its_own, self._own_kw = self.asset.must_run, self.min_kw

    def _wants_to_run(self) -> bool:
        on_its_own = self._runs_on_its_own or (self.grid_forming and self.in_island)
        return bool(self.setpoints.get("run", on_its_own))

    def _wanted_kw(self) -> float:
        if "setpoint_kw" not in self.setpoints and "heat_setpoint_kw" in self.setpoints:
            return self._power_for_heat(self.setpoints["heat_setpoint_kw"])
        return self.setpoints.get("setpoint_kw", self._own_kw)

    def _power_for_heat(self, heat_kw: float) -> float:
        if self._region is None:
            return self._own_kw
        mirrored = [(heat, power) for power, heat in self._region]
        return heat_at(mirrored, clamp(heat_kw, min(mirrored)[0], max(mirrored)[0]), self._output_kw)

    def propose(self, seconds: float) -> None:
        self._strained = self._blacked_out = False
        if seconds:
            self._wanted_heat_kw = self.setpoints.get("heat_setpoint_kw", self._own_heat_kw)
        super().propose(seconds)

    def _put_out(self, output_kw: float, wanted_heat_kw: float | None = None) -> None:
        self.power.kw, self.heat.kw = output_kw, 0.0
        if self._region is not None:
            wanted_kw = self._wanted_heat_kw if wanted_heat_kw is None else wanted_heat_kw
            heat_kw = heat_at(self._region, clamp(output_kw, self.min_kw, self.max_kw), wanted_kw)
            underload = output_kw / self.min_kw if output_kw < self.min_kw else 1.0
            self.heat.kw = self._net_of_warm_up(heat_kw * underload)

    @property
    def low_kw(self) -> float:
        return min(self.min_kw, self.power.kw)

    @property
    def high_kw(self) -> float:
        return self.max_kw if self.running else 0.0

    def regulate(self, excess_kw: float) -> float:
        """The governor answers the island's frequency, whatever the ramp."""
        if self.running:
            excess_kw = self.power.absorb(excess_kw, self.low_kw, self.max_kw)
            self._put_out(self.power.kw)
        return excess_kw

    def cut_power(self, excess_kw: float) -> float:
        if self.running and excess_kw > TINY_KW:
            excess_kw = self.power.cut(excess_kw)
            self._put_out(self.power.kw)
            self._strained |= self.power.kw < self.min_kw - TINY_KW
        return excess_kw

    def black_out(self) -> None:
        if self.running:
            self._put_out(0.0)
            self.heat.kw, self._blacked_out = 0.0, True

    def throttle(self, excess_kw: float) -> float:
        """Backs off within the region when the return water is too hot."""
        if not self.running or self._region is None or excess_kw <= 0 or self.heat.kw <= 0:
            return excess_kw
        before_kw, warm_up_kw = self.heat.kw, self._warm_up_kw
        wanted_kw = before_kw + warm_up_kw - excess_kw
        self._put_out(self.power.kw, wanted_kw)
        if self.heat.kw + self._warm_up_kw > wanted_kw + TINY_KW:
            self._put_out(min(self._power_for_heat(wanted_kw), self.power.kw), wanted_kw)
        return excess_kw + self.heat.kw - before_kw

    def overheat(self, excess_kw: float) -> float:
        """Heat with nowhere to go stays in the engine."""
        left_kw = self.heat.cut(excess_kw)
        self._strained |= self.running and excess_kw - left_kw > 1e-6
        return left_kw

    def commit(self, seconds: float) -> Values:
        report = super().commit(seconds)
        # An engine that holds an island up has an emergency cooler and may run below its minimum.
        strained = self._strained and not (self.grid_forming and self.in_island)
        self._strained_s = self._strained_s + seconds if strained else 0.0
        if self._strained_s > STRAIN_LIMIT_S:
            self._locked_until_s = self._time_s + seconds + LOCKOUT_S
            self._stop()
        elif self._blacked_out:
            report["on"] = 0.0
            self._stop()
        return report


class Heater(Unit):
    """A boiler or a heat pump. Until it is commanded, its own thermostat covers what heat is missing."""

    def __init__(self, name: str, asset: Boiler | HeatPump, playback: Playback) -> None:
        super().__init__(asset)
        self._cop_series = playback.series(name, "cop") if isinstance(asset, HeatPump) else None
        self._cop = math.inf
        self._on_thermostat = True

    def reach(self, time_s: float) -> None:
        super().reach(time_s)
        if self._cop_series:
            self._cop = max(self._cop_series.at(time_s), 0.1)

    def obey(self, time_s: float) -> float:
        self._on_thermostat = not self.setpoints
        if self._on_thermostat:
            self.running, self._ready_s = False, None
            return math.inf
        return super().obey(time_s)

    def write(self, point: str, value: float) -> None:
        super().write("setpoint_kw" if point == "heat_setpoint_kw" else point, value)

    def _wants_to_run(self) -> bool:
        return bool(self.setpoints.get("run", self._wanted_kw() > 0 or self.asset.must_run))

    def _wanted_kw(self) -> float:
        return self.setpoints.get("setpoint_kw", 0.0)

    def _put_out(self, output_kw: float) -> None:
        self.power.kw = -output_kw / self._cop
        self.heat.kw = self._net_of_warm_up(output_kw)

    def regulate(self, excess_kw: float) -> float:
        """Below `min_kw` the burner cycles, so any mean is possible."""
        self_led = "setpoint_kw" not in self.setpoints and (self.running or self._on_thermostat)
        may_fire = self_led and not self.tripped and (self.running or "failed_start" not in self.kinds)
        high_kw = self.max_kw - self._warm_up_kw if may_fire else self.heat.kw
        excess_kw = self.heat.absorb(excess_kw, 0.0, high_kw)
        self.power.kw = -max(self.heat.kw + self._warm_up_kw - self._afterheat_kw, 0.0) / self._cop
        return excess_kw

    def cut_power(self, excess_kw: float) -> float:
        if self.power.kw:
            before_kw = self.power.kw
            excess_kw = self.power.cut(excess_kw)
            self.heat.kw *= self.power.kw / before_kw
            self._warm_up_kw *= self.power.kw / before_kw
        return excess_kw

    def black_out(self) -> None:
        self.cut_power(self.power.kw)

    @property
    def _fires_by_itself(self) -> bool:
        return self._on_thermostat and self.heat.kw > self._afterheat_kw + TINY_KW

    def commit(self, seconds: float) -> Values:
        report = super().commit(seconds)
        if self._fires_by_itself:
            report["on"] = min(self.heat.kw / self.min_kw, 1.0) if self.min_kw else 1.0
        return report

    def read(self) -> Values:
        return super().read() | {"running": float(self.running or self._fires_by_itself)}
