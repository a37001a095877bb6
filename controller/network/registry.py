"""Finds the asset kinds, built in or installed, through one entry point group. Provisional for plug-ins."""

import logging
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from types import ModuleType
from typing import TYPE_CHECKING, Literal, get_args

from controller.network.alarm_type import AlarmType

if TYPE_CHECKING:
    from controller.site.asset import Asset

GROUP = "emsd.asset_kinds"
Part = Literal["plan", "check", "control", "plant", "accounts", "calibrate", "needs"]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AssetKind:
    """A package with a module for each `Part`. Each is imported only by the process that needs it."""

    package: str
    settings: tuple[type["Asset"], ...]
    """One model for each `type` of the site file."""
    alarms: tuple[AlarmType, ...] = ()
    """The alarms that only this kind raises."""

    def module(self, part: Part) -> ModuleType:
        return import_module(f"{self.package}.{part}")


def type_name(settings: type["Asset"]) -> str:
    name: str = get_args(settings.model_fields["type"].annotation)[0]
    return name


@cache
def kinds() -> dict[str, AssetKind]:
    """Return the kind of each `type`. A broken plug-in is left out, so that other sites still run."""
    found: dict[str, AssetKind] = {}
    for entry in sorted(
        entry_points(group=GROUP), key=lambda it: (not it.value.startswith("controller."), it.value)
    ):
        try:
            kind: AssetKind = entry.load()
            names = [type_name(settings) for settings in kind.settings]
        except Exception as error:
            log.warning("The asset kind %s cannot be loaded: %r", entry.value, error)
            continue
        for name in names:
            if found.setdefault(name, kind) is not kind:
                log.warning("The type %s of %s is left out, since it exists already", name, entry.value)
    if not found:
        raise ImportError("no asset kind is registered; install emsd again with pip")
    return found


def asset_types() -> dict[str, type["Asset"]]:
    """Return the settings of each `type`."""
    return {
        name: settings
        for name, kind in kinds().items()
        for settings in kind.settings
        if type_name(settings) == name
    }


def module_of(asset: "Asset", part: Part) -> ModuleType:
    return kinds()[asset.type].module(part)
