"""Derives what a store's energy is worth after the horizon from the site's recent days.

Each of those days is one course that demand and prices may take. Along it, dynamic programming runs
backwards over the store's marginal value: the price at which one more kWh would be used, or would save
charging. The mean over the days is the value function, for each hour at which a horizon may end. It is
given in shares of the mean price, so that it follows today's prices.
"""

from typing import NamedTuple

import numpy as np

from controller.forecast.scenario_set import Past
from controller.series.timegrid import Floats

EDGES = np.array([0.0, 0.1, 0.25, 0.5, 0.75, 1.0])
"""Divides the band into slices, each with one value. The value changes fastest near empty."""
LEVELS = 20
DAYS, LOOKAHEAD_H = 28, 48
DISCOUNT_PER_H = 0.003
"""A kWh that is used later is worth a little less, since the use is less certain."""
FULL_SHARE = 0.5
"""Where nothing more is known, the value falls evenly from the mean price at empty to this share of it."""


class StoreFigures(NamedTuple):
    pool: str
    demand_share: float
    """Its part of the pool's net demand, among all stores there."""
    band_kwh: float
    charge_max_kw: float
    discharge_max_kw: float
    charge_efficiency: float
    discharge_efficiency: float
    loss_per_h: float
    supply_max_kw: float
    """The most that the pool can buy."""
    export_max_kw: float
    has_tariff: bool
    """True if the grid's prices apply. Otherwise energy has one price, and a surplus has none."""


def terminal_shares(past: Past | None, store: StoreFigures, time_s: float) -> Floats:
    """Return the worth of a kWh given out from each slice, as a share of the bus's mean price."""
    if past is None or store.pool not in past.net_kw or store.band_kwh <= 0:
        return _prior((EDGES[:-1] + EDGES[1:]) / 2)
    shares: Floats = past.derived(_shares_by_hour, store)[round((time_s - past.start_s) / 3600) % 24]
    return shares


def _prior(fullness: Floats) -> Floats:
    return 1 - (1 - FULL_SHARE) * fullness


def _shares_by_hour(past: Past, store: StoreFigures) -> Floats:
    net_kw, (buy, sell) = _courses(past.net_kw[store.pool]), _relative_prices(past, store)
    share, eta_in, eta_out = store.demand_share, store.charge_efficiency, store.discharge_efficiency
    # In an hour, the store's output has three ranges: buying, between buying and selling, and selling.
    lowest_kw = -np.clip(share * (store.supply_max_kw - net_kw), 0, store.charge_max_kw)
    highest_kw = np.clip(share * (net_kw + store.export_max_kw), 0, store.discharge_max_kw)
    own_kw = np.clip(share * net_kw, lowest_kw, highest_kw)
    drawn_kwh = np.array(
        [lowest_kw * eta_in, own_kw.clip(max=0) * eta_in, own_kw.clip(min=0) / eta_out, highest_kw / eta_out]
    )
    middle = np.where(net_kw < 0, sell / eta_in, buy * eta_out)
    prices = np.minimum.accumulate([np.full_like(buy, np.inf), buy / eta_in, middle, sell * eta_out])

    cells, courses = np.arange(LEVELS) + 0.5, np.arange(len(net_kw))[:, None]
    values = np.tile(_prior(cells / LEVELS) * eta_out, (len(net_kw), 1))
    by_hour, places = np.empty((24, LEVELS)), (cells + LEVELS * courses).ravel()
    for hour in reversed(range(net_kw.shape[1])):
        after = cells - drawn_kwh[:, :, hour, None] * (LEVELS / store.band_kwh)
        later = np.interp(after.clip(0.5, LEVELS - 0.5) + LEVELS * courses, places, values.ravel())
        # A range that would empty the store is used whatever comes later. One that would overfill it is not.
        later = np.where(after < 0, np.inf, np.where(after > LEVELS, 0.0, later))
        values = np.minimum(later, prices[:, :, hour, None]).max(axis=0)
        values *= (1 - store.loss_per_h) * (1 - DISCOUNT_PER_H)
        if hour < 24:
            by_hour[hour] = values.mean(axis=0)
    slices = np.searchsorted(EDGES, cells / LEVELS) - 1 == np.arange(len(EDGES) - 1)[:, None]
    return np.asarray(by_hour @ (slices / slices.sum(axis=1, keepdims=True)).T / eta_out)


def _courses(values: Floats) -> Floats:
    """Return hourly means from the start of each recent day on, for that day and the look-ahead."""
    hourly = values.reshape(-1, 4).mean(axis=1)
    return np.lib.stride_tricks.sliding_window_view(hourly, 24 + LOOKAHEAD_H)[::24][-DAYS:]


def _relative_prices(past: Past, store: StoreFigures) -> tuple[Floats, Floats]:
    unknown = np.full_like(past.net_kw[store.pool], np.nan)
    buy, sell = (_courses(past.tariff.get(key, unknown)) for key in ("import_price", "export_price"))
    if not (store.has_tariff and np.isfinite(buy).all() and buy.mean() > 0):
        return np.ones_like(buy), np.zeros_like(buy)
    sell = np.nan_to_num(sell) * (store.export_max_kw > 0)
    return buy.clip(min=0) / buy.mean(), sell.clip(min=0) / buy.mean()
