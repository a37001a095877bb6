"""Requires the upward spinning reserve that assets offer to reach each size that the site asks for."""

from controller.network.priority import Priority
from controller.planning.model import Model, total
from controller.planning.penalties import penalty_weight
from controller.site.roles import Forecasted


def add_reserve(model: Model) -> None:
    sizes = model.site.reserve
    missing = model.slack(penalty_weight(Priority.RESERVE) * model.hours)
    model.report_shortfall("reserve", "reserve not held", missing, model.hours)
    held = total([missing, *model.reserves.values()])
    for name, offer in model.reserves.items():
        model.report(name, "reserve_kw", offer)
    electric = [bus for bus in model.flows if model.is_electric(bus)]
    sources = {name for name, asset in model.site.of(Forecasted).items() if not asset.consumes}
    renewables = [flow.kw for bus in electric for flow in model.flows[bus] if flow.asset in sources]
    demands_kw = model.demands_kw(*electric)
    if sizes.share_of_load and demands_kw:
        model.require(held >= model.parameter(sizes.share_of_load * total(demands_kw)))
    if sizes.renewable_error and renewables:
        model.require(held >= sizes.renewable_error * total(renewables))
    if sizes.largest_unit:
        for name, output in model.unit_outputs.items():
            # A unit that trips takes its own headroom with it.
            model.require(held - model.reserves.get(name, 0) >= output)
