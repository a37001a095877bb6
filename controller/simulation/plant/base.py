"""What the plant's assets share: flows into the two buses, setpoints, and faults.

Each step has three parts. Every asset proposes the flows it would have if left alone, the buses
move those flows until they balance, and every asset commits to what is left.
"""

import math

from controller.control.merit import clamp
from controller.simulation.plant.faults import Fault
from controller.site.asset import Asset

Values = dict[str, float]
TINY_KW = 1e-9
ELECTRONICS_LAG_S = 0.4


def approach(value: float, target: float, seconds: float, lag_s: float = ELECTRONICS_LAG_S) -> float:
    """A first-order lag over short steps. A longer step sees none, so a minute's mean is its setpoint."""
    return target if seconds >= lag_s else value + (target - value) * seconds / lag_s


def rate_kw(energy_kwh: float, seconds: float) -> float:
    """The power that moves this energy in that time. For an instant, any energy allows any power."""
    if energy_kwh < 1e-9:
        return 0.0
    return energy_kwh * 3600 / seconds if seconds else math.inf


class Port:
    """A flow, positive into its bus. The methods take the bus's excess and return what is left of it."""

    __slots__ = ("kw",)

    def __init__(self) -> None:
        self.kw = 0.0

    def absorb(self, excess_kw: float, low_kw: float, high_kw: float) -> float:
        before_kw = self.kw
        self.kw = clamp(before_kw - excess_kw, low_kw, high_kw)
        return excess_kw + self.kw - before_kw

    def cut(self, excess_kw: float) -> float:
        """Moves towards zero, if that helps."""
        return self.absorb(excess_kw, min(self.kw, 0.0), max(self.kw, 0.0))


class Device:
    """What a controller sees and commands. Without setpoints it runs on its own."""

    def __init__(self) -> None:
        self.setpoints: Values = {}
        self.faults: list[Fault] = []
        self.kinds: dict[str, Fault] = {}
        """The latest active fault of each kind."""
        self.measured: Values = {}
        """Readings of the real device that takes this one's place."""

    def read(self) -> Values:
        raise NotImplementedError

    def write(self, point: str, value: float) -> None:
        self.setpoints[point] = value

    def release(self) -> None:
        self.setpoints.clear()

    def reboot(self) -> None:
        self.release()

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["setpoint_kw"] = output_kw

    @property
    def listens(self) -> bool:
        return "local_control" not in self.kinds and "ignores_setpoints" not in self.kinds

    @property
    def tripped(self) -> bool:
        return "tripped" in self.kinds


class Model:
    """One asset's physics."""

    def __init__(self, asset: Asset) -> None:
        self.power, self.heat = Port(), Port()
        self.port = self.heat if asset.main_bus == "heat" else self.power
        self.column = f"{asset.main_bus}_kw"

    def devices(self, name: str) -> dict[str, Device]:
        raise NotImplementedError

    def reach(self, time_s: float) -> None:
        """Takes up the weather, demand and cars that hold from this instant."""

    def obey(self, time_s: float) -> float:
        """Switches as commanded, and returns the instant at which it next changes by itself."""
        return math.inf

    def propose(self, seconds: float) -> None:
        """Sets the ports to the means over the coming time, or for 0 to the present flows. Keeps no state."""
        raise NotImplementedError

    def commit(self, seconds: float) -> Values:
        """Lets the time pass at the ports' flows, and reports it."""
        return {self.column: self.port.kw}

    def cut_power(self, excess_kw: float) -> float:
        """Gives way in an island that cannot be balanced otherwise."""
        return self.power.cut(excess_kw)

    def black_out(self) -> None:
        self.power.kw = 0.0


class Machine(Model, Device):
    """An asset that is one device."""

    def __init__(self, asset: Asset) -> None:
        Model.__init__(self, asset)
        Device.__init__(self)

    def devices(self, name: str) -> dict[str, Device]:
        return {name: self}

    def follow_measurement(self) -> None:
        measured = self.measured
        if "demand_kw" in measured:
            self.port.kw = -measured["demand_kw"]
        elif "power_kw" in measured:
            self.port.kw = measured["power_kw"]
