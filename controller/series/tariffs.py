"""A time-of-use tariff, laid out over real days."""

from collections.abc import Container
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.series.track import Track
from controller.site.errors import InputError, quoted
from controller.site.series import Daily
from controller.site.tariffs import HOLIDAY

DAY = timedelta(days=1)


@cache
def public_holidays(country: str) -> Container[date]:
    """Takes an ISO 3166 code, with a region (`DE-BY`) or without."""
    import holidays  # Slow to import, and few tariffs need it.

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None)
    except NotImplementedError:
        remedy = "set location.country to an ISO 3166 code, such as DE or DE-BY"
        raise InputError(f"the holidays of {quoted(country)} are not known", remedy) from None


def tariff_track(tariff: Daily, years: range, zone: ZoneInfo, country: str | None) -> Track:
    holidays = public_holidays(country) if country and tariff.names_holidays else ()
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
    starts_s.append(datetime.combine(day, time(0), zone).timestamp())
    # A switch in the skipped hour must not land after the one that follows it.
    edges_s = np.minimum.accumulate(starts_s[::-1])[::-1]
    return Track.of(edges_s[:-1], edges_s[1:], np.array(values))
