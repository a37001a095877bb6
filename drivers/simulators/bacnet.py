"""A loopback BACnet/IP port with simulated devices behind it. Each written object has a priority array."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Container
from typing import Any

from bacpypes3 import apdu, basetypes
from bacpypes3.constructeddata import Any as AnyValue

from drivers.bacnet import frames
from drivers.bacnet.device import Property, property_of
from drivers.bacnet.settings import BacnetEndpoint
from drivers.points import Raw, Step
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, ProfiledDevice, enumerated
from drivers.simulators.faults import ProtocolFault

MUTE = (ProtocolFault.SILENT, ProtocolFault.RETAINED_ONLY, ProtocolFault.DISCONNECT)
LOWEST_PRIORITY = 16


class ObjectDevice(ProfiledDevice):
    def __init__(self, device: DeviceSettings, plant: PlantSide) -> None:
        super().__init__(device, plant, device.layout)
        assert device.bacnet
        self.station = device.bacnet.network, device.bacnet.mac
        self.written = {property_of(step) for step in self.layout.steps()}
        self.objects = {point.object_id for point in self._measured.values()} | {it for it, _ in self.written}
        self._commands: defaultdict[Property, dict[int, float]] = defaultdict(dict)
        self._solve()

    def read(self, target: Property) -> Any:
        """Return the property's value, or None if there is no such property."""
        object_id, property_id = target
        if property_id == frames.STATUS_FLAGS:
            is_faulty = not math.isfinite(self._raw((object_id, frames.PRESENT_VALUE)) or 0.0)
            return AnyValue(basetypes.StatusFlags([0, int(is_faulty), 0, 0]))
        if (raw := self._raw(target)) is None:
            return None
        return frames.packed(object_id, frames.raw_for(object_id, raw if math.isfinite(raw) else 0.0))

    def write(self, target: Property, raw: float | None, priority: int) -> None:
        commands = self._commands[target]
        if raw is None:
            commands.pop(priority, None)
        else:
            commands[priority] = raw
        if commands:
            self._take_write(lambda step: property_of(step) == target)
        elif not any(
            self._commands[property_of(step)] for steps in self._setpoints.values() for step in steps
        ):
            self._release()

    def _raw(self, target: Property) -> float | None:
        points = {name: point for name, point in self._measured.items() if property_of(point) == target}
        if not points:
            return self._in_force(target) or 0.0 if target in self.written else None
        name, point = next(iter(points.items()))
        if any(math.isnan(self._shown(each)) for each in points):
            return math.nan
        if point.bits:
            return sum(round(self.values[n]) << each.bits[0] for n, each in points.items() if each.bits)
        if point.map:
            return float(enumerated(points, self.values))
        return (self.values[name] - point.offset) / point.scale

    def _in_force(self, target: Property) -> float | None:
        commands = self._commands[target]
        return commands[min(commands)] if commands else None

    def _held(self, step: Step) -> Raw | None:
        return self._in_force(property_of(step))

    def _holds(self, step: Step, point: str, value: float) -> bool:
        raw = frames.raw_for(step.object_id or "", float(step.raw(point, value, self.values)))
        return step.value == "counter" or self._held(step) == raw

    def _show(self, supplied: Container[str] | None = None) -> None:
        """Do nothing, as values are looked up when they are asked for."""


class BacnetPort(asyncio.DatagramProtocol):
    def __init__(self, endpoint: BacnetEndpoint) -> None:
        self._address = endpoint.address
        self._devices: list[ObjectDevice] = []
        self._neighbours: defaultdict[object, list[ProfiledDevice]] = defaultdict(list)
        self._transport: asyncio.DatagramTransport | None = None

    def add(self, device: DeviceSettings, plant: PlantSide) -> ObjectDevice:
        self._devices.append(simulated := ObjectDevice(device, plant))
        simulated.join(self._neighbours[simulated.station])
        return simulated

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        self._transport, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=self._address)

    async def stop(self) -> None:
        if self._transport:
            self._transport.abort()

    def datagram_received(self, data: bytes, addr: Any) -> None:
        if not (frame := frames.decode(data)) or not isinstance(frame.apdu, apdu.ConfirmedRequestPDU):
            return
        to, request = frame.destination, frames.service_of(frame.apdu)
        station = (None, None) if to is None else (to.addrNet, int.from_bytes(to.addrAddr or b""))
        if not (devices := [each for each in self._devices if each.station == station]):
            return
        specifications = getattr(request, "listOfReadAccessSpecs", None) or [request]
        owner = _owner(devices, str(getattr(specifications[0], "objectIdentifier", "")))
        if (fault := (owner or devices[0]).fault) in MUTE:
            return
        if fault is ProtocolFault.EXCEPTION:
            answer = _error(frame.apdu, "device", "operational-problem")
        else:
            answer = _answer(devices, request) or apdu.RejectPDU(
                reason="unrecognized-service", context=frame.apdu
            )
        answer.apduInvokeID = frame.apdu.apduInvokeID ^ (
            0x80 if fault is ProtocolFault.WRONG_TRANSACTION else 0
        )
        datagram = frames.encode(answer, source=to)
        datagram = datagram[:-1] if fault is ProtocolFault.GARBAGE else datagram
        asyncio.get_running_loop().call_later(fault.delay_s if fault else 0, self._send, datagram, addr)

    def _send(self, datagram: bytes, address: Any) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.sendto(datagram, address)


def _owner(devices: list[ObjectDevice], object_id: str) -> ObjectDevice | None:
    return next((each for each in devices if object_id in each.objects), None)


def _answer(devices: list[ObjectDevice], request: Any) -> Any:
    if isinstance(request, apdu.ReadPropertyMultipleRequest):
        results = [_results(devices, each) for each in request.listOfReadAccessSpecs]
        return apdu.ReadPropertyMultipleACK(context=request, listOfReadAccessResults=results)
    if not isinstance(request, apdu.ReadPropertyRequest | apdu.WritePropertyRequest):
        return None
    target = str(request.objectIdentifier), str(request.propertyIdentifier)
    if not (owner := _owner(devices, target[0])):
        return _error(request, "object", "unknown-object")
    if isinstance(request, apdu.WritePropertyRequest):
        if not (writers := [each for each in devices if target in each.written]):
            return _error(request, "property", "write-access-denied")
        for each in writers:
            each.write(target, frames.number_in(request.propertyValue), request.priority or LOWEST_PRIORITY)
        return apdu.SimpleAckPDU(context=request)
    if (value := owner.read(target)) is None:
        return _error(request, "property", "unknown-property")
    return apdu.ReadPropertyACK(
        context=request, objectIdentifier=target[0], propertyIdentifier=target[1], propertyValue=value
    )


def _results(devices: list[ObjectDevice], specification: Any) -> Any:
    object_id, elements = str(specification.objectIdentifier), []
    owner = _owner(devices, object_id)
    for name in (str(each.propertyIdentifier) for each in specification.listOfPropertyReferences):
        if owner and (value := owner.read((object_id, name))) is not None:
            result = basetypes.ReadAccessResultElementChoice(propertyValue=value)
        else:
            kind = "property" if owner else "object"
            error = basetypes.ErrorType(errorClass=kind, errorCode=f"unknown-{kind}")
            result = basetypes.ReadAccessResultElementChoice(propertyAccessError=error)
        elements.append(basetypes.ReadAccessResultElement(propertyIdentifier=name, readResult=result))
    return basetypes.ReadAccessResult(objectIdentifier=object_id, listOfResults=elements)


def _error(request: Any, kind: str, code: str) -> Any:
    return apdu.Error(service_choice=request.apduService, errorClass=kind, errorCode=code, context=request)
