"""Works out what people and other systems are told about money: the bill, savings and energy by asset.

`bill` prices the standing that the control step meters, and `projection` carries it on to the month's end.

All other figures come from the history, one local day at a time. `recording` reads a day. `baseline` works
out what the same site would have done without control, and `savings` holds the day against that. `stock`
keeps the cost of what is in each store, `periods` adds the charges that depend on a whole billing period,
and `energy` sums up each asset. `days` runs these in order and keeps the days that are over. `summary` joins
the bill and the days.

Nothing here runs in a tick. The coroutines yield after each day, so that their thread can rest.
"""
