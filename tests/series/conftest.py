from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from controller.series.files import Files
from controller.series.interval_series import IntervalSeries
from controller.site.series import Table


@dataclass
class Read:
    track: IntervalSeries
    warnings: str

    @property
    def values(self):
        return self.track.values.round(9).tolist()

    @property
    def starts(self):
        return [f"{datetime.fromtimestamp(each, UTC):%Y-%m-%d %H:%M}" for each in self.track.starts_s]

    @property
    def minutes(self):
        return ((self.track.ends_s - self.track.starts_s) / 60).tolist()


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text, bytes or a file as a table. Starts are given in UTC."""
    scratch = tmp_path_factory.mktemp("tables") / "table.csv"

    def read(content, column=None, zone="Europe/Berlin", **keys):
        if isinstance(content, str | bytes):
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)
            content = scratch
        warnings = []
        reading = Files(ZoneInfo(zone), warnings.append).series(Table(file=content, column=column, **keys))
        return Read(reading.track, "\n".join(map(str, warnings)))

    return read
