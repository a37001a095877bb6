"""What runs beside the control loop."""

from controller.links.services import links_of
from controller.runtime.daemon import Service
from controller.site.model import Site
from controller.web.server import WebServer


def services_of(site: Site) -> list[Service]:
    return [WebServer(site.web), *links_of(site)]
