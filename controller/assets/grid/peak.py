"""The monthly demand charge: records the highest step of import, and says how much more fits under it."""

from datetime import datetime
from math import inf

from controller.assets.grid.settings import Grid
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.planning.plan import Plan
from controller.site.model import Site
from controller.site.times import midnight_s, month_of

MONTHS_KEPT = 14
BURST_SHARE = 0.2
"""How far above the peak a step may spend its unused allowance."""


class Peak:
    def __init__(self, name: str, grid: Grid, site: Site) -> None:
        self._name, self._grid, self._zone = name, grid, site.timezone
        self._step_s = site.planning.step_min * 60
        self._planned: tuple[Plan | None, str, float] = (None, "", 0.0)

    @property
    def price_per_kwh(self) -> float:
        """Return the price of a kWh beyond the allowance."""
        return self._grid.peak_price_per_kw * 3600 / self._step_s

    def reached_kw(self, image: ProcessImage) -> float:
        return image.ledger.peaks_kw.get(month_of(image.local), 0.0)

    def allowance_kw(self, image: ProcessImage) -> float:
        """Return the import from now on that lets the running step end at the month's peak."""
        if not self._grid.peak_price_per_kw or not image.tick.time_is_sound:
            return inf
        peak_kw = max(self.reached_kw(image), self._planned_kw(image))
        left_s = image.ledger.step_start_s + self._step_s - image.tick.time_s
        unused_kwh = peak_kw * (self._step_s - left_s) / 3600 - image.ledger.step_import_kwh
        return peak_kw + min(unused_kwh / max(left_s / 3600, image.taper_h / 3), BURST_SHARE * peak_kw)

    def record(self, image: ProcessImage, import_kw: float) -> None:
        """`import_kw` has held since the last tick."""
        ledger, time_s = image.ledger, image.tick.time_s
        if not ledger.peaks_kw:
            ledger.peaks_kw[month_of(image.local)] = self._grid.initial.peak_kw
        step_start_s = time_s - (time_s - midnight_s(image.local.date(), self._zone)) % self._step_s
        within_s = image.elapsed_s
        if step_start_s != ledger.step_start_s:
            within_s = clamp(time_s - step_start_s, 0.0, image.elapsed_s)
            if ledger.step_start_s:
                step_kws = ledger.step_import_kwh * 3600 + import_kw * (image.elapsed_s - within_s)
                month = month_of(datetime.fromtimestamp(ledger.step_start_s, self._zone))
                ledger.peaks_kw[month] = max(ledger.peaks_kw.get(month, 0.0), step_kws / self._step_s)
                ledger.peaks_kw = dict(list(ledger.peaks_kw.items())[-MONTHS_KEPT:])
            ledger.step_start_s, ledger.step_import_kwh = step_start_s, 0.0
        ledger.step_import_kwh += import_kw * within_s / 3600

    def _planned_kw(self, image: ProcessImage) -> float:
        plan, month = image.reference.plan, month_of(image.local)
        if plan is None:
            return 0.0
        if self._planned[:2] != (plan, month):
            steps = [month_of(moment) == month for moment in plan.grid.local]
            peaks_kw = plan.assets[self._name]["power_kw"][:, steps].max(axis=1, initial=0.0)
            self._planned = plan, month, float(plan.probabilities @ peaks_kw)
        return self._planned[2]
