"""What a member agrees to, and what it is billed."""

import numpy as np
import pytest

from controller.market.bidder import Bidder
from controller.market.bids import Award
from controller.market.member import AcceptedAward, deliveries_of
from controller.market.messages import Contract, Session
from controller.market.settlement import Account, Record
from controller.planning.single_plan import problem_of
from controller.site.loading import site_from_data
from tests.market.homes import grid, site

SESSION = Session(id="a", start_s=0, step_s=1800, steps=3, currency="EUR", fee_per_kwh=0.02)
CONTRACT = Contract(session=SESSION, kw=[4, 0, -2], price=[0.2, 0, 0.1], fee=0.04, make_whole=0.05)


def test_a_site_consents_to_what_it_ordered_at_up_to_what_its_retailer_asks():
    data = site("flat", {"grid": grid(), "use": {"type": "load", "demand_kw": 2}}, 2)
    bidder = Bidder(problem_of(site_from_data(data)), 0.0)
    most = [bidder.consent(Award(0, {"power": np.array([kw, 1.0])})).most_payment for kw in (2, 2.1, -0.1)]
    assert most == [pytest.approx(3 * 0.3), None, None]


def test_a_contract_may_cost_no_more_than_was_promised():
    owed = 2 * 0.2 - 1 * 0.1 + 0.04 + 0.05
    assert AcceptedAward(session=SESSION, kw=[4, 0, -2], most_payment=owed).covers(CONTRACT)
    assert not AcceptedAward(session=SESSION, kw=[4, 0, -2], most_payment=owed - 0.01).covers(CONTRACT)
    assert not AcceptedAward(session=SESSION, kw=[3, 0, -2], most_payment=9).covers(CONTRACT)


def test_only_purchases_enter_the_plan_with_the_fee():
    assert [(d.start_s, d.end_s, d.kw, d.price) for d in deliveries_of(CONTRACT)] == [
        (0, 1800, 4, pytest.approx(0.22)),
        (3600, 5400, -2, 0.1),
    ]


def test_the_statement():
    # It bought 2 kWh and exported instead; it sold 1 kWh and exported more.
    account = Account(
        contract=CONTRACT, import_price=[0.3] * 3, export_price=[0.05] * 3, metered_kw=[-1, 7, -3]
    )
    rows = Record(session=SESSION, accounts={"flat": account}, left_out={}).statement()
    assert [",".join(map(str, row)) for row in rows] == [
        "time,member,bought_kwh,price,payment,fee,make_whole,metered_kwh,deviation_kwh,deviation_cost",
        "1970-01-01T00:00:00+00:00,flat,0.0,,0.0,0.0,0.05,,,",
        "1970-01-01T00:00:00+00:00,flat,2.0,0.2,0.4,0.04,0.0,-0.5,-2.0,-0.1",
        "1970-01-01T01:00:00+00:00,flat,-1.0,0.1,-0.1,0.0,0.0,-1.5,0.0,0.0",
    ]
