"""Turns the best round into a deal: who gets what, at which prices, and with nobody worse off."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linprog

from controller.market.auction import Auction, Iterate, book_of
from controller.market.bids import NEGLIGIBLE_KW, Award, MemberTariff, NoAnswerError
from controller.series.timegrid import Floats
from controller.site.asset import TradedCarrier

MOST_TRIES = 40
LOSS_WEIGHT = 1e4
"""A site's loss against a shift of prices that moves as much money."""


@dataclass(frozen=True)
class Deal:
    prices: Mapping[TradedCarrier, Floats] = field(default_factory=dict)
    """NaN in a step without trade. A buyer pays the fee on top."""
    awards: Mapping[str, Award] = field(default_factory=dict)
    payments: Mapping[str, float] = field(default_factory=dict)
    """What each site pays for energy at those prices. The sum is zero."""
    fees: Mapping[str, float] = field(default_factory=dict)
    make_whole: Mapping[str, float] = field(default_factory=dict)
    """Paid by those who gain to those whom the prices leave worse off than alone; it sums to zero."""

    def owed(self, name: str) -> float:
        return self.payments[name] + self.fees[name] + self.make_whole[name]


@dataclass(frozen=True)
class Match:
    """One carrier's trades, sites by steps, and the prices that they allow."""

    kw: Floats
    price: Floats
    lowest: Floats
    highest: Floats


def clear_market(auction: Auction) -> Deal | None:
    """Return the best deal to which everyone consents. When a site drops out, the rest are ranked anew."""
    while len(auction.members) > 1 and auction.makers:
        *ranked, alone = auction.ranked()
        present = len(auction.members)
        for iterate in (*ranked[:MOST_TRIES], alone):
            if deal := _deal(auction, iterate):
                return deal
            if len(auction.members) < present:
                break
        else:
            return None
    return None


def _match(auction: Auction, iterate: Iterate, carrier: TradedCarrier) -> Match:
    names, book = book_of(iterate.bids, carrier, auction.no_orders)
    kw = dict.fromkeys(iterate.bids, 0 * auction.hours) | dict(zip(names, book.filled_kw, strict=False))
    filled_kw = np.array([*kw.values()])
    filled_kw *= np.abs(filled_kw).max(axis=0) > 10 * NEGLIGIBLE_KW
    # Where supply all but meets demand, the orders leave the price open, and the maker's price drew them.
    near_kw = np.abs(filled_kw).sum(axis=0) / 1000 + NEGLIGIBLE_KW
    price = iterate.prices[carrier].clip(book.price_at(-near_kw), book.price_at(near_kw))
    if carrier == "heat" or not names:
        return Match(filled_kw, price.clip(min=0), 0 * price, np.full_like(price, np.inf))
    terms = [auction.entries[name].terms[carrier] for name in names]
    lowest, highest = _band(terms, np.array([kw[name] for name in names]), auction.fee_per_kwh)
    return Match(filled_kw, price.clip(lowest, highest), lowest, highest)


def _band(terms: list[MemberTariff], kw: Floats, fee_per_kwh: float) -> tuple[Floats, Floats]:
    """Return the lowest and the highest price allowed.

    They lie between every site's retail prices if those overlap. Otherwise no trader fares worse than with
    its retailer.
    """
    low, high = np.array([each.low_price for each in terms]), np.array([each.high_price for each in terms])
    sellers = np.where(kw < -NEGLIGIBLE_KW, low, low.min(axis=0)).max(axis=0)
    buyers = np.where(kw > NEGLIGIBLE_KW, high, high.max(axis=0)).min(axis=0) - fee_per_kwh
    everyone = low.max(axis=0), np.minimum(high.min(axis=0), buyers)
    lowest, highest = np.where(everyone[0] <= everyone[1], everyone, (sellers, buyers))
    return lowest, np.maximum(lowest, highest)


def _deal(auction: Auction, iterate: Iterate) -> Deal | None:
    matches = {carrier: _match(auction, iterate, carrier) for carrier in iterate.prices}
    awards = {
        name: Award(
            bid.number, {carrier: matches[carrier].kw[row] for carrier in matches if carrier in bid.orders}
        )
        for row, (name, bid) in enumerate(iterate.bids.items())
    }
    if (most_payments := _consents(auction, awards)) is None:
        return None
    # From here on, the steps of all carriers stand side by side.
    kwh = np.hstack([match.kw * auction.hours for match in matches.values()])
    fees = auction.fee_per_kwh * kwh.clip(min=0).sum(axis=1)
    room = most_payments - fees
    if room.sum() < -1e-9:
        return None
    price, lowest, highest = np.hstack([[m.price, m.lowest, m.highest] for m in matches.values()])
    price = _fair_prices(kwh, room, price, lowest, highest)
    payments = kwh @ price
    gains, losses = (room - payments).clip(min=0), (payments - room).clip(min=0)
    make_whole = gains * losses.sum() / max(gains.sum(), 1e-12) - losses
    prices = np.where(kwh.any(axis=0), price, np.nan).reshape(len(matches), -1)
    by_name = (dict(zip(awards, amounts.tolist(), strict=True)) for amounts in (payments, fees, make_whole))
    return Deal(dict(zip(matches, prices, strict=True)), awards, *by_name)


def _consents(auction: Auction, awards: Mapping[str, Award]) -> Floats | None:
    """Return the most that each site would pay, or None as soon as one refuses."""
    most_payments = []
    for name, award in awards.items():
        try:
            most_payment = auction.members[name].consent(award).most_payment
        except NoAnswerError as reason:
            auction.leave_out(name, reason)
            return None
        if most_payment is None:
            if award.bid == auction.entries[name].bid.number:
                auction.leave_out(name, "it refuses its own first bid")
            return None
        most_payments.append(most_payment)
    return np.array(most_payments)


def _fair_prices(kwh: Floats, room: Floats, price: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Move prices within their bands, by the least that keeps each site's payment within its `room`.

    A marginal price does not cover a start or a minimum output.
    """
    left = room - kwh @ price
    if left.min() > -1e-9:
        return price
    volumes_kwh, (sites, steps) = np.abs(kwh).sum(axis=0), kwh.shape
    # The variables are each step's rise, each step's fall, and what each site is still left to lose.
    most = np.concatenate([highest - price, price - lowest, np.full(sites, np.inf)])
    result = linprog(
        np.concatenate([volumes_kwh, volumes_kwh, np.full(sites, LOSS_WEIGHT)]),
        A_ub=np.hstack([kwh, -kwh, -np.eye(sites)]),
        b_ub=left,
        bounds=[(0, each) for each in most],
    )
    if result.x is None:
        return price
    moved: Floats = price + result.x[:steps] - result.x[steps : 2 * steps]
    return moved.clip(lowest, highest)
