"""Appliances that run a cycle, and loads on a thermostat."""

from collections.abc import Mapping
from math import inf

from controller.assets.appliance.settings import Appliance
from controller.assets.thermal_mass.settings import Thermostat
from controller.control.assets.base import BY_HAND, AssetControl
from controller.control.frame import Frame
from controller.control.guide import level_at
from controller.control.merit import COMFORT, DEADLINE, OVERRIDE, Band, Clearing, Lever, Stage, clamp
from controller.control.tick import Wiring
from controller.planning.state import Pin, State
from controller.site.asset import Carrier
from controller.site.model import Site

# A compressor or a relay stays as it is at least this long, limits aside.
REST_S = 120.0
# The swing around the planned temperature, as a share of the band.
SWING = 0.1


class ApplianceControl(AssetControl[Appliance]):
    """A running cycle cannot be steered, so the bus sees it as any other load."""

    def observe(self, frame: Frame) -> None:
        values = self.read(frame, "demand_kw", "running")
        if values.get("running") and self._elapsed_s(frame) > self.asset.cycle_s + REST_S:
            frame.ledger.cycle_started_s[self.name] = frame.tick.time_s
        stage = self._elapsed_s(frame) / 60 / self.asset.stage_min
        staged_kw = self.asset.cycle_kw[int(stage)] if 0 <= stage < len(self.asset.cycle_kw) else 0.0
        self.flows_kw["power"] = power_kw = -values.get("demand_kw", staged_kw)
        frame.decision.measured[self.name] = {"power_kw": power_kw}

    def finish(self, frame: Frame) -> None:
        if self.trouble:
            return
        run, reason = self._decide(frame)
        if run and self._elapsed_s(frame) >= self.asset.cycle_s and "run" in self.points.writable:
            frame.ledger.cycle_started_s[self.name] = frame.tick.time_s
        self.send(frame, "run", float(run), reason)

    def state(self, frame: Frame) -> State:
        started_s = frame.ledger.cycle_started_s.get(self.name)
        return State() if started_s is None else State(cycle_started_s={self.name: started_s})

    def pin(self, frame: Frame) -> Pin | None:
        if self.trouble:
            return self.as_it_is(frame, self.asset.cycle_s)
        return None if "run" in self.points.writable else self.as_it_is(frame, inf)

    def _elapsed_s(self, frame: Frame) -> float:
        return frame.tick.time_s - frame.ledger.cycle_started_s.get(self.name, -inf)

    def _decide(self, frame: Frame) -> tuple[bool, str]:
        time_s, elapsed_s, cycle_s = frame.tick.time_s, self._elapsed_s(frame), self.asset.cycle_s
        if elapsed_s < cycle_s:
            # The command drops before the end, so that the next start is an edge.
            return elapsed_s < cycle_s - frame.elapsed_s, "its cycle is running"
        forced = frame.overrides.get((self.name, "run"))
        window = next(self.asset.windows(time_s, time_s + 1, self.site.timezone), None)
        if window and time_s - elapsed_s >= window[0]:
            return False, "today's cycle is done"
        if forced is not None:
            return bool(forced), "override"
        if window is None or not frame.tick.time_is_sound or time_s + cycle_s > window[1] + REST_S:
            return False, "outside its window"
        if time_s + cycle_s + frame.elapsed_s > window[1]:
            return True, "its window closes"
        return frame.guide.target(self.name, "on") > 0.5, frame.guide.name


class ThermostatControl(AssetControl[Thermostat]):
    def __init__(self, name: str, asset: Thermostat, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self._temperature_c: float | None = None
        self._on: bool | None = None
        self._since_switch_s = inf

    def observe(self, frame: Frame) -> None:
        values = self.read(frame, "temperature_c")
        self._temperature_c = values.get("temperature_c")
        self._since_switch_s += frame.elapsed_s
        power_kw = self.flows_kw["power"] = -values.get("demand_kw", self.asset.max_kw * bool(self._on))
        self.counted_kw["power"] = power_kw if self._steerable else 0.0
        measured = frame.decision.measured[self.name] = {"power_kw": power_kw}
        if self._temperature_c is not None:
            measured["temperature_c"] = self._temperature_c

    @property
    def _steerable(self) -> bool:
        return not self.trouble and self._temperature_c is not None and "on" in self.points.writable

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if not self._steerable:
            return []
        wanted, price, reason = self._decide(frame)
        rest_kw = -self.asset.max_kw * wanted

        def commit(share_kw: float, clearing: Clearing) -> float:
            on = wanted and share_kw < 0.98 * rest_kw
            if on != self._on:
                self._on, self._since_switch_s = on, 0.0
            self.send(frame, "on", float(on), reason if on == wanted else clearing.cause)
            return self.expect(frame, carrier, -self.asset.max_kw * on)

        return [Lever(rest_kw, [Band(0.0, price)], [], commit, Stage.STEPPED)]

    def finish(self, frame: Frame) -> None:
        if not self._steerable and self.trouble != BY_HAND:
            self.make_safe(frame, "its own thermostat decides")
            self.send_overrides(frame, "on")

    def safe_values(self) -> Mapping[str, float]:
        return {"on": 1.0}

    def forget(self) -> None:
        self._on = None

    def state(self, frame: Frame) -> State:
        measured_c = self._temperature_c
        return State() if measured_c is None else State(temperatures_c={self.name: measured_c})

    def pin(self, frame: Frame) -> Pin | None:
        return None if self._steerable else self.as_it_is(frame)

    def _decide(self, frame: Frame) -> tuple[bool, float, str]:
        """Whether it should run, what it would cost to keep it off, and why."""
        asset, plan, temperature_c = self.asset, frame.guide.plan, self._temperature_c
        assert temperature_c is not None
        if (forced := frame.overrides.get((self.name, "on"))) is not None:
            return bool(forced), OVERRIDE, "override"
        cop, min_c, max_c = (
            self.series(frame, key, getattr(asset, key).extremes[0]) for key in ("cop", "min_c", "max_c")
        )
        sign = 1 if asset.mode == "heat" else -1
        # What one tick at full power does, so that the band holds at any period.
        tick_k = asset.max_kw * cop * frame.elapsed_s / 3600 / asset.capacity_kwh_per_k
        half_k = (max_c - min_c) / 2
        middle_c, swing_k = min_c + half_k, max(half_k - tick_k, 0.0)
        aim_c, free_k = middle_c, swing_k
        if plan is not None:
            swing_k = min(2 * SWING * half_k, swing_k)
            planned_c = level_at(plan, self.name, "temperature_c", frame.tick.time_s)
            aim_c = clamp(planned_c, middle_c - free_k + swing_k, middle_c + free_k - swing_k)
        if abs(temperature_c - middle_c) >= free_k:
            wanted = sign * (middle_c - temperature_c) > 0
            resting = not self._on and self._since_switch_s < REST_S / 2
            return wanted and not resting, DEADLINE, "the edge of its band"
        error_k = sign * (aim_c - temperature_c)
        wanted = error_k > -swing_k if self._on else error_k > swing_k
        if self._since_switch_s < REST_S:
            wanted = bool(self._on)
        return wanted, COMFORT, frame.guide.name
