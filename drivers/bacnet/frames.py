"""BACnet/IP datagrams to services and back. Driver and simulator share this."""

from typing import Any, NamedTuple

from bacpypes3.apdu import APDU, APCISequence
from bacpypes3.constructeddata import Any as AnyValue
from bacpypes3.npdu import NPDU
from bacpypes3.pdu import PDU
from bacpypes3.primitivedata import Double, Enumerated, Integer, Null, Real, TagClass, Unsigned

UNICAST = b"\x81\x0a"
"""How an Original-Unicast-NPDU begins."""
FLOAT32_MAX = 3.4e38
PRESENT_VALUE, STATUS_FLAGS = "present-value", "status-flags"
FAULT_FLAG = 1


class Frame(NamedTuple):
    apdu: Any
    source: Any
    destination: Any
    """The stations behind a router, if there are any."""


def encode(
    service: Any, *, source: Any = None, destination: Any = None, expects_reply: bool = False
) -> bytes:
    apdu = service.encode() if isinstance(service, APCISequence) else service
    apdu.apduSeg = apdu.apduMor = 0  # Nothing is sent in segments.
    npdu = NPDU(bytes(apdu.encode().pduData))
    npdu.pduExpectingReply, npdu.npduSADR, npdu.npduDADR = expects_reply, source, destination
    npdu.npduHopCount = 255
    data = bytes(npdu.encode().pduData)
    return UNICAST + (len(data) + 4).to_bytes(2) + data


def decode(datagram: bytes) -> Frame | None:
    """Return None for anything but a whole application message."""
    if datagram[:2] != UNICAST or int.from_bytes(datagram[2:4]) != len(datagram):
        return None
    try:
        npdu = NPDU.decode(PDU(datagram[4:]))
        if npdu.npduNetMessage is not None:
            return None
        return Frame(APDU.decode(PDU(npdu.pduData)), npdu.npduSADR, npdu.npduDADR)
    except Exception:  # The library raises many kinds of error for bad bytes.
        return None


def service_of(apdu: Any) -> Any:
    """Return the request, acknowledgement or error with its parameters, or None if they cannot be read."""
    try:
        return APCISequence.decode(apdu)
    except Exception:
        return None


def raw_for(object_id: str, number: float) -> float:
    """Return the nearest number that an object of this type holds."""
    if object_id.startswith("binary"):
        return float(number != 0)
    if "analog" in object_id:
        return max(-FLOAT32_MAX, min(float(f"{number:.7g}"), FLOAT32_MAX))
    return float(max(-(2**31) if object_id.startswith("integer") else 0, min(round(number), 2**31 - 1)))


def packed(object_id: str, raw: float | None) -> Any:
    """Return a value in the object's data type. None relinquishes."""
    if raw is None:
        return AnyValue(Null(()))
    if "analog" in object_id:
        return AnyValue((Double if object_id.startswith("large") else Real)(raw))
    kind = (
        Enumerated
        if object_id.startswith("binary")
        else Integer
        if object_id.startswith("integer")
        else Unsigned
    )
    return AnyValue(kind(int(raw)))


def unpacked(value: Any) -> Any:
    """Return the one primitive that a value holds, or None."""
    tags = [tag for tag in value.tagList if tag.tag_class == TagClass.application]
    try:
        return tags[0].app_to_object() if len(tags) == 1 else None
    except Exception:
        return None


def number_in(value: Any) -> float | None:
    primitive = unpacked(value)
    if isinstance(primitive, Real):
        return float(f"{primitive:.7g}")
    return float(primitive) if isinstance(primitive, int | float) else None
