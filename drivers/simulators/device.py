"""What simulated devices share: they work out which setpoint a series of writes amounts to."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from drivers.driver import Clock
from drivers.formulas import SETPOINT, parsed
from drivers.points import SWITCHES, Point, Raw, Step, Values
from drivers.profile import Profile
from drivers.settings import DeviceSettings
from drivers.simulators.faults import ProtocolFault
from drivers.simulators.solving import Side, System, roots

USUAL_VALUES = {"frequency_hz": 50.0, "rated_kw": 1000.0, "grid_kw": 0.0, "fault": 0.0, "remote": 1.0}
"""The values of the points that a plant need not supply."""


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
        """Serve the present values, or at least those that were just supplied."""


class ProfiledDevice(SimulatedDevice):
    """A setpoint is the value for which the profile's steps would have written what the device holds."""

    def __init__(self, device: DeviceSettings, plant: PlantSide, layout: Profile) -> None:
        super().__init__(device, plant)
        self.layout = layout
        self._setpoints = layout.setpoints()
        self._written_s = math.inf
        # A meter on the same device may supply what lies behind `grid_kw`.
        self._supplied = set(USUAL_VALUES) - {"grid_kw"}
        self._measured, self._derived = layout.measured(), layout.derived()
        self._inputs = layout.inputs()
        self._is_solved = bool(self._derived or self._inputs - USUAL_VALUES.keys())
        self._reached = self._conditions_after(None)
        """What the start-up sequence has brought about."""
        self._neighbours: list[ProfiledDevice] = [self]
        usual = {name: it.simulated for name, it in layout.readings().items() if it.simulated is not None}
        self.values |= usual

    def join(self, neighbours: "list[ProfiledDevice]") -> None:
        """Join the devices whose points may be kept in the same places, as a hybrid inverter's parts are."""
        neighbours.append(self)
        self._neighbours = neighbours

    def _place_of(self, point: Point) -> Hashable:
        return point.topic, point.path, point.payload, point.entity, point.field, point.object_id, point.mask

    def _can_hold(self, point: Point, raw: float) -> bool:
        return True

    def _solve(self) -> None:
        """Choose the raw readings from which the formulas of all neighbours give the plant's values."""
        if not any(each._is_solved for each in self._neighbours):
            return
        system = System()
        for each in self._neighbours:
            known = {name: each.values[name] for name in each._supplied}
            places = {name: each._place_of(point) for name, point in each._measured.items()}
            system.add(Side(each.layout, places, known, each._reached, each._can_hold))
        for each, values in zip(self._neighbours, system.solve(), strict=True):
            each.values |= values
            each._show(values.keys())

    def _conditions_after(self, step: Step | None) -> list[str]:
        """Return the states that the device reaches after this step of `enable`, before it needs another."""
        steps = list(self.layout.start_up())
        conditions = [step.until] if step and step.until else []
        for following in steps[steps.index(step) + 1 if step else 0 :]:
            if following.is_placed:
                break
            conditions += [following.until] if following.until else []
        return conditions[::-1]

    @abstractmethod
    def _held(self, step: Step) -> Raw | None:
        """Return the raw value last written where this step writes."""

    @abstractmethod
    def _holds(self, step: Step, point: str, value: float) -> bool:
        """Say whether the device holds what the step writes for that setpoint."""

    def update(self, values: Mapping[str, float]) -> None:
        self._supplied |= values.keys()
        super().update(values)
        self._solve()
        if self._plant.monotonic() - self._written_s > (self.layout.lapses_s or math.inf):
            self._written_s = math.inf
            if "limit_a" in self._setpoints:
                self._plant.on_write("limit_a", self._safe_a)
            else:
                self._plant.on_release()

    def _take_write(self, is_touched: Callable[[Step], bool]) -> None:
        self._written_s = self._plant.monotonic()
        for step in self.layout.enable:
            if step.is_placed and is_touched(step) and self._confirms(step, "", 0.0):
                self._reached = self._conditions_after(step) or self._reached
        found = {point: self._recognise(point, steps, is_touched) for point, steps in self._setpoints.items()}
        for point, value in found.items():
            if value is not None:
                self._plant.on_write(point, value)
        release = self.layout.release
        is_setpoint = any(value is not None for value in found.values())
        if (
            not is_setpoint
            and any(map(is_touched, release))
            and all(self._confirms(s, "", 0) for s in release)
        ):
            self._release()

    def _release(self) -> None:
        self._written_s, self._reached = math.inf, self._conditions_after(None)
        self._plant.on_release()

    def _applies(self, step: Step, value: float) -> bool:
        try:
            return step.applies(value, self.values)
        except KeyError:
            return False

    def _confirms(self, step: Step, point: str, value: float) -> bool:
        """Say whether the device holds what the step writes. What depends on a passing reading may differ."""
        try:
            if step.only_if and not self._applies(step, value):
                return True
            return (bool(step.formula) and not step.carries_setpoint) or self._holds(step, point, value)
        except KeyError:
            return False

    def _setpoints_behind(self, step: Step) -> Iterator[float]:
        """Yield the setpoints for which the step would have written what the device holds."""
        if (raw := self._held(step)) is None or (written := step.meaning(raw, self.values)) is None:
            return
        offset = sum(self.values.get(name, 0.0) for name in step.relative_to)
        if step.formula is None:
            yield written + offset
            return
        formula = parsed(step.formula)
        for setpoint in roots(lambda value: formula({**self.values, SETPOINT: value}) - written):
            yield setpoint + offset

    def _recognise(
        self, point: str, steps: Sequence[Step], is_touched: Callable[[Step], bool]
    ) -> float | None:
        if not any(map(is_touched, steps)):
            return None
        guesses: list[tuple[Step | None, float]] = [
            (step, value) for step in steps if step.carries_setpoint for value in self._setpoints_behind(step)
        ]
        if point == "sg_ready":
            guesses = [(None, state) for state in (2.0, 1.0, 3.0, 4.0)]
        if any(step.when or step.only_if for step in steps):
            guesses += [(None, 0.0), (None, 1.0 if point in SWITCHES else math.inf)]
        for source, value in guesses:
            if not math.isnan(value):
                taken = [step for step in steps if self._applies(step, value) and not step.optional]
                confirmed = all(step is source or self._confirms(step, point, value) for step in taken)
                # A switch may be on for as long as nothing says otherwise, and then has no step.
                is_meant = any(map(is_touched, taken)) or (not taken and point in SWITCHES)
                if confirmed and is_meant and (source is None or source in taken or source.optional):
                    return value
        return None


def enumerated(points: Mapping[str, Point], values: Values) -> str:
    """Return the raw value that is right for most of the points, which all read one enumeration."""
    raws = list(dict.fromkeys(raw for point in points.values() for raw in point.map))
    raws.append(next(str(raw) for raw in range(len(raws) + 1) if str(raw) not in raws))
    return max(raws, key=lambda raw: sum(p.map.get(raw, p.otherwise) == values[n] for n, p in points.items()))
