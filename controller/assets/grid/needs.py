"""Says which points the grid's meter needs."""

from collections.abc import Iterator

from controller.assets.grid.settings import Grid
from controller.site.model import Site
from controller.site.needs import FUSE, Need


def needs(grid: Grid, site: Site) -> Iterator[Need]:
    yield Need(("power_kw",), "nothing is steered, and devices stay on their safe values")
    if grid.phase_max_a:
        yield FUSE
    if any(asset.forms_grid for asset in site.assets.values()):
        yield Need(("connected",), "an outage is not noticed, and the site is never run as an island")
