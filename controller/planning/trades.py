"""Adds trades with neighbours: those agreed, and those on offer."""

import numpy as np

from controller.planning.model import Model, summing
from controller.planning.state import NEIGHBOURS


def add_trades(model: Model) -> None:
    for carrier, trade in model.state.trades.items():
        model.add_cost_each("cost", NEIGHBOURS, carrier, np.ones(1), trade.cost)
        sizes_kw = np.array([offer.kw for offer in trade.offers]).reshape(-1, model.steps)
        prices = np.array([offer.price for offer in trade.offers]).reshape(sizes_kw.shape)
        offers, steps = np.nonzero(sizes_kw)
        if steps.size:
            open_kw = sizes_kw[offers, steps]
            taken = model.variable(open_kw.clip(min=0), open_kw.clip(max=0), steps.size)
            model.add_cost_each(
                "cost", NEIGHBOURS, carrier, taken, prices[offers, steps] * model.hours[steps]
            )
            low_kw, high_kw = (
                trade.kw + part.sum(axis=0) for part in (sizes_kw.clip(max=0), sizes_kw.clip(min=0))
            )
            traded = model.variable(high_kw, low_kw, stage="first_stage")
            model.require(traded == summing(steps, model.steps) @ taken + trade.kw)
        else:
            traded = model.variable(trade.kw, trade.kw)
        model.traded[carrier] = traded
        model.add_output(traded)
