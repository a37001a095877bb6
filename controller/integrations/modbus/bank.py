"""Answers reads and writes of holding registers. Its two methods are those of a pymodbus datastore."""

import logging
import struct
from collections.abc import Iterable, Sequence
from math import inf, isnan, nan

from pymodbus.constants import ExcCodes

from controller.integrations.figures import Figures
from controller.integrations.link import is_ticking
from controller.integrations.modbus.addresses import BLOCK, WORDS
from controller.integrations.modbus.commands import Command, Heartbeat
from controller.integrations.modbus.registers import Register
from controller.runtime.daemon import Daemon
from controller.site.errors import InputError

LARGEST = 3.4e38
SMALLEST = 1e-6
"""A round number with its words swapped is far smaller. Taken as a limit, it would cut the site off."""
BURST, CHANGES_PER_S = 50.0, 2.0
"""Each change goes into the journal and onto the disk, so a client cannot make many more than this."""
LOG_EVERY_S = 60.0

log = logging.getLogger(__name__)


class RegisterBank:
    def __init__(self, daemon: Daemon, registers: Iterable[Register], is_writable: bool) -> None:
        self._daemon, self._is_writable = daemon, is_writable
        self._registers = {register.address: register for register in registers}
        self._blocks = {address // BLOCK for address in self._registers}
        self._figures = Figures(daemon.snapshot)
        self.actor = ""
        """Who has sent the request in hand."""
        self.written_s = self._counted_s = daemon.clock.monotonic()
        self._changes_left, self._logged_s = BURST, -inf

    async def async_getValues(self, _unit: int, _code: int, address: int, count: int) -> list[int] | ExcCodes:
        """Read registers. The gaps within a block are NaN, so that one request can read all of it."""
        if not {address // BLOCK, (address + count - 1) // BLOCK} <= self._blocks:
            return ExcCodes.ILLEGAL_ADDRESS
        if self._figures.snapshot is not self._daemon.snapshot:
            self._figures = Figures(self._daemon.snapshot)
        skipped, is_fresh = address % WORDS, is_ticking(self._daemon)
        values = [self._value(each, is_fresh) for each in range(address - skipped, address + count, WORDS)]
        words = struct.unpack(f">{WORDS * len(values)}H", struct.pack(f">{len(values)}f", *values))
        return list(words[skipped : skipped + count])

    async def async_setValues(
        self, _unit: int, _code: int, address: int, words: Sequence[int]
    ) -> ExcCodes | None:
        """Carry out all of a write, or nothing."""
        if not self._is_writable:
            return self._refuse(ExcCodes.ILLEGAL_FUNCTION, "modbus_server.writable is not set")
        found = (self._registers.get(each) for each in range(address, address + len(words), WORDS))
        commands = [each.content for each in found if each and isinstance(each.content, Command)]
        if WORDS * len(commands) != len(words):
            return self._refuse(ExcCodes.ILLEGAL_ADDRESS, f"not all from {address} on is a writable value")
        values = struct.unpack(f">{len(commands)}f", struct.pack(f">{len(words)}H", *words))
        # A client whose command is refused is still there, so its other commands must not lapse.
        self.written_s = self._daemon.clock.monotonic()
        try:
            changes = self._changes(dict(zip(commands, values, strict=True)))
        except InputError as error:
            return self._refuse(ExcCodes.ILLEGAL_VALUE, " ".join(str(error).split()))
        for command in changes:
            if (standing := command.standing(self._daemon)) and not standing.is_from_modbus:
                return self._refuse(ExcCodes.DEVICE_BUSY, f"a command by {standing.actor} is in force")
        if not self._allows(sum(not isinstance(command, Heartbeat) for command in changes)):
            return self._refuse(ExcCodes.DEVICE_BUSY, "the commands change too often")
        for command, value in changes.items():
            if value is None:
                command.lift(self._daemon, self.actor)
            else:
                command.set(self._daemon, value, self.actor)
        return None

    def _value(self, address: int, is_fresh: bool) -> float:
        value = None
        if register := self._registers.get(address):
            if isinstance(content := register.content, Command):
                value = own.value if (own := content.own(self._daemon)) else content.lifted
            elif is_fresh:
                value = content(self._figures)
        return value if value is not None and abs(value) < LARGEST else nan

    def _changes(self, written: dict[Command, float]) -> dict[Command, float | None]:
        """Return the checked values that differ from what stands, with None for a command to lift."""
        changes: dict[Command, float | None] = {}
        for command, raw in written.items():
            # A float32 has seven digits, and the rest would be noise in the journal.
            value = None if isnan(raw) or raw == command.lifted else float(f"{raw:.7g}") + 0.0
            own = command.own(self._daemon)
            if value == (own.value if own else None):
                continue
            if value is not None and not isinstance(command, Heartbeat):
                if 0 < abs(value) < SMALLEST:
                    raise InputError(f"{value:g} is next to nothing", "send a float32, high word first")
                command.check(self._daemon, value)
            changes[command] = value
        return changes

    def _allows(self, changes: int) -> bool:
        """Take the changes from a token bucket."""
        now_s = self._daemon.clock.monotonic()
        left = min(self._changes_left + CHANGES_PER_S * (now_s - self._counted_s), BURST)
        self._changes_left, self._counted_s = left - changes * (changes <= left), now_s
        return changes <= left

    def _refuse(self, code: ExcCodes, cause: str) -> ExcCodes:
        """Log the cause, which Modbus has no way to tell the client."""
        if (now_s := self._daemon.clock.monotonic()) - self._logged_s >= LOG_EVERY_S:
            self._logged_s = now_s
            log.warning("A write by %s was refused: %s", self.actor, cause)
        return code
