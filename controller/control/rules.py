"""What to do without a plan: heat-led CHP, self-consumption, cars charged on arrival.

The rules know no tariff. Their prices only rank the options: own power first, then the battery,
then the grid.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from controller.assets.converter.settings import Chp, HeatPump
from controller.assets.grid.settings import Grid
from controller.assets.storage.settings import Store
from controller.control.assets.base import AssetControl
from controller.control.assets.loads import LoadControl
from controller.control.assets.stores import StoreControl
from controller.control.assets.units import UnitControl
from controller.control.frame import Frame
from controller.control.guide import Guide
from controller.control.merit import clamp
from controller.site import region
from controller.site.model import SeriesKey, Site
from controller.site.series import Constant

IMPORT_PRICE, STORED_VALUE, EXPORT_PRICE = 1.0, 0.5, 0.2
# Where a tank starts a CHP unit, where it is steered to, and where it stops it, as shares of its band.
TANK_START, TANK_AIM, TANK_STOP = 0.4, 0.65, 0.95
TANK_FILL_H = 2.0
# Likewise for an island's batteries and its generator.
BATTERY_START, BATTERY_STOP = 0.15, 0.7
BATTERY_FILL_H = 3.0
PEAK_RESERVE = 0.5
"""Where a peak is charged, this share of a battery is kept for shaving it."""

Target = dict[str, float]


class Stock(NamedTuple):
    """Several stores as one."""

    fill: float | None
    """The share of their bands that is filled; None without a store."""
    room_kwh: float


def blank_guide(site: Site) -> Guide:
    """Prices and constant series, with no targets yet."""
    series: dict[SeriesKey, float] = {
        key: form.value for key, form in site.series.items() if isinstance(form, Constant)
    }
    for name in site.of(Grid):
        series[name, "import_price"], series[name, "export_price"] = IMPORT_PRICE, EXPORT_PRICE
    prices = {"power": STORED_VALUE, "heat": STORED_VALUE}
    return Guide({}, series, prices, dict.fromkeys(site.of(Store), STORED_VALUE))


def guide_by_rules(frame: Frame, assets: Mapping[str, AssetControl[Any]], power_kw: float) -> Guide:
    """`power_kw` is the demand that units, stores and the grid must cover together."""
    targets: dict[str, Target] = {}
    stores = [asset for asset in assets.values() if isinstance(asset, StoreControl) and asset.usable]
    tanks = [store for store in stores if store.asset.main_bus == "heat"]
    batteries = [store for store in stores if store not in tanks]
    heat, charge = _stock_of(tanks), _stock_of(batteries)
    heat_kw = sum(
        asset.natural_kw or 0.0
        for asset in assets.values()
        if isinstance(asset, LoadControl) and asset.asset.main_bus == "heat"
    )
    units = [asset for asset in assets.values() if isinstance(asset, UnitControl) and asset.usable]
    for unit in sorted(
        units, key=lambda unit: (not isinstance(unit.asset, Chp), not isinstance(unit.asset, HeatPump))
    ):
        running = unit.switch.book(frame).running
        if isinstance(unit.asset, Chp):
            target = _heat_led(unit.asset, running, heat_kw, power_kw, heat)
        elif unit.asset.main_bus == "heat":
            target = _topping_up(unit, running, heat_kw, heat)
        else:
            target = _backing_up(frame, unit, running, power_kw, charge)
        if frame.tick.awaiting_plan and (unit.asset.min_kw or unit.asset.main_bus == "power"):
            target["on"] = float(running)
        targets[unit.name] = target
        heat_kw -= target["on"] * target.get("heat_kw", 0.0)
        power_kw -= target["on"] * target.get("power_kw", 0.0)
    for store in batteries:
        if not frame.ledger.islanded and any(grid.peak_price_per_kw for grid in store.site.of(Grid).values()):
            band = store.asset.max_soc - store.asset.min_soc
            floor_soc = store.asset.min_soc + PEAK_RESERVE * band
            refill_kw = (floor_soc - store.soc) * store.asset.capacity_kwh
            targets[store.name] = {"floor_soc": floor_soc, "power_kw": -max(refill_kw, 0.0)}
    return Guide(targets, frame.guide.series, frame.guide.marginal_prices, frame.guide.energy_values)


def _stock_of(stores: Sequence[StoreControl]) -> Stock:
    room_kwh = sum((s.asset.max_soc - s.asset.min_soc) * s.asset.capacity_kwh for s in stores)
    held_kwh = sum((s.soc - s.asset.min_soc) * s.asset.capacity_kwh for s in stores)
    return Stock(held_kwh / room_kwh if room_kwh else None, room_kwh)


def _backing_up(frame: Frame, unit: UnitControl, running: bool, power_kw: float, charge: Stock) -> Target:
    """On the grid, only a shortage starts a generator. In an island it also refills the batteries."""
    if unit.site.grid_name and not frame.ledger.islanded:
        return {"on": 0.0, "power_kw": 0.0}
    # Once stopped it cannot help for a while, which the batteries must bridge.
    bridged = power_kw * unit.asset.min_down_h <= (charge.fill or 0.0) * charge.room_kwh
    if charge.fill is None or charge.fill > (BATTERY_STOP if running else BATTERY_START):
        return {"on": float(running and not bridged), "power_kw": power_kw}
    refill_kw = (1 - charge.fill) * charge.room_kwh / BATTERY_FILL_H
    on = power_kw > 0 or (running and charge.fill < 2 * BATTERY_START)
    return {"on": float(on), "power_kw": min(power_kw + refill_kw, unit.asset.max_kw)}


def _heat_led(chp: Chp, running: bool, heat_kw: float, power_kw: float, tanks: Stock) -> Target:
    fill, room_kwh = tanks
    least_heat_kw = min(heat_kw for _, heat_kw in chp.region)
    if fill is None:
        on = heat_kw > least_heat_kw * (0.95 if running else 1.15)
    elif running:
        on = fill < TANK_STOP or heat_kw > least_heat_kw
    else:
        fits = (least_heat_kw - heat_kw) * chp.min_up_h < (TANK_STOP - fill) * room_kwh
        on = fits and (fill < TANK_START or heat_kw > 1.15 * least_heat_kw)
    if fill is not None:
        heat_kw += (TANK_AIM - fill) * room_kwh / TANK_FILL_H
    heat_kw = max(heat_kw, 0.0)
    # It follows heat, but makes no more power than the site uses, as far as its region allows.
    led_kw = region.nearest(
        chp.region, (heat_kw * chp.max_kw / max(max(h for _, h in chp.region), 1e-9), heat_kw)
    )[0]
    output_kw = clamp(min(led_kw, power_kw), chp.min_kw, chp.max_kw)
    return {"on": float(on), "power_kw": output_kw, "heat_kw": region.heat_at(chp.region, output_kw, heat_kw)}


def _topping_up(unit: UnitControl, running: bool, heat_kw: float, tanks: Stock) -> Target:
    """A boiler or heat pump keeps a tank from running empty, and leaves the rest of it to the CHP."""
    if tanks.fill is not None:
        heat_kw += (TANK_START / 2 - tanks.fill) * tanks.room_kwh / (TANK_FILL_H / 4)
    on = heat_kw > unit.asset.min_kw * (0.3 if running else 0.8)
    return {"on": float(on), "heat_kw": clamp(heat_kw, 0.0, unit.asset.max_kw)}
