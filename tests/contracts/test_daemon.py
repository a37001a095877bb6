"""A signal over Modbus and a raised reserve over HTTP, through a restart of the daemon."""

from pytest import approx

from controller.simulation.bench.scenario import load_scenario
from controller.simulation.bench.scenario_run import ScenarioRun
from tests.support import free_port
from tests.web.station import Station

STORM = {"asset": "battery", "soc": 0.9, "minutes": 120}
SCENARIO = "{duration_s: 99, faults: [{fault: signal, device: dso, point: contact_1, value: 1, for_s: 60}]}"


def test_the_journal_proves_a_signal_and_a_raised_reserve_brings_a_plan(tmp_path):
    contact = {"contact_1": {"address": 0, "table": "discrete"}}
    device = {"modbus": {"host": "127.0.0.1", "port": free_port()}, "points": contact}
    signals = {"dso": {"assets": ["park", "battery"], "section_14a": True, "device": device}}
    (tmp_path / "dimming.yaml").write_text(SCENARIO)
    with Station(tmp_path, signals=signals) as station:
        station.ready()
        assert station.client.post("/api/backup", json=STORM).status_code == 401
        assert "give 0 to 1" in station.post("backup", STORM | {"soc": 90}).text
        assert station.post("backup", STORM).status_code == 200
        assert station.tick(4, 6).status()["plan"]["reason"] == "a change at battery"
        assert station.status()["assets"]["battery"]["setpoints"]["setpoint_kw"] == approx(-20)

        scenario = ScenarioRun(load_scenario(tmp_path / "dimming.yaml", station.site), station.bench)
        scenario.inject_faults(0)
        signal = station.tick(4, 10).status()["signals"]["dso"]
        assert (signal["active"], signal["readings"], signal["floor_kw"]) == (True, {"contact_1": 1}, 7.56)
        assert 'emsd_signal_limit_kw{side="import",signal="dso"} 7.56' in station.get("/metrics").text
        station.stop()
        station.bench.advance(100)
        station.start()
        status = station.ready().status()
        assert status["signals"]["dso"]["limits"][0]["start"] == signal["limits"][0]["start"]
        assert (status["backups"][0]["soc"], station.delete("backup", asset="battery").status_code) == (
            0.9,
            200,
        )
        scenario.inject_faults(60)
        assert station.tick(2).status()["backups"] == []
        station.stop()
        station.start()
        ended, began = (it["details"] for it in station.ready().get("/api/journal?kind=signal").json())
    assert (began["end"], ended["start"]) == (None, began["start"])
    assert (ended["limit_kw"], ended["beyond_limit_s"], ended["unmeasured_s"]) == approx((7.56, 0, 110))
    assert ended["highest_kw"] == approx(7.56, abs=0.01)
