"""Small car parks for tests of one habit each."""

from tests.cars.park import MONDAY_S, Box, Car, Park

HOUR_S = 3600
GRID = {"type": "grid", "import_max_kw": 30, "export_max_kw": 30, "import_price": 0.3, "export_price": 0.08}
CHEAP_FROM_4 = {"import_price": {"daily": {"00:00": 0.35, "04:00": 0.1, "10:00": 0.35}}}
PV = {"type": "pv", "rated_kw": 12, "available_kw": 0, "curtailable": False}
PLANNING = {"horizon_h": 12, "step_min": 30, "replan_min": 240}


def park(*boxes, grid=None, more=None, need=None, plans=False, start_s=MONDAY_S, **keys):
    """Each box gets a car unless it has one. `need` is the default session."""
    boxes = boxes or (Box(),)
    cars = {
        "type": "ev_chargers",
        "count": len(boxes),
        "min_kw": 4.14,
        "max_kw": 11.04,
        "switches_phases": True,
    }
    cars |= {"default_session": need or {}} | keys
    for box in boxes:
        box.plug(box.car or Car())
    assets = {"grid": GRID | (grid or {}), "cars": cars} | (more or {})
    by_name = {f"cars.{number}": box for number, box in enumerate(boxes, start=1)}
    return Park(assets, by_name, start_s, plans=plans, planning=PLANNING)


def planned(site):
    """Return the first car as the next plan would see it."""
    return site.mpc.controller.state().cars["cars"][0]


def alarm(site, charger="cars.1"):
    return site.decision.alarms.get(f"target:{charger}", "")
