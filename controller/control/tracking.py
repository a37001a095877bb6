"""Judging by meters that lag behind setpoints, without chasing one's own tail."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from math import inf

from controller.control.merit import clamp
from controller.site.operation import Control

Span = tuple[float, float]
FIRST_RETRY_S = 300.0
LONGEST_RETRY_S = 3600.0
LONG_TICK_SHARE = 0.6
"""One long tick proves nothing, since a device gets another chance within it. It counts as this much."""
FROZEN_AFTER_S = 120.0
MOVES_KEPT = 1000
"""Old moves are dropped when a span is asked for, and on some sites none ever is."""


class Recent:
    """The values that a quantity may still show on some meter."""

    def __init__(self) -> None:
        self._moves: deque[tuple[float, float, float]] = deque(maxlen=MOVES_KEPT)

    def add(self, clock_s: float, before: float, after: float) -> None:
        if before != after:
            self._moves.append((clock_s, min(before, after), max(before, after)))

    def span(self, since_s: float, present: float) -> Span:
        while self._moves and self._moves[0][0] < since_s:
            self._moves.popleft()
        low = high = present
        for _, move_low, move_high in self._moves:
            low, high = min(low, move_low), max(high, move_high)
        return low, high


class Estimate:
    """A sum of readings taken at different moments.

    While a setpoint is under way, the sum is only known to lie in a span. The estimate moves no
    further than it must to stay inside. So it answers a real change at once, and never mistakes
    the echo of a setpoint for one, which is what makes a controller oscillate.
    """

    def __init__(self) -> None:
        self.value: float | None = None

    def update(self, spans: Iterable[Span]) -> float:
        low = high = 0.0
        for span_low, span_high in spans:
            low, high = low + span_low, high + span_high
        self.value = (low + high) / 2 if self.value is None else clamp(self.value, low, high)
        return self.value


class Probe:
    """Finds a flow that is hidden by its own limit: the extra doubles for as long as it is taken up."""

    def __init__(self, rated_kw: float, pause_s: float = 0.0) -> None:
        """`pause_s` passes between two tries that come to nothing."""
        self._rated_kw, self._pause_s = rated_kw, pause_s
        self._extra_kw = self._shown_kw = 0.0
        self._raised_s = -inf

    def extra_kw(self, shown_kw: float, since_s: float, clock_s: float) -> float:
        if self._extra_kw and shown_kw > self._shown_kw + self._extra_kw / 2:
            self._extra_kw = min(2 * self._extra_kw, self._rated_kw / 4)
        elif self._raised_s + self._pause_s < since_s:
            self._extra_kw = 0.02 * shown_kw + 0.002 * self._rated_kw
        else:
            self._extra_kw = self._extra_kw if self._raised_s >= since_s else 0.0
            return self._extra_kw
        self._shown_kw, self._raised_s = shown_kw, clock_s
        return self._extra_kw


class Patience:
    """Runs out once something has been wrong for a while without a break."""

    def __init__(self, limit_s: float) -> None:
        self.used_s, self._limit_s = 0.0, limit_s

    def runs_out(self, wrong: bool, elapsed_s: float) -> bool:
        self.used_s = self.used_s + min(elapsed_s, LONG_TICK_SHARE * self._limit_s) if wrong else 0.0
        return self.used_s > self._limit_s

    def renew(self) -> None:
        self.used_s = 0.0


class FreezeWatch:
    """A meter is frozen if it shows the very same power for long, though the other flows have moved."""

    def __init__(self, noticeable_kw: float, settle_s: float) -> None:
        self._noticeable_kw, self._settle_s = noticeable_kw, settle_s
        self._disagreement = Patience(settle_s)
        self._shown_kw: float | None = None
        self._others_kw: Sequence[Mapping[str, float]] = ()
        self._unchanged_s, self._contradicted = 0.0, False

    def is_frozen_at(self, power_kw: float | None) -> bool:
        return power_kw == self._shown_kw and self._unchanged_s > FROZEN_AFTER_S and self._contradicted

    def compare(
        self, power_kw: float | None, others_kw: Sequence[Mapping[str, float]], elapsed_s: float
    ) -> None:
        """`others_kw` are accounts of the other flows. It takes all of them to contradict the meter."""
        if power_kw is None or power_kw != self._shown_kw:
            self._shown_kw, self._others_kw = power_kw, others_kw
            self._unchanged_s, self._contradicted = 0.0, False
            self._disagreement.renew()
            return
        self._unchanged_s += elapsed_s
        if self._unchanged_s <= self._settle_s:
            # Slower meters may still be catching up with its last change.
            self._others_kw = others_kw
        moved_kw = min(
            abs(sum(flow_kw - before.get(name, flow_kw) for name, flow_kw in now.items()))
            for before, now in zip(self._others_kw, others_kw, strict=True)
        )
        self._contradicted |= self._disagreement.runs_out(moved_kw > self._noticeable_kw, elapsed_s)


class Follower:
    """Judges by measured power whether a device does as it is told."""

    def __init__(self, control: Control, rated_kw: float, *, is_limit: bool = False) -> None:
        self.tolerance_kw = max(0.08 * rated_kw, 0.05)
        self.commanded_kw: float | None = None
        self.ignoring = False
        """Set when patience runs out; cleared only by proof that it follows again."""
        self.retry_in_s = 0.0
        """While above zero, plans do without the device."""
        self.resend = False
        self._control, self._is_limit = control, is_limit
        self._recent = Recent()
        self._astray_s = self._astray_at_kw = 0.0
        self._pause_s = FIRST_RETRY_S
        self._stalled_kw = self._stalled_towards = 0.0

    @property
    def lagging(self) -> bool:
        """Also as soon as it is sent past a power at which it has stalled, and not been seen beyond since."""
        doubtful = (
            self.commanded_kw is not None and self._past_stall_kw(self.commanded_kw) > self.tolerance_kw
        )
        return doubtful or self.ignoring or self._astray_s > self._control.settle_s

    def _past_stall_kw(self, power_kw: float) -> float:
        return (power_kw - self._stalled_kw) * self._stalled_towards

    def command(self, clock_s: float, power_kw: float) -> None:
        if self.commanded_kw is not None:
            self._recent.add(clock_s, self.commanded_kw, power_kw)
        self.commanded_kw = power_kw

    def forget(self) -> None:
        self.commanded_kw = None

    def trusted_kw(self, measured_kw: float | None) -> float:
        """The setpoint while the device is near it, so that a steady offset is regulated away."""
        if measured_kw is None:
            return self.commanded_kw or 0.0
        if self.commanded_kw is None or self.lagging:
            return measured_kw
        return clamp(self.commanded_kw, measured_kw - self.tolerance_kw, measured_kw + self.tolerance_kw)

    def observe(
        self, measured_kw: float | None, since_s: float, elapsed_s: float, grace_s: float = 0
    ) -> None:
        self.resend = False
        self.retry_in_s = max(self.retry_in_s - elapsed_s, 0.0)
        low_kw, high_kw = self._recent.span(since_s, self.commanded_kw or 0.0)
        if measured_kw is None or self._past_stall_kw(measured_kw) > self.tolerance_kw / 2:
            self._stalled_towards = 0.0
        if measured_kw is None or self.commanded_kw is None:
            self._astray_s = 0.0
            return
        moved = abs(measured_kw - self._astray_at_kw) > self.tolerance_kw / 2
        too_low = measured_kw < low_kw - self.tolerance_kw and not self._is_limit
        if not too_low and measured_kw <= high_kw + self.tolerance_kw:
            self._astray_s = 0.0
            if self.ignoring and moved:
                self.ignoring, self.retry_in_s, self._pause_s = False, 0.0, FIRST_RETRY_S
            return
        nearer = abs(measured_kw - self.commanded_kw) < abs(self._astray_at_kw - self.commanded_kw)
        if not self._astray_s or (moved and nearer):
            self._astray_at_kw, self._astray_s = measured_kw, min(self._astray_s, self._control.settle_s)
        # A device that has rebooted only needs to be told again.
        self.resend = not self._astray_s
        self._astray_s += min(elapsed_s, LONG_TICK_SHARE * self._control.response_s)
        if self._astray_s > self._control.settle_s:
            self._stalled_kw, self._stalled_towards = measured_kw, 1.0 if too_low else -1.0
        if self._astray_s > self._control.response_s + grace_s and not self.retry_in_s:
            self.give_up()

    def give_up(self) -> None:
        self.ignoring = self.resend = True
        self.retry_in_s, self._pause_s = self._pause_s, min(2 * self._pause_s, LONGEST_RETRY_S)
