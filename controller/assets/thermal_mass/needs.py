"""Says which points a thermostat needs."""

from collections.abc import Iterator

from controller.assets.thermal_mass.settings import Thermostat
from controller.site.model import Site
from controller.site.needs import Need


def needs(thermostat: Thermostat, site: Site) -> Iterator[Need]:
    yield Need(("on",), "it cannot be switched")
    yield Need(("temperature_c",), "it is left to its own thermostat")
    yield Need(("demand_kw",), "it is taken to draw max_kw whenever it is on")
