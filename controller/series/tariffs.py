"""Turns a source's values into a price, with times of use, fees, tax and the hour of publication."""

from collections.abc import Callable, Container
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.series.interval_series import IntervalSeries
from controller.series.timegrid import Floats
from controller.site.errors import InputError, quoted
from controller.site.series import Adjustable, Daily, SeriesForm
from controller.site.tariffs import HOLIDAY
from controller.site.times import midnight_s

DAY = timedelta(days=1)


def adjusted(form: Adjustable, values: Floats, values_of: Callable[[SeriesForm], Floats]) -> Floats:
    """Apply the form's `scale`, `add`, `tax`, `min` and `max`."""
    if form.scale is not None:
        values = values * values_of(form.scale)
    if form.add is not None:
        values = values + values_of(form.add)
    return np.clip(values * (1 + form.tax), *form.bounds)


def published_until_s(published_at: time | None, now_s: float, zone: ZoneInfo) -> float:
    """Return the end of today, or of tomorrow once that has been published."""
    today = datetime.fromtimestamp(now_s, zone).date()
    has_tomorrow = (
        published_at is not None and now_s >= datetime.combine(today, published_at, zone).timestamp()
    )
    return midnight_s(today + DAY * (2 if has_tomorrow else 1), zone)


@cache
def public_holidays(country: str | None) -> Container[date]:
    """Return the holidays for an ISO 3166 code, with a region (`DE-BY`) or without."""
    if not country:
        return ()
    import holidays  # Slow to import.

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None)
    except NotImplementedError:
        remedy = "set location.country to an ISO 3166 code, such as DE or DE-BY"
        raise InputError(f"the holidays of {quoted(country)} are not known", remedy) from None


def tariff_track(tariff: Daily, years: range, zone: ZoneInfo, country: str | None) -> IntervalSeries:
    holidays = public_holidays(country) if tariff.names_holidays else ()
    starts_s, values = [], []
    day = date(years[0], 1, 1)
    while day.year in years:
        weekday = HOLIDAY if day in holidays else day.isoweekday()
        fitting = (special.daily for special in tariff.exceptions if special.covers(day, weekday))
        profile = next(fitting, tariff.daily)
        for clock, value in ({time(0): profile[max(profile)]} | profile).items():
            starts_s.append(datetime.combine(day, clock, zone).timestamp())
            values.append(value)
        day += DAY
    starts_s.append(midnight_s(day, zone))
    # A switch in the skipped hour must not land after the one that follows it.
    edges_s = np.minimum.accumulate(starts_s[::-1])[::-1]
    return IntervalSeries.of(edges_s[:-1], edges_s[1:], np.array(values))
