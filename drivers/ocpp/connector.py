"""What is known of one connector: its status, its transaction, and the car at it.

Statuses have the names of OCPP 1.6 in both versions. Messages may come late and out of order, so each is
judged by its stamp.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from drivers.driver import Clock, Reading
from drivers.ocpp.clock import NEVER, TOLERANCE_S, ChargerClock, Stamp
from drivers.ocpp.sampling import Samples
from drivers.ocpp.settings import OcppEndpoint
from drivers.ocpp.starting import Card, EndedBy, Starter
from drivers.ocpp.tags import tag_number
from drivers.times import HOUR_S

IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
WAITING = ("Preparing", "Finishing")
PLUGGED = (*WAITING, *IN_TRANSACTION)
NEEDS = ("requested_kwh", "capacity_kwh", "target_soc", "phases")
DRAWING_KW = 0.5
SAME_CAR_S = 600.0
"""After a longer time without contact, another car may be plugged in."""

TransactionId = int | str


@dataclass
class Transaction:
    id: TransactionId
    started_s: float
    """The start, on emsd's wall clock."""
    is_authorised: bool = True
    """In OCPP 2.0.1 a transaction may begin with the plug, before any card."""
    state: str = ""
    """The charging state of OCPP 2.0.1, as a status."""
    start_call: Mapping[str, Any] | None = None


class Connector:
    def __init__(self, endpoint: OcppEndpoint, clock: ChargerClock, samples: Samples, now_s: Clock) -> None:
        self.number, self.samples, self.starter = endpoint.connector, samples, Starter(endpoint.start_tag)
        self.status, self.status_s = "", now_s()
        self.transaction: Transaction | None = None
        self.ended: deque[TransactionId] = deque(maxlen=8)
        self.visit: dict[str, float] = {}
        """The points that hold until the plug comes out."""
        self.needs_told = 0
        """How often the car has stated its needs. It awaits a profile each time."""
        self._clock, self._now_s, self.start_tag = clock, now_s, endpoint.start_tag
        self._plugged: bool | None = None
        self._status_stamp = self._unplugged_stamp = self._event_stamp = NEVER
        self._overtaken: tuple[str, Stamp] | None = None
        self._departure_s: float | None = None
        self._arrival_kwh = self._latest_kwh = math.nan

    @property
    def in_transaction(self) -> bool:
        return self.transaction is not None or self.status in IN_TRANSACTION

    @property
    def awaits_start(self) -> bool:
        return self.status in WAITING and not (self.transaction and self.transaction.is_authorised)

    def readings(self) -> dict[str, Reading]:
        held = dict(self.visit) if self.status else {}
        if self._plugged is not None:
            held["plugged"] = float(self._plugged)
        if self.status and self._departure_s and (left_s := self._departure_s - time.time()) > 0:
            held["departure_in_h"] = left_s / HOUR_S
        return self.samples.readings() | {point: Reading(value, 0.0) for point, value in held.items()}

    def take_status(self, status: str, stamp: Stamp) -> None:
        if self.status and stamp.is_before(self._status_stamp):
            self._overtaken = status, stamp
            return
        self._status_stamp, self._overtaken = stamp, None
        if status == "Available":
            self._unplugged_stamp = stamp
        self._set_status(status)

    def review_status(self) -> None:
        """Take a status after all that only seemed old, because the charger's clock had been set back."""
        if self._overtaken and (stamp := self._overtaken[1]).age_s and self._clock.is_on_time(stamp):
            self.take_status(self._overtaken[0], NEVER)

    def take_state(self, status: str) -> None:
        """Take the running transaction's charging state, which OCPP 2.0.1 gives apart from the status."""
        if self.transaction:
            self.transaction.state = status
            self.transaction.is_authorised |= status in IN_TRANSACTION
            if self.status != "Faulted":
                self._set_status(status)

    def take_transaction(self, found: Transaction, stamp: Stamp) -> bool:
        """Take word of a running transaction. Return False if it is about one that is over."""
        is_overtaken = stamp.is_before(self._unplugged_stamp, TOLERANCE_S) or stamp.is_before(
            self._event_stamp
        )
        if found.id in self.ended or is_overtaken:
            return False
        self._event_stamp = stamp
        if not self.transaction or self.transaction.id != found.id:
            if self.transaction:
                self.ended.append(self.transaction.id)
                self._forget_car()  # Its end was missed, and so may the change of cars have been.
            self.transaction, self.starter.ended_by = found, None
        self.visit["session"] = float(found.id) if isinstance(found.id, int) else tag_number(found.id)
        return True

    def may_concern(self, transaction_id: TransactionId, stamp: Stamp) -> bool:
        """Say whether the end of a transaction that emsd does not know may be about the present car."""
        is_overtaken = stamp.is_before(self._unplugged_stamp) or stamp.is_before(self._event_stamp)
        return self.status != "Available" and transaction_id not in self.ended and not is_overtaken

    def take_card(self, card: Card) -> None:
        self.starter.card = card
        if self.transaction:
            self.transaction.is_authorised = True
        if card.id and card.id.casefold() != (self.start_tag or "").casefold():
            self.visit["tag"] = tag_number(card.id)

    def end_transaction(self, transaction_id: TransactionId, ended_by: EndedBy, stamp: Stamp) -> None:
        self.ended.append(self.transaction.id if self.transaction else transaction_id)
        self.transaction = None
        self.starter.note_end(ended_by)
        if ended_by is EndedBy.UNPLUGGING:
            self._forget_car()
        # Some chargers send no status after it.
        if self.status in IN_TRANSACTION and not stamp.is_before(self._status_stamp, TOLERANCE_S):
            self._set_status("Finishing")

    def take_samples(
        self, samples: Iterable[Mapping[str, Any]], stamp: Stamp, *, of_station: bool, is_over: bool
    ) -> None:
        """Take one entry of meter values. `is_over` says that its transaction has ended."""
        is_empty = self.status == "Available" and not self.transaction
        trails = is_over or is_empty or (self.status != "Charging" and stamp.is_before(self._status_stamp))
        points = self.samples.take(samples, stamp, of_station=of_station, has_flows=not trails)
        if "import_kwh" in points:
            if self.status == "Charging" and points["import_kwh"] > self._latest_kwh:
                self.starter.note_success()
            self._latest_kwh = points["import_kwh"]
            if self._plugged and math.isnan(self._arrival_kwh):
                self._arrival_kwh = self._latest_kwh
        if "phases" in points:
            self.visit["phases"] = points["phases"]
        if points.get("charge_kw", 0.0) > DRAWING_KW:
            self.starter.note_success()
            if not self.status or (self.transaction and self.status in (*WAITING, "Available")):
                self._set_status("Charging")  # It has left out the status.

    def take_needs(self, needs: Mapping[str, float], departure_s: float | None) -> None:
        """Take what the car says that it needs from now on."""
        self.visit |= {point: needs[point] for point in NEEDS if point in needs}
        if "requested_kwh" in needs and (charged_kwh := self._latest_kwh - self._arrival_kwh) > 0:
            self.visit["requested_kwh"] += charged_kwh
        if "soc" in needs:
            self.samples.put("soc", needs["soc"])
        self._departure_s = departure_s
        self.needs_told += 1

    def note_boot(self) -> None:
        if self.transaction:  # If it has not survived, the charger may never say so.
            self.transaction.is_authorised, self.transaction.state = False, ""

    def lose_contact(self) -> None:
        if self.status:
            self.status, self.status_s = "", self._now_s()
        self._plugged = None
        self.samples.lose_contact()

    def _set_status(self, status: str) -> None:
        if status == "Available":
            self.transaction = None
            self.starter.note_end(EndedBy.UNPLUGGING)
        if status == "Available" or (not self.status and self._was_away):
            self._forget_car()
        if status != self.status:
            self.status, self.status_s = status, self._now_s()
        if status != "Faulted":
            self._plugged = status in PLUGGED
        self.samples.set_charging(status == "Charging")

    @property
    def _was_away(self) -> bool:
        return not self.transaction and self._now_s() - self.status_s > SAME_CAR_S

    def _forget_car(self) -> None:
        self.visit.clear()
        self.samples.forget(["soc"])
        self.starter.card, self._departure_s, self._arrival_kwh = None, None, math.nan
