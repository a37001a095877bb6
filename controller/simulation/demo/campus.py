"""Writes the demo's site file and its generated data."""

import csv
from collections.abc import Iterable
from importlib.resources import files
from itertools import takewhile
from pathlib import Path
from string import Template
from typing import Any
from zoneinfo import ZoneInfo

from controller.series.generated import Climate, as_found_at
from controller.series.timegrid import TimeGrid, iso
from controller.site.document import read_document
from controller.site.loading import site_from_data
from controller.site.model import Site
from drivers.times import DAY_S

CLIMATE = Climate(ZoneInfo("Europe/Berlin"), latitude=50.1, longitude=8.7)
STEP_S = 900
HISTORY_DAYS = 35
LOOK_AHEAD_DAYS = 3
"""Plans made on the last day reach this far beyond it, at most."""
CHARGERS, CHARGER_KW = 4, 11
CHARGER = Template("""\
      - mqtt: *broker
        points:
          plugged: {topic: demo/charger/$number/state, field: plugged}
          charge_kw: {topic: demo/charger/$number/state, field: kw}
          requested_kwh: {topic: demo/charger/$number/state, field: requested_kwh}
          departure_in_h: {topic: demo/charger/$number/state, field: departure_in_h}
          limit_a: {topic: demo/charger/$number/amps}
""")


def write_demo_site(folder: Path, start_s: float, days: float, modbus_port: int, mqtt_port: int) -> Path:
    """Write the plain campus, and return its site file. Its data covers five weeks before the start."""
    first_s = (start_s // DAY_S - HISTORY_DAYS) * DAY_S
    steps = int((HISTORY_DAYS + 1 + days + LOOK_AHEAD_DAYS) * DAY_S / STEP_S)
    grid = TimeGrid.regular(first_s, steps, STEP_S, CLIMATE.zone)
    columns = {
        "temperature_c": CLIMATE.temperature_c(grid).round(1),
        "spot_price": CLIMATE.spot_price(grid).round(4),
        "offices_kw": (150 * CLIMATE.power_demand(grid, "offices")).round(1),
        "heating_kw": (220 * CLIMATE.heat_demand(grid, "heating")).round(1),
        "cooling_kw": (160 * CLIMATE.cold_demand(grid, "labs")).round(1),
        "roof_kw": (180 * CLIMATE.sun(grid)).round(1),
    }
    rows = zip(map(iso, grid.starts_s.tolist()), *columns.values(), strict=True)
    _write_table(folder / "generated-series.csv", ("time", *columns), rows)

    cars = CLIMATE.sessions("car_park", CHARGERS, CHARGER_KW, first_s)
    sessions = (as_found_at(car, start_s) for car in cars)
    _write_table(
        folder / "generated-sessions.csv",
        ("arrival", "departure", "energy_kwh"),
        (
            (session.arrival.isoformat(), session.departure.isoformat(), session.energy_kwh)
            for session in takewhile(lambda session: session.arrival.timestamp() < grid.end_s, sessions)
        ),
    )

    text = _template("campus.yaml").substitute(
        modbus_port=modbus_port, mqtt_port=mqtt_port, chargers=CHARGERS, charger_kw=CHARGER_KW
    )
    text += "".join(CHARGER.substitute(number=number) for number in range(1, CHARGERS + 1))
    (site_file := folder / "site.yaml").write_text(text, encoding="utf-8")
    return site_file


def showcase_site(folder: Path, start_s: float, days: float, modbus_port: int, mqtt_port: int) -> Site:
    """Write and load the campus with all that the demo shows."""
    campus = write_demo_site(folder, start_s, days, modbus_port, mqtt_port)
    (additions := folder / "showcase.yaml").write_text(
        _template("showcase.yaml").substitute(modbus_port=modbus_port), encoding="utf-8"
    )
    return site_from_data(_merged(*(read_document(file).plain() for file in (campus, additions))), folder)


def _merged(base: Any, additions: Any) -> Any:
    if not isinstance(base, dict):
        return additions
    return base | {key: _merged(base.get(key), value) for key, value in additions.items()}


def _template(name: str) -> Template:
    return Template(files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _write_table(path: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows((header, *rows))
