"""Forecasts demand, output and prices, and makes scenarios around the forecasts.

All work is done on the quarter-hours of a `timeline` that reaches twelve weeks back.

1. `series_forecaster` gathers what is known of a load or a renewable, and `extrapolation` of a given series.
2. `regression` forecasts each as its typical day (`daily_profile`) plus an anomaly. `priors` holds what is
   assumed while there is little data, and `weather` turns a weather forecast into power.
3. Replaying that forecast on each earlier day gives one path of errors for each day, across all series.
4. `scenarios` combines those paths into a few scenarios whose mean is the forecast.

`forecaster` runs these stages and returns a `ScenarioSet`. For a rolling plan it adds expected `cars` and the
recent `past`, and it corrects a fit by new readings (`update`) for some hours before it fits again.
`accuracy` scores the result.
"""
