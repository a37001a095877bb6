"""Feeds in the daemon: polling, back-off, the cache, alarms and topics."""

import json
import socket
import subprocess
import threading
import time

import numpy as np
import pytest
from paho.mqtt.publish import single

from controller.series.feeds.cache import feed_id
from controller.series.feeds.poller import Backoff, Feeds
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.loading import site_from_data
from tests.support import free_port, program, wait_for

HOUR_S = time.time() // 3600 * 3600
QUICK = Backoff(first_retry_s=0.02, minute_s=0.005)


def prices(*per_mwh):
    return {"unix_seconds": [HOUR_S + 3600 * hour for hour in range(len(per_mwh))], "price": per_mwh}


@pytest.fixture
def keep(fed, tmp_path):
    """Starts feeds. `known()` is what a planner would read; `news` has it at each change."""
    started = []

    def keep(**feed):
        site, form = fed(**feed or {"feed": "energy-charts", "zone": "DE-LU"})
        source, grid = (
            SeriesSource(site, tmp_path / "cache"),
            TimeGrid.regular(HOUR_S + 7200, 2, 3600, site.timezone),
        )
        feeds = Feeds(site, tmp_path / "cache", lambda: feeds.news.append(feeds.known()), QUICK)
        feeds.news, feeds.known = (
            [],
            lambda: np.nan_to_num(source.values(form, grid)[0], nan=-1).round(6).tolist(),
        )
        feeds.start()
        started.append(feeds)
        return feeds

    yield keep
    for feeds in started:
        feeds.stop()


def test_only_new_prices_call_for_a_replan(keep, server):
    server.replies = [prices(0, 0, 10), prices(0, 0, 10), b"", prices(0, 0, 10, 20), prices(0, 0, 10, 30)]
    feeds = keep()
    wait_for(lambda: len(server.requests) >= 7)
    assert feeds.news == [[0.01, -1], [0.01, 0.02], [0.01, 0.03]]


def test_late_prices_are_a_problem_until_they_come(keep, server):
    server.replies = [prices(0, 0, 10)]
    feeds = keep()
    assert "late" in wait_for(feeds.problems)["feed energy-charts DE-LU"]
    server.replies = [prices(*[10] * 24)]
    wait_for(lambda: not feeds.problems())


def test_a_feed_without_values_for_the_present_is_a_problem(keep, server):
    server.replies = [{"t": [HOUR_S - 7200, HOUR_S - 3600], "v": [1, 2]}]
    assert "no values for the present" in str(wait_for(keep(feed="json", time_field="t", field="v").problems))


def test_the_cache_forgets_what_is_older_than_90_days(keep, server, tmp_path):
    server.replies = [{"unix_seconds": [HOUR_S - days * 86400 for days in range(100)], "price": [1] * 100}]
    feeds = keep()
    wait_for(lambda: feeds.news)
    assert len(json.loads(next((tmp_path / "cache").glob("*.json")).read_text())["rows"]) == 91


def test_feeds_share_a_cache_only_if_they_deliver_the_same(fed):
    keys = ({"zone": "AT"}, {"zone": "AT", "tax": 0.2}, {"zone": "DE"})
    plain, taxed, other = (feed_id(*reversed(fed(feed="awattar", **each))) for each in keys)
    assert plain == taxed != other


def test_what_a_feed_has_delivered_is_known_before_its_usual_hour(keep, fed, server, tmp_path):
    server.replies = [prices(*[10] * 72)]
    feeds = keep()
    wait_for(lambda: feeds.news)
    site, form = fed(feed="energy-charts", zone="DE-LU")
    grid = TimeGrid.regular(HOUR_S, 72, 3600, site.timezone)
    assert SeriesSource(site, tmp_path / "cache").values(form, grid, HOUR_S).tolist() == [[0.01] * 72]


def test_the_cache_outlives_a_restart_and_an_outage(keep, server, caplog):
    server.replies = [prices(*[10] * 24)]
    first = keep()
    wait_for(lambda: first.news)
    first.stop()
    server.replies = [(503, {}, b"")]
    second = keep()
    assert "503" in str(wait_for(second.problems))
    assert (second.known(), second.news, caplog.text.count("503")) == ([0.01, 0.01], [], 1)


@pytest.mark.parametrize("content", ['{"format": 1, "rows": [[1', '{"format": 2, "rows": []}', "[]"])
def test_a_damaged_cache_is_replaced(keep, server, tmp_path, content):
    server.replies = [prices(0, 0, 10, 20)]
    first = keep()
    wait_for(lambda: first.news)
    first.stop()
    next((tmp_path / "cache").iterdir()).write_text(content)
    assert first.known() == [-1, -1]
    second = keep()
    assert wait_for(lambda: second.news) == [[0.01, 0.02]]


def test_a_cache_that_vanishes_is_written_again(keep, server, tmp_path):
    server.replies = [prices(0, 0, 10, 20)]
    feeds = keep()
    wait_for(lambda: feeds.news)
    (tmp_path / "cache").rename(tmp_path / "gone")
    wait_for(lambda: feeds.news == [[0.01, 0.02]] * 2)


def test_a_cache_that_cannot_be_written_is_a_problem(keep, server, tmp_path):
    (tmp_path / "cache").touch()
    server.replies = [prices(0, 0, 10, 20)]
    feeds = keep()
    assert "cache cannot be written" in str(wait_for(feeds.problems))
    (tmp_path / "cache").unlink()
    assert wait_for(lambda: feeds.news) == [[0.01, 0.02]]


def test_retries_slow_down_and_honour_retry_after(keep, server):
    server.replies = [*[(500, {}, b"")] * 4, (429, {"Retry-After": "1"}, b""), prices(0, 0, 10)]
    feeds = keep(feed="energy-charts", zone="DE-LU", refresh_min=100)
    wait_for(lambda: feeds.news)
    pauses_s = np.diff([request["at_s"] for request in server.requests[:6]])
    assert (pauses_s >= [0.02, 0.04, 0.08, 0.16, 1]).all()


def test_stop_abandons_a_reply_that_never_ends(keep, server):
    server.replies = ["never ends"]
    feeds = keep(feed="awattar", timeout_s=300)
    wait_for(lambda: server.requests)
    feeds.stop()
    wait_for(lambda: "feeds" not in [thread.name for thread in threading.enumerate()])


@pytest.fixture
def broker(tmp_path):
    port = free_port()
    (tmp_path / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")

    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen(
        [program("mosquitto"), "-c", tmp_path / "broker.conf"], stderr=subprocess.DEVNULL
    ) as process:
        try:
            wait_for(is_listening)
            yield {"host": "127.0.0.1", "port": port}
        finally:
            process.terminate()


def publish(broker, payload):
    single("price", payload, qos=1, retain=True, hostname=broker["host"], port=broker["port"])


def test_a_topic_with_one_number(keep, broker):
    publish(broker, "25")
    feeds = keep(topic="price", mqtt=broker, unit="ct/kWh")
    wait_for(lambda: feeds.known() == [0.25, 0.25])
    publish(broker, "unavailable")
    assert "not one number" in str(wait_for(feeds.problems))
    publish(broker, "30")
    wait_for(lambda: feeds.news[-1] == [0.3, 0.3] and not feeds.problems())


def test_a_plan_reads_a_retained_forecast(fed, broker):
    publish(broker, json.dumps(prices(1, 2)))
    site, form = fed(topic="price", mqtt=broker, time_field="unix_seconds", field="price")
    assert SeriesSource(site).values(form, TimeGrid.regular(HOUR_S, 2, 3600, site.timezone)).tolist() == [
        [1, 2]
    ]


def test_each_alarm_names_its_feed_and_what_depends_on_it(server, tmp_path):
    def feed(path):
        return {"feed": "json", "url": f"{server.url}/{path}?key=hunter2"}

    grid = {"type": "grid", "import_max_kw": 1, "import_price": feed("buy"), "export_price": feed("sell")}
    server.replies = [(403, {}, b"")]
    feeds = Feeds(site_from_data({"name": "a", "timezone": "UTC", "assets": {"grid": grid}}), tmp_path, print)
    feeds.start()
    try:
        wait_for(lambda: len(feeds.problems()) == 2)
    finally:
        feeds.stop()
    assert [text.partition(":")[0] for text in feeds.problems().values()] == [
        "feed json, used for grid.import_price",
        "feed json (2), used for grid.export_price",
    ]
