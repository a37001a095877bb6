"""Lists what Home Assistant may set. Each command is an action of the daemon, and goes into the journal."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from math import isfinite
from typing import cast, get_args

from controller.integrations.figures import Figures
from controller.integrations.home_assistant.entity import SITE, Config, Entity
from controller.runtime.comfort import band_ranges_c
from controller.runtime.daemon import Daemon
from controller.site.contracts import ContractedStore
from controller.site.errors import InputError, quoted
from controller.site.links import Control, Mqtt
from controller.site.roles import Visited
from controller.site.sessions import MOST_NEEDED_KWH, ChargeMode
from drivers.times import utc_stamp

ACTOR = "Home Assistant"
EDGES = {"min_c": "Lowest temperature", "max_c": "Highest temperature"}


class Controls:
    def __init__(self, daemon: Daemon, settings: Mqtt) -> None:
        self._daemon, self._site, self._actions = daemon, daemon.site, daemon.actions
        self._allowed, self._minutes = settings.controls, 60 * settings.control_h

    def entities(self) -> Iterator[Entity]:
        listers: dict[Control, Callable[[], Iterator[Entity]]] = {
            "pause": self._pause,
            "backup": self._backups,
            "comfort": self._bands,
            "cars": self._cars,
        }
        for control, lister in listers.items():
            yield from lister() if control in self._allowed else ()

    def _pause(self) -> Iterator[Entity]:
        def value(now: Figures) -> str:
            return "OFF" if now.snapshot.persistent.paused_until_s is None else "ON"

        def switch(payload: str) -> None:
            if payload == "ON":
                self._actions.pause(self._minutes, ACTOR)
            elif payload != "OFF":
                raise InputError(f"pause cannot be {quoted(payload)}", "send ON or OFF")
            elif self._daemon.mpc.persistent.paused_until_s is not None:
                self._actions.resume(ACTOR)

        yield Entity(SITE, "pause", {"name": "Pause"}, value, "switch", switch)

    def _backups(self) -> Iterator[Entity]:
        for name, store in self._site.of(ContractedStore).items() if self._site.grid else ():
            least_soc, max_soc = max(store.soc_band[0], store.backup_soc or 0.0), store.soc_band[1]
            if (
                name in self._site.devices
                and least_soc < max_soc
                and self._site.carriers[store.bus] == "power"
            ):
                least, most = _percent(least_soc), _percent(max_soc)
                config = _number("Backup reserve", "%", least, most, 1)
                value, command = partial(_backup, name, least, most), partial(self._set_backup, name, least)
                yield Entity(name, "backup_percent", config, value, "number", command)

    def _set_backup(self, name: str, least: float, payload: str) -> None:
        if (percent := _parsed(payload)) != least:
            self._actions.raise_backup(name, round(percent / 100, 8), self._minutes, ACTOR)
        elif name in self._daemon.mpc.persistent.backups:
            self._actions.cancel_backup(name, ACTOR)

    def _bands(self) -> Iterator[Entity]:
        for name, (low_c, high_c) in band_ranges_c(self._site).items():
            if name not in self._site.devices:
                continue
            for key, words in EDGES.items():
                config = _number(words, "°C", low_c, high_c, 0.5) | {"device_class": "temperature"}
                value, command = (
                    partial(self._shown_c, name, key, low_c, high_c),
                    partial(self._set_edge, name, key),
                )
                yield Entity(name, key, config, value, "number", command)
            yield Entity(
                name, "reset_band", {"name": "Reset band"}, None, "button", partial(self._reset, name)
            )

    def _shown_c(self, name: str, key: str, low_c: float, high_c: float, now: Figures) -> float | None:
        edge_c = self._edge_c(name, key, now)
        return None if edge_c is None else min(max(edge_c, low_c), high_c)

    def _set_edge(self, name: str, key: str, payload: str) -> None:
        now = Figures(self._daemon.snapshot)
        min_c, max_c = (_parsed(payload) if edge == key else self._edge_c(name, edge, now) for edge in EDGES)
        if min_c is None or max_c is None:
            raise InputError(f"the other edge of the band of {name} is not known", "wait for a plan")
        self._actions.set_band(name, min_c, max_c, self._minutes, ACTOR)

    def _edge_c(self, name: str, key: str, now: Figures) -> float | None:
        if band := self._daemon.mpc.persistent.bands.get(name):
            return band.min_c if key == "min_c" else band.max_c
        lowest_c, highest_c = getattr(self._site.assets[name], key).extremes
        return float(lowest_c) if lowest_c == highest_c else now.series(name, key)

    def _reset(self, name: str, _: str) -> None:
        if name in self._daemon.mpc.persistent.bands:
            self._actions.cancel_band(name, ACTOR)

    def _cars(self) -> Iterator[Entity]:
        need = _number("Energy needed", "kWh", 0, MOST_NEEDED_KWH, 0.5)
        modes = {"name": "Charging mode", "options": list(get_args(ChargeMode))}
        for name, park in self._site.of(Visited).items():
            for charger in (each for each, device in park.device_settings(name).items() if device):
                for key, config, component, command in (
                    ("wanted_kwh", need, "number", self._set_need),
                    ("departure", {"name": "Departure"}, "datetime", self._set_departure),
                    ("mode", modes, "select", self._set_mode),
                ):
                    value = partial(_of_car, charger, key)
                    yield Entity(charger, key, config, value, component, partial(command, charger))

    def _set_need(self, charger: str, payload: str) -> None:
        self._actions.set_car(charger, None, _parsed(payload), ACTOR)

    def _set_departure(self, charger: str, payload: str) -> None:
        try:
            moment = datetime.fromisoformat(payload)
            departure_s = moment.replace(tzinfo=moment.tzinfo or self._site.timezone).timestamp()
        except (ValueError, OverflowError):
            raise InputError(f"{quoted(payload)} is not a time", "send one like 2024-06-03T17:00Z") from None
        self._actions.set_car(charger, departure_s, None, ACTOR)

    def _set_mode(self, charger: str, payload: str) -> None:
        self._actions.set_car(charger, None, None, ACTOR, mode=cast(ChargeMode, payload))


def _number(name: str, unit: str, least: float, most: float, step: float) -> Config:
    return {"name": name, "unit_of_measurement": unit, "min": least, "max": most, "step": step, "mode": "box"}


def _percent(soc: float) -> float:
    return round(100 * soc, 4)


def _backup(name: str, least: float, most: float, now: Figures) -> float:
    raised = now.snapshot.persistent.backups.get(name)
    return min(max(_percent(raised.soc), least), most) if raised else least


def _of_car(charger: str, key: str, now: Figures) -> float | str | None:
    if (stay := now.snapshot.persistent.stays.get(charger)) is None:
        return None
    wanted_kwh = min(max(stay.wanted_kwh, 0.0), MOST_NEEDED_KWH)
    return wanted_kwh if key == "wanted_kwh" else stay.mode if key == "mode" else utc_stamp(stay.departure_s)


def _parsed(payload: str) -> float:
    with suppress(ValueError):
        if isfinite(number := float(payload)):
            return number
    raise InputError(f"{quoted(payload)} is not a number", "send one like 21.5")
