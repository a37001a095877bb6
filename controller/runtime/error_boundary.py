"""Keeps an error in one part of a tick from ending the daemon, which a restart might only meet again."""

import logging
from collections.abc import Callable
from math import inf
from time import monotonic
from typing import TypeVar

LOG_EVERY_S = 3600.0

Result = TypeVar("Result")
log = logging.getLogger(__name__)


class ErrorBoundary:
    def __init__(self) -> None:
        self.problems: dict[str, str] = {}
        """An alarm for each part whose last run failed."""
        self._logged_s: dict[str, float] = {}

    def run(self, part: str, work: Callable[[], Result]) -> Result | None:
        """Return what the work returns, or None if it raised."""
        try:
            result = work()
        except Exception as error:
            self.problems[f"error:{part}"] = (
                f"{part} failed with {type(error).__name__}; the log has the details"
            )
            if monotonic() - self._logged_s.get(part, -inf) > LOG_EVERY_S:
                self._logged_s[part] = monotonic()
                log.exception("Error in %s", part)
            return None
        self.problems.pop(f"error:{part}", None)
        return result
