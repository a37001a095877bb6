"""Says which points a load needs."""

from collections.abc import Iterator

from controller.assets.load.settings import Demand, Load
from controller.site.model import Site
from controller.site.needs import Need


def needs(load: Demand, site: Site) -> Iterator[Need]:
    yield Need(("demand_kw",), "its demand is estimated and not measured")
    if load.shift:
        yield Need(("shift_kw",), "shift is left out of the plans")
    if load.curtail:
        yield Need(("limit_kw", "on"), "curtail is left out of the plans")
    if isinstance(load, Load) and load.reserve:
        yield Need(("limit_kw", "on"), "reserve is left out of the plans")
    if load.lost_load_price is not None:
        yield Need(("limit_kw", "on"), "it cannot be shed at its lost_load_price")
