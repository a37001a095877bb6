"""Buses, circuits, and the rows that a flow affects."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

Carrier = Literal["power", "heat", "cold", "gas"]
Phase = Literal["l1", "l2", "l3"]
PHASES: tuple[Phase, ...] = get_args(Phase)
PHASE_CURRENTS = ("current_l1_a", "current_l2_a", "current_l3_a")
POWER, HEAT = "power", "heat"
"""The buses that every site has. The grid and the circuits are on the first."""
ROOT = "grid"
"""The circuit that holds all of the power bus."""
IMPORT, EXPORT = 1, -1
RULE = "rule"
"""Begins the quantity of a row that states a battery rule. It counts what flows, not what is allowed to."""
Shares = tuple[float, float, float]


class Row(NamedTuple):
    """A sum of flows. A balance counts what goes into the bus, any other row what passes in its direction."""

    subject: str
    """A bus, a circuit, or an asset that has a limit of its own."""
    quantity: str = "balance"
    """`balance`, `kw`, or a phase for a current in amperes."""
    direction: int = 0
    """`IMPORT` is towards the loads."""


class Phases(NamedTuple):
    """The share of a port's power that each phase carries, as counted for import and for export."""

    importing: Shares
    exporting: Shares

    @classmethod
    def on(cls, phases: Iterable[Phase]) -> "Phases":
        """Spread the power evenly over these phases."""
        loaded = set(phases)
        first, second, third = ((phase in loaded) / len(loaded) for phase in PHASES)
        return cls((first, second, third), (first, second, third))

    @classmethod
    def unknown(cls, count: int, direction: int) -> "Phases":
        """Count a flow on `count` unknown phases against all three, and let it relieve none."""
        if count >= len(PHASES):
            return EVEN
        worst, none = (1 / count, 1 / count, 1 / count), (0.0, 0.0, 0.0)
        return cls(worst, none) if direction == IMPORT else cls(none, worst)


EVEN = Phases.on(PHASES)


class Circuit(NamedTuple):
    parent: str | None
    max_kw: float | None = None
    phase_max_a: float | None = None


@dataclass(frozen=True)
class Network:
    carriers: Mapping[str, Carrier]
    """The carrier of each bus."""
    circuits: Mapping[str, Circuit]
    """All circuits, including the root.

    The grid asset states the root's kW limits, since events change them.
    """
    voltage_v: float = 230.0
    """The voltage from phase to neutral."""
    watched: frozenset[str] = frozenset()
    """The circuits whose power has rows even without a limit, since a signal may set one."""

    @cached_property
    def limits(self) -> dict[Row, float]:
        """Return the most that each circuit's rows may carry, in kW or amperes."""
        return {
            Row(name, quantity, direction): most
            for name, circuit in self.circuits.items()
            for quantity, most in (
                ("kw", circuit.max_kw),
                *((phase, circuit.phase_max_a) for phase in PHASES),
            )
            for direction in (IMPORT, EXPORT)
            if most is not None
        }

    def path(self, circuit: str | None) -> Iterator[str]:
        """Yield a circuit and those above it, up to the root."""
        while circuit is not None:
            yield circuit
            circuit = self.circuits[circuit].parent

    def effects(self, bus: str, circuit: str = ROOT, phases: Phases = EVEN) -> dict[Row, float]:
        """Return what one kW into a bus adds to its balance, to the root's power and to each limited row."""
        effects = {Row(bus): 1.0}
        for name in self.path(circuit) if bus == POWER else ():
            for direction, shares in zip((IMPORT, EXPORT), phases, strict=True):
                if name == ROOT or name in self.watched or Row(name, "kw", direction) in self.limits:
                    effects[Row(name, "kw", direction)] = -direction
                for phase, share in zip(PHASES, shares, strict=True):
                    if share and Row(name, phase, direction) in self.limits:
                        effects[Row(name, phase, direction)] = -direction * share * 1000 / self.voltage_v
        return effects
