"""Bills the exchange with the grid."""

from collections.abc import Iterator

from controller.assets.grid.settings import Grid
from controller.network.topology import POWER
from controller.runtime.accounts import AssetAccount, Record, Route
from controller.site.model import Site
from controller.site.roles import GRID_FACTORS
from controller.tariff.tariff import Tariff, Usage, parts_of


class Account(AssetAccount[Grid]):
    def __init__(self, asset: Grid, site: Site) -> None:
        super().__init__(asset, site)
        self._tariff = Tariff(site)
        self.recorded_series = self._tariff.series

    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        """List the whole bill of a run. Of steps without their dates, list what is charged by the kWh."""
        power_kw = record.column("power_kw")
        if record.from_initial:
            series = {path: record.series[path] for path in self._tariff.paths if path in record.series}
            yield from parts_of(self._tariff.bill(Usage.on(record.grid, power_kw, series))).items()
            return
        yield "import", record.total(power_kw.clip(min=0) * record.values("import_price"))
        yield "export", record.total(power_kw.clip(max=0) * record.values(self.asset.credit_key))

    def pollutants_kg(self, record: Record) -> dict[str, float]:
        import_kw = record.column("power_kw").clip(min=0)
        return {name: record.total(import_kw * record.values(key)) for name, key in GRID_FACTORS.items()}

    def routes(self, record: Record) -> Iterator[Route]:
        yield Route(POWER, record.mean("import_price"), is_reference=True)

    @property
    def unrecorded_costs(self) -> tuple[str, ...]:
        return ("deviation charges",) * bool(self.asset.deviation_price) + self.asset.unbilled
