"""Works out a charger's clock from the time stamps of its messages.

A stamp that lies ahead proves that the clock is fast. A stamp that lies behind has two possible causes: the
clock is slow, or the message was queued while the charger was offline. A queue arrives in a burst, so the
clock counts as slow only once two stamps, some seconds apart, lag by the same time.
"""

import math
from collections import deque
from datetime import UTC, datetime
from typing import NamedTuple

from drivers.times import DAY_S

TOLERANCE_S = 5.0
SAME_LAG_S = 1.5
"""Most stamps are in whole seconds."""
CONFIRM_S = 3.0
LATEST_S = datetime(9000, 1, 1, tzinfo=UTC).timestamp()


def unix_s_of(text: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(text))
        unix_s = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return unix_s if 0 <= unix_s < LATEST_S else None


class Stamp(NamedTuple):
    """When something happened at a charger."""

    resets: int
    """Stamps from before and after the clock was set back cannot be compared."""
    charger_s: float
    arrived_s: float
    age_s: float = 0.0
    is_given: bool = True
    """False for a message without a stamp, which counts as happening on arrival."""

    @property
    def lead_s(self) -> float:
        return self.charger_s - self.arrived_s

    @property
    def emsd_s(self) -> float:
        """Return the time on emsd's clock. An age of more than a day is taken for a wrong clock."""
        return self.arrived_s - (self.age_s if self.age_s < DAY_S else 0.0)

    def is_before(self, other: "Stamp", margin_s: float = 0.0) -> bool:
        is_comparable = self.is_given and other.is_given and self.resets == other.resets
        return is_comparable and self.charger_s < other.charger_s - margin_s


NEVER = Stamp(-1, -math.inf, -math.inf)


class ChargerClock:
    def __init__(self) -> None:
        self.offset_s = 0.0
        """The charger's time less emsd's."""
        self.lagging: deque[Stamp] = deque(maxlen=4)
        """The latest stamps, as long as it is open why they lag."""
        self._resets = 0

    def reset(self, offset_s: float = 0.0) -> None:
        self.offset_s, self._resets = offset_s, self._resets + 1
        self.lagging.clear()

    def read(self, text: object, now_s: float, *, is_queued: bool = False) -> Stamp:
        """Return a message's stamp with its age, and learn from it unless it is known to be queued."""
        if (charger_s := unix_s_of(text)) is None:
            return Stamp(self._resets, now_s + self.offset_s, now_s, is_given=False)
        stamp = Stamp(self._resets, charger_s, now_s)
        if not is_queued:
            self._learn(stamp)
        age_s = self.offset_s - stamp.lead_s
        return stamp._replace(resets=self._resets, age_s=age_s if age_s > TOLERANCE_S else 0.0)

    def is_on_time(self, stamp: Stamp) -> bool:
        """Say whether a message came at once, by what is known of the clock now."""
        return abs(stamp.lead_s - self.offset_s) <= TOLERANCE_S

    def _learn(self, stamp: Stamp) -> None:
        if stamp.lead_s > self.offset_s + TOLERANCE_S:
            self.offset_s = stamp.lead_s
        alike = [each for each in self.lagging if abs(each.lead_s - stamp.lead_s) <= SAME_LAG_S]
        if self.is_on_time(stamp):
            self.lagging.clear()
        elif not alike:
            self.lagging.append(stamp)
        elif stamp.arrived_s - alike[0].arrived_s >= CONFIRM_S:
            self.reset(stamp.lead_s)
