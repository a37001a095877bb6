"""Decides when emsd asks a charger to start a transaction, and under which card."""

import math
from enum import Enum, auto
from typing import NamedTuple

SETTLE_S = 2.0
"""The message that says who ended a transaction may follow the status."""
QUICK_TRIES, QUICK_RETRY_S, SLOW_RETRY_S = 3, 30.0, 600.0
CHARGER_REASONS = ("Other", "PowerLoss", "PowerQuality", "Reboot", "HardReset", "SoftReset", "ImmediateReset")


class Card(NamedTuple):
    id: str
    type: str = "Central"
    """Only OCPP 2.0.1 has it."""


class EndedBy(Enum):
    CHARGER = auto()
    """It may be started again when the car is offered current."""
    UNPLUGGING = auto()
    """The next car needs a card of its own."""
    INTENT = auto()
    """The driver, or a protection, ended it. Nothing starts until the plug has been out."""

    @classmethod
    def of(cls, reason: object) -> "EndedBy":
        if reason == "EVDisconnected":
            return cls.UNPLUGGING
        return cls.CHARGER if reason in CHARGER_REASONS else cls.INTENT


class Starter:
    def __init__(self, start_tag: str | None) -> None:
        self._default = Card(start_tag) if start_tag else None
        self.card: Card | None = None
        """The card that started charging since the plug went in."""
        self.ended_by: EndedBy | None = None
        self._tries, self._tried_s = 0, -math.inf

    @property
    def has_failed(self) -> bool:
        return self._tries >= QUICK_TRIES

    def note_end(self, ended_by: EndedBy) -> None:
        self.ended_by = ended_by
        if ended_by is EndedBy.UNPLUGGING:
            self.card = None
            self.note_success()

    def note_success(self) -> None:
        """Start counting tries anew. Only current counts: a charger may end each transaction at once."""
        self._tries, self._tried_s = 0, -math.inf

    def next_try(self, status: str, status_age_s: float, is_offered: bool, now_s: float) -> Card | None:
        """Return the card to start with now, for a connector that has a car and no transaction."""
        if self.ended_by is EndedBy.INTENT or (self.ended_by is EndedBy.UNPLUGGING and status != "Preparing"):
            return None
        is_arrival = status == "Preparing" and self.ended_by is not EndedBy.CHARGER and not self._tries
        retry_s = SLOW_RETRY_S if self.has_failed else QUICK_RETRY_S if self._tries > 1 else QUICK_RETRY_S / 3
        is_due = is_offered and status_age_s >= SETTLE_S and now_s - self._tried_s >= retry_s
        if (card := self.card or self._default) and (is_arrival or is_due):
            self._tries, self._tried_s = self._tries + 1, now_s
            return card
        return None
