"""`emsd check` refuses what `emsd run` would, needs none of the service's secrets, and guesses no names."""

import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.runtime.readiness import site_for_running
from controller.site.errors import InputError, suggestion
from controller.site.loading import load_site

GRID = {"type": "grid", "import_max_kw": 50, "import_price": 0.3}
METER = {"modbus": {"host": "127.0.0.1"}, "points": {"power_kw": {"address": 0}}}
BATTERY = {"type": "battery", "capacity_kwh": 10, "charge_max_kw": 5, "discharge_max_kw": 5}
GENSET = {
    "type": "generator",
    "max_kw": 9,
    "device": {"modbus": {"host": "127.0.0.1"}, "profile": "generic-chp"},
}
CHARGER = {"modbus": {"host": "127.0.0.1", "unit": 2}, "profile": "keba-p30"}
CARS = {"type": "ev_chargers", "count": 1, "max_kw": 11, "devices": [CHARGER]}
SITE = Path("site.yaml")


@pytest.fixture(autouse=True)
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)


def emsd(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


def check(*options, assets=None, **sections):
    site = {"name": "a", "timezone": "UTC", "assets": assets or {"grid": GRID}}
    SITE.write_text(json.dumps(site | sections, indent=1))
    return json.loads(emsd("check", str(SITE), "--json", *options))


def warnings(**site):
    return [each["cause"] for each in check(**site)["warnings"]]


@pytest.mark.parametrize("assets", [{"genset": GENSET}, {"grid": GRID, "genset": GENSET}])
def test_a_wired_site_is_refused_in_the_words_of_run(assets):
    with pytest.raises(InputError) as by_check:
        check(assets=assets)
    with pytest.raises(InputError) as by_run:
        site_for_running(SITE)
    assert str(by_check.value) == str(by_run.value)


def test_a_site_without_devices_is_valid_but_cannot_run():
    assert check()["can_run"] is False
    assert "but not run" in emsd("check", str(SITE))
    assert check(assets={"grid": GRID | {"device": METER}})["can_run"] is True


def test_secrets_of_the_service_are_warnings_wherever_they_stand():
    sections = {
        "web": {
            "token": {"credential": "a"},
            "users": {"ada": {"role": "viewer", "token": {"env": "ABSENT_1"}}},
        },
        "alarms": {"webhook": {"env": "ABSENT_2"}},
        "mqtt": {"host": "127.0.0.1", "username": "emsd", "password": {"credential": "b"}},
        "assets": {
            "grid": GRID | {"import_price": {"feed": "entsoe", "zone": "FR", "token": {"env": "ABSENT_3"}}}
        },
    }
    places = [cause.partition(":")[0] for cause in warnings(**sections)]
    assert sorted(places) == [
        *("alarms.webhook", "assets.grid.import_price.token", "mqtt.password"),
        *("web.token", "web.users.ada.token"),
    ]
    with pytest.raises(InputError, match="ABSENT_1 is not set"):
        check("--with-secrets", **sections)
    with pytest.raises(InputError, match="there is a password without a user"):
        check(mqtt={"host": "127.0.0.1", "password": {"env": "ABSENT_1"}})


def test_a_file_kept_from_this_user_is_a_warning_unless_it_is_a_table_or_misspelt(monkeypatch):
    def refusing(opener):
        def refuse(path, *arguments, **options):
            if "private" in Path(path).name:
                raise PermissionError(13, "Permission denied")
            return opener(path, *arguments, **options)

        return refuse

    # Root can read any file, whatever its mode.
    monkeypatch.setattr(os, "open", refusing(os.open))
    monkeypatch.setattr(Path, "open", refusing(Path.open))
    broker = {"host": "127.0.0.1", "tls": {"cert": "private.pem"}}
    assert len(warnings(web={"token": {"file": "private"}}, mqtt=broker)) == 2
    with pytest.raises(InputError, match="No such file"):
        check(web={"token": {"file": "tokn"}})
    with pytest.raises(InputError, match=r"private\.csv"):
        check(assets={"grid": GRID | {"import_price": {"file": "private.csv"}}})


@pytest.mark.parametrize(
    ("typed", "meant", "others"),
    [
        ("imprt_max_kw", "import_max_kw", ["export_max_kw"]),
        ("import_kw", "import_max_kw", ["import_price"]),
        ("max_charge_kw", "charge_max_kw", ["discharge_max_kw"]),
        ("maximum_kw", "max_kw", ["min_kw"]),
        ("chargeEfficiency", "charge_efficiency", ["discharge_efficiency"]),
        ("charge_from_grid", "may_charge_from_grid", ["charge_max_kw"]),
        ("step", "step_min", ["start"]),
        ("Berlin", "Europe/Berlin", ["Europe/Dublin"]),
        ("chiller", None, ["boiler"]),
        ("pump", None, ["dump", "heat_pump"]),
        ("export_max_kw", None, ["import_max_kw", "max_kw"]),
        ("discharge_cost", None, ["charge_cost"]),
        ("max_soc", None, ["min_soc"]),
        ("min_down_h", None, ["min_up_h"]),
        ("stop_cost", None, ["start_cost"]),
        ("price", None, ["lost_load_price"]),
        ("efficiency", None, ["charge_efficiency", "discharge_efficiency"]),
        ("load-2024.csv", None, ["load-2023.csv"]),
        ("current_l4_a", None, ["current_l1_a"]),
    ],
)
def test_only_a_slip_gets_a_guess(typed, meant, others):
    remedy = suggestion(typed, [*others, meant or "type"])
    assert remedy == f"did you mean {meant!r}?" if meant else remedy.startswith("use one of")


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"charge_max": 3}, "'charge_max_kw' is already there"),
        ({"loss_per_s": 0.1}, "the wrong unit\n  did you mean 'loss_per_h'"),
        ({"type": "ice_cream_maker"}, "use one of"),
        ({"type": "water_tank"}, "describe it as `type: store`"),
    ],
)
def test_the_remedy_for_an_unknown_name(keys, remedy):
    with pytest.raises(InputError, match=remedy):
        check(assets={"grid": GRID, "battery": BATTERY | keys})


def test_a_key_with_another_unit_is_one_mistake():
    with pytest.raises(InputError) as raised:
        check(assets={"grid": {"type": "grid", "import_max_w": 5000, "import_price": 0.3}})
    assert "missing" not in str(raised.value)


@pytest.mark.parametrize("cop", [0, {"daily": {"00:00": 3, "12:00": 0}}])
def test_a_cop_of_zero_gets_a_warning(cop):
    pump, heat = {"type": "heat_pump", "max_kw": 9, "cop": cop}, {"type": "heat_load", "demand_kw": 4}
    assert warnings(assets={"grid": GRID, "pump": pump, "heat": heat}) == ["assets.pump.cop: 0 is too small"]


@pytest.mark.parametrize(
    ("sections", "grid", "others", "count"),
    [
        ({"timezone": "America/Chicago"}, {"phase_max_a": 200}, {}, 1),
        ({"timezone": "US/Pacific"}, {}, {"cars": CARS}, 1),
        ({"location": {"country": "CA-ON"}}, {"phase_max_a": 200}, {}, 1),
        ({"timezone": "America/Chicago"}, {"phase_max_a": 200, "voltage_v": 230}, {}, 0),
        ({"timezone": "America/Chicago"}, {}, {"cars": CARS | {"voltage_v": 240}}, 0),
        ({"timezone": "America/Chicago"}, {}, {}, 0),
        ({"timezone": "America/Santiago"}, {"phase_max_a": 200}, {}, 0),
    ],
)
def test_amperes_at_an_assumed_230_v_get_a_warning_in_a_country_of_120_v(sections, grid, others, count):
    causes = warnings(assets={"grid": GRID | {"device": METER} | grid, **others}, **sections)
    assert sum("230 V" in cause for cause in causes) == count


@pytest.mark.parametrize(
    ("options", "currency"),
    [
        (("--timezone", "America/Denver"), "USD"),
        (("--timezone", "Europe/Oslo"), "NOK"),
        (("--timezone", "Europe/Vienna"), "EUR"),
        (("--timezone", "Asia/Tokyo"), "JPY"),
        (("--timezone", "UTC", "--currency", "kes"), "KES"),
    ],
)
def test_init_writes_the_currency_of_the_time_zone(options, currency):
    emsd("init", *options)
    assert load_site(SITE).currency == currency
