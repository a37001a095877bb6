"""What the plan, or the rules in its place, ask for at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller.planning.plan import Plan
from controller.site.model import SeriesKey

# A lever leaves the plan only for a gain above this share of the going price.
STICKINESS = 0.02


@dataclass(frozen=True)
class Guide:
    targets: Mapping[str, Mapping[str, float]]
    series: Mapping[SeriesKey, float]
    marginal_prices: Mapping[str, float]
    energy_values: Mapping[str, float]
    plan: Plan | None = None
    step: int = 0
    name: str = field(init=False)
    margin: float = field(init=False)

    def __post_init__(self) -> None:
        prices = [abs(value) for (_, key), value in self.series.items() if key == "import_price"]
        going_price = max(prices or [min(map(abs, self.marginal_prices.values()), default=0.0)])
        object.__setattr__(self, "name", "rules" if self.plan is None else "plan")
        object.__setattr__(self, "margin", STICKINESS * going_price + 1e-4)

    def target(self, asset: str, column: str, default: float = 0.0) -> float:
        return self.targets.get(asset, {}).get(column, default)

    def up(self, carrier: str, price: float, reluctance: float = 1.0) -> float:
        """The price of putting in more than planned.

        Holding it above the planned marginal price makes the plan the cheapest choice for as
        long as the forecast comes true.
        """
        return max(price, self.marginal_prices.get(carrier, price)) + reluctance * self.margin

    def down(self, carrier: str, price: float, reluctance: float = 1.0) -> float:
        """What putting in less than planned saves."""
        return min(price, self.marginal_prices.get(carrier, price)) - reluctance * self.margin


def from_plan(plan: Plan, step: int) -> Guide:
    return Guide(
        targets={
            name: {column: float(values[step]) for column, values in columns.items()}
            for name, columns in plan.expected.items()
        },
        series={key: float(values[step]) for key, values in plan.series.items()},
        marginal_prices={carrier: float(values[step]) for carrier, values in plan.marginal_prices.items()},
        energy_values={name: float(values[step]) for name, values in plan.energy_values.items()},
        plan=plan,
        step=step,
    )


def level_at(plan: Plan, asset: str, column: str, time_s: float) -> float:
    """A planned level, such as `soc`, between the ends of two steps."""
    levels = plan.expected[asset][column]
    step = plan.grid.step_at(time_s)
    if not step:
        return float(levels[0 if time_s < plan.grid.end_s else -1])
    start_s, end_s = plan.grid.edges_s[step : step + 2]
    return float(
        levels[step - 1] + (levels[step] - levels[step - 1]) * (time_s - start_s) / (end_s - start_s)
    )
