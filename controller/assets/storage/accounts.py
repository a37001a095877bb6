"""Bills a store's wear. It stands idle in the savings baseline."""

from collections.abc import Iterator

from controller.assets.storage.settings import Store
from controller.runtime.accounts import AssetAccount, AssetColumns, Record


class Account(AssetAccount[Store]):
    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        flow_kw = record.column(self.flow_column)
        given_kw, taken_kw = flow_kw.clip(min=0), (-flow_kw).clip(min=0)
        yield "wear", record.total(given_kw * self.asset.discharge_cost + taken_kw * self.asset.charge_cost)

    @property
    def needs_meter(self) -> bool:
        return False

    def baseline(self, record: Record) -> AssetColumns:
        return {}
