import json
import socket
from dataclasses import replace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.series.timegrid import iso
from controller.web import server
from tests.support import free_port, wait_for
from tests.web.station import BEARER, OVERRIDE, START_S, Station

EVENT = {"id": "evening", "start": iso(START_S + 3600), "minutes": 60, "import_max_kw": 25}


def samples(station):
    families = text_string_to_metric_families(station.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_status_has_bare_values_with_ages_and_reasons_beside_them(station):
    status = station.status()
    assets = status["assets"]
    assert status["state"] == "running"
    assert list(assets) == ["grid", "hall", "roof", "battery", "park", "park.1"]
    assert assets["battery"]["readings"]["soc"] == pytest.approx(0.5, abs=0.01)
    assert assets["battery"]["ages_s"]["soc"] >= 0
    assert assets["battery"]["setpoints"]["setpoint_kw"] == station.bench.received["battery"]["setpoint_kw"]
    assert assets["roof"]["setpoints"] == {"limit_kw": None}
    assert assets["roof"]["reasons"] == {"limit_kw": "no need to curtail"}
    assert assets["park.1"]["car"]["energy_kwh"] == 10
    assert not assets["hall"]["wired"]


def test_a_silent_device_is_null_and_never_zero(station):
    station.run(station.bench.stop())
    status = station.tick(4, seconds=10).status()
    assert status["state"] == "safe"
    assert not status["assets"]["battery"]["online"]
    assert status["assets"]["battery"]["readings"] == {"power_kw": None, "soc": None}
    assert status["assets"]["battery"]["problems"]
    found = samples(station)
    assert found["emsd_online", "battery"] == 0
    assert found["emsd_state", "safe"] == 1
    assert ("emsd_reading", "battery", "soc") not in found
    station.run(station.bench.start())


def test_health_and_metrics_follow_the_loop(tmp_path):
    with Station(tmp_path) as station:
        assert wait_for(station.answers).status_code == 503
        assert station.status()["state"] == "starting"
        assert station.get("/api/plan").status_code == 404
        assert station.tick(3).get("/healthz").status_code == 200
        found = samples(station)
        assert found["emsd_ticks_total",] == 3
        assert found["emsd_reading", "roof", "power_kw"] == 10
        snapshot = station.daemon.snapshot
        station.daemon.snapshot = replace(snapshot, ticked_s=snapshot.ticked_s - 100)
        assert station.get("/healthz").status_code == 503
        assert station.status()["stale"]
        assert ("emsd_reading", "roof", "power_kw") not in samples(station)


def test_the_plan_is_the_one_in_force(station):
    assert station.get("/api/plan").json() == json.loads(json.dumps(station.daemon.mpc.plan.document()))
    assert station.post("replan").status_code == 200
    station.tick(2, seconds=1800)
    assert station.status()["plan"]["reason"] != "the start"
    assert station.get("/api/plan").json()["cost"] == station.daemon.snapshot.plan.cost
    assert set(station.get("/api/outlook").json()["assets"]["grid"]["import_price"]) == {0.2, 0.4}


def test_an_override_reaches_the_device_within_its_limits_and_runs_out(station):
    assert station.post("overrides", OVERRIDE).json()["until"] == iso(station.plant.time_s + 1800)
    assert station.tick().bench.received["battery"]["setpoint_kw"] == 12.5
    station.post("overrides", OVERRIDE | {"value": -500, "minutes": 1})
    assert station.tick().bench.received["battery"]["setpoint_kw"] == -20
    assert station.tick(2, seconds=61).status()["overrides"] == []


def test_actions_are_audited_and_survive_a_restart(station):
    car = {"asset": "park.1", "departure": "2024-06-03T15:00:00+02:00", "energy_kwh": 7}
    wishes = {"overrides": OVERRIDE, "cars": car, "events": EVENT, "replan": None, "pause": {"minutes": 5}}
    assert [station.post(path, body).status_code for path, body in wishes.items()] == [200] * 5
    station.stop()
    station.start()
    status = station.ready().status()
    assert (status["state"], status["overrides"][0]["value"]) == ("safe", 12.5)
    assert status["assets"]["park.1"]["car"]["departure"] == "2024-06-03T13:00:00+00:00"
    assert [(e["id"], e["source"], e["import_max_kw"]) for e in status["events"]] == [
        ("evening", "operator", 25)
    ]
    trail = station.get("/api/journal").json()
    assert [entry["subject"] for entry in trail] == ["pause", "replan", "events", "car", "override"]
    assert {entry["details"]["actor"] for entry in trail} == {"HTTP from 127.0.0.1"}

    station.post("events", EVENT | {"id": "night"})
    for path, query in {"pause": {}, "overrides": {"asset": "battery"}, "events": {"id": "evening"}}.items():
        assert station.delete(path, **query).status_code == 200
    status = station.tick().status()
    assert (status["paused_until"], status["overrides"]) == (None, [])
    assert [event["id"] for event in status["events"]] == ["night"]


def test_bad_requests_name_their_cause_and_change_nothing(station):
    cases = [
        ("overrides", OVERRIDE | {"asset": "batery"}, "did you mean 'battery'"),
        ("overrides", OVERRIDE | {"point": "soc"}, "setpoint_kw"),
        ("overrides", OVERRIDE | {"minutes": 0}, "out of range"),
        ("overrides", OVERRIDE | {"value": float("nan")}, "finite"),
        ("overrides", OVERRIDE | {"value": 10**400}, "'value'"),
        ("overrides", OVERRIDE | {"value": None}, "'value'"),
        ("overrides", OVERRIDE | {"asset": "\ud800"}, "'asset'"),
        ("overrides", OVERRIDE | {"\ud800": 1}, "JSON"),
        ("overrides", OVERRIDE | {"hours": 1}, "'hours'"),
        ("overrides", OVERRIDE | {"value": True}, "true or false"),
        ("pause", {"minutes": True}, "true or false"),
        ("peaks", {"peak_kw": [True]}, "true or false"),
        ("cars", {"asset": "park.1", "energy_kwh": False}, "true or false"),
        ("overrides", [], "not a JSON object"),
        ("cars", {"asset": "park.1"}, "nothing is asked for"),
        ("cars", {"asset": "park.1", "departure": "2024-06-03T15:00"}, "timezone"),
        ("cars", {"asset": "park.1", "departure": "0001-01-01T00:00+14:00"}, "out of range"),
        ("cars", {"asset": "park.9", "energy_kwh": 5}, "no car"),
        ("events", {"minutes": 5}, "asks for nothing"),
        ("events", EVENT | {"start": iso(START_S - 7200)}, "already over"),
    ]
    for path, body, cause in cases:
        reply = station.client.post(f"/api/{path}", content=json.dumps(body), headers=BEARER)
        assert (reply.status_code, cause in " ".join(reply.json().values())) == (422, True), reply.text
    for content in (b"", b"{", b"\xff\xfe\xfd", b"[" * 50_000):
        assert station.client.post("/api/pause", content=content, headers=BEARER).status_code in (400, 422)
    assert station.delete("events", id="none").status_code == 422
    spans = (
        "days=0",
        "start=2024-06-02&end=2024-06-01",
        "start=0001-01-01",
        "start=2000-01-01",
        "month=2024-13",
    )
    for query in (*(f"history?{span}" for span in spans), "history.csv?days=400", "bill?month=June"):
        assert station.get(f"/api/{query}").status_code == 422, query
    assert station.get("/api/journal").json() == []


def test_openapi_describes_every_route_and_the_token(station):
    paths = station.get("/openapi.json").json()["paths"]
    assert paths.keys() >= {"/healthz", "/metrics", "/api/status", "/api/plan", "/api/overrides"}
    assert paths["/api/overrides"]["post"]["security"] == [{"token": []}]
    for path in (path for path in paths if "get" in paths[path]):
        asked = {"url": path, "params": {"charger": "park.1"}, "headers": BEARER}
        whole, head = (station.client.request(method, **asked) for method in ("GET", "HEAD"))
        assert (whole.status_code, head.status_code, head.content) == (200, 200, b""), path


def test_a_taken_port_is_an_alarm_until_it_is_free(tmp_path, monkeypatch):
    monkeypatch.setattr(server, "RETRY_S", 0.05)
    taken = socket.create_server(("127.0.0.1", 0))
    with taken, Station(tmp_path, {"port": taken.getsockname()[1]}) as station:
        alarm = wait_for(lambda: station.tick().daemon.snapshot.alarms.get("web"))
        assert "already in use" in alarm.message
        assert station.daemon.snapshot.setpoints_written
        taken.close()
        station.ready()
        wait_for(lambda: station.tick().status()["state"] == "running")


def test_a_reload_moves_the_server_although_a_client_hangs_on(station):
    old_port = station.site.web.port
    web = station.site.web.model_copy(update={"port": free_port()})
    with socket.create_connection(("127.0.0.1", old_port)) as client:
        client.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n")
        station.get("/healthz")
        station.run(station.daemon.reload(station.site.model_copy(update={"web": web})))
    socket.create_server(("127.0.0.1", old_port)).close()
    station.client.base_url = f"http://127.0.0.1:{web.port}"
    assert station.ready().get("/healthz").status_code == 200
