"""Upward spinning reserve: what the assets offer must reach each size that the site asks for."""

import numpy as np

from controller.assets.load.settings import Load
from controller.planning.model import Model, total
from controller.planning.shortfalls import Rank


def hold_reserve(model: Model) -> None:
    sizes = model.site.reserve
    missing = model.slack(Rank.RESERVE * model.hours)
    model.report_missing("reserve", "reserve not held", missing, model.hours)
    held = total([missing, *model.reserves.values()])
    for name, offer in model.reserves.items():
        model.report(name, "reserve_kw", offer)
    demands_kw = [np.maximum(model.series(name, "demand_kw"), 0) for name in model.site.of(Load)]
    if sizes.share_of_load and demands_kw:
        model.require(held >= model.given(sizes.share_of_load * total(demands_kw)))
    if sizes.renewable_error and model.renewable_outputs:
        model.require(held >= sizes.renewable_error * total(model.renewable_outputs))
    if sizes.largest_unit:
        for name, output in model.unit_outputs.items():
            # A unit that trips takes its own headroom with it.
            model.require(held - model.reserves.get(name, 0) >= output)
