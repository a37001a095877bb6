"""Lists the sensors of prices, the plan, the peaks and money."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from controller.integrations.figures import Figures
from controller.integrations.home_assistant.entity import POWER_KW, SITE, Config, Entity, identifier
from controller.integrations.mqtt.state import Topics
from controller.planning.plan import Plan
from controller.runtime.reporting.summary import Summary
from controller.site.model import Site
from controller.site.units import currency_code
from controller.tariff.tariff import Tariff
from drivers.times import utc_stamp

AMOUNTS = {
    "cost_today": "Cost today",
    "savings_today": "Savings today",
    "savings_month": "Savings this month",
    "bill": "Bill so far",
    "projected_bill": "Projected bill",
}
PRICES = {"import_price": "Import price", "export_price": "Export price"}
MOST_STEPS = 192
"""Home Assistant does not record attributes beyond 16 kB."""


def sensors_of(site: Site, summary: Callable[[], Summary | None]) -> Iterator[Entity]:
    currency = currency_code(site.currency) or site.currency
    money: Config = {"device_class": "monetary", "unit_of_measurement": currency}
    schedule = {"name": "Planned cost", "json_attributes_topic": Topics.of(site) / "plan"}
    yield Entity(SITE, "planned_cost", money | schedule, _planned_cost)
    for key, name in AMOUNTS.items():
        yield Entity(SITE, key, money | {"name": name}, partial(_amount, summary, key))
    for name, asset in site.assets.items():
        if name in site.devices:
            planned = partial(Figures.planned, asset=name, column=f"{asset.main_bus}_kw")
            yield Entity(name, "planned_kw", POWER_KW | {"name": "Planned power"}, planned)
    if site.grid is None:
        return
    per_kwh: Config = {"unit_of_measurement": f"{currency}/kWh", "state_class": "measurement"}
    for key, name in PRICES.items():
        yield Entity(SITE, key, per_kwh | {"name": name}, partial(Figures.price, key=key))
    names = [charge.name for charge in Tariff(site).demands]
    for name in names:
        for key, words in (("peak_kw", "Peak"), ("headroom_kw", "Peak headroom")):
            config = POWER_KW | {"name": words if len(names) == 1 else f"{words} ({name})"}
            yield Entity(SITE, f"{key}_{identifier(name)}", config, partial(_of_charge, name, key))


def schedule_of(plan: Plan | None, grid_name: str | None) -> dict[str, Any]:
    """Return the plan's steps with the grid's power and prices, for charts and automations."""
    if plan is None:
        return {}
    columns = {
        key: plan.series[grid_name, key] for key in PRICES if grid_name and (grid_name, key) in plan.series
    }
    columns |= {"grid_kw": plan.expected[grid_name]["power_kw"]} if grid_name else {}
    return {
        "time": list(map(utc_stamp, plan.grid.starts_s[:MOST_STEPS])),
        **{key: (values[:MOST_STEPS].round(4) + 0.0).tolist() for key, values in columns.items()},
    }


def _amount(summary: Callable[[], Summary | None], key: str, _: Figures) -> float | None:
    amount: float | None = getattr(summary(), key, None)
    return None if amount is None else round(amount, 2)


def _of_charge(name: str, key: str, now: Figures) -> float | None:
    return next((getattr(charge, key) for charge in now.demand_charges if charge.name == name), None)


def _planned_cost(now: Figures) -> float | None:
    return round(now.snapshot.plan.cost, 2) if now.snapshot.plan else None
