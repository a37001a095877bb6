"""Late and inexact devices on one power bus, stepped ten times a second against the control step."""

import random
from collections import deque
from dataclasses import dataclass, field
from math import exp, floor, inf

from controller.control.cycle import Controller
from controller.control.persistent_state import PersistentState
from controller.control.tick import CycleInput, Points
from controller.site.loading import site_from_data
from tests.control.rig import START_S, flat_plan

STEP_S = 0.1


class Late:
    def __init__(self, seconds, value=0.0):
        self._values = deque([value] * (round(seconds / STEP_S) + 1), round(seconds / STEP_S) + 1)

    def pass_on(self, value):
        self._values.append(value)
        return self._values[0]


@dataclass
class Meter:
    refresh_s: float = 1.0
    delay_s: float = 0.5
    noise_kw: float = 0.05
    shown_kw: float = 0.0

    def __post_init__(self):
        self._late, self._chance, self._steps = Late(self.delay_s), random.Random(1), 3

    def step(self, true_kw):
        late_kw, self._steps = self._late.pass_on(true_kw), self._steps + 1
        if self._steps % round(self.refresh_s / STEP_S) == 0:
            self.shown_kw = late_kw + self._chance.gauss(0, self.noise_kw)


@dataclass
class Device:
    rated_kw: float
    dead_time_s: float = 1.5
    lag_s: float = 0.7
    gain: float = 0.95
    meter: Meter = field(default_factory=lambda: Meter(2.0))
    reads: str = "power_kw"
    power_kw: float = 0.0
    writes_made: int = 0

    def __post_init__(self):
        self.told, self._late = {}, Late(self.dead_time_s, {})

    def step(self, at_s):
        aim_kw = self.aim_kw(self._late.pass_on(self.told), at_s)
        self.power_kw += (aim_kw - self.power_kw) * (1 - exp(-STEP_S / self.lag_s))
        self.meter.step(self.power_kw)

    def shown(self):
        return {"power_kw": self.meter.shown_kw}


@dataclass
class Battery(Device):
    """It tells nobody of its taper, its own floor or its derating."""

    reads: str = "power_kw soc"
    soc: float = 0.5
    taper_soc: float = 0.9
    floor_soc: float = 0.0
    share: float = 1.0
    writes = "setpoint_kw"

    def settings(self):
        limits = dict.fromkeys(("charge_max_kw", "discharge_max_kw"), self.rated_kw)
        return {"type": "battery", "capacity_kwh": 4 * self.rated_kw, **limits}

    def aim_kw(self, told, at_s):
        self.soc -= self.power_kw * STEP_S / 3600 / (4 * self.rated_kw)
        most_kw = self.share * self.rated_kw
        least_kw = -most_kw * min((1 - self.soc) / (1 - self.taper_soc), 1)
        return max(
            min(self.gain * told.get("setpoint_kw", 0.0), most_kw * (self.soc > self.floor_soc)), least_kw
        )

    def shown(self):
        return super().shown() | {"soc": floor(100 * self.soc) / 100}


@dataclass
class Pv(Device):
    sun_kw: float = 0.0
    writes = "limit_kw"

    def settings(self):
        return {"type": "pv", "rated_kw": self.rated_kw}

    def aim_kw(self, told, at_s):
        return min(told.get("limit_kw", inf), self.sun_kw)


@dataclass
class Engine(Device):
    reads: str = "power_kw running"
    start_s: float = 0.0
    cranked_s: float = 0.0
    stops: int = 0
    writes = "run setpoint_kw"

    def settings(self):
        return {"type": "generator", "min_kw": self.rated_kw / 4, "max_kw": self.rated_kw}

    def aim_kw(self, told, at_s):
        self.stops += bool(self.cranked_s and not told.get("run"))
        self.cranked_s = (self.cranked_s + STEP_S) * told.get("run", 0)
        return self.gain * told["setpoint_kw"] if self.cranked_s > self.start_s else 0.0

    def shown(self):
        return super().shown() | {"running": float(self.cranked_s > self.start_s)}


@dataclass
class Heater(Device):
    """Its own thermostat may have cut out."""

    reads: str = "demand_kw temperature_c"
    has_cut_out: bool = False
    writes = "on"

    def settings(self):
        band = {"min_c": 45, "max_c": 60, "ambient_c": 20, "capacity_kwh_per_k": 0.3, "loss_kw_per_k": 0.002}
        return {"type": "thermostat", "max_kw": self.rated_kw, **band}

    def aim_kw(self, told, at_s):
        return -self.rated_kw * told.get("on", 0) * (not self.has_cut_out)

    def shown(self):
        return {"demand_kw": max(-self.meter.shown_kw, 0.0), "temperature_c": 44.0}


class Plant:
    """With `planned`, control follows a plan with these columns, and else the rules."""

    def __init__(self, devices, load_kw, meter=None, planned=None, control=None, **grid):
        grid = {"type": "grid", "import_max_kw": 60, "export_max_kw": 40, "import_price": 0.3} | grid
        assets = {"grid": grid} | {name: device.settings() for name, device in devices.items()}
        self.site = site_from_data(
            {"name": "plant", "timezone": "UTC", "assets": assets, "control": control or {}}
        )
        self.devices, self.load_kw, self.meter, self.seconds = devices, load_kw, meter or Meter(), 0
        self.wiring = {"grid": Points(frozenset(["power_kw"]))} | {
            name: Points(frozenset(it.reads.split()), frozenset(it.writes.split()))
            for name, it in devices.items()
        }
        self.plan = planned and flat_plan(self.site, planned, values=dict.fromkeys(devices, 0.3))
        self.persistent, self.alarms = PersistentState(), {}
        self.restart()
        for _ in range(8):
            self._second()

    def restart(self):
        self.controller = Controller(self.site, self.wiring, self.persistent)

    def run(self, seconds, load_kw=None):
        """Return the true import at the end of each second."""
        self.load_kw, imports_kw = self.load_kw if load_kw is None else load_kw, []
        for _ in range(seconds):
            imports_kw.append(self._second())
            self._control()
        return imports_kw

    def _second(self):
        for _ in range(round(1 / STEP_S)):
            for device in self.devices.values():
                device.step(self.seconds)
            import_kw = self.load_kw - sum(device.power_kw for device in self.devices.values())
            self.meter.step(import_kw)
        self.seconds += 1
        return import_kw

    def _control(self):
        readings = {"grid": {"power_kw": self.meter.shown_kw}} | {
            name: {point: value for point, value in device.shown().items() if point in device.reads}
            for name, device in self.devices.items()
        }
        self.controller.observe(CycleInput(START_S + self.seconds, self.seconds, readings, plan=self.plan))
        decision = self.controller.decide(self.plan)
        self.alarms |= decision.alarms
        for name, setpoints in decision.setpoints.items():
            told = {point: setpoint.value for point, setpoint in setpoints.items()}
            self.devices[name].writes_made += told != self.devices[name].told
            self.devices[name].told = told
