"""The start and stop sequence of one unit, as a state machine, and the minimum times that guard it."""

from enum import Enum, auto

from controller.assets.converter.settings import Unit
from controller.control.image import ProcessImage
from controller.control.learned import learn
from controller.control.monitor import SetpointMonitor
from controller.control.persistent_state import RunState
from controller.control.tuning import LONG_TICK_SHARE
from controller.planning.state import LONG_H
from controller.site.control import Control

LONGEST_START_S = 240.0
"""How long a start is waited for unless the site says. A gas engine may need three minutes."""


class Stage(Enum):
    OFF = auto()
    STARTING = auto()
    RUNNING = auto()
    STOPPING = auto()
    LOCKED_OUT = auto()
    """It failed to start or stopped by itself, and waits for another try."""
    STUCK = auto()
    """It runs although it is told to stop."""


class Signal(Enum):
    START = auto()
    STOP = auto()
    SEEN_RUNNING = auto()
    SEEN_STOPPED = auto()
    TIMEOUT = auto()
    """Its feedback has contradicted the command for the whole switching time."""
    PAUSE_OVER = auto()


TRANSITIONS = {
    (Stage.OFF, Signal.START): Stage.STARTING,
    (Stage.OFF, Signal.TIMEOUT): Stage.STUCK,
    (Stage.STARTING, Signal.SEEN_RUNNING): Stage.RUNNING,
    (Stage.STARTING, Signal.STOP): Stage.STOPPING,
    (Stage.STARTING, Signal.TIMEOUT): Stage.LOCKED_OUT,
    (Stage.RUNNING, Signal.SEEN_STOPPED): Stage.STARTING,
    (Stage.RUNNING, Signal.STOP): Stage.STOPPING,
    (Stage.STOPPING, Signal.SEEN_STOPPED): Stage.OFF,
    (Stage.STOPPING, Signal.START): Stage.STARTING,
    (Stage.STOPPING, Signal.TIMEOUT): Stage.STUCK,
    (Stage.STUCK, Signal.SEEN_STOPPED): Stage.OFF,
    (Stage.STUCK, Signal.START): Stage.STARTING,
    (Stage.LOCKED_OUT, Signal.PAUSE_OVER): Stage.OFF,
    (Stage.LOCKED_OUT, Signal.START): Stage.STARTING,
}
"""Any other signal leaves the stage as it is."""


class StartSequence:
    """Run time counts from the command, as long as the unit then does what it was told."""

    def __init__(
        self, name: str, asset: Unit, control: Control, monitor: SetpointMonitor, idles: bool
    ) -> None:
        """Begin in the stage off. A unit that `idles` may show as stopped while it is enabled."""
        self.stage = Stage.OFF
        self._name, self._asset, self._monitor, self._idles = name, asset, monitor, idles
        self._response_s, self._switching_s = control.response_s, asset.start_delay_s + control.response_s
        self._sent: bool | None = None
        self._disagreeing_s = 0.0
        self._has_failed = self._is_unseen = self._has_started = False

    def run_state(self, image: ProcessImage) -> RunState:
        if self._name not in image.persistent.units:
            for_h = LONG_H if self._asset.initial.for_h is None else self._asset.initial.for_h
            image.persistent.units[self._name] = RunState(self._asset.initially_running, for_h * 3600)
            self._is_unseen = True
        return image.persistent.units[self._name]

    def observe(self, image: ProcessImage, running: bool | None, is_steered: bool) -> None:
        """Follow the unit's feedback `running`, which is None if it gives none."""
        state = self.run_state(image)
        state.for_s += image.elapsed_s
        if image.tick.time_is_valid and state.day != image.local.toordinal():
            state.day, state.starts = image.local.toordinal(), 0
        if running is not None and self._is_unseen:
            # `initial.for_h` says nothing of a state other than the one that it was written for.
            if self._asset.initial.running not in (None, running):
                state.for_s = LONG_H * 3600
            state.running, self._is_unseen = running, False
        was_awaited = self._disagreeing_s > 0 and image.elapsed_s <= self._response_s
        self._compare(image, state, running, is_steered)
        self._signal(Signal.START if state.running else Signal.STOP)
        if not self._monitor.retry_in_s:
            self._signal(Signal.PAUSE_OVER)
        if running and self.stage is Stage.STARTING and was_awaited and not self._has_started:
            learn(image.persistent.learned, self._name, {"start_delay_s": state.for_s})
        if running is False or (running is None and not state.running):
            self._signal(Signal.SEEN_STOPPED)
        elif state.for_s >= self._asset.start_delay_s:
            self._signal(Signal.SEEN_RUNNING)
        self._has_started = state.running and (self._has_started or bool(running))
        self._raise_alarms(image, state, running)

    def inhibit(self, image: ProcessImage, run: bool) -> str | None:
        """Return why it may not be switched to this now, if it may not."""
        asset, state = self._asset, self.run_state(image)
        if run == state.running:
            return None
        # Half a tick is forgiven, or rounding would add a whole one.
        for_h = (state.for_s + image.period_s / 2) / 3600
        if state.running:
            return "minimum run time" if for_h < asset.min_up_h else None
        if self.stage is Stage.LOCKED_OUT:
            return "waiting to try again"
        if for_h < asset.min_down_h:
            return "minimum off time"
        if asset.max_starts_per_day is not None and state.starts >= asset.max_starts_per_day:
            return "no starts left today"
        return None

    def command(self, image: ProcessImage, run: bool) -> None:
        if run != (state := self.run_state(image)).running:
            _record(state, run)
        self._signal(Signal.START if run else Signal.STOP)
        self._sent, self._is_unseen = run, False

    def reset(self) -> None:
        self._sent = None

    def _signal(self, signal: Signal) -> None:
        self.stage = TRANSITIONS.get((self.stage, signal), self.stage)

    def _compare(self, image: ProcessImage, state: RunState, running: bool | None, is_steered: bool) -> None:
        if running is None or running == state.running or (self._idles and self._sent):
            self._disagreeing_s = 0.0
        elif self._sent is None or not is_steered:
            # A unit that is still starting or running down has not switched by itself.
            if state.for_s >= self._switching_s:
                _record(state, running)
        else:
            if not self._disagreeing_s:
                image.decision.resend.add(self._name)
            self._disagreeing_s += min(image.elapsed_s, LONG_TICK_SHARE * self._switching_s)
            if self._disagreeing_s > self._timeout_s(running):
                self._time_out(state, running)

    def is_overdue(self, image: ProcessImage) -> bool:
        """Say whether a start has taken longer than it should. It is still waited for, but not counted on."""
        learned_s = image.persistent.learned.get(self._name, {}).get("start_delay_s", 0.0)
        return self.stage is Stage.STARTING and self._disagreeing_s > max(
            learned_s + self._response_s, self._switching_s
        )

    def _timeout_s(self, running: bool) -> float:
        if running or self._has_started:
            return self._switching_s
        if "start_delay_s" not in self._asset.model_fields_set:
            return max(LONGEST_START_S, self._switching_s)
        # A second crank takes about as long as the first.
        return self._switching_s + self._asset.start_delay_s

    def _time_out(self, state: RunState, running: bool) -> None:
        if not running:
            self._signal(Signal.SEEN_STOPPED)
        self._signal(Signal.TIMEOUT)
        if self.stage is Stage.LOCKED_OUT:
            self._monitor.give_up()
            self._monitor.is_unresponsive, self._has_failed = False, True
            self._disagreeing_s = 0.0
            _record(state, False)
        elif not self._monitor.retry_in_s:
            self._monitor.give_up()

    def _raise_alarms(self, image: ProcessImage, state: RunState, running: bool | None) -> None:
        if self.stage is Stage.RUNNING and running and state.for_s >= self._switching_s:
            self._has_failed = False
        if self._has_failed or self.is_overdue(image):
            what = "failed to start or stopped by itself" if self._has_failed else "has not started yet"
            cure = "look at its panel, or raise start_delay_s if it is only slow"
            image.decision.alarms[f"start:{self._name}"] = f"{self._name} {what}; {cure}"
        if self.stage is Stage.STUCK:
            image.decision.alarms[f"stop:{self._name}"] = (
                f"{self._name} does not stop; check that it is in remote mode, and its run point"
            )


def _record(state: RunState, running: bool) -> None:
    state.running, state.for_s = running, 0.0
    state.starts += running
