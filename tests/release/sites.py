"""The sites that releases are surveyed on. Records depend on them, so they may only gain."""

START = "2024-06-03T12:00:00+02:00"
TARIFF = {"daily": {"00:00": 0.2, "14:00": 0.4}}
STORE = {"capacity_kwh": 100, "charge_max_kw": 20, "discharge_max_kw": 20}
CAR = {"arrival": "2024-06-03T11:59:00+02:00", "departure": "2024-06-03T16:00:00+02:00", "energy_kwh": 10}
GRID = {"type": "grid", "import_max_kw": 100, "import_price": TARIFF, "emission_kg_per_kwh": 0.4}
FUEL = {"fuel_price": 0.05, "start_cost": 0.1, "stop_cost": 0.1}

EVERY_TYPE = {
    "grid": GRID
    | {"export_max_kw": 50, "export_price": 0.05, "peak_price_per_kw": 0.1, "deviation_price": 0.01},
    "hall": {
        "type": "load",
        "demand_kw": 40,
        "shift": {"share": 0.1, "price": 0.01},
        "curtail": [{"share": 0.1, "price": 0.3, "consumer_class": "industry"}],
    },
    "heating": {"type": "heat_load", "demand_kw": 30},
    "roof": {"type": "pv", "rated_kw": 30, "available_kw": 10, "price": 0.01},
    "turbine": {"type": "wind", "rated_kw": 10, "available_kw": 2},
    "collector": {"type": "solar_heat", "rated_kw": 10, "available_kw": 2},
    "genset": {"type": "generator", "min_kw": 2, "max_kw": 10, "fuel": {"power": 2}, **FUEL}
    | {"emission": {"power": 0.9}},
    "boiler": {"type": "boiler", "max_kw": 50, "cost": {"heat": 0.08}},
    "pump": {"type": "heat_pump", "max_kw": 5, "cop": 3},
    "chp": {"type": "chp", "region": [[2, 4], [5, 10]], "cost": {"power": 0.2}},
    "battery": {"type": "battery", "charge_cost": 0.01, "discharge_cost": 0.01, **STORE},
    "tank": {"type": "heat_store", **STORE},
    "cooler": {"type": "heat_dump", "max_kw": 20},
    "park": {"type": "ev_chargers", "count": 1, "max_kw": 11, "sessions": [CAR]},
    "washer": {"type": "appliance", "cycle_kw": [1], "stage_min": 60, "earliest_start": "12:00"}
    | {"latest_end": "16:00"},
    "water": {"type": "thermostat", "max_kw": 2, "min_c": 50, "max_c": 65, "capacity_kwh_per_k": 0.2},
}
POINTS = {
    "grid": "power_kw connected",
    "hall": "demand_kw shift_kw limit_kw",
    "heating": "demand_kw",
    "roof": "power_kw available_kw limit_kw",
    "turbine": "power_kw limit_kw",
    "collector": "heat_kw",
    "genset": "power_kw running fault remote run setpoint_kw",
    "boiler": "heat_kw running run heat_setpoint_kw",
    "pump": "heat_kw running run heat_setpoint_kw",
    "chp": "power_kw heat_kw running run setpoint_kw",
    "battery": "soc power_kw charge_max_kw discharge_max_kw setpoint_kw",
    "tank": "soc",
    "cooler": "demand_kw setpoint_kw",
    "park": "plugged charge_kw limit_kw",
    "washer": "demand_kw running run",
    "water": "temperature_c demand_kw on",
}
FEW = {name: EVERY_TYPE[name] for name in ("hall", "genset", "battery")} | {"grid": GRID}


def wired(assets, port):
    def with_device(unit, name):
        points = {p: {"address": 2 * at, "type": "float32"} for at, p in enumerate(POINTS[name].split())}
        device = {"modbus": {"host": "127.0.0.1", "port": port, "unit": unit}, "points": points}
        return assets[name] | ({"devices": [device]} if name == "park" else {"device": device})

    return {name: with_device(unit, name) for unit, name in enumerate(assets, 1)}


def site(assets, name="works", planning=None, **sections):
    planning = {"start": START, "horizon_h": 4, "step_min": 60, "replan_min": 240} | (planning or {})
    return {"name": name, "timezone": "Europe/Berlin", "planning": planning, "assets": assets, **sections}
