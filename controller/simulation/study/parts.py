"""A study: a backtest for each combination of site, start, strategy and varied value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from math import prod
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field

from controller.series.validation import with_readable_devices
from controller.simulation.backtest import MOST_DAYS
from controller.simulation.closed_loop import Strategy
from controller.site.base import Settings
from controller.site.consistency import all_forms
from controller.site.errors import InputError, quoted, suggestion
from controller.site.loading import SiteFile
from controller.site.model import Site
from controller.site.series import Feed

MOST_PARTS = 20_000


class Study(Settings):
    sites: Annotated[list[Path], Field(min_length=1)]
    starts: Annotated[list[date], Field(min_length=1)]
    """The first day of each span."""
    days: Annotated[int, Field(ge=1, le=MOST_DAYS)] = 7
    strategies: Annotated[list[Strategy], Field(min_length=1)] = ["stochastic"]
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    """Values to try, by the dotted key of the site file, such as `assets.battery.capacity_kwh`."""


@dataclass(frozen=True)
class Part:
    site: Site
    values: dict[str, Any]
    start: date
    days: int
    strategy: Strategy
    data: Any
    """What the site was made from."""
    period: range | None = None
    """The days, counted from `start`, that it records where it is only a part of one backtest."""

    def labels(self) -> dict[str, Any]:
        return {
            "site": self.site.name,
            "start": self.start.isoformat(),
            "days": self.days,
            "strategy": self.strategy,
            "values": self.values,
        }


def load_study(path: Path) -> list[Part]:
    """Read a study, and check every variant of every site before any is run."""
    file = SiteFile.read(path)
    if not isinstance(file.data, dict) or "assets" in file.data:
        raise file.error(
            (), "this is not a study file", "give `sites: [site.yaml]` and `starts: [2024-01-15]`"
        )
    study = file.validated(Study, ZoneInfo("UTC"))
    count = len(study.sites) * len(study.starts) * len(study.strategies) * prod(map(len, study.vary.values()))
    if count > MOST_PARTS:
        raise file.error(
            (), f"the study has {count} backtests", f"split it into studies of up to {MOST_PARTS}"
        )
    return [
        Part(site, values, start, study.days, strategy, data)
        for at in range(len(study.sites))
        for site, values, data in _variants(file, study, at)
        for start, strategy in product(study.starts, study.strategies)
    ]


def _variants(file: SiteFile, study: Study, at: int) -> Iterator[tuple[Site, dict[str, Any], Any]]:
    path = file.path.parent / study.sites[at]
    if not path.is_file():
        cause = f"there is no file {quoted(study.sites[at], 200)}"
        raise file.error(("sites", at), cause, "give its path from this file's folder")
    original = with_readable_devices(SiteFile.read(path), warn=True)
    for combination in product(*study.vary.values()):
        values, data = dict(zip(study.vary, combination, strict=True)), original.data
        for key, value in values.items():
            try:
                data = _with_value(data, key.split("."), value)
            except InputError as error:
                raise file.error(("vary", key), f"{path.name} {error.cause}", error.remedy) from None
        try:
            # Without the document, whose text would stand in for the new values.
            site = replace(original, data=data, document=None).site()
        except InputError as error:
            tried = ", ".join(f"{key} = {value}" for key, value in values.items())
            raise file.error(
                ("vary",), f"with {tried}, in {path.name}: {error.cause}", error.remedy
            ) from None
        for place, form, _ in all_forms(site):
            if isinstance(form, Feed):
                raise original.error(
                    place, "a feed cannot be studied, since it changes", "save it as a table"
                )
        yield site, values, data


def _with_value(section: Any, keys: Sequence[str], value: Any, is_assets: bool = False) -> Any:
    """Return a changed copy, so that a section which a YAML alias shares stays as it is elsewhere."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if isinstance(section, list) and key.isdecimal() and int(key) < len(section):
        return [_with_value(item, rest, value) if at == int(key) else item for at, item in enumerate(section)]
    if not isinstance(section, dict | None):
        raise InputError(f"has no section that holds {quoted(key)}", "check the key against the site file")
    section = section or {}
    if is_assets and rest and key not in section:
        raise InputError(f"has no asset {quoted(key)}", suggestion(key, map(str, section)))
    return section | {key: _with_value(section.get(key), rest, value, key == "assets")}
