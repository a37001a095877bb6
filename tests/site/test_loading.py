import pickle
import sys
from datetime import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from controller.site.consistency import broker_of
from controller.site.errors import InputError
from controller.site.loading import load_site, site_from_data
from controller.site.schema import site_schema

SITE = """\
name: Büro
timezone: Europe/Berlin
planning: {horizon_h: 2, step_min: 60}
assets:
  grid:
    type: grid
    import_max_kw: 100
    import_price: 0.3
  hall:
    type: load
    demand_kw: [10, 20]
"""
CARS = "  cars:\n    type: ev_chargers\n    count: 1\n    max_kw: 11\n    sessions:"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "site.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_site(tmp_path / "site.yaml")

    return load


@pytest.mark.parametrize(
    "content",
    [
        SITE.encode("utf-8-sig"),
        SITE.encode("utf-16"),
        SITE.encode("cp1252"),
        SITE.replace("ü", "u\u0308"),
        SITE.replace("\n", "\r\n"),
        SITE.replace("\n", "\r"),
        SITE.replace(": ", ":\xa0"),
        f"```yaml\n{SITE}```\n",
        f"---\n{SITE}\t\n...\n",
        SITE.replace("100", "'100'").replace("0.3", "3e-1").replace("Berlin", "berlin"),
        SITE.replace("kw: 100", "kw:\t100\t# the fuse").replace("0.3", "0.3\t"),
        SITE + "web:\n#  port: 8081\n",
    ],
    ids=range(12),
)
def test_reads_the_same_however_it_was_saved(load, content):
    assert load(content) == load(SITE)


def test_values_stay_what_the_user_meant(load):
    site = load(
        SITE.replace("Büro", "010").replace("hall", "on").replace("60}", "60, day_ahead_at: 9:30, gap: 1e-6}")
        + "location: {country: NO}\nweb: {token: 0012345678901234567890}\n"
    )
    assert (site.name, site.location.country, list(site.assets)) == ("010", "NO", ["grid", "on"])
    assert (site.planning.day_ahead_at, site.planning.gap) == (time(9, 30), 1e-6)
    assert site.web.token.get_secret_value() == "0012345678901234567890"


def test_times_without_an_offset_are_local(load):
    stay = " [{arrival: 2024-03-31 1:00, departure: 2024-03-31T04:00, energy_kwh: 5}]"
    site = load(SITE.replace("60}", "60, start: 2024-07-01}") + CARS + stay)
    assert site.planning.start.isoformat() == "2024-07-01T00:00:00+02:00"
    session = site.assets["cars"].sessions[0]
    assert (session.departure - session.arrival).total_seconds() == 2 * 3600


def test_a_site_can_be_planned_without_the_secrets_of_its_devices(load, tmp_path):
    device = "    device: {mqtt: {host: a, username: b, password: {file: absent}},"
    device += " points: {demand_kw: {topic: c}}}\n"
    with pytest.raises(InputError, match="absent"):
        load(SITE + device + "web: {token: {file: absent}}")
    assert load_site(tmp_path / "site.yaml", devices=False).devices == {}


def test_a_topic_borrows_the_broker_of_the_devices(load, tmp_path):
    load(
        SITE.replace("0.3", "{topic: price}")
        + "    device: {mqtt: {host: a}, points: {demand_kw: {topic: c}}}"
    )
    site = load_site(tmp_path / "site.yaml", devices=False)
    assert broker_of(site.assets["grid"].import_price, site).host == "a"


@pytest.mark.parametrize(("max_kw", "phases"), [("3.7", 1), ("'3.7'", 1), ("4.14", 3)])
def test_a_charger_too_small_for_three_phases_has_one(load, max_kw, phases):
    assert load(SITE + CARS.replace("11", max_kw) + " []").assets["cars"].phases == phases


def test_the_schema_takes_a_number_for_text_as_the_loader_does():
    price = {"file": 2024, "column": 2, "sheet": 1, "where": {"meter": 7}}
    data = {"name": 12, "timezone": "UTC", "web": {"token": 1234}}
    data["assets"] = {"grid": {"type": "grid", "import_max_kw": 1, "import_price": price}}
    assert site_from_data(data).assets["grid"].import_price.column == "2"
    editor = Draft202012Validator(site_schema())
    assert editor.is_valid(data)
    assert not editor.is_valid(data | {"name": [12]})


def test_merges_and_aliases(load):
    site = load(SITE.replace("hall:", "hall: &hall") + "  shop: {<<: *hall, priority: 2}\n")
    assert site.assets["shop"] == site.assets["hall"].model_copy(update={"priority": 2})


def test_a_site_survives_pickling(load, tmp_path):
    site = load(SITE.replace("0.3", "{feed: entsoe, zone: NL, token: abc, add: {daily: {7:00: 0.1}}}"))
    assert pickle.loads(pickle.dumps(site)) == site
    assert pickle.loads(pickle.dumps(site)).file == tmp_path / "site.yaml"


MISTAKES = [
    ("import_max_kw", "import_max_kW", 7, "did you mean 'import_max_kw'?"),
    ("type: load", "type: laod", 10, "did you mean 'load'?"),
    ("    type: load\n", "", 9, "the type is missing"),
    ("    import_price: 0.3\n", "", 5, "add import_price"),
    ("Berlin", "Berlim", 2, "did you mean 'Europe/Berlin'?"),
    ("Europe/Berlin", "UTC+1", 2, "Etc/GMT-1 for UTC+1"),
    ("100", "100\n    initial_peak_kw: 5", 8, "`initial: {peak_kw: ...}`?"),
    ("100", "100\n    initial: 5", 8, "use one of peak_kw"),
    ("Büro", "Büro\nstep_min: 5", 2, "`planning: {step_min: ...}`?"),
    ("0.3", "{daily: {0:00: 1}, exceptions: [{days: , daily: {0:00: 2}}]}", 8, "on every day"),
    ("[10, 20]", f"1\n{CARS} cars.csv", 16, "{file: NAME}"),
    ("[10, 20]", f"1\n{CARS} {{file: a.csv, unit: kW}}", 16, "not a unit of energy"),
    ("[10, 20]", f"1\n{CARS} []\n  cars.1: {{type: load}}", 1, "both an asset and a charger"),
    ("100", "-1", 7, "at least 0"),
    ("100", "100 kW", 7, "leave out the unit"),
    ("100", "true", 7, "true is not a number"),
    ("100", ".inf", 7, "not a number"),
    ("100", "1e999", 7, "not a finite number"),
    ("100", "", 7, "no value"),
    ("100", "100\n    margin_kw: 200", 5, "lower margin_kw or raise import_max_kw"),
    ("100", "100\n    import_max_kw: 90", 8, "twice, first on line 7"),
    ("0.3", "0,3", 8, "decimals with a point"),
    ("0.3", "prices.csv", 8, "{file: NAME"),
    ("0.3", "{fiel: prices.csv}", 8, "did you mean 'file'?"),
    ("0.3", "{file: a.csv, colum: b}", 8, "did you mean 'column'?"),
    ("0.3", "{file: a.csv, add: 0,08}", 8, "decimal comma"),
    ("0.3", "{file: a.csv, unit: EUR/MW}", 8, "not a known unit"),
    ("0.3", "{file: a.csv, unit: kWh}", 8, "measures energy, but this key is price"),
    ("0.3", "{file: a.csv, unit: p/kWh}", 8, "in GBP, but the site counts in EUR"),
    ("0.3", "{file: a.csv, published_at: 13}", 8, "not a time of day"),
    ("0.3", "{file: a.csv, tax: 19}", 8, "50 % is written 0.5"),
    ("0.3", '{file: "C:\\data\\a.csv"}', 8, "single quotes"),
    ("0.3", "{daily: {25:00: 1}}", 8, "not a time of day"),
    ("0.3", "{daily: {7:00: cheap}}", 8, "'cheap' is not a number"),
    ("0.3", "{daily: {7:00: true}}", 8, "true is not a number"),
    ("0.3", "{daily: {0:00: 1}, exceptions: [{days: sa, daily: {0:00: 2}}]}", 8, "use mon, tue"),
    ("0.3", "{daily: {0:00: 1}, exceptions: [{days: holiday, daily: {0:00: 2}}]}", 8, "location.country"),
    ("0.3", "{feed: entso-e}", 8, "did you mean 'entsoe'?"),
    ("0.3", "{feed: entsoe, zone: 10YNL----------M, token: a}", 8, "typing error"),
    ("0.3", "{feed: octopus, product: AGILE, region: C}", 8, "in GBP"),
    ("0.3", "{topic: price}", 8, "which broker"),
    ("0.3", "{by_scenario: [1, 2]}", 8, "needs given scenarios"),
    ("[10, 20]", "[10]", 11, "1 values but the plan has 2 steps"),
    ("[10, 20]", "\n      - 10\n      - x", 13, "demand_kw.1: 'x' is not a number"),
    ("[10, 20]", "[10,5, 20,5]", 11, "decimal comma"),
    ("[10, 20]", "[10, 20", 11, "close the bracket"),
    (
        "[10, 20]",
        "{by_scenario: [1]}\nscenarios: {method: given, probabilities: [0.5, 0.5]}",
        11,
        "2 scenarios",
    ),
    ("[10, 20]", f"1\n{CARS} {{file: a.csv, shet: b}}", 16, "did you mean 'sheet'?"),
    (
        "[10, 20]",
        f"1\n{CARS}\n    - {{arival: 2024-01-01, departure: 2024-01-02, energy_kwh: 1}}",
        17,
        "'arrival'?",
    ),
    (
        "[10, 20]",
        f"1\n{CARS}\n    - {{arrival: 2024-01-03, departure: 2024-01-02, energy_kwh: 1}}",
        17,
        "not after",
    ),
    ("60}", "60, start: 2024-03-31 02:30}", 3, "the clocks skip it"),
    ("60}", "60, start: 01/02/2024}", 3, "is not a time"),
    ("60}", "60, objective: costs}", 3, "did you mean 'cost'?"),
    ("    type: load", "\ttype: load", 10, "spaces, not tabs"),
    ("    type: load", "   type: load", 11, "indentation"),
    ("Büro", "!!python/name:os.getcwd", 1, "tags are not supported"),
    ("Büro", "&a [*a]", 1, "no anchor"),
    ("Büro", "[" * 5000, 1, "limit of 32 levels"),
    ("Büro", "[&a 1" + ", *a" * 1001 + "]", 1, "limit of 1,000 aliases"),
    ("Büro", "[&0 1" + "".join(f", &{n + 1} [{f'*{n}, ' * 9}]" for n in range(9)) + "]", 1, "100,000 values"),
    ("Büro", "[" + "1," * 400_000 + "]", 1, "limit of 100,000 values"),
    ("Büro", "x" * 1_000_000, None, "limit of 1 MB"),
    ("horizon_h: 2", "horizon_h: 100000", 3, "at most"),
    ("[10, 20]", "1\nscenarios: {count: 100000}", 12, "at most"),
    (SITE, "", 1, "empty"),
    (SITE, "- a list", 1, "not a site file"),
]


@pytest.mark.parametrize(("old", "new", "line", "words"), MISTAKES, ids=[each[3] for each in MISTAKES])
def test_a_mistake_is_named_once_with_its_line(load, old, new, line, words):
    with pytest.raises(InputError) as caught:
        load(SITE.replace(old, new))
    assert words in str(caught.value)
    assert (caught.value.line, str(caught.value).count("site.yaml"), bool(caught.value.remedy)) == (
        line,
        1,
        True,
    )


def test_mistakes_are_reported_together(load):
    with pytest.raises(InputError) as caught:
        load(SITE.replace("Berlin", "Berlim").replace("100", "-1").replace("demand_kw", "demand"))
    assert [error.line for error in pickle.loads(pickle.dumps(caught.value)).errors] == [2, 7, 11]


def test_a_plan_past_the_limit_is_refused(load):
    with pytest.raises(InputError, match="43,200 steps pass the limit"):
        load(SITE.replace("2, step_min: 60", "720, step_min: 1"))


@pytest.mark.parametrize(("name", "encoding"), [("Завод", "cp1251"), ("挂编揣磁", "gbk")])
def test_a_code_page_that_cannot_be_told_is_refused(load, name, encoding):
    with pytest.raises(InputError, match=r":1: .*code page"):
        load(SITE.replace("Büro", name).encode(encoding))


@pytest.mark.parametrize(
    "text",
    [
        "web: {token: [hunter2]}",
        "web: {tokn: hunter2}",
        "web: {token:hunter2}",
        "web: {token hunter2}",
        "web: hunter2",
        "web: {token: *hunter2}",
        "web: {token: !hunter2 }",
        "web: {token: !a!hunter2 }",
        'web: {token: "hunter2}',
        "web: {token: a, token: hunter2}",
        "temperature: {forecast: {feed: json, url: 'ftp://a/?key=hunter2'}}",
        "temperature: {forecast: {feed: 'https://a/?key=hunter2'}}",
        "temperature: {forecast: 'https://a/?key=hunter2'}",
        "temperature: {forecast: {feed: json, url: 'http://a', headers: {Key hunter2}}}",
        "temperature: {forecast: {topic: a, mqtt: {host: b, password: hunter2}}}",
    ],
)
def test_secrets_stay_out_of_messages(load, text):
    with pytest.raises(InputError) as caught:
        load(SITE + text)
    assert "hunter2" not in str(caught.value)
    assert caught.value.__context__ is None or caught.value.__suppress_context__


KEYS = st.sampled_from(
    [
        "type",
        "file",
        "daily",
        "feed",
        "topic",
        "add",
        "value",
        "by_scenario",
        "exceptions",
        "days",
        "season",
        "x",
    ]
)
ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["load", "json"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@given(ANYTHING, ANYTHING, ANYTHING)
def test_any_data_is_refused_without_a_crash(asset, series, planning):
    assets = {"a": asset, "b": {"type": "load", "demand_kw": series}}
    with pytest.raises(InputError):
        site_from_data({"timezone": "UTC", "planning": planning, "assets": assets})


def test_a_tilt_without_pvlib_is_refused_before_any_plan(monkeypatch):
    monkeypatch.setitem(sys.modules, "pvlib", None)
    roof = {"type": "pv", "rated_kw": 10, "irradiance_w_m2": 300, "tilt_deg": 30}
    site = {"name": "t", "timezone": "UTC", "location": {"latitude": 50, "longitude": 8}}
    with pytest.raises(InputError, match=r"assets\.roof\.tilt_deg: a tilt needs pvlib"):
        site_from_data(site | {"assets": {"roof": roof}})
