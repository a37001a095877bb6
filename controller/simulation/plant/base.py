"""What a kind's `plant.py` builds on: ports, devices, models and balancing actions.

A kind's `plant.py` has `simulate(name, asset, context) -> Model`. It may also have `FAULTS`, the faults
beyond the common ones that suit it, `REPORTED`, the columns of its reports that a scenario may judge, and
`HEEDS`, the keys of a `Response` that it plays beside the meter's, which the plant plays for all.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

from controller.network.topology import PHASES, POWER, Carrier
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.playback import Playback
from controller.site.asset import Asset
from controller.site.model import Site
from controller.site.sessions import Session
from controller.site.simulation import Response

Values = dict[str, float]
TINY_KW = 1e-9
SHORTEST_STEP_S = 1e-6
ELECTRONICS_LAG_S = 0.4
PROMPT = Response()
FOLLOWING = ("dead_time_s", "lag_s", "gain")
"""What a device heeds if its power follows a setpoint."""


def clamp(value: float, low: float, high: float) -> float:
    # This is quicker than min and max, and a backtest spends much of its time here.
    value = low if value < low else value
    return high if value > high else value


def rate_kw(energy_kwh: float, seconds: float) -> float:
    """Return the power that moves this energy in that time. For an instant, any energy allows any power."""
    if energy_kwh < 1e-9:
        return 0.0
    return energy_kwh * 3600 / seconds if seconds else math.inf


@dataclass(eq=False)
class BusState:
    name: str
    carrier: Carrier
    islanded: bool = False
    """True if it is electric and has no way to the public grid."""

    @property
    def electric(self) -> bool:
        return self.carrier == "power"


class Departure(NamedTuple):
    park: str
    session: Session
    delivered_kwh: float
    """The energy at the meter, less what it takes to make up for any discharge."""


@dataclass
class Context:
    """What a model may know beside its own settings."""

    site: Site
    playback: Playback
    buses: dict[str, BusState]
    departures: list[Departure] = field(default_factory=list)
    models: dict[str, "Model"] = field(default_factory=dict)
    """Complete only once the plant is built."""


class Port:
    """A flow, positive into its bus. The methods take the bus's excess and return what is left of it."""

    __slots__ = ("bus", "column", "kw")

    def __init__(self, bus: BusState) -> None:
        self.bus, self.column, self.kw = bus, f"{bus.name}_kw", 0.0

    def absorb(self, excess_kw: float, low_kw: float, high_kw: float) -> float:
        before_kw = self.kw
        self.kw = clamp(before_kw - excess_kw, low_kw, high_kw)
        return excess_kw + self.kw - before_kw

    def cut(self, excess_kw: float) -> float:
        """Move the flow towards zero, if that helps."""
        return self.absorb(excess_kw, min(self.kw, 0.0), max(self.kw, 0.0))


class Stage(IntEnum):
    """The order in which assets answer a bus's imbalance."""

    RESTORE = auto()
    """Demand that was cut takes back what has become free."""
    BUFFER = auto()
    DUMP = auto()
    THERMOSTAT = auto()
    SOURCE = auto()
    STORAGE = auto()
    THROTTLE = auto()
    VENT = auto()
    """From here on are the last resorts, which wait until every bus has had its turn."""
    FLEXIBLE = auto()
    CONVERTER = auto()
    LOAD = auto()
    GENERATOR = auto()


class BalancingAction(NamedTuple):
    port: Port
    stage: Stage
    absorb: Callable[[float], float]
    """Takes the bus's excess, negative for a deficit, and returns what is left of it."""
    rank: float = 0
    """Within a stage, the lowest goes first."""
    repeats: bool = True
    """False for one that would fight an island's governors, and so acts only before they do."""


class Device:
    """What a controller sees and commands. Without setpoints it runs on its own."""

    def __init__(self) -> None:
        self.response = PROMPT
        self.setpoints: Values = {}
        self.faults: list[Fault] = []
        self.kinds: dict[str, Fault] = {}
        """The latest active fault of each kind."""
        self.measured: Values = {}
        """Readings of the real device that takes this one's place."""

    def read(self) -> Values:
        raise NotImplementedError

    def nameplate(self) -> Values:
        """Return what it shows on the wire beside its readings, or in place of those that it lacks."""
        return {}

    def write(self, point: str, value: float) -> None:
        self.setpoints[point] = value * self.response.gain if point.endswith("_kw") else value

    def approach(
        self, from_kw: float, target_kw: float, seconds: float, usual_lag_s: float = ELECTRONICS_LAG_S
    ) -> tuple[float, float]:
        """Apply a first-order lag, and return the mean over that time and the value at its end.

        A stated lag is exact. A step longer than the usual one sees none, so a minute's mean is its setpoint.
        """
        if (lag_s := self.response.lag_s) is None:
            if seconds < usual_lag_s:
                target_kw = from_kw + (target_kw - from_kw) * seconds / usual_lag_s
            return target_kw, target_kw
        if not seconds:
            return from_kw, from_kw
        moved_kw = (target_kw - from_kw) * (-math.expm1(-seconds / lag_s) if lag_s else 1.0)
        return target_kw - moved_kw * lag_s / seconds, from_kw + moved_kw

    def release(self) -> None:
        self.setpoints.clear()

    def reboot(self) -> None:
        self.release()

    def suffer(self, fault: Fault) -> None:
        """Undergo a momentary fault of its kind's own."""
        raise ValueError(f"{fault.kind} cannot happen to {fault.device}")

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["setpoint_kw"] = output_kw

    @property
    def listens(self) -> bool:
        return "local_control" not in self.kinds and "ignores_setpoints" not in self.kinds

    @property
    def tripped(self) -> bool:
        return "tripped" in self.kinds


class Model:
    """One asset's physics. It has a port on each of the asset's buses, and `port` is the main one."""

    def __init__(self, asset: Asset, context: Context) -> None:
        self.ports = [Port(context.buses[bus]) for bus in asset.buses]
        self.port = self.ports[0]
        self.settings = asset

    def devices(self, name: str) -> dict[str, Device]:
        raise NotImplementedError

    def reach(self, time_s: float) -> None:
        """Take up the weather, demand and cars that hold from this instant."""

    def obey(self, time_s: float) -> float:
        """Switch as commanded, and return the instant at which it next changes by itself."""
        return math.inf

    def propose(self, seconds: float) -> None:
        """Set the ports to the means over the coming time, or for 0 to the present flows. Keep no state."""
        raise NotImplementedError

    def actions(self) -> Iterable[BalancingAction]:
        """List how it gives way to its buses. Between them, the actions can bring each port to zero."""
        return [BalancingAction(port, Stage.FLEXIBLE, port.cut) for port in self.ports]

    def black_out(self, port: Port) -> None:
        """Stop the flow at a port whose bus has no voltage."""
        port.kw = 0.0

    def commit(self, seconds: float) -> Values:
        """Let the time pass at the ports' flows, and report it."""
        return self.flows()

    def finish(self, time_s: float) -> None:
        """Close what ends at the instant to which the plant has been advanced. No series may be read."""

    def owed_kwh(self) -> float | None:
        """Return what it lacks against its `initial` state, in kWh of its bus. None if it holds nothing."""
        return None

    def flows(self) -> Values:
        flows: Values = {}
        for port in self.ports:
            flows[port.column] = flows.get(port.column, 0.0) + port.kw
        return flows

    def rating_kw(self, port: Port) -> float:
        """Return the most that it gives at a port. Generated demand is sized by it."""
        return self.settings.supply_kw if port is self.port else 0.0

    @property
    def loads_phases_evenly(self) -> bool:
        return not self.settings.on_phases

    def uneven_kw(self) -> Iterable[tuple[int, float]]:
        """List what it draws from single phases of the power bus, each with the phase's index."""
        phases = set(self.settings.on_phases or ())
        drawn_kw = -sum(port.kw for port in self.ports if port.bus.name == POWER)
        return [(index, drawn_kw / len(phases)) for index, phase in enumerate(PHASES) if phase in phases]


class Machine(Model, Device):
    """An asset that is one device."""

    def __init__(self, asset: Asset, context: Context) -> None:
        Model.__init__(self, asset, context)
        Device.__init__(self)

    def devices(self, name: str) -> dict[str, Device]:
        return {name: self}

    def follow_measurement(self) -> None:
        """Take the flows that the real device in its place has measured."""
        measured = self.measured
        if "demand_kw" in measured:
            self.port.kw = -measured["demand_kw"]
        elif (flow_kw := measured.get(self.port.column, measured.get("power_kw"))) is not None:
            self.port.kw = flow_kw


class Slack(Machine):
    """Takes whatever its bus does not balance, while it is connected."""

    @property
    def connected(self) -> bool:
        raise NotImplementedError


class Regulator(Machine):
    """Can answer the frequency of an island on its main bus."""

    @property
    def forms_grid(self) -> bool:
        """Say whether it holds voltage and frequency now."""
        raise NotImplementedError

    @property
    def leads(self) -> bool:
        return "setpoint_kw" not in self.setpoints

    def range_kw(self) -> tuple[float, float]:
        """Return the least and the most that it can put into the bus."""
        raise NotImplementedError

    def regulate(self, excess_kw: float) -> float:
        """Absorb an excess within that range, and return what is left."""
        raise NotImplementedError


class Link(Machine):
    """Joins two electric buses, at its first two ports, and passes what the one further out leaves."""

    def range_kw(self, port: Port) -> tuple[float, float]:
        """Return the least and the most that it can put into the bus at one end."""
        raise NotImplementedError

    def across_kw(self, port: Port, flow_kw: float) -> float:
        """Return the flow at the other end that goes with this one."""
        raise NotImplementedError

    def carry(self, port: Port, flow_kw: float) -> None:
        """Set all its ports, given the flow at one end."""
        raise NotImplementedError
