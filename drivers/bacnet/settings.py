"""Where a BACnet/IP device is found, and what names an object."""

import re
from importlib.util import find_spec
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.base import Host, Port, Settings

OBJECT_TYPES = {
    "ai": "analog-input",
    "ao": "analog-output",
    "av": "analog-value",
    "bi": "binary-input",
    "bo": "binary-output",
    "bv": "binary-value",
    "msi": "multi-state-input",
    "mso": "multi-state-output",
    "msv": "multi-state-value",
    "iv": "integer-value",
    "piv": "positive-integer-value",
    "lav": "large-analog-value",
    "acc": "accumulator",
}
"""The types that hold a number, by their usual abbreviations."""
MAX_INSTANCE = 4_194_302


def _hyphenated(text: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_ ]", "-", text.strip()).lower()


def _type_and_instance(text: str) -> str:
    found = re.fullmatch(r"([A-Za-z_ -]{2,40}?)[ ,:]*([0-9]{1,7})", text.strip())
    kind = OBJECT_TYPES.get(name := _hyphenated(found[1]), name) if found else ""
    if not found or kind not in OBJECT_TYPES.values() or int(found[2]) > MAX_INSTANCE:
        raise ValueError(
            f"{text[:80]!r} is no BACnet object that holds a number; write it like analog-input,3"
        )
    return f"{kind},{int(found[2])}"


def _known_property(text: str) -> str:
    # The default is checked for every site, and must not load the library.
    if text != "present-value" and find_spec("bacpypes3"):
        from bacpypes3.basetypes import PropertyIdentifier

        try:
            PropertyIdentifier(_hyphenated(text))
        except ValueError:
            raise ValueError(f"BACnet has no property {text[:80]!r}; write it like present-value") from None
    return _hyphenated(text)


ObjectId = Annotated[str, AfterValidator(_type_and_instance)]
PropertyId = Annotated[str, AfterValidator(_known_property)]


class BacnetEndpoint(Settings):
    host: Host
    """The device, or the router in front of it."""
    port: Port = 47808
    network: Annotated[int, Field(ge=1, le=65534)] | None = None
    """For a device behind a router: the number of its network."""
    mac: Annotated[int, Field(ge=0, le=254)] | None = None
    """Its address on that MS/TP network."""
    priority: Annotated[int, Field(ge=7, le=16)] = 12
    """The priority of emsd's setpoints. A lower number wins: 8 is an operator, and 1 to 6 are protection."""
    timeout_s: Annotated[float, Field(gt=0, le=60)] = 3.0

    @property
    def address(self) -> tuple[str, int]:
        return "127.0.0.1" if self.host == "localhost" else self.host, self.port

    @property
    def name(self) -> str:
        behind = "" if self.network is None else f", network {self.network}, station {self.mac}"
        return "{}:{}".format(*self.address) + behind

    @model_validator(mode="after")
    def _names_one_device(self) -> Self:
        if (self.network is None) != (self.mac is None):
            raise ValueError("a device behind a router needs both network and mac; add the other")
        if not find_spec("bacpypes3"):
            raise ValueError(
                "BACnet is an extra, and not installed; run pip install '.[bacnet]' in the clone"
            )
        if ":" in self.host:
            raise ValueError("BACnet/IP runs on IPv4; give an IPv4 address or a name")
        return self
