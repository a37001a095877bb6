import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog

from controller.control.merit import Band, Lever, clear
from controller.site import region

stretches = st.lists(st.tuples(st.integers(1, 50), st.integers(-5, 5)), min_size=1, max_size=3)
NOTCHED = [(44, 0), (44, 15.9), (40, 75), (110.2, 135.6), (125.8, 32.4), (125.8, 0)]


@given(st.lists(stretches, min_size=1, max_size=4), st.floats(0, 1))
def test_the_merit_order_finds_what_a_linear_programme_finds(assets, filled):
    assets = [sorted(parts, key=lambda part: part[1]) for parts in assets]
    levers = [
        Lever(0.0, list(map(Band, np.cumsum([w for w, _ in parts]), [p for _, p in parts])), [], None)
        for parts in assets
    ]
    widths, prices = np.array([part for parts in assets for part in parts]).T
    demand_kw = filled * widths.sum()
    shares_kw = list(clear(levers, demand_kw).shares_kw.values())
    cost = 0.0
    for parts, left_kw in zip(assets, shares_kw, strict=True):
        for width_kw, price in parts:
            cost, left_kw = cost + price * min(width_kw, left_kw), max(left_kw - width_kw, 0)
    best = linprog(prices, A_eq=[np.ones(len(prices))], b_eq=[demand_kw], bounds=[(0, w) for w in widths])
    assert sum(shares_kw) == approx(demand_kw, abs=1e-5)
    assert cost == approx(best.fun, abs=1e-4)


def test_heat_keeps_out_of_a_regions_notch():
    assert region.heat_at(NOTCHED, 42, 10) == approx(45.45)
    assert region.heat_at(NOTCHED, 80, 10) == 10
    assert region.nearest(NOTCHED, (42, 5)) == approx((44, 5))
