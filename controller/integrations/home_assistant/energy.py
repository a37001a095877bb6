"""Counts each electric device's energy in each direction, as the energy dashboard needs it.

Home Assistant takes a counter that falls for a new meter. So none falls, not even after a power cut: what
is saved is a little ahead of what is shown, and a start goes on from there.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from controller.integrations.figures import Figures
from controller.integrations.home_assistant.entity import Config, Entity
from controller.integrations.link import load_memo, remember
from controller.runtime.daemon import Daemon
from controller.site.asset import Asset
from controller.site.model import Site
from controller.site.roles import Connection, Storing

MEMO = "energy:home_assistant"
SAVED_AHEAD_S = 60.0
LONGEST_GAP_S = 120.0
"""A longer time between two ticks is a step of the clock or a stall, and is not counted."""
ENERGY_KWH: Config = {
    "device_class": "energy",
    "state_class": "total_increasing",
    "unit_of_measurement": "kWh",
}
GIVES, TAKES = 1, -1


@dataclass
class _Counter:
    device: str
    word: str
    column: str | None
    """The asset's measured flow. A charger is no asset, and has its reading `charge_kw`."""
    direction: int
    kwh: float = 0.0
    saved_kwh: float = 0.0
    kw: float = 0.0

    @property
    def key(self) -> str:
        return f"{self.device}/{self.word}"

    def flow_kw(self, now: Figures) -> float:
        if self.column:
            return now.measured(self.device, self.column) or 0.0
        return -(now.reading(self.device, "charge_kw") or 0.0)


class EnergyCounters:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._counters = daemon, list(_counters_of(daemon.site))
        self._saved: dict[str, float] = load_memo(daemon, MEMO) or {}
        self._counted_s: float | None = None
        for counter in self._counters:
            counter.kwh = counter.saved_kwh = self._saved.get(counter.key, 0.0)

    def entities(self) -> Iterator[Entity]:
        for counter in self._counters:
            config = ENERGY_KWH | {"name": f"Energy {counter.word}"}
            yield Entity(counter.device, f"{counter.word}_kwh", config, partial(_shown_kwh, counter))

    def count(self, now: Figures) -> None:
        """Add the time since the last count, at the flows that were measured at its end."""
        time_s = now.snapshot.time_s
        elapsed_s, self._counted_s = time_s - (self._counted_s or time_s), time_s
        for counter in self._counters if 0 < elapsed_s <= LONGEST_GAP_S else ():
            counter.kw = max(counter.direction * counter.flow_kw(now), 0.0)
            counter.kwh += counter.kw * elapsed_s / 3600

    def save_ahead(self) -> None:
        """Save before showing, if any counter has passed what is saved."""
        if any(counter.kwh > counter.saved_kwh for counter in self._counters):
            self.save(SAVED_AHEAD_S)

    def save(self, ahead_s: float = 0.0) -> None:
        for counter in self._counters:
            counter.saved_kwh = self._saved[counter.key] = counter.kwh + counter.kw * ahead_s / 3600
        remember(self._daemon, MEMO, self._saved)


def _shown_kwh(counter: _Counter, _: Figures) -> float:
    return counter.kwh


def _counters_of(site: Site) -> Iterator[_Counter]:
    for name, asset in site.assets.items():
        bus = next((bus for bus in asset.buses if site.carriers[bus] == "power"), None)
        for device, settings in asset.device_settings(name).items():
            if bus and settings:
                words = _words(asset, bus) | (
                    {GIVES: "discharged"} if "discharge_kw" in settings.writable else {}
                )
                for direction, word in words.items():
                    yield _Counter(device, word, f"{bus}_kw" if device == name else None, direction)


def _words(asset: Asset, bus: str) -> dict[int, str]:
    """Name each direction in which an asset's energy can flow on a bus."""
    if isinstance(asset, Connection):
        return {GIVES: "imported", TAKES: "exported"}
    if isinstance(asset, Storing):
        return {GIVES: "discharged", TAKES: "charged"}
    flows = [conversion.get(bus, 0.0) for conversion in asset.conversions(lambda _: 1.0)]
    gives = bus in asset.source_buses or any(kw > 0 for kw in flows)
    takes = not gives or any(kw < 0 for kw in flows)
    return ({GIVES: "produced"} if gives else {}) | ({TAKES: "consumed"} if takes else {})
