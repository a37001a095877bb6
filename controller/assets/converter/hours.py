"""A unit's hour meter, as its control keeps it and as a plan starts from it."""

from dataclasses import replace
from math import floor, log

from controller.assets.converter.settings import Unit
from controller.control.image import ProcessImage
from controller.planning.state import EARNING_RATIO, LEAST_EARNING, UnitHours

KEPT_A_YEAR = 0.5
"""What an hour's earnings still weigh after each new year, so that old prices fade."""


class HourMeter:
    """Counts hours into the persistent state. Only a unit with a budget or a rotation has one."""

    def __init__(self, name: str, unit: Unit) -> None:
        self._name, self._unit = name, unit
        self.hours = UnitHours()

    @property
    def is_spent(self) -> bool:
        budget = self._unit.yearly_budget
        return budget is not None and self.hours.spent_h > budget.hours - 1e-6

    def count(self, image: ProcessImage, is_running: bool, load_share: float) -> None:
        """Count the time since the last tick. `load_share` is the output as a share of the rating."""
        hours, budget = self._recalled(image), self._unit.yearly_budget
        elapsed_h = image.elapsed_s / 3600
        if image.tick.time_is_valid:
            if not elapsed_h and hours.running_at_s is not None:
                # A unit that runs before and after a gap is taken to have run through it.
                elapsed_h = max(image.tick.time_s - hours.running_at_s, 0.0) / 3600
            hours = replace(hours, running_at_s=image.tick.time_s if is_running else None)
            if hours.year is None:
                hours = replace(hours, year=image.local.year)
            elif hours.year < image.local.year:
                faded = {level: KEPT_A_YEAR * seen_h for level, seen_h in hours.earnings_h.items()}
                hours = replace(hours, year=image.local.year, spent_h=0.0, earnings_h=faded)
                elapsed_h = image.elapsed_s / 3600
        if is_running:
            weight = load_share if budget and budget.full_load_h is not None else 1.0
            hours = replace(hours, run_h=hours.run_h + elapsed_h, spent_h=hours.spent_h + weight * elapsed_h)
        if (earning := image.reference.targets.get(self._name, {}).get("earning_per_h")) is not None:
            level = floor(log(max(earning, LEAST_EARNING), EARNING_RATIO))
            seen_h = hours.earnings_h.get(level, 0.0) + image.elapsed_s / 3600
            hours = replace(hours, earnings_h=hours.earnings_h | {level: seen_h})
        self.hours = image.persistent.hours[self._name] = hours

    def _recalled(self, image: ProcessImage) -> UnitHours:
        """Take a value of `initial` when it is new, so that the operator can correct the count with it."""
        hours, initial = image.persistent.hours.get(self._name, UnitHours()), self._unit.initial
        if hours.stated_h == (stated_h := (initial.run_h, initial.budget_spent_h)):
            return hours
        run_h, spent_h = (
            counted if now in (before, None) else now
            for counted, before, now in zip(
                (hours.run_h, hours.spent_h), hours.stated_h, stated_h, strict=True
            )
        )
        return replace(hours, run_h=run_h or 0.0, spent_h=spent_h or 0.0, stated_h=stated_h)
