"""The real daemon against simulated devices, over sockets on loopback, faster than real time."""

import asyncio
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from math import ceil
from pathlib import Path

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.runtime.accounts import Accountant
from controller.runtime.daemon import Clock, Daemon, Service
from controller.runtime.schedule import PolledSchedule
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.simulation.bench.bench import Bench
from controller.simulation.closed_loop import TICK_S
from controller.simulation.demo.campus import showcase_site
from controller.simulation.demo.history import make_up_history
from controller.simulation.demo.worked import free_ports, write_on_free_ports
from controller.simulation.plant.plant import Plant
from controller.simulation.trace import Columns, Trace, expected_series
from controller.site.loading import load_site
from controller.site.model import Site
from controller.site.web import Web
from controller.site.worked import WorkedSite
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff, Usage, parts_of
from drivers.simulators.broker import EmbeddedBroker

OPEN_ENDED_DAYS = 60
WATCHED_TICK_S = 0.5
"""Without an end, a simulated minute takes this long, so that a person can follow it."""
METER_NOISE = 0.002


@dataclass
class DemoResult:
    replans: int
    setpoints_written: int
    cost: float
    currency: str
    hours: float
    setpoints_by_protocol: dict[str, int] = field(default_factory=dict)
    energy_kwh: dict[str, float] = field(default_factory=dict)
    """What each asset moved, either way; for a load that can shift, what it shifted."""
    weather: str = "generated"


class Demo:
    def __init__(
        self,
        folder: Path,
        hours: float | None,
        web: Web,
        services: Callable[[Site], Sequence[Service]],
        worked: WorkedSite | None = None,
        start_s: float | None = None,
    ) -> None:
        """Set up the campus with five weeks of records, or a worked site on its first day."""
        self.hours = OPEN_ENDED_DAYS * 24.0 if hours is None else hours
        self._stopping = False
        self._pause_s = WATCHED_TICK_S if hours is None else 0.0
        self._start_s = (time.time() if start_s is None else start_s) // 3600 * 3600
        if worked:
            site = load_site(write_on_free_ports(worked, folder))
        else:
            site = showcase_site(folder, self._start_s, ceil(self.hours / 24) + 3, *free_ports(2))
        self.site = site.model_copy(update={"web": web})
        self._source = SeriesSource(self.site)
        plant = self._plant = Plant(
            self.site, self._source, self._start_s, noise=METER_NOISE, generate=bool(worked)
        )
        clock = Clock(lambda: plant.time_s, lambda: plant.time_s, lockstep=True)
        self._bench = Bench(self.site, plant, clock.monotonic)
        self.daemon = Daemon(self.site, folder / "state", services=services, clock=clock)
        self._standing: Standing | None = None
        if not worked:
            self._standing = make_up_history(self.site, self._source, self.daemon.store, self._start_s)
            self.daemon.mpc.persistent.standing = self._standing.copy()

    async def run(self, on_tick: Callable[[Daemon], None]) -> DemoResult:
        daemon, bench, plant = self.daemon, self._bench, self._plant
        plan_schedule, trace = PolledSchedule(self.site, self._start_s), Trace()
        edges_s, step_s = [self._start_s], self.site.planning.step_min * 60
        async with AsyncExitStack() as running:
            parts: list[EmbeddedBroker | Bench | Daemon] = [EmbeddedBroker(port) for _, port in bench.brokers]
            for part in (*parts, bench, daemon):
                await part.start()
                running.push_async_callback(part.stop)
            await daemon.manager.wait_connected(10)
            await daemon.manager.refresh(10, wait_for_pushed=True)
            over = False
            while not over:
                bench.publish()
                await bench.settled()
                for occasion in plan_schedule.due(plant.time_s):
                    daemon.mpc.ask(occasion)
                await daemon.tick()
                await bench.settled()
                if daemon.planning:
                    await daemon.planning
                trace.add(bench.advance(TICK_S), TICK_S)
                on_tick(daemon)
                await asyncio.sleep(self._pause_s)
                over = self._stopping or plant.time_s >= self._start_s + self.hours * 3600
                if over or plant.time_s >= edges_s[-1] + step_s:
                    trace.end_step()
                    edges_s.append(plant.time_s)
        return self._result(TimeGrid(np.array(edges_s), self.site.timezone), trace.columns())

    def stop(self) -> None:
        """End the run after the present tick."""
        self._stopping = True

    def _result(self, grid: TimeGrid, columns: Columns) -> DemoResult:
        site, writes = self.site, self.daemon.manager.writes
        series = expected_series(Forecaster(site, self._source).scenario_set(grid, grid.start_s, "perfect"))
        accountant = Accountant(site, grid, columns, series, from_initial=True)
        accounts = accountant.accounts()
        if self._standing:
            # The run pays only what it adds to the bill of the weeks before it.
            tariff = Tariff(site)
            usage = Usage.on(grid, columns[tariff.asset]["power_kw"], tariff.series_in(series))
            added = tariff.rise(self._standing, tariff.after(self._standing, usage))
            accounts.cost_parts[tariff.asset] = parts_of(added)
        result = DemoResult(
            replans=self.daemon.mpc.plans_made,
            setpoints_written=writes.total(),
            cost=accounts.cost,
            currency=site.currency,
            hours=float(grid.hours.sum()),
        )
        for device_id, device in site.devices.items():
            protocol = "modbus" if device.modbus else "mqtt"
            result.setpoints_by_protocol[protocol] = (
                result.setpoints_by_protocol.get(protocol, 0) + writes[device_id]
            )
        for name, (account, record) in accountant.entries.items():
            result.energy_kwh[name] = round(account.moved_kwh(record), 1)
        return result
