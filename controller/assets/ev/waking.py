"""Wakes a car that takes nothing, by a pause and a new offer."""

from math import inf

from controller.control.offers import clamp

FIRST_RETRY_S, LONGEST_RETRY_S = 300.0, 3600.0
"""The time between two tries doubles between these. Cars lock themselves out after many interruptions."""
PROMPT_TRIES = 4
"""A try that had to wait for room is repeated at once, this often. The car may have slept through it."""
PAUSE_S = (10.0, 30.0)
"""The pause is `control.response_s`, within this range."""


class Waker:
    """An idle car keeps a small offer, and now and then gets a pause that is followed by a full one."""

    def __init__(self, response_s: float) -> None:
        self._pause_s = clamp(response_s, *PAUSE_S)
        self.is_idle = False
        self.is_pausing = self.is_trying = False
        self.stopped_by_itself = False
        """True if it was charging and ended that, as a full car does. Otherwise it has failed to start."""
        self.was_woken = False
        self.tries = 0
        self._has_drawn = self._was_put_off = False
        self._next_s, self._resume_s = -inf, inf

    @property
    def is_confirmed(self) -> bool:
        """Say whether it has stopped by itself, and a try has not brought it back."""
        return self.is_idle and self.stopped_by_itself and self.tries > 0

    def note_draw(self) -> None:
        self.was_woken |= self.is_trying and not self.stopped_by_itself
        self.is_idle = self.is_pausing = self.is_trying = False
        self._has_drawn, self.tries, self._next_s = True, 0, -inf

    def note_stop(self) -> None:
        """Note that the car is offered nothing."""
        self._has_drawn = False
        self._was_put_off |= self.is_trying

    def note_idle(self, clock_s: float) -> None:
        if not self.is_idle:
            self.is_idle, self.stopped_by_itself = True, self._has_drawn
        elif self.is_trying:
            self._next_s = clock_s + min(FIRST_RETRY_S * 2 ** min(self.tries, 10), LONGEST_RETRY_S)
            if self._was_put_off and self.tries < PROMPT_TRIES:
                self._next_s = clock_s
            self.is_trying, self._was_put_off, self.tries = False, False, self.tries + 1

    def advance(self, clock_s: float, needs_energy: bool) -> None:
        if not (self.is_idle and needs_energy):
            self.is_pausing = self.is_trying = False
        elif self.is_pausing:
            self.is_trying = clock_s >= self._resume_s
            self.is_pausing = not self.is_trying
        elif not self.is_trying and clock_s >= self._next_s:
            self.is_pausing, self._resume_s = True, clock_s + self._pause_s
