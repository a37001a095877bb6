"""Bills a unit's running, starts and emissions, and lets boilers and converters supply the baseline."""

from collections.abc import Callable, Iterator
from math import inf
from typing import Any

import numpy as np

from controller.assets.converter.settings import UNIT_CURVES, Boiler, Converter, Generator, HeatPump, Unit
from controller.network.topology import HEAT
from controller.runtime.accounts import AssetAccount, AssetColumns, Record, Route
from controller.series.timegrid import Floats

LEAST_EFFICIENCY = 1e-3


class Account(AssetAccount[Unit]):
    recorded_series = ("efficiency", "max_kw", "bonus.own_use", "bonus.export")

    def _per_h(self, per_h: Callable[[Any, Any, Any], Any], record: Record) -> Floats:
        unit = self.asset
        output_kw = record.column(self.flow_column).clip(min=0)
        on = record.column("on") > 0.5
        if unit.axis == "heat":
            return np.asarray(per_h(0 * output_kw, output_kw, on))
        return np.asarray(per_h(output_kw, record.column(f"{unit.heat_side or HEAT}_kw").clip(min=0), on))

    def _switches(self, record: Record) -> Iterator[tuple[bool, float]]:
        """Yield for each start or stop whether it is a start, and how many hours the state before lasted."""
        unit, on = self.asset, (record.column("on") > 0.5).tolist()
        running = unit.initially_running if record.from_initial else on[0]
        for_h = inf if unit.initial.for_h is None or not record.from_initial else unit.initial.for_h
        for now_on, hours in zip(on, record.grid.hours.tolist(), strict=True):
            if now_on != running:
                yield now_on, for_h
                running, for_h = now_on, 0.0
            for_h += hours

    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        unit = self.asset
        fuel_cost = self._per_h(unit.fuel_per_h, record) * record.values("fuel_price")
        yield "running", record.total(self._per_h(unit.cost.per_h, record) + fuel_cost)
        if unit.bonus:
            yield (
                "bonus",
                -record.total(record.column(self.flow_column).clip(min=0) * record.values("bonus.own_use")),
            )
        for starts, after_h in self._switches(record):
            cold = unit.cold_start if unit.cold_start and after_h > unit.cold_start.after_h + 1e-9 else None
            yield "switching", unit.stop_cost if not starts else cold.cost if cold else unit.start_cost

    def pollutants_kg(self, record: Record) -> dict[str, float]:
        curves = {name: getattr(self.asset, key) for name, key in UNIT_CURVES.items()}
        return {name: record.total(self._per_h(curve.per_h, record)) for name, curve in curves.items()}

    def starts(self, record: Record) -> int:
        return sum(starts for starts, _ in self._switches(record))

    def routes(self, record: Record) -> Iterator[Route]:
        unit = self.asset
        fuel_per_kwh = getattr(unit.fuel, unit.axis)
        if table := unit.fuel_table:
            fuel_per_kwh = table.billed_per_unit * table.per_h[-1][1] / table.per_h[-1][0]
        cost = getattr(unit.cost, unit.axis) + fuel_per_kwh * record.mean("fuel_price")
        takes_kwh: dict[str, float] = {}
        if isinstance(unit, HeatPump):
            takes_kwh = {unit.bus: 1 / max(record.mean("cop"), LEAST_EFFICIENCY)}
        elif isinstance(unit, Converter):
            takes_kwh = {bus: -share for bus, share in unit.by_products.items() if share < 0}
            input_kwh = 1 / max(record.mean("efficiency"), LEAST_EFFICIENCY)
            takes_kwh[unit.input] = takes_kwh.get(unit.input, 0.0) + input_kwh
            if unit.reverse and unit.reverse.max_kw:
                yield Route(unit.input, 0.0, {unit.output: 1 / unit.reverse.efficiency})
        is_reference = isinstance(unit, Boiler) or (isinstance(unit, Generator) and not self.site.grid)
        yield Route(unit.main_bus, cost, takes_kwh, is_reference)

    @property
    def needs_meter(self) -> bool:
        """Insist on one, since a silent unit would seem to burn no fuel."""
        return True

    def baseline(self, record: Record) -> AssetColumns:
        return {}

    def _is_inverter(self, unit: Converter) -> bool:
        carriers = self.site.network.carriers
        return carriers[unit.input] == carriers[unit.output] == "power"

    @property
    def supplies(self) -> tuple[str, ...]:
        unit = self.asset
        if isinstance(unit, Converter) and self._is_inverter(unit):
            return unit.output, unit.input
        return (unit.main_bus,) if isinstance(unit, Boiler | Converter) else ()

    def supply(self, record: Record, bus: str, need_kw: Floats) -> AssetColumns:
        """Meet any need, since the site would have been built for it. Only an inverter keeps its rating."""
        unit, output_kw = self.asset, need_kw.clip(min=0)
        if not isinstance(unit, Converter):
            return {self.flow_column: output_kw, "on": (output_kw > 0).astype(float)}
        efficiency = record.values("efficiency").clip(min=LEAST_EFFICIENCY)
        back_kw, back_share = (unit.reverse.max_kw, unit.reverse.efficiency) if unit.reverse else (0.0, 1.0)
        if self._is_inverter(unit):
            wanted_kw = (
                need_kw
                if bus == unit.output
                else -need_kw * np.where(need_kw < 0, efficiency, 1 / back_share)
            )
            output_kw = wanted_kw.clip(-back_kw, record.values("max_kw"))
        forward_kw = output_kw.clip(min=0)
        flows_kw = {name: share * forward_kw for name, share in unit.by_products.items()}
        input_kw = -forward_kw / efficiency - output_kw.clip(max=0) * back_share
        flows_kw |= {unit.output: output_kw, unit.input: flows_kw.get(unit.input, 0.0) + input_kw}
        return {f"{name}_kw": kw for name, kw in flows_kw.items()} | {"on": (output_kw != 0).astype(float)}
