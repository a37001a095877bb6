"""The whole plant: read it, command it, let time pass, and break it."""

import math
import random
from collections import deque
from collections.abc import Callable, Mapping
from operator import methodcaller
from typing import Protocol

from controller.network.registry import module_of
from controller.network.topology import PHASE_CURRENTS
from controller.runtime.averaging import LEVELS
from controller.series.source import SeriesSource
from controller.simulation.plant.base import (
    SHORTEST_STEP_S,
    BusState,
    Context,
    Device,
    Machine,
    Model,
    Values,
)
from controller.simulation.plant.buses import Buses
from controller.simulation.plant.circuits import CircuitMeter
from controller.simulation.plant.faults import MOMENTARY, Fault
from controller.simulation.plant.meters import SlowMeter
from controller.simulation.plant.playback import RESOLUTION_S, Playback
from controller.simulation.plant.responses import device_responses
from controller.simulation.plant.signals import Receiver
from controller.site.model import Site
from controller.site.simulation import Response

METERED_POINTS = frozenset(("power_kw", "heat_kw", "demand_kw", "charge_kw", *PHASE_CURRENTS))
Command = Callable[[object], None]
"""Calls `write` or `release` on a device or its stand-in."""


class StandIn(Protocol):
    """Outside physics that plays a device. Its readings count as those of a real one."""

    def write(self, point: str, value: float) -> None: ...

    def release(self) -> None: ...

    def advance(self, seconds: float) -> Values:
        """Let time pass, and return the readings at its end."""


class Plant:
    """Plays a site's assets through time. `noise` is the relative standard deviation of its meters.

    With `generate`, generated weather and demand stand in wherever the site has no data; without it,
    reaching such a time is an InputError. `responses`, by asset or device id, change the keys that they
    state in an asset's `simulation`. `stand_ins` are by device id.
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
        responses: Mapping[str, Response] | None = None,
        stand_ins: Mapping[str, StandIn] | None = None,
    ) -> None:
        self.time_s = start_s
        self.offline: set[str] = set()
        """Devices that neither report nor listen, for runs with no protocol in between."""
        self.site, self._noise, self._random = site, noise, random.Random(seed)
        self._playback = Playback(site, source, start_s, seed=seed, generate=generate)
        network = site.network
        states = {name: BusState(name, carrier) for name, carrier in network.carriers.items()}
        context = Context(site, self._playback, states)
        self.departures = context.departures
        self._models: dict[str, Model] = context.models
        self._devices: dict[str, Device] = {}
        for name, asset in site.assets.items():
            self._models[name] = module_of(asset, "plant").simulate(name, asset, context)
            self._devices |= self._models[name].devices(name)
        models = list(self._models.values())
        self._meters = {name: CircuitMeter(name, network, models) for name in network.circuits}
        self._devices |= {name: self._meters[name] for name, it in site.circuits.items() if it.device}
        self._devices |= {
            name: Receiver(name, site, self._playback, lambda: self.time_s) for name in site.signals
        }
        self._buses = Buses(states, models)
        self._metered = METERED_POINTS | {f"{bus}_kw" for bus in states}
        self._frozen: dict[Fault, Values] = {}
        self._real: set[Machine] = set()
        self._reached_s = math.nan
        self._reach()
        self._in_flight: dict[str, deque[tuple[float, Command]]] = {}
        """The commands that have yet to take effect, with their times, of each device with a dead time."""
        self._slow_meters: dict[str, SlowMeter] = {}
        self._stand_ins = dict(stand_ins or {})
        self._advance_stand_ins(0.0)
        self._set_responses(responses or {})

    def _set_responses(self, responses: Mapping[str, Response]) -> None:
        for device_id, response in device_responses(self.site, responses).items():
            device = self._devices[device_id]
            device.response = response
            if response.dead_time_s:
                self._in_flight[device_id] = deque()
            if response.meter_refresh_s or response.meter_delay_s:
                self._slow_meters[device_id] = SlowMeter(response, self.time_s)
        if self._slow_meters:
            self._sample(list(self._slow_meters))

    @property
    def generated(self) -> list[str]:
        """List the assets that have so far run on generated data."""
        return sorted(self._playback.generated)

    def true_values(self) -> dict[str, Values]:
        """Return what perfect instruments would show now, by device id."""
        self._reach()
        self._settle(0.0)
        return {device_id: _read(device) for device_id, device in self._devices.items()}

    def circuit_values(self) -> dict[str, Values]:
        """Return the true power and phase currents of the root and every circuit, towards the loads."""
        self._reach()
        self._settle(0.0)
        return {name: meter.read() for name, meter in self._meters.items()}

    def owed_kwh(self) -> Values:
        """Return the energy that each asset which holds any lacks against its `initial` state."""
        return {name: kwh for name, model in self._models.items() if (kwh := model.owed_kwh()) is not None}

    def nameplate(self, device_id: str) -> Values:
        return self._devices[device_id].nameplate()

    def readings(self) -> dict[str, Values]:
        """Return what the devices report now, with their noise, their delays and their faults."""
        everything = self.true_values()
        if self._noise:
            for device_id, values in everything.items():
                if device_id not in self._slow_meters:
                    self._add_noise(values)
        for device_id, meter in self._slow_meters.items():
            everything[device_id] = meter.shown(self.time_s)
        for fault, shown in self._frozen.items():
            everything[fault.device] |= shown
        for device_id in self.offline:
            everything[device_id] = {}
        return everything

    def _add_noise(self, values: Values) -> Values:
        for point in values:
            if point in self._metered:
                values[point] *= self._random.gauss(1.0, self._noise)
        return values

    def _sample(self, device_ids: list[str]) -> None:
        self._reach()
        self._settle(0.0)
        for device_id in device_ids:
            values = self._add_noise(_read(self._devices[device_id]))
            self._slow_meters[device_id].sample(self.time_s, values)

    def setpoints(self, device_id: str) -> Values:
        """Return the commands that have reached the device, as its gain has changed them."""
        return dict(self._devices[device_id].setpoints)

    def write(self, device_id: str, point: str, value: float) -> None:
        if not math.isnan(value):
            self._send(device_id, methodcaller("write", point, value))

    def release(self, device_id: str) -> None:
        self._send(device_id, methodcaller("release"))

    def _send(self, device_id: str, command: Command) -> None:
        device = self._devices[device_id]
        if device.listens and device_id not in self.offline:
            if device_id in self._in_flight:
                self._in_flight[device_id].append((self.time_s + device.response.dead_time_s, command))
            else:
                self._carry_out(device_id, command)

    def _carry_out(self, device_id: str, command: Command) -> None:
        command(self._devices[device_id])
        if device_id in self._stand_ins:
            command(self._stand_ins[device_id])

    def _deliver(self) -> float:
        """Carry out the commands whose dead time is over, and return when the next one is due."""
        next_s = math.inf
        for device_id, commands in self._in_flight.items():
            while commands and commands[0][0] <= self.time_s + SHORTEST_STEP_S:
                _, command = commands.popleft()
                if self._devices[device_id].listens:
                    self._carry_out(device_id, command)
            if commands:
                next_s = min(next_s, commands[0][0])
        return next_s

    def measure(self, device_id: str, readings: Values) -> None:
        """Put a real device's flows on the buses, so that the simulated meters see them."""
        device = self._devices[device_id]
        device.measured |= readings
        if isinstance(device, Machine):
            self._real.add(device)

    def set_fault(self, fault: Fault, active: bool = True) -> None:
        """Start a fault, or with `active` false clear that same object."""
        device = self._devices[fault.device]
        if not active:
            device.faults = [other for other in device.faults if other is not fault]
            self._frozen.pop(fault, None)
        elif fault.kind == "reboot":
            self._in_flight.get(fault.device, deque()).clear()
            if stand_in := self._stand_ins.get(fault.device):
                stand_in.release()
            device.reboot()
        elif fault.kind in MOMENTARY:
            self._reach()
            device.suffer(fault)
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
        self._buses.find_islands()

    def advance(self, seconds: float) -> dict[str, Values]:
        """Let time pass, and return what each asset did: means, and `soc` and `temperature_c` at the end."""
        end_s = self.time_s + seconds
        means: dict[str, Values] = {name: {} for name in self._models}
        samples = self._samples_due(end_s)
        while end_s - self.time_s > SHORTEST_STEP_S:
            step_s, reports = self._step(samples[-1][0] if samples else end_s)
            while samples and samples[-1][0] <= self.time_s + SHORTEST_STEP_S:
                self._sample(samples.pop()[1])
            if abs(step_s - seconds) < SHORTEST_STEP_S:
                means = reports
                break
            for name, report in reports.items():
                mean = means[name]
                for column, value in report.items():
                    is_end = column in LEVELS
                    mean[column] = value if is_end else mean.get(column, 0.0) + value * step_s / seconds
        self.time_s = end_s
        for name in self._stand_ins:
            if name in means:
                means[name] |= {key: it for key, it in self._devices[name].measured.items() if key in LEVELS}
        for model in self._models.values():
            model.finish(end_s)
        return means

    def _samples_due(self, end_s: float) -> list[tuple[float, list[str]]]:
        """List the instants until then at which slow meters sample, and their devices, the latest first."""
        if not self._slow_meters or end_s - self.time_s <= SHORTEST_STEP_S:
            return []
        due: dict[float, list[str]] = {}
        for device_id, meter in self._slow_meters.items():
            for instant_s in meter.instants_s(self.time_s, end_s):
                due.setdefault(instant_s, []).append(device_id)
        return sorted(due.items(), reverse=True)

    def _step(self, end_s: float) -> tuple[float, dict[str, Values]]:
        """Move on to the next instant at which anything changes, or to the given one."""
        self._reach()
        now_s = self.time_s
        until_s = min(end_s, (now_s // RESOLUTION_S + 1) * RESOLUTION_S, self._deliver())
        for model in self._models.values():
            if now_s < (change_s := model.obey(now_s)) < until_s:
                until_s = change_s
        step_s = until_s - now_s
        self._advance_stand_ins(step_s)
        self._settle(step_s)
        self.time_s = until_s
        return step_s, {name: model.commit(step_s) for name, model in self._models.items()}

    def _advance_stand_ins(self, seconds: float) -> None:
        for device_id, stand_in in self._stand_ins.items():
            self.measure(device_id, stand_in.advance(seconds))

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


def _read(device: Device) -> Values:
    values = device.read()
    values["fault"] = 1.0 if device.tripped else 0.0
    values["remote"] = 0.0 if "local_control" in device.kinds else 1.0
    if device.measured:
        values |= device.measured
    return values
