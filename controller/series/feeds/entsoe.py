"""Day-ahead prices in the XML of the ENTSO-E Transparency Platform."""

import re
from datetime import UTC, datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml.ElementTree import fromstring

from controller.series.feeds.replies import FeedError, converted, instants_s
from controller.series.interval_series import NOTHING, IntervalSeries

SEQUENCE = "{*}classificationSequence_AttributeInstanceComponent.position"
QUARTER_HOURS_SINCE_S = datetime(2025, 9, 30, 22, tzinfo=UTC).timestamp()
MAX_POINTS = 100_000
SERIES_A_PAGE = 100
DAY_AHEAD = "A01"


class Page(NamedTuple):
    periods: list[IntervalSeries]
    """The main auction's."""
    is_full: bool = False


def read_page(content: bytes, unit: str | None) -> Page:
    if not content.strip():
        return Page([])
    try:
        root = fromstring(content.lstrip())
        if root.tag.endswith("Acknowledgement_MarketDocument"):
            if "no matching data" in root.findtext("{*}Reason/{*}text", "").lower():
                return Page([])
            raise FeedError("the service declined the request; check zone and token")
        if not root.tag.endswith("Publication_MarketDocument"):
            raise FeedError("the reply is not a price document")
        every_series = root.findall("{*}TimeSeries")
        periods = [
            converted(_period(period, series.findtext("{*}curveType") == "A03"), unit or _unit(series))
            for series in filter(_is_main_auction, every_series)
            for period in series.iterfind("{*}Period")
        ]
    except (ParseError, ValueError, LookupError):
        raise FeedError("the reply is not a sound price document", may_pass=True) from None
    return Page(periods, len(every_series) >= SERIES_A_PAGE)


def joined(periods: list[IntervalSeries]) -> IntervalSeries:
    """Join the periods of several pages, since two auctions of one day may be on different ones."""
    track = NOTHING
    for period in sorted(filter(len, periods), key=_precedence):
        track = track.updated(period)
    return track


def _is_main_auction(series: Element) -> bool:
    """Tell the main auction from the second day-ahead one and the intraday ones of some zones."""
    agreement = series.findtext("{*}contract_MarketAgreement.type", DAY_AHEAD)
    return agreement == DAY_AHEAD and series.findtext(SEQUENCE, "1").strip() == "1"


def _precedence(period: IntervalSeries) -> float:
    """Rank unnumbered auctions: the main one was hourly until the market moved to quarter-hours."""
    step_s = float(period.ends_s[0] - period.starts_s[0])
    return step_s if period.starts_s[0] < QUARTER_HOURS_SINCE_S else -step_s


def _unit(series: Element) -> str:
    currency = series.findtext("{*}currency_Unit.name", "EUR")
    return f"{currency}/{series.findtext('{*}price_Measure_Unit.name', 'MWH')}"


def _period(period: Element, omits_repeats: bool) -> IntervalSeries:
    span = [period.findtext(f"{{*}}timeInterval/{{*}}{edge}", "") for edge in ("start", "end")]
    start_s, end_s = instants_s(span, UTC)
    count, kind = re.findall(r"PT([1-9]\d?)([MH])", period.findtext("{*}resolution", ""))[0]
    step_s = int(count) * (60 if kind == "M" else 3600)
    if not 0 < (steps := round((end_s - start_s) / step_s)) <= MAX_POINTS:
        raise ValueError
    prices = np.full(steps, np.nan)
    for point in period.iterfind("{*}Point"):
        if 0 < (position := int(point.findtext("{*}position", ""))) <= steps:
            prices[position - 1] = float(point.findtext("{*}price.amount") or "nan")
    if omits_repeats:
        prices = prices[np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(steps)))]
    starts_s = start_s + step_s * np.arange(steps)
    return IntervalSeries.of(starts_s, starts_s + step_s, prices)
