"""Sends confirmed requests to one BACnet device, one at a time, and waits for each answer."""

import asyncio
import random
import socket
from typing import Any

from bacpypes3.apdu import AbortPDU, ComplexAckPDU, ErrorPDU, RejectPDU, SimpleAckPDU
from bacpypes3.pdu import RemoteStation

from drivers.bacnet import frames
from drivers.bacnet.settings import BacnetEndpoint
from drivers.driver import DeviceError, Unreachable, reason_of
from drivers.modbus.arbitration import Priority, PriorityLock

ATTEMPTS = 3
"""A datagram may be lost. All attempts fall within the timeout, so no old setpoint goes out after it."""
UP_TO_1476_BYTES = 5
ANSWERS = (SimpleAckPDU, ComplexAckPDU, ErrorPDU, RejectPDU, AbortPDU)


class BacnetLink(asyncio.DatagramProtocol):
    def __init__(self, endpoint: BacnetEndpoint) -> None:
        self._endpoint = endpoint
        self._station = None if endpoint.network is None else RemoteStation(endpoint.network, endpoint.mac)
        self._transport: asyncio.DatagramTransport | None = None
        self._turns = PriorityLock()
        self._invoke_id = random.randrange(256)
        self._answer: asyncio.Future[Any] | None = None

    async def start(self) -> None:
        """Do nothing, as the first request opens the socket."""

    async def stop(self) -> None:
        self._close()

    async def request(self, service: Any, urgency: Priority) -> Any:
        """Return the acknowledgement. Raise Unreachable for silence, and DeviceError for a refusal."""
        name, timeout_s = self._endpoint.name, self._endpoint.timeout_s
        await self._turns.take(urgency)
        try:
            async with asyncio.timeout(timeout_s):
                answer = await self._exchange(service)
        except OSError as error:
            # The next request has another port, so a late answer cannot be taken for its own.
            self._close()
            if isinstance(error, TimeoutError):
                raise Unreachable(f"no answer from {name} within {timeout_s:g} s") from None
            raise Unreachable(f"cannot reach {name}: {reason_of(error)}") from None
        finally:
            self._answer = None
            self._turns.pass_on()
        return _acknowledgement(answer, service)

    async def _exchange(self, service: Any) -> Any:
        loop = asyncio.get_running_loop()
        if self._transport is None:
            # A connected socket hears only this device, and the system refuses it a broadcast address.
            self._transport, _ = await loop.create_datagram_endpoint(
                lambda: self, remote_addr=self._endpoint.address, family=socket.AF_INET
            )
        self._invoke_id = service.apduInvokeID = (self._invoke_id + 1) % 256
        service.apduSA = service.apduMaxSegs = 0
        service.apduMaxResp = UP_TO_1476_BYTES
        datagram = frames.encode(service, destination=self._station, expects_reply=True)
        answer = self._answer = loop.create_future()
        while not answer.done():
            self._transport.sendto(datagram)
            await asyncio.wait([answer], timeout=1.01 * self._endpoint.timeout_s / ATTEMPTS)
        if isinstance(result := answer.result(), OSError):
            raise result
        return result

    def datagram_received(self, data: bytes, addr: object) -> None:
        if (frame := frames.decode(data)) and isinstance(frame.apdu, ANSWERS):
            is_from_it = self._station is None or (frame.source is not None and frame.source == self._station)
            if is_from_it and frame.apdu.apduInvokeID == self._invoke_id:
                self._end(frame.apdu)

    def error_received(self, exc: Exception) -> None:
        self._end(exc)

    def _end(self, outcome: Any) -> None:
        if self._answer and not self._answer.done():
            self._answer.set_result(outcome)

    def _close(self) -> None:
        if self._transport:
            self._transport.abort()
            self._transport = None


def _acknowledgement(answer: Any, service: Any) -> Any:
    if isinstance(answer, RejectPDU | AbortPDU):
        raise DeviceError(f"it rejects the request ({answer})")
    if answer.apduService != service.service_choice:
        raise DeviceError("its answer is for another service")
    if isinstance(answer, SimpleAckPDU):
        return answer
    if (decoded := frames.service_of(answer)) is None:
        raise DeviceError("its answer cannot be read")
    if isinstance(answer, ErrorPDU):
        raise DeviceError(str(getattr(decoded, "errorCode", "an error")))
    return decoded
