"""Makes points of a charger's meter values."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from drivers.ocpp.settings import Supply

IN_USE_A = 1.0
PHASES = ("L1", "L2", "L3")
POWER, CURRENT, ENERGY, SOC = "Power.Active.Import", "Current.Import", "Energy.Active.Import.Register", "SoC"
MEASURANDS = (POWER, CURRENT, ENERGY, SOC, "Voltage")
TOGETHER_S = 2.0
"""Values with stamps this close are one measurement, though they come in several entries or messages."""

Measured = Mapping[tuple[str, str], float]
"""Values in W, Wh, A, V and percent, by measurand and phase. A total has the phase ""."""


class Meter:
    """Takes each measurand from the place nearest to the car at which the charger has ever given it."""

    def __init__(self, supply: Supply) -> None:
        self._supply = supply
        self._distances: dict[str, int] = {}
        self._values: dict[tuple[str, str], tuple[float, float]] = {}

    def points(
        self, samples: Iterable[Mapping[str, Any]], taken_s: float, *, of_station: bool = False
    ) -> dict[str, float]:
        """Return the points of one entry, joined with those that were taken at the same time."""
        self._values = {key: it for key, it in self._values.items() if abs(it[1] - taken_s) <= TOGETHER_S}
        is_new = False
        for sample in samples:
            measurand, phase = (
                sample.get("measurand", ENERGY),
                str(sample.get("phase") or "").removesuffix("-N"),
            )
            if measurand not in MEASURANDS or phase not in ("", *PHASES) or (value := _value(sample)) is None:
                continue
            distance = 2 * of_station + (sample.get("location") == "Inlet")
            if distance < self._distances.setdefault(measurand, distance):
                self._distances[measurand] = distance
                self._values = {key: it for key, it in self._values.items() if key[0] != measurand}
            if distance == self._distances[measurand]:
                self._values[measurand, phase], is_new = (value, taken_s), True
        return _points({key: it[0] for key, it in self._values.items()}, self._supply) if is_new else {}


def _value(sample: Mapping[str, Any]) -> float | None:
    unit = sample.get("unitOfMeasure", sample)  # OCPP 1.6 has the unit in the sample itself.
    try:
        value: float = float(sample["value"]) * 10.0 ** unit.get("multiplier", 0)
    except (KeyError, TypeError, ValueError, OverflowError):
        return None
    value *= 1000 if str(unit.get("unit", "")).lower() in ("kw", "kwh") else 1
    return value if math.isfinite(value) else None


def _points(measured: Measured, supply: Supply) -> dict[str, float]:
    def total(measurand: str) -> float | None:
        parts = [measured[measurand, phase] for phase in PHASES if (measurand, phase) in measured]
        return measured.get((measurand, ""), sum(parts) if parts else None)

    currents = {phase: measured[CURRENT, phase] for phase in PHASES if (CURRENT, phase) in measured}
    if not currents and supply.phases == 1 and (CURRENT, "") in measured:
        currents = {"L1": measured[CURRENT, ""]}
    points = {f"current_{phase.lower()}_a": current_a for phase, current_a in currents.items()}
    if in_use := sum(current_a > IN_USE_A for current_a in currents.values()):
        points["phases"] = in_use
    if (power_w := total(POWER)) is None and currents:
        power_w = sum(a * measured.get(("Voltage", phase), supply.voltage_v) for phase, a in currents.items())
    scaled = {"charge_kw": (power_w, 1000), "import_kwh": (total(ENERGY), 1000), "soc": (total(SOC), 100)}
    return points | {name: value / per for name, (value, per) in scaled.items() if value is not None}
