"""What the plan, or the rules in its place, ask for at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.control.tuning import PRICE_DEADBAND
from controller.planning.plan import Plan
from controller.site.model import SeriesKey


@dataclass(frozen=True)
class Reference:
    targets: Mapping[str, Mapping[str, float]]
    series: Mapping[SeriesKey, float]
    marginal_prices: Mapping[str, float]
    energy_values: Mapping[str, float]
    plan: Plan | None = None
    step: int = 0
    name: str = field(init=False)
    import_price: float = field(init=False)
    deadband: float = field(init=False)
    """The least gain per kWh for which an asset leaves its reference."""

    def __post_init__(self) -> None:
        tariffs = [value for (_, key), value in self.series.items() if key == "import_price"]
        going_price = (
            abs(tariffs[0]) if tariffs else min(map(abs, self.marginal_prices.values()), default=0.0)
        )
        object.__setattr__(self, "name", "rules" if self.plan is None else "plan")
        object.__setattr__(self, "import_price", max(tariffs, default=0.0))
        object.__setattr__(self, "deadband", PRICE_DEADBAND * going_price + 1e-4)

    def target(self, asset: str, column: str, default: float = 0.0) -> float:
        return self.targets.get(asset, {}).get(column, default)

    def price(self, bus: str) -> float:
        return self.marginal_prices.get(bus, 0.0)

    def up(self, worth: float, cost: float, deadbands: float = 1.0) -> float:
        """Return the price of giving one kWh more than planned, which costs `cost`.

        `worth` is what that kWh is worth at the plan's marginal prices. Holding the price above it makes the
        plan the cheapest choice for as long as the forecast comes true.
        """
        return max(cost, worth) + deadbands * self.deadband

    def down(self, worth: float, saving: float, deadbands: float = 1.0) -> float:
        """Return the price of giving one kWh less than planned. It is negative where that saves money."""
        return deadbands * self.deadband - min(saving, worth)


def from_plan(plan: Plan, step: int) -> Reference:
    return Reference(
        targets={
            name: {column: float(values[step]) for column, values in columns.items()}
            for name, columns in plan.expected.items()
        },
        series={key: float(values[step]) for key, values in plan.series.items()},
        marginal_prices={bus: float(values[step]) for bus, values in plan.marginal_prices.items()},
        energy_values={name: float(values[step]) for name, values in plan.energy_values.items()},
        plan=plan,
        step=step,
    )


def level_at(plan: Plan, asset: str, column: str, time_s: float) -> float:
    """Interpolate a planned level, such as `soc`, between the ends of two steps."""
    levels = plan.expected[asset][column]
    step = plan.grid.step_at(time_s)
    if not step:
        return float(levels[0 if time_s < plan.grid.end_s else -1])
    start_s, end_s = plan.grid.edges_s[step : step + 2]
    return float(
        levels[step - 1] + (levels[step] - levels[step - 1]) * (time_s - start_s) / (end_s - start_s)
    )
