"""The ways in which a simulated device can misbehave on the wire."""

from enum import StrEnum

SLOW_S = 1.0
LATE_S = 5.0
"""A late reply takes this long, which is beyond the default timeouts."""


class ProtocolFault(StrEnum):
    """One that a protocol has no place for makes the device silent."""

    SILENT = "silent"
    """Neither answers nor listens."""
    SLOW = "slow"
    LATE_REPLY = "late_reply"
    WRONG_TRANSACTION = "wrong_transaction"
    """Answers under another transaction id or, with RTU, another unit's."""
    EXCEPTION = "exception"
    NO_VALUE = "no_value"
    """Reports NaN, or its "no value" marker."""
    GARBAGE = "garbage"
    DISCONNECT = "disconnect"
    """Closes its connection, or is reported offline."""
    RETAINED_ONLY = "retained_only"
    """Leaves its last state retained on the broker, and falls silent."""

    @property
    def delay_s(self) -> float:
        return {ProtocolFault.SLOW: SLOW_S, ProtocolFault.LATE_REPLY: LATE_S}.get(self, 0.0)
