"""A device whose points are BACnet objects."""

import math
from collections.abc import Sequence
from typing import Any

from bacpypes3 import apdu
from bacpypes3.basetypes import PropertyReference, ReadAccessSpecification

from drivers.bacnet import frames
from drivers.bacnet.frames import FAULT_FLAG, PRESENT_VALUE, STATUS_FLAGS
from drivers.bacnet.link import BacnetLink
from drivers.driver import DeviceError, Timing, Unreachable
from drivers.modbus.arbitration import Priority
from drivers.points import LIMITS, Location, Step
from drivers.settings import DeviceSettings
from drivers.stepped import PolledDriver

PROPERTIES_PER_REQUEST = 12
"""The answer then fits the 206 bytes that small MS/TP devices send."""
RETRY_S = 300.0
Property = tuple[str, str]
"""An object and one of its properties."""
Command = tuple[Property, float | None]


def property_of(place: Location) -> Property:
    return place.object_id or "", place.property_id


class BacnetDriver(PolledDriver[Command]):
    def __init__(self, device: DeviceSettings, timing: Timing, link: BacnetLink) -> None:
        super().__init__(device, timing)
        assert device.bacnet
        self._link, self._priority = link, device.bacnet.priority
        self._points = self.layout.measured()
        wanted = [
            each
            for point in self._points.values()
            for each in (property_of(point), (point.object_id or "", STATUS_FLAGS))
        ]
        self._wanted = list(dict.fromkeys(wanted))
        self._singly_until_s = -math.inf
        """Until then it is taken not to know ReadPropertyMultiple."""

    async def _read_points(self, urgency: Priority) -> None:
        started_s, found = self.now_s(), dict[Property, Any]()
        for start in range(0, len(self._wanted), PROPERTIES_PER_REQUEST):
            found |= await self._read(self._wanted[start : start + PROPERTIES_PER_REQUEST], urgency)
        for name, point in self._points.items():
            value = found.get(property_of(point), "no answer")
            flags = found.get((point.object_id or "", STATUS_FLAGS), "")
            flags = None if isinstance(flags, str) else frames.unpacked(flags)
            if isinstance(value, str):
                self.gaps[name] = f"the device refuses to read {point.object_id} ({value})"
            elif isinstance(flags, list) and any(flags[FAULT_FLAG : FAULT_FLAG + 1]):
                self.gaps[name] = f"{point.object_id} reports a fault"
            elif (raw := frames.number_in(value)) is None or (number := point.value(raw)) is None:
                self.gaps[name] = f"{point.object_id} holds no usable value"
            else:
                self._record(name, number, started_s)
        if self._points and all(isinstance(each, str) for each in found.values()):
            raise DeviceError(self.gaps[next(iter(self._points))])

    async def _read(self, wanted: Sequence[Property], urgency: Priority) -> dict[Property, Any]:
        """Return each property's value, or as text the reason why there is none."""
        if self.now_s() >= self._singly_until_s:
            try:
                return await self._read_together(wanted, urgency)
            except Unreachable:
                raise
            except DeviceError:
                self._singly_until_s = self.now_s() + RETRY_S
        found: dict[Property, Any] = {}
        for object_id, property_id in wanted:
            request = apdu.ReadPropertyRequest(objectIdentifier=object_id, propertyIdentifier=property_id)
            try:
                answer = await self._link.request(request, urgency)
                is_for_it = str(getattr(answer, "objectIdentifier", "")) == object_id
                found[object_id, property_id] = answer.propertyValue if is_for_it else "another object"
            except Unreachable:
                raise
            except DeviceError as error:
                found[object_id, property_id] = str(error)
        return found

    async def _read_together(self, wanted: Sequence[Property], urgency: Priority) -> dict[Property, Any]:
        by_object: dict[str, list[Any]] = {}
        for object_id, property_id in wanted:
            by_object.setdefault(object_id, []).append(PropertyReference(propertyIdentifier=property_id))
        specifications = [
            ReadAccessSpecification(objectIdentifier=object_id, listOfPropertyReferences=references)
            for object_id, references in by_object.items()
        ]
        request = apdu.ReadPropertyMultipleRequest(listOfReadAccessSpecs=specifications)
        answer, found = await self._link.request(request, urgency), {}
        for result in getattr(answer, "listOfReadAccessResults", None) or ():
            for each in result.listOfResults or ():
                error, key = each.readResult.propertyAccessError, str(each.propertyIdentifier)
                value = each.readResult.propertyValue if error is None else str(error.errorCode)
                found[str(result.objectIdentifier), key] = value
        return found

    def _encode_step(self, step: Step, point: str, value: float) -> Command:
        if value == math.inf and step.carries_setpoint and step.max is None and not step.map:
            return property_of(step), None  # With no limit to command, the device's own holds.
        raw = float(step.raw(point, value, self._values(step)))
        if point in LIMITS and step.carries_setpoint and "analog" not in (step.object_id or ""):
            raw = math.floor(raw + 1e-6)
        return property_of(step), frames.raw_for(step.object_id or "", raw)

    async def _send(self, step: Step, write: Command) -> bool:
        target, raw = write
        if step.value == "counter":
            count = self._count()
            raw = count % 2 if target[0].startswith("binary") else count
        await self._command(target, raw)
        return True

    async def release(self) -> bool:
        """Relinquish all that emsd commands, also what an earlier run may have left in force."""
        is_written = await super().release()
        kept = {property_of(step) for step in self.layout.release}
        failure = None
        for target in dict.fromkeys(map(property_of, self.layout.steps())):
            if target not in kept and target[1] == PRESENT_VALUE:
                try:
                    await self._command(target, None)
                    is_written = True
                except Unreachable:
                    raise
                except DeviceError as error:
                    failure = failure or DeviceError(f"{error}; if it has no priorities, add release steps")
        if failure and not self.layout.release:
            raise failure
        return is_written

    async def _command(self, target: Property, raw: float | None) -> None:
        object_id, property_id = target
        request = apdu.WritePropertyRequest(
            objectIdentifier=object_id,
            propertyIdentifier=property_id,
            propertyValue=frames.packed(object_id, raw),
            priority=self._priority,
        )
        try:
            await self._link.request(request, Priority.WRITE)
        except DeviceError as error:
            raise (
                error if isinstance(error, Unreachable) else DeviceError(f"{object_id}: {error}")
            ) from None
