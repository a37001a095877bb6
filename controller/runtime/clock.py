"""The two clocks that the daemon reads. The demo and the tests give it simulated ones."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Clock:
    monotonic: Callable[[], float] = time.monotonic
    time: Callable[[], float] = time.time
    lockstep: bool = False
    """The clock is simulated and stands still during a tick, so a tick may wait for everything."""
