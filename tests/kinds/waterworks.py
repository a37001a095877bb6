"""A site with the plug-in's pump. Its power costs 0.1 until 06:00, and then 0.4."""

import json

from tests.kinds.examples import GRID
from tests.simulation.sites import START

PUMP = {
    "type": "water_pump",
    "max_kw": 20,
    "kwh_per_m3": 0.5,
    "capacity_m3": 400,
    "min_m3": 40,
    "max_m3": 360,
    "initial_m3": 200,
    "draw_m3_per_h": 10,
    "price_per_m3": 0.02,
}


def write_site(folder, grid=None, pump=None, **sections):
    assets = {
        "grid": GRID | {"import_price": {"daily": {"00:00": 0.1, "06:00": 0.4}}} | (grid or {}),
        "well": PUMP | (pump or {}),
    }
    planning = {"start": START, "horizon_h": 24, "step_min": 60, "replan_min": 240}
    site = {"name": "waterworks", "timezone": "UTC", "planning": planning, "assets": assets} | sections
    (file := folder / "site.yaml").write_text(json.dumps(site, indent=1))
    return file
