"""What a driver is shown: the visit at one charger, and nothing about the rest of the site."""

from typing import Literal

import numpy as np

from controller.control.persistent_state import ChargingSession
from controller.planning.plan import Plan
from controller.runtime.reporting.document import Document
from controller.runtime.snapshot import Snapshot
from controller.series.timegrid import Floats, iso
from controller.site.contracts import makers
from controller.site.model import Site
from controller.site.roles import Forecasted, Storing
from controller.site.sessions import ChargeMode
from drivers.points import LIMITS
from drivers.times import HOUR_S

NOTICEABLE_KW, NOTICEABLE_KWH = 0.1, 0.05


class Period(Document):
    start: str
    end: str
    energy_kwh: float
    cost: float


class Visit(Document):
    id: str
    state: Literal["charging", "waiting", "done"]
    power_kw: float | None
    """Null while the charger does not tell it."""
    departure: str
    mode: ChargeMode
    wanted_kwh: float
    delivered_kwh: float
    soc: float | None
    target_soc: float | None
    preheat_min: float
    remembered: bool | None
    """Null if no card was shown, so that nothing can be remembered."""
    cost: float
    """So far."""
    solar_share: float | None
    is_at_risk: bool
    periods: list[Period] | None
    """When the plan charges the car. Null while no plan knows of it."""


class ChargerView(Document):
    charger: str
    name: str
    chargers: list[str]
    """All that the caller may choose from."""
    time: str
    timezone: str
    currency: str
    is_online: bool
    visit: Visit | None


def view_of(
    snapshot: Snapshot, park: str, charger: str, chargers: list[str], *, is_stale: bool
) -> ChargerView:
    site, stay = snapshot.site, snapshot.persistent.stays.get(charger)
    return ChargerView(
        charger=charger,
        name=f"{site.assets[park].display_name or park} {charger.rpartition('.')[2]}",
        chargers=chargers,
        time=iso(snapshot.time_s),
        timezone=str(site.timezone),
        currency=site.currency,
        is_online=not is_stale and f"device:{charger}" not in snapshot.alarms,
        visit=_visit(snapshot, park, charger, stay) if stay and not stay.is_unplugged else None,
    )


def _visit(snapshot: Snapshot, park: str, charger: str, stay: ChargingSession) -> Visit:
    reading = snapshot.readings.get(charger, {}).get("charge_kw")
    periods = (
        planned_periods(snapshot.plan, snapshot.site, park, stay, snapshot.time_s) if snapshot.plan else None
    )
    limits = snapshot.decision.setpoints.get(charger, {})
    is_offered = any(limit.value > 0 for point, limit in limits.items() if point in LIMITS)
    is_charging = reading.value > NOTICEABLE_KW if reading else is_offered
    is_done = stay.owed_kwh < NOTICEABLE_KWH
    return Visit(
        id=stay.id,
        state="charging" if is_charging else "done" if is_done else "waiting",
        power_kw=reading.value if reading else None,
        departure=iso(stay.departure_s),
        mode=stay.mode,
        wanted_kwh=stay.wanted_kwh,
        delivered_kwh=stay.delivered_kwh,
        soc=stay.soc,
        target_soc=stay.target_soc,
        preheat_min=stay.preheat_min,
        remembered=None if stay.tag is None else f"{stay.tag:.0f}" in snapshot.persistent.needs_by_tag,
        cost=stay.cost,
        solar_share=stay.solar_share,
        is_at_risk=f"target:{charger}" in snapshot.alarms,
        periods=[] if is_done else periods,
    )


def planned_periods(
    plan: Plan, site: Site, park: str, stay: ChargingSession, time_s: float
) -> list[Period] | None:
    """Return the runs of steps from now on in which the plan charges a car, up to what it is owed."""
    cars = plan.cars.get(park, {})
    if (schedule_kw := cars.get(stay.id, cars.get(stay.booking or ""))) is None:
        return None
    power_kw, edges_s = plan.probabilities @ schedule_kw, np.maximum(plan.grid.edges_s, time_s)
    # A step's power is its mean, also where the car is there for only a part of it.
    starts_s = np.maximum(plan.grid.starts_s, stay.arrival_s)
    if stay.departure_s > time_s:
        edges_s = np.minimum(edges_s, stay.departure_s)
    present_s = np.maximum(edges_s[1:] - starts_s, 1.0)
    planned_kwh = np.where(power_kw > NOTICEABLE_KW, power_kw, 0.0) * plan.grid.hours
    owed_kwh = stay.owed_kwh + float(np.maximum(-power_kw, 0.0) @ np.diff(edges_s)) / HOUR_S
    totals_kwh = np.minimum(np.cumsum(planned_kwh * np.diff(edges_s) / present_s), owed_kwh)
    periods: list[Period] = []
    for step, (kwh, price) in enumerate(
        zip(np.diff(totals_kwh, prepend=0.0), _prices(plan, site, park), strict=True)
    ):
        if kwh > 1e-6:
            start, end = iso(edges_s[step]), iso(edges_s[step + 1])
            if not periods or periods[-1].end != start:
                periods.append(Period(start=start, end=end, energy_kwh=0.0, cost=0.0))
            period = periods[-1]
            period.end, period.energy_kwh, period.cost = (
                end,
                period.energy_kwh + kwh,
                period.cost + kwh * price,
            )
    return [period for period in periods if period.energy_kwh >= NOTICEABLE_KWH]


def _prices(plan: Plan, site: Site, park: str) -> Floats:
    """Return each step's price as a visit is billed: the site's solar share at the export price."""
    nothing, expected = np.zeros(len(plan.grid)), plan.expected
    if not (grid := site.grid_name):
        return plan.marginal_prices.get(site.assets[park].main_bus, nothing)
    sunny = {name for name, asset in site.of(Forecasted).items() if asset.follows_sun}
    stores = [
        (name, it.main_bus) for name, it in site.of(Storing).items() if site.carriers[it.main_bus] == "power"
    ]
    given_kw = [
        (name, np.maximum(expected[name].get(f"{bus}_kw", nothing), 0.0))
        for name, bus in (*makers(site), *stores, (grid, "power"))
    ]
    solar_kw = sum((kw for name, kw in given_kw if name in sunny), nothing)
    share = solar_kw / np.maximum(sum((kw for _, kw in given_kw), nothing), 1e-9)
    export_price, import_price = (
        plan.series.get((grid, key), nothing) for key in ("export_price", "import_price")
    )
    prices: Floats = share * export_price + (1 - share) * import_price
    return prices
