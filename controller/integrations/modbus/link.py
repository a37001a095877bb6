"""Runs the Modbus server beside the control loop, and watches over its commands and its addresses."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress

from controller.integrations.link import Link, load_memo, remember
from controller.integrations.modbus.addresses import BLOCK
from controller.integrations.modbus.bank import RegisterBank
from controller.integrations.modbus.commands import lift_all, standing_commands
from controller.integrations.modbus.registers import Register, registers_of
from controller.integrations.modbus.server import Server
from controller.runtime.actions import LONGEST_MIN
from controller.site.errors import InputError, quoted
from controller.site.links import ModbusServer
from drivers.times import DAY_S

RETRY_S = 3.0
WATCH_EVERY_S = 0.2
RENEWED_WITH_S = 60 * LONGEST_MIN - DAY_S
"""A pause or an override has an end. One that a client holds is given a new one each day."""

log = logging.getLogger(__name__)


class ModbusLink(Link):
    def __init__(self, settings: ModbusServer) -> None:
        super().__init__("modbus")
        self._settings = settings
        self._lapsed_s: float | None = None

    async def open(self) -> None:
        try:
            registers = self._unmoved(registers_of(self.daemon.site))
        except InputError as error:
            self.set_problem("map", " ".join(str(error).split()))
            registers = []
        self._bank = RegisterBank(self.daemon, registers, self._settings.writable)
        self._server = Server(self._settings, self._bank)
        self.keep_running(self._serve)
        self.keep_running(self._watch_commands)

    def problems(self) -> Mapping[str, str]:
        has_lapsed = self._lapsed_s is not None and self._lapsed_s == self._bank.written_s
        silence = "the Modbus client has stopped writing, so its commands have lapsed"
        self.set_problem("heartbeat", silence if has_lapsed else None)
        return super().problems()

    async def _serve(self) -> None:
        try:
            with self._server.listen() as listener:
                self.set_problem("listen", None)
                log.info("The Modbus server is on port %d", listener.getsockname()[1])
                await self._server.serve(listener)
        except OSError as error:
            self.set_problem("listen", f"the Modbus server cannot use port {self._settings.port}: {error}")
            await asyncio.sleep(RETRY_S)

    async def _watch_commands(self) -> None:
        await asyncio.sleep(WATCH_EVERY_S)
        daemon, heartbeat_s = self.daemon, self._settings.heartbeat_s
        is_silent = heartbeat_s and daemon.clock.monotonic() - self._bank.written_s > heartbeat_s
        if is_silent and lift_all(daemon, "a missing Modbus heartbeat"):
            self._lapsed_s = self._bank.written_s
        for command, standing in standing_commands(daemon).items():
            if standing.until_s - daemon.clock.time() < RENEWED_WITH_S:
                with suppress(InputError):  # A reloaded site may refuse it, and then it runs out.
                    command.set(daemon, standing.value, standing.actor)

    def _unmoved(self, registers: list[Register]) -> list[Register]:
        """Leave out each block in which a register has moved, and whatever lies where that one was.

        Otherwise a client would read or command another asset than it means. A block in `addresses` is
        where the site file wants it.
        """
        known: dict[str, int] = load_memo(self.daemon, "addresses:modbus") or {}
        moved = [
            each
            for each in registers
            if known.get(each.name, each.address) != each.address
            and each.block not in self._settings.addresses
        ]
        if not moved:
            remember(self.daemon, "addresses:modbus", {each.name: each.address for each in registers})
            return registers
        first, vacated = moved[0], {known[each.name] // BLOCK for each in moved}
        self.set_problem(
            "map",
            f"the Modbus register {quoted(first.name, 200)} would move from {known[first.name]} to "
            f"{first.address}, so neither is served; set modbus_server.addresses to "
            f"{{{quoted(first.block, 200)}: {known[first.name] // BLOCK * BLOCK}}}",
        )
        disputed = vacated | {each.address // BLOCK for each in moved}
        return [each for each in registers if each.address // BLOCK not in disputed]
