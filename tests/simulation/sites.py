"""Small sites for the tests of the plant."""

from datetime import UTC, datetime

from controller.series.source import SeriesSource
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data

START = "2024-01-15T00:00:00Z"
START_S = datetime(2024, 1, 15, tzinfo=UTC).timestamp()
GRID = {"type": "grid", "import_max_kw": 100, "import_price": 0.3}
CHP = {"type": "chp", "region": [[40, 56], [80, 112]], "start_delay_s": 0}


def store(kind="battery", **keys):
    return {"type": kind, "capacity_kwh": 100, "charge_max_kw": 50, "discharge_max_kw": 50} | keys


def load(demand_kw, kind="load", **keys):
    return {"type": kind, "demand_kw": demand_kw} | keys


def converter(source, target, efficiency, max_kw, **keys):
    ends = {"input": source, "output": target}
    return {"type": "converter", "efficiency": efficiency, "max_kw": max_kw} | ends | keys


def car(arrival, departure, energy_kwh, **keys):
    times = {"arrival": f"2024-01-15T{arrival}Z", "departure": f"2024-01-15T{departure}Z"}
    return times | {"energy_kwh": energy_kwh} | keys


def park(*sessions, **keys):
    return {"type": "ev_chargers", "count": 1, "max_kw": 11, "sessions": list(sessions)} | keys


def plant_of(assets, island=False, top=None, **options):
    data = {"name": "t", "timezone": "UTC", "planning": {"start": START, "horizon_h": 0.5}} | (top or {})
    site = site_from_data(data | {"assets": assets if island else {"grid": GRID} | assets})
    return Plant(site, SeriesSource(site), START_S, **options)


def command(plant, device, **setpoints):
    for point, value in setpoints.items():
        plant.write(device, point, value)
