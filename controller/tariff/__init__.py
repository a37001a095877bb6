"""The bill, as planner, checker, control step, backtest and page all see it.

A `Tariff` is a list of charges, one file for each form: `energy`, `deviation`, `demand`, `netting`, `tier`
and `fixed`. `charge.Charge` is their interface. `urdb` turns a record of the Utility Rate Database into the
site keys that they are built from.

A bill is worked out as a utility does it, in two steps. Metering adds each interval of the grid's flow to
the billing determinants: peaks, running windows and each billing month's totals, together a `Standing`.
Pricing turns a standing into items. The daemon meters each tick into the standing that it stores. A
backtest meters its trace, so the cost of any flows is the difference between two standings.

A plan starts from a standing. Each charge states its cost as rows of the linear program, and works it out
once more from the finished plan's flows, which the checker holds against the first. Only `rows` imports a
solver's libraries, and only the planner imports `rows`.

The control step asks each charge from which kW it adds which price right now.
"""
