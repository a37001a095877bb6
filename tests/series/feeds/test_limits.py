"""Long spans: the services' pages and rate limits, and going on after a failure."""

import time
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid

START_S, DAY_S = datetime(2025, 1, 1, tzinfo=UTC).timestamp(), 86400
OCTOPUS = {"feed": "octopus", "product": "AGILE", "region": "C"}


def daily(site, form, days, start_s=START_S):
    return SeriesSource(site).values(form, TimeGrid.regular(start_s, days, DAY_S, site.timezone))[0]


def rate(day, following=None):
    row = {"value_inc_vat": 10, "valid_from": START_S + day * DAY_S, "valid_to": START_S + (day + 1) * DAY_S}
    return {"results": [row], "next": following}


def entsoe_page(days, sequences):
    series = (
        "<TimeSeries><classificationSequence_AttributeInstanceComponent.position>"
        f"{sequence}</classificationSequence_AttributeInstanceComponent.position><curveType>A03</curveType>"
        f"<Period><timeInterval><start>{day}T00:00Z</start><end>{day + timedelta(1)}T00:00Z</end>"
        "</timeInterval><resolution>PT60M</resolution>"
        f"<Point><position>1</position><price.amount>{100 * sequence}</price.amount></Point>"
        "</Period></TimeSeries>"
        for day in (date(2025, 1, 1) + timedelta(number) for number in days)
        for sequence in sequences
    )
    return f"<Publication_MarketDocument>{''.join(series)}</Publication_MarketDocument>".encode()


def test_a_year_takes_one_request_where_only_two_a_minute_are_allowed(fed, server):
    site, form = fed(feed="energy-charts", zone="DE-LU")
    server.replies = [{"unix_seconds": [START_S + day * DAY_S for day in range(365)], "price": [50] * 365}]
    source = SeriesSource(site)
    for days in (1, 365):  # A backtest first asks for its first day.
        assert (source.values(form, TimeGrid.regular(START_S, days, DAY_S, site.timezone)) == 0.05).all()
    assert len(server.requests) == 1


def test_entsoe_is_asked_on_while_a_page_is_full_of_any_auctions(fed, server):
    server.replies = [entsoe_page(range(25), (1, 2, 3, 4)), entsoe_page(range(25, 30), (1, 2, 3, 4))]
    assert daily(*fed(feed="entsoe", zone="ES", token="t"), 30) == pytest.approx([0.1] * 30)
    assert [request["offset"] for request in server.requests] == ["0", "100"]


@pytest.mark.parametrize(
    ("failures", "expected_s"),
    [
        ([(429, {"Retry-After": "30"}, b"")], [30]),
        ([(429, {}, b"")] * 4, [1, 3, 30, 60]),
        ([(503, {}, b""), b'{"resu'], [1, 3]),
    ],
)
def test_only_the_page_that_failed_is_asked_for_again(fed, server, pauses_s, failures, expected_s):
    server.replies = [rate(0, "?page=2"), *failures, rate(1)]
    assert daily(*fed(**OCTOPUS), 2).tolist() == [0.1, 0.1]
    assert [request.get("page") for request in server.requests] == [None, *["2"] * (len(failures) + 1)]
    assert pauses_s == expected_s


@pytest.mark.parametrize("failure", [(500, {}, b""), (429, {"Retry-After": "3600"}, b""), (403, {}, b"")])
def test_what_came_before_a_lasting_failure_is_kept(fed, server, pauses_s, failure):
    server.replies = [rate(0, "?page=2"), failure]
    assert np.nan_to_num(daily(*fed(**OCTOPUS), 2)).tolist() == [0.1, 0]
    assert sum(pauses_s) <= 4


def test_weather_older_than_92_days_is_asked_for_by_date_and_last(fed, server):
    start_s = time.time() // DAY_S * DAY_S - 100 * DAY_S
    server.replies = [
        {"hourly": {"time": [start_s + day * DAY_S for day in days], "temperature_2m": [5] * len(days)}}
        for days in (range(8, 100), range(9))
    ]
    assert daily(*fed(feed="open-meteo", variable="temperature_2m"), 100, start_s).tolist() == [5] * 100
    recent, older = server.requests
    assert (recent["past_days"], "past_days" in older) == ("92", False)
    assert older["start_date"] == str(datetime.fromtimestamp(start_s, UTC).date())
