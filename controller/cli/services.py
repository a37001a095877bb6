"""What runs beside the control loop."""

from controller.runtime.daemon import Service
from controller.site.model import Site


def services_of(site: Site) -> list[Service]:
    return []
