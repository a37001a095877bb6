"""What is known of a charger across its connections."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from drivers.ocpp.clock import NEVER, ChargerClock, Stamp, unix_s_of
from drivers.ocpp.connector import Connector, TransactionId
from drivers.ocpp.settings import OcppEndpoint, RateUnit

if TYPE_CHECKING:
    from drivers.ocpp.limits import Limiter
    from drivers.ocpp.session import Session

NEWEST_ENTRIES = 20


class Key(Enum):
    """The settings of a charger that emsd reads. Each version has its own names for them."""

    RATE_UNIT = auto()
    STACK_LEVEL = auto()
    MEASURANDS = auto()
    INTERVAL = auto()


class Station:
    def __init__(self, endpoint: OcppEndpoint) -> None:
        self.endpoint, self.name = endpoint, endpoint.station
        self.clock = ChargerClock()
        self.connectors: dict[int, Connector] = {}
        self.limiters: list[Limiter] = []
        self.upkeep: list[Callable[[Session], Awaitable[None]]] = []
        """What each connector's driver does between limits."""
        self.session: Session | None = None
        self.absence = f"{self.name} has not connected to port {endpoint.port}"
        self.faulted = False
        self._status_stamp = NEVER
        self.last_id = 0
        """The latest number given to a transaction or a remote start."""
        self.has_other_connectors = False
        """It has reported a connector that the site does not name."""
        self.configuration: dict[Key, str] = {}
        self.until_reboot: dict[Key, str] = {}
        """The values that still hold although the charger has stored new ones."""
        self.epoch = 0
        """Rises whenever the profiles have to be sent again."""
        self.is_cleared = False
        self.profile_lock = asyncio.Lock()
        self.accepted_unit: RateUnit | None = None

    @property
    def rate_units(self) -> tuple[RateUnit, ...]:
        """Return the units to try. Some chargers take only watts, and do not say so."""
        if unit := self.endpoint.rate_unit or self.accepted_unit:
            return (unit,)
        allowed = self.configuration.get(Key.RATE_UNIT, "").lower().replace(" ", "").split(",")
        return ("W", "A") if set(allowed) <= {"power", "w"} else ("A", "W")

    @property
    def has_levels(self) -> bool:
        if self.endpoint.stack_levels:
            return self.endpoint.stack_levels > 1
        return self.configuration.get(Key.STACK_LEVEL, "").strip() != "0"

    @property
    def only_connector(self) -> Connector | None:
        is_alone = len(self.connectors) == 1 and not self.has_other_connectors
        return next(iter(self.connectors.values())) if is_alone else None

    def connector(self, number: int) -> Connector | None:
        self.has_other_connectors |= number > 0 and number not in self.connectors
        return self.connectors.get(number)

    def connector_of(self, transaction_id: object) -> Connector | None:
        connectors = self.connectors.values()
        return next((it for it in connectors if it.transaction and it.transaction.id == transaction_id), None)

    def admits(self, id_tag: str) -> bool:
        if self.endpoint.id_tags is None:
            return True
        start_tags = (each.start_tag for each in self.connectors.values() if each.start_tag)
        return id_tag.casefold() in {tag.casefold() for tag in (*self.endpoint.id_tags, *start_tags)}

    def stamp(self, text: object, *, is_queued: bool = False) -> Stamp:
        stamp = self.clock.read(text, time.time(), is_queued=is_queued)
        for connector in self.connectors.values():
            connector.review_status()
        return stamp

    def newest_stamp(self, entries: Sequence[Mapping[str, Any]]) -> Stamp:
        return self.stamp(max(entries, key=_taken_s, default={}).get("timestamp"))

    def take_status(self, is_faulted: bool, stamp: Stamp) -> None:
        if not stamp.is_before(self._status_stamp):
            self.faulted, self._status_stamp = is_faulted, stamp

    def take_meter_values(
        self, number: int, entries: Sequence[Mapping[str, Any]], transaction_id: TransactionId | None = None
    ) -> None:
        if connector := self.connector(number) if number else self.only_connector:
            for entry in sorted(entries, key=_taken_s)[-NEWEST_ENTRIES:]:
                connector.take_samples(
                    entry["sampledValue"],
                    self.clock.read(entry.get("timestamp"), time.time(), is_queued=True),
                    of_station=not number,
                    is_over=transaction_id in connector.ended,
                )

    def set_configuration(self, values: Mapping[Key, str]) -> None:
        self.configuration = {**values, **self.until_reboot}
        interval = self.configuration.get(Key.INTERVAL, "").strip()
        for connector in self.connectors.values():
            connector.samples.stated_interval_s = float(interval) if interval.isdecimal() else None

    def note_boot(self) -> None:
        self.faulted, self.is_cleared, self.accepted_unit, self.until_reboot = False, False, None, {}
        self.clock.reset()
        for connector in self.connectors.values():
            connector.note_boot()

    def lose_contact(self, absence: str) -> None:
        self.session, self.absence = None, absence
        for connector in self.connectors.values():
            connector.lose_contact()


def _taken_s(entry: Mapping[str, Any]) -> float:
    return unix_s_of(entry.get("timestamp")) or 0.0
