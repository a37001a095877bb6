"""Checks and applies what a driver or an operator asks for a car that is plugged in."""

from dataclasses import dataclass
from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

from controller.control.persistent_state import ChargingSession, RememberedNeeds
from controller.site.errors import InputError, quoted
from controller.site.sessions import LONGEST_PREHEAT_MIN, MOST_NEEDED_KWH, ChargeMode

MOST_TAGS = 2000
"""Beyond this many, the needs that were set longest ago are forgotten."""


@dataclass(frozen=True)
class NeedsChange:
    """None leaves a thing as it is."""

    departure_s: float | None
    energy_kwh: float | None
    target_soc: float | None
    mode: ChargeMode | None
    preheat_min: float | None
    remember: bool | None

    def check(self, stay: ChargingSession) -> None:
        """Raise `InputError` unless all of it can be applied."""
        if self.energy_kwh is not None and not 0 <= self.energy_kwh <= MOST_NEEDED_KWH:
            raise InputError(f"a car cannot want {self.energy_kwh:g} kWh", f"give 0 to {MOST_NEEDED_KWH:g}")
        if self.target_soc is not None:
            if not 0 < self.target_soc <= 1:
                raise InputError(f"the target cannot be {self.target_soc:g}", "give a share up to 1, as 0.8")
            if self.energy_kwh is not None:
                raise InputError("both an energy and a state of charge are asked for", "give one of them")
            if stay.soc is None:
                raise InputError("the car does not report its state of charge", "ask for an energy in kWh")
        if self.mode is not None and self.mode not in (modes := get_args(ChargeMode)):
            raise InputError(f"there is no mode {quoted(self.mode)}", f"give one of {', '.join(modes)}")
        if self.preheat_min is not None and not 0 <= self.preheat_min <= LONGEST_PREHEAT_MIN:
            cause = f"a car cannot preheat for {self.preheat_min:g} minutes"
            raise InputError(cause, f"give 0 to {LONGEST_PREHEAT_MIN:g}")
        if self.remember and stay.tag is None:
            raise InputError("no RFID tag was shown for this visit", "show one, or do not ask to remember")

    def apply(self, stay: ChargingSession, by_tag: dict[str, RememberedNeeds], zone: ZoneInfo) -> None:
        if self.departure_s is not None:
            stay.departure_s, stay.set_by_operator = self.departure_s, True
        if self.energy_kwh is not None or self.target_soc is not None:
            stay.wanted_kwh = stay.wanted_kwh if self.energy_kwh is None else self.energy_kwh
            stay.target_soc, stay.set_by_operator, stay.is_stated = self.target_soc, True, True
        stay.mode = self.mode or stay.mode
        stay.preheat_min = stay.preheat_min if self.preheat_min is None else self.preheat_min
        if self.remember is not None and stay.tag is not None:
            before = by_tag.pop(key := f"{stay.tag:.0f}", None)
            if self.remember:
                by_tag[key] = _remembered(stay, before, zone)
            if len(by_tag) > MOST_TAGS:
                del by_tag[next(iter(by_tag))]


def _remembered(stay: ChargingSession, before: RememberedNeeds | None, zone: ZoneInfo) -> RememberedNeeds:
    """Return the needs to keep. The first departure holds for all weekdays, a later one for its own."""
    departure = datetime.fromtimestamp(stay.departure_s, zone).replace(microsecond=0)
    ready_by = list(before.ready_by) if before else [departure.time()] * 7
    ready_by[departure.weekday()] = departure.time()
    return RememberedNeeds(stay.wanted_kwh, stay.target_soc, stay.mode, stay.preheat_min, tuple(ready_by))
