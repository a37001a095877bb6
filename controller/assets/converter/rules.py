"""What each type of unit does when there is no plan."""

from controller.assets.converter.characteristic import Characteristic
from controller.assets.converter.settings import Chp, Unit
from controller.control.fallback import AggregateStorage
from controller.control.offers import clamp
from controller.site import region

TANK_START, TANK_AIM, TANK_STOP = 0.4, 0.65, 0.95
"""Where a tank starts a CHP unit, where it is steered to, and where it stops it, as shares of its band."""
TANK_READY = 0.9
"""A store that nothing fills for free is kept here, for a peak that its units cannot meet alone."""
TANK_FILL_H = 2.0
BATTERY_START, BATTERY_STOP = 0.15, 0.7
"""The shares of their band at which an island's batteries start and stop its generator."""
BATTERY_FILL_H = 3.0
GAS_START, GAS_STOP = 0.2, 0.15
"""Where a gas store lets a fuel cell start, and stops it. The rest is for other demand and for outages."""


def heat_led_rule(
    chp: Chp, running: bool, heat_kw: float, power_kw: float, tanks: AggregateStorage
) -> tuple[bool, float, float]:
    """Return whether a CHP unit runs, and its power and heat."""
    fill, band_kwh = tanks.fill, tanks.band_kwh
    least_heat_kw = min(heat_kw for _, heat_kw in chp.region)
    if fill is None:
        on = heat_kw > least_heat_kw * (0.95 if running else 1.15)
    elif running:
        on = fill < TANK_STOP or heat_kw > least_heat_kw
    else:
        fits = (least_heat_kw - heat_kw) * chp.min_up_h < (TANK_STOP - fill) * band_kwh
        on = fits and (fill < TANK_START or heat_kw > 1.15 * least_heat_kw)
    if fill is not None:
        heat_kw += (TANK_AIM - fill) * band_kwh / TANK_FILL_H
    heat_kw = max(heat_kw, 0.0)
    # It follows heat, but makes no more power than the site uses, as far as its region allows.
    most_heat_kw = max(*(heat for _, heat in chp.region), 1e-9)
    led_kw = region.nearest(chp.region, (heat_kw * chp.max_kw / most_heat_kw, heat_kw))[0]
    output_kw = clamp(min(led_kw, power_kw), chp.min_kw, chp.max_kw)
    return on, output_kw, region.heat_at(chp.region, output_kw, heat_kw)


def peak_boiler_rule(
    unit: Characteristic, running: bool, demand_kw: float, tanks: AggregateStorage
) -> tuple[bool, float]:
    """Keep a tank from running empty, and leave the rest to a CHP unit or the sun, if either fills it."""
    if tanks.fill is not None:
        aim = TANK_START / 2 if tanks.has_free_supply else TANK_READY
        demand_kw += (aim - tanks.fill) * tanks.band_kwh / (TANK_FILL_H / 4)
    return demand_kw > unit.min_kw * (0.3 if running else 0.8), clamp(demand_kw, 0.0, unit.max_kw)


def backup_generator_rule(
    unit: Unit, max_kw: float, running: bool, power_kw: float, charge: AggregateStorage
) -> tuple[bool, float]:
    """Refill an island's batteries once they run low."""
    # Once stopped it cannot help for a while, which the batteries must bridge.
    is_bridged = power_kw * unit.min_down_h <= (charge.fill or 0.0) * charge.band_kwh
    if charge.fill is None or charge.fill > (BATTERY_STOP if running else BATTERY_START):
        return running and not is_bridged, power_kw
    refill_kw = (1 - charge.fill) * charge.band_kwh / BATTERY_FILL_H
    return power_kw > 0 or (running and charge.fill < 2 * BATTERY_START), min(power_kw + refill_kw, max_kw)


def stored_gas_rule(
    unit: Characteristic, running: bool, power_kw: float, charge: AggregateStorage, gas: AggregateStorage
) -> bool:
    """Say whether to cover from the site's own gas what the batteries no longer can."""
    has_gas = (gas.fill or 0.0) > (GAS_STOP if running else GAS_START)
    is_low = (charge.fill or 0.0) < BATTERY_START * (2 if running else 1)
    return has_gas and is_low and power_kw > unit.min_kw * (1.0 if running else 1.15)


def surplus_rule(
    unit: Characteristic, running: bool, surplus_kw: float, demand_kw: float, store: AggregateStorage
) -> tuple[bool, float]:
    """Make gas for the demand, and from a surplus while the store has room. Both are in kW of output."""
    output_kw = demand_kw if not store.fill or store.fill < BATTERY_START else 0.0
    if store.fill is not None and store.fill < TANK_STOP:
        output_kw = max(output_kw, surplus_kw)
    return output_kw > unit.min_kw * (1.0 if running else 1.15), clamp(output_kw, 0.0, unit.max_kw)
