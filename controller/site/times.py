"""Times as users type them in a site file or on the command line."""

import re
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo, available_timezones

from controller.site.errors import InputError, quoted, suggestion

YEARS = range(1970, 2200)


def midnight_s(day: date, zone: ZoneInfo) -> float:
    """Return the instant at which a local day starts."""
    return datetime.combine(day, time(0), zone).timestamp()


def parse_time(text: str, zone: ZoneInfo) -> datetime:
    """Read an ISO 8601 date or time. Without an offset it is local, and a repeated hour is the first."""
    try:
        moment = datetime.fromisoformat(re.sub(r"(?<=\d)[T ]+(\d:)", r"T0\1", text.strip().upper()))
    except ValueError:
        raise InputError(
            f"{quoted(text)} is not a time",
            "write it like 2024-01-15, 2024-01-15T07:30 or 2024-01-15T07:30+01:00",
        ) from None
    if moment.year not in YEARS:
        raise InputError(f"{quoted(text)} is out of range", f"give a year from {YEARS[0]} to {YEARS[-1]}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.astimezone(UTC).astimezone(zone) != moment and moment.time() != time(0):
            raise InputError(
                f"{quoted(text)} does not exist in {zone}: the clocks skip it",
                "give another time, or an offset",
            )
    # With a fixed offset, differences between times are real durations.
    return datetime.fromisoformat(moment.isoformat())


def parse_clock(text: str) -> time:
    """Read a time of day such as `7:00`, `07:00:30` or `7:30 pm`. `24:00` is midnight."""
    if match := re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))? ?([ap]m)?", text.strip().lower()):
        hour, minute, second = (int(part or 0) for part in match.groups()[:3])
        if match[4] and 1 <= hour <= 12:
            return time(hour % 12 + 12 * (match[4] == "pm"), minute, second)
        if not match[4] and (hour, minute, second) <= (24, 0, 0):
            return time(hour % 24, minute, second)
    raise InputError(f"{quoted(text)} is not a time of day", 'write it like "07:00"')


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(available_timezones())}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    nearest = suggestion(name, known.values())
    # UTC is no stand-in for UTC+1, and Etc/GMT+1 lies west of Greenwich.
    is_near = nearest.endswith("?") and not re.search(r"[-+]\d", name)
    remedy = nearest if is_near else "name one like Europe/Berlin, or Etc/GMT-1 for UTC+1 all year"
    raise InputError(f"{quoted(name)} is not a time zone", remedy)


def month_of(moment: datetime) -> str:
    return f"{moment.year}-{moment.month:02}"
