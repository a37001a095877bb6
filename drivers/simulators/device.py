"""What simulated devices share: they work out which setpoint a series of writes amounts to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass

from drivers.driver import Clock
from drivers.points import SWITCHES, Point, Raw, Step, Values
from drivers.profile import Profile
from drivers.settings import DeviceSettings
from drivers.simulators.faults import ProtocolFault

USUAL_VALUES = {"frequency_hz": 50.0, "rated_kw": 1000.0, "grid_kw": 0.0, "fault": 0.0, "remote": 1.0}
"""For the points that a plant need not supply."""


@dataclass(frozen=True)
class PlantSide:
    on_write: Callable[[str, float], None]
    on_release: Callable[[], None]
    monotonic: Clock


class SimulatedDevice(ABC):
    def __init__(self, device: DeviceSettings, plant: PlantSide) -> None:
        self.fault: ProtocolFault | None = None
        self.values = dict(USUAL_VALUES)
        self._plant, self._safe_a = plant, device.safe_a

    def set_fault(self, fault: ProtocolFault | None) -> None:
        self.fault = fault
        self._show()

    def update(self, values: Mapping[str, float]) -> None:
        self.values.update(values)
        self._show(values.keys())

    def _shown(self, point: str) -> float:
        return math.nan if self.fault is ProtocolFault.NO_VALUE else self.values.get(point, math.nan)

    @abstractmethod
    def _show(self, supplied: Container[str] | None = None) -> None:
        """Lets the outside see the present values, or at least those just supplied."""


class ProfiledDevice(SimulatedDevice):
    """A setpoint is the value for which the profile's steps would have written what the device holds."""

    def __init__(self, device: DeviceSettings, plant: PlantSide, layout: Profile) -> None:
        super().__init__(device, plant)
        self.layout = layout
        self._setpoints = layout.setpoints()
        self._written_s = math.inf

    @abstractmethod
    def _held(self, step: Step) -> Raw | None:
        """The raw value last written where this step writes."""

    @abstractmethod
    def _holds(self, step: Step, point: str, value: float) -> bool:
        """Whether the device holds what the step writes for that setpoint."""

    def update(self, values: Mapping[str, float]) -> None:
        super().update(values)
        if self._plant.monotonic() - self._written_s > (self.layout.lapses_s or math.inf):
            self._written_s = math.inf
            if "limit_a" in self._setpoints:
                self._plant.on_write("limit_a", self._safe_a)
            else:
                self._plant.on_release()

    def _take_write(self, is_touched: Callable[[Step], bool]) -> None:
        self._written_s = self._plant.monotonic()
        found = {point: self._recognise(point, steps, is_touched) for point, steps in self._setpoints.items()}
        for point, value in found.items():
            if value is not None:
                self._plant.on_write(point, value)
        release = self.layout.release
        is_setpoint = any(value is not None for value in found.values())
        if not is_setpoint and any(map(is_touched, release)) and all(self._holds(s, "", 0) for s in release):
            self._written_s = math.inf
            self._plant.on_release()

    def _recognise(
        self, point: str, steps: Sequence[Step], is_touched: Callable[[Step], bool]
    ) -> float | None:
        if not any(map(is_touched, steps)):
            return None
        guesses: list[tuple[Step | None, float | None]] = [
            (step, step.setpoint(raw, self.values))
            for step in steps
            if step.carries_setpoint and (raw := self._held(step)) is not None
        ]
        if any(step.when for step in steps):
            guesses += [(None, 0.0), (None, 1.0 if point in SWITCHES else math.inf)]
        for source, value in guesses:
            if value is not None and not math.isnan(value):
                taken = [step for step in steps if step.applies(value) and not step.optional]
                confirmed = all(step is source or self._holds(step, point, value) for step in taken)
                if confirmed and any(map(is_touched, taken)) and (source is None or source.applies(value)):
                    return value
        return None


def enumerated(points: Mapping[str, Point], values: Values) -> str:
    """The raw value that is right for most of the points, which all read one enumeration."""
    raws = list(dict.fromkeys(raw for point in points.values() for raw in point.map))
    raws.append(next(str(raw) for raw in range(len(raws) + 1) if str(raw) not in raws))
    return max(raws, key=lambda raw: sum(p.map.get(raw, p.otherwise) == values[n] for n, p in points.items()))
