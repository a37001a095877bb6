"""Finds what a site cannot do because a device lacks a point.

An asset kind may have a `needs.py` with `needs(asset, site)`, which yields each `Need` of one of its devices.
"""

from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from typing import NamedTuple

from controller.network.registry import kinds, module_of
from controller.network.topology import PHASE_CURRENTS
from controller.site.model import Site
from controller.site.network import CircuitSettings
from drivers.settings import DeviceSettings


class Need(NamedTuple):
    points: tuple[str, ...]
    """Any one of them meets it."""
    consequence: str
    """What follows without them, as a clause after "so"."""
    needs_all: bool = False


class UnmetNeed(NamedTuple):
    device: str
    points: tuple[str, ...]
    consequence: str

    def __str__(self) -> str:
        return f"{self.device} has no {' or '.join(self.points)}, so {self.consequence}"


FUSE = Need(PHASE_CURRENTS, "phase_max_a is held by an estimate, which misses uneven load", needs_all=True)


def unmet_needs(site: Site) -> Iterator[UnmetNeed]:
    """Yield what each device lacks. An asset with no device is only planned, and lacks nothing."""
    for name, asset in site.assets.items():
        if find_spec(f"{kinds()[asset.type].package}.needs"):
            for device, settings in asset.device_settings(name).items():
                if settings:
                    yield from _unmet(device, settings, module_of(asset, "needs").needs(asset, site))
    for name, circuit in site.circuits.items():
        if circuit.device:
            yield from _unmet(name, circuit.device, _circuit_needs(circuit))


def _circuit_needs(circuit: CircuitSettings) -> Iterator[Need]:
    if circuit.max_kw is not None:
        yield Need(("power_kw",), "max_kw is held by an estimate, which misses unmetered load")
    if circuit.phase_max_a:
        yield FUSE


def _unmet(device: str, settings: DeviceSettings, needs: Iterable[Need]) -> Iterator[UnmetNeed]:
    offered = settings.readable | settings.writable
    for need in needs:
        missing = tuple(point for point in dict.fromkeys(need.points) if point not in offered)
        if missing and (need.needs_all or offered.isdisjoint(need.points)):
            yield UnmetNeed(device, missing, need.consequence)
