"""Says which points a unit needs."""

from collections.abc import Iterator

from controller.assets.converter.settings import Chp, Converter, Unit
from controller.site.model import Site
from controller.site.needs import Need


def needs(unit: Unit, site: Site) -> Iterator[Need]:
    if unit.is_inverter(site.carriers):
        return
    if unit.is_burner(site.carriers):
        yield Need(unit.setpoints, "its output follows its own thermostat")
    elif not (unit.device and unit.device.writable == {"sg_ready"}):
        if not unit.forms_grid:
            yield Need(unit.setpoints, "its output cannot be set, and is taken as fixed while it runs")
        elif site.grid or sum(it.forms_grid for it in site.assets.values()) > 1:
            yield Need(unit.setpoints, "its output is taken as fixed unless it holds an island")
        yield Need(("run",), "emsd cannot start or stop it")
    meters = [f"{bus}_kw" for bus in (unit.buses[:1] if isinstance(unit, Chp) else unit.buses)]
    if not isinstance(unit, Converter):
        meters.append("heat_kw" if unit.axis == "heat" else "power_kw")
    yield Need(tuple(meters), "its output is not measured")
