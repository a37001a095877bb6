"""Obeys the grid operator's signals: reads them, makes rows of their limits, and keeps the evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import floor, inf
from typing import Any

from controller.control.asset import AssetControl, DelayedAlarm
from controller.control.episodes import Episode
from controller.control.groups import Groups
from controller.control.image import ProcessImage
from controller.control.offers import Limit
from controller.control.roles import CommittedControl, StoringControl
from controller.control.tick import Setpoint
from controller.network.topology import EXPORT, IMPORT, PHASES, POWER, ROOT, Row
from controller.planning.state import SignalLimit
from controller.site.contracts import Dimmable, directions
from controller.site.model import Site
from controller.site.signals import SIDES, Signal
from drivers.points import LIMITS, charging_current_a

SILENCE = {"hold": "its last limits hold", "limit": "its lowest limits hold", "release": "it limits nothing"}


class SignalControl:
    """One signal. The limits in force are those of its open episodes, so they outlast a restart."""

    def __init__(self, name: str, site: Site, assets: Sequence[AssetControl[Any]]) -> None:
        self.name, self._site, self._signal = name, site, Signal.of(site, name)
        self._settings, self._cause = self._signal.settings, f"the grid operator's limit ({name})"
        self._grid_name = site.grid_name or ""
        self._assets = [asset for asset in assets if asset.name != self._grid_name]
        self._members = [asset for asset in assets if asset.name in self._signal.members]
        self._ways = {asset.name: directions(asset.asset, POWER) for asset in self._members}
        self._broken = DelayedAlarm(f"limit:{name}", site)
        self._grace_s = site.control.stale_after_s
        """The time that is left for its device's first reading."""
        self.limits_kw: dict[int, float] = {}
        self._switched_off: set[AssetControl[Any]] = set()
        """The consumers that safe values have stopped. Many would stay off if they were only released."""

    def observe(self, image: ProcessImage) -> None:
        """Read the signal and count the tick. Call it once assets and circuits have observed."""
        episodes, time_s = image.persistent.episodes, image.tick.time_s
        keys = {direction: f"{self.name}/{side}" for direction, side in SIDES.items()}
        held_kw = {direction: episodes[key].limit_kw for direction, key in keys.items() if key in episodes}
        self.limits_kw, is_silent = self._read(image, held_kw)
        problem = None
        for direction, key in keys.items():
            limit_kw = self.limits_kw.get(direction)
            if episode := episodes.get(key):
                power_kw = self._measured_kw(image, direction, episode)
                is_settled = time_s - episode.start_s >= self._site.control.response_s
                episode = episodes[key] = episode.after(image.elapsed_s, power_kw, is_settled, is_silent)
                if power_kw is not None and episode.is_broken_by(power_kw):
                    problem = f"{self._cause} is broken"
                if limit_kw != episode.limit_kw:
                    image.decision.episodes.append(replace(episodes.pop(key), end_s=time_s))
            if limit_kw is not None and key not in episodes:
                episodes[key] = Episode(self.name, SIDES[direction], limit_kw, time_s)
                image.decision.episodes.append(episodes[key])
        self._broken.update(image, problem)

    def add_rows(self, groups: Groups, demand_kw: float) -> None:
        """Add the limits in force. `demand_kw` is what no setpoint controls on the power bus."""
        self._switched_off.clear()
        for direction, most_kw in self.limits_kw.items():
            if circuit := self._signal.circuit:
                groups.limits.append(Limit(Row(circuit, "kw", direction), most_kw, self._cause))
                continue
            ways = {name: each for name, each in self._ways.items() if direction in each}
            terms = [groups.term([(name, POWER)], -direction) for name in ways]
            if self._is_net(direction):
                # With a surplus, import is less than the group's draw, and is all that the group causes.
                ports = (port for asset in self._assets for port in asset.ports if port.bus == POWER)
                import_kw = demand_kw - sum(port.controlled_kw for port in ports)
                if import_kw < sum(max(term.present_kw, 0.0) for term in terms):
                    groups.limits.append(Limit(Row(ROOT, "kw", IMPORT), most_kw, self._cause))
                    continue
            by_ways = list(zip(terms, map(len, ways.values()), strict=True))
            groups.add(
                Limit(Row(self.name, "kw", direction), most_kw, self._cause),
                [term for term, count in by_ways if count == 1],
                [term for term, count in by_ways if count > 1],
            )

    def state(self, image: ProcessImage) -> list[SignalLimit]:
        until_s = image.tick.time_s + 3600 * self._settings.expected_h
        return [SignalLimit(self.name, direction, kw, until_s) for direction, kw in self.limits_kw.items()]

    def tighten_safe_values(self, image: ProcessImage) -> None:
        """Keep the limits by ratings alone, for when nothing is allocated.

        Stores rest. What can only be switched stays on if it fits, and the others share what is left.
        """
        for asset in self._switched_off:
            self._switch(image, asset, 1.0, f"the end of {self._cause}")
        behind = {it.passes_on for it in self._members if isinstance(it, CommittedControl)}
        assets = [it for it in self._assets if it in self._members or it.asset.main_bus in behind]
        for direction, left_kw in self.limits_kw.items():
            limited: dict[str, float] = {}
            for asset in assets:
                bus = POWER if asset in self._members else asset.asset.main_bus
                if direction not in directions(asset.asset, bus) or getattr(asset, "passes_on", None):
                    continue
                devices = [it for it in asset.asset.device_settings(asset.name) if _has_limit(image, it)]
                if isinstance(asset, StoringControl):
                    asset.send(image, "setpoint_kw", 0.0, self._cause)
                elif devices:
                    limited |= dict.fromkeys(devices, asset.rating_kw if 0 < asset.rating_kw < inf else 1.0)
                elif (rated_kw := self._rated_kw(asset, direction)) <= left_kw:
                    left_kw -= rated_kw
                else:
                    self._switch(image, asset, 0.0, self._cause)
                    self._switched_off.update([asset] if direction == IMPORT else ())
            for device, weight in limited.items():
                self._lower_limit(image, device, left_kw * weight / sum(limited.values()))

    def _read(self, image: ProcessImage, held_kw: dict[int, float]) -> tuple[dict[int, float], bool]:
        """Return the limits in force, and whether the signal is silent."""
        values, settings = image.values(self.name), self._settings
        if not values.get("fault") and all(point in values for point in settings.points):
            self._grace_s = 0.0
            return self._signal.limits_kw(values), False
        if settings.device is None and not settings.history:
            return {}, False
        self._grace_s -= image.elapsed_s
        if self._grace_s > 0:
            return held_kw, True
        image.decision.alarms[f"device:{self.name}"] = (
            f"{self.name} is silent, so {SILENCE[settings.when_silent]}"
        )
        return {"hold": held_kw, "limit": self._signal.strictest_kw, "release": {}}[
            settings.when_silent
        ], True

    def _is_net(self, direction: int) -> bool:
        return self._settings.section_14a and direction == IMPORT

    def _measured_kw(self, image: ProcessImage, direction: int, episode: Episode) -> float | None:
        """Return the power that the limit speaks of, as far as meters show it."""
        if image.persistent.islanded:
            return 0.0
        circuit = self._signal.circuit
        subject = circuit if circuit and circuit != ROOT else self._grid_name
        through_kw = image.decision.measured.get(subject, {}).get("power_kw")
        through_kw = None if through_kw is None else max(direction * through_kw, 0.0)
        if circuit:
            return through_kw
        counted = (it for it in self._members if direction in self._ways[it.name])
        ports = [[port for port in asset.ports if port.bus == POWER] for asset in counted]
        group_kw = None
        if all(port.is_metered for each in ports for port in each):
            group_kw = sum(max(-direction * sum(it.flow_kw or 0.0 for it in each), 0.0) for each in ports)
        if not self._is_net(direction) or through_kw is None:
            return group_kw
        if group_kw is None:
            return None if episode.is_broken_by(through_kw) else through_kw
        return min(group_kw, through_kw)

    def _switch(self, image: ProcessImage, asset: AssetControl[Any], value: float, reason: str) -> None:
        for point in ("run", "on"):
            asset.send(image, point, value, reason)

    def _rated_kw(self, asset: AssetControl[Any], direction: int) -> float:
        if direction == EXPORT or not isinstance(asset.asset, Dimmable):
            return asset.rating_kw or inf
        return sum(it.rated_kw or inf for it in asset.asset.consumers(self._site.carriers)) or inf

    def _lower_limit(self, image: ProcessImage, device: str, most_kw: float) -> None:
        most_a = floor(10_000 * most_kw / (len(PHASES) * self._site.network.voltage_v)) / 10
        setpoints = image.decision.setpoints[device]
        for point, most in (("limit_kw", most_kw), ("limit_a", charging_current_a(most_a))):
            if point in setpoints and setpoints[point].value > most:
                setpoints[point] = Setpoint(most, self._cause)


def _has_limit(image: ProcessImage, device: str) -> bool:
    return not LIMITS.isdisjoint(image.decision.setpoints.get(device, ()))


def end_orphans(image: ProcessImage, signals: Mapping[str, object]) -> None:
    """End the episodes of signals that the site no longer has."""
    episodes = image.persistent.episodes
    for key in [key for key, episode in episodes.items() if episode.signal not in signals]:
        image.decision.episodes.append(replace(episodes.pop(key), end_s=image.tick.time_s))
