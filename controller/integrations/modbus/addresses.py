"""Gives each register an address that depends on its own name, and not on what else the site has.

The site's own registers come first. Each asset and device then has a block of 100 registers, which one
request can read. A digest of its name picks the block. If that is taken, by a name earlier in the file or
by `modbus_server.addresses`, the next free one is used (linear probing).
"""

from collections.abc import Container, Iterable, Iterator, Mapping
from hashlib import sha256

from controller.site.errors import InputError
from controller.site.links import BLOCK_STARTS

WORDS = 2
"""A float32 takes two registers."""
BLOCK = BLOCK_STARTS.step

# Building systems are set up with these offsets. Entries may be added, and never moved. Points that
# share an offset belong to different types of asset.
READINGS = (
    *("online", "alarms", "planned_kw", "power_kw", "heat_kw", "demand_kw charge_kw available_kw", "soc"),
    *("running plugged connected", "fault", "remote", "import_kwh", "export_kwh"),
    *("current_l1_a", "current_l2_a", "current_l3_a", "temperature_c target_soc"),
    *("charge_max_kw natural_kw requested_kwh", "discharge_max_kw departure_in_h"),
    *("phases", "session", "tag", "capacity_kwh"),
)
SETPOINTS = (
    *("setpoint_kw", "heat_setpoint_kw discharge_kw", "shift_kw phase_count", "limit_kw", "limit_a"),
    *("run", "on"),
)
FIRST_SETPOINT, FIRST_OVERRIDE = 72, 86
SPARE = range(WORDS * len(READINGS), FIRST_SETPOINT, WORDS)
OVERRIDE = "override."


def _offsets(rows: Iterable[str], first: int, prefix: str = "") -> dict[str, int]:
    return {prefix + point: first + WORDS * at for at, row in enumerate(rows) for point in row.split()}


OFFSETS = (
    _offsets(READINGS, 0)
    | _offsets(SETPOINTS, FIRST_SETPOINT)
    | _offsets(SETPOINTS, FIRST_OVERRIDE, OVERRIDE)
)


def blocks_of(subject: str, points: Iterable[str]) -> Iterator[tuple[str, dict[int, str]]]:
    """Yield the name of each block that an asset or device needs, and its points by offset."""
    block: dict[int, str] = {}
    others = [point for point in sorted(points) if point not in OFFSETS or not _put(block, point)]
    name, number, spare = subject, 1, SPARE
    while True:
        for point in others[: len(spare)]:
            block[_free_place(point, spare, block)] = point
        yield name, block
        if not (others := others[len(spare) :]):
            return
        number += 1
        name, block, spare = f"{subject}+{number}", {}, range(0, BLOCK, WORDS)


def block_addresses(names: Iterable[str], stated: Mapping[str, int]) -> dict[str, int]:
    """Return the first address of each block. A stated one stays reserved when its asset is gone."""
    addresses, taken = dict(stated), set(stated.values())
    for name in (name for name in names if name not in stated):
        if len(taken) == len(BLOCK_STARTS):
            cause = f"the Modbus server has room for {len(BLOCK_STARTS)} assets and devices"
            raise InputError(cause, "remove modbus_server, and use MQTT or the HTTP API")
        addresses[name] = _free_place(name, BLOCK_STARTS, taken)
        taken.add(addresses[name])
    return addresses


def own_address(name: str) -> int:
    """Return where a block lies if no other is in its way."""
    return _free_place(name, BLOCK_STARTS, ())


def _put(block: dict[int, str], point: str) -> bool:
    return block.setdefault(OFFSETS[point], point) == point


def _free_place(name: str, places: range, taken: Container[int]) -> int:
    first = int.from_bytes(sha256(name.encode(errors="replace")).digest()[:8])
    probed = (places[(first + step) % len(places)] for step in range(len(places)))
    return next(place for place in probed if place not in taken)
