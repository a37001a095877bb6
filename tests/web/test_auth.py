import socket
import time
from contextlib import ExitStack, suppress

import pytest

from controller.site.errors import InputError
from controller.web import throttling
from tests.support import wait_for
from tests.web.station import BEARER, OVERRIDE, TOKEN, Station, depot

READS = (
    "/api/status",
    "/api/plan",
    "/api/outlook",
    "/api/history",
    "/api/journal",
    "/metrics",
    "/openapi.json",
)


def write(station, headers):
    return station.client.post("/api/overrides", json=OVERRIDE, headers=headers).status_code


def connect(station):
    return socket.create_connection(("127.0.0.1", station.site.web.port), timeout=60)


def is_cut_off(connection):
    with suppress(ConnectionResetError):
        return connection.recv(1) == b""
    return True


def test_every_write_needs_the_token(station):
    for given in ("Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", f"Basic {TOKEN}", b"Bearer \xff"):
        assert write(station, {"Authorization": given}) == 401
    for path, operations in station.get("/openapi.json").json()["paths"].items():
        for method in operations.keys() - {"get"}:
            assert station.client.request(method, path, params={"token": TOKEN}).status_code == 401
    assert station.daemon.mpc.persistent.overrides == []
    assert write(station, {"Authorization": f"bearer {TOKEN}"}) == 200


def test_without_a_token_there_are_no_writes(tmp_path):
    with Station(tmp_path, {"token": None}) as station:
        assert station.ready().status()["access"] == "read_only"
        assert {write(station, {"Authorization": given}) for given in ("Bearer", "Bearer None")} == {403}


@pytest.mark.parametrize("web", [{"host": "0.0.0.0"}, {"host": "::"}, {"proxy_names": ["ems.example"]}])
def test_a_site_that_listens_wider_without_a_token_is_refused(web):
    with pytest.raises(InputError, match="no token"):
        depot(5020, web=web)


def test_a_token_that_no_client_could_send_is_refused_and_not_shown():
    with pytest.raises(InputError, match="HTTP header") as refusal:
        depot(5020, web={"token": "schlüssel"})
    assert "schl" not in str(refusal.value)


@pytest.mark.parametrize("web", [{"host": "0.0.0.0"}, {"proxy_names": ["ems.example"]}])
def test_beyond_this_machine_reads_need_the_token_too(tmp_path, web):
    with Station(tmp_path, web) as station:
        station.ready()
        assert {station.get(path).status_code for path in READS} == {401}
        assert {station.get(path, headers=BEARER).status_code for path in READS} == {200}
        assert station.get("/healthz").status_code == 200
        assert "depot" not in station.get("/").raise_for_status().text
        assert write(station, BEARER | {"Host": "ems.example", "Origin": "https://ems.example"}) == 200
        assert station.get("/static/%2e%2e/guard.py").status_code == 404


def test_other_sites_and_rebound_names_are_refused(station):
    foreign = [
        *({"Host": host} for host in ("evil.example", "127.0.0.1.evil.example", "[")),
        *({"Origin": origin} for origin in ("http://evil.example", "null", "http://127.0.0.1:1", "http://[")),
        {"Sec-Fetch-Site": "cross-site"},
    ]
    for headers in foreign:
        assert (
            write(station, BEARER | headers),
            station.get("/api/status", headers=headers).status_code,
        ) == (403, 403)
    assert write(station, BEARER | {"Origin": station.url, "Sec-Fetch-Site": "same-origin"}) == 200
    page = station.get(
        "/", headers={"Host": "localhost:9000", "Sec-Fetch-Site": "cross-site"}
    ).raise_for_status()
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]


def test_large_requests_are_refused(station):
    padding = b" " * 70_000
    for content in (padding, iter([padding[:40_000]] * 2)):
        assert station.client.post("/api/replan", content=content, headers=BEARER).status_code == 413
    with connect(station) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nCookie: " + b"x" * 20_000)
        assert connection.recv(100).startswith(b"HTTP/1.1 4")
    sizes = {15_000: 200, 20_000: 431}
    assert {size: station.get("/", headers={"Cookie": "x" * size}).status_code for size in sizes} == sizes


def test_dawdling_clients_make_room_for_others(station):
    with ExitStack() as stack:
        first, *_ = (stack.enter_context(connect(station)) for _ in range(throttling.MOST_CONNECTIONS + 5))
        first.settimeout(throttling.LONGEST_EXCHANGE_S / 2)
        assert is_cut_off(first)
        assert wait_for(station.answers).status_code == 200


def test_a_request_that_never_ends_is_cut_off(station, monkeypatch):
    monkeypatch.setattr(throttling, "LONGEST_EXCHANGE_S", 0.1)
    with connect(station) as connection:
        connection.sendall(b"GET /api/st")
        assert is_cut_off(connection)


def test_a_busy_server_thread_rests(monkeypatch):
    monkeypatch.setattr(throttling, "BURST_S", 0.01)
    began_s, used_s = time.monotonic(), time.thread_time()
    with throttling.ThrottledSelector(lambda: False) as selector:
        while time.thread_time() - used_s < 0.08:
            sum(range(10_000))
            selector.select(0)
    assert time.monotonic() - began_s > 0.06 / throttling.CPU_SHARE


def test_the_server_thread_waits_for_the_tick_also_within_its_ration(monkeypatch):
    monkeypatch.setattr(throttling, "LONGEST_TICK_S", 30)
    near = [False, True, True]
    with throttling.ThrottledSelector(near.pop) as selector:
        selector.select(0)
    assert not near
