"""Meters each tick into the stored standing, and tells the charges what they may know."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from controller.control.image import ProcessImage
from controller.planning.plan import Plan
from controller.site.model import Site
from controller.site.series import Constant
from controller.tariff.calendar import shifted
from controller.tariff.charge import Interval, Moment
from controller.tariff.standing import Standing
from controller.tariff.tariff import PRICES, Tariff, Usage

MONTHS_KEPT = 14
LONGEST_GAP_S = 62 * 86400.0
"""No bill that is still shown reaches further back."""
LATE_S = 5.0
"""The wall clock may drift this far from the monotonic one within a tick."""
COUNTER_STEP_KWH = 1.0
"""The coarsest resolution of a counter."""


class Metering:
    def __init__(self, site: Site) -> None:
        assert site.grid
        self.tariff, self._most_kw = Tariff(site, watches_peak=True), 2 * site.grid.import_max_kw
        forms = {path: getattr(site.grid, path) for path in PRICES}
        self._fixed_prices = {
            path: form.extremes[0]
            for path, form in forms.items()
            if isinstance(form, Constant) and form.extremes[0] == form.extremes[1]
        }
        self._last: ProcessImage | None = None
        self._planned: tuple[Plan | None, list[tuple[float, Standing]]] = None, []

    def record(self, image: ProcessImage, held_kw: float | None, is_heard: bool) -> None:
        """Meter the time up to this tick. `held_kw` has held since the last one, if that is known.

        A gap stays open until the meter `is_heard` again, since its counter may then tell what passed.
        """
        standing, time_s, last = image.persistent.standing, image.tick.time_s, self._last or image
        if self._last is None:
            self.tariff.begin(standing, time_s)
        self._last = image
        from_s = time_s if standing.metered_s is None else max(standing.metered_s, time_s - LONGEST_GAP_S)
        counter_kwh = image.values(self.tariff.asset).get("import_kwh") or None
        gap = None
        if held_kw is None or time_s - from_s > image.elapsed_s + LATE_S:
            if not is_heard:
                return
            held_kw, gap = self._counted_kw(standing, counter_kwh, time_s - from_s), (from_s, time_s)
        values, months = self.values(image if gap else last), len(standing.months)
        retail_kw = 0.0 if held_kw is None else held_kw - traded_kw(last)
        for span in self.tariff.calendar.split(from_s, time_s):
            self.tariff.meter(standing, Interval(*span, held_kw, retail_kw, values, gap))
        standing.metered_s = max(time_s, from_s)
        standing.since_counter_kwh += max(held_kw or 0.0, 0.0) * (standing.metered_s - from_s) / 3600
        if gap or counter_kwh not in (None, standing.counter_kwh):
            standing.counter_kwh, standing.since_counter_kwh = counter_kwh, 0.0
        if len(standing.months) != months:
            self._forget_the_past(standing, time_s)

    def values(self, image: ProcessImage) -> dict[str, float]:
        """Return the grid's series in this tick. The rules' prices are not real, so they are left out."""
        name, reference, tick = self.tariff.asset, image.reference, image.tick
        values = {} if tick.scheduled_kw is None else {"schedule_kw": tick.scheduled_kw}
        for path in self.tariff.paths:
            if (value := tick.series.get((name, path), reference.series.get((name, path)))) is not None:
                values[path] = value
        if reference.plan:
            return values
        return {path: value for path, value in values.items() if path not in PRICES} | self._fixed_prices

    def follow_plan(self, image: ProcessImage) -> None:
        """Work out where a new plan leaves the bill. That takes too long to do in every tick."""
        if (plan := image.reference.plan) is not self._planned[0]:
            self._planned = (
                plan,
                self._outcomes(plan, image.persistent.standing, image.tick.time_s) if plan else [],
            )

    def moment(self, image: ProcessImage, values: Mapping[str, float]) -> Moment:
        time_s, standing = image.tick.time_s, image.persistent.standing
        day = self.tariff.calendar.day_at(time_s)
        return Moment(time_s, day, values, standing, self._planned[1], image.taper_h / 3)

    def _outcomes(self, plan: Plan, standing: Standing, time_s: float) -> list[tuple[float, Standing]]:
        """Meter what is left of the plan. A step that is over may belong to a window that has been closed."""
        tariff, grid = self.tariff, plan.grid
        if tariff.is_per_kwh:
            return []
        start = replace(tariff.standing_at(time_s, tariff.anticipated(standing, grid)), peaks={})
        left = grid.edges_s[1:] > time_s
        series = {path: values[left] for path, values in tariff.series_in(plan.series).items()}
        traded_kw = np.broadcast_to(plan.traded_kw.get("power", 0.0), left.shape)[left]
        spans_s = grid.starts_s[left].clip(min=time_s), grid.edges_s[1:][left]
        return [
            (float(share), tariff.after(start, Usage(*spans_s, kw[left], series, traded_kw), is_planned=True))
            for share, kw in zip(plan.probabilities, plan.assets[tariff.asset]["power_kw"], strict=True)
        ]

    def _counted_kw(self, standing: Standing, counter_kwh: float | None, gap_s: float) -> float | None:
        """Return a gap's mean import by the counter, unless that is stuck, was reset or was replaced."""
        if counter_kwh is None or standing.counter_kwh is None or gap_s <= 0:
            return None
        kwh = counter_kwh - standing.counter_kwh - standing.since_counter_kwh
        return kwh * 3600 / gap_s if 0 <= kwh <= self._most_kw * gap_s / 3600 + COUNTER_STEP_KWH else None

    def _forget_the_past(self, standing: Standing, time_s: float) -> None:
        month = self.tariff.calendar.day_at(time_s).month
        lookback = (
            each.terms.ratchet.lookback_months + 2 for each in self.tariff.demands if each.terms.ratchet
        )
        oldest, last = shifted(month, 1 - max([MONTHS_KEPT, *lookback])), shifted(month, -1)
        standing.months = {each: totals for each, totals in standing.months.items() if each >= oldest}
        for key, periods in standing.peaks.items():
            # Labels of days, months and years differ in length, and each kind sorts by time.
            since = {len("2024"): last[:4], len("2024-01"): oldest, len("2024-01-15"): last}
            standing.peaks[key] = {each: peaks for each, peaks in periods.items() if each >= since[len(each)]}


def traded_kw(image: ProcessImage) -> float:
    return sum(
        each.kw for each in image.persistent.deliveries if each.start_s <= image.tick.time_s < each.end_s
    )
