import numpy as np
from pytest import approx

from controller.forecast.scenario_set import Past
from controller.planning.value_function import StoreFigures, terminal_shares

HOURS = np.arange(28 * 96) / 4 % 24
STORE = StoreFigures("power", 1.0, 20.0, 10.0, 10.0, 1.0, 1.0, 0.0, 100.0, 0.0, True)


def shares(net_kw, price, hour, **figures):
    net_kw, price = (np.broadcast_to(each, HOURS.shape).astype(float) for each in (net_kw, price))
    past = Past(0.0, 28, {"power": net_kw}, 0 * HOURS, {"import_price": price})
    return terminal_shares(past, STORE._replace(**figures), (30 * 24 + hour) * 3600)


def test_energy_is_worth_the_dear_price_before_the_dear_hours_and_the_cheap_one_before_the_cheap():
    price = np.where(HOURS < 12, 0.1, 0.3)
    assert shares(5, price, 12) == approx([1.5] * 5, rel=0.03)
    assert shares(5, price, 0) == approx([0.5] * 5, rel=0.05)


def test_only_what_lasts_until_the_sun_fills_the_store_has_a_worth():
    # From 04:00, 2 kW for four hours take 8 of the 20 kWh.
    worth = shares(np.where((HOURS >= 8) & (HOURS < 16), -10, 2), 0.3, 4)
    assert worth[:2] == approx([1, 1], abs=0.03)
    assert worth[3:] == approx([0, 0], abs=0.03)


def test_a_store_that_may_not_buy_values_its_energy_by_the_dear_hours_at_any_time():
    price = np.where(HOURS < 12, 0.1, 0.3)
    assert shares(5, price, 0, supply_max_kw=0.0) == approx([1.5] * 5, rel=0.06)


def test_a_leaking_tank_is_worth_less_the_longer_its_heat_must_wait():
    worth = shares(1, 0.3, 0, loss_per_h=0.05, has_tariff=False, supply_max_kw=0.0)
    assert (np.diff(worth) < -0.05).all()
    assert worth[0] > 0.85 > 0.55 > worth[-1]


def test_without_a_past_the_worth_falls_evenly():
    assert terminal_shares(None, STORE, 0.0) == approx([0.975, 0.9125, 0.8125, 0.6875, 0.5625])
