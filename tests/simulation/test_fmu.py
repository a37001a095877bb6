"""Assets played by FMUs, which the tests build."""

import json
import platform
import subprocess
import sys
from contextlib import contextmanager
from math import exp
from pathlib import Path
from zipfile import ZipFile

import pytest
from pytest import approx

from controller.series.source import SeriesSource
from controller.simulation.bench.fmu import fmu_devices
from controller.simulation.bench.misfits import site_misfits
from controller.simulation.bench.scenario import load_scenario
from controller.simulation.plant.plant import Plant
from controller.site.errors import InputError, raise_all
from controller.site.loading import SiteFile, load_site
from tests.simulation.sites import START_S
from tests.support import emsd, free_port, require

SITE = """\
name: bench
timezone: UTC
assets:
  battery:
    type: battery
    capacity_kwh: 100
    charge_max_kw: 50
    discharge_max_kw: 50
    simulation:
      dead_time_s: 1
      fmu:
        file: Battery.fmu
        inputs:
          setpoint_kw: {variable: P_set, scale: -0.001}
        outputs:
          power_kw: {variable: P, scale: -0.001}
          soc: {variable: SOC, scale: 0.01}
        parameters: {tau: 4, E: 1000}
  hall: {type: load, demand_kw: 40}
  grid: {type: grid, import_max_kw: 100, import_price: 0.3}
"""
HEATING = """\
  heating: {type: heat_load, demand_kw: 15}
  pump:
    type: heat_pump
    max_kw: 20
    cop: 4
    simulation:
      fmu:
        file: Heater.fmu
        inputs: {run: {variable: "on"}}
        outputs: {heat_kw: {variable: Q}, power_kw: {variable: P, scale: -1}}
        parameters: {stages: 3}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    require(platform.machine() == "x86_64", "the FMU builders have binaries for x86-64 only")
    folder = tmp_path_factory.mktemp("fmus")
    for builder, source in (("pythonfmu", "fmu_battery.py"), ("pythonfmu3", "fmu_heater.py")):
        command = [sys.executable, "-m", builder, "build", "-f", Path(__file__).with_name(source)]
        subprocess.run([*command, "-d", folder], check=True)
    changes = {
        "Windows.fmu": lambda name, content: (name.replace("linux64", "win32"), content),
        "Damaged.fmu": lambda name, content: (name, content[: 10 if name.endswith(".so") else None]),
        "Exchange.fmu": lambda name, content: (name, content.replace(b"CoSimulation", b"ModelExchange")),
    }
    for file, change in changes.items():
        with ZipFile(folder / "Battery.fmu") as original, ZipFile(folder / file, "w") as copy:
            for name in original.namelist():
                copy.writestr(*change(name, original.read(name)))
    return folder


@contextmanager
def playing(folder, text):
    (folder / "site.yaml").write_text(text)
    site = (file := SiteFile.read(folder / "site.yaml")).site()
    raise_all(file.error(*finding) for finding in site_misfits(site))
    with fmu_devices(file, site) as stand_ins:
        yield Plant(site, SeriesSource(site), START_S, stand_ins=stand_ins)


def test_the_grid_meter_sees_an_fmu_follow_its_setpoint_and_its_release(folder):
    with playing(folder, SITE) as plant:
        plant.write("battery", "setpoint_kw", 18)
        done = [plant.advance(0.25) for _ in range(20)][-1]
        given_kw, readings = 18 * (1 - exp(-1)), plant.readings()
        assert readings["battery"]["power_kw"] == approx(given_kw)
        assert readings["grid"]["power_kw"] == approx(40 - given_kw)
        assert readings["battery"]["soc"] == done["battery"]["soc"] == approx(0.5 - 0.02 / exp(1), abs=3e-4)
        plant.release("battery")
        plant.advance(60)
        assert plant.readings()["grid"]["power_kw"] == approx(40)


def test_an_fmu_of_fmi_3_feeds_two_buses_and_may_end_the_run(folder):
    with playing(folder, SITE + HEATING) as plant:
        plant.write("pump", "run", 1)
        done = plant.advance(2)
        assert (done["grid"]["power_kw"], done["heating"]["lost_kw"]) == approx((46, 0))
        with pytest.raises(InputError, match=r"step after 10\.\d s: it ended the simulation"):
            plant.advance(20)


@pytest.mark.parametrize(
    ("written", "instead", "line", "said"),
    [
        ("Battery.fmu", "absent.fmu", 12, "there is no file .*absent.fmu"),
        ("Battery.fmu", "site.yaml", 12, "this is no FMU"),
        ("Battery.fmu", "Exchange.fmu", 12, "no co-simulation"),
        ("Battery.fmu", "Windows.fmu", 12, "no binary for linux64, only for win32, win64"),
        ("Battery.fmu", "Damaged.fmu", 12, "cannot be loaded"),
        ("variable: P_set", "variable: Pset", 14, "no variable 'Pset'\n  did you mean 'P_set'"),
        ("variable: P_set", "variable: P", 14, "causality of 'P' is output, not input"),
        ("variable: SOC", "variable: tau", 17, "causality of 'tau' is parameter, not output"),
        ("tau: 4", "tau: slow", 18, "takes no text"),
        ("tau: 4", "P_burst: 9000", 12, r"step after 1\.6 s"),
        ("tau: 4", "tau: 0", 12, "step after 0 s.*division by zero"),
        ("setpoint_kw:", "limit_kw:", 14, "is sent no 'limit_kw'"),
        ("soc:", "level:", 17, "reads no 'level'"),
        ("power_kw:", "charge_max_kw:", 15, "no output is a flow"),
        ("scale: 0.01", "scale: 0", 17, "loses the value"),
        ("dead_time_s", "lag_s", 10, "means nothing to an FMU"),
    ],
)
def test_a_mistake_is_shown_at_its_line(folder, written, instead, line, said):
    before = Path.cwd()
    with (
        pytest.raises(InputError, match=said) as caught,
        playing(folder, SITE.replace(written, instead)) as plant,
    ):
        plant.write("battery", "setpoint_kw", 18)
        plant.advance(5)
    assert (caught.value.file.name, caught.value.line, Path.cwd()) == ("site.yaml", line, before)
    assert caught.value.remedy


def test_without_the_extra_the_message_says_how_to_get_it(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(InputError, match=r"pip install '\.\[fmu\]'"), playing(folder, SITE):
        pass


def test_a_scenario_cannot_break_an_fmus_physics_and_the_site_loads_without_its_file(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    (scenario := tmp_path / "faults.yaml").write_text(
        "duration_s: 5\nfaults: [{device: battery, fault: tripped}]"
    )
    with pytest.raises(InputError, match="cannot happen to a battery that an FMU plays"):
        load_scenario(scenario, load_site(tmp_path / "site.yaml"))


def test_the_command_plays_an_fmu(folder):
    meter = f"device: {{modbus: {{host: 127.0.0.1, port: {free_port()}}}, profile: eastron-sdm630}}"
    text = SITE.replace("0.3}", f"0.3, {meter}}}").replace("P, scale: -0.001", "P, offset: 7")
    (folder / "served.yaml").write_text(text)
    expect = [{"device": "grid", "point": "power_kw", "min": 33, "max": 33}]
    (folder / "short.yaml").write_text(
        json.dumps({"duration_s": 0.1, "wait_for_controller_s": 0, "expect": expect})
    )
    done = emsd("simulate", folder / "served.yaml", "--scenario", folder / "short.yaml")
    assert (done.returncode, done.stdout.splitlines()[-1:]) == (0, ["1 of 1 expectations met"]), done.stderr
