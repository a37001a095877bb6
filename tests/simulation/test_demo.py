import json

from tests.support import emsd


def test_a_day_of_the_demo_dispatches_everything_over_both_protocols(tmp_path):
    done = emsd("demo", "--hours", 24, "--start", "2026-05-12 04:00", "--port", 0, "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["replans"] >= 24
    assert min(result["setpoints_by_protocol"][protocol] for protocol in ("modbus", "mqtt")) > 100
    at_work = ("chp", "battery", "car_park", "offices", "tank", "chiller", "cold_tank")
    assert min(result["energy_kwh"][name] for name in at_work) > 5
    assert "generated" in done.stderr
    assert "Alarm" not in done.stderr
    assert list(tmp_path.iterdir()) == []
