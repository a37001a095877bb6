"""Checks that trades with neighbours are those agreed or on offer, at their price."""

import numpy as np

from controller.planning.check.checker import PlanChecker
from controller.planning.state import NEIGHBOURS


def check_trades(checker: PlanChecker) -> None:
    plan = checker.plan
    if plan.traded_kw.keys() != checker.state.trades.keys():
        checker.faults.append("its trades are not those agreed")
        return
    for carrier, trade in checker.state.trades.items():
        sizes_kw = np.array([offer.kw for offer in trade.offers]).reshape(-1, len(plan.grid))
        low_kw, high_kw = (
            trade.kw + part.sum(axis=0) for part in (sizes_kw.clip(max=0), sizes_kw.clip(min=0))
        )
        checker.within(carrier, "a trade that was not on offer", plan.traded_kw[carrier], low_kw, high_kw)
        # Offers only steer a bid; nobody pays their prices.
        reported = plan.cost_parts.get(NEIGHBOURS, {}).get(carrier, 0.0)
        checker.enter("cost", reported if trade.offers else trade.cost)
