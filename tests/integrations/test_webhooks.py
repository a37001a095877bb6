import asyncio
import json
import logging
import subprocess
import sys

import pytest

from controller.integrations import link, outbox
from controller.site.errors import InputError
from tests.integrations.rig import Rig, eventually, site_with
from tests.support import ROOT

pytestmark = pytest.mark.anyio


def told(server):
    notices = [json.loads(request.body) for request in server.taken("/hook")]
    return [(notice["key"], notice["active"]) for notice in notices]


async def come_and_go(rig, key):
    rig.daemon.notices[key] = "the pump is dry"
    await rig.until(lambda: key in rig.daemon.alarms.active)
    del rig.daemon.notices[key]
    await rig.until(lambda: key not in rig.daemon.alarms.active)


async def test_alarms_outlast_an_outage_a_reload_and_a_restart(tmp_path, server, caplog):
    caplog.set_level(logging.DEBUG)
    rig = Rig(tmp_path, alarms={"webhook": {"url": f"{server.url}/hook?key=hush", "token": "hush-too"}})
    server.outage = 503, b""
    async with rig.running():
        await come_and_go(rig, "a")
        await rig.until(lambda: "cannot be sent by webhook: the service answered 503" in rig.alarms())
        await rig.daemon.reload(rig.site)
        await come_and_go(rig, "b")
    async with rig.running():
        server.outage = None
        await rig.until(lambda: len(told(server)) == 4)
    assert told(server) == [("a", True), ("a", False), ("b", True), ("b", False)]
    first = server.taken("/hook")[0]
    assert (first.query, first.headers["Authorization"]) == ({"key": "hush"}, "Bearer hush-too")
    assert json.loads(first.body)["text"] == "farm: alarm: the pump is dry"
    assert "cannot be sent" in caplog.text
    assert "hush" not in caplog.text


async def test_a_restart_repeats_no_alarm_and_clears_those_that_are_gone(tmp_path, server, monkeypatch):
    monkeypatch.setattr(outbox, "CLEAR_AFTER_S", 0)
    control = {"period_s": 0.1, "stale_after_s": 0.5, "response_s": 1}
    rig = Rig(tmp_path, control=control, alarms={"webhook": f"{server.url}/hook"})
    rig.step_s = 0.2
    async with rig.running():
        rig.daemon.notices |= {"stays": "x", "goes": "y"}
        await rig.until(lambda: len(told(server)) == 2)
        await eventually(lambda: not link.load_memo(rig.daemon, "outbox:webhook")["waiting"])
    async with rig.running():
        rig.daemon.notices["stays"] = "x"
        await rig.until(lambda: len(told(server)) > 2)
    assert told(server)[2:] == [("goes", False)]


async def test_a_full_queue_keeps_the_last_word_on_each_alarm(tmp_path, server, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_WAITING", 4)
    rig, server.outage = Rig(tmp_path, alarms={"webhook": f"{server.url}/hook"}), (500, b"")
    async with rig.running():
        rig.daemon.notices |= {"first": "x", "rare": "y"}
        for _ in range(4):
            await come_and_go(rig, "flaps")
        server.outage = None
        await rig.until(lambda: len(told(server)) == 4)
    assert told(server) == [("first", True), ("rare", True), ("flaps", True), ("flaps", False)]
    assert sum(json.loads(request.body)["dropped"] for request in server.taken("/hook")) == 6


async def test_a_refused_notice_holds_up_no_other(tmp_path, server):
    rig = Rig(tmp_path, alarms={"webhook": {"url": f"{server.url}/hook", "format": "text"}})
    server.outage = 400, b""
    async with rig.running():
        rig.daemon.notices["a"] = "x"
        await rig.until(lambda: "refused an alarm with status 400" in rig.alarms())
        server.outage, rig.daemon.notices["b"] = None, "Tür offen"
        await rig.until(lambda: server.taken("/hook") and "refused" not in rig.alarms())
    assert [request.body.decode() for request in server.taken("/hook")] == ["farm: alarm: Tür offen"]


async def test_the_heartbeat_stops_with_the_ticks(tmp_path, server, monkeypatch):
    monkeypatch.setattr(link, "LATE_TICK_S", 0.1)
    heartbeat = {"url": f"{server.url}/ping", "every_s": 0.1}
    rig = Rig(tmp_path, control={"period_s": 0.1}, alarms={"heartbeat": heartbeat})
    async with rig.running():
        await asyncio.sleep(0.3)
        assert not server.requests
        await rig.until(lambda: len(server.taken("/ping")) >= 3)
        await eventually(lambda: not link.is_ticking(rig.daemon))
        count = len(server.requests)
        await asyncio.sleep(1)
        assert len(server.requests) <= count + 1  # One may have been under way.
        await rig.until(lambda: len(server.requests) > count + 2)


async def test_servers_that_never_answer_hold_up_neither_ticks_nor_the_stop(tmp_path, server):
    server.awake.clear()
    hanging = {"url": f"{server.url}/hook", "timeout_s": 300}
    links = {"alarms": {"webhook": hanging, "heartbeat": hanging}, "events": {"openadr": hanging}}
    async with asyncio.timeout(100), Rig(tmp_path, **links).running() as rig:
        await come_and_go(rig, "a")
    assert not server.requests


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"alarms": {"webhook": "ftp://hush"}}, "not a web address"),
        ({"alarms": {"webhook": {"env": "EMSD_NO_SUCH_VARIABLE"}}}, "is not set"),
        ({"alarms": {"webhook": {"url": "http://127.0.0.1", "token": "hush\nhush"}}}, "HTTP header"),
        ({"mqtt": {"host": "127.0.0.1", "prefix": "a/#"}}, "one topic"),
        ({"events": {"mqtt": True}}, "needs a broker"),
        ({"events": {"openadr": {"url": "http://127.0.0.1", "client_secret": "hush"}}}, "go together"),
        ({"events": {"openadr": {"url": "http://127.0.0.1", "version": "2.0b"}}}, "3.1"),
    ],
)
def test_mistakes_in_the_settings(sections, words):
    with pytest.raises(InputError, match=words) as refusal:
        site_with(**sections)
    assert "hush" not in str(refusal.value)


def test_a_site_without_links_loads_none():
    script = (
        "import sys; from tests.integrations.rig import *; links_of(site_with());"
        "print([m for m in sys.modules if m.startswith(('httpx', 'controller.integrations.'))])"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT).stdout
    assert set(json.loads(loaded.replace("'", '"'))) == {
        "controller.integrations.link",
        "controller.integrations.services",
    }
