"""Trades with neighbours: what was agreed or on offer, at its price."""

import numpy as np

from controller.planning.check.audit import Audit
from controller.planning.state import NEIGHBOURS


def check_trades(audit: Audit) -> None:
    plan = audit.plan
    if plan.traded_kw.keys() != audit.state.trades.keys():
        audit.faults.append("its trades are not those agreed")
        return
    for carrier, trade in audit.state.trades.items():
        sizes_kw = np.array([offer.kw for offer in trade.offers]).reshape(-1, len(plan.grid))
        low_kw, high_kw = (
            trade.kw + part.sum(axis=0) for part in (sizes_kw.clip(max=0), sizes_kw.clip(min=0))
        )
        audit.within(carrier, "a trade that was not on offer", plan.traded_kw[carrier], low_kw, high_kw)
        # Offers only steer a bid; nobody pays their prices.
        stated = plan.cost_parts.get(NEIGHBOURS, {}).get(carrier, 0.0)
        audit.enter("cost", stated if trade.offers else trade.cost)
