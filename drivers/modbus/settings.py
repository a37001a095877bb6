"""Where a Modbus unit is found."""

from typing import Annotated, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from drivers.base import Host, Port, Seconds, Settings, UnitId, folder_of


class ModbusEndpoint(Settings):
    host: Host | None = None
    port: Port = 502
    framing: Literal["tcp", "rtu"] = "tcp"
    """`rtu` for a converter that passes a serial line's bytes through TCP unchanged."""
    serial: str | None = None
    """A serial port, in place of `host`."""
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    unit: UnitId | None = None
    """Defaults to the profile's, else 1."""
    own_connection: bool = False
    """Gives the device a connection of its own, so that it cannot delay others at the same address."""
    timeout_s: Seconds | None = None
    """How long a reply may take. Defaults to 3 s, and with RTU to 0.5 s plus the time on the wire."""

    @property
    def is_rtu(self) -> bool:
        return self.serial is not None or self.framing == "rtu"

    @property
    def address(self) -> tuple[str, int]:
        return "127.0.0.1" if self.host == "localhost" else self.host or "", self.port

    @property
    def line(self) -> str:
        """Return the name of the line. Devices on one line share a connection."""
        return self.serial or "{}:{}".format(*self.address)

    @property
    def line_settings(self) -> tuple[object, ...]:
        return self.is_rtu, self.baud, self.parity, self.stop_bits

    @field_validator("serial")
    @classmethod
    def _from_the_site_folder(cls, serial: str | None, info: ValidationInfo) -> str | None:
        return serial and str((folder_of(info) / serial).absolute())

    @model_validator(mode="after")
    def _one_medium(self) -> Self:
        if bool(self.host) == bool(self.serial):
            raise ValueError("Modbus needs one way in; give either host or serial")
        if self.own_connection and self.is_rtu:
            raise ValueError("an RTU line carries one conversation; remove own_connection")
        if self.is_rtu and self.unit == 0:
            raise ValueError("unit 0 addresses every device on an RTU line; give the device's own number")
        return self
