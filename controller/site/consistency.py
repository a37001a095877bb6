"""Mistakes that show only when one part of a site is held against another."""

import math
from collections.abc import Iterator

from controller.site.asset import Asset
from controller.site.connectivity import network_mistakes
from controller.site.document import Place
from controller.site.errors import Finding, quoted, suggestion, within
from controller.site.limits import PLAN_STEPS, SCENARIO_STEPS
from controller.site.model import Site
from controller.site.roles import Visited
from controller.site.series import (
    Adjustable,
    ByScenario,
    Constant,
    Daily,
    Feed,
    Generated,
    OpenMeteoFeed,
    SeriesForm,
    Steps,
    TopicFeed,
)
from controller.site.sessions import GeneratedSessions
from controller.site.signals import signal_mistakes
from controller.site.units import Quantity, Unit, currency_code, parse_unit, quantity_of
from drivers.mqtt.settings import MqttEndpoint


def all_series(site: Site) -> Iterator[tuple[Place, SeriesForm, Quantity | None]]:
    """Yield every series with its place in the site file and what it measures."""
    for key, form in site.temperature:
        if isinstance(form, SeriesForm):
            yield ("temperature", key), form, "temperature"
    for (name, path), form in site.series.items():
        keys = (int(key) if key.isdigit() else key for key in path.split("."))
        yield ("assets", name, *keys), form, quantity_of(path)
    for name, signal in site.signals.items():
        for point, form in signal.history.items():
            yield ("signals", name, "history", point), form, None


def all_forms(site: Site) -> Iterator[tuple[Place, SeriesForm, Quantity | None]]:
    """Yield what `all_series` does, and also the series within each one."""
    for place, series, quantity in all_series(site):
        for keys, form in series.parts():
            yield (*place, *keys), form, None if "scale" in keys else quantity


def generated_places(site: Site) -> Iterator[Place]:
    """Yield each place where the site file asks for made-up data."""
    yield from (place for place, form, _ in all_forms(site) if isinstance(form, Generated))
    for name, park in site.of(Visited).items():
        if isinstance(park.sessions, GeneratedSessions):
            yield "assets", name, "sessions"


def plan_steps(site: Site) -> int:
    return math.ceil(site.planning.horizon_h * 60 / site.planning.step_min - 1e-9)


def _unknown_chargers(site: Site) -> Iterator[Finding]:
    known = [each for name, park in site.of(Visited).items() for each in (name, *park.device_settings(name))]
    for name, user in site.web.users.items():
        for at, charger in enumerate(user.chargers):
            if charger not in known:
                remedy = suggestion(charger, known) if known else "the site has none, so remove this user"
                yield ("web", "users", name, "chargers", at), f"there is no charger {quoted(charger)}", remedy


def inconsistencies(site: Site) -> Iterator[Finding]:
    steps = plan_steps(site)
    given = [form for _, form, _ in all_forms(site) if isinstance(form, ByScenario)]
    probabilities = site.scenarios.probabilities if site.scenarios else None
    scenarios = len(probabilities or (given[0].by_scenario if given else ()))
    yield from _size(steps, scenarios or (site.scenarios.count if site.scenarios else 1))
    misjoined = list(network_mistakes(site))
    yield from misjoined or signal_mistakes(site)
    yield from _unknown_chargers(site)
    for name, asset in site.assets.items():
        yield from within(name, [*asset.mistakes(site), *_listed_not_positive(asset)])
    for place, form, quantity in all_forms(site):
        if isinstance(form, Steps) and len(form.value) < steps:
            cause = f"the list has {len(form.value)} values but the plan has {steps} steps"
            yield place, cause, "give one value for each step_min of horizon_h"
        if isinstance(form, ByScenario):
            yield from _scenario_count(site, place, form, scenarios)
        if isinstance(form, Daily) and form.names_holidays and not site.location.country:
            yield place, "the tariff names holidays but the site has no country", "set location.country"
        if isinstance(form, Feed):
            yield from _feed_needs(site, place, form)
        if isinstance(form, Adjustable) and (unit := form.unit or getattr(form, "usual_unit", None)):
            yield from unit_mismatch(
                site, (*place, "unit") if form.unit else place, form, parse_unit(unit), quantity
            )


def _size(steps: int, scenarios: int) -> Iterator[Finding]:
    remedy = "shorten horizon_h or lengthen step_min"
    if steps > PLAN_STEPS:
        yield ("planning",), f"{steps:,} steps pass the limit of {PLAN_STEPS:,}", remedy
    elif steps * scenarios > SCENARIO_STEPS:
        cause = f"{scenarios:,} scenarios of {steps:,} steps pass the limit of {SCENARIO_STEPS:,} in all"
        yield ("scenarios",), cause, f"use fewer scenarios, {remedy}"


def _listed_not_positive(asset: Asset) -> Iterator[Finding]:
    """Judge the values that the site file lists. Those of tables are judged when they are read."""
    for key in asset.positive_keys:
        form = getattr(asset, key)
        if form.extremes != form.bounds and form.extremes[0] <= 0:
            yield not_positive(key, form.extremes[0])


def not_positive(key: str, lowest: float) -> Finding:
    return (key,), f"{lowest:g} is too small", "give a value above 0 for all times"


def broker_of(form: TopicFeed, site: Site) -> MqttEndpoint | None:
    brokers = {device.mqtt for device in site.devices.values() if device.mqtt}
    return form.mqtt or site.mqtt or (brokers.pop() if len(brokers) == 1 else None)


def _feed_needs(site: Site, place: Place, form: Feed) -> Iterator[Finding]:
    if isinstance(form, TopicFeed) and broker_of(form, site) is None:
        yield place, "it is not clear which broker has this topic", "add mqtt: {host: ...}"
    if isinstance(form, OpenMeteoFeed) and None in (site.location.latitude, site.location.longitude):
        yield (
            place,
            "the weather feed needs the site's position",
            "set location.latitude and location.longitude",
        )


def unit_mismatch(
    site: Site, place: Place, form: Adjustable, unit: Unit, quantity: Quantity | None
) -> Iterator[Finding]:
    """Find a unit that does not fit its key. A `scale` may convert to another quantity or currency."""
    if unit.is_energy and isinstance(form, Constant | Daily | Generated):
        yield place, "an energy needs rows that say how long it took", "give a power, such as kW"
    if form.scale is not None and unit.quantity not in ("price", "emission"):
        return
    if quantity and unit.quantity != quantity:
        cause = (
            f"the unit measures {'energy' if unit.is_energy else unit.quantity}, but this key is {quantity}"
        )
        yield place, cause, "check the column, and set unit to what it holds"
    elif unit.currency not in ("", currency_code(site.currency) or unit.currency) and form.scale is None:
        cause = f"the prices are in {unit.currency}, but the site counts in {site.currency}"
        yield place, cause, f"set currency: {unit.currency}, or give the exchange rate as scale"


def _scenario_count(site: Site, place: Place, form: ByScenario, expected: int) -> Iterator[Finding]:
    if "by_scenario" in place[2:]:
        yield place, "by_scenario stands within by_scenario", "give one plain series for each scenario"
    elif site.scenarios is None or site.scenarios.method != "given":
        yield (
            place,
            "by_scenario needs given scenarios",
            "add scenarios: {method: given, probabilities: [...]}",
        )
    elif len(form.by_scenario) != expected:
        cause = f"there are {len(form.by_scenario)} series but {expected} scenarios"
        yield place, cause, "give one series for each of scenarios.probabilities"
