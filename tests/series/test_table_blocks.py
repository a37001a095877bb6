"""Files that hold several tables, days in columns, total rows, and the labels of the spring clock change."""

import re
from datetime import datetime, timedelta

import pytest
from openpyxl import Workbook

from controller.site.errors import InputError

MIDNIGHT = datetime.fromisoformat("2024-01-15")


def uneven(count, first=0):
    return [(1, 4, 2, 5, 2, 1, 3)[(first + row) % 7] for row in range(count)]


def lines(values, step_min=60, day=0, form="{},{}"):
    start = MIDNIGHT + timedelta(days=day)
    return [
        form.format(f"{start + timedelta(minutes=step_min * row):%Y-%m-%d %H:%M}", value)
        for row, value in enumerate(values)
    ]


def beside(left, right, between=","):
    blank = "," * left[0].count(",")
    return "\n".join((left[at] if at < len(left) else blank) + between + row for at, row in enumerate(right))


def text(*parts):
    return "\n".join(line for part in parts for line in ([part] if isinstance(part, str) else part))


@pytest.mark.parametrize(
    ("left", "right", "between"),
    [("time,pv", "time,load", ","), ("Day,pv", "Stamp,load", ","), ("a,pv", "b,load", ",,")],
)
def test_a_column_has_the_times_of_its_own_block(read, left, right, between):
    table = beside([left, *lines(uneven(9), 1440, -20)], [right, *lines(uneven(96), 15)], between)
    load, pv = read(table, "load", "UTC"), read(table, "pv", "UTC")
    assert (load.starts[0], load.values, load.minutes) == ("2024-01-15 00:00", uneven(96), [15] * 96)
    assert (pv.starts[0], pv.values, pv.minutes) == ("2023-12-26 00:00", uneven(9), [1440] * 9)
    assert load.warnings == pv.warnings == ""


def test_blocks_with_the_values_before_their_times(read):
    blocks = ([f"{name},time", *lines(uneven(9), day=day, form="{1},{0}")] for day, name in enumerate("ab"))
    table = beside(*blocks)
    assert [read(table, name, "UTC").starts[0] for name in "ab"] == ["2024-01-15 00:00", "2024-01-16 00:00"]


def test_a_daily_block_does_not_borrow_the_clock_of_its_neighbour(read):
    days = ["Date,sum", *(f"2024-01-{day},{day}" for day in range(15, 23))]
    table = beside(days, ["Date,Time,load", *(line.replace(" ", ",") for line in lines(uneven(24)))])
    assert (read(table, "sum").minutes, read(table, "load").minutes) == ([1440] * 8, [60] * 24)


def test_of_two_blocks_with_one_name_the_first_counts_and_the_other_has_a_number(read):
    table = beside(["time,load", *lines([9] * 8, 1440)], ["time,load", *lines(uneven(96), 15)])
    assert "other values for the same times" in read(table, "load").warnings
    assert (read(table, "load").values, read(table, "4").values) == ([9] * 8, uneven(96))


def test_the_time_of_a_peak_opens_no_block(read):
    rows = (f"2024-01-{day},7,2024-01-{day} {day * day % 24}:00,{day}" for day in range(13, 23))
    found = read(text("day,peak,at,load", rows), "load", "UTC")
    assert (found.starts[0], found.minutes) == ("2024-01-13 00:00", [1440] * 10)
    assert "not with those in 'at'" in found.warnings


def test_a_stacked_column_ends_at_another_header_and_goes_on_at_its_own(read):
    blocks = [
        [f"Data for 2024-01-{15 + day} 00:00 and 24 hours", f"{name} time,{name}", *lines(values, day=day)]
        for day in (0, 1)
        for name, values in (("Delivered", uneven(24, 24 * day)), ("Received", [7, 0] * 12))
    ]
    assert (read(text(*blocks), "Delivered").values, read(text(*blocks), "Received").values) == (
        uneven(48),
        [7, 0] * 24,
    )
    with pytest.raises(InputError, match="set column to one of 'Delivered', 'Received'"):
        read(text(*blocks))


def test_a_column_goes_on_where_a_later_header_moves_it(read):
    later = lines(uneven(24, 24), day=1, form="x,{},0,{}")
    found = read(text("time,load", lines(uneven(24)), "site,time,pv,load", later), "load")
    assert (found.values, found.warnings) == (uneven(48), "")


def test_a_block_keeps_its_own_unit(read):
    table = text("time,load", ",kW", lines(uneven(24)), "time,load", ",W", lines([2000] * 24, day=1))
    assert read(table, "load").values == uneven(24) + [2] * 24


@pytest.mark.parametrize(
    ("first", "second", "label"),
    [
        (["Phase A", "time,load"], ["Phase B", "time,load"], "Phase B"),
        (["Meter,11", "time,load"], ["Meter,12", "time,load"], "Meter 12"),
        (["time,load"], ["Export"], "Export"),
        (["time,load"], ["time,load"], "no. 2"),
    ],
)
def test_blocks_with_one_header_are_chosen_by_their_title(read, first, second, label):
    table = text(first, lines(uneven(24)), second, lines(uneven(24, 1)))
    with pytest.raises(InputError, match=r"where: \{'block': "):
        read(table, "load")
    assert read(table, "load", where={"block": label}).values == uneven(24, 1)


@pytest.mark.parametrize("note", ["Page 2\ntime,load", "Note,the meter was replaced", "Total,55", "Week 3"])
def test_pages_and_notes_do_not_end_a_column(read, note):
    found = read(text("time,load", lines(uneven(24)), note, lines(uneven(24, 24), day=1)), "load")
    assert (found.values, found.warnings) == (uneven(48), "")


def test_a_series_goes_on_in_the_next_sheet(read, tmp_path):
    book = Workbook()
    for day, sheet in enumerate([book.active, book.create_sheet("Next")]):
        for line in ["time,load", *lines(uneven(24, 24 * day), day=day)]:
            sheet.append(line.split(","))
    book.save(tmp_path / "days.xlsx")
    assert read(tmp_path / "days.xlsx", "load").values == uneven(48)
    assert read(tmp_path / "days.xlsx", "load", sheet="Next").values == uneven(24, 24)


def test_hours_beside_quarters_keep_their_energy(read):
    cells = [f"{value},1" for hour in uneven(6) for value in (hour, "", "", "")]
    found = read(text("time,hourly,quarterly", lines(cells, 15)), "hourly", unit="kWh")
    assert (found.values, found.minutes) == (uneven(6), [60] * 6)


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


NUMBERINGS = {
    "kWh_1": lambda n, step: f"kWh_{n + 1}",
    "1": lambda n, step: f"{n + 1}",
    "from 0": lambda n, step: f"P{n:02}",
    "Consumption(KWh) HH1": lambda n, step: f"Consumption(KWh) HH{n + 1}",
    "[00:30]": lambda n, step: f"[{clock((n + 1) * step)}]",
    "00:00 kWh": lambda n, step: f"{clock(n * step)} kWh",
    "span": lambda n, step: f"{clock(n * step)} - {clock((n + 1) * step % 1440)}",
    "H0030": lambda n, step: "H" + clock((n + 1) * step % 1440).replace(":", ""),
    "hr0000": lambda n, step: "hr" + clock(n * step).replace(":", ""),
    "0.5": lambda n, step: f"{(n + 1) * step / 60:g}",
    "12:30 AM": lambda n, step: f"{MIDNIGHT + timedelta(minutes=n * step):%I:%M %p}",
    "Hour 1 Q1": lambda n, step: f"Hour {n * step // 60 + 1} Q{n % (60 // step) + 1}",
}


def day_rows(names, days, cell="{}"):
    rows = (f"7,{day},999,{','.join(map(cell.format, values))},x" for day, values in days.items())
    return text(f"MPAN,Date,Total,{','.join(names)},Note", rows)


@pytest.mark.parametrize("count", [48, 96])
@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_days_in_columns_under_any_numbering(read, numbering, count):
    step = 1440 // count
    names = [NUMBERINGS[numbering](n, step) for n in range(count)]
    days = {"15/01/2024": uneven(count), "16/01/2024": uneven(count, count)}
    found = read(day_rows(names, days), "value", "UTC", unit="kW")
    assert (found.starts[0], found.values, set(found.minutes)) == (
        "2024-01-15 00:00",
        uneven(2 * count),
        {step},
    )


@pytest.mark.parametrize("pair", ["HH{0},ReadTypeHH{0}", "kWh_{0},Data Marker", "kWh_{0},kVArh_{0}"])
def test_columns_between_the_periods(read, pair):
    names = [pair.format(n + 1) for n in range(48)]
    table = day_rows(names, {"15/01/2024": uneven(48)}, "{},9" if "kVA" in pair else "{},A")
    assert read(table, unit="kW").values == uneven(48)


def test_periods_in_the_order_of_the_alphabet(read):
    names, values = zip(*sorted((f"kWh_{n + 1}", value) for n, value in enumerate(uneven(48))), strict=True)
    assert read(day_rows(names, {"15/01/2024": values}), unit="kW").values == uneven(48)


def test_one_period_is_no_series_but_the_daily_total_is(read):
    table = day_rows([f"kWh_{n + 1}" for n in range(48)], {f"{day}/01/2024": uneven(48) for day in (15, 16)})
    with pytest.raises(InputError, match="only one of the 48 periods"):
        read(table, "kWh_1")
    assert read(table, "Total", unit="kWh", counter=False).values == [999 / 24] * 2


def test_numbered_meters_are_no_periods(read):
    names = [f"meter_{n + 1}" for n in range(24)]
    daily = day_rows(names, {"15/01/2024": uneven(24), "16/01/2024": uneven(24, 1)})
    assert read(daily, "meter_2").values == [4, 2]
    assert "if they are separate series" in read(daily).warnings
    hourly = day_rows(names, {"15/01/2024 01:00": uneven(24), "15/01/2024 02:00": uneven(24, 1)})
    assert (read(hourly, "meter_2").values, read(hourly, "meter_2").warnings) == ([4, 2], "")


@pytest.mark.parametrize("pad", ["", 0])
@pytest.mark.parametrize("width", [48, 50])
@pytest.mark.parametrize("hole", [2, 46], ids=["by the clock", "by elapsed time"])
def test_padded_day_rows_in_spring(read, pad, width, hole):
    short = uneven(46)
    days = {"31/03/2024": [*short[:hole], pad, pad, *short[hole:]], "01/04/2024": uneven(48, 46)}
    days = {day: values + [pad] * (width - 48) for day, values in days.items()}
    found = read(day_rows([f"HH{n + 1}" for n in range(width)], days), zone="Europe/London")
    assert (found.starts[0], found.values, found.warnings) == ("2024-03-31 00:00", uneven(94), "")


@pytest.mark.parametrize("pad", ["", 0])
@pytest.mark.parametrize("extra", ["H3B", "H3DST"])
def test_a_column_for_the_repeated_hour(read, extra, pad):
    names = ["H1", "H2", "H3", extra, *(f"H{hour}" for hour in range(4, 25))]
    days = {"26.10.2024": [*uneven(3), pad, *uneven(21, 3)], "27.10.2024": uneven(25, 24)}
    found = read(day_rows(names, days))
    assert (found.values, set(found.minutes), found.warnings) == (uneven(49), {60}, "")


def test_a_gas_day_runs_into_the_next_morning(read):
    names = [clock((6 + hour) % 24 * 60) for hour in range(24)]
    found = read(day_rows(names, {"15/01/2024": uneven(24), "16/01/2024": uneven(24, 24)}), zone="UTC")
    assert (found.starts[0], found.values, found.warnings) == ("2024-01-15 06:00", uneven(48), "")


def test_a_day_in_each_column(read):
    rows = (f"{clock(60 * hour)};{uneven(48)[hour]};{uneven(48)[24 + hour]}" for hour in range(24))
    assert read(text("Zeit;15.01.2024;16.01.2024", rows), "value").values == uneven(48)


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("DeliveryDate,DeliveryHour,DeliveryInterval", "01/15/2024,{next},{part}"),
        ("Date,Hour Ending,Interval", "2024-01-15,{next:02}:00,{part}"),
        ("time,quarter", "2024-01-15 {hour:02}:00,{part}"),
    ],
)
@pytest.mark.parametrize(("hours", "parts"), [(24, 4), (2, 4), (24, 12)])
def test_an_hour_beside_its_parts(read, header, stamp, hours, parts):
    rows = (
        stamp.format(hour=n // parts, next=n // parts + 1, part=n % parts + 1) + f",{value}"
        for n, value in enumerate(uneven(hours * parts))
    )
    found = read(text(f"{header},load", rows), zone="UTC")
    assert (found.starts[0], found.values) == ("2024-01-15 00:00", uneven(hours * parts))
    assert set(found.minutes) == {60 / parts}


TOTALS = {
    "a word for the stamp": ("{d} {h}:00", "Total"),
    "a word before the date": ("{d} {h}:00", "Summe {d}"),
    "a word for the time": ("{d},{h}:00", "{d},Total"),
    "another word for the time": ("{d},{h}:00", "{d},Tag"),
    "no time": ("{d},{h}:00", "{d},"),
    "the bare date": ("{d} {h}:00", "{d}"),
    "the last minute": ("{d} {h}:00", "{d} 23:59"),
    "the first stamp again": ("{d} {h}:00", "{d} 00:00"),
    "a span of a day": ("{d} {h}:00,{d} {h}:59", "{d} 00:00,{d} 23:59"),
    "a word for the period": ("{d},{n}", "{d},Total"),
}


@pytest.mark.parametrize("is_above", [False, True])
@pytest.mark.parametrize("name", TOTALS)
def test_total_rows_between_the_data(read, name, is_above):
    stamp, total = TOTALS[name]
    rows = []
    for day in range(3):
        date, values = f"2024-01-{15 + day}", uneven(24, 24 * day)
        own = [f"{stamp.format(d=date, h=f'{h:02}', n=h + 1)},{value}" for h, value in enumerate(values)]
        own.insert(0 if is_above else 24, f"{total.format(d=date)},{sum(values)}")
        rows += own
    found = read(text("Date,Time,load" if "," in stamp else "Date,load", rows), "load", "UTC", unit="kWh")
    assert (found.starts[0], found.values, set(found.minutes)) == ("2024-01-15 00:00", uneven(72), {60})


def test_a_midnight_without_its_time_is_no_total(read):
    table = text("time,load", lines(uneven(72))).replace(" 00:00", "")
    assert (read(table).values, read(table).warnings) == (uneven(72), "")


def spring(labels):
    rows = (f"2024-03-31 {label},{value}" for label, value in zip(labels.split(), uneven(99), strict=False))
    return text("time,load", rows)


@pytest.mark.parametrize(
    ("labels", "stamps"),
    [
        ("00:00 01:00 02:00 04:00 05:00", "start"),
        ("00:00 02:00 03:00 04:00 05:00", "start"),
        ("00:00 00:30 01:00 01:30 02:00 02:30 04:00 04:30", "start"),
        ("00:00 00:30 01:00 02:30 03:00 03:30", "start"),
        ("00:00 00:30 01:00 01:30 02:00 03:30 04:00", "start"),
        ("01:00 02:00 03:00 05:00 06:00", "end"),
        ("00:30 01:00 01:30 02:00 02:30 03:00 04:30 05:00", "end"),
        ("00:30 01:00 02:30 03:00 03:30 04:00", "end"),
        ("00:00-00:59 01:00-01:59 02:00-02:59 04:00-04:59 05:00-05:59", None),
        ("00:00-01:00 01:00-02:00 02:00-04:00 04:00-05:00", None),
        ("00:00-00:30 00:30-01:00 01:00-01:30 02:30-03:00 03:00-03:30", None),
    ],
)
def test_labels_of_the_spring_clock_change(read, labels, stamps):
    found, count = read(spring(labels), stamps=stamps), len(labels.split())
    assert (found.starts[0], found.values, found.warnings) == ("2024-03-30 23:00", uneven(count), "")
    assert len(set(found.minutes)) == 1


@pytest.mark.parametrize(
    "hours", ["2:00,7\n2024-03-31 3:00,", "3:00,0\n2024-03-31 3:00,7", "2:00,0\n2024-03-31 3:00,7"]
)
def test_a_placeholder_at_the_spring_clock_change(read, hours):
    table = f"time,load\n2024-03-31 0:00,1\n2024-03-31 1:00,2\n2024-03-31 {hours}\n2024-03-31 4:00,3\n"
    assert (read(table).values, read(table).warnings) == ([1, 2, 7, 3], "")


def test_a_zone_in_the_header_stays_local_where_the_skipped_hour_is_labelled(read):
    found = read(spring("00:00 01:00 02:00 04:00 05:00").replace("time", "time (CET)"), stamps="start")
    assert found.starts[-1] == "2024-03-31 03:00"


def test_two_signs_of_end_stamps_settle_it(read):
    found = read(
        spring(" ".join(clock(m) for m in range(30, 1440, 30) if m not in (150, 180)))
        + "\n2024-04-01 00:00,1"
    )
    assert (found.starts[0], set(found.minutes), found.warnings) == ("2024-03-30 23:00", {30}, "")


def test_a_fixed_zone_for_a_local_table_gets_a_warning(read):
    found = read(spring("00:00 01:00 02:00 04:00 05:00 06:00"), timezone="Etc/GMT-1")
    assert "remove the table's timezone" in found.warnings


def test_no_fixed_zone_is_advised_for_a_table_that_follows_the_clocks(read):
    autumn = [f"2024-10-27 0{hour}:00,1" for hour in range(6)]
    found = read(text(spring("00:00 01:00 03:00 04:00"), autumn))
    assert "listed only once" in found.warnings
    assert "timezone" not in found.warnings


def test_zeros_in_the_skipped_hour_among_zeros_get_a_warning(read):
    found = read(re.sub(r",\d", ",0", spring("00:00 01:00 02:00 03:00 04:00")))
    assert "Etc/GMT-1 (winter time all year)" in found.warnings
