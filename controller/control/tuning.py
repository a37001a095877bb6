"""The tuned numbers of the control step's core, each with its reason."""

PRICE_DEADBAND = 0.02
"""An asset leaves the plan only for a gain above this share of the going price, so that it does not hunt."""
LAST_RESORT_DEADBANDS = 1.5
"""Curtailment, and an import or export that is not planned, have this many deadbands where a store has one.
So at equal worth a store takes the sure kWh now, and does not wait for a forecast one."""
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
CAUTIOUS_RESPONSE_S = 12.0
"""Until it is measured, a device may take this long to follow: 8 s of dead time, and a lag."""
CAUTIOUS_DELAY_S = 6.0
"""Until they are measured, a meter may be this late, and may refresh this seldom."""
FIRST_PATIENCE_S = 4.0
"""A device that has never been seen to respond is counted on for this long. Then others make up for it."""
TIMING_MARGIN = 1.2
"""Measured times are stretched by this, since no two responses are quite alike."""
LEAST_STEP_SHARE, LEAST_STEP_NOISES = 0.08, 8.0
"""A move is timed only if it is this share of the rating, and this many times the meter's noise."""
LONGEST_STEP_S = 30.0
"""A response that takes longer than this is not timed, since something else has probably moved the flow."""
WRITE_DEADBAND, WRITE_DEADBAND_NOISES = 0.01, 4.0
"""A setpoint is kept for a change below this share of the rating and this many times the meter's noise."""
REFRESH_S = 10.0
"""Setpoints are repeated this often anyway, so a small change goes out then at no cost."""
RINGING_REVERSALS, RINGING_WITHIN_S, RINGING_SHARE = 4, 120.0, 0.05
"""So many reversals of this share of the rating count as ringing, if the device explains them."""
RINGING_GAIN = 1.5
"""A device that gives this many times its setpoint makes each correction overshoot by half."""
DAMPED_FOR_S = 900.0
"""How long a device that has rung is treated with caution."""
SATURATION_KEPT_S = 1800.0
"""A power at which a device saturated is forgotten once it has not mattered for this long."""
SURPLUS_BORNE_S = 4.0
"""Water or an island's rotating mass takes a surplus for this long before a unit is stopped for it."""
THERMAL_SURPLUS_BORNE_S = 90.0
"""A heat pump or a chiller turns itself down meanwhile. A store that fills as a step ends causes no stop."""
SHORTFALL_PEAK_S = 30.0
"""A unit's shortfall is remembered this long, since a lowered setpoint hides it until the unit follows."""
SHORTFALL_MEMORY_S = 3600.0
"""What makes up for weak units fades over this time, so that it ends once it is no longer needed."""
STEPS_KEPT = 5
"""A device's figures are the medians of this many step responses."""
GAIN_RANGE = (0.85, 1.15)
"""A gain beyond this is a wrong scale or a saturation, which a correction would only hide."""
GAIN_STEP = 0.25
"""The share of a reading at rest that goes into the gain. The rest averages the meter's noise away."""
CLOSING_IN_S = 3.0
"""A device with a lag of up to 4 s has less of its way left than it has made in this time."""
FIRST_PROBE = 0.14
"""A saturated device is sent this share of its rating more. One that gives 8 % too little still shows it."""
