"""Bills the energy of sources that have a price."""

from collections.abc import Iterator

from controller.assets.source.settings import Renewable
from controller.network.topology import HEAT, POWER
from controller.runtime.accounts import AssetAccount, Record


class Account(AssetAccount[Renewable]):
    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        yield "energy", record.total(record.column(self.flow_column).clip(min=0) * record.values("price"))

    @property
    def needs_meter(self) -> bool:
        """Let a collector on the heat bus go without, since few have a heat meter."""
        return self.asset.main_bus not in (POWER, HEAT)
