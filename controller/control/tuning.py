"""The tuned numbers of the control step's core, each with its reason."""

PRICE_DEADBAND = 0.02
"""An asset leaves the plan only for a gain above this share of the going price, so that it does not hunt."""
TIE_BREAK = 0.1
"""All tie-breaks together span this share of the deadband, so that none outweighs a real difference."""
NEGLIGIBLE_KW = 1e-6
"""Well above the solver's tolerance, and well below what any meter shows."""
NOTICEABLE_KW = 1e-3
"""A smaller move keeps the reason that its reference has."""
MOST_ROUNDINGS = 12
"""Bounds the solves in one pass. What is left then is rounded to the safe side at once."""
MOST_TRIALS = 12
"""Bounds the starts and stops that one tick tries out. The next tick goes on with the others."""
LIMIT_TOLERANCE = 0.01
"""A measured excess below this share of a limit is taken for meter noise and raises no alarm."""
ISLAND_HEADROOM = 0.1
"""The share of its power that the grid-forming asset keeps free. At its limit, no meter shows an overload."""
SHORTEST_TAPER_S = 30.0
"""The last of an energy budget is spread over this time, so that the power fades and does not step."""
TANK_CORRECTION_H = 0.5
"""With heat unmetered, a tank's distance from its plan is made up over this time."""
IMBALANCE_MEMORY_S = 30.0
"""A phase's measured excess over its estimate is averaged this long, which outlasts any skew of meters."""
OUTAGE_S = 4 * 3600.0
"""A plan assumes that a fault or local control lasts this long."""
TRACKING_TOLERANCE = 0.08
"""A device follows its setpoint while it is within this share of its rating, as ordinary inverters are."""
FIRST_RETRY_S, LONGEST_RETRY_S = 300.0, 3600.0
"""Plans do without an unresponsive device for a pause that doubles between these."""
LONG_TICK_SHARE = 0.6
"""One long tick proves nothing, since a device gets another chance within it. It counts as this much."""
STUCK_AFTER_S = 120.0
"""A live meter never shows the very same power for this long while other flows move."""
