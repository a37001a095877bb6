"""What a load can do without in one tick, and at what price: shifting, bids to curtail, and shedding."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.assets.load.settings import Demand
from controller.control.image import ProcessImage
from controller.control.offers import Segment, clamp
from controller.network.priority import Priority
from controller.site.times import midnight_s

PAYBACK_SAFETY = 1.3
"""Shifted energy is paid back at full rate once less than this many times the needed time is left."""


class Block(NamedTuple):
    """A part of a load's demand that can be given up or taken back. Blocks sort in the order of use."""

    priority: Priority
    rank: float
    price: float
    width_kw: float
    shifts: bool = False
    """True if it moves energy to another time. Any other block is cut."""

    def segment(self, to_kw: float) -> Segment:
        return Segment(to_kw, self.price, self.priority, self.rank)


@dataclass(frozen=True, slots=True)
class LoadReduction:
    """How much less than its baseline a load is to draw, and the ways to more and less of that."""

    baseline_kw: float
    shift_kw: float
    reference_kw: float
    more: Sequence[Block]
    less: Sequence[Block]

    def segments(self) -> tuple[list[Segment], list[Segment]]:
        """Return the segments up and down. The widths of shifting and cutting add up in the order of use."""
        return _stack(self.reference_kw, self.more, 1, self.baseline_kw), _stack(
            self.reference_kw, self.less, -1, inf
        )

    def split(self, reduction_kw: float) -> tuple[float, float]:
        """Return the shift and the cut that together reduce the demand by this much."""
        sign, blocks = (1, self.more) if reduction_kw > self.reference_kw else (-1, self.less)
        moved_kw, left_kw = 0.0, abs(reduction_kw - self.reference_kw)
        for block in blocks:
            taken_kw = min(block.width_kw, left_kw)
            left_kw -= taken_kw
            moved_kw += taken_kw if block.shifts else 0.0
        shift_kw = self.shift_kw - sign * moved_kw
        return shift_kw, max(reduction_kw + shift_kw, 0.0)


@dataclass(frozen=True, slots=True)
class FlexibleLoad:
    """One load in one tick."""

    image: ProcessImage
    name: str
    asset: Demand
    baseline_kw: float
    zone: ZoneInfo
    is_electric: bool

    def reduction(self, can_shift: bool, can_cut: bool, cap_kw: float) -> LoadReduction:
        """Return how the load can be reduced. `cap_kw` is the most that an operator lets it draw."""
        reference = self.image.reference
        shift_kw, more, less = self._shifting() if can_shift else (0.0, [], [])
        cut_kw = 0.0
        if can_cut:
            cuts, forced_kw = self._cuts(), max(self.baseline_kw + shift_kw - cap_kw, 0.0)
            cut_kw, worth = max(self._planned_cut_kw(cuts), forced_kw), reference.price(self.asset.bus)
            for cut in _between(cuts, cut_kw, inf):
                more.append(cut if cut.priority else _priced(reference.up(worth, cut.price), cut.width_kw))
            for cut in _between(cuts, forced_kw, cut_kw):
                less.append(_priced(reference.down(worth, inf if cut.priority else cut.price), cut.width_kw))
        reference_kw = min(cut_kw - shift_kw, self.baseline_kw)
        return LoadReduction(self.baseline_kw, shift_kw, reference_kw, sorted(more), sorted(less))

    def switching(self) -> tuple[bool, Block]:
        """Return whether a load on a switch is planned to be off, and the cost of leaving that plan.

        A switch cannot serve a bid for a small part of the demand, so the middle of the demand decides.
        """
        reference, cuts, middle_kw = self.image.reference, self._cuts(), self.baseline_kw / 2
        cut, worth = (_between(cuts, middle_kw, inf) or cuts[-1:])[0], reference.price(self.asset.bus)
        if self._planned_cut_kw(cuts) > middle_kw:
            return True, _priced(reference.down(worth, inf if cut.priority else cut.price), 0.0)
        return False, cut if cut.priority else _priced(reference.up(worth, cut.price), 0.0)

    @property
    def last_resort(self) -> Priority:
        return Priority.POWER_LOAD if self.is_electric else Priority.THERMAL_LOAD

    def _series(self, key: str, default: float = 0.0) -> float:
        return self.image.reference.series.get((self.name, key), default)

    def _shifting(self) -> tuple[float, list[Block], list[Block]]:
        """Return the shift to hold, and the blocks by which it can draw less and more than that."""
        most_kw, reference = self._series("shift.share") * self.baseline_kw, self.image.reference
        if (forced_kw := self.image.overrides.get((self.name, "shift_kw"))) is not None:
            low_kw, high_kw = (-most_kw, most_kw) if self.asset.shift else (-self.baseline_kw, inf)
            shift_kw = clamp(forced_kw, low_kw, high_kw)
            lower, higher = (
                Block(Priority.OVERRIDE, 0, 1.0, max(kw, 0.0), True) for kw in (shift_kw, -shift_kw)
            )
            return shift_kw, [lower], [higher]
        shift_kw = clamp(self._settling_shift_kw(most_kw), -most_kw, most_kw)
        # Off the plan, a shift only serves limits, since it is a debt that must be paid back today.
        lower, higher = (Block(Priority.RESERVE, 0, 1.0, most_kw + kw, True) for kw in (shift_kw, -shift_kw))
        if reference.plan:
            worth = reference.price(self.asset.bus)
            price = reference.up(
                worth, max(reference.import_price, worth) + self._series("shift.price"), deadbands=3
            )
            lower = Block(Priority.PRICE, 0, price, lower.width_kw, True)
        return shift_kw, [lower], [higher]

    def _settling_shift_kw(self, most_kw: float) -> float:
        """Return the planned shift, and what it takes on top to owe nothing at midnight."""
        image, plan = self.image, self.image.reference.plan
        owed_kwh = image.persistent.shift_owed_kwh.get(self.name, 0.0)
        day_end_s = midnight_s(image.local.date() + timedelta(days=1), self.zone)
        left_h = max((day_end_s - image.tick.time_s) / 3600, image.taper_h)
        if plan is None:
            return owed_kwh / min(left_h, 2.0)
        columns = plan.expected[self.name]
        if "shifted_kw" not in columns:
            return 0.0
        hours = plan.grid.overlap(image.tick.time_s, day_end_s) * plan.grid.hours
        movable_kwh = float(hours @ columns["demand_kw"]) * self._series("shift.share")
        if left_h < 3 and abs(owed_kwh) * PAYBACK_SAFETY > min(movable_kwh, most_kw * left_h):
            return owed_kwh / image.taper_h
        unplanned_kwh = owed_kwh - float(hours @ columns["shifted_kw"])
        return image.reference.target(self.name, "shifted_kw") + unplanned_kwh / left_h

    def _cuts(self) -> list[Block]:
        """Return each part of the demand that can be cut, in the order of cutting."""
        is_planned, asset = self.image.reference.plan is not None, self.asset
        bids = sorted(
            (bid.priority, self._series(f"curtail.{index}.price"), self._offer_kw(f"curtail.{index}"))
            for index, bid in enumerate(asset.curtail)
        )
        cuts, floor = [], -inf
        for _, price, width_kw in bids:
            floor = max(floor, price)
            cuts.append(_priced(floor, width_kw) if is_planned else Block(Priority.RESERVE, 0, 1.0, width_kw))
        cuts.append(Block(Priority.COMFORT, 0, 1.0, self._offer_kw("reserve")))
        # Twice the baseline covers whatever a shift has added.
        all_kw, lost_price = 2 * self.baseline_kw, asset.lost_load_price
        if lost_price is not None and is_planned:
            # Priorities part equal prices by more than any tie-break does.
            return sorted(
                [
                    *cuts,
                    _priced(lost_price + self.image.reference.deadband * _squashed(asset.priority), all_kw),
                ]
            )
        return [
            *cuts,
            Block(self.last_resort, asset.priority + _squashed(lost_price or 0.0) / 2, 1.0, all_kw),
        ]

    def _offer_kw(self, key: str) -> float:
        share, max_kw = self._series(f"{key}.share", inf), self._series(f"{key}.max_kw", inf)
        return 0.0 if share == max_kw == inf else min(min(share, 1.0) * self.baseline_kw, max_kw)

    def _planned_cut_kw(self, cuts: Sequence[Block]) -> float:
        reference = self.image.reference
        offered_kw = sum(cut.width_kw for cut in cuts[:-1] if cut.priority < Priority.COMFORT)
        cut_kw = min(reference.target(self.name, "curtailed_kw"), offered_kw)
        # On the grid, a limit sheds load when it must. An island sheds ahead, to make its stores last.
        if self.image.persistent.islanded or self.asset.lost_load_price is not None:
            lost_share = reference.target(self.name, "lost_kw") / (
                reference.target(self.name, "demand_kw") or inf
            )
            cut_kw += self.baseline_kw * lost_share
        return cut_kw


def _priced(price: float, width_kw: float) -> Block:
    return Block(Priority.PRICE, 0, price, width_kw)


def _squashed(number: float) -> float:
    """Map any number to between -1 and 1, keeping the order."""
    return number / (1 + abs(number))


def _between(blocks: Iterable[Block], from_kw: float, to_kw: float) -> list[Block]:
    """Return the pieces of consecutive blocks that lie between two depths."""
    pieces, edge_kw = [], 0.0
    for block in blocks:
        if (inside_kw := min(edge_kw + block.width_kw, to_kw) - max(edge_kw, from_kw)) > 0:
            pieces.append(Block(block.priority, block.rank, block.price, inside_kw))
        edge_kw += block.width_kw
    return pieces


def _stack(reference_kw: float, blocks: Iterable[Block], sign: int, most_kw: float) -> list[Segment]:
    segments, edge_kw = [], reference_kw
    for block in blocks:
        edge_kw = min(edge_kw + sign * block.width_kw, most_kw)
        segments.append(block.segment(edge_kw))
    return segments
