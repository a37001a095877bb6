"""Estimates how much of each shared limit a park's cars can have, from what the allocator has left them."""

from collections.abc import Sequence
from math import exp, inf

from controller.assets.ev.charger import Charger
from controller.assets.ev.requests import ChargeRequest
from controller.assets.ev.settings import EvChargers
from controller.control.asset import Context
from controller.control.image import ProcessImage
from controller.control.offers import Award
from controller.control.tuning import LIMIT_TOLERANCE
from controller.network.topology import IMPORT, PHASES, POWER, ROOT, Row
from controller.site.roles import Forecasted

MEMORY_S = 600.0
"""The room is averaged this long, so that a kettle changes nothing."""
FULL_FOR_S = 3600.0
"""A limit that has kept a car from charging is taken to bind for this long."""


class CapacityEstimator:
    """Estimates the capacity that each limit leaves for the cars.

    A store or a unit gives more once a car must charge. So on a limit with one behind it, the estimate counts
    only after that limit has kept a car from charging.
    """

    def __init__(self, context: Context[EvChargers]) -> None:
        site, network, park = context.site, context.network, context.asset
        self._park, self._feeder = context.name, Row(context.name, "kw", IMPORT)
        suppliers = [
            asset
            for name, asset in site.assets.items()
            if name != site.grid_name and POWER in asset.buses and (asset.supply_kw or not asset.consumes)
        ]
        supplied = {circuit for asset in suppliers for circuit in network.path(asset.circuit)}
        steered = {
            it
            for asset in suppliers
            if not isinstance(asset, Forecasted)
            for it in network.path(asset.circuit)
        }
        limits = network.limits | ({Row(ROOT, "kw", IMPORT): site.grid.import_max_kw} if site.grid else {})
        path = set(network.path(park.circuit)) if park.bus == POWER else set()
        above = {row: most for row, most in limits.items() if row.subject in path and row.direction == IMPORT}
        self._firm = {row: most for row, most in above.items() if row.subject not in supplied}
        self._fuses = {
            row: (
                site.grid_name or ROOT if row.subject == ROOT else row.subject,
                f"current_{row.quantity}_a",
                most,
            )
            for row, most in above.items()
            if row.quantity in PHASES
        }
        self._watched = [row for row in above if row.subject not in steered]
        self._paths = {name: set(network.path(it.circuit)) for name, it in site.of(EvChargers).items()}
        self._means: dict[Row, float] = {}
        self._full_s: dict[Row, float] = {}
        self._full: set[Row] = set()
        self._free: dict[Row, float] = {}

    def likely(self) -> dict[Row, float]:
        return self._firm | {row: min(mean, self._firm.get(row, inf)) for row, mean in self._means.items()}

    def at_most(self) -> dict[Row, float]:
        return self._firm | {row: most for row, most in self.likely().items() if row in self._full_s}

    def overloaded(self, image: ProcessImage) -> set[Row]:
        """Return the fuses above the park that are measured to carry too much."""
        measured = image.decision.measured
        return {
            row
            for row, (meter, point, most_a) in self._fuses.items()
            if measured.get(meter, {}).get(point, 0.0) > (1 + LIMIT_TOLERANCE) * most_a
        }

    def note_award(self, charger: Charger, award: Award, lacked_kw: float | None) -> None:
        """Note which limits an award has filled.

        If the car got less than it wanted, `lacked_kw` is the least that would have been of use.
        """
        effects = charger.port.effects
        if not self._free:
            own = {row: effects.get(row, 0.0) * award.power_kw for row in self._watched}
            self._free = {row: award.most_draw_kw({row: -1.0}) - amount for row, amount in own.items()}
        if lacked_kw is not None and self._full.isdisjoint(effects):
            self._full |= {row for row, it in effects.items() if award.most_draw_kw({row: it}) < lacked_kw}

    def update(
        self, image: ProcessImage, given: Sequence[tuple[ChargeRequest, float]], feeder_kw: float
    ) -> None:
        """Take in the tick's awards."""
        clock_s, kept = image.tick.clock_s, exp(-image.elapsed_s / MEMORY_S)
        self._firm[self._feeder] = feeder_kw
        self._full_s = {row: it for row, it in self._full_s.items() if clock_s - it < FULL_FOR_S}
        self._full_s |= dict.fromkeys(self._full, clock_s)
        charging = [(request.charger.port.effects, kw) for request, kw in given if kw > 0]
        free = {row: amount for row, amount in self._free.items() if amount < inf}
        owed_kwh, before, self._means = self._owed_kwh(image) if free else {}, self._means, {}
        for row in free.keys() | self._full_s.keys():
            used = -sum(effects.get(row, 0.0) * kw for effects, kw in charging)
            if row in free:
                # Other car parks will want their share of what is free.
                rivals_kwh = sum(kwh for park, kwh in owed_kwh.items() if row.subject in self._paths[park])
                share = owed_kwh.get(self._park, 0.0) / rivals_kwh if rivals_kwh else 1.0
                amount = max(used + share * free[row], 0.0)
            else:
                amount = used if row in self._full else before.get(row, used)
            self._means[row] = max(used, kept * before.get(row, amount) + (1 - kept) * amount)
        self._full, self._free = set(), {}

    def _owed_kwh(self, image: ProcessImage) -> dict[str, float]:
        owed_kwh = dict.fromkeys(self._paths, 0.0)
        for charger, stay in image.persistent.stays.items():
            if (park := charger.rpartition(".")[0]) in owed_kwh and stay.mode != "solar":
                owed_kwh[park] += max(stay.owed_kwh, 0.0)
        return owed_kwh
