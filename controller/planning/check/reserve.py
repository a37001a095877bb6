"""The reserve held reaches every size asked for, or the lack is reported."""

import numpy as np

from controller.assets.grid.settings import Grid
from controller.planning.check.audit import Audit


def check_reserve(audit: Audit) -> None:
    sizes, assets, none_kw = audit.site.reserve, audit.site.assets, np.zeros(audit.shape)

    def named(*types: str) -> list[str]:
        return [name for name, asset in assets.items() if asset.type in types]

    demand_kw = sum((np.maximum(audit.series(name, "demand_kw"), 0) for name in named("load")), none_kw)
    renewable_kw = sum((audit.output_kw(name, "power") for name in named("pv", "wind")), none_kw)
    needed_kw = np.maximum(sizes.share_of_load * demand_kw, sizes.renewable_error * renewable_kw)
    for name in named("generator", "chp") if sizes.largest_unit else ():
        needed_kw = np.maximum(needed_kw, audit.output_kw(name, "power") + audit.column(name, "reserve_kw"))
    for name, grid in audit.site.of(Grid).items():
        headroom_kw = (grid.import_limit_kw - audit.output_kw(name, "power")) * (not audit.state.islanded)
        audit.within(name, "cannot deliver its reserve", audit.column(name, "reserve_kw"), 0, headroom_kw)
    held_kw = sum(audit.column(name, "reserve_kw") for name in assets)
    audit.owns_up("reserve", audit.kwh(np.maximum(needed_kw - held_kw, 0)))
