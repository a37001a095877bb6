"""Bills the wear of cars that feed back."""

from collections.abc import Iterator

from controller.assets.ev.settings import EvChargers
from controller.runtime.accounts import AssetAccount, Record


class Account(AssetAccount[EvChargers]):
    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        yield "wear", record.total(record.column(self.flow_column).clip(min=0) * self.asset.discharge_cost)
