import numpy as np
from pytest import approx

from controller.planning.peak_shaving import Courses, Outage, PeakShaving, Pool

POOL = Pool(capacity_kwh=100, charge_max_kw=50, discharge_max_kw=50, units_kw=0)


def shaving(net_kw, pool=POOL, applies=True):
    net_kw = np.array([net_kw], dtype=float)
    courses = Courses(np.arange(net_kw.size + 1.0), net_kw, np.broadcast_to(applies, net_kw.shape))
    return PeakShaving(courses, np.zeros(1), pool, window_h=0.25)


def test_the_stored_energy_is_spread_over_the_spell():
    assert shaving([80, 80, 80, 80, 20, 20]).least_kw(100).item() == approx(55)


def test_a_store_gives_no_more_than_its_rating():
    assert shaving([120, 20, 20]).least_kw(100).item() == approx(70)


def test_units_help_and_hours_without_the_charge_do_not_count():
    assert shaving([80] * 4, POOL._replace(units_kw=30)).least_kw(100).item() == approx(25)
    assert shaving([80, 80, 200, 200], applies=[True, True, False, False]).least_kw(60).item() == approx(50)


def test_a_lack_that_is_noticed_late_raises_the_peak_further_but_never_beyond_the_demand():
    spell = shaving([50] * 24)
    timely_kw = spell.least_kw(240)[:, 0]
    assert timely_kw == approx([40])
    assert spell.late_kw(np.array([240, 210, 0]), timely_kw).ravel() == approx([40, 45, 50])


def test_the_stores_must_bridge_the_restart_of_a_unit():
    spell, held_kw = shaving([80] * 4, POOL._replace(units_kw=30)), np.array([50.0])
    assert spell.late_kw(np.array([0, 15, 30]), held_kw).ravel() == approx([50, 50, 50])
    assert spell.late_kw(np.array([0, 15, 30]), held_kw, Outage(30, 1)).ravel() == approx([80, 65, 50])
