import json
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.series.interval_series import IntervalSeries
from controller.site.errors import InputError

CLOCK_CHANGES = {
    "Europe/Berlin": ["2023-03-26T01:00Z", "2024-10-27T01:00Z"],
    "America/New_York": ["2022-03-13T07:00Z", "2021-11-07T06:00Z"],
    "Australia/Adelaide": ["2024-10-05T16:30Z", "2024-04-06T16:30Z"],
    "Asia/Kolkata": ["2024-12-31T18:30Z"],
}
STAMPS = [
    "%Y-%m-%dT%H:%M:%S%z",
    "%Y-%m-%d %H:%M",
    "%d.%m.%Y|%H:%M",
    "%b %d, %Y %I:%M %p",
    "%d-%b-%y|%H:%M:%S",
]


@st.composite
def exports(draw):
    """A true series around a clock change, and a table of it."""
    zone = draw(st.sampled_from(sorted(CLOCK_CHANGES)))
    step_s = draw(st.sampled_from([300, 900, 1800, 3600]))
    change_s = datetime.fromisoformat(draw(st.sampled_from(CLOCK_CHANGES[zone]))).timestamp()
    starts_s = change_s + step_s * np.arange(-draw(st.integers(15, 40)), draw(st.integers(15, 40)))
    values = np.random.default_rng(draw(st.integers(0, 99))).uniform(-3000, 3000, len(starts_s)).round(2)
    stamp, separator = draw(st.sampled_from(STAMPS)), draw(st.sampled_from(",;\t"))
    marks = str.maketrans(dict(zip(".,", draw(st.sampled_from([".,", ",.", ", ", (".", "")])), strict=True)))
    stamps_end, is_energy = draw(st.booleans()), draw(st.booleans())
    lines = []
    for start_s, value in zip(starts_s, values, strict=True):
        moment = datetime.fromtimestamp(start_s + step_s * stamps_end, ZoneInfo(zone))
        cells = [*moment.strftime(stamp).split("|"), f"{value:,.2f}".translate(marks)]
        lines.append(separator.join(f'"{cell}"' if separator in cell else cell for cell in cells))
    header = separator.join(["Date", *["Time"] * ("|" in stamp), "Größe"])
    title = draw(st.sampled_from([[], ["Export of 01.02.2020", ""], [f"Meter{separator}4711"]]))
    footer = draw(st.sampled_from([[], ["", "All values are provisional."]]))
    text = draw(st.sampled_from(["\n", "\r\n"])).join(
        [*title, header, *lines[:: draw(st.sampled_from([1, -1]))], *footer]
    )
    keys = {"zone": zone, "stamps": "end" if stamps_end else None, "unit": "kWh" if is_energy else "kW"}
    content = text.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return content, keys, starts_s, values * (3600 / step_s if is_energy else 1)


@settings(max_examples=120)
@given(exports())
def test_any_export_reads_back(read, export):
    content, keys, starts_s, values = export
    found = read(content, "Größe", **keys)
    assert found.track.starts_s.tolist() == starts_s.tolist()
    assert found.track.values == pytest.approx(values)
    assert "gap" not in found.warnings


@settings(max_examples=120)
@given(exports(), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=3)), max_size=4))
def test_a_damaged_export_gives_a_sound_track_or_a_message(read, export, damages):
    content, keys, *_ = export
    for place, length, junk in damages:
        at = int(place * len(content))
        content = content[:at] + junk + content[at + length :]
    with suppress(InputError):
        track = read(content, "Größe", **keys).track
        assert np.isfinite([track.starts_s, track.ends_s, track.values]).all()
        assert (track.starts_s < track.ends_s).all()
        assert (track.ends_s[:-1] <= track.starts_s[1:]).all()


@given(
    st.lists(st.tuples(st.integers(1, 50), st.floats(-99, 99)), min_size=1), st.sets(st.floats(0.01, 0.99))
)
def test_means_keep_the_energy(rows, cuts):
    lengths_s, values = np.array(rows).T
    ends_s = np.cumsum(lengths_s)
    edges_s = np.unique(np.round(np.array([0, *cuts, 1]) * ends_s[-1], 3))
    means = IntervalSeries.of(ends_s - lengths_s, ends_s, values).means(edges_s)
    assert means @ np.diff(edges_s) == pytest.approx(values @ lengths_s, abs=1e-6)


def test_real_exports(read, shared):
    for name, expected in json.loads((shared / "files/expected.json").read_text()).items():
        track = read(
            shared / "files" / name, expected["column"], expected["timezone"], unit=expected["unit"]
        ).track
        times_s = [datetime.fromisoformat(time).timestamp() for time, _ in expected["checks"]]
        written = np.array([value for _, value in expected["checks"]])
        if expected["unit"] == "kWh":
            energies_kwh = track.means(np.array(times_s)) * np.diff(times_s) / 3600
            assert energies_kwh == pytest.approx(np.diff(written)), name
        else:
            by_start = dict(zip(track.starts_s, track.values, strict=True))
            divisor = {"EUR/MWh": 1000, "p/kWh": 100, "W": 1000, "kW": 1}[expected["unit"]]
            assert [by_start[time_s] for time_s in times_s] == pytest.approx(written / divisor), name
