"""Numbers, units, clock changes, counters and gaps, and the messages for what cannot be decided."""

import zipfile
from datetime import datetime, timedelta

import pytest

from controller.site import limits
from controller.site.errors import InputError


def table(values, step_min=60, separator=",", header="load"):
    start = datetime.fromisoformat("2024-01-15")
    lines = [
        f"{start + timedelta(minutes=step_min * row)}{separator}{value}" for row, value in enumerate(values)
    ]
    return "\n".join([f"time{separator}{header}", *lines])


def on_day(day, clocks):
    return "time,load\n" + "".join(f"{day} {clock},{row}\n" for row, clock in enumerate(clocks.split(), 1))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234,5", "1.000", "7"], [1234.5, 1000, 7]),
        (["1,234.5", "1,000", "7"], [1234.5, 1000, 7]),
        (["1 234,5", "1\u00a0000", "1\u202f000,25"], [1234.5, 1000, 1000.25]),
        (["1'234.5", "1\u2019000"], [1234.5, 1000]),
        (["1,234", "0,500"], [1.234, 0.5]),
        (["1.234", "987"], [1234, 987]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["\u22121,5", "(2,5)", "3,5-", "+4", "1,5E-2", ",5"], [-1.5, -2.5, -3.5, 4, 0.015, 0.5]),
        (["€ 0,25", "0,30 €", "-€0,10"], [0.25, 0.3, -0.1]),
    ],
)
def test_numbers(read, cells, values):
    assert read(table(cells, separator=";")).values == values


def test_another_column_settles_the_decimal_mark(read):
    assert read(table(["1.234;0,5", "2.345;1"], separator=";", header="load;other"), "load").values == [
        1234,
        2345,
    ]


@pytest.mark.parametrize(
    ("unit", "value"),
    [
        ("W", 0.2),
        ("MW", 2e5),
        ("kWh", 800),
        ("Wh", 0.8),
        ("EUR/MWh", 0.2),
        ("ct/kWh", 2),
        ("gCO2eq/kWh", 0.2),
    ],
)
def test_units(read, unit, value):
    assert read(table([200, 200], step_min=15), unit=unit).values == [value] * 2


def test_the_unit_in_the_header_counts_unless_scale_is_given(read):
    text = table([80, 90], header="Preis [€/MWh]")
    assert read(text).values == [0.08, 0.09]
    assert "converted from €/MWh" in read(text).warnings
    assert read(text, scale=0.001).values == [80, 90]
    assert "the table says €/MWh" in read(text, unit="EUR/kWh").warnings


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("Verbrauch kWh gesamt", 800),
        ("Active energy Wh (A)", 0.8),
        ("Usage (kilowatt-hours)", 800),
        ("Bezug [kWh/15min]", 800),
        ("Wärme [kWh_th]", 800),
        ("Preis (Cent/kWh brutto)", 2),
        ("Preis in Euro pro MWh", 0.2),
        ("LBMP ($/MWHr)", 0.2),
        ("Carbon intensity gCO₂eq/kWh (direct)", 0.2),
        ("Battery 10 kWh power", 200),
    ],
)
def test_a_unit_anywhere_in_the_header(read, header, value):
    assert read(table([200, 200], step_min=15, header=header)).values == [value] * 2


@pytest.mark.parametrize(
    ("header", "hint"), [("load_w", "w"), ("kwh_import", "kwh"), ("spot_eur_mwh", "eur/mwh")]
)
def test_a_unit_in_the_name_only_gets_a_warning(read, header, hint):
    found = read(table([500, 400], header=header))
    assert (found.values, f"its name suggests {hint}\n" in found.warnings) == ([500, 400], True)


def test_an_energy_that_scale_leaves_unconverted_gets_a_warning(read):
    assert "not converted from kWh" in read(table([-2, -1], header="Import (kWh)"), scale=-1).warnings


def test_a_price_per_kwh_is_no_energy(read):
    assert read(table([0.3, 0.2], step_min=15, header="Price (kWh)")).values == [0.3, 0.2]


@pytest.mark.parametrize(
    ("clocks", "stamps"),
    [
        ("01:30 02:00 02:30 02:00 02:30 03:00", "start"),
        ("02:00 02:30 02:00 02:30 03:00 03:30", "end"),
        ("02:00 02:30 03:00 02:30 03:00 03:30", "end"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_repeated_hour(read, clocks, stamps, order):
    header, *lines = on_day("2024-10-27", clocks).splitlines()
    found = read("\n".join([header, *lines[::order]]), stamps=stamps)
    assert (found.starts[0], found.values, found.minutes) == (
        "2024-10-26 23:30",
        [1, 2, 3, 4, 5, 6],
        [30] * 6,
    )


def test_repeated_hour_sorted_by_the_clock(read):
    assert read(on_day("2024-10-27", "01:30 02:00 02:00 02:30 02:30 03:00")).values == [1, 2, 4, 3, 5, 6]


@pytest.mark.parametrize(
    ("clocks", "stamps"),
    [
        ("01:00 01:30 03:00 03:30", "start"),
        ("01:30 03:00 03:30 04:00", "end"),
        ("01:30 02:00 03:30 04:00", "end"),
    ],
)
def test_skipped_hour(read, clocks, stamps):
    found = read(on_day("2024-03-31", clocks), stamps=stamps)
    assert (found.starts[0], found.minutes, found.warnings) == ("2024-03-31 00:00", [30] * 4, "")


def test_an_empty_row_for_the_skipped_hour(read):
    spans = (
        f"31.03.2024 0{hour}:00 - 31.03.2024 0{hour + 1}:00,{value}"
        for hour, value in enumerate([1, 2, "", 3])
    )
    found = read("\n".join(["time,load", *spans]))
    assert (found.values, found.minutes, found.warnings) == ([1, 2, 3], [60] * 3, "")


@pytest.mark.parametrize(("day", "hours"), [("31/03/2024", 23), ("27/10/2024", 25)])
def test_numbered_hours_on_the_day_of_a_clock_change(read, day, hours):
    found = read("Fecha;Hora;load\n" + "".join(f"{day};{hour};{hour % 2}\n" for hour in range(1, hours + 1)))
    assert (found.minutes, found.warnings) == ([60] * hours, "")


@pytest.mark.parametrize("header", ["Data;Ora;Periodo", "Päivä;Tunti;Vartti"])
def test_the_finest_numbered_column_gives_the_time(read, header):
    lines = (f"2024-01-15;{'x' if 'Tunti' in header else n // 4 + 1};{n + 1};{n % 7}" for n in range(96))
    found = read("\n".join([f"{header};load", *lines]), "load")
    assert (found.starts[0], found.minutes) == ("2024-01-14 23:00", [15] * 96)


def test_a_clock_without_summer_time(read):
    text = on_day("2024-04-07", "00:00 01:00 02:00 03:00 04:00")
    assert (
        "table.csv:4: the clocks of Australia/Sydney go back" in read(text, zone="Australia/Sydney").warnings
    )
    named = read(text.replace("time", "Time (AEST)"), zone="Australia/Sydney")
    assert (named.starts[0], named.minutes, named.warnings) == ("2024-04-06 14:00", [60] * 5, "")


def test_an_abbreviation_means_what_it_means_at_the_site(read):
    text = on_day("2024-01-15", "08:00 09:00").replace("time", "Time (CST)")
    assert read(text, zone="Asia/Shanghai").starts[0] == "2024-01-15 00:00"


@pytest.mark.parametrize(("header", "month"), [("dd/MM/yyyy HH:mm", "02-01"), ("MM/DD/YYYY", "01-02")])
def test_a_format_in_the_header_settles_the_order(read, header, month):
    assert (
        read(on_day("01/02/2024", "01:00 02:00").replace("time", header)).starts[0] == f"2024-{month} 00:00"
    )


def test_numbered_hours_on_following_days_settle_the_order(read):
    lines = (f"03/0{day}/2024,{hour},1" for day in (4, 5) for hour in range(1, 25))
    assert read("\n".join(["Date,Hour Ending,load", *lines])).starts[0] == "2024-03-03 23:00"


@pytest.mark.parametrize(("midnight", "stamps"), [("24:00", None), ("00:00", "end")])
def test_a_day_that_closes_with_its_own_midnight(read, midnight, stamps):
    found = read(
        on_day("2024-01-15", " ".join(f"{hour:02}:00" for hour in range(1, 24)) + f" {midnight}"),
        stamps=stamps,
    )
    assert (found.starts[0], found.values) == ("2024-01-14 23:00", list(range(1, 25)))


def test_stamps_that_look_like_ends_get_a_warning(read):
    assert (
        "set stamps to end" in read(table(["x", *[1] * 24]).replace("2024-01-15 00:00:00,x\n", "")).warnings
    )


@pytest.mark.parametrize(("days", "first"), [(("01/02", "02/02"), "02-01"), (("02/01", "02/02"), "02-01")])
def test_days_that_follow_each_other_settle_the_order(read, days, first):
    text = "time,load\n" + "".join(f"{day}/2024 {hour}:00,1\n" for day in days for hour in (6, 18))
    assert read(text).starts[0] == f"2024-{first} 05:00"


def test_the_step_may_change(read):
    found = read(on_day("2025-10-01", "00:00 01:00 02:00 03:00 03:15 03:30 03:45 04:00 04:15"))
    assert (found.minutes, found.warnings) == ([60] * 3 + [15] * 6, "")


def test_monthly_prices(read):
    found = read("month,gas\n2024-01,0.08\n2024-02,0.07\n2024-03,0.06\n", zone="UTC")
    assert [minutes / 1440 for minutes in found.minutes] == [31, 29, 31]


def test_a_price_list_holds_until_the_next(read):
    found = read(
        "since,gas\n2024-01-01,0.08\n2024-01-11,0.07\n2024-06-09,0.06\n2024-07-01,0.05\n", zone="UTC"
    )
    assert [minutes / 1440 for minutes in found.minutes[:3]] == [10, 150, 22]


@pytest.mark.parametrize("nothing", ["", "-", "n/a", "NaN", "#DIV/0!", "unavailable", "-9999", "fault"])
def test_a_short_gap_is_bridged_and_reported(read, nothing):
    found = read(table([10, nothing, nothing, 40]))
    assert found.values == [10, 20, 30, 40]
    assert ":3: 'load' has 1 gap of 2 h" in found.warnings


def test_a_long_gap_stays_open(read):
    lines = table(range(1, 11)).splitlines()
    found = read("\n".join(lines[:4] + lines[7:]), unit="kWh", counter=False)
    assert (found.values, found.minutes) == ([1, 2, 3, 7, 8, 9, 10], [60] * 7)
    assert "left without a value, first from 2024-01-15T02:00:00+00:00 to 2024-01-15T05:00" in found.warnings


@pytest.mark.parametrize(
    ("readings", "power_kw"),
    [
        ([5000, 5001, 5003, 5004], [4, 8, 4]),
        ([5000, 5001, "", 5004, 5005], [4, 6, 4]),
        ([5000, 5001, 5002, 0, 5004, 5005, 5006], [4, 4, 4, 4, 4]),
        ([5000, 5001, 5002, 9999, 5004, 5005, 5006], [4, 4, 4, 4, 4]),
        ([5000, 5001, 5002, 5003, 0, 1, 2], [4, 4, 4, 4, 4, 4]),
    ],
    ids=["plain", "gap", "dropout", "spike", "new meter"],
)
def test_counters(read, readings, power_kw):
    assert read(table(readings, step_min=15), unit="kWh").values == power_kw


def test_a_counter_that_starts_anew_each_day(read):
    found = read(table([2 * (hour % 24) for hour in range(72)], header="Yield today (kWh)"))
    assert found.values == [2] * 71


@pytest.mark.parametrize(("readings", "power_kw"), [([5000, 5002], [2]), ([5000] * 3, [0, 0])])
def test_a_header_tells_a_counter_that_hardly_moves(read, readings, power_kw):
    assert read(table(readings, header="Zählerstand (kWh)")).values == power_kw


@pytest.mark.parametrize(
    ("readings", "power_kw"),
    [
        ([4210.5] * 6, [0] * 5),
        ([4210.5] * 4 + [4211.5] * 2, [0, 0, 0, 1, 0]),
        ([4210.5] * 6 + [0] + [4210.5] * 4, [0] * 9),
        ([-5000, -5001, -5003, -5004], [-1, -2, -1]),
    ],
    ids=["at rest", "one rise", "a stray reading", "running down"],
)
def test_a_counter_that_hardly_moves(read, readings, power_kw):
    assert read(table(readings), unit="kWh").values == power_kw


@pytest.mark.parametrize(("own", "power_kw"), [(0.015, [0] * 5), (2, [2] * 6)])
def test_a_column_at_rest_beside_a_counter_is_one_unless_it_is_its_difference(read, own, power_kw):
    text = table([f"{900 + 2 * row},{own}" for row in range(6)], header="Import kWh,Other kWh")
    assert read(text, "Other kWh").values == power_kw


def test_a_flat_load_is_read_as_energy_with_a_warning(read):
    found = read(table([250] * 6), unit="kWh")
    assert (found.values, "set counter" in found.warnings) == ([250] * 6, True)


def test_a_short_rise_is_not_taken_for_a_counter(read):
    found = read(table([1, 2, 3, 4]), unit="kWh")
    assert (found.values, "set counter" in found.warnings) == ([1, 2, 3, 4], True)
    assert read(table([1, 2, 3, 4]), unit="kWh", counter=True).values == [1, 1, 1]


REFUSED = {
    "day or month": (on_day("01/02/2024", "00:00 01:00"), 2, "date_order"),
    "days or months": ("t,load\n01/01/2024,1\n01/02/2024,2\n01/03/2024,3\n", 2, "date_order"),
    "mixed orders": ("t,load\n13/01/2024,1\n14/01/2024,1\n01/15/2024,2\n", 4, "not a time"),
    "thousands or decimals": (table(["1.234", "2.345"], separator=";"), 2, "set decimal"),
    "quoted thousands or decimals": (table(['"1,234"', '"2,345"']), 2, "set decimal"),
    "mixed marks": (table(["1,5", "2,5", "3.5"], separator=";"), 4, "'3.5' is not a number"),
    "bare decimal commas": (table(["1,5", "2,5"]), 2, "commas stood within numbers"),
    "mistyped number": (table([1, "2O.5", 3]), 3, "not a number"),
    "mistyped stamp": (table([1, 2, 3]).replace("15 01:00", "45 01:00"), 3, "not a time"),
    "mistyped first stamp": (table([1, 2, 3]).replace("15 00:00", "45 00:00"), 2, "not a time"),
    "mistyped clock": (table([1, 2, 3]).replace("01:00:00", "25:00:00"), 3, "not a time"),
    "values in the skipped hour": (on_day("2024-03-31", "01:00 02:00 03:00"), 3, "timezone"),
    "one time twice": (on_day("2024-01-15", "01:00 02:00 02:00"), 4, "time of line 3"),
    "two sensors": (table(["a,1"] * 5, header="id,load") + "\n2024-01-15 00:00,b,2", 7, "where: {'id': 'a'}"),
    "one sensor below another": (
        table(["a,1"] * 5, header="id,load") + "\n2024-01-15 00:07,b,2",
        7,
        "where: {'id': 'a'}",
    ),
    "mixed units": (table(["900,W", "1.2,kW"], header="load,Unit"), 1, "several units"),
    "open quote": (table([1, '"2', 3, 4]), 3, "quotation mark"),
    "misspelt column": (table([1, 2], header="laod"), 1, "did you mean 'laod'"),
    "no values": (table(["", ""]), 1, "has no values"),
    "no times": ("a,load\n1,2\n3,4\n", 2, "no column holds dates"),
    "header only": ("time,load\n", 1, "no rows"),
    "empty": ("", 1, "empty"),
    "web page": ("<!DOCTYPE html><p>Please log in", None, "web page"),
    "old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1", None, "xlsx"),
    "broken workbook": (b"PK\x03\x04 and no more", None, "not a sound xlsx"),
    "binary": (bytes(range(20)) * 50, None, "not a text file"),
    "endless line": ("1," * limits.LINE_CHARACTERS, None, "limit of 200,000 characters"),
    "too many rows": ("1\n" * (limits.TABLE_ROWS + 1000), None, "limit of 2,000,000 rows"),
    "too many columns": ("a," * 6000, None, "limit of 5,000 columns"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_line_and_cause(read, name):
    content, line, words = REFUSED[name]
    with pytest.raises(InputError) as caught:
        read(content, "load")
    assert words in str(caught.value)
    assert caught.value.line == line


def test_the_named_keys_settle_it(read):
    assert read(REFUSED["day or month"][0], date_order="mdy").starts[1] == "2024-01-02 00:00"
    assert read(REFUSED["thousands or decimals"][0], decimal=",").values == [1234, 2345]
    assert (
        read(REFUSED["values in the skipped hour"][0], timezone="Etc/GMT-1").starts[1] == "2024-03-31 01:00"
    )


def test_oversized_files_are_refused_unread(read, tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.write(tmp_path / "large.csv", "xl/worksheets/sheet1.xml")
    for name in ("large.csv", "large.xlsx"):
        with pytest.raises(InputError, match="limit of 100 MB"):
            read(tmp_path / name)
