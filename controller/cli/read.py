"""`emsd read`: what the devices say, once or continuously."""

import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from controller.cli.common import AsJson, SitePath, console, on_signals, print_json
from controller.site.errors import InputError

if TYPE_CHECKING:
    from rich.table import Table

    from controller.site.model import Site
    from drivers.manager import DeviceManager, Readings

OCPP_POINTS = ("plugged", "charge_kw")
"""What every charger reports. It may leave out the rest."""
MAX_WAIT_S = 60.0
"""The longest wait for a device whose own `stale_after_s` is long."""


class Row(NamedTuple):
    device: str
    point: str
    value: float | None
    age_s: float | None
    note: str


def command(
    site_file: SitePath,
    watch: Annotated[bool, typer.Option("--watch", help="Keep reading until Ctrl-C.")] = False,
    wait: Annotated[
        float | None,
        typer.Option(
            min=0, metavar="SECONDS", help="For devices that report by themselves; else stale_after_s."
        ),
    ] = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also keep the Modbus registers, for `emsd simulate --replay`."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Read every device, and say why a value is missing. Writes nothing."""
    import asyncio

    from controller.site.loading import load_site

    if watch and as_json:
        raise InputError("--watch prints no single JSON document", "leave out --watch or --json")
    if watch and record:
        raise InputError("--record keeps one reading", "leave out --watch or --record")
    if record and record.exists():
        raise InputError("the file exists", "name a new one, or remove it", record)
    site = load_site(site_file)
    if not site.devices:
        print("No asset has a device section, so there is nothing to read.", file=sys.stderr)
    if watch and site.devices:
        with suppress(KeyboardInterrupt):
            asyncio.run(_watch(site))
        return
    rows = asyncio.run(read_once(site, wait, record))
    if as_json:
        for line in dict.fromkeys(f"{row.device}: {row.note}" for row in rows if row.note):
            print(line, file=sys.stderr)
        print_json(
            {name: {row.point: row.value for row in rows if row.device == name} for name in site.devices}
        )
    elif rows:
        console().print(_table(rows))
    if any(site.devices[row.device].is_simulated and row.note.startswith("cannot reach") for row in rows):
        print("For devices on loopback, leave `emsd simulate` running on the same site.", file=sys.stderr)


def manager_for(site: "Site", *, read_only: bool) -> "DeviceManager":
    from drivers.manager import DeviceManager

    control = site.control
    return DeviceManager(
        site.devices, period_s=control.period_s, stale_after_s=control.stale_after_s, read_only=read_only
    )


async def look(manager: "DeviceManager", site: "Site", wait_s: float | None = None) -> "Readings":
    """Wait for the points that the control loop would use."""
    from controller.site.asset import STATUS_POINTS
    from controller.site.network import METER_POINTS

    wanted = {
        device_id: OCPP_POINTS if device.ocpp else device.readable & {*asset.readable, *STATUS_POINTS}
        for name, asset in site.assets.items()
        for device_id, device in asset.device_settings(name).items()
        if device
    }
    for name, circuit in site.circuits.items():
        if circuit.device:
            wanted[name] = circuit.device.readable & {*METER_POINTS, *STATUS_POINTS}
    wanted |= {name: frozenset(signal.points) for name, signal in site.signals.items() if signal.device}
    if wait_s is None:
        own_s = (min(device.layout.stale_after_s or 0.0, MAX_WAIT_S) for device in site.devices.values())
        wait_s = max([site.control.stale_after_s, *own_s])
    return await manager.look(wanted, wait_s)


async def read_once(site: "Site", wait_s: float | None = None, record: Path | None = None) -> list[Row]:
    async with manager_for(site, read_only=True) as manager:
        if record:
            manager.record()
        rows = list(_rows(manager, site, await look(manager, site, wait_s)))
        if record:
            _save(manager, record)
        return rows


def _save(manager: "DeviceManager", file: Path) -> None:
    from drivers.dumps import write_dump
    from drivers.times import utc_stamp

    if not (dumps := manager.dump()):
        print(f"No Modbus device answered, so {file} is not written.", file=sys.stderr)
        return
    try:
        write_dump(file, utc_stamp(time.time()), dumps)
    except OSError as error:
        raise InputError(f"cannot write it ({error.strerror})", "name another file", file) from None
    print(f"{file} holds the registers of {', '.join(dumps)}.", file=sys.stderr)


async def _watch(site: "Site") -> None:
    import asyncio

    from rich.live import Live

    period_s, stopped = max(site.control.period_s, 0.5), asyncio.Event()
    # Python sets no handler of its own in a script's background job, which inherits an ignored SIGINT.
    on_signals(stopped.set)
    async with manager_for(site, read_only=True) as manager:
        with Live(console=console(), auto_refresh=False, vertical_overflow="crop") as live:
            while not stopped.is_set():
                await manager.refresh(period_s)
                table = _table(list(_rows(manager, site, manager.readings())))
                if live.console.is_terminal:
                    live.update(table, refresh=True)
                else:
                    live.console.print(table)
                with suppress(TimeoutError):
                    async with asyncio.timeout(period_s):
                        await stopped.wait()


def _rows(manager: "DeviceManager", site: "Site", readings: "Readings") -> Iterator[Row]:
    from controller.control.cycle import Controller
    from controller.control.persistent_state import PersistentState
    from controller.control.tick import CycleOutput

    values = {
        name: {point: each.value for point, each in points.items()} for name, points in readings.items()
    }
    believed = Controller(site, {}, PersistentState()).plausibility.filter(values, 0.0, CycleOutput())
    problems = manager.problems()
    for name, device in site.devices.items():
        for point in sorted(device.readable):
            if not (reading := readings[name].get(point)):
                why = problems.get(name) or manager.gaps(name).get(point) or f"{point} is not reported"
                yield Row(name, point, None, None, why)
            elif point in believed[name]:
                yield Row(name, point, round(believed[name][point], 9), reading.age_s, "")
            else:
                why = f"{point} of {reading.value:g} is impossible; check scale, sign and word order"
                yield Row(name, point, None, None, why)


def _table(rows: list[Row]) -> "Table":
    from rich.table import Column, Table
    from rich.text import Text

    numbers = (Column(heading, justify="right", no_wrap=True) for heading in ("value", "age"))
    table = Table(Column("device", overflow="fold"), Column("point", no_wrap=True), *numbers, "", box=None)
    for before, row in zip((None, *rows), rows, strict=False):
        continues = before is not None and before.device == row.device
        table.add_row(
            Text("" if continues else row.device, "bold"),
            Text(row.point),
            "-" if row.value is None else f"{row.value:,.3f}".rstrip("0").rstrip("."),
            "" if row.age_s is None else f"{row.age_s:.0f} s",
            Text("" if before and continues and before.note == row.note else row.note, "yellow"),
        )
    return table
