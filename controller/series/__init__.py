"""Brings tables, tariffs and feeds onto one time grid.

`tables` and `feeds` each give an `IntervalSeries`: values that hold from a start to an end, with gaps where
nothing is known. `source` is what other packages ask. It takes the mean of any series over the steps of a
`TimeGrid`, applies fees and tax (`tariffs`), and hides what is not yet published. A missing value is NaN,
never zero.

`validation` reads all that a site names ahead of time, and reports what is wrong or implausible.
"""
