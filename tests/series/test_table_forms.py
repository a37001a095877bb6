"""One series, 1.5, 2.5 and 3.5 kW in the hours from local midnight of 15 January 2024, in many forms."""

from datetime import datetime, time

import pytest
from openpyxl import Workbook

STARTS = ["2024-01-14 23:00", "2024-01-15 00:00", "2024-01-15 01:00"]
VALUES = [1.5, 2.5, 3.5]


def rows(template):
    """`h` is the hour, `n` the next, `v` the value and `c` the value with a decimal comma."""
    return "".join(
        template.format(h=hour, n=hour + 1, v=value, c=str(value).replace(".", ",")) + "\n"
        for hour, value in enumerate(VALUES)
    )


def assert_is_the_series(found):
    assert (found.starts, found.values, found.minutes) == (STARTS, VALUES, [60] * 3)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-15T{h:02}:00:00+01:00",
        "2024-01-15 {h:02}:00:00.000 +0100",
        "2024-01-15T{h:02}:00+01",
        "2024-01-15T{h:02}:00:00+01:00[Europe/Berlin]",
        "2024-01-15 {h:02}:00 CET",
        "2024-01-15 {h:02}:00 (UTC+01:00)",
        "2024/1/15 {h}:00",
        "2024-01-15 {h:02}",
        "2024. 01. 15. {h}:00",
        "2024年1月15日 {h}:00",
        "15.01.2024 {h:02}:00 Uhr",
        "15.1.2024 {h}.00",
        "15.01.2024 {h:02}A:00",
        "15.01.2024 {h:02}:00 B",
        "15.01.24 {h:02}:00",
        "15.01.2024 - {h:02}:00",
        "15/01/2024 {h:02}h00",
        "15-01-2024 {h:02}:00",
        "1/15/24 {h}:00",
        "{h:02}:00 15/01/2024",
        "15-Jan-24 {h:02}:00",
        "Mo, 15. Januar 2024, {h:02}:00",
        "lundi 15 janv. 2024 {h:02}:00",
        "15 de enero de 2024 {h}:00",
        "January 15th, 2024 at {h}:00",
        "Mon Jan 15 {h:02}:00:00 CET 2024",
        "Mon Jan 15 2024 {h:02}:00:00 GMT+0100 (Central European Standard Time)",
        "20240115{h:02}",
        "20240115{h:02}00",
        "20240115T{h:02}0000",
        "15.01.2024 {h:02}:00 - 15.01.2024 {n:02}:00",
        "15.01.2024 {h:02}:00-15.01.2024 {n:02}:00",
        "15.01.2024 {h:02}:00 - {n:02}:00",
        "15.01.2024 {h:02}:00-{n:02}:00",
        "15.01.2024 {h:02}:00 - {h:02}:59",
        "2024-01-15T{h:02}:00+01:00/2024-01-15T{n:02}:00+01:00",
    ],
)
def test_stamp_in_one_column(read, stamp):
    assert_is_the_series(read("time;load\n" + rows(stamp + ";{v}"), "load"))


@pytest.mark.parametrize(
    "stamps",
    [
        ["Jan 15, 2024 12:00 AM", "Jan 15, 2024 1:00 AM", "Jan 15, 2024 2:00 AM"],
        ["1/15/2024 12 a.m.", "1/15/2024 1 a.m.", "1/15/2024 2 a.m."],
        [
            "2024-01-14 6:00:00\u202fPM EST",
            "2024-01-14 7:00:00\u202fPM EST",
            "2024-01-14 8:00:00\u202fPM EST",
        ],
        ["2024-01-14 18:00-05:00", "2024-01-14 19:00-05:00", "2024-01-14 20:00-05:00"],
        ["15.01.2024", "15.01.2024 01:00", "15.01.2024 02:00"],
        ["1705273200", "1705276800", "1705280400"],
        ["1705273200000", "1705276800000", "1705280400000"],
        ["45306", "45306.0416666667", "45306.0833333333"],
    ],
)
def test_stamps_that_need_writing_out(read, stamps):
    lines = (f'"{stamp}",{value}\n' for stamp, value in zip(stamps, VALUES, strict=True))
    assert_is_the_series(read("time,load\n" + "".join(lines)))


ISO = "2024-01-15 {h:02}:00"
LAYOUTS = {
    "date and time apart": "Datum;Uhrzeit;load\n" + rows("15.01.2024;{h:02}:00;{c}"),
    "time before date": "load;Uhrzeit;Datum\n" + rows("{c};{h:02}:00;15.01.2024"),
    "clock without colon": "Date,Time,load\n" + rows("20240115,{h:02}00,{v}"),
    "short year and a clock": "Datum;Zeit;load\n" + rows("15.01.24;{h:02}:00;{c}"),
    "packed date, day first": "Datum;Zeit;load\n" + rows("15012024;{h:02}:00;{c}"),
    "date in unknown words": "Rok;Miesiac;Dzien;Godzina;load\n" + rows("2024;01;15;{n};{c}"),
    "clock with a point": "Dato;Time;load\n" + rows("15.01.2024;{h:02}.00;{c}"),
    "from and to": "Datum;von;bis;load\n" + rows("15.01.2024;{h:02}:00;{n:02}:00;{c}"),
    "to before from": "to,from,load\n" + rows("2024-01-15 {n:02}:00," + ISO + ",{v}"),
    "two dates and two clocks": "Van datum;Van tijdstip;Tot datum;Tot tijdstip;EAN;load\n"
    + rows('15-01-2024;{h:02}:00:00;15-01-2024;{n:02}:00:00;="541448820000000000";{c}'),
    "span of clocks": "Day,Slot,load\n" + rows("2024-01-15,{h:02}:00-{n:02}:00,{v}"),
    "span of hours": ";Hours;load\n" + rows("15-01-2024;{h:02}\xa0-\xa0{n:02};{c}"),
    "hours from 1": "Fecha;Hora;load\n" + rows("15/01/2024;{n};{c}"),
    "header in one word": "SettlementDate,SettlementPeriod,load\n" + rows("2024-01-15,{n},{v}"),
    "hours from 0": "date,hour,load\n" + rows("2024-01-15,{h},{v}"),
    "hour ending": "Date,Hour Ending,load\n" + rows("01/15/2024,{n:02}:00,{v}"),
    "end in the header": "MPRN,load,Read Date and End Time\n" + rows("10012345678,{v},15-01-2024 {n:02}:00"),
    "date in parts": "YEAR,MO,DY,HR,load\n" + rows("2024,1,15,{h},{v}"),
    "date and clock in parts": "Year,Month,Day,Hour,Minute,load\n" + rows("2024,1,15,{h},0,{v}"),
    "day named once": "Date,Time,load\n2024-01-15,00:00,1.5\n,01:00,2.5\n,02:00,3.5\n",
    "constant dates beside": "Debut;Fin;Horodate;load\n" + rows("2024-01-01;2024-02-01;" + ISO + ";{v}"),
    "UTC in the header": "HourUTC;load\n2024-01-14 23:00;1,5\n2024-01-15 00:00;2,5\n2024-01-15 01:00;3,5\n",
    "UTC beside local": "HourUTC;HourDK;load\n2024-01-14 23:00;2024-01-15 00:00;1,5\n"
    "2024-01-15 00:00;2024-01-15 01:00;2,5\n2024-01-15 01:00;2024-01-15 02:00;3,5\n",
    "zone above": "latitude,timezone\n52.5,GMT\n\ntime,load\n2024-01-14T23:00,1.5\n2024-01-15T00:00,2.5\n"
    "2024-01-15T01:00,3.5\n",
    "dated details above": "Meter;4711\nFrom;15.01.2024\nTo;16.01.2024\n\nTime;load\n" + rows(ISO + ";{c}"),
    "a wider table above": "Id;Type;Debut;Fin;Grandeur;Unite\n1;Courbe;15/01/2024;16/01/2024;Puissance;kW\n"
    "Horodate;load\n" + rows(ISO + ";{v}"),
    "separator line": "sep=;\ntime;load\n" + rows(ISO + ";{c}"),
    "comments": "# made 2024-02-01 10:00\n# by a logger\ntime,load\n" + rows(ISO + ",{v}"),
    "units below": "time,load,other\n,kW,kW\n" + rows(ISO + ",{v},0"),
    "total and legend": "time,load\n"
    + rows(ISO + ",{v}")
    + "Total,7.5\n\nload: power (kW)\n1 means estimated\n",
    "header repeated": "time,load\n2024-01-15 00:00,1.5\ntime,load\n2024-01-15 01:00,2.5\n"
    "2024-01-15 02:00,3.5\n",
    "exports overlap": "time,load\n" + rows(ISO + ",{v}") + "2024-01-15 01:00,2.5\n2024-01-15 02:00,3.5\n",
    "newest first": "time,load\n" + "\n".join(reversed(rows(ISO + ",{v}").splitlines())),
    "an empty namesake first": "time,load,load\n" + rows(ISO + ",,{v}"),
    "an index column": ",time,load\n" + rows("{h}," + ISO + ",{v}"),
    "pipes": "time|load\n" + rows(ISO + "|{c}"),
    "pipes in cells": "time,area,load\n" + rows(ISO + ",BZN|BE,{v}"),
    "spaces": "date       time   load\n" + rows(ISO + "  {v}"),
    "quoted decimal commas": "time,load\n" + rows(ISO + ',"{c}"'),
    "header on two lines": 'time,"load\n(kW)"\n' + rows(ISO + ",{v}"),
    "name in other case": "TIME, LOAD [kW] \n" + rows(ISO + ", {v}"),
    "units in cells": "time,load\n2024-01-15 00:00,1500 W\n2024-01-15 01:00,2.5 kW\n"
    "2024-01-15 02:00,3.5\u00a0kW\n",
    "a unit column": "time,load,Unit\n" + rows(ISO + ",{v}e3,W"),
    "a unit column in any language": "Aika;Yksikkö;Tyyppi;load\n" + rows(ISO + ";Wh;BN01;{c}e3"),
    "a unit column for each value": "time,other,Unit,load,Unit\n" + rows(ISO + ",1,MW,{v}e3,W"),
    "a status that looks like a unit": "time;load;Status\n" + rows(ISO + ";{c};W"),
    "hour and minute apart": "Date,Hour,Minute,load\n" + rows("2024-01-15,{h},0,{v}"),
    "a minimum that is no minute": "Year,Month,Day,Hour,Min,Max,load\n" + rows("2024,1,15,{h},1,9,{v}"),
    "a zone column": "Datum;Zeitzone;von;load\n14.01.2024;UTC;23:00;1,5\n15.01.2024;UTC;00:00;2,5\n"
    "15.01.2024;UTC;01:00;3,5\n",
    "an offset above": "Source,Time Zone,Local Time Zone\nX,-1,-7\ntime,load\n2024-01-14 22:00,1.5\n"
    "2024-01-14 23:00,2.5\n2024-01-15 00:00,3.5\n",
    "a zone far away": "Time (EPT),load\n2024-01-14 18:00,1.5\n2024-01-14 19:00,2.5\n2024-01-14 20:00,3.5\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layout(read, name):
    assert_is_the_series(read(LAYOUTS[name], "load"))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(read, encoding, line_end):
    text = "Zeit\tWärme\tKälte\n" + rows(ISO + "\t{c}\t0")
    assert_is_the_series(read(text.replace("\n", line_end).encode(encoding), "Wärme"))


@pytest.mark.parametrize(
    ("name", "encoding"), [("Мощность", "cp1251"), ("Zużycie", "cp1250"), ("電力", "cp932")]
)
def test_the_column_name_tells_the_code_page(read, name, encoding):
    assert_is_the_series(read((f"t,{name}\n" + rows(ISO + ",{v}")).encode(encoding), name))


def test_no_header(read):
    assert_is_the_series(read(rows(ISO + ",0,{v}"), "3"))


def test_group_names_tell_namesakes_apart(read):
    assert_is_the_series(
        read(",Hall,,Office,\ntime,load,pv,load,pv\n" + rows(ISO + ",0,0,0,{v}"), "Office pv")
    )


def test_where_picks_rows_of_a_long_table(read):
    text = "time;Register;load\n" + rows(ISO + ";Afname {h};{c}\n" + ISO + ";Injectie;0")
    assert_is_the_series(read(text, "load", where={"Register": "afname*"}))


def test_where_picks_one_of_many_areas_with_numbered_hours(read):
    text = "Date,Hour,Area,load\n" + rows("\n".join(f"2024-01-15,{{n}},z{area},{{v}}" for area in range(70)))
    assert_is_the_series(read(text, "load", where={"Area": "z3"}))


@pytest.mark.parametrize(
    "names",
    [
        [f"{hour:02}:00" for hour in range(24)],
        [f"{hour:02}:00" for hour in range(1, 25)],
        [f"{hour % 24:02}:00" for hour in range(1, 25)],
        [f"Hour {hour}" for hour in range(1, 25)],
    ],
    ids=lambda names: names[-1],
)
def test_a_day_in_each_row(read, names):
    header = ",".join(names)
    found = read(f"Date,{header}\n2024-01-15,{','.join(str(hour + 1.5) for hour in range(24))}\n", "value")
    assert (found.starts[:3], found.values[:3], len(found.values)) == (STARTS, VALUES, 24)


def test_workbook(read, tmp_path):
    book = Workbook()
    book.active.append(["Exported on", datetime.fromisoformat("2024-02-01")])
    sheet = book.create_sheet("Data")
    for row in (["Load profile"], [], [None, "Day", "Clock", "load"]):
        sheet.append(row)
    for hour, value in enumerate([1.5, 2.5, "3.5"]):
        sheet.append([None, datetime.fromisoformat("2024-01-15"), time(hour), value])
    book.save(tmp_path / "load.xlsx")
    assert_is_the_series(read(tmp_path / "load.xlsx", "load"))
    assert_is_the_series(read(tmp_path / "load.xlsx", sheet="Data"))
