"""Switches a charger between one phase and three, never under load."""

from math import inf

from controller.control.persistent_state import ChargingSession

DELAY_S = 60.0
"""The other number of phases must be the better one for this long."""
HOLD_S = 600.0
"""The least time between two switches, unless the car must charge."""
RETRY_S = 3600.0
"""A car that must charge tries three phases this often, since a store or a unit may then make room."""
PAUSE_S = 10.0
"""The car is offered nothing for this long before and after a switch. Some are damaged otherwise."""
STEP_UP = 1.1
"""Three phases need this many times their least power, or the next cloud would stop the car."""


class PhaseSwitch:
    def __init__(self, stay: ChargingSession) -> None:
        self._stay = stay
        self.is_pausing = False
        self.is_held_down = False
        """True if the car must charge, and a limit keeps it on one phase."""
        self._has_failed = self._is_due = False
        self._better_since_s = self._quiet_since_s = self._down_since_s = inf
        self._switched_s = -inf

    @property
    def count(self) -> int:
        return 1 if self._stay.is_on_one_phase else 3

    def advance(self, clock_s: float, is_quiet: bool) -> None:
        """Switch once the car has been at rest for long enough."""
        self._quiet_since_s = min(self._quiet_since_s, clock_s) if is_quiet else inf
        if self._is_due and clock_s - self._quiet_since_s >= PAUSE_S:
            self._stay.is_on_one_phase ^= True
            self._is_due, self._switched_s, self._better_since_s = False, clock_s, inf
        self.is_pausing = self._is_due or clock_s - self._switched_s < PAUSE_S

    def give_up(self) -> None:
        """Stay on three phases for this visit, since the charger has ignored the switch."""
        self._stay.is_on_one_phase = self._is_due = self.is_held_down = False
        self._has_failed, self._better_since_s = True, inf

    def rest(self) -> None:
        """Note that the car has no use for a switch."""
        self._better_since_s, self.is_held_down = inf, False

    def force(self, count: float) -> None:
        self.rest()
        self._is_due = not self._has_failed and (count == 1) != self._stay.is_on_one_phase

    def consider(
        self, clock_s: float, on_one_a: float, on_all_a: float, least_a: float, must_charge: bool
    ) -> None:
        """Decide by the currents that the car could have on one phase and on all."""
        if self.is_pausing or self._has_failed:
            return
        if self._stay.is_on_one_phase:
            is_better = on_all_a >= STEP_UP * least_a
            self.is_held_down = must_charge and not is_better
            self._down_since_s = min(self._down_since_s, clock_s)
            is_better |= must_charge and clock_s - self._down_since_s >= RETRY_S
        else:
            is_better, self.is_held_down, self._down_since_s = on_all_a < least_a <= on_one_a, False, inf
        self._better_since_s = min(self._better_since_s, clock_s) if is_better else inf
        is_free = must_charge or clock_s - self._switched_s >= HOLD_S
        self._is_due = is_free and clock_s - self._better_since_s >= DELAY_S
