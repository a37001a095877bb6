"""What outside events ask for over time, and which of them wins where they overlap."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from heapq import heappop, heappush
from itertools import count, pairwise
from math import inf
from typing import NamedTuple

from controller.control.persistent_state import Event
from controller.integrations.openadr.wire import ReportDescriptor
from controller.series.feeds.replies import LATEST_S

FOREVER_S = LATEST_S


@dataclass(frozen=True)
class Slot:
    id: int
    start_s: float
    end_s: float
    asks: Mapping[str, Sequence[float | None]]
    """The values for each field of `Event`. Several share the slot evenly; None is normal operation."""


@dataclass
class Timeline:
    slots: Sequence[Slot]
    """The slots, sorted by their starts."""
    length_s: float | None = None
    """Cuts the slots short, or repeats them."""
    priority: float = inf
    """The lowest wins."""
    written_s: float = 0.0
    shift_s: float = 0.0
    """The random offset of the end."""
    counts_from_arrival: bool = False
    unmet: Sequence[str] = ()
    """What it asks for that emsd does not do."""
    reports: Sequence[ReportDescriptor] = ()
    withdrawn_s: float = field(default=inf, init=False)

    @cached_property
    def cycle_s(self) -> float:
        return max(slot.end_s for slot in self.slots) - self.slots[0].start_s if self.slots else 0.0

    @property
    def values_a_cycle(self) -> int:
        return sum(max(map(len, slot.asks.values()), default=1) for slot in self.slots)

    @property
    def loops(self) -> bool:
        return bool(self.slots) and self.length_s is not None and self.length_s > self.cycle_s > 0

    @property
    def end_s(self) -> float:
        if not self.slots:
            return -inf
        return min(self.slots[0].start_s + (self.length_s or self.cycle_s), self.withdrawn_s, FOREVER_S)

    def slot(self, number: int) -> Slot | None:
        """Return a slot by its number, which counts on through the repeats, or None past the end."""
        cycle, at = divmod(number, len(self.slots))
        slot, later_s = self.slots[at], cycle * self.cycle_s
        if slot.start_s + later_s >= self.end_s or (cycle and not self.loops):
            return None
        return replace(slot, start_s=slot.start_s + later_s, end_s=slot.end_s + later_s)

    def first_of_cycle(self, time_s: float) -> int:
        """Return the number of the first slot in the repeat that holds a time."""
        cycle = max((time_s - self.slots[0].start_s) // self.cycle_s, 0) if self.loops else 0
        return int(cycle) * len(self.slots)

    def values(self, from_s: float, to_s: float) -> Iterator[tuple[str, float | None, float, float]]:
        """Yield each value that holds within a span: what it is of, the value, its start and its end."""
        for slot in self._between(from_s, to_s):
            for ask, values in slot.asks.items():
                step_s = (slot.end_s - slot.start_s) / len(values)
                edges_s = [*(slot.start_s + at * step_s for at in range(len(values))), slot.end_s]
                for value, (start_s, end_s) in zip(values, pairwise(edges_s), strict=True):
                    if max(start_s, from_s) < min(end_s, self.end_s) and start_s < to_s:
                        yield ask, value, start_s, min(end_s, self.end_s)

    def _between(self, from_s: float, to_s: float) -> Iterator[Slot]:
        for number in count(self.first_of_cycle(from_s)) if self.slots else ():
            if (slot := self.slot(number)) is None or slot.start_s >= to_s:
                return
            if slot.end_s > from_s:
                yield slot


class _Claim(NamedTuple):
    rank: tuple[float, float, int]
    event_id: str
    start_s: float
    end_s: float
    value: float | None


def winners(
    timelines: Mapping[str, Timeline], source: str, from_s: float, to_s: float
) -> list[tuple[str, Event]]:
    """Return what holds, earliest first, as events that each ask for one thing, with their origins' ids."""
    claims: defaultdict[str, list[_Claim]] = defaultdict(list)
    for event_id, timeline in timelines.items():
        for ask, value, start_s, end_s in timeline.values(from_s, to_s):
            rank = timeline.priority, _tie_break(ask, value, timeline), len(claims[ask])
            claims[ask].append(_Claim(rank, event_id, start_s, end_s, value))
    found = []
    for ask, rivals in claims.items():
        for claim, start_s, end_s in _highest_priority(rivals):
            if claim.value is not None and end_s > from_s:
                event = Event(
                    f"{claim.event_id}/{ask}/{start_s:.3f}", source, start_s, end_s, **{ask: claim.value}
                )
                found.append((claim.event_id, event))
    return sorted(found, key=lambda pair: pair[1].start_s)


def _tie_break(ask: str, value: float | None, timeline: Timeline) -> float:
    """Rank claims of equal priority: the stricter limit or shed wins, and the newer price or setpoint."""
    if ask in ("import_price", "export_price", "setpoint_kw", "change_kw"):
        return -timeline.written_s
    return -(value or 0.0) if ask == "shed_share" else value or 0.0


def _highest_priority(claims: list[_Claim]) -> list[tuple[_Claim, float, float]]:
    """Return the spans in which each claim is the first in rank."""
    waiting = sorted(claims, key=lambda claim: claim.start_s, reverse=True)
    begun: list[_Claim] = []
    pieces: list[tuple[_Claim, float, float]] = []
    for start_s, end_s in pairwise(sorted({s for claim in claims for s in (claim.start_s, claim.end_s)})):
        while waiting and waiting[-1].start_s <= start_s:
            heappush(begun, waiting.pop())
        while begun and begun[0].end_s <= start_s:
            heappop(begun)
        if begun:
            goes_on = pieces and pieces[-1][0] is begun[0]
            pieces.append((begun[0], pieces.pop()[1] if goes_on else start_s, end_s))
    return pieces
