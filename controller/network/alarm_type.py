"""Describes one type of alarm, for the catalogue that `emsd alarms` prints."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class AlarmType:
    key: str
    """A word, then the parts that vary in capitals, such as `device:DEVICE`. The first is the subject."""
    meaning: str
    remedy: str

    @property
    def family(self) -> str:
        return self.key.partition(":")[0]

    def subject_of(self, key: str) -> str | None:
        """Return the subject in an alarm's key: empty if this type has none, None for another type."""
        match = re.fullmatch(re.sub("[A-Z]+", "(.+?)", re.escape(self.key)), key, re.DOTALL)
        return next(iter(match.groups()), "") if match else None
