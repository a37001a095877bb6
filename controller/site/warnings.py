"""Settings that are allowed, but have no effect or not the one they seem to have."""

from collections.abc import Iterator
from itertools import combinations

from controller.site.connectivity import network_warnings
from controller.site.consistency import all_forms, plan_steps
from controller.site.document import Place
from controller.site.errors import Finding, within
from controller.site.model import Site
from controller.site.series import Daily, Steps
from controller.site.signals import signal_warnings


def warnings_of(site: Site) -> Iterator[Finding]:
    steps = plan_steps(site)
    for place, form, _ in all_forms(site):
        if isinstance(form, Steps) and len(form.value) > steps:
            cause = f"the list has {len(form.value)} values but the plan has only {steps} steps"
            yield place, cause, "check step_min: a list has one value for each step"
        if isinstance(form, Daily):
            yield from _hidden_exceptions(place, form)
    for name, asset in site.assets.items():
        yield from within(name, asset.warnings(site))
    yield from network_warnings(site)
    yield from signal_warnings(site)


def _hidden_exceptions(place: Place, tariff: Daily) -> Iterator[Finding]:
    for (_, earlier), (position, later) in combinations(enumerate(tariff.exceptions), 2):
        if earlier.hides(later):
            cause = "this never applies, as an exception above it fits the same days"
            yield (
                (*place, "exceptions", position),
                cause,
                "move it above that one: the first that fits counts",
            )
