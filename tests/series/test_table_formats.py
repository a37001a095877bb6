"""NEM12, Green Button and typical years. nemreader and pvlib give the second opinion."""

import zipfile
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pvlib import iotools

from controller.series.files import Files
from controller.site.errors import InputError
from controller.site.series import Table

HALF_HOURS = [(1, 4, 2, 5, 2, 1, 3)[row % 7] for row in range(48)]


def nem12(*channels, quality="A"):
    lines = ["100,NEM12,202401170300,FROM,TO"]
    for nmi, suffix, unit, step_min in channels:
        values = ",".join(map(str, HALF_HOURS * (30 // step_min)))
        lines.append(f"200,{nmi},E1B1,1,{suffix},N1,77,{unit},{step_min},")
        lines += [f"300,{day},{values},{quality},,,20240117030000," for day in (20240115, 20240116)]
    return "\n".join([*lines, "900"])


IMPORT = ("4000000001", "E1", "KWH", 30)


def test_nem12_reads_as_nemreader_does(read, tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text(nem12(IMPORT, ("4000000001", "B1", "WH", 15)))
    theirs = pytest.importorskip("nemreader").NEMFile(path)
    for suffix, readings in theirs.nem_data().readings["4000000001"].items():
        track = read(path, suffix, "Australia/Sydney").track
        market_time = ZoneInfo("Australia/Brisbane")
        assert track.starts_s.tolist() == [
            each.t_start.replace(tzinfo=market_time).timestamp() for each in readings
        ]
        energies_kwh = [each.read_value / (1000 if each.uom == "WH" else 1) for each in readings]
        assert track.values * (track.ends_s - track.starts_s) / 3600 == pytest.approx(energies_kwh)


@pytest.mark.parametrize(("zone", "start"), [("Adelaide", "14:00"), ("Perth", "16:00")])
def test_nem12_keeps_market_time_except_in_the_west(read, zone, start):
    assert read(nem12(IMPORT), zone=f"Australia/{zone}").starts[0] == f"2024-01-14 {start}"


def test_nem12_channels_and_meters_are_never_mixed(read):
    assert read(nem12(IMPORT, ("4000000001", "Q1", "KVARH", 30))).values[:2] == [2, 8]
    with pytest.raises(InputError, match=r"one of 'E1 \(kWh\)', 'B1 \(kWh\)'"):
        read(nem12(IMPORT, ("4000000001", "B1", "KWH", 30)))
    with pytest.raises(InputError, match=r"where: \{'NMI': "):
        read(nem12(IMPORT, ("4000000002", "E1", "KWH", 15)), "E1")


def test_nem12_as_a_spreadsheet_saves_it(read):
    assert len(read("sep=;\nMy meter\n" + nem12(IMPORT).replace(",", "; ")).values) == 96


def test_nem12_intervals_without_data_are_gaps(read):
    text = nem12(IMPORT, quality="V").replace("\n900", "\n400,1,40,A,,\n400,41,48,N,,\n900")
    assert len(read(text).values) == 88


def test_the_unit_of_a_standard_format_counts(read):
    found = read(nem12(("4000000001", "E1", "WH", 30)), unit="kWh")
    assert (found.values[0], "is read as Wh, as the file says" in found.warnings) == (0.002, True)


def test_a_zipped_file(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "meter.zip", "w") as archive:
        archive.writestr("meter.csv", nem12(IMPORT))
    assert len(read(tmp_path / "meter.zip").values) == 96
    with zipfile.ZipFile(tmp_path / "meter.zip", "a") as archive:
        archive.writestr("gas.csv", "")
    with pytest.raises(InputError, match="archive of 2 files"):
        read(tmp_path / "meter.zip")


def interval_block(duration="<e:duration>900</e:duration>", extra=""):
    readings = "\n".join(
        f"<e:IntervalReading><e:timePeriod>{duration}<e:start>{1705276800 + 900 * row}</e:start>"
        f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for row, value in enumerate([250, 500, 125])
    )
    return f"<content><e:IntervalBlock>{extra}{readings}</e:IntervalBlock></content>"


def feed(*entries):
    body = "\n".join(f"<entry>{entry}</entry>" for entry in entries)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<feed xmlns:e="http://naesb.org/espi">{body}</feed>'


def green_button():
    """The ReadingTypes come last and in the other order, so only the links tell which is whose."""
    meters = [
        f'<link rel="self" href="/M/{n}"/><link rel="related" href="/T/{n}"/>'
        "<content><e:MeterReading/></content>"
        for n in (1, 2)
    ]
    blocks = [f'<link rel="self" href="/M/{n}/IntervalBlock/1"/>{interval_block()}' for n in (1, 2)]
    types = [
        f'<link rel="self" href="/T/{n}"/><content><e:ReadingType><e:flowDirection>{flow}</e:flowDirection>'
        f"<e:powerOfTenMultiplier>{power}</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></content>"
        for n, flow, power in ((2, 19, -1), (1, 1, 0))
    ]
    return feed(*meters, *blocks, *types)


def test_green_button(read):
    delivered, received = (read(green_button(), name) for name in ("delivered", "received"))
    assert (delivered.starts[0], delivered.minutes, delivered.warnings) == ("2024-01-15 00:00", [15] * 3, "")
    assert (delivered.values, received.values) == ([1, 2, 0.5], [0.1, 0.2, 0.05])


def test_green_button_with_the_unit_in_its_block(read):
    stated = "<e:unitOfMeasure>kWH</e:unitOfMeasure><e:secondsPerInterval>900</e:secondsPerInterval>"
    assert read(feed(interval_block("", f"<e:interval>{stated}</e:interval>"))).values == [1000, 2000, 500]


def epw(days, comment="", years=(1995,)):
    header = [
        "LOCATION,Town,-,USA,TMY,1,40,-105,-7.0,1600",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
    ]
    header += [
        "GROUND TEMPERATURES,0",
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        "COMMENTS 1,",
        f"COMMENTS 2,{comment}",
    ]
    rows = (
        f"{years[day.month % len(years)]},{day.month},{day.day},{hour},60,?9,{day.month + day.day / 100},"
        f"1,70,99000,0,0,300,{hour * 10}{',0' * 21}"
        for day in days
        for hour in range(1, 25)
    )
    return "\n".join([*header, "DATA PERIODS,1,1,Data,Sunday,1/1,12/31", *rows])


YEAR = [datetime(2023, 1, 1, tzinfo=UTC) + timedelta(days=day) for day in range(365)]


def test_epw_reads_as_pvlib_does(read, tmp_path):
    path = tmp_path / "town.epw"
    path.write_text(epw(YEAR[30:33]))
    expected, _ = iotools.read_epw(path)
    for ours, theirs in (("temp_air", "temp_air"), ("Global Horizontal Radiation", "ghi"), ("7", "temp_air")):
        found = read(path, ours)
        assert found.track.starts_s.tolist() == [time.timestamp() for time in expected.index]
        assert (found.values, found.warnings) == (pytest.approx(expected[theirs].tolist()), "")


def test_epw_gaps_and_the_clock_of_pvgis(read):
    assert "1 gap of 1 h" in read(epw(YEAR[:1]).replace(",300,50,", ",300,9999,"), "ghi").warnings
    assert read(epw(YEAR[:1], "Irradiance Time Offset (h):-0.8"), "ghi").starts[0] == "1995-01-01 00:00"


def test_tmy3_and_tmy2_read_as_pvlib_does(read, tmp_path):
    for name, header_rows, reader, theirs, divisor in (
        ("703165TY.csv", 2, iotools.read_tmy3, "temp_air", 1),
        ("12839.tm2", 1, iotools.read_tmy2, "DryBulb", 10),
    ):
        lines = (files("pvlib") / "data" / name).read_text().splitlines(keepends=True)
        (path := tmp_path / name).write_text("".join(lines[: header_rows + 47]))
        (expected, _), found = reader(str(path)), read(path, "temp_air")
        assert found.values == pytest.approx((expected[theirs] / divisor).tolist())
        # pvlib stamps TMY3 with the end of each hour, and TMY2 with its start.
        ours_s = found.track.ends_s if divisor == 1 else found.track.starts_s
        assert ours_s[0] % 86400 == expected.index[0].timestamp() % 86400


def by_day(header, stamp):
    return "\n".join([header, *(f"{day:{stamp}},{day.month + day.day / 100}" for day in YEAR)])


TYPICAL_YEARS = {
    "EPW": (epw(YEAR, years=(1996, 1987, 2004)), "temp_air"),
    "months of different years": (
        by_day("time,temp", "%Y-%m-%d").replace("2023-02", "2012-02").replace("2023-07", "2009-07"),
        "temp",
    ),
    "month and day": (by_day("Month,Day,temp", "%m,%d"), "temp"),
    "EnergyPlus": (by_day("Date/Time,temp", " %m/%d  00:00:00"), "temp"),
    "day first": (by_day("Zeit,temp", "%d.%m. 00:00"), "temp"),
    "month names": (by_day("Time stamp,temp", '"%b %d, 12:00 am"'), "temp"),
}


@pytest.mark.parametrize("name", TYPICAL_YEARS)
def test_a_typical_year_serves_every_year(name, tmp_path):
    content, column = TYPICAL_YEARS[name]
    (path := tmp_path / "year.csv").write_text(content)
    reading = Files(ZoneInfo("America/Denver"), lambda _: None).series(Table(file=path, column=column))
    days = {
        "2027-12-31": 12.31,
        "2028-01-01": 1.01,
        "2028-02-29": 2.28,
        "2028-03-01": 3.01,
        "2029-07-04": 7.04,
    }
    starts_s = np.array([datetime.fromisoformat(f"{day}T00:00-07:00").timestamp() for day in days])
    track = reading.covering(starts_s[0], starts_s[-1])
    means = [track.means(np.array([start_s + 43200, start_s + 46800]))[0] for start_s in starts_s]
    assert means == pytest.approx(list(days.values()))
    assert np.array_equal(track.starts_s[1:], track.ends_s[:-1])
    assert set(starts_s) <= set(track.starts_s)


REFUSED = {
    "NEM12 day too short": (nem12(IMPORT).replace("15,1,4,", "15,", 1), 3, "46 values"),
    "NEM12 day without channel": (nem12(IMPORT).replace("200,", "500,"), 3, "no record '300'"),
    "NEM13": ("100,NEM13,200401101030,A,B\n250,1,11,1\n900", 1, "NEM13"),
    "cut XML": (green_button()[:-30], 11, "damaged"),
    "XML with entities": (
        green_button().replace("<feed", '<!DOCTYPE f [<!ENTITY a "b">]><feed'),
        None,
        "DOCTYPE",
    ),
    "no ReadingType": (feed(interval_block()), 2, "no ReadingType"),
    "other XML": ("<prices><price>1</price></prices>", None, "not Green Button"),
    "cut EPW": (epw(YEAR[:1])[:-60], 32, "cut off"),
    "a log without years": ("time,t\n" + "".join(f"15.01. {hour}:00,1\n" for hour in range(9)), 6, "no year"),
    "times only": ("time,t\n00:00,1\n01:00,2\n", 2, "times of day, but no column holds dates"),
    "a date only in the title": (
        "Prices;;03/01/2009\n;1;2\nSpain;4;5\nPortugal;4;5\nSum;8;10",
        1,
        "holds dates",
    ),
    "too old": ("time,t\n1950-01-01,1\n1950-01-02,2\n", 3, "no date from 1970"),
    "late data": ("a remark,x\n" * 400 + "time,t\n" + "2024-01-15 00:00,1\n" * 30, 1, "limit of 300 rows"),
    "a short header": ("time,t\n2024-01-15 00:00,1.5,2.5\n", 2, "give each column a name"),
    "days without times": ("day,t\n2024-01-15,1\n2024-01-15,5\n2024-01-15,3\n", 3, "time of day"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_true_cause(read, name):
    content, line, words = REFUSED[name]
    with pytest.raises(InputError, match=words) as caught:
        read(content)
    assert caught.value.line == line
