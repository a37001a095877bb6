"""Moves one device a little and back, and compares the command, its own report and the grid meter."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from statistics import fmean, pstdev

from drivers.manager import DeviceManager
from drivers.trial import Aborted, Nudge

SAMPLE_S = 0.25
CONSUMED = ("demand_kw", "charge_kw")
TOLERANCE = 0.3
"""Wide enough for losses and loads that wander, and far below any mistake of scale."""


@dataclass(frozen=True)
class Meter:
    device: str
    low_kw: float
    high_kw: float


@dataclass
class Trace:
    """One meter's readings during one stage."""

    samples: list[tuple[float, float]] = field(default_factory=list)
    """Each is the time since the stage's command, and the power in kW."""
    settled_from_s: float = math.inf
    """When the last third of the stage began, in which the device should be at rest."""

    @property
    def settled_kw(self) -> list[float]:
        return [value_kw for held_s, value_kw in self.samples if held_s >= self.settled_from_s]


@dataclass(frozen=True)
class Stage:
    grid: Trace
    own: Trace


@dataclass(frozen=True)
class Response:
    """Changes of the power into the bus."""

    expected_kw: float
    device_kw: float | None
    grid_kw: float
    noise_kw: float
    stages: tuple[Stage, ...] = ()


async def try_nudge(
    manager: DeviceManager, nudge: Nudge, meter: Meter, hold_s: float, tell: Callable[[str], None]
) -> Response:
    """Hold the device at rest, move it, and hold it at rest again, so that a steady drift cancels.

    Whatever happens, the device gets its final setpoints.
    """
    try:
        stages = []
        for word, setpoints in (
            ("at rest", nudge.rest),
            ("moved", nudge.moved),
            ("at rest again", nudge.rest),
        ):
            tell(f"{nudge.device} {word}")
            stages.append(await _hold(manager, nudge, meter, setpoints, hold_s))
    finally:
        manager.command(nudge.device, nudge.rest if nudge.final is None else nudge.final)
        await manager.flush(10)
        if nudge.final is None:
            manager.release(nudge.device)
            await manager.flush(10)
    grid = [stage.grid.settled_kw for stage in stages]
    own = [stage.own.settled_kw for stage in stages]
    noise_kw = max(abs(fmean(grid[0]) - fmean(grid[2])) / 2, *map(pstdev, grid))
    device_kw = _step(own) * (-1 if nudge.point in CONSUMED else 1) if all(own) else None
    return Response(nudge.expected_kw, device_kw, -_step(grid), noise_kw, tuple(stages))


def _step(stages: list[list[float]]) -> float:
    before, during, after = map(fmean, stages)
    return during - (before + after) / 2


async def _hold(
    manager: DeviceManager, nudge: Nudge, meter: Meter, setpoints: Mapping[str, float], hold_s: float
) -> Stage:
    """Command the setpoints for this long, and return what the grid meter and the device showed."""
    started_s = time.monotonic()
    grid, own = Trace(), Trace()
    while (held_s := time.monotonic() - started_s) < hold_s or not grid.settled_kw:
        manager.command(nudge.device, setpoints)
        await asyncio.sleep(SAMPLE_S)
        await manager.refresh(1.0)
        readings, read_s = manager.readings(), time.monotonic() - started_s
        if not (at_grid := readings[meter.device].get("power_kw")):
            raise Aborted(f"the grid meter fell silent: {manager.problems().get(meter.device, 'no value')}")
        if setpoints is nudge.moved and not meter.low_kw <= at_grid.value <= meter.high_kw:
            raise Aborted(
                f"the grid meter showed {at_grid.value:g} kW, beyond its limit; check scales and signs"
            )
        if held_s >= hold_s * 2 / 3:
            if problem := manager.problems().get(nudge.device):
                raise Aborted(f"{nudge.device}: {problem}")
            grid.settled_from_s = own.settled_from_s = min(grid.settled_from_s, read_s)
        grid.samples.append((read_s, at_grid.value))
        if reading := readings[nudge.device].get(nudge.point):
            own.samples.append((read_s, reading.value))
    return Stage(grid, own)


def fault_in(response: Response, nudge: Nudge) -> str | None:
    """Say what is wrong, as "cause; remedy". Of three accounts, the odd one out is at fault."""
    expected_kw, device_kw, grid_kw = response.expected_kw, response.device_kw, response.grid_kw
    setpoint = next(iter(nudge.moved))

    def agree(one_kw: float | None, other_kw: float) -> bool:
        return one_kw is not None and other_kw != 0 and abs(one_kw / other_kw - 1) <= TOLERANCE

    def is_still(change_kw: float | None) -> bool:
        return change_kw is None or abs(change_kw) < 1e-4 * abs(expected_kw)

    if response.noise_kw > max(abs(expected_kw), abs(grid_kw)) / 3:
        return "the site's load moved too much to tell; try a larger --kw, a longer --hold, or a quieter time"
    grid_is_still = is_still(grid_kw) or abs(grid_kw) < 3 * response.noise_kw
    if agree(grid_kw, expected_kw):
        if device_kw is None or agree(device_kw, expected_kw):
            return None
        return _mismatch(f"{nudge.point} of {nudge.device}", device_kw / expected_kw)
    if agree(device_kw, expected_kw):
        return _mismatch("power_kw of the grid meter", 0.0 if grid_is_still else grid_kw / expected_kw)
    if grid_is_still and (device_kw is None or abs(device_kw) < TOLERANCE * abs(expected_kw)):
        remedy = f"check the address and scale of {setpoint} and that remote control is on, or --hold longer"
        return f"{nudge.device} did not respond; {remedy}"
    if agree(device_kw, grid_kw):
        return _mismatch(f"the effect of {setpoint}", grid_kw / expected_kw)
    cause = _mismatch(f"the effect of {setpoint} at the grid meter", grid_kw / expected_kw).partition(";")[0]
    return f"{cause}; check sign and scale of both the device and the meter against a known load"


def _mismatch(what: str, ratio: float) -> str:
    if abs(ratio) < 1e-4:
        return f"{what} did not change; check its address, and where the meter sits"
    if abs(ratio + 1) <= TOLERANCE:
        return f"{what} has the wrong sign; negate its scale"
    decade = math.copysign(10 ** round(math.log10(abs(ratio))), ratio)
    factor = decade if abs(ratio / decade - 1) <= TOLERANCE / 2 else float(f"{ratio:.2g}")
    # A setpoint is divided by its scale, and a reading multiplied.
    remedy = "multiply" if what.startswith("the effect") else "divide"
    return f"{what} is {factor:g} times what it should be; {remedy} its scale by {factor:g}"
