"""Carries OCPP-J calls in both directions over one WebSocket.

Messages and schemas are the `ocpp` package's. Its `ChargePoint` class is not used: it queues replies that
nobody asked for without limit, and waits with `asyncio.wait_for`, which can swallow a cancellation.
"""

import asyncio
import inspect
import json
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from typing import Any
from uuid import uuid4

from ocpp.exceptions import OCPPError
from ocpp.messages import Call, CallError, CallResult, MessageType
from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed

from drivers.driver import DeviceError, Unreachable
from drivers.ocpp.schemas import FORMAT_ERRORS, Violation, worst_violation
from drivers.ocpp.settings import Version

Payload = dict[str, Any]
Handler = Callable[[Payload], Payload | Awaitable[Payload]]

RESPONSE_S = 10.0
BYTES_PER_S, LEAST_FRAME_BYTES = 50_000, 100
"""Frames are read no faster, so that one charger cannot take the event loop from the others."""
LARGE_FRAME_BYTES = 8000
"""A larger frame is checked on a thread."""
LONGEST_ID = 100
UNKNOWN_ID = "-1"
STOP_S = 2.0

log = logging.getLogger(__name__)
wire_log = logging.getLogger(f"{__name__}.wire")
wire_log.disabled = True  # The WebSocket library would log every frame, with card numbers and keys.


class Peer:
    def __init__(
        self, name: str, connection: Connection, version: Version, handlers: Mapping[str, Handler]
    ) -> None:
        self.name, self.connection, self.version = name, connection, version
        self.heard_s = time.monotonic()
        self.is_open = True
        """Every loop on this connection checks it, so none relies on being cancelled."""
        self.refusal: str | None = None
        """Why the latest refused message was refused."""
        self._handlers = handlers
        self._turn = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[list[Any] | None]] = {}
        self._logged: set[str] = set()

    async def run(self, *jobs: Coroutine[Any, Any, None]) -> None:
        """Answer calls and run the jobs, until the connection or one of the jobs ends."""
        tasks = [asyncio.create_task(job) for job in (self._listen(), self.connection.wait_closed(), *jobs)]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                if not task.cancelled() and (error := task.exception()):
                    log.error("The connection of %s failed", self.name, exc_info=error)
        finally:
            self.is_open = False
            for reply in self._awaited.values():
                if not reply.done():
                    reply.set_result(None)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=STOP_S)

    async def call(self, action: str, payload: Payload) -> Payload:
        """Return the reply. Raise Unreachable if there is none, and DeviceError if it is an error."""
        if violation := worst_violation(self.version, MessageType.Call, action, payload):
            raise DeviceError(f"the call was not sent: {violation.text}")
        kind, _, *rest = await self._exchange(Call(str(uuid4()), action, payload))
        if kind == MessageType.CallError:
            raise DeviceError(f"{self.name} answered {action} with an error")
        result: Any = rest[0] if rest else None
        if refused := await self._check(MessageType.CallResult, action, result, len(json.dumps(result))):
            raise DeviceError(f"{self.name} gave a malformed answer: {refused.text}")
        return dict(result)

    async def _exchange(self, call: Any) -> list[Any]:
        async with self._turn:  # OCPP allows one open call in each direction.
            self._awaited[call.unique_id] = reply = asyncio.get_running_loop().create_future()
            try:
                async with asyncio.timeout(RESPONSE_S):
                    if self.is_open:
                        await self.connection.send(call.to_json())
                        if message := await reply:
                            return list(message)
            except TimeoutError:
                raise Unreachable(f"{self.name} does not answer") from None
            except ConnectionClosed:
                pass
            finally:
                del self._awaited[call.unique_id]
        raise Unreachable(f"{self.name} has disconnected")

    async def _listen(self) -> None:
        with suppress(ConnectionClosed):
            while self.is_open:
                frame = await self.connection.recv()
                self.heard_s = time.monotonic()
                if answer := await self._take(frame):
                    await self.connection.send(answer.to_json())
                await asyncio.sleep(max(len(frame), LEAST_FRAME_BYTES) / BYTES_PER_S)

    async def _take(self, frame: str | bytes) -> Any:
        """Return the answer to a frame, if it needs one."""
        try:
            message = json.loads(frame)
        except (ValueError, RecursionError):
            message = None
        match message:
            case [MessageType.CallResult | MessageType.CallError, call_id, *_]:
                if (reply := self._awaited.get(str(call_id))) and not reply.done():
                    reply.set_result(message)
                return None
            case [MessageType.Call, str() | int() as call_id, *rest] if len(str(call_id)) <= LONGEST_ID:
                if len(rest) == 2 and isinstance(rest[0], str):
                    return await self._answer(call_id, rest[0], rest[1], len(frame))
            case _:
                call_id = UNKNOWN_ID
        return self._refuse(call_id, FORMAT_ERRORS[self.version], "a frame is not an OCPP message")

    async def _answer(self, call_id: str | int, action: str, payload: Any, size: int) -> Any:
        if not (handler := self._handlers.get(action)):
            return CallError(call_id, "NotImplemented", "", {})
        if refused := await self._check(MessageType.Call, action, payload, size):
            return CallError(call_id, refused.error_code, refused.text, {})
        try:
            result = handler(payload)
            result = await result if inspect.isawaitable(result) else result
        except OCPPError as error:
            return CallError(call_id, error.code, "", {})
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            return self._refuse(call_id, "ProtocolError", f"{action} cannot be understood")
        if violation := worst_violation(self.version, MessageType.CallResult, action, result):
            return self._refuse(call_id, "InternalError", violation.text)
        return CallResult(call_id, result)

    async def _check(self, message_type: int, action: str, payload: object, size: int) -> Violation | None:
        """Return the violation for which a message is refused."""
        arguments = self.version, message_type, action, payload
        if size > LARGE_FRAME_BYTES:
            violation = await asyncio.to_thread(worst_violation, *arguments)
        else:
            violation = worst_violation(*arguments)
        if violation:
            self._note(violation.text, is_refused=not violation.is_harmless)
        return None if not violation or violation.is_harmless else violation

    def _refuse(self, call_id: str | int, error_code: str, text: str) -> Any:
        self._note(text, is_refused=True)
        return CallError(call_id, error_code, text, {})

    def _note(self, text: str, *, is_refused: bool) -> None:
        self.refusal = text if is_refused else self.refusal
        if text not in self._logged:
            self._logged.add(text)
            level, outcome = (logging.WARNING, "refused") if is_refused else (logging.INFO, "tolerated")
            log.log(level, "%s in OCPP %s: %s (%s)", self.name, self.version, text, outcome)
