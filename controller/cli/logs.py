"""Logs on standard error: one line an entry, whatever a device or a user put in the text."""

import logging
import os
from datetime import UTC, datetime

SYSLOG_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
SYSLOG_DEBUG = 7


class OneLine(logging.Formatter):
    def __init__(self, for_journal: bool) -> None:
        super().__init__()
        self._for_journal = for_journal

    def format(self, record: logging.LogRecord) -> str:
        text = printable(super().format(record))
        if self._for_journal:
            # journald stamps the time itself, and takes the priority from this prefix.
            return f"<{SYSLOG_PRIORITIES.get(record.levelno, SYSLOG_DEBUG)}>{text}"
        moment = datetime.fromtimestamp(record.created, UTC).astimezone()
        return f"{moment.isoformat(timespec='seconds')} {record.levelname} {text}"


def printable(text: str) -> str:
    """Return the text with line breaks, terminal codes and other control characters as escapes."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def set_up_logs() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(OneLine(for_journal="JOURNAL_STREAM" in os.environ))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
