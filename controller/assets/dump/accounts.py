"""A dump costs nothing, and stands idle in the savings baseline."""

from controller.assets.dump.settings import AnyDump
from controller.runtime.accounts import AssetAccount, AssetColumns, Record


class Account(AssetAccount[AnyDump]):
    @property
    def needs_meter(self) -> bool:
        return False

    def baseline(self, record: Record) -> AssetColumns:
        return {}
