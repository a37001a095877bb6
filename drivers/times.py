"""Lengths of time, and an instant as protocols write it."""

from datetime import UTC, datetime

HOUR_S = 3600
DAY_S = 86_400


def utc_stamp(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
