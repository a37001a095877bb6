"""How power and heat come to balance when the assets' own flows do not."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from controller.assets.load.settings import Demand
from controller.assets.storage.settings import Battery
from controller.simulation.plant.base import TINY_KW, Model
from controller.simulation.plant.grid import Connection
from controller.simulation.plant.renewables import Harvester
from controller.simulation.plant.stores import Cooler, Storage
from controller.simulation.plant.units import Engine, Heater
from controller.site.model import Site

Remedy = Callable[[float], float]
"""Takes a bus's excess, negative for a deficit, and returns what is left of it."""
Kind = TypeVar("Kind")


def _work_off(excess_kw: float, remedies: Iterable[Remedy]) -> float:
    for remedy in remedies:
        if -TINY_KW < excess_kw < TINY_KW:
            break
        excess_kw = remedy(excess_kw)
    return excess_kw


def _share_by_headroom(excess_kw: float, regulators: Sequence[Storage | Engine]) -> float:
    rooms_kw = [
        each.power.kw - each.low_kw if excess_kw > 0 else each.high_kw - each.power.kw for each in regulators
    ]
    total_kw = sum(rooms_kw)
    if total_kw <= TINY_KW:
        return excess_kw
    return sum(
        each.regulate(excess_kw * room_kw / total_kw)
        for each, room_kw in zip(regulators, rooms_kw, strict=True)
    )


class Buses:
    def __init__(self, site: Site, models: Mapping[str, Model]) -> None:
        def of(kind: type[Kind], carrier: str) -> list[Kind]:
            named = (model for name, model in models.items() if site.assets[name].main_bus == carrier)
            return [model for model in named if isinstance(model, kind)]

        self._models = list(models.values())
        self._grid = next(iter(of(Connection, "power")), None)
        self._engines, self._batteries = of(Engine, "power"), of(Storage, "power")
        forming = [models[name] for name, battery in site.of(Battery).items() if battery.grid_forming]
        self._forming_batteries = [battery for battery in self._batteries if battery in forming]

        loads = [models[name] for name, _ in sorted(site.of(Demand).items(), key=lambda it: it[1].priority)]
        first = [*of(Harvester, "power"), *self._batteries]
        last = [*loads, *sorted(self._engines, key=lambda engine: engine.grid_forming)]
        between = [model for model in self._models if model not in first and model not in last]
        self._power_cuts: list[Remedy] = [model.cut_power for model in (*first, *between, *last)]

        heaters = of(Heater, "heat")
        passive: list[Remedy] = [tank.regulate for tank in of(Storage, "heat")]
        passive += [cooler.regulate for cooler in of(Cooler, "heat")]
        last_resorts: list[Remedy] = [
            *(engine.overheat for engine in self._engines),
            *(model.heat.cut for model in (*of(Storage, "heat"), *heaters, *loads)),
        ]
        collectors: list[Remedy] = [collector.heat.cut for collector in of(Harvester, "heat")]
        self._heat_remedies = [
            *passive,
            *(heater.regulate for heater in heaters),
            *collectors,
            *(engine.throttle for engine in self._engines),
        ]
        boilers = [heater.regulate for heater in heaters if heater.asset.type == "boiler"]
        self._heat_remedies_without_power = [*passive, *boilers, *collectors, *last_resorts]

    @property
    def is_island(self) -> bool:
        return self._grid is None or not self._grid.connected

    def balance(self) -> None:
        """Heat comes first, since throttling a CHP unit or a heat pump changes the power."""
        excess_kw = _work_off(sum([model.heat.kw for model in self._models]), self._heat_remedies)
        if self._grid and self._grid.connected:
            self._grid.power.kw = 0.0 - sum([model.power.kw for model in self._models])
        else:
            self._balance_island()
            excess_kw = sum([model.heat.kw for model in self._models])
        _work_off(excess_kw, self._heat_remedies_without_power)

    def _balance_island(self) -> None:
        regulators: list[Storage | Engine] = [
            *(battery for battery in self._forming_batteries if not battery.tripped),
            *(engine for engine in self._engines if engine.grid_forming and engine.running),
        ]
        if not regulators and self._grid:
            # Grid-following equipment disconnects when there is no voltage to follow.
            for model in self._models:
                model.black_out()
            return
        regulators = regulators or [*self._batteries, *self._engines]
        excess_kw = _share_by_headroom(sum([model.power.kw for model in self._models]), regulators)
        _work_off(excess_kw, self._power_cuts)
