"""What runs beside the control loop."""

from controller.calibration.service import WeeklyCalibration
from controller.integrations.services import links_of
from controller.runtime.daemon import Service
from controller.site.model import Site
from controller.web.server import WebServer


def services_of(site: Site) -> list[Service]:
    services: list[Service] = [WebServer(site.web), *links_of(site), WeeklyCalibration()]
    if site.market:
        from controller.market.member import MarketMember

        services.append(MarketMember(site.market))
    return services
