"""A connection's charges together: metering flows, and the bill for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isnan
from pathlib import Path
from zlib import crc32

import numpy as np

from controller.series.timegrid import Floats, TimeGrid
from controller.site.billing import PEAK, DemandCharge
from controller.site.model import SeriesKey, Site
from controller.site.roles import Connection
from controller.tariff.calendar import Calendar
from controller.tariff.charge import HOURS, SEEN_HOURS, Charge, Horizon, Interval, Item, extrapolate
from controller.tariff.demand import Demand
from controller.tariff.deviation import Deviation
from controller.tariff.energy import EXPORT_KWH, IMPORT_KWH, Energy
from controller.tariff.fixed import Fixed, Minimum
from controller.tariff.netting import Netting
from controller.tariff.standing import Standing
from controller.tariff.tier import EnergyTier

PRICES = ("import_price", "export_price")


@dataclass(frozen=True)
class Usage:
    """The flow at the meter in some steps, which may have gaps between them."""

    starts_s: Floats
    ends_s: Floats
    power_kw: Floats
    series: Mapping[str, Floats]
    """The grid's series, by path. NaN is unknown."""
    traded_kw: Floats | float = 0.0

    @classmethod
    def on(
        cls, grid: TimeGrid, power_kw: Floats, series: Mapping[str, Floats], traded_kw: Floats | float = 0.0
    ) -> "Usage":
        return cls(grid.starts_s, grid.edges_s[1:], power_kw, series, traded_kw)


class Tariff:
    def __init__(self, site: Site, *, watches_peak: bool = False) -> None:
        """Build the charges. With `watches_peak`, the month's peak is metered even without a price."""
        assert site.grid and site.grid_name
        grid, self.asset = site.grid, site.grid_name
        calendar = self.calendar = Calendar(site.timezone, grid.billing_day)
        demands = list(_demands(grid, calendar, site.planning.step_min))
        self.demands = demands[0 if grid.peak_price_per_kw else 1 :]
        netting = Netting(calendar, grid.net_metering) if grid.net_metering else None
        self.by_volume: list[Charge] = [netting] if netting else []
        """The charges that depend on a billing month's energy."""
        self.by_volume += [EnergyTier(calendar, at, tier, netting) for at, tier in enumerate(grid.tiers)]
        energy = Energy(calendar, grid.credit_key, grid.initial.import_kwh)
        self.charges: list[Charge] = [energy, *self.by_volume, *self.demands]
        self.charges += [Deviation(calendar, grid)] if grid.deviation_price else []
        for form, name, *amounts in (
            (Fixed, "fixed", grid.fixed_per_month, grid.fixed_per_day),
            (Minimum, "minimum", grid.minimum_per_month, grid.minimum_per_day),
        ):
            self.charges += [form(name, calendar, *amounts)] if any(amounts) else []
        self._metering = list(self.charges)
        self._metering += demands[:1] if watches_peak and not grid.peak_price_per_kw else []
        self.series = tuple(path for charge in self.charges for path in charge.series)
        """The paths of the series that the charges need beside the prices."""
        self.paths = (*PRICES, "schedule_kw", *self.series)

    @property
    def is_per_kwh(self) -> bool:
        return all(charge.is_per_kwh for charge in self.charges)

    def series_in(self, series: Mapping[SeriesKey, Floats]) -> dict[str, Floats]:
        """Pick its own from the site's series."""
        return {path: series[self.asset, path] for path in self.paths if (self.asset, path) in series}

    def horizon(self, grid: TimeGrid, series: Mapping[SeriesKey, Floats], probabilities: Floats) -> Horizon:
        rows = {path: np.atleast_2d(values) for path, values in self.series_in(series).items()}
        means = {path: each[0] if len(each) == 1 else probabilities @ each for path, each in rows.items()}
        return Horizon(grid, self.calendar, means)

    def begin(self, standing: Standing, time_s: float) -> None:
        for charge in self._metering:
            charge.begin(standing, self.calendar.day_at(time_s))

    def standing_at(self, time_s: float, known: Standing | None = None) -> Standing:
        """Return where flows from this instant on start: from what is known, or else from the site file."""
        standing = known.copy() if known else Standing()
        self.begin(standing, time_s)
        for charge in self.demands:
            window = standing.windows.pop(charge.key, None)
            # A plan's first step may begin a little before the last reading, and no second may count twice.
            if window and window.seen_s and window.start_s < time_s < window.start_s + charge.window_s:
                share = min((time_s - window.start_s) / window.seen_s, 1.0)
                standing.windows[charge.key] = replace(
                    window, kwh=share * window.kwh, seen_s=share * window.seen_s
                )
        return standing

    def anticipated(self, known: Standing, grid: TimeGrid) -> Standing:
        """Return the standing by which a rolling plan sees the prices that the month will end with."""
        standing = known.copy()
        for key in (IMPORT_KWH, EXPORT_KWH):
            extrapolate(standing, self.calendar.day_at(grid.start_s), grid.end_s, key)
        for charge in self.charges:
            charge.anticipate(standing, grid)
        return standing

    def meter(self, standing: Standing, interval: Interval) -> None:
        standing.add(interval.day.month, HOURS, hours := interval.hours)
        if interval.power_kw is not None:
            standing.add(interval.day.month, SEEN_HOURS, hours)
        for charge in self._metering:
            charge.meter(standing, interval)

    def after(self, before: Standing, usage: Usage, *, is_planned: bool = False) -> Standing:
        """Return the standing that some flows lead to. Planned flows leave no window running."""
        standing, paths = before.copy(), list(usage.series)
        columns = usage.starts_s, usage.ends_s, usage.power_kw, usage.power_kw - usage.traded_kw
        for start_s, end_s, power_kw, retail_kw, *row in np.column_stack(
            [*columns, *usage.series.values()]
        ).tolist():
            values = {path: value for path, value in zip(paths, row, strict=True) if not isnan(value)}
            for span in self.calendar.split(start_s, end_s):
                self.meter(standing, Interval(*span, power_kw, retail_kw, values, None, is_planned))
        for charge in self._metering if is_planned else ():
            charge.close(standing)
        return standing

    def items(self, standing: Standing) -> list[Item]:
        items: list[Item] = []
        for charge in self.charges:
            items += list(charge.items(standing, items))
        return items

    def rise(self, before: Standing, after: Standing) -> list[Item]:
        """List the items of the months metered, each less the amount that stood before."""
        paid = {item[:2]: item for item in self.items(before)}
        due = {item[:2]: item for item in self.items(after)}
        due |= {key: item._replace(amount=0.0) for key, item in paid.items() if key not in due}
        return [
            item._replace(amount=item.amount - paid[key].amount) if key in paid else item
            for key, item in due.items()
            if (month := self.calendar.month_of(item.period)) is None or after.total(month, HOURS)
        ]

    def bill(self, usage: Usage) -> list[Item]:
        """Itemise what flows add to what the site file says was paid for."""
        before = self.standing_at(float(usage.starts_s[0]))
        return self.rise(before, self.after(before, usage))


def parts_of(items: Iterable[Item]) -> dict[str, float]:
    """Sum items by charge."""
    parts: dict[str, float] = {}
    for item in items:
        parts[item.charge] = parts.get(item.charge, 0.0) + item.amount
    return {name: amount for name, amount in parts.items() if abs(amount) > 1e-9}


def _demands(grid: Connection, calendar: Calendar, step_min: int) -> Iterator[Demand]:
    """Yield the charge that `peak_price_per_kw` stands for, and then the listed ones."""
    given_kw = grid.initial.peaks_kw
    peak_kw = given_kw.get(PEAK, [grid.initial.peak_kw])
    terms = DemandCharge.model_construct(price_per_kw=grid.peak_price_per_kw, initial_kw=peak_kw)
    yield Demand(PEAK, PEAK, calendar, terms, "", step_min)
    keys: list[str] = []
    for index, (name, terms) in enumerate(zip(grid.demand_names, grid.demand_charges, strict=True)):
        keys.append(terms.name or _key_of(terms, keys))
        terms = terms.model_copy(update={"initial_kw": given_kw.get(name, terms.initial_kw)})
        yield Demand(name, keys[-1], calendar, terms, f"demand_charges.{index}", step_min)


def _key_of(terms: DemandCharge, taken: Sequence[str]) -> str:
    """Name a charge after what it measures, so that its peaks outlast a new price or place in the list."""
    during = terms.during and _settled(terms.during.model_dump(exclude_defaults=True))
    measure = terms.period, terms.window_min, terms.highest_days, during
    key = f"{crc32(repr(measure).encode()):08x}"
    return key + "+" * sum(each.startswith(key) for each in taken)


def _settled(value: object) -> object:
    """Return settings in a form whose text is the same in every process and folder."""
    if isinstance(value, dict):
        return sorted((str(key), _settled(each)) for key, each in value.items())
    if isinstance(value, list | tuple | set):
        return [_settled(each) for each in (sorted(value) if isinstance(value, set) else value)]
    return value.name if isinstance(value, Path) else str(value)
