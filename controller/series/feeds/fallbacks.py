"""What a running site assumes of a feed that has never delivered, so that it still gets a plan.

The value is the same at all times, so no energy is moved for the sake of a guess.
"""

from controller.site.feeds import DayAheadService, Octopus
from controller.site.series import Feed, SeriesForm

WHOLESALE_PRICE, RETAIL_PRICE = 0.1, 0.25
BY_ENDING = {
    "export_price": 0.0,
    "bonus.export": 0.0,
    "bonus.own_use": 0.0,
    "price": RETAIL_PRICE,
    "emission_kg_per_kwh": 0.4,
    "kg_per_kwh": 0.0,
    "ambient_c": 10.0,
    "draw_kw": 0.0,
    "available": 1.0,
    "during": 1.0,
    ".scale": 1.0,
    ".add": 0.0,
}
"""The fallback by the end of a series' name; the first match counts. A band or a rating has none."""


def fallback_of(form: SeriesForm, name: str) -> float | None:
    """Return the value before `scale`, `add` and `tax`, or None if there is no harmless one."""
    if not isinstance(form, Feed):
        return None
    if form.fallback is not None:
        return form.fallback
    if isinstance(form, DayAheadService) and not isinstance(form, Octopus):
        return WHOLESALE_PRICE
    return next((value for ending, value in BY_ENDING.items() if name.endswith(ending)), None)
