"""What an asset tells the allocator, and what it gets back.

An offer is a bid curve around a reference power. The asset never works out how much room there is: it says
what it can do, at what priority and price, and through which ports.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from typing import NamedTuple, Protocol

from controller.control.estimate import InFlightSetpoints, Span, Timing
from controller.control.tuning import CAUTIOUS_DELAY_S, CLOSING_IN_S, NOTICEABLE_KW, TRACKING_TOLERANCE
from controller.network.priority import Priority
from controller.network.topology import Row

FAR_KW = 1e6
"""Stands for a range without an end."""


@dataclass(eq=False, slots=True)
class Port:
    """An asset's connection to one bus. Its flows are positive into the bus."""

    bus: str
    effects: Mapping[Row, float]
    """What one kW adds to each row."""
    flow_kw: float | None = None
    """Measured, or else taken from the setpoint in force. None while it is unknown."""
    is_metered: bool = False
    assumed_kw: tuple[float, float] = (0.0, 0.0)
    """The range in which an unknown flow is taken to lie."""
    controlled_kw: float = 0.0
    """The part of the flow that the asset's offers stand for."""
    revised_kw: float = 0.0
    """This tick's change in the estimate of the uncontrolled flow, where no meter has moved."""
    drifted_kw: float = 0.0
    """This tick's change in the controlled flow that the weather caused, as its own meter shows."""
    ceiling_kw: float = inf
    """The most that the controlled flow can lately have been, whatever setpoints have allowed."""
    device: str = ""
    rating_kw: float = 0.0
    timing: Timing = field(default_factory=Timing)
    moved_kw: float = 0.0
    """The sum of all moves that setpoints have asked for."""
    gap_kw: float = 0.0
    """How far the last setpoint was from the controlled flow."""
    _expected_kw: float | None = None
    _moved_s: float = -inf
    _offset_kw: float = 0.0
    _offsets: InFlightSetpoints = field(default_factory=InFlightSetpoints)
    _commanded: InFlightSetpoints = field(default_factory=InFlightSetpoints)
    _measured: InFlightSetpoints = field(default_factory=InFlightSetpoints)

    def expect(self, clock_s: float, flow_kw: float, is_counted: bool = True) -> None:
        """Note that a setpoint is taking the controlled flow to a new value.

        A slow unit `is_counted` only at what its meter shows, so its setpoint is never in flight.
        """
        self.gap_kw = flow_kw - self.controlled_kw
        before_kw = self.controlled_kw if self._expected_kw is None else self._expected_kw
        if abs(self.gap_kw) >= abs(flow_kw - before_kw) > NOTICEABLE_KW:
            self._moved_s = clock_s
        elif abs(self.gap_kw) < abs(flow_kw - before_kw) and clock_s - self._moved_s > CAUTIOUS_DELAY_S / 2:
            # The flow has gone there by itself. Right after a move, the reading may only be old.
            before_kw = self.controlled_kw
        self.moved_kw, self._expected_kw = self.moved_kw + flow_kw - before_kw, flow_kw
        if self.flow_kw is not None:
            offset_kw = self.flow_kw - self.controlled_kw
            self._offsets.add(clock_s, self._offset_kw, offset_kw)
            self._offset_kw = offset_kw
        if is_counted:
            self._commanded.add(clock_s, before_kw, flow_kw)
            self._measured.add(clock_s, self.controlled_kw, flow_kw)

    def note_drift(self, clock_s: float, from_kw: float) -> None:
        """Note that its own meter has shown a move which the grid meter may not show yet."""
        self._measured.add(clock_s, from_kw, self.controlled_kw)

    def span_kw(self, sampled_s: float) -> Span:
        """Return what a meter that was read at this time may be showing of the controlled flow."""
        timing = self.timing
        low_kw, high_kw = self._commanded.span(sampled_s - timing.settle_s, self.controlled_kw)
        if self.is_metered and low_kw < high_kw:
            # After its dead time it only moves on from what its meter shows. While that is still closing in
            # on the setpoint, the rest of the way is taken to be no more than the last seconds' progress.
            since_s = sampled_s - timing.age_s - timing.skew_s
            near_kw = self._commanded.span(since_s - timing.dead_time_s, self.controlled_kw)
            least_kw, most_kw = self._offsets.span(sampled_s - timing.age_s - CLOSING_IN_S, self._offset_kw)
            rest_kw = min(most_kw - least_kw, TRACKING_TOLERANCE * self.rating_kw)
            low_kw, high_kw = max(low_kw, near_kw[0] - rest_kw), min(high_kw, near_kw[1] + rest_kw)
        other_low_kw, other_high_kw = self._measured.span(sampled_s - self.timing.skew_s, self.controlled_kw)
        return min(low_kw, other_low_kw), min(max(high_kw, other_high_kw), self.ceiling_kw)


class Flow(NamedTuple):
    """The flow at a port, as a straight line in an offer's power."""

    port: Port
    per_kw: float = 1.0
    offset_kw: float = 0.0


class Segment(NamedTuple):
    """A stretch of an offer, up to `to_kw`.

    `price` is the cost of moving one kW away from the reference, and is negative for a gain. Above
    `Priority.PRICE` it only weighs segments of the same priority and rank against each other.
    """

    to_kw: float
    price: float = 1.0
    priority: Priority = Priority.PRICE
    rank: float = 0
    """Orders segments strictly within a priority. The lowest is used first."""


class ResponseClass(IntEnum):
    """Awards are applied in this order, so that later classes make up for what earlier ones fail to do."""

    SLOW = 0
    DEVIATING = 1
    STEPPED = 2
    FAST = 3


class Award(Protocol):
    @property
    def power_kw(self) -> float: ...

    @property
    def final_kw(self) -> float:
        """Return what the offer gets once the slow units have reached their setpoints."""

    @property
    def must_wait(self) -> bool:
        """Say whether a start would break a limit, since those that make room for it have yet to let go."""

    def potential_kw(self, with_help: bool) -> float:
        """Return how far into its `potential` the offer could go, with or without fast assets making room."""

    def most_draw_kw(self, effects: Mapping[Row, float]) -> float:
        """Return the most that the limits would let it draw through a port with these effects."""

    def reason(self, at_reference: str) -> str:
        """Return the row that moved the offer, or the given reason if it has not moved."""


class Response(NamedTuple):
    """What others can count on until the next tick, at the ports where that is not the award."""

    flows_kw: Mapping[Port, float]
    is_ramping: bool = False
    """True if the award will still be reached, so that limits must keep room for it."""


@dataclass(eq=False, slots=True)
class Offer:
    flows: Sequence[Flow]
    reference_kw: float
    up: Sequence[Segment]
    down: Sequence[Segment]
    """Segments lead away from the reference, nearest first."""
    apply: Callable[[Award], Response | None]
    """Turns the award into setpoints."""
    response: ResponseClass = ResponseClass.FAST
    forbidden_kw: tuple[float, float] | None = None
    """A range that it cannot stay within. The upper end is the safe one."""
    turn: float | None = None
    """Among equals, the offer with the lowest turn is served in full first. Without it, equals share."""
    potential: Segment | None = None
    """Where it might go by itself unless it is capped. The price is that of keeping it from there."""
    excludes: "Offer | None" = None
    """Another offer, which must be at zero while this one is not."""
    is_passive: bool = False
    """True if it takes up a change by itself, with no new setpoint."""
    is_tentative: bool = False
    """True if it may fail to deliver. Only fast assets then give way to it."""


class Limit(NamedTuple):
    """Asks that `sign` times a row stays at or below `most`, at a priority and price for the excess."""

    row: Row
    most: float
    cause: str
    """Becomes the reason of the setpoints that it moves."""
    priority: Priority = Priority.LIMIT
    price: float = 1.0
    rank: float = 0
    sign: int = 1


def clamp(value: float, low: float, high: float) -> float:
    # This is quicker than min and max, and a backtest spends much of its time here.
    value = low if value < low else value
    return high if value > high else value
