"""Says which points a charger needs."""

from collections.abc import Iterator

from controller.assets.ev.settings import EvChargers
from controller.site.model import Site
from controller.site.needs import Need


def needs(park: EvChargers, site: Site) -> Iterator[Need]:
    yield Need(("limit_kw", "limit_a"), "charging cannot be limited or put off")
    yield Need(("charge_kw", "import_kwh"), "a car is taken to draw all that it is offered")
    yield Need(("plugged",), "a car is taken to be there at all times")
    if park.discharge_max_kw:
        yield Need(("discharge_kw",), "no car is discharged, whatever discharge_max_kw says")
        yield Need(("soc",), "only a car whose session gives arrival_soc is discharged")
