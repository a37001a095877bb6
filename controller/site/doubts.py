"""Settings that are allowed, but have no effect or not the one they seem to have."""

from collections.abc import Iterator
from itertools import combinations

from controller.assets.converter.settings import Chp, Curve, Unit
from controller.assets.grid.settings import Grid
from controller.site.consistency import Finding, all_forms, plan_steps
from controller.site.document import Place
from controller.site.model import Site
from controller.site.series import ZERO, Daily, Steps


def doubts(site: Site) -> Iterator[Finding]:
    steps = plan_steps(site)
    for place, form, _ in all_forms(site):
        if isinstance(form, Steps) and len(form.value) > steps:
            cause = f"the list has {len(form.value)} values but the plan has only {steps} steps"
            yield place, cause, "check step_min: a list has one value for each step"
        if isinstance(form, Daily):
            yield from _hidden_exceptions(place, form)
    for name, grid in site.of(Grid).items():
        if grid.export_price != ZERO and "export_max_kw" not in grid.model_fields_set:
            yield ("assets", name, "export_price"), "nothing may be exported", "set export_max_kw"
    for name, unit in site.of(Unit).items():
        yield from _costs_without_effect(("assets", name), unit)


def _hidden_exceptions(place: Place, tariff: Daily) -> Iterator[Finding]:
    for (_, earlier), (position, later) in combinations(enumerate(tariff.exceptions), 2):
        if earlier.hides(later):
            cause = "this never applies, as an exception above it fits the same days"
            yield (
                (*place, "exceptions", position),
                cause,
                "move it above that one: the first that fits counts",
            )


def _costs_without_effect(place: Place, unit: Unit) -> Iterator[Finding]:
    if (unit.fuel == Curve()) != (unit.fuel_price == ZERO):
        yield place, "fuel costs nothing unless both fuel and fuel_price are given", "add the other one"
    if isinstance(unit, Chp):
        return
    absent = "heat" if unit.main_bus == "power" else "power"
    for key, curve in unit:
        if isinstance(curve, Curve) and any(size and absent in term for term, size in curve):
            yield (
                (*place, key),
                f"this unit puts out no {absent}",
                f"give the amount per kWh of {unit.main_bus}",
            )
