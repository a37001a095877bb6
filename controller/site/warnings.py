"""Settings that are allowed, but have no effect or not the one they seem to have."""

from collections.abc import Iterator
from itertools import combinations

from controller.site.connectivity import network_warnings
from controller.site.consistency import all_forms, generated_places, plan_steps
from controller.site.countries import AROUND_120_V, country_of_zone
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
    yield from _assumed_voltage(site)
    if {device.is_simulated for device in site.devices.values()} == {True, False}:
        for place in generated_places(site):
            yield place, "real devices would be steered by made-up data", "replace it before you run the site"


def _assumed_voltage(site: Site) -> Iterator[Finding]:
    """Warn where amperes are converted at 230 V in a country of 120 V, which lets a fuse be overloaded."""
    if not (site.grid and site.grid_name) or "voltage_v" in site.grid.model_fields_set:
        return
    country = (site.location.country or country_of_zone(site.timezone.key) or "")[:2].upper()
    has_fuses = any(circuit.phase_max_a for circuit in site.network.circuits.values())
    sets_currents = any(
        device and "limit_a" in device.writable
        for name, asset in site.assets.items()
        if "voltage_v" not in asset.model_fields_set
        for device in asset.device_settings(name).values()
    )
    if country in AROUND_120_V.split() and (has_fuses or sets_currents):
        cause = f"amperes are converted at {site.grid.voltage_v:g} V, which is unusual in {country}"
        yield ("assets", site.grid_name), cause, "set voltage_v, from phase to neutral, such as 120 or 277"


def _hidden_exceptions(place: Place, tariff: Daily) -> Iterator[Finding]:
    for (_, earlier), (position, later) in combinations(enumerate(tariff.exceptions), 2):
        if earlier.hides(later):
            cause = "this never applies, as an exception above it fits the same days"
            yield (
                (*place, "exceptions", position),
                cause,
                "move it above that one: the first that fits counts",
            )
