"""Charges for the water, and counts what an empty reservoir could not give."""

from collections.abc import Iterator

from controller.runtime.accounts import AssetAccount, Record

from .settings import WaterPump


class Account(AssetAccount[WaterPump]):
    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        yield "water", self.moved_kwh(record) / self.asset.kwh_per_m3 * self.asset.price_per_m3

    def shortfall_kwh(self, record: Record) -> float:
        return record.total(record.column("lost_kw"))
