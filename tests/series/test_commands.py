import json
import socket

import pytest

from controller.series.validation import Validation, validated_site
from controller.site.errors import InputError
from controller.site.loading import SiteFile
from tests.support import emsd

TABLE = """\
time;spot;Price [EUR/MWh];hall_total;co2
15.01.2024 00:15;80,5;80;52000;400
15.01.2024 00:30;;80;51000;380
15.01.2024 00:45;90,5;80;50000;390
"""
TWO_CARS_AT_ONE_CHARGER = (
    "  cars: {type: ev_chargers, count: 1, max_kw: 11, "
    "sessions: [&car {arrival: 2024-01-15, departure: 2024-01-16, energy_kwh: 5}, *car]}"
)
NEWER_LIST_LAST = (
    "{daily: {0:00: 1}, exceptions: "
    "[{since: 2024-01-01, daily: {0:00: 2}}, {since: 2025-01-01, daily: {0:00: 3}}]}"
)


@pytest.fixture
def site_file(tmp_path):
    def site_file(price="0.3", demand="10", emission="0", top=""):
        (tmp_path / "data.csv").write_text(TABLE)
        (tmp_path / "site.yaml").write_text(
            "name: '[red]shop'\ntimezone: Europe/Berlin\nassets:\n"
            f"  grid: {{type: grid, import_max_kw: 100, import_price: {price}, "
            f"emission_kg_per_kwh: {emission}}}\n"
            f"  hall: {{type: load, demand_kw: {demand}}}\n{top}"
        )
        return tmp_path / "site.yaml"

    return site_file


def test_series_prints_only_the_table_on_standard_output(site_file):
    table = site_file().with_name("data.csv")
    done = emsd(
        "series", table, "--column=spot", "--timezone=Europe/Berlin", "--unit=EUR/MWh", "--stamps=end"
    )
    assert done.stdout.splitlines() == [
        "time,value",
        "2024-01-14T23:00:00+00:00,0.0805",
        "2024-01-14T23:15:00+00:00,0.0855",
        "2024-01-14T23:30:00+00:00,0.0905",
    ]
    assert "data.csv:3: 'spot' has 1 gap" in done.stderr


@pytest.mark.parametrize(
    ("option", "words"),
    [("--stamps=middle", "--stamps: 'middle'"), ("--unit=kW", "set column to one of 'spot'")],
)
def test_series_refuses_bad_options(site_file, option, words):
    done = emsd("series", site_file().with_name("data.csv"), "--timezone=UTC", option)
    assert (done.returncode, done.stdout, words in done.stderr) == (2, "", True)


def test_check_summarises(site_file):
    path = site_file(demand="{file: data.csv, column: hall_total}")
    done = emsd("check", path)
    assert (done.returncode, "[red]shop" in done.stdout, "with 1 warning" in done.stdout) == (0, True, True)
    assert json.loads(emsd("check", path, "--json").stdout)["warnings"][0]["line"] == 5


def test_check_names_every_bad_file(site_file):
    done = emsd("check", site_file("{file: dat.csv}", "{file: data.csv, column: hal_total}"))
    assert done.returncode == 2
    for words in ("site.yaml:4:", "did you mean 'data.csv'?", "data.csv:1:", "did you mean 'hall_total'?"):
        assert words in done.stderr


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"price": "{file: data.csv, column: spot}"}, "per MWh"),
        ({"price": "28"}, "in cents"),
        ({"price": "0.3, export_price: 0.08"}, "set export_max_kw"),
        ({"price": NEWER_LIST_LAST}, "exceptions.1: this never applies"),
        (
            {"top": "  gas: {type: boiler, max_kw: 9, cost: {power: 0.1}}"},
            "gas.cost: this unit puts out no power",
        ),
        ({"top": "  gen: {type: generator, max_kw: 9, fuel_price: 0.1}"}, "both fuel and fuel_price"),
        ({"top": "location: {country: Germany}"}, ":6: location.country: the holidays of 'Germany'"),
        ({"top": TWO_CARS_AT_ONE_CHARGER}, "1 cars find all 1 chargers taken"),
        ({"demand": "-10"}, "mostly negative"),
        ({"top": "  roof: {type: pv, rated_kw: 30, available_kw: 0.8}"}, "per unit"),
        ({"price": "{value: 0.3, unit: EUR/MWh}"}, "per kWh before"),
        ({"demand": "{file: data.csv, column: hall_total}"}, "as if they were in W"),
        ({"emission": "{file: data.csv, column: co2}"}, "in grams"),
        ({"top": "  roof: {type: pv, rated_kw: 30, available_kw: 9000}"}, "as if they were in W"),
        (
            {"demand": "{file: data.csv, column: co2}", "top": "planning: {start: 2024-01-15}"},
            "93 of the plan's 96",
        ),
    ],
)
def test_likely_mistakes_get_a_warning(site_file, keys, words):
    assert words in "".join(map(str, Validation(SiteFile.read(site_file(**keys))).warnings))


def test_other_commands_log_the_same_warnings(site_file, caplog):
    validated_site(SiteFile.read(site_file(price="28")))
    assert "site.yaml:4: assets.grid.import_price: the values are around 28" in caplog.text


def test_a_price_column_under_a_power_key_is_refused(site_file):
    with pytest.raises(InputError, match="measures price, but this key is power"):
        Validation(SiteFile.read(site_file(demand="{file: data.csv, column: Price}")))


def test_a_tariff_that_names_holidays_needs_a_known_country(site_file):
    price = "{daily: {0:00: 1}, exceptions: [{days: holiday, daily: {0:00: 2}}]}"
    with pytest.raises(InputError, match=r":6: location\.country"):
        Validation(SiteFile.read(site_file(price, top="location: {country: Germany}")))


def test_check_contacts_no_feed(site_file):
    with socket.create_server(("127.0.0.1", 0)) as server:
        Validation(
            SiteFile.read(site_file(f"{{feed: awattar, url: 'http://127.0.0.1:{server.getsockname()[1]}'}}"))
        )
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_sound_sites_get_no_warning(shared):
    paths = [*shared.glob("sites/*.yaml"), *shared.glob("cases/speed/*.yaml")]
    assert len(paths) > 2
    assert [str(warning) for path in paths for warning in Validation(SiteFile.read(path)).warnings] == []
