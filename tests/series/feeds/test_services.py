"""Each service against a loopback server that plays its real replies, and poor ones."""

import asyncio
import json
import logging
import re
from datetime import datetime

import numpy as np
import pytest

from controller.series.feeds.replies import FeedError
from controller.series.feeds.services import fetch
from controller.series.interval_series import NOTHING
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.feeds import BIDDING_ZONES, eic_code
from controller.site.limits import REPLY_BYTES

FEEDS = {
    "entsoe": ({"zone": "DE-LU", "token": "hunter2"}, "reply-entsoe-a44-de.xml"),
    "energy-charts": ({"zone": "DE-LU"}, "reply-energy-charts-price.json"),
    "awattar": ({}, "reply-awattar-de.json"),
    "octopus": ({"product": "AGILE-18-02-21", "region": "C"}, "reply-octopus-agile.json"),
    "open-meteo": ({"variable": "shortwave_radiation", "token": "hunter2"}, "reply-open-meteo.json"),
    "json": ({"time_field": "unix_seconds", "field": "price"}, "reply-energy-charts-price.json"),
}
NO_DATA = b"""<Acknowledgement_MarketDocument xmlns="urn:a"><Reason><code>999</code>
<text>No matching data found for Data item ENERGY_PRICES</text></Reason></Acknowledgement_MarketDocument>"""


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.fixture
def get(fed, server):
    def get(feed, *replies, **keys):
        site, form = fed(feed=feed, **(FEEDS[feed][0] | keys))
        server.replies = list(replies)

        async def collect():
            track = NOTHING
            async for piece in fetch(form, site, at("2024-10-06T00:00Z"), at("2024-10-08T00:00Z")):
                track = track.updated(piece)
            return track

        return asyncio.run(collect())

    return get


@pytest.fixture
def real(shared):
    return {feed: (shared / "files" / name).read_bytes() for feed, (_, name) in FEEDS.items()}


def test_entsoe_takes_the_main_auction(get, real, server):
    track = get("entsoe", real["entsoe"])
    first_price = float(re.search(rb"<price.amount>(.*?)<", real["entsoe"])[1])
    assert (track.starts_s - at("2024-10-05T22:00Z")).tolist() == [3600 * hour for hour in range(48)]
    assert track.values[0] == pytest.approx(first_price / 1000)
    wanted = {
        "path": "/api",
        "in_Domain": "10Y1001A1001A82H",
        "periodEnd": "202410080000",
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
    }
    assert wanted.items() <= server.requests[0].items()


def entsoe_series(sequence, curve, points):
    return (
        f"<TimeSeries><curveType>{curve}</curveType><classificationSequence_AttributeInstanceComponent.position>"
        f"{sequence}</classificationSequence_AttributeInstanceComponent.position><Period><timeInterval>"
        "<start>2025-11-01T23:00Z</start><end>2025-11-02T00:00Z</end></timeInterval><resolution>PT15M</resolution>"
        + "".join(
            f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points
        )
        + "</Period></TimeSeries>"
    )


@pytest.mark.parametrize(("curve", "prices"), [("A03", [0.1, 0.1, -0.02, -0.02]), ("A01", [0.1, -0.02])])
def test_entsoe_fills_only_omitted_repeats(get, curve, prices):
    series = entsoe_series(1, curve, [(1, 100), (3, -20)]) + entsoe_series(2, curve, [(1, 999)])
    reply = f'<Publication_MarketDocument xmlns="urn:a">{series}</Publication_MarketDocument>'
    assert get("entsoe", reply.encode()).values == pytest.approx(prices)


def test_entsoe_prefers_quarter_hours_since_the_market_trades_them(get):
    quarters = entsoe_series(1, "A03", [(1, 100), (3, 20)])
    hour = entsoe_series(1, "A03", [(1, 60)]).replace("PT15M", "PT60M")
    reply = f'<Publication_MarketDocument xmlns="urn:a">{quarters}{hour}</Publication_MarketDocument>'
    assert get("entsoe", reply.encode()).values == pytest.approx([0.1, 0.1, 0.02, 0.02])


def test_octopus_takes_the_rate_for_direct_debit(get):
    rates = [
        {
            "value_inc_vat": pence,
            "valid_from": "2024-10-01T00:00Z",
            "valid_to": None,
            "payment_method": method,
        }
        for pence, method in ((26, "NON_DIRECT_DEBIT"), (25, "DIRECT_DEBIT"))
    ]
    assert get("octopus", {"results": rates}).values.tolist() == [0.25]


def test_every_named_zone_passes_the_check_of_its_code():
    assert len({eic_code(zone) for zone in BIDDING_ZONES}) == len(BIDDING_ZONES)


@pytest.mark.parametrize(
    ("feed", "start", "step_s", "price"),
    [
        ("energy-charts", "2024-12-09T23:00Z", 3600, 0.09285),
        ("awattar", "2025-08-02T05:00Z", 3600, 0.0847),
        ("octopus", "2020-09-28T21:30Z", 1800, 0.0714),
        ("json", "2024-12-09T23:00Z", 3600, 92.85),
    ],
)
def test_real_prices(get, real, feed, start, step_s, price):
    track = get(feed, real[feed])
    assert track.values[track.starts_s == at(start)] == pytest.approx([price])
    assert set(track.ends_s - track.starts_s) == set(np.diff(track.starts_s)) == {step_s}


def test_octopus_follows_pages_on_the_sites_own_address(get, real, server):
    last = {
        "next": None,
        "results": [{"value_exc_vat": 5, "valid_from": "2020-09-29T00:00:00Z", "valid_to": None}],
    }
    track = get("octopus", real["octopus"], last, with_vat=False)
    assert (len(track), track.values[-1], track.ends_s[-1] > at("2100-01-01T00:00Z")) == (101, 0.05, True)
    assert [request.get("page") for request in server.requests] == [None, "2"]
    assert "E-1R-AGILE-18-02-21-C" in server.requests[1]["path"]


@pytest.mark.parametrize(
    ("variable", "start", "divisor"),
    [("shortwave_radiation", "10:00", 1), ("temperature_2m", "11:00", 1), ("wind_speed_10m", "11:00", 3.6)],
)
def test_open_meteo(get, real, variable, start, divisor):
    track = get("open-meteo", real["open-meteo"], variable=variable, scale=1)
    at_local_noon = json.loads(real["open-meteo"])["hourly"][variable][12]
    assert track.values[track.starts_s == at(f"2026-03-02T{start}Z")] == pytest.approx(
        [at_local_noon / divisor]
    )


@pytest.mark.parametrize(
    ("reply", "keys"),
    [
        ([{"t": "2024-10-06T02:00", "v": "1"}, {"t": "2024-10-06T03:00", "v": 2}], {}),
        (
            {"a": {"2024-10-06 02:00": 1, "2024-10-06 03:00": 2}},
            {"rows": "a", "field": None, "time_field": None},
        ),
        (
            {"a": [{"t": 1728172800, "v": 1}], "b": [{"t": 1728176400, "v": 2}], "c": None},
            {"rows": ["a", "b", "c"]},
        ),
    ],
)
def test_json_shapes(get, server, reply, keys):
    keys = {
        "time_field": "t",
        "field": "v",
        "url": server.url + "/p?from={start}",
        "headers": {"Key": "k"},
    } | keys
    track = get("json", reply, **keys)
    assert (track.starts_s[0], track.values.tolist()) == (at("2024-10-06T00:00Z"), [1, 2])
    assert (server.requests[0]["from"], server.requests[0]["headers"]["Key"]) == ("2024-10-06T00:00:00Z", "k")


@pytest.mark.parametrize(
    ("feed", "reply"),
    [
        *((feed, b"") for feed in FEEDS),
        ("entsoe", NO_DATA),
        ("entsoe", (400, {}, NO_DATA)),
        ("energy-charts", (404, {}, b"no content available")),
        ("energy-charts", {"unix_seconds": [], "price": []}),
        ("awattar", {"data": []}),
        ("octopus", {"next": None, "results": []}),
        ("open-meteo", {"hourly": {"time": [], "shortwave_radiation": []}}),
    ],
)
def test_an_empty_reply_is_no_error(get, feed, reply):
    assert len(get(feed, reply)) == 0


def test_null_is_a_gap_and_zero_is_a_price(get):
    track = get(
        "energy-charts", {"unix_seconds": [1728172800 + 900 * n for n in range(3)], "price": [0, None, 5]}
    )
    assert (track.values.tolist(), (track.ends_s - track.starts_s).tolist()) == ([0, 0.005], [900, 900])


@pytest.mark.parametrize("feed", FEEDS)
def test_a_reply_that_is_cut_off_is_not_used(get, real, feed):
    with pytest.raises(FeedError, match=r"cut off|not a sound"):
        get(feed, real[feed][: len(real[feed]) // 2])


@pytest.mark.parametrize("feed", FEEDS)
@pytest.mark.parametrize(
    ("reply", "words"),
    [
        ((429, {"Retry-After": "120"}, b""), "429"),
        ((401, {}, b"hunter2 is wrong"), "check the token"),
        ((302, {"Location": "http://127.0.0.1:1/"}, b""), "redirects elsewhere"),
        ("never ends", "no reply within"),
        ({"error": "hunter2"}, "the reply"),
    ],
)
def test_failures_are_named_without_the_secret(get, feed, reply, words, caplog):
    caplog.set_level(logging.DEBUG)
    with pytest.raises(FeedError, match=words) as caught:
        get(feed, reply, timeout_s=0.1 if reply == "never ends" else 30)
    assert caught.value.retry_after_s == 120 * (words == "429")
    assert "hunter2" not in f"{caught.value} {caplog.text}"


def test_limits_on_a_reply(get):
    with pytest.raises(FeedError, match="20 MB"):
        get("awattar", b" " * (REPLY_BYTES + 1))
    with pytest.raises(FeedError, match="50 pages"):
        get("octopus", *({"next": f"?page={page}", "results": []} for page in range(60)))


def test_a_plan_fetches_once_retries_and_adds_the_tariff(fed, server, real, pauses_s):
    site, form = fed(feed="energy-charts", zone="DE-LU", add=0.1, tax=0.2)
    server.replies = [(429, {}, b""), real["energy-charts"]]
    source, grid = SeriesSource(site), TimeGrid.regular(at("2024-12-09T23:00Z"), 48, 3600, site.timezone)
    assert source.values(form, grid)[0, 0] == pytest.approx((0.09285 + 0.1) * 1.2)
    assert np.isfinite(source.values(form, grid, known_at_s=grid.start_s)).sum() == 24
    assert len(server.requests) == 2


def test_a_plan_fetches_the_past_once_a_forecast_asks_for_it(fed, server):
    site, form = fed(feed="energy-charts", zone="DE-LU")
    days_s, source = [at("2024-06-02T00:00Z"), at("2024-06-01T00:00Z")], SeriesSource(site)
    server.replies = [{"unix_seconds": [day_s], "price": [50]} for day_s in days_s]
    for day_s in days_s:
        assert source.values(form, TimeGrid.regular(day_s, 1, 3600, site.timezone)) == 0.05


def test_a_plan_goes_on_without_a_feed_that_fails(fed, server, caplog):
    site, form = fed(feed="awattar")
    server.replies = [(403, {}, b"")]
    source = SeriesSource(site)
    for start_s in (1.7e9, 1.75e9):
        assert np.isnan(source.values(form, TimeGrid.regular(start_s, 2, 3600, site.timezone))).all()
    assert (len(server.requests), caplog.text.count("feed awattar DE: the service answered 403")) == (1, 1)
