"""An hour at a depot, which leaves something of every kind in the state, and a restart after it."""

import csv
import sqlite3
from contextlib import closing, contextmanager

from controller.simulation.plant.faults import Fault
from tests.release.sites import CAR, EVERY_TYPE, GRID, wired
from tests.release.survey import EXPORTS, JOURNALS, printed
from tests.support import free_port
from tests.web.station import BEARER, OVERRIDE, START_S, Station

PEAK_PRICE = 10
RESTART_S = START_S + 3600
EARLY_CAR = CAR | {"arrival": "2024-06-03T11:00:00+02:00", "departure": "2024-06-03T12:10:00+02:00"}
LATE_CAR = CAR | {"arrival": "2024-06-03T12:20:00+02:00"}
ASSETS = {
    "grid": GRID | {"peak_price_per_kw": PEAK_PRICE, "deviation_price": 0.01},
    "hall": {"type": "load", "demand_kw": 40},
    "battery": EVERY_TYPE["battery"],
    "genset": {"type": "generator", "min_kw": 2, "max_kw": 3, "cost": {"power": 50}, "min_up_h": 3},
    "park": EVERY_TYPE["park"] | {"sessions": [EARLY_CAR, LATE_CAR]},
}


def station_on(folder, **changes):
    # A record holds a value for each step, so the steps must not follow today's default.
    planning = {"horizon_h": 6, "step_min": 30, "coarse_after_h": 3}
    return Station(folder, assets=wired(ASSETS | changes, free_port()), planning=planning)


def live_an_hour(folder):
    """Returns the state as SQL."""
    with station_on(folder) as station:

        def post(path, body):
            station.post(path, body).raise_for_status()

        station.ready()
        post("overrides", {"asset": "genset", "point": "run", "value": 1, "minutes": 5})
        post("events", {"id": "over", "minutes": 10, "import_max_kw": 95})
        station.plant.set_fault(rush := Fault("load_step", "hall", kw=50))
        station.tick(31, 60)
        station.plant.set_fault(rush, False)
        station.plant.set_fault(misreading := Fault("wrong_reading", "battery", point="soc", value=7))
        station.tick(2, 60)
        station.plant.set_fault(misreading, False)
        post("cars", {"asset": "park.1", "departure": "2024-06-03T17:30:00+02:00", "energy_kwh": 33})
        post("overrides", OVERRIDE | {"value": 2.5, "minutes": 90})
        post("events", {"id": "running", "minutes": 60, "export_max_kw": 0, "import_price": 0.25})
        post(
            "events", {"id": "coming", "start": "2024-06-03T15:00:00+02:00", "minutes": 60, "shed_share": 0.1}
        )
        station.tick(26, 60)
    with closing(sqlite3.connect(folder / "state.sqlite")) as connection:
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        head = ["-- Written by the release itself, so it is never edited.", f"PRAGMA user_version={version};"]
        return "".join(f"{line}\n" for line in (*head, *connection.iterdump()))


@contextmanager
def restarted(folder, sql):
    with closing(sqlite3.connect(folder / "state.sqlite")) as connection:
        connection.executescript(sql)
    busy_evening = {"type": "load", "demand_kw": {"daily": {"00:00": 40, "16:00": 99}}}
    station = station_on(folder, hall=busy_evening)
    station.plant.write("genset", "run", 1)
    station.plant.advance(RESTART_S - START_S)
    with station:
        yield station.ready()


def remembered(folder, sql):
    """What a daemon shows of this state. None of it depends on which plan the solver prefers."""
    with restarted(folder, sql) as station:
        status, plan = station.status(), station.get("/api/plan", headers=BEARER).json()
        journals = {
            kind: station.get(f"/api/journal?kind={kind}&last=1000", headers=BEARER).json()
            for kind in JOURNALS
        }
    car, planned = status["assets"]["park.1"]["car"], plan["scenarios"][0]["assets"]
    end = "--end 2024-06-03T10:45:00Z"
    return {
        "alarms": [alarm["key"] for alarm in status["alarms"]],
        "overrides": status["overrides"],
        "events": status["events"],
        "car": car | {"delivered_kwh": round(car["delivered_kwh"], 1)},
        # The import that the plan takes to be paid for, which follows from the month's stored peak.
        # Release 0.1.0 planned at 90 % of that peak, and so the records hold that share of it.
        "peak_kw": round(
            0.9 * (max(planned["grid"]["power_kw"]) - plan["cost_parts"]["grid"]["peak"] / PEAK_PRICE), 1
        ),
        # It is too dear to run for longer than what is left of its minimum time.
        "genset_on": planned["genset"]["on"],
        # The last steps lie beyond the stored schedule.
        "schedule_kw": [round(kw, 2) for kw in planned["grid"]["schedule_kw"][:8]],
        "journal_entries": {
            kind: sum(entry["time"] < "2024-06-03T11:00" for entry in entries)
            for kind, entries in journals.items()
        },
        "exports": {what: _rows(f"--state-dir {folder} --what {what} {end}") for what in EXPORTS},
        "minutes_of_history": len(_rows(f"--state-dir {folder} --step-min 1 {end}")),
    }


def _rows(options):
    return list(csv.DictReader(printed(f"export {options}").splitlines()))
