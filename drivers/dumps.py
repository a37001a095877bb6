"""A dump: the registers that real devices gave, as a JSON file that the simulator replays."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from drivers.base import UnitId
from drivers.points import Address, Table
from drivers.text import decode

MAX_BYTES = 5_000_000
Tables = dict[Table, dict[Address, Address]]
"""Words by table and address. One that is absent was refused, or not asked for."""


class DeviceDump(BaseModel):
    profile: str | None = None
    registers: Tables = {}
    """Those of the device's own unit."""
    other_units: dict[UnitId, Tables] = {}
    values: dict[str, float | None] = {}
    """What emsd made of them."""


class Dump(BaseModel):
    recorded: str = ""
    devices: Annotated[dict[str, list[DeviceDump]], Field(min_length=1)]
    """By device id: one entry, and one more for each device that it is together with."""


def write_dump(file: Path, recorded: str, devices: Mapping[str, list[DeviceDump]]) -> None:
    file.write_text(Dump(recorded=recorded, devices=dict(devices)).model_dump_json(indent=1) + "\n")


def read_dump(file: Path) -> Dump:
    """Raise ValueError("cause; remedy") for a file that is not a dump."""
    remedy = "record one with `emsd read SITE --record FILE`"
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read it ({error.strerror}); check the path") from None
    if len(content) > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES // 1_000_000} MB; {remedy}")
    try:
        return Dump.model_validate(json.loads(decode(content)))
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not JSON; {remedy}") from None
    except RecursionError:
        raise ValueError(f"it is nested too deeply; {remedy}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))[:100] or "it"
        raise ValueError(f"{place} does not fit a dump ({first['msg'].lower()}); {remedy}") from None
