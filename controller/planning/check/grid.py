"""The grid's limits, and its bill."""

import numpy as np

from controller.assets.grid.settings import Grid
from controller.planning.check.audit import Audit


def check_grid(audit: Audit, name: str, grid: Grid) -> None:
    kw, connected = audit.output_kw(name, "power"), not audit.state.islanded
    audit.within(
        name, "beyond its limit", kw, -grid.export_limit_kw * connected, grid.import_limit_kw * connected
    )
    for limit in audit.state.grid_limits:
        holds = np.minimum(audit.grid.edges_s[1:], limit.end_s) > np.maximum(
            audit.grid.starts_s, limit.start_s
        )
        for sign, most_kw in ((1, limit.import_max_kw), (-1, limit.export_max_kw)):
            if most_kw is not None:
                audit.within(name, "beyond an outside limit", sign * kw * holds, high=max(most_kw, 0))

    retail_kw = kw - audit.plan.traded_kw.get("power", 0.0)
    import_kw, export_kw = np.maximum(retail_kw, 0), np.maximum(-retail_kw, 0)
    audit.enter("cost", audit.kwh(import_kw * audit.series(name, "import_price")))
    audit.enter("cost", -audit.kwh(export_kw * audit.series(name, "export_price")))
    for pollutant, key in (("co2", "emission"), ("so2", "so2"), ("nox", "nox")):
        audit.enter_per_h(pollutant, import_kw * audit.series(name, f"{key}_kg_per_kwh"))
    if grid.peak_price_per_kw:
        paid_kw = grid.initial.peak_kw if audit.state.peak_kw is None else audit.state.peak_kw
        months = np.array([moment.month for moment in audit.grid.local])
        for month_kw in np.split(np.maximum(kw, 0), np.flatnonzero(np.diff(months)) + 1, axis=1):
            audit.enter("cost", grid.peak_price_per_kw * np.maximum(month_kw.max(axis=1) - paid_kw, 0))
            paid_kw = 0.0
    if grid.deviation_price:
        schedule_kw, agreed_kw = audit.plan.assets[name]["schedule_kw"], audit.state.grid_schedule_kw
        if grid.schedule_kw is not None:
            agreed_kw = audit.series(name, "schedule_kw")
        wanted_kw = (
            schedule_kw[0] if agreed_kw is None else np.where(np.isnan(agreed_kw), schedule_kw[0], agreed_kw)
        )
        audit.equal(name, "not the agreed schedule", schedule_kw, wanted_kw)
        audit.enter("cost", grid.deviation_price * audit.kwh(np.abs(kw - schedule_kw)))
