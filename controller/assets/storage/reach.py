"""Turns the powers at which a battery saturates into what a plan can use: a taper, a floor, or a derating."""

from math import inf

from controller.assets.storage.settings import Store
from controller.control.image import ProcessImage
from controller.control.learned import learn
from controller.control.monitor import SetpointMonitor

TAPER_FROM_SOC, FLOOR_BELOW_SOC = 0.7, 0.4
"""A battery that stops short between these states of charge is derated, and neither full nor empty."""
STALE_SOC = 0.05
"""A saturated power is forgotten once the state of charge has moved this far the other way."""
EDGE_SOC = 0.005
"""Half a step of a gauge that shows whole percents."""
LATEST_TAPER_SOC = 0.99
"""A taper that begins later than this moves too little energy to matter to a plan."""


class Reach:
    def __init__(self, name: str, store: Store, monitor: SetpointMonitor) -> None:
        self._name, self._store, self._monitor = name, store, monitor
        self._saturated_soc: dict[int, float] = {}
        self._usual_cure = monitor.cure
        self.floor_soc = 0.0
        """Where it has stopped discharging by itself. Its owner may change that, so it is not stored."""
        self.charge_max_kw = self.discharge_max_kw = inf

    @property
    def is_frozen(self) -> bool:
        """Say whether it follows in neither direction, or will not even come to rest."""
        saturated_kw, tolerance_kw = self._monitor.proven_kw, self._monitor.tolerance_kw
        return any(direction * power_kw < -tolerance_kw for direction, power_kw in saturated_kw.items()) or (
            len(saturated_kw) == 2 and saturated_kw[1] - saturated_kw[-1] < tolerance_kw
        )

    def taper_soc(self, image: ProcessImage) -> float:
        """Return the state of charge from which its charging power falls in a line to zero at full."""
        taper_soc = image.persistent.learned.get(self._name, {}).get("taper_soc", 1.0)
        return taper_soc if taper_soc <= LATEST_TAPER_SOC else 1.0

    def tapered_kw(self, image: ProcessImage, soc: float) -> float:
        """Return the most to offer on its taper. That is a little above it, so that a better one shows."""
        if (taper_soc := self.taper_soc(image)) == 1:
            return inf
        return (
            self._store.charge_max_kw * max(1 - soc, 0.0) / (1 - taper_soc) + self._monitor.tolerance_kw / 2
        )

    def observe(self, image: ProcessImage, soc: float, measured_kw: float | None) -> None:
        monitor, store = self._monitor, self._store
        self._saturated_soc = {it: self._saturated_soc.get(it, soc) for it in monitor.saturated_kw}
        edges = {1: store.min_soc, -1: store.max_soc}
        # That it stops at the edge of its band says nothing about the battery.
        if any(
            it * (soc - then) > STALE_SOC or it * (then - edges[it]) < EDGE_SOC
            for it, then in self._saturated_soc.items()
        ):
            monitor.forget_saturation()
        charge_kw, discharge_kw = -monitor.proven_kw.get(-1, -inf), monitor.proven_kw.get(1, inf)
        is_tapering = soc > TAPER_FROM_SOC and -monitor.tolerance_kw < charge_kw < inf
        is_at_floor = soc < FLOOR_BELOW_SOC and abs(discharge_kw) < monitor.tolerance_kw
        self.charge_max_kw = inf if is_tapering else max(charge_kw, 0.0)
        self.discharge_max_kw = inf if is_at_floor else max(discharge_kw, 0.0)
        if is_at_floor:
            self.floor_soc = min(soc, self._saturated_soc[1])
        elif measured_kw and measured_kw > monitor.tolerance_kw and soc < self.floor_soc:
            self.floor_soc = 0.0
        if measured_kw and -measured_kw > monitor.tolerance_kw and soc < 1 and store.charge_max_kw:
            taper_soc = 1 - (1 - soc) * store.charge_max_kw / -measured_kw
            if is_tapering or taper_soc > self.taper_soc(image):
                learn(image.persistent.learned, self._name, {"taper_soc": max(taper_soc, TAPER_FROM_SOC)})
        is_charging = (monitor.commanded_kw or 0.0) <= (measured_kw or 0.0) < -monitor.tolerance_kw
        monitor.is_expected = soc > TAPER_FROM_SOC and (is_charging or is_tapering) and not self.is_frozen
        monitor.cure = self._cure(is_at_floor)

    def _cure(self, is_at_floor: bool) -> str:
        if is_at_floor:
            return f"it stops discharging at {self.floor_soc:.0%}, so raise min_soc or lower its own floor"
        for key, most_kw in (
            ("charge_max_kw", self.charge_max_kw),
            ("discharge_max_kw", self.discharge_max_kw),
        ):
            if self._monitor.tolerance_kw < most_kw < inf:
                return f"it reaches only {most_kw:.0f} kW, so lower {key} or read that point from it"
        return self._usual_cure
