"""A kind from another package, installed into a folder that only these tests' subprocesses see."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest
from hatchling.builders.wheel import WheelBuilder
from playwright.sync_api import expect

from controller.site.errors import InputError
from controller.site.loading import load_site
from tests.field.rig import CONTROL
from tests.kinds.waterworks import write_site
from tests.support import EMSD, ROOT, free_port, wait_for

KINDS = ROOT / "tests/kinds"


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    [wheel] = WheelBuilder(str(KINDS / "plugin")).build(directory=str(folder), versions=["standard"])
    # Unpacking is all that it takes to install a wheel of pure Python.
    shutil.unpack_archive(wheel, folder / "packages", "zip")
    return os.environ | {"PYTHONPATH": str(folder / "packages")}


def test_without_the_plugin_its_type_is_unknown(tmp_path):
    with pytest.raises(InputError, match="water_pump"):
        load_site(write_site(tmp_path))


def test_it_conforms_and_the_commands_take_it(environment, tmp_path):
    files = (KINDS / "test_conformance.py", KINDS / "with_plugin.py")
    options = ("-k", "water_pump", "-q", "-rA", "--basetemp", tmp_path / "inner")
    lean = ("--noconftest", "--disable-plugin-autoload", "-p", "pytest_timeout", "-p", "no:cacheprovider")
    command = [sys.executable, "-m", "pytest", *files, *options, *lean]
    result = subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout
    assert set(re.findall(r"PASSED tests/kinds/(\w+\.py)", result.stdout)) == {file.name for file in files}


def test_the_daemon_drives_it_over_modbus_and_the_page_shows_its_look(environment, page, tmp_path):
    modbus_port, web_port = free_port(), free_port()

    def device(unit, *points):
        line = {"host": "127.0.0.1", "port": modbus_port, "unit": unit}
        registers = {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate(points)}
        return {"device": {"modbus": line, "points": registers}}

    # The reservoir is low, so the pump takes all that the grid allows, at any time of day.
    grid = {"import_max_kw": 12} | device(1, "power_kw")
    pump = {"initial_m3": 20} | device(2, "level_m3", "demand_kw", "setpoint_kw")
    file = write_site(tmp_path, grid, pump, control=CONTROL, web={"port": web_port})
    url = f"http://127.0.0.1:{web_port}"

    def is_steered():
        assert [process.poll() for process in processes] == [None, None]
        try:
            status = client.get(f"{url}/api/status").json()
        except httpx.ConnectError:
            return False
        well, meter_kw = status["assets"]["well"], status["assets"]["grid"]["readings"]["power_kw"]
        return well["planned"] and meter_kw == pytest.approx(12, abs=0.3) and well

    with ExitStack() as stack:
        processes, client = [], stack.enter_context(httpx.Client(trust_env=False, timeout=30))
        for arguments in (["simulate", file], ["run", file, "--state-dir", tmp_path / "state"]):
            processes.append(stack.enter_context(subprocess.Popen([*EMSD, *arguments], env=environment)))
            stack.callback(processes[-1].terminate)
        well = wait_for(is_steered, 90)
        assert well["setpoints"]["setpoint_kw"] == pytest.approx(12, abs=0.3)
        # The planner process got the level and the kind, or it would not plan to pump at the limit.
        assert well["planned"]["power_kw"] == pytest.approx(-12)

        page.goto(url)
        row = page.locator("[data-device=well]")
        expect(row).to_contain_text("Reservoir pump")
        expect(row).to_contain_text("Online")
        expect(row.locator(".badge path")).to_have_attribute("d", re.compile("^M12 3c3 5 6 8 6 12a6"))
        # The kind's lightness of 25 % would not show on a dark card, so the page raises it by one shade.
        colour = "hsl(180, 100%, 37%)"
        expect(row.locator(".badge")).to_have_css("--colour", colour)
        expect(page.locator("#flows [aria-label=Use]")).to_contain_text("well")
        expect(page.locator(f"#flows path[fill='{colour}']")).to_be_visible()
