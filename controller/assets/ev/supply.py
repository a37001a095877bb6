"""Says what the power for the cars costs now, how much of it is solar, and how much sun is left over."""

from collections.abc import Sequence
from math import exp

from controller.assets.ev.car import ConnectedCar
from controller.assets.ev.settings import EvChargers
from controller.control.asset import Context
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.planning.plan import Plan
from controller.site.contracts import makers
from controller.site.roles import Forecasted, Storing
from drivers.times import DAY_S

SURPLUS_MEMORY_S = 15.0
"""The surplus is averaged this long, which outlasts the skew between the meters that it is made of."""


class Supply:
    def __init__(self, context: Context[EvChargers]) -> None:
        site = context.site
        self._grid, self._bus = site.grid_name, context.asset.bus
        sunny = {name for name, asset in site.of(Forecasted).items() if asset.follows_sun}
        self._solar = [maker for maker in makers(site) if maker[0] in sunny]
        self._others = [maker for maker in makers(site) if maker[0] not in sunny]
        self._stores = [
            (name, it.main_bus)
            for name, it in site.of(Storing).items()
            if site.carriers[it.main_bus] == "power"
        ]
        forms = {key: site.series.get((self._grid or "", key)) for key in ("import_price", "export_price")}
        self._fixed = {key: it.extremes[0] for key, it in forms.items() if it and len(set(it.extremes)) == 1}
        self._plan: Plan | None = None
        self.surplus_kw = 0.0
        """What the panels give that is free for the cars in mode `solar`."""

    def follow_plan(self, image: ProcessImage) -> None:
        self._plan = image.reference.plan or self._plan

    def observe(self, image: ProcessImage, cars: Sequence[ConnectedCar]) -> None:
        if charged := [car for car in cars if car.charged_kwh]:
            self._bill(image, charged)
        if solar := [car for car in cars if car.stay.mode == "solar"]:
            self._measure_surplus(image, sum(car.charge_kw for car in solar))
        else:
            self.surplus_kw = 0.0

    def _bill(self, image: ProcessImage, cars: Sequence[ConnectedCar]) -> None:
        """Add the cost and the solar part of the energy that each car has just been charged.

        The cars get the same mix as the rest of the site. Solar power costs what its export would earn.
        """
        solar_kw, grid_kw = _output_kw(image, self._solar), self._grid_kw(image)
        own_kw = solar_kw + _output_kw(image, self._others) + _output_kw(image, self._stores)
        share = solar_kw / (own_kw + max(grid_kw, 0.0)) if solar_kw else 0.0
        time_s = image.tick.time_s - image.elapsed_s / 2
        price = share * self._price("export_price", time_s) + (1 - share) * self._price(
            "import_price", time_s
        )
        for car in cars:
            car.stay.cost += price * car.charged_kwh
            car.stay.solar_kwh += share * car.charged_kwh

    def _measure_surplus(self, image: ProcessImage, drawn_kw: float) -> None:
        """Average the solar surplus, including `drawn_kw`, which the cars in mode `solar` take now.

        What a store gives does not count as surplus.
        """
        free_kw = drawn_kw - self._grid_kw(image) - _output_kw(image, self._stores)
        kept = exp(-image.elapsed_s / SURPLUS_MEMORY_S)
        self.surplus_kw = kept * self.surplus_kw + (1 - kept) * clamp(
            free_kw, 0.0, _output_kw(image, self._solar)
        )

    def _grid_kw(self, image: ProcessImage) -> float:
        return image.values(self._grid or "").get("power_kw", 0.0)

    def _price(self, key: str, time_s: float) -> float:
        """Return a price by the last plan, whose first day is taken to repeat once it has run out."""
        if key in self._fixed or (plan := self._plan) is None:
            return self._fixed.get(key, 0.0)
        grid = plan.grid
        if time_s >= grid.end_s:
            time_s = min(grid.start_s + (time_s - grid.start_s) % DAY_S, grid.end_s - 1)
        prices = plan.series.get((self._grid, key)) if self._grid else None
        if prices is None and not self._grid and key == "import_price":
            prices = plan.marginal_prices.get(self._bus)
        return 0.0 if prices is None else float(prices[grid.step_at(time_s) or 0])


def _output_kw(image: ProcessImage, ports: list[tuple[str, str]]) -> float:
    readings = ((image.values(name), bus) for name, bus in ports)
    return sum(max(it.get(f"{bus}_kw", it.get("power_kw", 0.0)), 0.0) for it, bus in readings)
