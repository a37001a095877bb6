"""What a site needs to be run, beyond what it needs to be planned."""

from pathlib import Path

from controller.assets.grid.settings import Grid
from controller.series.inspection import inspected_site
from controller.site.loading import SiteFile
from controller.site.model import Site


def site_for_running(path: Path) -> Site:
    file = SiteFile.read(path)
    site = inspected_site(file)
    grids = site.of(Grid)
    for name, grid in grids.items():
        if grid.device is None or "power_kw" not in grid.device.readable:
            raise file.error(
                ("assets", name),
                "the grid has no meter, and emsd steers nothing without one",
                "give it a device with the point power_kw",
            )
    if not grids and not any(getattr(asset, "grid_forming", False) for asset in site.assets.values()):
        raise file.error(
            ("assets",),
            "the site is an island, and no asset holds its balance",
            "add the grid, or set grid_forming: true on the battery or generator that does",
        )
    return site
