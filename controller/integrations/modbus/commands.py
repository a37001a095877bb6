"""Carries out what a Modbus client writes.

A register is a level and not a pulse: a command stands until it is lifted, and writing it again changes
nothing. The daemon's own state says which commands stand, since each names its actor. So they outlast a
restart, and a client that writes all its registers in a cycle never undoes what a person has done.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import Any, NamedTuple

from controller.control.persistent_state import Event
from controller.integrations.timeline import FOREVER_S
from controller.runtime.actions import LONGEST_MIN
from controller.runtime.daemon import Daemon
from controller.site.errors import InputError

SOURCE, ACTOR = "modbus", "Modbus"
LARGEST_KW = 1e7


class Standing(NamedTuple):
    """A command in force."""

    value: float
    actor: str = ACTOR
    until_s: float = inf

    @property
    def is_from_modbus(self) -> bool:
        return self.actor == ACTOR or self.actor.startswith(f"{ACTOR} from ")


class Command:
    lifted: float | None = None
    """What it reads while it does not stand. Writing this lifts it, and so does NaN."""

    def standing(self, daemon: Daemon) -> Standing | None:
        return None

    def check(self, daemon: Daemon, value: float) -> None:
        """Raise `InputError` unless the value can be set."""

    def set(self, daemon: Daemon, value: float, actor: str) -> None: ...

    def lift(self, daemon: Daemon, actor: str) -> None: ...

    def own(self, daemon: Daemon) -> Standing | None:
        """Return the command in force, if a Modbus client gave it."""
        standing = self.standing(daemon)
        return standing if standing and standing.is_from_modbus else None


class Heartbeat(Command):
    """Does nothing but show that the client is there, and reads back what was written."""

    def __init__(self) -> None:
        self._value: float | None = None

    def standing(self, daemon: Daemon) -> Standing | None:
        return None if self._value is None else Standing(self._value)

    def set(self, daemon: Daemon, value: float, actor: str) -> None:
        self._value = value

    def lift(self, daemon: Daemon, actor: str) -> None:
        self._value = None


class Pause(Command):
    lifted = 0.0

    def standing(self, daemon: Daemon) -> Standing | None:
        persistent = daemon.mpc.persistent
        until_s = persistent.paused_until_s
        return None if until_s is None else Standing(1.0, persistent.paused_by, until_s)

    def check(self, daemon: Daemon, value: float) -> None:
        if value != 1:
            raise InputError(f"pause cannot be {value:g}", "give 0 or 1")

    def set(self, daemon: Daemon, value: float, actor: str) -> None:
        daemon.actions.pause(LONGEST_MIN, actor)

    def lift(self, daemon: Daemon, actor: str) -> None:
        daemon.actions.resume(actor)


@dataclass(frozen=True)
class PointOverride(Command):
    device: str
    point: str

    def standing(self, daemon: Daemon) -> Standing | None:
        for override in daemon.mpc.persistent.overrides:
            if (override.device, override.point) == (self.device, self.point):
                return Standing(override.value, override.actor, override.until_s)
        return None

    def check(self, daemon: Daemon, value: float) -> None:
        daemon.actions.check_override(self.device, self.point, value)

    def set(self, daemon: Daemon, value: float, actor: str) -> None:
        daemon.actions.override(self.device, self.point, value, LONGEST_MIN, actor)

    def lift(self, daemon: Daemon, actor: str) -> None:
        daemon.actions.cancel_override(self.device, self.point, actor)


@dataclass(frozen=True)
class GridRequest(Command):
    """Is an event without an end, whose id is the field of `Event` that it sets."""

    ask: str

    def standing(self, daemon: Daemon) -> Standing | None:
        event = _events(daemon).get(self.ask)
        if event is None:
            return None
        # If the clock is set back to before its start, it counts as run out, and so is renewed.
        return Standing(
            getattr(event, self.ask), until_s=inf if event.start_s <= daemon.clock.time() else 0.0
        )

    def check(self, daemon: Daemon, value: float) -> None:
        least_kw = -LARGEST_KW if self.ask == "setpoint_kw" else 0.0
        if not least_kw <= value <= LARGEST_KW:
            raise InputError(f"{self.ask} cannot be {value:g}", f"give {least_kw:,.0f} to {LARGEST_KW:,.0f}")

    def set(self, daemon: Daemon, value: float, actor: str) -> None:
        events, fields = _events(daemon), dict[str, Any]({self.ask: value})
        begun = events.get(self.ask) or Event(self.ask, SOURCE, daemon.clock.time(), FOREVER_S)
        events[self.ask] = replace(begun, start_s=min(begun.start_s, daemon.clock.time()), **fields)
        daemon.actions.set_events(SOURCE, list(events.values()), actor)

    def lift(self, daemon: Daemon, actor: str) -> None:
        daemon.actions.set_events(SOURCE, [it for it in _events(daemon).values() if it.id != self.ask], actor)


def lift_all(daemon: Daemon, actor: str) -> bool:
    """Lift every command that a Modbus client gave, and say whether there was one."""
    own = standing_commands(daemon)
    for command in own:
        command.lift(daemon, actor)
    return bool(own)


def standing_commands(daemon: Daemon) -> dict[Command, Standing]:
    commands = [
        Pause(),
        *(PointOverride(override.device, override.point) for override in daemon.mpc.persistent.overrides),
        *map(GridRequest, _events(daemon)),
    ]
    return {command: standing for command in commands if (standing := command.own(daemon))}


def _events(daemon: Daemon) -> dict[str, Event]:
    return {event.id: event for event in daemon.mpc.persistent.events if event.source == SOURCE}
