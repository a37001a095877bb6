"""What is installed, and what each kind of process has to load."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from zipfile import ZipFile

import pytest
from hatchling.builders.wheel import WheelBuilder
from typer.testing import CliRunner

from controller.cli.main import COMMANDS, app
from controller.site.worked import FOLDERS
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
SOLVERS = {"cvxpy", "highspy", "scipy", "pandas", "plotly"}
EXTRAS = {"ocpp", "websockets", "pvlib", "niapy", "pymoo", "distributed"}


def test_the_wheel_holds_the_source_with_its_data_and_nothing_else(tmp_path):
    [wheel] = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    paths = (path for package in ("controller", "drivers") for path in (ROOT / package).rglob("*"))
    files = (path for path in paths if path.is_file() and path.parent.name != "__pycache__")
    worked = {(FOLDERS[0] / path.name).relative_to(ROOT).as_posix() for path in FOLDERS[1].iterdir()}
    assert packed == {path.relative_to(ROOT).as_posix() for path in files} | worked
    assert {"controller/web/page.html", "drivers/profiles/tasmota.yaml"} <= packed


def loaded_by(*modules):
    code = f"import json, sys, {', '.join(modules)}; print(json.dumps(list(sys.modules)))"
    return set(json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)))


def test_help_loads_nothing_heavy():
    assert not loaded_by("controller.cli.main") & {"numpy", "pydantic", "asyncio", *SOLVERS, *EXTRAS}


def test_help_describes_each_command_in_a_whole_sentence():
    text = CliRunner().invoke(app, ["--help"], terminal_width=78).output
    summaries = text.partition("Commands:")[2].strip().splitlines()
    assert len(summaries) == len(COMMANDS)
    assert [line for line in summaries if line.endswith("...")] == []


def test_the_control_process_loads_no_solver_but_highs_and_no_extra():
    daemon = ("cli.services", "runtime.loop", "runtime.readiness", "web.app", "market.member")
    links = ("integrations.mqtt.broker", "integrations.openadr.ven", "integrations.webhooks")
    modules = (f"controller.{name}" for name in (*daemon, *links, "series.feeds.poller"))
    assert loaded_by(*modules) & (SOLVERS | EXTRAS) == {"highspy"}


def normal(name):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", name)[0]).lower()


@pytest.fixture(scope="module")
def imported():
    """The distributions that the source imports."""
    modules = set()
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                modules.add(node.module)
    outside = {module.partition(".")[0] for module in modules} - {*PACKAGES, *sys.stdlib_module_names}
    owners = packages_distributions()
    return {normal(name) for module in outside for name in owners[module] if not name.endswith("-stubs")}


def test_what_is_imported_is_declared(imported):
    extras = PROJECT["project"]["optional-dependencies"]
    declared = PROJECT["project"]["dependencies"] + [
        each for name in extras.keys() - {"dev"} for each in extras[name]
    ]
    brought_along = {"starlette", "pydantic-core", "pandas"}  # By FastAPI, pydantic and pvlib.
    assert imported - set(map(normal, declared)) - brought_along == set()


def test_what_is_declared_is_used(imported):
    used_as_data = {"ecos", "plotly", "pysunspec2", "tzdata"}
    assert set(map(normal, PROJECT["project"]["dependencies"])) - imported - used_as_data == set()
