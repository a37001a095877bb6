"""Bills the exchange with the grid."""

from collections.abc import Iterator

import numpy as np

from controller.assets.grid.settings import Grid
from controller.network.topology import POWER
from controller.runtime.accounts import AssetAccount, Record, Route
from controller.site.roles import GRID_FACTORS


class Account(AssetAccount[Grid]):
    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        grid, power_kw = self.asset, record.column("power_kw")
        import_kw, export_kw = power_kw.clip(min=0), (-power_kw).clip(min=0)
        yield "import", record.total(import_kw * record.values("import_price"))
        yield "export", record.total(-export_kw * record.values("export_price"))
        if (scheduled_kw := record.series.get("schedule_kw")) is not None:
            yield (
                "deviation",
                record.total(np.nan_to_num(abs(power_kw - scheduled_kw)) * grid.deviation_price),
            )
        if record.from_initial:
            months = np.array([moment.year * 12 + moment.month for moment in record.grid.local])
            for month in np.unique(months):
                paid_kw = grid.initial.peak_kw if month == months[0] else 0.0
                yield "peak", max(import_kw[months == month].max() - paid_kw, 0.0) * grid.peak_price_per_kw

    def pollutants_kg(self, record: Record) -> dict[str, float]:
        import_kw = record.column("power_kw").clip(min=0)
        return {name: record.total(import_kw * record.values(key)) for name, key in GRID_FACTORS.items()}

    def routes(self, record: Record) -> Iterator[Route]:
        yield Route(POWER, record.mean("import_price"), is_reference=True)

    @property
    def unrecorded_costs(self) -> tuple[str, ...]:
        prices = {
            "peak charges": self.asset.peak_price_per_kw,
            "deviation charges": self.asset.deviation_price,
        }
        return tuple(part for part, price in prices.items() if price)
