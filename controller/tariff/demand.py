"""A demand charge: a price on the highest mean import over a window, in each day, billing month or year.

`demand_rows` states it for the planner.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from controller.series.timegrid import Floats
from controller.site.billing import PEAK, DemandCharge
from controller.tariff.calendar import Calendar, Day, number_of, shifted
from controller.tariff.charge import HOURS, Charge, Interval, Item, Moment, Scenarios, Surcharge
from controller.tariff.demand_rows import add_demand_charge
from controller.tariff.standing import Peak, Standing, Window

if TYPE_CHECKING:
    from controller.tariff.rows import Rows

BURST_SHARE = 0.2
"""How far above the peak a window may spend its unused allowance."""
ROUNDING_KW = 1e-9
"""Windows that differ by less than this are equal, and the first of them is the peak."""


class Demand(Charge):
    def __init__(
        self, name: str, key: str, calendar: Calendar, terms: DemandCharge, path: str, step_min: int
    ) -> None:
        """Set up the charge. Its peaks are stored under `key`, and its settings lie at `path`."""
        super().__init__(name, calendar)
        self.key, self.terms = key, terms
        self.window_s = 60.0 * (terms.window_min or step_min)
        self.during = None if terms.during is None else f"{path}.during"
        self.series = (self.during,) if self.during else ()
        self._cause = f"the {terms.period}'s peak" + ("" if name == PEAK else f" ({name})")

    @property
    def highest_price(self) -> float:
        return max(accumulate((block.add for block in self.terms.blocks), initial=self.terms.price_per_kw))

    def peaks(self, standing: Standing, period: str) -> tuple[Peak, ...]:
        return standing.peaks.get(self.key, {}).get(period, ())[: self.terms.highest_days]

    def set_peaks(self, standing: Standing, period: str, peaks_kw: Sequence[float]) -> None:
        """Replace a period's peaks by given ones. A single one stands for all of the highest days."""
        days = self.terms.highest_days
        highest_kw = sorted(peaks_kw, reverse=True) * (days if len(peaks_kw) == 1 else 1)
        standing.peaks.setdefault(self.key, {})[period] = tuple(Peak(kw) for kw in highest_kw[:days])

    def is_billed(self, period: str) -> bool:
        month = self.calendar.month_of(period)
        return not (self.terms.months and month) or number_of(month) in self.terms.months

    def measured_kw(self, standing: Standing, period: str) -> float:
        """Return the mean of the highest days. Days that are yet to come count as zero."""
        return sum(peak.kw for peak in self.peaks(standing, period)) / self.terms.highest_days

    def looks_back_on(self, month: str) -> list[str]:
        """List the months whose peaks the ratchet holds against this one."""
        if (ratchet := self.terms.ratchet) is None:
            return []
        earlier = (shifted(month, -back) for back in range(1, ratchet.lookback_months + 1))
        return [each for each in earlier if not ratchet.months or number_of(each) in ratchet.months]

    def floor_kw(self, standing: Standing, period: str) -> float:
        if (ratchet := self.terms.ratchet) is None:
            return 0.0
        earlier_kw = (self.measured_kw(standing, month) for month in self.looks_back_on(period))
        return ratchet.share * max(earlier_kw, default=0.0)

    def free_kw(self, standing: Standing, day: Day) -> float:
        """Return the mean up to which a window of this day adds nothing to the bill."""
        period, days = day.labels[self.terms.period], self.terms.highest_days
        replaced_kw = self._replaced_kw(standing, day)
        if self.terms.ratchet is None:
            return replaced_kw
        slack_kw = self.floor_kw(standing, period) - self.measured_kw(standing, period)
        return replaced_kw + days * max(slack_kw, 0.0)

    def begin(self, standing: Standing, day: Day) -> None:
        if self.key in standing.peaks:
            return
        earlier_kw = self.terms.ratchet.initial_kw if self.terms.ratchet else []
        for back, kw in reversed(list(enumerate(earlier_kw, start=1))):
            self.set_peaks(standing, shifted(day.month, -back), [kw])
        self.set_peaks(standing, day.labels[self.terms.period], self.terms.initial_kw)

    def meter(self, standing: Standing, interval: Interval) -> None:
        time_s, day = interval.start_s, interval.day
        while time_s < interval.end_s:
            start_s, end_s = day.window_at(time_s, self.window_s)
            window = standing.windows.get(self.key) or Window(start_s)
            if window.start_s != start_s:
                self._end(standing, window)
                window = Window(start_s)
            seconds = min(end_s, interval.end_s) - time_s
            if (kw := self._counted_kw(standing, interval, start_s, end_s)) is not None:
                window = Window(start_s, window.kwh + kw * seconds / 3600, window.seen_s + seconds)
            standing.windows[self.key], time_s = window, end_s
            if end_s <= interval.end_s:
                self._end(standing, window, as_seen=interval.is_planned)
                if window.seen_s == seconds == end_s - start_s:
                    # The other whole windows have the same mean, so none of them is a higher peak.
                    time_s = max(time_s, day.window_at(interval.end_s, self.window_s)[0])

    def close(self, standing: Standing) -> None:
        if window := standing.windows.get(self.key):
            self._end(standing, window, as_seen=True)

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for period in sorted(standing.peaks.get(self.key, {})):
            # A ratchet's floor falls due with its month, and is never among what was paid before.
            floor_kw = self.floor_kw(standing, period) if standing.total(period, HOURS) else 0.0
            kw = max(self.measured_kw(standing, period), floor_kw)
            if kw and self.is_billed(period):
                behind = [(peak.kw, peak.time_s) for peak in self.peaks(standing, period)]
                yield Item(self.name, period, self._cost(kw), kw=kw, peaks=behind)

    def plan(self, rows: "Rows", standing: Standing) -> None:
        add_demand_charge(rows, self, standing)

    def planned_costs(self, before: Standing, plan: Scenarios) -> Floats:
        daily = list(self._daily_peaks(before, plan))
        periods = [
            each for each in {day.labels[self.terms.period] for day, _ in daily} if self.is_billed(each)
        ]

        def due(standing: Standing) -> float:
            return sum(
                self._cost(max(self.measured_kw(standing, p), self.floor_kw(standing, p))) for p in periods
            )

        costs = np.zeros(len(plan.power_kw))
        for scenario in range(len(costs)):
            after = Standing({self.key: dict(before.peaks.get(self.key, {}))})
            for day, peaks_kw in daily:
                self._book(after, day, Peak(float(peaks_kw[scenario]), day.start_s))
            costs[scenario] = due(after)
        return costs - due(before)

    def surcharges(self, now: Moment) -> Iterator[Surcharge]:
        """Yield the import that lets the running window end at the peak that is paid for or planned."""
        day = now.day
        if not (self._applies(now.values) and self.is_billed(day.labels[self.terms.period])):
            return
        # What only some scenarios reach is not given away before it is needed.
        planned_kw = min((self.free_kw(outcome, day) for _, outcome in now.outcomes), default=0.0)
        peak_kw = max(self.free_kw(now.standing, day), planned_kw)
        start_s, end_s = day.window_at(now.time_s, self.window_s)
        window = now.standing.windows.get(self.key)
        # Time that was not seen is taken to have been at the peak, so it earns no allowance.
        unused_kwh = (
            peak_kw * window.seen_s / 3600 - window.kwh if window and window.start_s == start_s else 0
        )
        spread_h = max((end_s - now.time_s) / 3600, now.taper_h)
        price = self.terms.price_per_kw + sum(b.add for b in self.terms.blocks if b.above_kw <= peak_kw)
        yield Surcharge(
            peak_kw + min(unused_kwh / spread_h, BURST_SHARE * peak_kw),
            price / self.terms.highest_days * 3600 / self.window_s,
            self._cause,
            end_s - now.time_s,
        )

    def _applies(self, values: Mapping[str, float]) -> bool:
        """Say whether the charge applies. Where that is unknown, it is taken to."""
        return self.during is None or values.get(self.during, 1.0) != 0

    def _cost(self, kw: float) -> float:
        beyond = sum(block.add * max(kw - block.above_kw, 0.0) for block in self.terms.blocks)
        return self.terms.price_per_kw * kw + beyond

    def _counted_kw(
        self, standing: Standing, interval: Interval, start_s: float, end_s: float
    ) -> float | None:
        """Return the import that counts in a window, or None if it is unknown."""
        if (kw := interval.power_kw) is None or (self.during and self.during not in interval.values):
            return None
        # A counter does not tell how its energy fell among several windows. It proves only a higher peak.
        is_spread = interval.gap and (interval.gap[0] < start_s or interval.gap[1] > end_s)
        if is_spread and (self.during or kw < self.free_kw(standing, interval.day)):
            return None
        return kw if kw > 0 and self._applies(interval.values) else 0.0

    def _daily_peaks(self, before: Standing, plan: Scenarios) -> Iterator[tuple[Day, Floats]]:
        """Yield each day's highest window in each scenario, from the import that has added up by then."""
        grid, running = plan.horizon.grid, before.windows.get(self.key)
        counted_kw = plan.power_kw.clip(min=0) * (plan.series[self.during] != 0 if self.during else 1)
        sums_kws = np.pad((counted_kw * np.diff(grid.edges_s)).cumsum(axis=1), ((0, 0), (1, 0)))
        for start_s, end_s, day in self.calendar.split(grid.start_s, grid.end_s):
            first_s = day.window_at(start_s, self.window_s)[0]
            edges_s = np.append(np.arange(first_s, end_s, self.window_s), end_s).clip(min=start_s)
            kws, seen_s = (
                np.diff([np.interp(edges_s, grid.edges_s, row) for row in sums_kws]),
                np.diff(edges_s),
            )
            if running and running.start_s == first_s:
                kws[:, 0] += running.kwh * 3600
                seen_s[0] += running.seen_s
            yield day, (kws / seen_s).max(axis=1)

    def _replaced_kw(self, standing: Standing, day: Day) -> float:
        """Return the peak that a higher one on this day would take the place of."""
        peaks = self.peaks(standing, day.labels[self.terms.period])
        lowest_kw = peaks[-1].kw if len(peaks) == self.terms.highest_days else 0.0
        return next((peak.kw for peak in peaks if _is_on(peak, day)), lowest_kw)

    def _end(self, standing: Standing, window: Window, *, as_seen: bool = False) -> None:
        """Record a window's mean. Its unmeasured part counts at the peak so far, unless `as_seen`."""
        standing.windows.pop(self.key, None)
        day, kw = self.calendar.day_at(window.start_s), 0.0
        if window.kwh:
            length_s = day.window_at(window.start_s, self.window_s)[1] - window.start_s
            unseen_s = 0.0 if as_seen else max(length_s - window.seen_s, 0.0)
            unseen_kws = unseen_s and unseen_s * self._replaced_kw(standing, day)
            kw = (window.kwh * 3600 + unseen_kws) / (window.seen_s + unseen_s)
        self._book(standing, day, Peak(kw, window.start_s))

    def _book(self, standing: Standing, day: Day, new: Peak) -> None:
        period, periods = day.labels[self.terms.period], standing.peaks.setdefault(self.key, {})
        periods.setdefault(period, ())
        if new.kw > self._replaced_kw(standing, day) + ROUNDING_KW:
            kept = [new, *(peak for peak in self.peaks(standing, period) if not _is_on(peak, day))]
            periods[period] = tuple(sorted(kept, key=lambda peak: -peak.kw)[: self.terms.highest_days])


def _is_on(peak: Peak, day: Day) -> bool:
    return peak.time_s is not None and day.start_s <= peak.time_s < day.end_s
