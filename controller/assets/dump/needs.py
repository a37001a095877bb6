"""Says which points a dump needs."""

from collections.abc import Iterator

from controller.assets.dump.settings import AnyDump
from controller.site.model import Site
from controller.site.needs import Need


def needs(dump: AnyDump, site: Site) -> Iterator[Need]:
    # A cooler opens by itself when the water is too hot.
    if site.carriers[dump.bus] == "power":
        yield Need(("setpoint_kw",), "it cannot be told to take a surplus")
    yield Need(("demand_kw",), "what it takes is not measured")
