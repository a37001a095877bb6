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
from controller.series.feeds.web import Web
from controller.series.interval_series import NOTHING, IntervalSeries
from controller.site import series as forms
from controller.site.feeds import DayAheadService, JsonShape, eic_code
from controller.site.model import Site
from controller.site.units import find_unit
from drivers.mqtt.payloads import pick
from drivers.times import DAY_S, utc_stamp

DAYS_A_REQUEST = 45
"""ENTSO-E sends at most 100 series at once, and has two a day for some zones."""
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


async def fetch(form: forms.WebFeed, site: Site, start_s: float, end_s: float) -> IntervalSeries:
    """In emsd's units, without the tariff. Empty where the service has nothing yet."""
    start_s, end_s = start_s // DAY_S * DAY_S, math.ceil(end_s / DAY_S) * DAY_S
    stride_s = DAYS_A_REQUEST * DAY_S if isinstance(form, DayAheadService) else end_s - start_s
    track = NOTHING
    try:
        async with httpx.AsyncClient(timeout=None, headers={"User-Agent": "emsd"}) as client:
            for from_s in np.arange(start_s, end_s, stride_s).tolist():
                to_s = min(from_s + stride_s, end_s)
                start, end = datetime.fromtimestamp(from_s, UTC), datetime.fromtimestamp(to_s, UTC)
                async for piece in SERVICES[form.feed](form, Request(Web(client, form), site, start, end)):
                    track = track.updated(piece)
    except httpx.InvalidURL:
        raise FeedError("its address is not valid; check url") from None
    return track


async def _entsoe(form: forms.EntsoeFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    url = request.web.address(
        "https://web-api.tp.entsoe.eu/api",
        documentType="A44",
        in_Domain=eic_code(form.zone),
        out_Domain=eic_code(form.zone),
        periodStart=f"{request.start:%Y%m%d%H%M}",
        periodEnd=f"{request.end:%Y%m%d%H%M}",
        securityToken=form.token.get_secret_value(),
    )
    _, content = await request.web.get(url, also=(400,))
    if content.strip():
        yield entsoe.read_prices(content, form.unit)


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
    now = datetime.now(UTC)
    url = request.web.address(
        f"https://{'customer-api' if form.token else 'api'}.open-meteo.com/v1/forecast",
        latitude=request.site.location.latitude,
        longitude=request.site.location.longitude,
        hourly=form.variable,
        timeformat="unixtime",
        past_days=min(max((now - request.start).days, 0), 92),
        forecast_days=min(max((request.end - now).days + 2, 1), 16),
        apikey=form.token and form.token.get_secret_value(),
    )
    is_sunlight = any(word in form.variable for word in ("radiation", "irradiance"))
    async for page in request.web.pages(url):
        offset_s = np.clip(np.nan_to_num(numbers([pick(page, "utc_offset_seconds")])[0]), -50_400, 50_400)
        stamps_s = instants_s(listed(page, "hourly.time"), timezone(timedelta(seconds=offset_s)))
        values = numbers(listed(page, f"hourly.{form.variable}"))
        # Sunlight is the mean of the hour before its stamp, and may come out slightly negative.
        is_mean = is_sunlight and not form.variable.endswith("_instant")
        track = track_of(stamps_s, None, np.maximum(values, 0) if is_sunlight else values, stamps_end=is_mean)
        stated = str(pick(page, f"hourly_units.{form.variable}"))
        yield converted(track, form.unit or (stated if find_unit(stated) else None))


async def _json(form: forms.JsonFeed, request: Request) -> AsyncIterator[IntervalSeries]:
    url = form.url.get_secret_value()
    for mark, moment in (("{start}", request.start), ("{end}", request.end)):
        url = url.replace(mark, utc_stamp(moment.timestamp()))
    headers = {name: value.get_secret_value() for name, value in form.headers.items()}
    async for page in request.web.pages(httpx.URL(url), form.next_field, headers=headers):
        yield converted(request.track(page, form), form.unit)


SERVICES: dict[str, Callable[[Any, Request], AsyncIterator[IntervalSeries]]] = {
    "entsoe": _entsoe,
    "energy-charts": _energy_charts,
    "awattar": _awattar,
    "octopus": _octopus,
    "open-meteo": _open_meteo,
    "json": _json,
}
