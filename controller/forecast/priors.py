"""What is assumed of each kind of series before any of it has been seen."""

from dataclasses import dataclass
from typing import Literal

from controller.site.model import SeriesKey, Site
from controller.site.roles import Forecasted

Kind = Literal["load", "heat", "solar", "wind", "other"]


@dataclass(frozen=True)
class SeriesPrior:
    kind: Kind
    weekly: bool
    """True if people drive it, so that weekdays, holidays and summer time matter."""
    half_life_days: float
    """The age at which a day counts half towards the typical day."""
    memory_h: float
    """How long an anomaly lasts."""
    proportional: bool
    """True if errors grow with the typical level."""
    error: float
    """A day ahead, as a share of the typical level or else of the series' standard deviation."""
    smoothing: int = 0
    """Quarter-hours to either side over which the typical day is averaged."""


LOAD = SeriesPrior("load", weekly=True, half_life_days=18, memory_h=3, proportional=True, error=0.35)
THERMAL = SeriesPrior("heat", weekly=True, half_life_days=10, memory_h=12, proportional=True, error=0.4)
SOLAR = SeriesPrior("solar", weekly=False, half_life_days=20, memory_h=4, proportional=True, error=0.5)
WIND = SeriesPrior(
    "wind", weekly=False, half_life_days=30, memory_h=12, proportional=True, error=0.8, smoothing=8
)
TEMPERATURE = SeriesPrior(
    "other", weekly=False, half_life_days=10, memory_h=24, proportional=False, error=0.5
)
MARKET = SeriesPrior("other", weekly=True, half_life_days=14, memory_h=12, proportional=False, error=0.6)


def prior_of(site: Site, asset: Forecasted) -> SeriesPrior:
    if not asset.consumes:
        return SOLAR if asset.follows_sun else WIND
    return THERMAL if site.carriers[asset.main_bus] in ("heat", "cold") else LOAD


def level_key(name: str, asset: Forecasted) -> SeriesKey:
    """Return the key under which a scenario set has an asset's level."""
    return name, asset.level_key
