"""What is assumed of each kind of series before any of it has been seen."""

from dataclasses import dataclass
from typing import Literal

from controller.assets.load.settings import Demand
from controller.assets.source.settings import Renewable, Solar, Wind
from controller.site.model import SeriesKey

Kind = Literal["load", "heat", "solar", "wind", "other"]


@dataclass(frozen=True)
class Nature:
    kind: Kind
    weekly: bool
    """Whether people drive it, so that weekdays, holidays and summer time matter."""
    half_life_days: float
    """The age at which a day counts half towards the typical day."""
    memory_h: float
    """How long an anomaly lasts."""
    proportional: bool
    """Whether errors grow with the typical level."""
    error: float
    """A day ahead, as a share of the typical level or else of the series' standard deviation."""
    smoothing: int = 0
    """Quarter-hours to either side over which the typical day is averaged."""


LOAD = Nature("load", weekly=True, half_life_days=18, memory_h=3, proportional=True, error=0.35)
HEAT = Nature("heat", weekly=True, half_life_days=10, memory_h=12, proportional=True, error=0.4)
SOLAR = Nature("solar", weekly=False, half_life_days=10, memory_h=4, proportional=True, error=0.5)
WIND = Nature("wind", weekly=False, half_life_days=30, memory_h=12, proportional=True, error=0.8, smoothing=8)
TEMPERATURE = Nature("other", weekly=False, half_life_days=10, memory_h=24, proportional=False, error=0.5)
MARKET = Nature("other", weekly=True, half_life_days=14, memory_h=12, proportional=False, error=0.6)


def nature_of(asset: Demand | Renewable) -> Nature:
    if isinstance(asset, Solar | Wind):
        return SOLAR if isinstance(asset, Solar) else WIND
    return HEAT if asset.main_bus == "heat" else LOAD


def level_key(name: str, asset: Demand | Renewable) -> SeriesKey:
    """Under which the outlook has the level of a load or a renewable."""
    return name, "demand_kw" if isinstance(asset, Demand) else "available_kw"
