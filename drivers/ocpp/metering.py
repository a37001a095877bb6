"""Makes points of a charger's meter values."""

import math
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

from drivers.times import HOUR_S

VOLTAGE_V = 230.0
IN_USE_A = 1.0
PHASES = ("L1", "L2", "L3")
MEASURANDS = ("Power.Active.Import", "Current.Import", "Energy.Active.Import.Register", "SoC")


def unix_s_of(text: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(text))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def points_of(samples: Iterable[Mapping[str, Any]]) -> dict[str, float]:
    measured: dict[tuple[str, str], float] = {}
    for sample in samples:
        try:
            value = float(sample["value"])
        except (KeyError, TypeError, ValueError):
            continue
        if math.isfinite(value) and sample.get("location") != "Inlet":
            kilo = 1000 if str(sample.get("unit", "")).lower() in ("kw", "kwh") else 1
            measurand = sample.get("measurand", "Energy.Active.Import.Register")
            measured[measurand, str(sample.get("phase", "")).removesuffix("-N")] = value * kilo

    def total(measurand: str) -> float | None:
        parts = [measured[measurand, phase] for phase in PHASES if (measurand, phase) in measured]
        return measured.get((measurand, ""), sum(parts) if parts else None)

    currents = {phase: measured[key] for phase in PHASES if (key := ("Current.Import", phase)) in measured}
    points = {f"current_{phase.lower()}_a": current_a for phase, current_a in currents.items()}
    if in_use := sum(current_a > IN_USE_A for current_a in currents.values()):
        points["phases"] = in_use
    if (power_w := total("Power.Active.Import")) is None and currents:
        power_w = sum(a * measured.get(("Voltage", phase), VOLTAGE_V) for phase, a in currents.items())
    scaled = {
        "charge_kw": (power_w, 1000),
        "import_kwh": (total("Energy.Active.Import.Register"), 1000),
        "soc": (measured.get(("SoC", "")), 100),
    }
    return points | {name: value / per for name, (value, per) in scaled.items() if value is not None}


class EnergyCounter:
    """Gives the power of a charger that reports only its energy."""

    def __init__(self) -> None:
        self._last = (math.nan, math.nan)

    def power_kw(self, energy_kwh: float, taken_s: float) -> float | None:
        added_kwh, took_s = energy_kwh - self._last[0], taken_s - self._last[1]
        self._last = energy_kwh, taken_s
        return added_kwh * HOUR_S / took_s if took_s > 0 and added_kwh >= 0 else None


class Backlog:
    """Tells live meter values from those a charger queued while offline, even if its clock is wrong."""

    def __init__(self) -> None:
        self._last = (math.nan, math.nan)

    def is_live(self, taken_s: float | None, arrived_s: float, max_age_s: float) -> bool:
        if taken_s is None:
            return True
        took_s, waited_s = taken_s - self._last[0], arrived_s - self._last[1]
        self._last = taken_s, arrived_s
        # A backlog comes in a burst; values that come as slowly as they were taken are live.
        return arrived_s - taken_s <= max_age_s or 0 < took_s < 1.5 * waited_s
