"""Gives a snapshot of the daemon to Prometheus. What is not known has no sample, never a zero."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.network.topology import PHASE_CURRENTS, PHASES
from controller.runtime.daemon import Daemon
from controller.runtime.reporting.bill import Bill, bill_of
from controller.web.asset_status import CircuitStatus, age_s, asset_statuses, circuit_statuses
from controller.web.status import is_stale

STATES = ("starting", "running", "degraded", "safe")
BY_POINT = {
    "readings": ("reading", "What a device reports, in the unit that its point names"),
    "ages_s": ("reading_age_seconds", "Age of a reading"),
    "setpoints": ("setpoint", "What a device is told"),
    "measured": ("measured", "Flows and levels of an asset, positive into the bus"),
    "planned": ("planned", "What the plan expects of the present step"),
}


class Metrics(Collector):
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._registry = daemon, CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        snapshot = self._daemon.snapshot
        plan, persistent = snapshot.plan, snapshot.persistent
        yield _gauge(
            "state", "1 for the present state", ["state"], {(s,): s == snapshot.state for s in STATES}
        )
        yield _gauge("alarm", "1 for each active alarm", ["key"], {(key,): 1 for key in snapshot.alarms})
        levels: list[tuple[str, str, float]] = [
            ("alarms", "Active alarms", len(snapshot.alarms)),
            ("tick_age_seconds", "Time since the control loop last ticked", age_s(snapshot)),
            ("tick_duration_seconds", "How long the last tick took", snapshot.tick_s),
            ("paused", "1 while an operator has paused control", persistent.paused_until_s is not None),
            ("islanded", "1 while the grid is lost", persistent.islanded),
            ("overrides", "Overrides in force", len(persistent.overrides)),
            ("events", "Demand-response events, running or to come", len(persistent.events)),
            ("plan_in_force", "1 while there is a sound plan", plan is not None),
        ]
        if plan:
            levels += [
                ("plan_age_seconds", "Time since the plan's start", snapshot.time_s - plan.grid.start_s),
                ("plan_duration_seconds", "How long the plan took to make", plan.seconds),
                ("plan_cost", "Expected cost over the plan's horizon", plan.cost),
                ("plan_emissions_kg", "Expected emissions over the plan's horizon", plan.emissions_kg),
                ("plan_shortfall_kwh", "What the plan cannot meet", sum(s.amount for s in plan.shortfalls)),
            ]
        for name, meaning, value in levels:
            yield _gauge(name, meaning, [], {(): value})
        limits_kw = {(it.signal, it.side): it.limit_kw for it in persistent.episodes.values()}
        yield _gauge("signal_limit_kw", "A grid operator's limit in force", ["signal", "side"], limits_kw)
        yield CounterMetricFamily("emsd_ticks", "Ticks of the control loop", snapshot.ticks)
        yield CounterMetricFamily("emsd_plans", "Plans made", snapshot.plans_made)
        yield CounterMetricFamily("emsd_setpoints_written", "Setpoints sent", snapshot.setpoints_written)
        yield from _bill_gauges(bill_of(snapshot.site, persistent.standing, snapshot.time_s))

        assets = {} if is_stale(self._daemon) else dict(asset_statuses(snapshot))
        online = {(name,): asset.online for name, asset in assets.items() if asset.wired}
        yield _gauge("online", "1 while a device answers", ["asset"], online)
        for field, (metric, meaning) in BY_POINT.items():
            values = {
                (name, point): value
                for name, asset in assets.items()
                for point, value in getattr(asset, field).items()
            }
            yield _gauge(metric, meaning, ["asset", "point"], values)
        yield from _circuit_gauges({} if is_stale(self._daemon) else dict(circuit_statuses(snapshot)))


def _bill_gauges(bill: Bill) -> Iterator[Metric]:
    amounts: dict[tuple[str], float] = {}
    for item in (item for month in bill.months[:1] for item in month.items):
        amounts[item.charge,] = amounts.get((item.charge,), 0.0) + item.amount
    yield _gauge("bill", "The billing month's charges so far", ["charge"], amounts)
    free = {(each.name,): each.free_kw for each in bill.demand_charges}
    yield _gauge("peak_kw", "The mean import up to which a window adds nothing to the bill", ["charge"], free)


def _circuit_gauges(circuits: Mapping[str, CircuitStatus]) -> Iterator[Metric]:
    each = circuits.items()
    power = {(name,): it.measured.get("power_kw") for name, it in each}
    yield _gauge("circuit_power_kw", "Power towards a circuit's loads", ["circuit"], power)
    currents = {
        (name, phase): it.measured.get(point)
        for name, it in each
        for phase, point in zip(PHASES, PHASE_CURRENTS, strict=True)
    }
    yield _gauge(
        "circuit_current_amperes", "Current towards a circuit's loads", ["circuit", "phase"], currents
    )
    limits = {(name, way): getattr(it, f"{way}_max_kw") for name, it in each for way in ("import", "export")}
    yield _gauge(
        "circuit_limit_kw", "The most power that a circuit may carry", ["circuit", "direction"], limits
    )
    fuses = {(name,): it.phase_max_a for name, it in each}
    yield _gauge("circuit_fuse_amperes", "The most current that a phase may carry", ["circuit"], fuses)
    online = {(name,): it.meter.online for name, it in each if it.meter}
    yield _gauge("circuit_meter_online", "1 while a circuit's own meter answers", ["circuit"], online)


def _gauge(
    name: str, meaning: str, labels: Sequence[str], values: Mapping[Any, float | None]
) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(f"emsd_{name}", meaning, labels=labels)
    for label_values, value in values.items():
        if value is not None and isfinite(value):
            gauge.add_metric(label_values, value)
    return gauge
