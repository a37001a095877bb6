"""The manual is true: its commands run, its examples load, and its links lead somewhere."""

import json
import math
import re
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML
from typer.main import get_command
from typer.testing import CliRunner

from controller.cli.init import STARTER
from controller.cli.main import app
from controller.simulation.bench.scenario import load_scenario
from controller.simulation.study.parts import Study
from controller.site.document import read_document
from controller.site.loading import SiteFile, load_site, site_from_data
from controller.site.market import Neighbourhood
from controller.site.model import Site
from controller.site.schema import site_schema
from drivers.profile_loader import load_profile
from tests.field.example import example
from tests.manual import PAGES, anchors, blocks, commands, inline, links
from tests.support import ROOT

COMMANDS = get_command(app).commands
ONLY_PARSED = (
    r"^(demo|run|simulate|coordinate)\b",  # They go on until they are stopped.
    r"^(scan|read|nudge|status|export)\b|--scheduler",  # They need a device, a daemon or a cluster.
    r"--strategy all|--workers|config/papers|^(market|study)\b",  # They take long, and have their own tests.
)
OWNERS = {"device": "workshop", "import_price": "grid", "sessions": "car_park"}
"""The asset of the example site that a fragment belongs to, by its first key."""
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """The reader's folder, with the examples of a clone and the files that the manual takes for granted."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)
    shutil.copytree(ROOT / "config", "config")
    Path("lastgang.csv").write_text("Zeit;Bezug\n15.01.2024 00:15;29,6\n15.01.2024 00:30;30,1\n")
    return tmp_path


def write_site(with_history):
    planning = {"start": "2024-03-04T06:00", "horizon_h": 4, "step_min": 60}
    site = example() | {"planning": planning, "scenarios": {"count": 2}}
    if with_history:
        times = (datetime.fromisoformat("2024-03-02T00:00Z") + timedelta(hours=hour) for hour in range(72))
        rows = (f"{time},{60 + 20 * math.sin(time.hour / 4):.1f}\n" for time in times)
        Path("load.csv").write_text("time,kw\n" + "".join(rows))
        del site["assets"]["workshop"]["demand_kw"]
        site["assets"]["workshop"]["history"] = {"file": "load.csv", "column": "kw"}
    YAML().dump(site, Path("site.yaml"))


@pytest.mark.parametrize("script", [each for each in blocks("sh", "console") if commands(*each.values)])
def test_the_commands_run(script, desk):
    if "emsd init" not in script:
        write_site(with_history="emsd forecast" in script)
    printed = ""
    for name, *arguments in commands(script):
        COMMANDS[name].make_context(name, [*arguments])
        if not re.search("|".join(ONLY_PARSED), " ".join([name, *arguments])):
            printed += run(name, *arguments)
    if script.startswith("$ "):
        assert printed.startswith(script.partition("\n")[2])


@each_page
def test_commands_and_options_in_the_text_exist(page):
    for code in inline(page, "code_inline"):
        if named := re.match(r"emsd ([a-z][a-z-]*)", code.content):
            options = {option for each in COMMANDS[named[1]].params for option in each.opts}
            assert set(re.findall(r"--[a-z-]+", code.content)) <= options, code.content


def test_every_command_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in COMMANDS if f"emsd {name}" not in manual] == []


@pytest.fixture(scope="module")
def schema():
    Draft202012Validator.check_schema(document := json.loads(json.dumps(site_schema())))
    return Draft202012Validator(document)


def completed(fragment):
    """The example site with a fragment put in: sections, assets, or the keys of one asset."""
    site = SiteFile(Path("site.yaml"), example()).without_devices().data
    assets = site["assets"]
    if fragment.keys() <= Site.model_fields.keys():
        return site | fragment | {"assets": assets | fragment.get("assets", {})}
    if owner := OWNERS.get(next(iter(fragment))):
        fragment = {owner: fragment}
    for name, keys in fragment.items():
        assets[name] = keys if "type" in keys else assets[name] | keys
    return site


def provide_secrets(text, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(Path.cwd()))
    secret = "https://example.org/secret"  # Some secrets are addresses.
    for name in re.findall(r"\{env: (\w+)", text):
        monkeypatch.setenv(name, f"{secret}/{name}")
    for name in re.findall(r"\{(?:credential|file): ([\w.-]+)\}", text):
        Path(name).write_text(secret)


@pytest.mark.parametrize("text", blocks("yaml"))
def test_the_yaml_loads(text, desk, schema, monkeypatch):
    provide_secrets(text, monkeypatch)
    (file := desk / "fragment.yaml").write_text(text, encoding="utf-8")
    fragment = read_document(file).plain()
    if "expect" in fragment:
        load_scenario(file, load_site("config/site.yaml"))
    elif "protocol" in fragment:
        load_profile(file, {})
    elif "starts" in fragment:
        Study.model_validate(fragment)
    elif fragment.keys() <= Neighbourhood.model_fields.keys():
        Neighbourhood.model_validate(fragment)
    else:
        if "availability" in fragment:
            fragment = {"device": example()["assets"]["workshop"]["device"] | fragment}
        site_from_data(site := completed(fragment), desk)
        schema.validate(site)


@pytest.mark.parametrize("code", blocks("python"))
def test_the_python_runs(code, desk, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@each_page
def test_links_lead_somewhere(page):
    for link in links(page):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            target = (page.parent / path).resolve() if path else page
            assert target.exists(), link
            assert not anchor or anchor in anchors(target), link


@each_page
def test_the_files_that_are_named_exist(page):
    pattern = r"(?<![\w/.-])(?:benchmarks|config|controller|docs|drivers|tests)/[\w/.-]*\w"
    named = re.findall(pattern, page.read_text(encoding="utf-8"))
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_leads_to_every_page():
    assert set(PAGES[1:]) <= {ROOT / link.partition("#")[0] for link in links(PAGES[0])}


def test_the_site_reference_is_current(desk):
    page = (ROOT / "docs/site-reference.md").read_text(encoding="utf-8")
    is_current = run("schema", "--markdown") == page
    assert is_current, "run: emsd schema --markdown > docs/site-reference.md"


def assert_all_sites_fit(schema, files):
    sites = {file: data for file in files if "assets" in (data := read_document(file).plain())}
    assert sites
    for file, site in sites.items():
        assert [error.json_path for error in schema.iter_errors(site)] == [], file


def test_the_schema_accepts_the_examples(schema):
    assert_all_sites_fit(schema, [*ROOT.glob("config/**/*.yaml"), STARTER])


def test_the_schema_accepts_outside_sites(schema, shared):
    assert_all_sites_fit(schema, [*shared.glob("cases/*.yaml"), *shared.glob("sites/*.yaml")])


def test_the_schema_accepts_the_short_forms(schema):
    special = {"days": "mon-fri", "months": [6, "jul"], "season": ["06-15", "08-31"], "daily": {"00:00": 1}}
    site = example({"grid": {"import_price": {"daily": {"00:00": 0.2}, "exceptions": [special]}}})
    site["assets"]["battery"]["device"]["points"]["fault"] = {"address": 20, "bits": 3}
    site["alarms"] = {"webhook": "https://example.org/alarm"}
    site["events"] = {"openadr": {"url": "https://example.org/vtn", "version": 3.0}}
    site_from_data(site)
    schema.validate(site)


@pytest.mark.parametrize(
    "typo",
    [
        {"battery": {"capacity_kw": 10}},
        {"battery": {"type": "batery"}},
        {"battery": {"min_soc": 20}},
        {"grid": {"import_price": {"file": "prices.csv", "colum": "spot"}}},
        {"grid": {"device": {"modbus": {"host": "127.0.0.1", "prot": 502}}}},
    ],
)
def test_the_schema_rejects_a_typo(schema, typo):
    assert not schema.is_valid(example(typo))
