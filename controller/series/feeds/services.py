"""What to ask each web service, and how to read its answer."""

import math
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from typing import Any

import httpx
import numpy as np

from controller.series.feeds import entsoe
from controller.series.feeds.replies import (
    FeedError,
    converted,
    instants_s,
    listed,
    numbers,
    shaped_track,
    track_of,
)
from controller.series.feeds.web import TOO_MANY_PAGES, Web
from controller.series.interval_series import IntervalSeries
from controller.site import series as forms
from controller.site.feeds import JsonShape, eic_code
from controller.site.limits import REPLY_PAGES
from controller.site.model import Site
from controller.site.units import find_unit
from drivers.mqtt.payloads import pick
from drivers.times import DAY_S, utc_stamp

OPEN_METEO_PAST_DAYS = 92
"""Older days are at another host, which begins with `OPEN_METEO_SINCE`."""
OPEN_METEO_SINCE = datetime(2016, 1, 1, tzinfo=UTC)
ISO_MINUTES = "%Y-%m-%dT%H:%MZ"
AWATTAR_ROWS = JsonShape(
    rows="data", field="marketprice", time_field="start_timestamp", end_field="end_timestamp"
)
ENERGY_CHARTS_ROWS = JsonShape(field="price", time_field="unix_seconds")


@dataclass(frozen=True)
class Request:
    web: Web
    site: Site
    start: datetime
    end: datetime

    def track(self, document: Any, shape: JsonShape) -> IntervalSeries:
        return shaped_track(document, shape, self.site.timezone, time.time())


@dataclass(frozen=True)
class WebService:
    ask: Callable[[Any, Request], AsyncIterator[IntervalSeries]]
    days_a_request: float = math.inf
    ahead_days: int = 14
    """How far a command asks beyond what it needs now, so that a backtest makes few requests."""


async def fetch(
    form: forms.WebFeed, site: Site, start_s: float, end_s: float, *, retries: bool = False
) -> AsyncIterator[IntervalSeries]:
    """Yield the values as they come, in emsd's units and without the tariff, so that a failure loses none."""
    from_s, end_s, service = start_s // DAY_S * DAY_S, math.ceil(end_s / DAY_S) * DAY_S, SERVICES[form.feed]
    try:
        async with httpx.AsyncClient(timeout=None, headers={"User-Agent": "emsd"}) as client:
            web = Web(client, form, retries)
            while from_s < end_s:
                to_s = min(from_s + service.days_a_request * DAY_S, end_s)
                start, end = datetime.fromtimestamp(from_s, UTC), datetime.fromtimestamp(to_s, UTC)
                async for piece in service.ask(form, Request(web, site, start, end)):
                    yield piece
                from_s = to_s
    except httpx.InvalidURL:
        raise FeedError("its address is not valid; check url") from None


async def _entsoe(form: forms.EntsoeFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    url = request.web.address(
        "https://web-api.tp.entsoe.eu/api",
        documentType="A44",
        in_Domain=eic_code(form.zone),
        out_Domain=eic_code(form.zone),
        periodStart=f"{request.start:%Y%m%d%H%M}",
        periodEnd=f"{request.end:%Y%m%d%H%M}",
        securityToken=form.token.get_secret_value(),
        **{"contract_MarketAgreement.type": entsoe.DAY_AHEAD},
    )
    periods: list[IntervalSeries] = []
    for number in range(REPLY_PAGES):
        paged = url.copy_set_param("offset", number * entsoe.SERIES_A_PAGE)
        page = await request.web.get(paged, lambda _, content: entsoe.read_page(content, form.unit), (400,))
        periods += page.periods
        yield entsoe.joined(periods)
        if not page.is_full:
            return
    raise FeedError(TOO_MANY_PAGES)


async def _energy_charts(form: forms.EnergyChartsFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    span = {"start": request.start.strftime(ISO_MINUTES), "end": request.end.strftime(ISO_MINUTES)}
    url = request.web.address("https://api.energy-charts.info/price", bzn=form.zone, **span)
    async for page in request.web.pages(url, empty_on=(404,)):
        yield converted(request.track(page, ENERGY_CHARTS_ROWS), form.unit or form.usual_unit)


async def _awattar(form: forms.AwattarFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    span_ms = {"start": round(request.start.timestamp() * 1000), "end": round(request.end.timestamp() * 1000)}
    url = request.web.address(f"https://api.awattar.{form.zone.lower()}/v1/marketdata", **span_ms)
    async for page in request.web.pages(url):
        yield converted(request.track(page, AWATTAR_ROWS), form.unit or form.usual_unit)


async def _octopus(form: forms.OctopusFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    url = request.web.address(
        f"https://api.octopus.energy/v1/products/{form.product}"
        f"/electricity-tariffs/E-1R-{form.product}-{form.region}/standard-unit-rates/",
        period_from=request.start.strftime(ISO_MINUTES),
        period_to=request.end.strftime(ISO_MINUTES),
        page_size=1500,
    )
    field = "value_inc_vat" if form.with_vat else "value_exc_vat"
    shape = JsonShape(field=field, time_field="valid_from", end_field="valid_to")
    async for page in request.web.pages(url, "next"):
        rows = [row for row in listed(page, "results") if pick(row, "payment_method") != "NON_DIRECT_DEBIT"]
        yield converted(request.track(rows, shape), form.unit or form.usual_unit)


async def _open_meteo(form: forms.OpenMeteoFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    """Ask for the recent days first, since not every commercial plan includes the older ones."""
    now = datetime.now(UTC)
    first_recent = now - timedelta(days=OPEN_METEO_PAST_DAYS)
    spans: dict[str, dict[str, object]] = {}
    if request.end > first_recent:
        spans["api"] = {
            "past_days": min(max((now - request.start).days, 0), OPEN_METEO_PAST_DAYS),
            "forecast_days": min(max((request.end - now).days + 2, 1), 16),
        }
    first, last = max(request.start, OPEN_METEO_SINCE).date(), min(request.end, first_recent).date()
    if first < last:
        spans["historical-forecast-api"] = {"start_date": first, "end_date": last}
    for host, span in spans.items():
        url = request.web.address(
            f"https://{'customer-' if form.token else ''}{host}.open-meteo.com/v1/forecast",
            latitude=request.site.location.latitude,
            longitude=request.site.location.longitude,
            hourly=form.variable,
            timeformat="unixtime",
            apikey=form.token and form.token.get_secret_value(),
            **span,
        )
        async for page in request.web.pages(url):
            yield _weather(form, page)


def _weather(form: forms.OpenMeteoFeed, page: Any) -> IntervalSeries:
    is_sunlight = any(word in form.variable for word in ("radiation", "irradiance"))
    offset_s = np.clip(np.nan_to_num(numbers([pick(page, "utc_offset_seconds")])[0]), -50_400, 50_400)
    stamps_s = instants_s(listed(page, "hourly.time"), timezone(timedelta(seconds=offset_s)))
    values = numbers(listed(page, f"hourly.{form.variable}"))
    # Sunlight is the mean of the hour before its stamp, and may come out slightly negative.
    is_mean = is_sunlight and not form.variable.endswith("_instant")
    track = track_of(stamps_s, None, np.maximum(values, 0) if is_sunlight else values, stamps_end=is_mean)
    stated = str(pick(page, f"hourly_units.{form.variable}"))
    return converted(track, form.unit or (stated if find_unit(stated) else None))


async def _json(form: forms.JsonFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    url = form.url.get_secret_value()
    for mark, moment in (("{start}", request.start), ("{end}", request.end)):
        url = url.replace(mark, utc_stamp(moment.timestamp()))
    headers = {name: value.get_secret_value() for name, value in form.headers.items()}
    async for page in request.web.pages(httpx.URL(url), form.next_field, headers=headers):
        yield converted(request.track(page, form), form.unit)


SERVICES = {
    # ENTSO-E is slow over long spans. The next two allow two requests a minute and a hundred a day.
    "entsoe": WebService(_entsoe, days_a_request=45),
    "energy-charts": WebService(_energy_charts, days_a_request=800, ahead_days=380),
    "awattar": WebService(_awattar, days_a_request=400, ahead_days=90),
    "octopus": WebService(_octopus, days_a_request=400),
    "open-meteo": WebService(_open_meteo),
    "json": WebService(_json),
}
