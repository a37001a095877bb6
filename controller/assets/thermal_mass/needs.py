"""Says which points a thermostat needs."""

from collections.abc import Iterator

from controller.assets.thermal_mass.settings import Thermostat
from controller.site.model import Site
from controller.site.needs import Need


def needs(thermostat: Thermostat, site: Site) -> Iterator[Need]:
    if thermostat.device and thermostat.device.writable == {"sg_ready"}:
        yield Need(("temperature_c",), "plans do not know how much heat it holds")
        yield Need(("demand_kw",), "it is taken to draw what the plan says")
        return
    yield Need(("on",), "it cannot be switched")
    yield Need(("temperature_c",), "it is left to its own thermostat")
    yield Need(("demand_kw",), "it is taken to draw max_kw whenever it is on")
