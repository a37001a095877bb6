from controller.runtime.observations import KEPT_S, QUARTER_S, ForecastHistory

KEPT = KEPT_S // QUARTER_S


def test_twelve_weeks_are_kept_and_a_clock_set_back_drops_the_future():
    forecast_history = ForecastHistory()
    for quarter in [*range(KEPT + 10), KEPT]:
        forecast_history.note_quarter(quarter * QUARTER_S, {"hall": {"natural_kw": quarter}})
    times_s, powers_kw = forecast_history.observations({}).past_kw["hall"]
    assert powers_kw.tolist() == (times_s / QUARTER_S).tolist() == list(range(10, KEPT + 1))
