"""Calls the asset kinds' `plan` modules. The interface is provisional for plug-ins.

A kind's `plan.py` must define:

- `add_asset(model, name, asset)`, which adds the asset to the `Model`.

It may define:

- `supplies(model, name, asset)`, which yields a `Supply` for each way in which the asset can feed a bus.
  They give terminal prices and emission penalty factors. By default there is none.
- `switched_minimum_kw(asset)`, which returns the least output of an asset whose `on` column is a decision.
  The market sizes its steps by it. The default is None, for an asset that is not switched.
- `flexible_range(plan, name, asset, bus)`, which returns how far the asset's flow can change without a new
  plan. The market settles heat with it. The default is None.

`check` describes a kind's `check.py`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any

from controller.network.registry import module_of
from controller.planning.plan import Plan
from controller.series.timegrid import Floats
from controller.site.asset import Asset
from controller.site.model import Site

if TYPE_CHECKING:
    from controller.planning.model import Model


class Origin(Enum):
    """Says when a supply sets the terminal price of its bus."""

    GRID = auto()
    """Sets it alone, while the site can import."""
    UNIT = auto()
    BY_PRODUCT = auto()
    """Counts only where no unit feeds the bus from fuel of its own."""
    LOST_LOAD = auto()
    """Demand that goes without, at a price."""


@dataclass(frozen=True)
class Supply:
    """One way to get a kWh on a bus, at full output and mean prices."""

    bus: str
    per_kwh: Mapping[str, float]
    """The `cost` and the pollutants of one kWh."""
    origin: Origin = Origin.UNIT
    inputs: Mapping[str, float] = field(default_factory=dict)
    """The kWh that it takes from each bus for one kWh. A by-product is negative."""
    least_cost: float = 0.0
    """The hourly cost at the least output, per kW of full output."""


@dataclass(frozen=True)
class FlexibleRange:
    """Says how far a flow into a bus can fall and rise in each step, in every scenario of a plan."""

    down_kw: Floats
    up_kw: Floats
    cost_per_kwh: Floats | float = 0.0
    kg_per_kwh: Mapping[str, float] = field(default_factory=dict)
    """The emissions of one kWh, by pollutant."""


def import_kinds(site: Site) -> None:
    """Import the modules that a site's plans need, so that no plan's time includes that."""
    for asset in site.assets.values():
        module_of(asset, "plan")
        module_of(asset, "check")


def add_asset(model: "Model", name: str, asset: Asset) -> None:
    module_of(asset, "plan").add_asset(model, name, asset)


def supplies(model: "Model", name: str, asset: Asset) -> list[Supply]:
    found: Iterable[Supply] | None = _optional("supplies", asset, model, name, asset)
    return list(found or ())


def switched_minimum_kw(asset: Asset) -> float | None:
    least_kw: float | None = _optional("switched_minimum_kw", asset, asset)
    return least_kw


def flexible_range(plan: Plan, name: str, asset: Asset, bus: str) -> FlexibleRange | None:
    found: FlexibleRange | None = _optional("flexible_range", asset, plan, name, asset, bus)
    return found


def _optional(function: str, asset: Asset, *arguments: object) -> Any:
    call = getattr(module_of(asset, "plan"), function, None)
    return call(*arguments) if call else None
