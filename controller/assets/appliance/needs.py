"""Says which points an appliance needs."""

from collections.abc import Iterator

from controller.assets.appliance.settings import Appliance
from controller.site.model import Site
from controller.site.needs import Need


def needs(appliance: Appliance, site: Site) -> Iterator[Need]:
    yield Need(("run",), "it cannot be started")
    yield Need(("demand_kw", "running"), "a start that fails is not noticed")
