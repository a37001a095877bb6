"""An appliance runs whole cycles inside its windows, and a thermostat's temperature follows its power."""

import numpy as np

from controller.assets.appliance.settings import Appliance
from controller.assets.thermal_mass.settings import Thermostat
from controller.planning.check.audit import Audit, before
from controller.series.timegrid import Floats


def check_appliance(audit: Audit, name: str, appliance: Appliance) -> None:
    """Takes one cycle after another off the planned power, until nothing may be left."""
    grid, (pin, pinned) = audit.grid, audit.pin(name)
    began_s = audit.state.cycle_started_s.get(name, grid.start_s - 1e9)
    left_kw = -audit.output_kw(name, "power") - np.where(
        pinned, abs(pin.power_kw), _cycle_kw(audit, appliance, began_s)
    )
    windows = [
        (opens_s, closes_s - appliance.cycle_s)
        for opens_s, closes_s in appliance.windows(grid.start_s, grid.end_s, grid.zone)
        if began_s < opens_s and closes_s - appliance.cycle_s < grid.end_s
    ]
    on = audit.plan.assets[name]["on"][0] == 1
    for opens_s, latest_s in windows:
        earliest_s = max(opens_s, grid.start_s, pin.until_s, began_s + appliance.cycle_s)
        starts_s = np.maximum(grid.starts_s[on & (grid.edges_s[1:] > earliest_s)], earliest_s)
        cycles_kw = (_cycle_kw(audit, appliance, start_s) for start_s in starts_s[starts_s <= latest_s])
        fitting_kw = next((kw for kw in cycles_kw if (kw <= left_kw + 1e-6).all()), None)
        if fitting_kw is None:
            audit.owns_up(name, sum(appliance.cycle_kw) * appliance.stage_min / 60)
        else:
            left_kw = left_kw - fitting_kw
    audit.equal(name, "draws power outside a whole cycle in its window", left_kw, 0)


def _cycle_kw(audit: Audit, appliance: Appliance, start_s: float) -> Floats:
    stage_s, kw = appliance.stage_min * 60, np.zeros(len(audit.grid))
    for stage, stage_kw in enumerate(appliance.cycle_kw):
        kw += stage_kw * audit.grid.overlap(start_s + stage * stage_s, start_s + (stage + 1) * stage_s)
    return kw


def check_thermostat(audit: Audit, name: str, load: Thermostat) -> None:
    kw, temperature_c = -audit.output_kw(name, load.bus), audit.plan.assets[name]["temperature_c"]
    audit.within(name, "beyond its power limit", kw, 0, load.max_kw)
    min_c, cop = audit.series(name, "min_c"), audit.series(name, "cop").clip(min=0)
    max_c = audit.series(name, "max_c").clip(min=min_c)
    start_c = audit.state.temperatures_c.get(name, load.initial_c(min_c[0, 0], max_c[0, 0]))
    earlier_c = before(temperature_c, start_c)
    heating_kw = (cop * kw - audit.series(name, "draw_kw")) * (1 if load.mode == "heat" else -1)
    if load.loss_kw_per_k:
        settled_c = audit.series(name, "ambient_c") + heating_kw / load.loss_kw_per_k
        reached = -np.expm1(-audit.hours * load.loss_kw_per_k / load.capacity_kwh_per_k)
        wanted_c = earlier_c + (settled_c - earlier_c) * reached
    else:
        wanted_c = earlier_c + heating_kw * audit.hours / load.capacity_kwh_per_k
    audit.equal(name, "its temperature does not follow its power", temperature_c, wanted_c)
    outside_k = np.maximum(min_c - temperature_c, temperature_c - max_c).max(axis=1)
    audit.owns_up(name, outside_k * load.capacity_kwh_per_k)
