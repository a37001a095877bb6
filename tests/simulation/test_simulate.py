"""`emsd simulate` as a process, with mbpoll as the controller."""

import json
import re
import socket
import subprocess

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.simulation.bench.scenario import Expectation, load_scenario
from controller.simulation.bench.scenario_run import Verdict
from controller.site.errors import InputError
from controller.site.loading import load_site
from tests.support import EMSD, ROOT, emsd, free_port, program, wait_for

SITE = """
name: bench
timezone: UTC
control: {period_s: 0.2}
assets:
  grid:
    type: grid
    import_max_kw: 100
    import_price: 0.3
    device: {modbus: {host: 127.0.0.1, port: PORT, unit: 1}, profile: eastron-sdm630}
  hall: {type: load, demand_kw: 40}
  battery:
    type: battery
    capacity_kwh: 1000
    charge_max_kw: 50
    discharge_max_kw: 50
    initial: {soc: 0.625}
    device:
      modbus: {host: 127.0.0.1, port: OTHER, unit: 2}
      points:
        soc: {address: 0, scale: 0.001}
        power_kw: {address: 2, type: int32, word_order: little, scale: 0.001}
        setpoint_kw: {address: 10, type: int32, scale: 0.001}
"""


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def site_file(tmp_path, port):
    (path := tmp_path / "site.yaml").write_text(SITE.replace("PORT", str(port)).replace("OTHER", str(port)))
    return path


@pytest.fixture
def simulate():
    processes = []

    def start(*arguments):
        command = [*EMSD, "simulate", "--noise", "0", *map(str, arguments)]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def mbpoll(port, options, *values):
    """The first value read, or None. With values, whether they were written."""
    command = [program("mbpoll"), "-0", "-1", "-p", str(port), *options.split(), "127.0.0.1", "--", *values]
    result = subprocess.run(command, capture_output=True, text=True)
    found = re.search(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)
    return result.returncode == 0 if values else found and float(found[1])


def test_mbpoll_reads_and_commands_the_plant(simulate, site_file, port):
    process = simulate(site_file)
    assert wait_for(lambda: mbpoll(port, "-a 1 -t 3:float -B -r 52")) == 40_000
    assert mbpoll(port, "-a 2 -t 4 -r 0") == 625
    assert mbpoll(port, "-a 2 -t 4:int -B -r 10", "-15000")
    wait_for(lambda: mbpoll(port, "-a 2 -t 4:int -r 2") == -15_000)
    assert mbpoll(port, "-a 1 -t 3:float -B -r 52") == pytest.approx(55_000, abs=1)
    process.terminate()
    assert process.wait() == 0


def test_a_key_that_the_simulated_asset_would_ignore_is_refused(site_file):
    site_file.write_text(
        site_file.read_text().replace("demand_kw: 40", "demand_kw: 40, simulation: {taper_soc: 1}")
    )
    result = CliRunner().invoke(app, ["simulate", str(site_file)])
    assert "site.yaml:11: assets.hall.simulation.taper_soc: this means nothing" in str(result.exception)


@pytest.mark.parametrize(
    ("line", "said"),
    [("batery: {gain: 0.9}", "did you mean 'battery'"), ("grid: {lag_s: 1}", "means nothing")],
)
def test_a_scenario_cannot_slow_down_what_is_not_there(site_file, line, said):
    (path := site_file.with_name("faults.yaml")).write_text(f"duration_s: 5\nsimulation:\n  {line}\n")
    with pytest.raises(InputError, match=said) as caught:
        load_scenario(path, load_site(site_file))
    assert caught.value.line == 3


def test_a_circuits_meter_is_served_and_a_scenario_may_judge_any_circuit(simulate, site_file, port):
    meter = f"{{modbus: {{host: 127.0.0.1, port: {port}, unit: 3}}, profile: eastron-sdm630}}"
    text = site_file.read_text().replace("demand_kw: 40", "demand_kw: 40, circuit: floor")
    site_file.write_text(f"{text}circuits: {{wing: {{device: {meter}}}, floor: {{parent: wing}}}}")
    (scenario := site_file.with_name("faults.yaml")).write_text("""
duration_s: 0.3
faults: [{device: wing, fault: frozen_reading}]
expect: [{device: floor, point: current_l2_a, min: 57.9, max: 58}]
""")
    process = simulate(site_file, "--scenario", scenario, "--json")
    assert wait_for(lambda: mbpoll(port, "-a 3 -t 3:float -B -r 52")) == 40_000
    assert mbpoll(port, "-a 2 -t 4:int -B -r 10", "-15000")
    assert json.loads(process.communicate()[0])["passed"]


def test_a_scenario_starts_with_the_controller_and_reports_each_expectation(simulate, site_file, port):
    (scenario := site_file.with_name("faults.yaml")).write_text("""
duration_s: 2
faults: [{at_s: 0, device: hall, fault: load_step, kw: 90}]
expect:
  - {device: battery, point: setpoint_kw, min: 10, max: 10}
  - {device: grid, point: power_kw, max: 100, grace_s: 0.5}
""")
    process = simulate(site_file, "--scenario", scenario, "--json")
    wait_for(lambda: mbpoll(port, "-a 2 -t 4:int -B -r 10", "10000"))
    result = json.loads(process.communicate()[0])
    assert process.returncode == 1
    assert not result["passed"]
    met, missed = result["expectations"]
    assert met["failure"] is None
    assert re.search(r"it was 12\d", missed["failure"])


@pytest.mark.parametrize(("wait_s", "status", "said"), [(0, 0, "1 of 1"), (0.2, 1, "No setpoint came")])
def test_a_scenario_without_a_controller(site_file, wait_s, status, said):
    (scenario := site_file.with_name("faults.yaml")).write_text(
        f"duration_s: 0.3\nwait_for_controller_s: {wait_s}\n"
        "expect: [{device: hall, point: lost_kw, max: 0}]"
    )
    result = emsd("simulate", site_file, "--scenario", scenario)
    assert result.returncode == status
    assert said in result.stdout + result.stderr


def test_the_simulated_meter_sees_a_real_battery(simulate, tmp_path, port):
    """A second simulator plays the real battery."""
    other = free_port()
    text = SITE.replace("PORT", str(port)).replace("OTHER", str(other))
    (mixed := tmp_path / "mixed.yaml").write_text(
        text.replace("      points:", "      simulated: false\n      points:")
    )
    (real := tmp_path / "real.yaml").write_text(text.replace("sdm630}", "sdm630, simulated: false}"))
    simulate(mixed), simulate(real)
    wait_for(lambda: mbpoll(other, "-a 2 -t 4:int -B -r 10", "25000"))
    wait_for(lambda: mbpoll(port, "-a 1 -t 3:float -B -r 52") == 15_000)


def test_generated_data_and_a_missing_broker_are_announced(simulate, site_file):
    device = f"{{mqtt: {{host: 127.0.0.1, port: {free_port()}}}, points: {{demand_kw: {{topic: hall}}}}}}"
    site_file.write_text(site_file.read_text().replace("demand_kw: 40", f"device: {device}"))
    said = ""
    for line in simulate(site_file).stderr:
        said += line
        if "generated data: hall" in line:
            break
    assert "generated data: hall" in said
    assert "pass --broker" in said


def test_profiles_get_their_ratings_from_the_site(simulate, site_file, port):
    device = f"{{modbus: {{host: 127.0.0.1, port: {port}, unit: 3}}, profile: sunspec}}"
    with site_file.open("a") as file:
        file.write(f"  roof: {{type: pv, rated_kw: 20, available_kw: 12, device: {device}}}\n")
    simulate(site_file)
    wait_for(lambda: mbpoll(port, "-a 2 -t 4 -r 0"))
    values = json.loads(emsd("read", site_file, "--json").stdout)
    assert (values["roof"]["power_kw"], values["roof"]["rated_kw"]) == pytest.approx((12, 20))
    assert values["grid"]["power_kw"] == pytest.approx(28)


def test_a_port_in_use_is_named(site_file, port):
    with socket.create_server(("127.0.0.1", port)):
        result = emsd("simulate", site_file)
    assert result.returncode == 1
    assert str(port) in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("faults: [{device: batery, fault: reboot}]", "did you mean 'battery'"),
        ("faults: [{device: battery, fault: rebot}]", "did you mean 'reboot'"),
        ("faults: [{device: battery, fault: grid_lost}]", "cannot happen to a battery"),
        ("faults: [{device: battery, fault: derated}]", "needs kw"),
        ("faults: [{device: battery, fault: reboot, for_s: 1}]", "for_s means nothing"),
        ("faults: [{device: battery, fault: reboot, at_s: 9}]", "not before the end"),
        ("faults: [{device: hall, fault: silent}]", "needs a connection"),
        ("faults: [{device: battery, fault: frozen_reading, point: sok}]", "did you mean 'soc'"),
        ("expect: [{device: grid, point: power_kw}]", "expects nothing"),
        ("expect: [{device: grid, point: power, max: 1}]", "did you mean 'power_kw'"),
        ("expect: [{device: grid, point: power_kw, max: 1, grace_s: 5}]", "nothing could fail"),
        ("expects: []", "did you mean 'expect'"),
    ],
)
def test_mistakes_in_a_scenario_are_named_with_their_line(site_file, line, said):
    (path := site_file.with_name("faults.yaml")).write_text(f"duration_s: 5\n{line}\n")
    with pytest.raises(InputError) as raised:
        load_scenario(path, load_site(site_file))
    assert raised.value.line == 2
    assert said in str(raised.value)


@pytest.mark.parametrize(
    ("keys", "values", "passes"),
    [
        ({}, [0, 1, 0], True),
        ({}, [0, 2, 0], False),
        ({}, [0, None, 0], False),
        ({"from_s": 2}, [2, 2, 0], True),
        ({"to_s": 1}, [0, 0, 2], True),
        ({"from_s": 5}, [0, 0, 0], False),
        ({"grace_s": 2}, [2, 2, 0, 2, 2, 0], True),
        ({"grace_s": 2}, [0, 2, 2, 2, 0], False),
        ({"holds": "sometime"}, [2, 0, 2], True),
        ({"holds": "sometime"}, [2, 2], False),
    ],
)
def test_verdicts(keys, values, passes):
    verdict = Verdict(Expectation(device="d", point="p", max=1, **keys))
    for at_s, value in enumerate(values):
        verdict.observe(at_s, value)
    assert (verdict.failure is None) == passes


def test_the_example_scenario_fits_the_example_site():
    assert load_scenario(ROOT / "config/faults.yaml", load_site(ROOT / "config/site.yaml")).expect


def test_a_simulated_ocpp_charger_takes_its_limit_from_the_daemon(simulate, site_file, tmp_path):
    charger = f"{{ocpp: {{port: {free_port()}, station: bay-1}}}}"
    keys = "type: ev_chargers, count: 1, max_kw: 11, total_max_kw: 6.9, sessions: []"
    cars = f"  cars: {{{keys}, devices: [{charger}]}}"
    site_file.write_text(f"{site_file.read_text()}{cars}\nweb: {{port: {free_port()}}}\n")
    (scenario := tmp_path / "scenario.yaml").write_text("""
        duration_s: 25
        faults: [{fault: car_arrives, device: cars.1, energy_kwh: 50, stay_h: 1}]
        expect: [{device: cars.1, point: charge_kw, min: 6.8, max: 7, holds: sometime}]
    """)
    simulator = simulate(site_file, "--scenario", scenario)
    with subprocess.Popen([*EMSD, "run", site_file, "--state-dir", tmp_path / "state"]) as daemon:
        try:
            said, _ = simulator.communicate(timeout=200)
        finally:
            daemon.terminate()
    assert "1 of 1 expectations met" in said
