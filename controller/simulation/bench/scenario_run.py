"""Plays a scenario's faults on a bench and judges its expectations."""

import logging
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from controller.simulation.bench.bench import Bench
from controller.simulation.bench.scenario import PROTOCOL_FAULTS, Event, Expectation, Scenario
from controller.simulation.plant.base import Values
from controller.simulation.plant.faults import MOMENTARY, Fault, FaultKind

ROUNDING = 1e-6
log = logging.getLogger(__name__)


@dataclass
class Verdict:
    expectation: Expectation
    failure: str | None = "it was never checked"
    _settled: bool = False
    _broken_since_s: float | None = None

    def observe(self, at_s: float, value: float | None) -> None:
        expected = self.expectation
        if self._settled or not expected.from_s <= at_s <= (expected.to_s or math.inf):
            return
        low = -math.inf if expected.min is None else expected.min - ROUNDING
        high = math.inf if expected.max is None else expected.max + ROUNDING
        seen = "it had no value" if value is None else f"it was {value:.6g}"
        if value is not None and low <= value <= high:
            self.failure, self._broken_since_s = None, None
            self._settled = expected.holds == "sometime"
        elif expected.holds == "sometime":
            self.failure = f"it never was; at {at_s:.1f} s {seen}"
        else:
            since_s = self._broken_since_s = at_s if self._broken_since_s is None else self._broken_since_s
            self._settled = at_s - since_s >= expected.grace_s
            if self._settled or self.failure:
                stretch = f", out of range since {since_s:.1f} s" if at_s > since_s else ""
                self.failure = f"at {at_s:.1f} s {seen}{stretch}"


class ScenarioRun:
    def __init__(self, scenario: Scenario, bench: Bench) -> None:
        self.verdicts = [Verdict(expectation) for expectation in scenario.expect]
        self._bench, self._events = bench, scenario.faults
        cues = [(event.at_s, True, index) for index, event in enumerate(self._events)]
        cues += [(e.at_s + e.for_s, False, index) for index, e in enumerate(self._events) if e.for_s]
        self._cues = deque(sorted(cues))
        self._plant_faults: dict[int, Fault] = {}
        self._protocol_faults: dict[int, Event] = {}

    def inject_faults(self, at_s: float) -> None:
        """Start and end the faults that are due."""
        while self._cues and self._cues[0][0] <= at_s:
            _, starts, index = self._cues.popleft()
            event = self._events[index]
            verb = "" if event.fault in MOMENTARY else " begins" if starts else " ends"
            log.info("%6.1f s  %s: %s%s", at_s, event.device, event.fault, verb)
            if event.fault in PROTOCOL_FAULTS:
                self._switch_protocol_fault(index, starts)
            elif starts:
                details = event.model_dump(exclude={"fault", "at_s", "for_s"})
                self._plant_faults[index] = Fault(cast(FaultKind, event.fault), **details)
                self._bench.plant.set_fault(self._plant_faults[index])
            else:
                self._bench.plant.set_fault(self._plant_faults.pop(index), active=False)

    def _switch_protocol_fault(self, index: int, starts: bool) -> None:
        """Give the device the latest of its active protocol faults, since it can have only one."""
        event = self._protocol_faults[index] = self._events[index]
        if not starts:
            del self._protocol_faults[index]
        active = [other.fault for other in self._protocol_faults.values() if other.device == event.device]
        self._bench.servers.set_fault(event.device, active[-1] if active else None)

    def check_expectations(self, at_s: float, done: Mapping[str, Values]) -> None:
        """Judge the true values and `done`, the plant's report of the last step."""
        truth = self._bench.plant.circuit_values() | self._bench.plant.true_values()
        for verdict in self.verdicts:
            device, point = verdict.expectation.device, verdict.expectation.point
            values = done.get(device, {}) | truth.get(device, {}) | self._bench.received.get(device, {})
            verdict.observe(at_s, values.get(point))
