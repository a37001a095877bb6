"""Checks what a site needs to be run, beyond what it needs to be planned."""

from collections.abc import Iterator
from pathlib import Path

from controller.series.validation import validated_site
from controller.site.consistency import generated_places
from controller.site.errors import Finding, raise_all
from controller.site.loading import SiteFile
from controller.site.model import Site
from controller.site.roles import Connection


def site_for_running(path: Path) -> Site:
    file = SiteFile.read(path)
    site = validated_site(file)
    raise_all(file.error(*finding) for finding in obstacles_to_running(site))
    return site


def obstacles_to_running(site: Site) -> Iterator[Finding]:
    """Yield all that `emsd run` refuses in a valid site. `emsd check` reports the same."""
    grids = site.of(Connection)
    for name, grid in grids.items():
        if grid.device is None or "power_kw" not in grid.device.readable:
            yield (
                ("assets", name),
                "the grid has no meter, and emsd steers nothing without one",
                "give it a device with the point power_kw",
            )
    if not grids and not any(asset.forms_grid for asset in site.assets.values()):
        yield (
            ("assets",),
            "the site is an island, and no asset holds its balance",
            "add the grid, or set grid_forming: true on the battery, generator or converter that does",
        )
    if site.devices and not any(device.is_simulated for device in site.devices.values()):
        for place in generated_places(site):
            yield place, "the devices are real, and this is made-up data", "give your own data, or remove it"
