"""Lets the sites of a neighbourhood trade power and heat.

Each site plans with its own model and shows only orders (`bidder.py`). In `auction.py` the sites take turns
to improve their bids against the order book (`book.py`), with a market maker (`maker.py`) whose depth is
reduced to zero. `clearing.py` picks the best round to which all consent, and sets prices that leave nobody
worse off than alone.

`neighbourhood.py` does this in one process, for `emsd market`. In a live market, `coordinator.py` does it
over MQTT with a `member.py` in each daemon, and `settlement.py` compares the trades with the meters.
"""
