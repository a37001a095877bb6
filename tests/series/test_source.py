"""Series on a time grid: tariffs, what is known when, and sessions."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from controller.site.series import Constant
from controller.site.times import parse_time

BERLIN = ZoneInfo("Europe/Berlin")
NAN = np.nan


def at(text):
    return parse_time(text, BERLIN).timestamp()


def grid(start, steps, step_h=1):
    return TimeGrid.regular(at(start), steps, step_h * 3600, BERLIN)


@pytest.fixture
def priced(tmp_path):
    """A source and its import price. `rows` become prices.csv."""

    def priced(price, rows=None, **keys):
        if rows:
            (tmp_path / "prices.csv").write_text("time,price\n" + "\n".join(rows))
        assets = {"grid": {"type": "grid", "import_max_kw": 1, "import_price": price}}
        site = site_from_data({"name": "a", "timezone": "Europe/Berlin", "assets": assets, **keys}, tmp_path)
        return SeriesSource(site), site.assets["grid"].import_price

    return priced


def hourly(values, day=15):
    return [f"2024-01-{day + hour // 24} {hour % 24:02}:00,{value}" for hour, value in enumerate(values)]


def test_rows_hold_for_their_interval_and_finer_ones_are_averaged(priced):
    source, form = priced({"file": "prices.csv"}, hourly([0.1, 0.3, 0.5]))
    assert source.values(form, grid("2024-01-15", 3, 0.5)).tolist() == [[0.1, 0.1, 0.3]]
    np.testing.assert_allclose(source.values(form, grid("2024-01-14 22:00", 4, 2)), [[NAN, 0.2, 0.5, NAN]])


def test_a_step_needs_half_of_its_time_covered(priced):
    source, form = priced({"file": "prices.csv"}, hourly([1, 3]))
    assert source.values(form, grid("2024-01-15", 1, 4)) == 2
    assert np.isnan(source.values(form, grid("2024-01-15", 1, 5)))


@pytest.mark.parametrize(
    ("value", "unit", "converted"),
    [(68, "°F", 20), (293.15, "K", 20), (36, "km/h", 10), (10, "EUR/GJ", 0.036), (2.93071, "EUR/therm", 0.1)],
)
def test_a_constant_in_another_unit(priced, value, unit, converted):
    source, _ = priced(0)
    assert source.values(Constant(value=value, unit=unit), grid("2024-01-15", 1)) == pytest.approx(converted)


def test_spot_price_with_fees_and_tax(priced):
    fee = {"daily": {"00:00": 5, "01:00": 10}, "unit": "ct/kWh", "add": 0.02}
    price = {
        "file": "prices.csv",
        "unit": "EUR/MWh",
        "scale": 1.1,
        "add": fee,
        "tax": 0.2,
        "min": 0,
        "max": 1,
    }
    source, form = priced(price, hourly([100, 200, -500, 4000]))
    np.testing.assert_allclose(source.values(form, grid("2024-01-15", 4)), [[0.216, 0.408, 0, 1]])


TIME_OF_USE = {
    "daily": {"07:00": 3, "22:00": 1},
    "exceptions": [
        {"dates": ["2024-12-24"], "daily": {"00:00": 9}},
        {"days": ["sat", "sun", "holiday"], "daily": {"00:00": 2}},
        {"since": "2025-01-01", "daily": {"00:00": 6}},
        {"months": "nov-feb", "days": "mon-thu", "daily": {"00:00": 4}},
        {"season": ["06-15", "09-14"], "daily": {"00:00": 5}},
    ],
}


@pytest.mark.parametrize(
    ("moment", "price"),
    [
        ("2024-04-10 06:00", 1),
        ("2024-04-10 07:00", 3),
        ("2024-04-10 21:30", 2),
        ("2024-04-13 12:00", 2),
        ("2024-05-30 12:00", 2),
        ("2024-01-10 12:00", 4),
        ("2024-01-12 12:00", 3),
        ("2024-06-14 12:00", 3),
        ("2024-09-13 12:00", 5),
        ("2024-12-24 12:00", 9),
        ("2025-04-10 12:00", 6),
    ],
)
def test_time_of_use(priced, moment, price):
    source, form = priced(TIME_OF_USE, location={"country": "DE-BY"})
    assert source.values(form, grid(moment, 1))[0, 0] == pytest.approx(price)


@pytest.mark.parametrize(("day", "price"), [("11-14", 1), ("11-15", 2), ("03-14", 2), ("03-15", 1)])
def test_a_season_over_new_year(priced, day, price):
    winter = {"season": ["11-15", "03-14"], "daily": {"00:00": 2}}
    source, form = priced({"daily": {"00:00": 1}, "exceptions": [winter]})
    assert source.values(form, grid(f"2024-{day}", 1)) == price


def test_a_tariff_follows_the_clock_through_its_changes(priced):
    source, form = priced({"daily": {"00:00": 1, "02:30": 2, "03:00": 3, "04:00": 4}})
    assert source.values(form, grid("2024-03-31", 4)).tolist() == [[1, 1, 3, 4]]
    assert source.values(form, grid("2024-10-27 03:00", 2)).tolist() == [[3, 4]]


def test_lists_and_scenarios(priced):
    keys = {"planning": {"horizon_h": 2, "step_min": 60}, "scenarios": {"method": "given"}}
    source, form = priced({"by_scenario": [[1, 2], 5]}, **keys)
    source.list_start_s = at("2024-01-15")
    np.testing.assert_equal(source.values(form, grid("2024-01-15", 3)), [[1, 2, NAN], [5, 5, 5]])


@pytest.mark.parametrize(("now", "known_hours"), [("2024-01-15 12:59", 24), ("2024-01-15 13:00", 48)])
def test_prices_are_known_from_their_publication(priced, now, known_hours):
    source, form = priced({"file": "prices.csv", "published_at": "13:00"}, hourly([1] * 72))
    assert np.isfinite(source.values(form, grid("2024-01-15", 72), at(now))).sum() == known_hours
    assert np.isfinite(source.values(form, grid("2024-01-15", 72))).all()


@pytest.mark.parametrize(
    ("now", "seen"), [("00:59", [NAN] * 4), ("02:59", [1, NAN, NAN, NAN]), ("03:00", [1, 2, 3, NAN])]
)
def test_measurements_never_lean_on_later_rows(priced, now, seen):
    source, form = priced({"file": "prices.csv"}, hourly([1, "", 3, 4]))
    np.testing.assert_equal(source.measured(form, grid("2024-01-15", 4), at(f"2024-01-15 {now}")), [seen])


def test_a_months_price_is_published_with_its_first_day(priced):
    source, form = priced({"file": "prices.csv", "published_at": "13:00"}, ["2024-01,1", "2024-02,2"])
    known = source.values(form, grid("2024-01-31", 2, 24), at("2024-01-02"))
    np.testing.assert_equal(known, [[1, NAN]])


def test_a_pattern_given_as_history_is_not_known_ahead(priced):
    source, form = priced({"daily": {"00:00": 1}})
    np.testing.assert_equal(source.measured(form, grid("2024-01-15", 2), at("2024-01-15 01:00")), [[1, NAN]])


def test_a_file_is_read_again_when_it_changes_and_kept_when_it_breaks(priced, tmp_path, caplog):
    source, form = priced({"file": "prices.csv"}, hourly([1, 2]))
    assert source.values(form, grid("2024-01-15", 1)) == 1
    (tmp_path / "prices.csv").write_text("\n".join(hourly([70, 80])))
    assert source.values(form, grid("2024-01-15", 1)) == 70
    (tmp_path / "prices.csv").unlink()
    assert source.values(form, grid("2024-01-15", 1)) == source.values(form, grid("2024-01-15", 1)) == 70
    assert caplog.text.count("earlier content stays in use") == 1


@pytest.fixture
def sessions(tmp_path):
    def sessions(text, field="energy_kwh", **keys):
        (tmp_path / "cars.csv").write_text(text)
        park = {"type": "ev_chargers", "count": 2, "max_kw": 11, "sessions": {"file": "cars.csv", **keys}}
        site = site_from_data({"name": "a", "timezone": "Europe/Berlin", "assets": {"cars": park}}, tmp_path)
        found = SeriesSource(site).sessions("cars")
        return [
            (each.arrival.timestamp(), each.departure.timestamp(), getattr(each, field)) for each in found
        ]

    return sessions


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("arrival,departure,energy_kwh\n2024-01-15T21:00Z,2024-01-16T06:30+01:00,12.5", {}),
        (
            "Bericht\n\nEnde;Start;Kosten;Energie [Wh]\n"
            "16.01.2024 06:30;15.01.2024 22:00;3,10;12.500,0\n;;3,10;1",
            {},
        ),
        ("Start Date,Start Time,End Date,End Time,kWh\n1/15/2024,10:00 PM,1/16/2024,6:30 AM,12.5", {}),
        ("Start,End,Start energy,Green energy,Energy total\n2024-01-15 22:00,2024-01-16 06:30,90,1,12.5", {}),
        ("Date,From,To,Energy\n2024-01-15,22:00,06:30,12.5 kWh", {}),
        (
            "connectionTime (UTC),disconnectTime (UTC),kWhDelivered\n2024-01-15 21:00,2024-01-16 05:30,12.5",
            {},
        ),
        (
            "a,b,c\n2024-01-15 22:00,2024-01-16 06:30,12500",
            {"columns": {"arrival": "a", "departure": "b", "energy_kwh": "c"}, "unit": "Wh"},
        ),
    ],
)
def test_session_files(sessions, text, keys):
    assert sessions(text, **keys) == [(at("2024-01-15 22:00"), at("2024-01-16 06:30"), 12.5)]


def test_sessions_are_sorted_and_unfinished_ones_reported(sessions, caplog):
    rows = [
        "2024-01-17 08:00,,3",
        "2024-01-16 08:00,2024-01-16 09:00,2",
        "2024-01-15 08:00,2024-01-15 09:00,1",
    ]
    assert [energy for *_, energy in sessions("\n".join(["arrival,departure,energy_kwh", *rows]))] == [1, 2]
    assert "cars.csv:2: 1 of the sessions" in caplog.text


def test_a_state_of_charge_in_per_cent(sessions):
    text = "arrival,departure,kWh,Start SoC (%)\n2024-01-15 08:00,2024-01-15 09:00,7,40"
    assert sessions(text, "arrival_soc")[0][2] == 0.4


def test_a_choice_between_columns_of_energy_is_told(sessions, caplog):
    sessions("arrival,departure,Energy day,Energy night\n2024-01-15 08:00,2024-01-15 09:00,7,2")
    assert "taken from 'Energy day', and not from 'Energy night'" in caplog.text


def test_a_failed_start_is_no_session(sessions):
    rows = ["2024-01-15 08:00,2024-01-15 08:00,0.02", "2024-01-15 08:05,2024-01-15 09:00,7"]
    assert [energy for *_, energy in sessions("\n".join(["arrival,departure,energy_kwh", *rows]))] == [7]


def test_one_session_settles_the_date_order_for_both_columns(sessions):
    assert sessions("arrival,departure,energy_kwh\n12/01/2024 22:00,13/01/2024 06:00,1")[0][0] == at(
        "2024-01-12 22:00"
    )


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("2024-01-15 09:00,2024-01-15 08:00,1", "not after the arrival"),
        ("2024-01-15 08:00,2024-01-15 09:00,-1", "energy_kwh: -1.0 is too small"),
        ("2024-01-15 08:00,2024-13-15 09:00,1", "is not a time"),
        ("tomorrow,2024-01-15 09:00,1", "is not a time"),
    ],
)
def test_a_bad_session_is_named_by_its_line(sessions, row, words):
    with pytest.raises(InputError, match=f"cars.csv:3: .*{words}"):
        sessions(f"arrival,departure,energy_kwh\n2024-01-14 08:00,2024-01-14 09:00,1\n{row}")
