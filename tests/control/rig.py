"""The control step against a bare bus whose meters and devices lag by whole ticks."""

from collections import deque
from math import inf

import numpy as np

from controller.control.cycle import Controller
from controller.control.persistent_state import PersistentState
from controller.control.tick import CycleInput, Points
from controller.planning.plan import Plan
from controller.series.timegrid import TimeGrid
from controller.site.loading import site_from_data

START_S = 1_705_312_800.0  # Monday 15 January 2024, 10:00 UTC
GRID = {"type": "grid", "import_max_kw": 100, "export_max_kw": 50, "import_price": 0.3, "export_price": 0.1}
BATTERY = {"type": "battery", "capacity_kwh": 200, "charge_max_kw": 60, "discharge_max_kw": 60}
CARS = {"type": "ev_chargers", "count": 3, "min_kw": 4.14, "max_kw": 11}
POINTS = {
    "grid": ("power_kw", ""),
    "battery": ("soc power_kw", "setpoint_kw"),
    "pv": ("power_kw", "limit_kw"),
    "load": ("demand_kw", "limit_kw shift_kw"),
    "ev_chargers": ("plugged charge_kw requested_kwh departure_in_h", "limit_kw"),
    "generator": ("power_kw running", "run setpoint_kw"),
    "chp": ("", "run setpoint_kw"),
    "boiler": ("", "heat_setpoint_kw"),
    "heat_pump": ("", "run heat_setpoint_kw"),
    "heat_load": ("", ""),
}


def flat_plan(site, assets, price=0.3, values=None, series=None):
    """A plan that asks the same for six hours."""
    grid = TimeGrid.regular(START_S, 24, 900, site.timezone)
    constants = {key: getattr(form, "value", 0.0) for key, form in site.series.items()} | (series or {})
    return Plan(
        grid=grid,
        probabilities=np.ones(1),
        assets={
            name: {column: np.full((1, 24), float(value)) for column, value in columns.items()}
            for name, columns in ({"grid": {"power_kw": 0}} | assets).items()
        },
        cars={},
        series={key: np.full(24, value) for key, value in constants.items()},
        marginal_prices={"power": np.full(24, price), "heat": np.zeros(24)},
        energy_values={name: np.full(24, value) for name, value in (values or {}).items()},
        status="feasible",
        cost_parts={},
        pollutants_kg={},
        emissions_kg=0.0,
        bound=None,
        seconds=0.0,
    )


class Rig:
    """`base_kw` is unmetered load. `natural` holds each load's demand and each PV plant's potential."""

    def __init__(
        self, assets, *, meter_lag=0, reading_lag=0, device_lag=0, points=None, gain=1.0, **sections
    ):
        data = {"name": "rig", "timezone": "UTC", "assets": {"grid": GRID} | assets, **sections}
        self.site = site_from_data(data)
        self.wiring = {
            device: Points(*(frozenset(names.split()) for names in (POINTS | (points or {}))[asset.type]))
            for name, asset in self.site.assets.items()
            for device in asset.device_settings(name)
        }
        self.persistent = PersistentState()
        self.controller = Controller(self.site, self.wiring, self.persistent)
        self.base_kw, self.natural, self.cars, self.soc, self.gain = 0.0, {}, {}, 0.5, gain
        self.plan, self.seconds, self.deaf, self.told = None, 0, set(), {}
        self.grid_kw, self.car_phases = [], {}
        self._held = {}
        self._meter, self._readings, self._commands = (
            deque(maxlen=lag + 1) for lag in (meter_lag, reading_lag, device_lag)
        )

    def run(self, ticks):
        """Returns the true exchange with the grid at each tick."""
        for _ in range(ticks):
            self._tick()
        return self.grid_kw[-ticks:]

    def restart(self):
        """Only the ledger survives, and the devices keep their setpoints."""
        self.controller = Controller(self.site, self.wiring, self.persistent)

    def sent(self, device, point):
        return self.decision.setpoints[device][point].value

    def reason(self, device, point):
        return self.decision.setpoints[device][point].reason

    def _tick(self):
        shown, grid_kw = {}, self.base_kw
        for device in self.wiring.keys() - {"grid"}:
            shown[device], flow_kw = self._device(device, self._held.get(device, {}))
            grid_kw -= flow_kw
        self.grid_kw.append(grid_kw)
        self._meter.append(grid_kw)
        self._readings.append(shown)
        everything = self._readings[0] | {"grid": {"power_kw": self._meter[0]}}
        readings = {
            device: {point: value for point, value in values.items() if point in self.wiring[device].readable}
            for device, values in everything.items()
        } | self.told
        self.controller.observe(CycleInput(START_S + self.seconds, self.seconds, readings, plan=self.plan))
        self.decision = self.controller.decide(self.plan)
        self._commands.append(self.decision.setpoints)
        for device, setpoints in self._commands[0].items():
            if device not in self.deaf:
                self._held[device] = {point: setpoint.value for point, setpoint in setpoints.items()}
        self.seconds += 1

    def _device(self, device, held):
        kind, limit_kw = self.site.assets[device.split(".")[0]].type, held.get("limit_kw", inf)
        if kind == "battery":
            power_kw = self.gain * held.get("setpoint_kw", 0.0)
            return {"soc": self.soc, "power_kw": power_kw}, power_kw
        if kind in ("generator", "chp"):
            power_kw = held.get("run", 0) * held.get("setpoint_kw", 0.0)
            return {"power_kw": power_kw, "running": held.get("run", 0)}, power_kw
        if kind == "pv":
            power_kw = min(self.natural.get(device, 0.0), limit_kw)
            return {"power_kw": power_kw}, power_kw
        if kind == "load":
            demand_kw = min(self.natural.get(device, 0.0) + held.get("shift_kw", 0.0), limit_kw) * held.get(
                "on", 1
            )
            return {"demand_kw": demand_kw}, -demand_kw
        if kind != "ev_chargers":
            return {}, 0.0
        if device not in self.cars:
            return {"plugged": 0, "charge_kw": 0.0}, 0.0
        requested_kwh, stay_h, *takes_kw = self.cars[device]
        offered_kw = held.get("limit_kw", held.get("limit_a", 0.0) * 0.23 * self.car_phases.get(device, 3))
        charge_kw = min([offered_kw, *takes_kw])
        left_h = stay_h - self.seconds / 3600
        return {
            "plugged": 1,
            "charge_kw": charge_kw,
            "requested_kwh": requested_kwh,
            "departure_in_h": left_h,
        }, -charge_kw
