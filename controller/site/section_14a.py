"""Works out the least power that a German grid operator must leave to devices behind an energy manager.

The rule is item 4.5.2 of annex 1 to the Bundesnetzagentur's ruling BK6-22-300, under section 14a EnWG.
"""

from collections.abc import Sequence

from controller.site.contracts import Consumer

FLOOR_KW = 4.2
"""The minimum for one device. It is also the rating that a device must exceed to count."""
LARGE_KW, LARGE_SHARE = 11.0, 0.4
"""Heating or cooling above this rating keeps this share of it."""
SIMULTANEITY = (0.8, 0.75, 0.7, 0.65, 0.6, 0.55, 0.5, 0.45)
"""The factor for two devices, three, and so on. The last holds for nine or more."""


def minimum_kw(consumers: Sequence[Consumer]) -> float:
    """Return the minimum. All heating counts as one device, and so does all cooling (item 2.4.2)."""
    thermal_kw = [
        sum(it.rated_kw or 0.0 for it in consumers if it.use == use) for use in ("heating", "cooling")
    ]
    single_kw = [it.rated_kw or 0.0 for it in consumers if it.use == "charging"]
    further = max(sum(rated_kw > FLOOR_KW for rated_kw in (*thermal_kw, *single_kw)) - 1, 0)
    first_kw = LARGE_SHARE * max(thermal_kw) if max(thermal_kw) > LARGE_KW else FLOOR_KW
    return round(first_kw + further * SIMULTANEITY[min(further, len(SIMULTANEITY)) - 1] * FLOOR_KW, 6)
