"""A user who does what the reader's messages say gets the energy that is in the file."""

import re
from ast import literal_eval
from datetime import UTC, datetime, timedelta, timezone
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from controller.site.errors import InputError

ZONE = ZoneInfo("Europe/Berlin")
WINTER_TIME = timezone(timedelta(hours=1))


def stamp(moment):
    return f"{moment:%d.%m.%Y %H:%M}"


def by_day(rows):
    return [(f"{day:%d.%m.%Y}", list(own)) for day, own in groupby(rows, lambda row: row[0].date())]


def plain(rows):
    return ["time;kWh", *(f"{stamp(time)};{value}" for time, value, _ in rows)]


def without_summer_time(rows):
    return plain([(time.astimezone(WINTER_TIME), *values) for time, *values in rows])


def skipped_hour_labelled(rows):
    return [re.sub("(?<=31.03.2024) 03", " 02", line) for line in plain(rows)]


def tariff_registers(rows):
    return ["time;Register;kWh"] + [
        f"{stamp(time)};{direction} {'Day' if 7 <= time.hour < 22 else 'Night'};{value}"
        for time, *values in rows
        for direction, value in zip(("Offtake", "Injection"), values, strict=True)
    ]


def corrected_estimates(rows):
    estimates = [f"{stamp(time)};estimated;{other}" for time, _, other in rows[-9:-3]]
    return ["time;Status;kWh", *estimates, *(f"{stamp(time)};actual;{value}" for time, value, _ in rows)]


def hours_and_parts(name):
    def numbered_parts(rows):
        per_hour = round(3600 / (rows[1][0] - rows[0][0]).seconds)
        return [f"Date;Hour;{name};Node;kWh"] + [
            f"{time:%d.%m.%Y};{time.hour + 1};{time.minute * per_hour // 60 + 1};{node};{value}"
            for time, *values in rows
            for node, value in zip(("North", "South"), values, strict=True)
        ]

    return numbered_parts


def days_in_rows(rows):
    per_hour = round(3600 / (rows[1][0] - rows[0][0]).seconds)
    return ["Meter;Date;Total;" + ";".join(f"kWh_{n + 1}" for n in range(25 * per_hour))] + [
        f"{meter};{day};{sum(row[at] for row in own)};" + ";".join(str(row[at]) for row in own)
        for day, own in by_day(rows)
        for at, meter in ((1, "Hall"), (2, "Shop"))
    ]


def stacked(first, second):
    def blocks(rows):
        return [
            line
            for _, own in by_day(rows)
            for at, header in ((1, first), (2, second))
            for line in (header, *(f"{stamp(row[0])};{row[at]}" for row in own))
        ]

    return blocks


def daily_sums_beside(rows):
    sums = [f"{day};{sum(row[1] for row in own)}" for day, own in by_day(rows)]
    return [
        f"{left};{right}" for left, right in zip(["time;kWh", *sums, *[";"] * 999], plain(rows), strict=False)
    ]


def daily_sums_between(rows):
    return ["time;kWh"] + [
        line for day, own in by_day(rows) for line in (*plain(own)[1:], f"{day};{sum(row[1] for row in own)}")
    ]


WRITERS = [
    plain,
    without_summer_time,
    skipped_hour_labelled,
    tariff_registers,
    corrected_estimates,
    hours_and_parts("Interval"),
    hours_and_parts("Vartti"),
    days_in_rows,
    stacked("time;Delivered", "time;Received"),
    stacked("Import\ntime;kWh", "Export\ntime;kWh"),
    daily_sums_beside,
    daily_sums_between,
]


def first_advice(message):
    """The keys that a message proposes first. Of several columns, a user picks the energy."""
    proposals = {
        "column": r"set column to (?:one of )?(?:.*(?='kWh'))?'([^']*)'",
        "time_column": r"set time_column to '([^']*)'",
        "where": r"where: (\{.*\})",
        "timezone": r"set its timezone to (\S+)",
    }
    for key, pattern in proposals.items():
        if found := re.search(pattern, message):
            return {key: literal_eval(found[1]) if key == "where" else found[1]}
    return {}


@pytest.mark.parametrize("write", WRITERS)
@settings(max_examples=4, phases=[Phase.explicit, Phase.generate])
@example(first_day="2024-03-30", step_min=30, seed=1)
@given(
    first_day=st.sampled_from(["2024-01-15", "2024-03-30", "2024-10-26"]),
    step_min=st.sampled_from([15, 30, 60]),
    seed=st.integers(0, 99),
)
def test_following_the_remedies_keeps_the_energy(read, write, first_day, step_min, seed):
    first = datetime.fromisoformat(first_day).replace(tzinfo=ZONE)
    starts_s = np.arange(first.timestamp(), (first + timedelta(days=3)).timestamp(), 60 * step_min)
    energies_kwh = np.random.default_rng(seed).integers(1, 99, (2, len(starts_s)))
    times = [datetime.fromtimestamp(start_s, UTC).astimezone(ZONE) for start_s in starts_s]
    content = "\n".join(write(list(zip(times, *energies_kwh.tolist(), strict=True))))
    keys = {}
    for _ in range(5):
        try:
            found = read(content, unit="kWh", **keys)
            message = found.warnings
        except InputError as error:
            found, message = None, str(error)
        if not (advice := first_advice(message)):
            break
        keys |= advice
    assert found, message
    assert found.track.starts_s.tolist() == starts_s.tolist()
    assert found.track.values * step_min / 60 == pytest.approx(energies_kwh[0])


def test_no_rows_are_chosen_where_one_meter_replaces_another(read):
    rows = [
        f"2024-01-15 {hour:02}:00,{meter},{hour % 5 + len(meter)}"
        for meter, hours in (("old", range(13)), ("newer", range(12, 24)))
        for hour in hours
    ]
    with pytest.raises(InputError, match="remove one"):
        read("\n".join(["time,meter,load", *rows]), "load")


def test_sensors_that_take_turns_are_not_read_as_one(read):
    rows = [
        f"2024-01-15 {hour:02}:{minute},{name},{hour % 5}"
        for hour in range(9)
        for name, minute in (("a", "00"), ("b", "07"))
    ]
    with pytest.raises(InputError, match=r"where: \{'entity_id': 'a'}"):
        read("\n".join(["time,entity_id,load", *rows]), "load")
