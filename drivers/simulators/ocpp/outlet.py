"""One connector of a simulated charge point."""

import math
import time
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Literal, NamedTuple

from drivers.ocpp.metering import CURRENT, ENERGY, PHASES, POWER, SOC
from drivers.ocpp.schedules import TRANSACTION
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, SimulatedDevice
from drivers.simulators.ocpp.profiles import Offer, Profile, leftover, offer_of
from drivers.times import HOUR_S

CLOCK_SLOW_S = 600.0
TOP_LEVEL, LEFTOVER_ID, LEFTOVER_A = 8, 7777, 16


@dataclass
class Transaction:
    card: str
    started_s: float
    id: int | str | None = None
    """None until its start has been sent."""


class Sample(NamedTuple):
    measurand: str
    unit: str
    value: float
    phase: str | None = None


class Event(NamedTuple):
    kind: Literal["status", "start", "stop", "samples"]
    outlet: "Outlet"
    time_s: float
    status: str
    transaction: Transaction | None
    samples: tuple[Sample, ...]
    energy_wh: int
    reason: str


class Outlet(SimulatedDevice):
    def __init__(self, device: DeviceSettings, plant: PlantSide, queue: Callable[[Event], None]) -> None:
        super().__init__(device, plant)
        assert device.ocpp
        self.number, self.habits = device.ocpp.connector, device.ocpp.simulated_habits
        self.profiles = (
            {LEFTOVER_ID: leftover(LEFTOVER_A, TOP_LEVEL)} if "leftover_profile" in self.habits else {}
        )
        self.transaction: Transaction | None = None
        self.interval_s = 60.0
        self.charged_kwh = 0.0
        """Since the car was plugged in."""
        self._queue, self._supply, self._switches = queue, device.supply, device.ocpp.switches_phases
        self._car: float | None = None
        self._status, self._offer = "Available", Offer(math.inf, device.supply.phases)
        self._energy_kwh = self._power_kw = 0.0
        self._counted_s = self._sampled_s = plant.monotonic()

    @property
    def clock_s(self) -> float:
        return time.time() - (CLOCK_SLOW_S if "clock_slow" in self.habits else 0.0)

    @property
    def known(self) -> dict[str, float]:
        """Return the plant's values without those that it gives as NaN."""
        return {point: value for point, value in self.values.items() if math.isfinite(value)}

    @property
    def can_start(self) -> bool:
        return self._car is not None and not self.transaction

    def offer_at(self, time_s: float) -> Offer:
        started_s = self.transaction.started_s if self.transaction else self.clock_s
        return offer_of(self.profiles.values(), time_s, min(started_s, time_s), self._supply)

    def event(self, kind: Literal["status", "start", "stop", "samples"], reason: str = "") -> Event:
        energy_wh = int(1000 * self._energy_kwh)
        return Event(
            kind, self, self.clock_s, self._status, self.transaction, self._samples(), energy_wh, reason
        )

    def start(self, card: str) -> None:
        self.transaction = Transaction(card, self.clock_s)
        self._queue(self.event("start"))

    def advance(self) -> None:
        """Follow the plant, the profiles and the time, and queue what there is to report."""
        now_s = self._plant.monotonic()
        added_kwh = self._power_kw * (now_s - self._counted_s) / HOUR_S
        self._energy_kwh, self.charged_kwh = self._energy_kwh + added_kwh, self.charged_kwh + added_kwh
        self._counted_s, self._power_kw = now_s, max(self.known.get("charge_kw", 0.0), 0.0)
        self._follow_plug()
        self._follow_profiles()
        has_changed = self._set_status(self._present_status())
        is_due = now_s - self._sampled_s >= self.interval_s or (
            has_changed and "slow_samples" not in self.habits
        )
        if self.transaction and is_due:
            self._sampled_s = now_s
            self._queue(self.event("samples"))

    def _show(self, supplied: Container[str] | None = None) -> None:
        self.advance()

    def _follow_plug(self) -> None:
        car = self.known.get("session", 0.0) if self.values.get("plugged") else None
        if car != self._car:
            self._stop("EVDisconnected")
            self._set_status("Available")
            self._car, self.charged_kwh = car, 0.0
            if car is not None:
                self._set_status("Preparing")
                self.start(f"simulated-{car:.0f}")

    def _follow_profiles(self) -> None:
        if "ends_at_zero" in self.habits and not self.offer_at(self.clock_s).current_a:
            self._stop("Other")
        offer = self.offer_at(self.clock_s)
        offer = offer._replace(current_a=0.0) if self.can_start else offer
        if self._switches and offer.current_a and offer.phases != self._offer.phases:
            self._plant.on_write("phase_count", offer.phases)
        if offer.current_a != self._offer.current_a:
            self._plant.on_write("limit_a", offer.current_a)
        self._offer = offer if offer.current_a else self._offer._replace(current_a=0.0)

    def _stop(self, reason: str) -> None:
        if self.transaction:
            self._queue(self.event("stop", reason))
            self.transaction = None
            self.profiles = {
                n: it for n, it in self.profiles.items() if it["chargingProfilePurpose"] != TRANSACTION
            }

    def _present_status(self) -> str:
        if self.values["fault"]:
            return "Faulted"
        if not self.transaction:
            return "Available" if self._car is None else "Finishing"
        if self._power_kw:
            return "Charging"
        return "SuspendedEV" if self._offer.current_a else "SuspendedEVSE"

    def _set_status(self, status: str) -> bool:
        if has_changed := status != self._status:
            self._status = status
            self._queue(self.event("status"))
        return has_changed

    def _samples(self) -> tuple[Sample, ...]:
        samples = [Sample(ENERGY, "Wh", int(1000 * self._energy_kwh))]
        if "energy_only" not in self.habits:
            samples += [
                Sample(POWER, "W", 1000 * self._shown("charge_kw")),
                Sample(SOC, "Percent", 100 * self._shown("soc")),
                *(Sample(CURRENT, "A", self._shown(f"current_{phase.lower()}_a"), phase) for phase in PHASES),
            ]
        return tuple(each for each in samples if math.isfinite(each.value))

    def set_profile(self, profile: Profile) -> None:
        self.profiles[profile["chargingProfileId"]] = profile
        self.advance()
