"""Keeps a simulated charge point connected to the central system."""

import asyncio
import ssl
from contextlib import suppress
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.frames import Opcode
from websockets.headers import build_authorization_basic
from websockets.typing import Subprotocol

from drivers.ocpp.rpc import STOP_S, wire_log
from drivers.ocpp.settings import OcppEndpoint
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide
from drivers.simulators.ocpp.dialogue import TALKING, Dialogue, Hardware
from drivers.simulators.ocpp.outlet import Outlet
from drivers.simulators.ocpp.v16 import Dialogue16
from drivers.simulators.ocpp.v201 import Dialogue201

REDIAL_S = 0.5


class ChargePoint:
    def __init__(self, endpoint: OcppEndpoint) -> None:
        self._endpoint, self._hardware = endpoint, Hardware(endpoint)
        self._connection: ClientConnection | None = None
        self._task: asyncio.Task[None] | None = None
        self._is_stopped = False

    def add(self, device: DeviceSettings, plant: PlantSide) -> Outlet:
        outlet = Outlet(device, plant, self._hardware.queue)
        self._hardware.outlets[outlet.number] = outlet
        return outlet

    async def start(self) -> None:
        self._is_stopped = False
        self._task = asyncio.create_task(self._keep_dialling())

    async def stop(self) -> None:
        self._is_stopped = True
        if self._connection:
            self._connection.transport.abort()
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=2 * STOP_S)

    async def _keep_dialling(self) -> None:
        while not self._is_stopped:
            if self._hardware.fault in TALKING:
                with suppress(OSError, WebSocketException):
                    await self._dial()
            await asyncio.sleep(0 if self._is_stopped else REDIAL_S)

    async def _dial(self) -> None:
        endpoint, headers, context = self._endpoint, {}, None
        if endpoint.password:
            password = endpoint.password.get_secret_value()
            headers["Authorization"] = build_authorization_basic(endpoint.station, password)
        if endpoint.tls:
            context = ssl.create_default_context(cafile=endpoint.tls.cert)
            context.check_hostname, context.verify_flags = False, ssl.VERIFY_X509_PARTIAL_CHAIN
        host = f"[{endpoint.host}]" if ":" in endpoint.host else endpoint.host
        dialogue: type[Dialogue] = Dialogue201 if endpoint.version == "2.0.1" else Dialogue16
        async with connect(
            f"{'wss' if context else 'ws'}://{host}:{endpoint.port}/{quote(endpoint.station, safe='')}",
            subprotocols=[Subprotocol(f"ocpp{dialogue.version}")],
            additional_headers=headers,
            ssl=context,
            proxy=None,
            close_timeout=1,
            logger=wire_log,
        ) as self._connection:
            if "no_pong" in endpoint.simulated_habits:
                withhold_pongs(self._connection)
            if not self._is_stopped:
                await dialogue(self._hardware, self._connection).run()


def withhold_pongs(connection: ClientConnection) -> None:
    send_frame = connection.protocol.send_frame
    connection.protocol.send_frame = (  # type: ignore[method-assign]
        lambda frame: None if frame.opcode is Opcode.PONG else send_frame(frame)
    )
