"""Lists a site's registers, and says what each one shows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from controller.integrations.figures import Figures
from controller.integrations.modbus.addresses import OVERRIDE, WORDS, block_addresses, blocks_of
from controller.integrations.modbus.commands import Command, GridRequest, Heartbeat, Pause, PointOverride
from controller.runtime.actions import overridable_points
from controller.runtime.alarm_catalogue import subject_of
from controller.site.links import ModbusServer
from controller.site.model import Site

Value = Callable[[Figures], float | None]

# Building systems are set up with these numbers. Each list may grow at its end, and never change.
STATES, MODES = ("starting", "running", "degraded", "safe"), ("waiting", "plan", "rules", "safe")
ALARM_FAMILIES = (
    *("other", "device", "reading", "ignoring", "ringing", "drift", "start", "stop", "grid_limit"),
    *("dispatch", "limit", "unmeasured", "balance", "safe", "island", "planner", "feed", "data"),
    *("bookings", "clock", "link", "event", "market", "web", "reload", "state", "damaged_state"),
    *("calibration", "allocator", "error"),
)
FIRST_COMMAND, FIRST_ALARM = 100, 200
TEST_VALUE = 1234.5678
"""Each of its bytes differs, so any wrong order shows."""
MOST_TICKS = 2**24
"""A float32 counts no further in steps of one."""


@dataclass(frozen=True)
class Register:
    name: str
    address: int
    content: Value | Command
    block: str = ""
    """Empty for the site's own."""


def registers_of(site: Site) -> list[Register]:
    """Return the registers in the order of their addresses. Raise `InputError` if there is no room."""
    points = dict(_subjects(site))
    blocks = [(subject, *block) for subject, own in points.items() for block in blocks_of(subject, own)]
    starts = block_addresses(
        (name for _, name, _ in blocks), (site.modbus_server or ModbusServer()).addresses
    )
    registers = list(_site_registers(site))
    for subject, name, block in blocks:
        for offset, point in block.items():
            head = OVERRIDE if point.startswith(OVERRIDE) else ""
            label = f"{head}{subject}.{point.removeprefix(head)}"
            registers.append(Register(label, starts[name] + offset, points[subject][point], name))
    return sorted(registers, key=lambda register: register.address)


def _site_registers(site: Site) -> Iterator[Register]:
    values: dict[str, Value] = {
        "state": lambda now: STATES.index(now.snapshot.state),
        "mode": lambda now: MODES.index(now.snapshot.decision.mode),
        "ticks": lambda now: now.snapshot.ticks % MOST_TICKS,
        "test_value": lambda _: TEST_VALUE,
        "alarms": lambda now: len(now.snapshot.alarms),
        "paused": lambda now: now.snapshot.persistent.paused_until_s is not None,
        "islanded": lambda now: now.snapshot.persistent.islanded,
        "events": lambda now: now.running_events,
        "import_price": lambda now: now.price("import_price"),
        "export_price": lambda now: now.price("export_price"),
        "peak_kw": lambda now: next((charge.peak_kw for charge in now.demand_charges), None),
        "headroom_kw": lambda now: _least(charge.headroom_kw for charge in now.demand_charges),
    }
    commands: dict[str, Command] = {"heartbeat": Heartbeat(), "pause": Pause()}
    if site.grid:
        commands |= {
            "limit.import_max_kw": GridRequest("import_max_kw"),
            "limit.export_max_kw": GridRequest("export_max_kw"),
            "dispatch.setpoint_kw": GridRequest("setpoint_kw"),
        }
    alarms: dict[str, Value] = {f"alarm.{it}": partial(_alarms_of_family, it) for it in ALARM_FAMILIES}
    for first, contents in ((0, values), (FIRST_COMMAND, commands), (FIRST_ALARM, alarms)):
        for at, name in enumerate(contents):
            yield Register(name, first + WORDS * at, contents[name])


def _subjects(site: Site) -> Iterator[tuple[str, dict[str, Value | Command]]]:
    """Yield each asset, circuit and device with what its points show, in the order of the site file."""
    devices, overridable = site.devices, overridable_points(site)
    parts = {name: [name, *asset.device_settings(name)] for name, asset in site.assets.items()}
    names = (part for own in parts.values() for part in own if part in parts or part in devices)
    for name in dict.fromkeys([*names, *site.circuits, *devices]):
        points: dict[str, Value | Command] = {"alarms": partial(_alarms_about, {name, *parts.get(name, ())})}
        if asset := site.assets.get(name):
            points |= {f"{bus}_kw": partial(_measured, name, f"{bus}_kw") for bus in asset.buses}
            points["planned_kw"] = partial(_planned, name, f"{asset.main_bus}_kw")
        elif name in site.circuits:
            points["power_kw"] = partial(_measured, name, "power_kw")
        if device := devices.get(name):
            points["online"] = partial(_is_online, name, bool(device.readable))
            points |= {point: partial(_reading, name, point) for point in device.readable}
            points |= {point: partial(_setpoint, name, point) for point in device.writable}
        points |= {OVERRIDE + point: PointOverride(name, point) for point in overridable.get(name, ())}
        yield name, points


def _reading(device: str, point: str, now: Figures) -> float | None:
    return now.reading(device, point)


def _measured(name: str, column: str, now: Figures) -> float | None:
    return now.measured(name, column)


def _planned(name: str, column: str, now: Figures) -> float | None:
    return now.planned(name, column)


def _setpoint(device: str, point: str, now: Figures) -> float | None:
    setpoint = now.snapshot.decision.setpoints.get(device, {}).get(point)
    return None if setpoint is None else setpoint.value


def _is_online(device: str, is_read: bool, now: Figures) -> bool:
    snapshot = now.snapshot
    return bool(snapshot.readings.get(device)) if is_read else f"device:{device}" not in snapshot.alarms


def _alarms_about(subjects: set[str], now: Figures) -> int:
    """Count the alarms of an asset. One about a bus does not count, although a bus may have its name."""
    keys = (key for key in now.snapshot.alarms if not key.startswith("balance:"))
    return sum(
        not subjects.isdisjoint((subject_of(key), key.partition(":")[2].rpartition(".")[0])) for key in keys
    )


def _alarms_of_family(family: str, now: Figures) -> int:
    families = (key.partition(":")[0] for key in now.snapshot.alarms)
    return sum(family == (each if each in ALARM_FAMILIES else "other") for each in families)


def _least(values: Iterable[float | None]) -> float | None:
    return min((value for value in values if value is not None), default=None)
