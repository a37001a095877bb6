"""Starting and stopping one unit: minimum times, failed starts, and stepping in unplanned."""

from controller.assets.converter.settings import AnyUnit
from controller.control.frame import Frame
from controller.control.ledger import UnitBook
from controller.control.tracking import Follower, Patience
from controller.planning.state import LONG_H
from controller.site.operation import Control

# How long an unplanned start or stop stands, and how long an idle burner stays enabled.
HOLD_S = 600.0


class Switch:
    def __init__(self, name: str, asset: AnyUnit, control: Control, follower: Follower) -> None:
        self.run = False
        self.reason = ""
        self.warm = False
        """Running, and past its start."""
        self.interventions = 0
        self._name, self._asset, self._follower = name, asset, follower
        self._switching_s = asset.start_delay_s + control.response_s
        self._sent: bool | None = None
        self._disagreement = Patience(self._switching_s)
        self._hold: tuple[bool, str] = (False, "")
        self._hold_s = self._busy_s = 0.0
        self._forced = self._start_failed = self._unseen = False
        # A unit with nothing to commit to is simply enabled whenever it is needed.
        costs = asset.cost.fixed, asset.fuel.fixed, asset.start_cost
        limits = asset.min_kw, asset.min_up_h, asset.min_down_h
        self._free = not any((*costs, *limits)) and asset.max_starts_per_day is None

    @property
    def available(self) -> bool:
        """Whether it may be given an output in this step."""
        return self.run or (self._free and not self._forced and not self._follower.retry_in_s)

    def book(self, frame: Frame) -> UnitBook:
        if self._name not in frame.ledger.units:
            for_h = LONG_H if self._asset.initial.for_h is None else self._asset.initial.for_h
            frame.ledger.units[self._name] = UnitBook(self._asset.initially_running, for_h * 3600)
            self._unseen = True
        return frame.ledger.units[self._name]

    def observe(self, frame: Frame, running: bool | None, steered: bool) -> None:
        """Run time counts from the command, as long as the unit then does what it was told."""
        book = self.book(frame)
        book.for_s += frame.elapsed_s
        self._hold_s, self._busy_s = self._hold_s - frame.elapsed_s, self._busy_s - frame.elapsed_s
        if frame.tick.time_is_sound and book.day != frame.local.toordinal():
            book.day, book.starts = frame.local.toordinal(), 0
        if running is not None and self._unseen:
            # `initial.for_h` says nothing of a state other than the one it was written for.
            if self._asset.initial.running not in (None, running):
                book.for_s = LONG_H * 3600
            book.running, self._unseen = running, False
        # A unit that is still starting or running down has not switched by itself.
        switching = book.for_s < self._switching_s
        if running is None or running == book.running or (self._free and self._sent):
            self._disagreement.renew()
        elif self._sent is None or not steered:
            if not switching:
                self._note(book, running)
        else:
            self._disagree(frame, book, running)
        self.warm = book.running and running is not False and book.for_s >= self._asset.start_delay_s
        if self.warm and running and not switching:
            self._start_failed = False
        if self._start_failed:
            frame.decision.alarms[f"start:{self._name}"] = (
                f"{self._name} failed to start or stopped by itself"
            )

    def decide(self, frame: Frame, forced: bool | None, misfit: str | None) -> None:
        """`misfit` is why it cannot start now."""
        self._forced = forced is not None
        if forced is not None:
            wanted = forced, "override"
        elif self._asset.must_run:
            wanted = True, "must run"
        elif self._free:
            wanted = self._busy_s > 0, "needed" if self._busy_s > 0 else "not needed"
        else:
            wanted = frame.guide.target(self._name, "on") > 0.5, frame.guide.name
            if self._hold_s > 0:
                wanted = self._hold
        if wanted[0] and misfit:
            wanted = False, misfit
        self.run, self.reason = self._within_limits(frame, *wanted)
        if self._hold_s > 0 and not self._hold[0]:
            self.run, self.reason = self._hold

    def start_for(self, frame: Frame, reason: str) -> bool:
        """Starts it, or keeps it running, against the plan. Returns whether that is allowed."""
        held_off = self._hold_s > 0 and not self._hold[0]
        if self._free or self._forced or held_off or not self._within_limits(frame, True, reason)[0]:
            return False
        self._intervene(True, reason)
        return True

    def stop_for(self, reason: str) -> None:
        """Stops it whatever its minimum run time, since the alternative is a trip."""
        self._intervene(False, reason)

    @property
    def helping(self) -> bool:
        return self._hold_s > 0 and self._hold[0]

    def conclude(self, frame: Frame, output_kw: float) -> bool:
        if self._free and output_kw > 1e-3:
            self._busy_s = HOLD_S
            if not self.run:
                self.run, self.reason = True, "needed"
        book = self.book(frame)
        if self.run != book.running:
            self._note(book, self.run)
        self._sent, self._unseen = self.run, False
        return self.run

    def forget(self) -> None:
        self._sent = None

    def _intervene(self, run: bool, reason: str) -> None:
        self.interventions += self.run != run
        self.run, self.reason = self._hold = run, reason
        self._hold_s = HOLD_S

    def _within_limits(self, frame: Frame, wanted: bool, reason: str) -> tuple[bool, str]:
        asset, book = self._asset, self.book(frame)
        if wanted == book.running:
            return wanted, reason
        # Half a tick's grace, or rounding would add a whole one.
        for_h = (book.for_s + frame.elapsed_s / 2) / 3600
        if book.running:
            return (True, "minimum run time") if for_h < asset.min_up_h else (False, reason)
        if self._start_failed and self._follower.retry_in_s:
            return False, "waiting to try again"
        if for_h < asset.min_down_h:
            return False, "minimum off time"
        if asset.max_starts_per_day is not None and book.starts >= asset.max_starts_per_day:
            return False, "no starts left today"
        return True, reason

    def _disagree(self, frame: Frame, book: UnitBook, running: bool) -> None:
        if not self._disagreement.used_s:
            frame.decision.resend.add(self._name)
        if not self._disagreement.runs_out(True, frame.elapsed_s):
            return
        if running:
            frame.decision.alarms[f"stop:{self._name}"] = f"{self._name} does not stop"
            if not self._follower.retry_in_s:
                self._follower.give_up()
            return
        self._follower.give_up()
        self._follower.ignoring, self._start_failed = False, True
        self._disagreement.renew()
        self._note(book, False)

    @staticmethod
    def _note(book: UnitBook, running: bool) -> None:
        book.running, book.for_s = running, 0.0
        book.starts += running
