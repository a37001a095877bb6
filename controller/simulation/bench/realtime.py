"""The bench on the wall clock, beside any real devices that the site has."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from typing import NoReturn

from controller.series.source import SeriesSource
from controller.simulation.bench.bench import Bench
from controller.simulation.bench.scenario import Scenario
from controller.simulation.bench.scenario_run import ScenarioRun, Verdict
from controller.simulation.plant.base import Values
from controller.simulation.plant.plant import Plant, StandIn
from controller.site.errors import InputError
from controller.site.model import Site
from controller.site.simulation import Response
from drivers.manager import DeviceManager
from drivers.settings import DeviceSettings

LONGEST_STEP_S = 0.5
SUMMARY_EVERY_S = 10.0
log = logging.getLogger(__name__)


class SimulationError(Exception):
    """The site file is sound, but the run cannot go ahead."""


class Simulator:
    def __init__(
        self,
        site: Site,
        *,
        noise: float,
        responses: Mapping[str, Response] | None = None,
        stand_ins: Mapping[str, StandIn] | None = None,
    ) -> None:
        source, start_s = SeriesSource(site), time.time()
        source.list_start_s = start_s // (site.planning.step_min * 60) * site.planning.step_min * 60
        self._site = site
        plant = Plant(
            site, source, start_s, noise=noise, generate=True, responses=responses, stand_ins=stand_ins
        )
        self.bench = Bench(site, plant)
        if not self.bench.served:
            remedy = "give an asset a device at 127.0.0.1, or set `simulated: true` on one"
            raise InputError("no device is simulated", remedy, site.file)
        self._real = {name: each for name, each in site.devices.items() if not each.is_simulated}
        # An OCPP charger talks to one central system, and that is the controller.
        self._watched = {name: each for name, each in self._real.items() if not each.ocpp}
        self._step_s = min(site.control.period_s / 2, LONGEST_STEP_S)
        self._stepped_s = self._summarised_s = time.monotonic()
        self._labelled: set[str] = set(self._real)

    @asynccontextmanager
    async def serving(self, *, with_broker: bool) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            for port in await self._ports_without_broker():
                if with_broker:
                    from drivers.simulators.broker import EmbeddedBroker

                    await (broker := EmbeddedBroker(port)).start()
                    stack.push_async_callback(broker.stop)
                    log.info("Running an MQTT broker on port %d", port)
                else:
                    log.warning("No MQTT broker on port %d yet. Start one, or pass --broker.", port)
            try:
                await self.bench.start()
            except OSError as error:
                cause = error.strerror or error
                raise SimulationError(f"Cannot serve the devices: {cause}. Is a simulator running?") from None
            stack.push_async_callback(self.bench.stop)
            if self._watched:
                stack.callback(asyncio.create_task(self._watch_real_devices()).cancel)
            for device_id, device in self._site.devices.items():
                role = "Serving" if device.is_simulated else "Leaving real"
                log.info("%s %s: %s", role, device_id, _address(device))
            self._stepped_s = time.monotonic()
            yield

    async def run(self) -> NoReturn:
        """Step the plant until cancelled."""
        while True:
            await self._step()

    async def rehearse(self, scenario: Scenario) -> list[Verdict]:
        if scenario.wait_for_controller_s:
            log.info("The scenario starts with the controller's first setpoint")
            deadline_s = time.monotonic() + scenario.wait_for_controller_s
            while not self.bench.received:
                if time.monotonic() > deadline_s:
                    raise SimulationError(
                        f"No setpoint came within {scenario.wait_for_controller_s:g} s. "
                        "Start the controller, or set wait_for_controller_s: 0."
                    )
                await self._step()
        run, started_s = ScenarioRun(scenario, self.bench), self._stepped_s
        while (at_s := self._stepped_s - started_s) < scenario.duration_s:
            run.inject_faults(at_s)
            done = await self._step()
            run.check_expectations(min(self._stepped_s - started_s, scenario.duration_s), done)
        return run.verdicts

    async def _step(self) -> dict[str, Values]:
        await asyncio.sleep(self._stepped_s + self._step_s - time.monotonic())
        before_s, self._stepped_s = self._stepped_s, time.monotonic()
        done = self.bench.advance(self._stepped_s - before_s)
        self.bench.publish()
        if fresh := [name for name in self.bench.plant.generated if name not in self._labelled]:
            log.info("The site has no data for now, so these run on generated data: %s", ", ".join(fresh))
            self._labelled.update(fresh)
        if self._stepped_s - self._summarised_s >= SUMMARY_EVERY_S:
            self._summarised_s = self._stepped_s
            log.info("%s", _summary(self._site, done))
        return done

    async def _ports_without_broker(self) -> list[int]:
        silent = set()
        for host, port in self.bench.brokers:
            try:
                (await asyncio.open_connection(host, port))[1].close()
            except OSError:
                silent.add(port)
        return sorted(silent)

    async def _watch_real_devices(self) -> None:
        control = self._site.control
        manager = DeviceManager(
            self._watched, period_s=control.period_s, stale_after_s=control.stale_after_s, read_only=True
        )
        await manager.start()
        try:
            while True:
                await asyncio.gather(manager.refresh(control.period_s), asyncio.sleep(control.period_s))
                for device_id, readings in manager.readings().items():
                    self.bench.plant.measure(device_id, {point: it.value for point, it in readings.items()})
        finally:
            await manager.stop()


def _address(device: DeviceSettings) -> str:
    if device.modbus:
        return f"Modbus {device.modbus.line}, unit {device.unit}"
    if device.mqtt:
        return "MQTT {}:{}".format(*device.mqtt.address)
    if web := device.http or device.home_assistant:
        return f"{'HTTP' if device.http else 'Home Assistant'} at {web.url}"
    if device.bacnet:
        return f"BACnet {device.bacnet.name}"
    assert device.ocpp
    return f"OCPP station {device.ocpp.station}, port {device.ocpp.port}"


def _summary(site: Site, done: Mapping[str, Values]) -> str:
    parts = []
    for name, values in done.items():
        flow_kw = round(values.get("power_kw", values.get(f"{site.assets[name].main_bus}_kw", 0.0)), 1) + 0.0
        parts.append(f"{name} {flow_kw:g} kW" + (f" ({values['soc']:.0%})" if "soc" in values else ""))
    return ", ".join(parts)
