import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from controller.market.bids import Orders
from controller.market.book import Book

HOUR = np.ones(1)
ORDERS = st.lists(st.tuples(st.integers(-9, 9), st.integers(-3, 6)), min_size=1, max_size=12)


def parts(orders):
    return [Orders(np.array([[kw]], float), np.array([[price]], float)) for kw, price in orders]


@given(ORDERS)
def test_a_book_balances_and_gains_what_a_linear_program_does(orders):
    book, (kw, price) = Book(parts(orders)), np.array(orders).T
    bounds = list(zip(kw.clip(max=0), kw.clip(min=0), strict=True))
    best = -linprog(-price, A_eq=np.ones((1, len(kw))), b_eq=[0], bounds=bounds).fun
    filled_kw = np.concatenate(book.filled_kw)
    assert (book.gain(HOUR), filled_kw @ price, filled_kw.sum()) == pytest.approx((best, best, 0), abs=1e-9)


@given(ORDERS, st.integers(-9, 9), st.integers(-3, 6))
def test_merged_orders_offer_a_newcomer_the_same_gain(orders, kw, price):
    others, newcomer = parts(orders), parts([(kw, price)])
    gain = Book(others + newcomer).gain(HOUR) - Book(others).gain(HOUR)
    merged = Book(others).merged(np.zeros(1), reach_kw=9)
    assert Book([merged, *newcomer]).gain(HOUR) == pytest.approx(gain, abs=1e-6)
