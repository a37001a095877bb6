"""Works out a small, safe move of one device, for each way in which a device is commanded."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from drivers.points import MIN_CHARGE_A
from drivers.settings import DeviceSettings

SHARE = 0.2


class Aborted(Exception):
    pass


@dataclass(frozen=True)
class Nudge:
    device: str
    rest: Mapping[str, float]
    moved: Mapping[str, float]
    expected_kw: float
    """What the move should add to the site's bus."""
    point: str
    """Where the device reports its own power."""
    final: Mapping[str, float] | None
    """What it is left with. None releases it."""


@dataclass(frozen=True)
class Trial:
    """A device as it stands before the test. Each move raises `Aborted` where it would not be safe."""

    name: str
    device: DeviceSettings
    now: Mapping[str, float]
    asked_kw: float | None
    room_kw: float
    export_max_kw: float

    def reading(self, point: str) -> float:
        if point not in self.now:
            raise Aborted(f"{self.name} does not report {point}, which the test starts from")
        return self.now[point]

    def flow_point(self, bus: str) -> str:
        """Return the point at which a device on one bus reports its flow."""
        return f"{bus}_kw" if f"{bus}_kw" in self.device.readable else "power_kw"

    def step_from_zero(self, most_kw: float, point: str) -> Nudge:
        """Raise a setpoint from zero towards `most_kw`, which is negative for charging."""
        move_kw = math.copysign(self._size_kw(abs(most_kw), abs(most_kw)), most_kw)
        rest, moved = {"setpoint_kw": 0.0}, {"setpoint_kw": move_kw}
        return Nudge(self.name, rest, moved, move_kw, point, None if self.device.can_release else rest)

    def limit_output(self, rated_kw: float, point: str) -> Nudge:
        power_kw = min(self.reading(point), rated_kw)
        cut_kw = self._size_kw(power_kw, rated_kw)
        rest = {"limit_kw": max(power_kw, self.export_max_kw) if self.export_max_kw < rated_kw else math.inf}
        return Nudge(self.name, rest, {"limit_kw": power_kw - cut_kw}, -cut_kw, point, rest)

    def charge_car(self, min_kw: float, max_kw: float, phases: int, voltage_v: float) -> Nudge:
        if not self.reading("plugged"):
            raise Aborted(f"{self.name} has no car; plug in one that wants to charge")
        per_a_kw = (self.now.get("phases") or phases) * voltage_v / 1000
        draw_kw = max(min(self.asked_kw or 0.0, max_kw), min_kw, MIN_CHARGE_A * per_a_kw)
        rest, moved = {"limit_a": 0.0, "limit_kw": 0.0}, {"limit_a": draw_kw / per_a_kw, "limit_kw": draw_kw}
        return Nudge(self.name, rest, moved, -draw_kw, "charge_kw", rest)

    def move_running_unit(
        self, output_kw: float, span_kw: tuple[float, float], point: str, effect: float = 1.0
    ) -> Nudge:
        """Move the output to the side with more room. `effect` is the power given per kW of output."""
        if output_kw <= 0 or self.now.get("running") == 0:
            raise Aborted(f"{self.name} is not running, and the test starts no engine")
        (min_kw, max_kw), gain = span_kw, abs(effect)
        output_kw = min(max(output_kw, min_kw), max_kw)
        up_kw, down_kw = max_kw - output_kw, output_kw - min_kw
        size_kw = self._size_kw(gain * max(up_kw, down_kw), gain * max_kw) / gain
        move_kw = size_kw if up_kw > down_kw else -size_kw
        rest = {"setpoint_kw": output_kw, "run": 1.0}
        moved = rest | {"setpoint_kw": output_kw + move_kw}
        return Nudge(self.name, rest, moved, effect * move_kw, point, None)

    def move_demand(self) -> Nudge:
        """Add, limit or switch off demand, whichever the device takes first."""
        rest = {"shift_kw": 0.0, "limit_kw": math.inf, "on": 1.0}
        if "shift_kw" in self.device.writable:
            return self.add_demand("shift_kw", math.inf, self.now.get("demand_kw", self.room_kw), rest)
        demand_kw = self.reading("demand_kw")
        if "limit_kw" in self.device.writable:
            cut_kw = self._size_kw(demand_kw, demand_kw)
            return Nudge(self.name, rest, rest | {"limit_kw": demand_kw - cut_kw}, cut_kw, "demand_kw", rest)
        return Nudge(self.name, rest, rest | {"on": 0.0}, demand_kw, "demand_kw", rest)

    def add_demand(self, point: str, most_kw: float, whole_kw: float, rest: dict[str, float]) -> Nudge:
        added_kw = self._size_kw(most_kw, whole_kw)
        return Nudge(self.name, rest, rest | {point: added_kw}, -added_kw, "demand_kw", rest)

    def _size_kw(self, most_kw: float, whole_kw: float) -> float:
        return max(min(self.asked_kw or min(SHARE * whole_kw, 0.8 * self.room_kw), most_kw), 0.0)


Move = Callable[[Trial], Nudge]
