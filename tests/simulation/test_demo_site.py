from datetime import UTC, datetime

import numpy as np
import pytest

from controller.planning.single_plan import plan_site
from controller.series.timegrid import TimeGrid
from controller.simulation.demo.campus import CLIMATE, write_demo_site
from controller.site.loading import load_site


def instant(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "start_s", [instant(2026, 1, 14, 6), instant(2026, 7, 4, 23), instant(2026, 10, 24, 12)]
)
def test_any_day_of_the_demo_has_work_for_every_asset(tmp_path, start_s):
    site = load_site(write_demo_site(tmp_path, start_s, 1, 5020, 1883))
    plan = plan_site(site, start_s).expected
    assert plan["chp"]["power_kw"].max() >= 30
    assert np.ptp(plan["battery"]["soc"]) > 0.3
    assert plan["car_park"]["power_kw"].min() < -4
    assert plan["offices"]["shifted_kw"].min() < -3


def test_generated_data_agrees_where_spans_overlap():
    whole, part = (
        TimeGrid.regular(instant(2026, 5, day), 96 * (6 - day), 900, CLIMATE.zone) for day in (1, 4)
    )
    for series in (CLIMATE.sun, CLIMATE.wind, CLIMATE.temperature_c, CLIMATE.spot_price):
        assert series(part) == pytest.approx(series(whole)[-len(part) :])


def test_generated_weather_has_nights_and_seasons():
    winter, summer = (
        TimeGrid.regular(instant(2026, month, 1), 24 * 28, 3600, CLIMATE.zone) for month in (1, 7)
    )
    assert CLIMATE.sun(summer)[::24].max() == 0
    assert CLIMATE.sun(summer).mean() > 2 * CLIMATE.sun(winter).mean() > 0
    assert CLIMATE.heat_demand(winter, "h").mean() > 2 * CLIMATE.heat_demand(summer, "h").mean() > 0
