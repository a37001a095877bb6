"""Says which points a store needs."""

from collections.abc import Iterator

from controller.assets.storage.settings import Store
from controller.network.topology import POWER
from controller.site.model import Site
from controller.site.needs import Need


def needs(store: Store, site: Site) -> Iterator[Need]:
    yield Need(("soc",), "its state of charge is counted from initial.soc, and drifts")
    if site.carriers[store.bus] != "power":
        return
    yield Need(("power_kw", f"{store.bus}_kw"), "its power is not measured")
    # It holds an island by itself, or through the inverter on its bus.
    forms_grid = store.forms_grid or any(
        it.forms_grid and it.conversions(lambda _: 1.0) and store.bus != POWER and store.bus in it.buses
        for it in site.assets.values()
    )
    if not forms_grid:
        yield Need(("setpoint_kw",), "it cannot be told to charge or discharge")
    elif site.grid:
        yield Need(("setpoint_kw",), "it cannot be told to charge or discharge while on the grid")
