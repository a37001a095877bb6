"""What a load can do without in one step, and at what price: shifting, bids to curtail, and shedding."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.assets.load.settings import Demand
from controller.control.frame import Frame
from controller.control.merit import COMFORT, OVERRIDE, RESERVE, SHED, Band, clamp
from controller.site.times import midnight_s

# Shifted energy is paid back at full rate once less than this many times the needed time is left.
PAYBACK_SAFETY = 1.3


class Part(NamedTuple):
    """A stretch of a load's demand that can be given up, or taken back."""

    price: float
    width_kw: float
    shifts: bool = False
    """It moves energy to another time; any other part is cut."""


@dataclass(frozen=True, slots=True)
class Relief:
    """Drawing less than the natural demand: where that rests, and the ways to more and less of it."""

    natural_kw: float
    shift_kw: float
    rest_kw: float
    more: Sequence[Part]
    less: Sequence[Part]
    """Shifting and cutting are offered side by side, so their widths add up in order of price."""

    def bands(self) -> tuple[list[Band], list[Band]]:
        return _stack(self.rest_kw, self.more, 1, self.natural_kw), _stack(self.rest_kw, self.less, -1, inf)

    def split(self, share_kw: float) -> tuple[float, float]:
        """The shift and the cut that together give this much relief."""
        sign, parts = (1, self.more) if share_kw > self.rest_kw else (-1, self.less)
        moved_kw, left_kw = 0.0, abs(share_kw - self.rest_kw)
        for part in parts:
            taken_kw = min(part.width_kw, left_kw)
            left_kw -= taken_kw
            moved_kw += taken_kw if part.shifts else 0.0
        shift_kw = self.shift_kw - sign * moved_kw
        return shift_kw, max(share_kw + shift_kw, 0.0)


@dataclass(frozen=True, slots=True)
class Flexibility:
    """One load in one step."""

    frame: Frame
    name: str
    asset: Demand
    natural_kw: float
    zone: ZoneInfo

    def relief(self, can_shift: bool, can_cut: bool, cap_kw: float) -> Relief:
        """`cap_kw` is the most that an operator lets it draw."""
        guide, carrier = self.frame.guide, self.asset.main_bus
        shift_kw, more, less = self._shifting() if can_shift else (0.0, [], [])
        cut_kw = 0.0
        if can_cut:
            cuts, forced_kw = self._cuts(), max(self.natural_kw + shift_kw - cap_kw, 0.0)
            cut_kw = max(self._planned_cut_kw(cuts), forced_kw)
            more += [Part(guide.up(carrier, p.price), p.width_kw) for p in _between(cuts, cut_kw, inf)]
            less += [
                Part(guide.down(carrier, p.price), p.width_kw) for p in _between(cuts, forced_kw, cut_kw)
            ]
        rest_kw = min(cut_kw - shift_kw, self.natural_kw)
        return Relief(self.natural_kw, shift_kw, rest_kw, sorted(more), sorted(less, reverse=True))

    def _series(self, key: str, default: float = 0.0) -> float:
        return self.frame.guide.series.get((self.name, key), default)

    def _shifting(self) -> tuple[float, list[Part], list[Part]]:
        """The shift to hold, and the parts by which it can draw less and more than that."""
        most_kw = self._series("shift.share") * self.natural_kw
        if (forced_kw := self.frame.overrides.get((self.name, "shift_kw"))) is not None:
            low_kw, high_kw = (-most_kw, most_kw) if self.asset.shift else (-self.natural_kw, inf)
            shift_kw = clamp(forced_kw, low_kw, high_kw)
            lower = Part(OVERRIDE, max(shift_kw, 0.0), shifts=True)
            higher = Part(-OVERRIDE, max(-shift_kw, 0.0), shifts=True)
        else:
            shift_kw = clamp(self._settling_shift_kw(most_kw), -most_kw, most_kw)
            # Off the plan, a shift only serves limits: it is a debt that must be paid back today.
            lower = Part(self._shift_price(), most_kw + shift_kw, shifts=True)
            higher = Part(-RESERVE, most_kw - shift_kw, shifts=True)
        return shift_kw, [lower], [higher]

    def _settling_shift_kw(self, most_kw: float) -> float:
        """The planned shift, and what it takes on top to owe nothing at midnight."""
        frame, plan = self.frame, self.frame.guide.plan
        owed_kwh = frame.ledger.shift_owed_kwh.get(self.name, 0.0)
        day_end_s = midnight_s(frame.local.date() + timedelta(days=1), self.zone)
        left_h = max((day_end_s - frame.tick.time_s) / 3600, frame.reach_h)
        if plan is None:
            return owed_kwh / min(left_h, 2.0)
        columns = plan.expected[self.name]
        if "shifted_kw" not in columns:
            return 0.0
        hours = plan.grid.overlap(frame.tick.time_s, day_end_s) * plan.grid.hours
        movable_kwh = float(hours @ columns["demand_kw"]) * self._series("shift.share")
        if left_h < 3 and abs(owed_kwh) * PAYBACK_SAFETY > min(movable_kwh, most_kw * left_h):
            return owed_kwh / frame.reach_h
        unplanned_kwh = owed_kwh - float(hours @ columns["shifted_kw"])
        return frame.guide.target(self.name, "shifted_kw") + unplanned_kwh / left_h

    def _shift_price(self) -> float:
        guide, carrier = self.frame.guide, self.asset.main_bus
        if guide.plan is None:
            return RESERVE
        tariff = max(
            (price for (_, key), price in guide.series.items() if key == "import_price"), default=0.0
        )
        dearest = max(tariff, guide.marginal_prices.get(carrier, 0.0))
        return guide.up(carrier, dearest + self._series("shift.price"), reluctance=3)

    def _cuts(self) -> list[Part]:
        """Each part of the demand that can be cut, in the order of cutting."""
        planned, asset = self.frame.guide.plan is not None, self.asset
        bids = sorted(
            (bid.priority, self._series(f"curtail.{index}.price"), self._offer_kw(f"curtail.{index}"))
            for index, bid in enumerate(asset.curtail)
        )
        cuts, floor = [], -inf
        for _, price, width_kw in bids:
            floor = max(floor, price if planned else RESERVE)
            cuts.append(Part(floor, width_kw))
        cuts.append(Part(COMFORT, self._offer_kw("reserve")))
        all_kw = 2 * self.natural_kw  # With whatever a shift has added.
        if asset.lost_load_price is not None and planned:
            return sorted([*cuts, Part(asset.lost_load_price + 1e-6 * asset.priority, all_kw)])
        return [*cuts, Part(SHED + 1e3 * asset.priority + (asset.lost_load_price or 0.0), all_kw)]

    def _offer_kw(self, key: str) -> float:
        share, max_kw = self._series(f"{key}.share", inf), self._series(f"{key}.max_kw", inf)
        return 0.0 if share == max_kw == inf else min(min(share, 1.0) * self.natural_kw, max_kw)

    def _planned_cut_kw(self, cuts: Sequence[Part]) -> float:
        guide = self.frame.guide
        offered_kw = sum(cut.width_kw for cut in cuts[:-1] if cut.price < COMFORT)
        cut_kw = min(guide.target(self.name, "curtailed_kw"), offered_kw)
        # On the grid, a limit sheds load when it must. An island sheds ahead, to make its stores last.
        if self.frame.ledger.islanded or self.asset.lost_load_price is not None:
            lost_share = guide.target(self.name, "lost_kw") / (guide.target(self.name, "demand_kw") or inf)
            cut_kw += self.natural_kw * lost_share
        return cut_kw


def _between(parts: Iterable[Part], from_kw: float, to_kw: float) -> list[Part]:
    """The pieces of consecutive parts that lie between two depths."""
    pieces, edge_kw = [], 0.0
    for part in parts:
        if (inside_kw := min(edge_kw + part.width_kw, to_kw) - max(edge_kw, from_kw)) > 0:
            pieces.append(Part(part.price, inside_kw))
        edge_kw += part.width_kw
    return pieces


def _stack(rest_kw: float, parts: Iterable[Part], sign: int, most_kw: float) -> list[Band]:
    bands, edge_kw = [], rest_kw
    for part in parts:
        edge_kw = min(edge_kw + sign * part.width_kw, most_kw)
        bands.append(Band(edge_kw, part.price))
    return bands
