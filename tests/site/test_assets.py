"""What the settings of an asset work out for the other layers."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from controller.assets.appliance.settings import Appliance
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.site import region

L_SHAPE = [(0, 0), (4, 0), (4, 2), (2, 2), (2, 4), (0, 4)]


def test_the_margin_narrows_both_limits():
    grid = Grid(type="grid", import_max_kw=100, export_max_kw=30, margin_kw=5, import_price=0)
    assert (grid.import_limit_kw, grid.export_limit_kw) == (95, 25)


@pytest.mark.parametrize("safe", [{"limit_a": 10}, {"limit_kw": 6.9}])
def test_a_safe_current_and_a_safe_power_agree(safe):
    park = EvChargers(type="ev_chargers", count=1, max_kw=11, safe=safe)
    assert (park.safe_a, park.safe_kw) == pytest.approx((10, 6.9))


def test_an_appliance_without_a_window_has_the_whole_local_day():
    zone = ZoneInfo("Europe/Berlin")
    noon_s = datetime(2024, 3, 31, 12, tzinfo=zone).timestamp()
    windows = Appliance(type="appliance", cycle_kw=[1]).windows(noon_s, noon_s + 1, zone)
    assert list(windows) == [(noon_s - 11 * 3600, noon_s + 12 * 3600)]


@pytest.mark.parametrize(("point", "nearest"), [((1, 3), (1, 3)), ((3, 2.5), (3, 2)), ((5, -1), (4, 0))])
def test_the_nearest_point_of_a_region_that_is_not_convex(point, nearest):
    assert region.nearest(L_SHAPE, point) == nearest
