"""The whole plant: read it, command it, let time pass, and break it."""

import math
import random

from controller.assets.appliance.settings import Appliance
from controller.assets.converter.settings import Boiler, Chp, Generator, HeatPump
from controller.assets.dump.settings import HeatDump
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.assets.source.settings import Renewable
from controller.assets.storage.settings import Store
from controller.assets.thermal_mass.settings import Thermostat
from controller.network.topology import PHASE_CURRENTS
from controller.runtime.averaging import LEVELS
from controller.series.source import SeriesSource
from controller.simulation.plant.appliances import Cycler, Vessel
from controller.simulation.plant.base import Device, Machine, Model, Values
from controller.simulation.plant.buses import Buses
from controller.simulation.plant.cars import CarPark, Charger, Departure
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.grid import Connection
from controller.simulation.plant.loads import Consumer
from controller.simulation.plant.playback import RESOLUTION_S, Playback
from controller.simulation.plant.renewables import Harvester
from controller.simulation.plant.stores import Cooler, Storage
from controller.simulation.plant.units import Engine, Heater
from controller.site.model import Site

METERED_POINTS = frozenset(("power_kw", "heat_kw", "demand_kw", "charge_kw", *PHASE_CURRENTS))
SHORTEST_STEP_S = 1e-6


class Plant:
    """`noise` is the relative standard deviation of metered readings.

    With `generate`, generated weather and demand stand in wherever the site has no data; without it,
    reaching such a time is an InputError.
    """

    def __init__(
        self,
        site: Site,
        source: SeriesSource,
        start_s: float,
        *,
        noise: float = 0.0,
        seed: int = 0,
        generate: bool = False,
    ) -> None:
        self.time_s = start_s
        self.departures: list[Departure] = []
        self.offline: set[str] = set()
        """Devices that neither report nor listen, for runs with no protocol in between."""
        self.site, self._noise, self._random = site, noise, random.Random(seed)
        self._playback = Playback(site, source, start_s, seed=seed, generate=generate)
        self._models = {name: self._model(name) for name in site.assets}
        self._devices: dict[str, Device] = {}
        for name, model in self._models.items():
            self._devices |= model.devices(name)
        self._parks = [model for model in self._models.values() if isinstance(model, CarPark)]
        self._engines = [model for model in self._models.values() if isinstance(model, Engine)]
        for model in self._models.values():
            if isinstance(model, Connection):
                model.parks = self._parks
        self._buses = Buses(site, self._models)
        self._frozen: dict[Fault, Values] = {}
        self._real: set[Machine] = set()
        self._reached_s = math.nan
        self._reach()

    def _model(self, name: str) -> Model:
        asset, playback = self.site.assets[name], self._playback
        match asset:
            case Grid():
                return Connection(asset)
            case Demand():
                return Consumer(name, asset, playback)
            case Renewable():
                return Harvester(name, asset, playback)
            case Generator() | Chp():
                return Engine(asset)
            case Boiler() | HeatPump():
                return Heater(name, asset, playback)
            case Store():
                return Storage(asset)
            case HeatDump():
                return Cooler(asset)
            case EvChargers():
                return CarPark(name, asset, playback, self.departures)
            case Appliance():
                return Cycler(asset, self.site.timezone)
            case Thermostat():
                return Vessel(name, asset, playback)

    @property
    def generated(self) -> list[str]:
        """The assets that have so far run on generated data."""
        return sorted(self._playback.generated)

    def true_values(self) -> dict[str, Values]:
        """What perfect instruments would show now, by device id."""
        self._reach()
        self._settle(0.0)
        everything = {}
        for device_id, device in self._devices.items():
            values = everything[device_id] = device.read()
            values["fault"] = 1.0 if device.tripped else 0.0
            values["remote"] = 0.0 if "local_control" in device.kinds else 1.0
            if device.measured:
                values |= device.measured
        return everything

    def readings(self) -> dict[str, Values]:
        """What the devices report now, with their noise and their faults."""
        everything = self.true_values()
        if self._noise:
            for values in everything.values():
                for point in values:
                    if point in METERED_POINTS:
                        values[point] *= self._random.gauss(1.0, self._noise)
        for fault, shown in self._frozen.items():
            everything[fault.device] |= shown
        for device_id in self.offline:
            everything[device_id] = {}
        return everything

    def setpoints(self, device_id: str) -> Values:
        """The commands that the device holds."""
        return dict(self._devices[device_id].setpoints)

    def write(self, device_id: str, point: str, value: float) -> None:
        device = self._devices[device_id]
        if device.listens and device_id not in self.offline and not math.isnan(value):
            device.write(point, value)

    def release(self, device_id: str) -> None:
        device = self._devices[device_id]
        if device.listens and device_id not in self.offline:
            device.release()

    def measure(self, device_id: str, readings: Values) -> None:
        """Puts a real device's flows on the buses, so that the simulated meters see them."""
        device = self._devices[device_id]
        device.measured |= readings
        if isinstance(device, Machine) and not isinstance(device, Connection):
            self._real.add(device)

    def set_fault(self, fault: Fault, active: bool = True) -> None:
        """Starts a fault, or with `active` false clears that same object."""
        device = self._devices[fault.device]
        if not active:
            device.faults = [other for other in device.faults if other is not fault]
            self._frozen.pop(fault, None)
        elif fault.kind == "reboot":
            device.reboot()
        elif fault.kind in ("car_arrives", "car_leaves"):
            assert isinstance(device, Charger)
            self._reach()
            next(park for park in self._parks if device in park.chargers).surprise(device, fault)
        elif fault.kind == "wrong_reading" and fault.point:
            self._frozen[fault] = {fault.point: fault.value}
        elif fault.kind == "frozen_reading":
            shown = self.readings()[fault.device]
            self._frozen[fault] = {point: shown[point] for point in shown if fault.point in (point, None)}
        else:
            device.faults.append(fault)
            if fault.kind == "local_control" and fault.kw is not None:
                device.run_by_hand(fault.kw)
        device.kinds = {each.kind: each for each in device.faults}

    def advance(self, seconds: float) -> dict[str, Values]:
        """What each asset did: means over the time, and `soc` and `temperature_c` at its end."""
        end_s = self.time_s + seconds
        means: dict[str, Values] = {name: {} for name in self._models}
        while end_s - self.time_s > SHORTEST_STEP_S:
            step_s, reports = self._step(end_s)
            if abs(step_s - seconds) < SHORTEST_STEP_S:
                means = reports
                break
            for name, report in reports.items():
                mean = means[name]
                for column, value in report.items():
                    is_end = column in LEVELS
                    mean[column] = value if is_end else mean.get(column, 0.0) + value * step_s / seconds
        self.time_s = end_s
        for park in self._parks:
            park.reach(end_s)
        return means

    def _step(self, end_s: float) -> tuple[float, dict[str, Values]]:
        """Moves on to the next instant at which anything changes, or to the given one."""
        self._reach()
        now_s = self.time_s
        for engine in self._engines:
            engine.in_island = self._buses.is_island
        until_s = min(end_s, (now_s // RESOLUTION_S + 1) * RESOLUTION_S)
        for model in self._models.values():
            if now_s < (change_s := model.obey(now_s)) < until_s:
                until_s = change_s
        step_s = until_s - now_s
        self._settle(step_s)
        self.time_s = until_s
        return step_s, {name: model.commit(step_s) for name, model in self._models.items()}

    def _reach(self) -> None:
        # Done on demand, so that a run may end at the very instant at which its data does.
        if self._reached_s != self.time_s:
            for model in self._models.values():
                model.reach(self.time_s)
            self._reached_s = self.time_s

    def _settle(self, seconds: float) -> None:
        for model in self._models.values():
            model.propose(seconds)
        for machine in self._real:
            machine.follow_measurement()
        self._buses.balance()
