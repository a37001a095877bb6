"""Simulates chargers, and the cars that come and go."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from controller.assets.ev.settings import EvChargers
from controller.network.topology import PHASE_CURRENTS, PHASES
from controller.simulation.plant.base import (
    FOLLOWING,
    BalancingAction,
    Context,
    Departure,
    Device,
    Model,
    Port,
    Stage,
    Values,
    clamp,
    rate_kw,
)
from controller.simulation.plant.faults import Fault
from controller.site.sessions import Session

FAULTS = ("car_arrives", "car_leaves")
HEEDS = FOLLOWING
ROUNDING_KW = 1e-3
NO_CURRENT = dict.fromkeys(PHASE_CURRENTS, 0.0)
NO_CAR = {"session": 0.0, "requested_kwh": 0.0, "departure_in_h": 0.0, "phases": 0.0, "tag": 0.0}
UNKNOWN_BATTERY = dict.fromkeys(("soc", "target_soc", "capacity_kwh"), math.nan)


@dataclass(eq=False)
class Car:
    session: Session
    number: int
    departure_s: float
    max_kw: float = math.inf
    one_phase: bool = False
    delivered_kwh: float = 0.0


class Charger(Device):
    def __init__(self, asset: EvChargers, index: int, on_fault: Callable[["Charger", Fault], None]) -> None:
        super().__init__()
        self._asset, self._index, self._on_fault = asset, index, on_fault
        self.car: Car | None = None
        self.time_s = self.charge_kw = 0.0
        self._offer_kw = self._next_offer_kw = asset.max_kw

    def nameplate(self) -> Values:
        return {"rated_kw": self._asset.max_kw, "sample_age_s": 0.0} | NO_CAR | UNKNOWN_BATTERY

    def suffer(self, fault: Fault) -> None:
        self._on_fault(self, fault)

    def write(self, point: str, value: float) -> None:
        # The limit is kept as what it would give on all phases.
        if point == "limit_a":
            point, value = "limit_kw", value * self._asset.voltage_v * self._asset.phases / 1000
        elif point == "limit_kw" and self._is_switched_down:
            value *= self._asset.phases
        super().write(point, value)

    @property
    def _is_switched_down(self) -> bool:
        return self.setpoints.get("phase_count") == 1

    @property
    def phase(self) -> int | None:
        """Return the site's phase that the car loads, or None if it loads all three."""
        asset = self._asset
        if not (self.car and (asset.phases == 1 or self.car.one_phase or self._is_switched_down)):
            return None
        if asset.on_phases:
            return PHASES.index(asset.on_phases[self._index])
        # Installers spread one-phase chargers over the phases. A three-phase socket feeds from L1.
        return self._index % 3 if asset.phases == 1 else 0

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints = {"limit_kw": output_kw}

    def _soc(self, car: Car) -> float | None:
        session = car.session
        if session.capacity_kwh is None or session.arrival_soc is None:
            return None
        return session.arrival_soc + car.delivered_kwh * self._asset.charge_efficiency / session.capacity_kwh

    def _range_kw(self, car: Car, seconds: float) -> tuple[float, float]:
        """Return the most that the car gives (negative) and takes."""
        asset, soc = self._asset, self._soc(car)
        room_kwh, stock_kwh = car.session.energy_kwh - car.delivered_kwh, 0.0
        if soc is not None and (capacity_kwh := car.session.capacity_kwh):
            to_full_kwh = (asset.max_soc - soc) * capacity_kwh / asset.charge_efficiency
            room_kwh = to_full_kwh if asset.discharge_max_kw else min(room_kwh, to_full_kwh)
            stock_kwh = (soc - asset.min_soc) * capacity_kwh * asset.discharge_efficiency
        return -rate_kw(stock_kwh, seconds), min(rate_kw(room_kwh, seconds), car.max_kw)

    def _wanted_kw(self) -> float:
        asset = self._asset
        if asset.discharge_max_kw and (discharge_kw := self.setpoints.get("discharge_kw", 0.0)) > 0:
            return -min(discharge_kw, asset.discharge_max_kw)
        limit_kw = clamp(self.setpoints.get("limit_kw", math.inf), 0.0, asset.max_kw)
        # The threshold holds for the limit as it was sent, whatever share of it the car takes.
        least_kw = min(asset.min_kw * self.response.gain, asset.max_kw)
        return limit_kw if limit_kw >= least_kw - ROUNDING_KW else 0.0

    def propose(self, seconds: float) -> float:
        offer_kw = self._offer_kw
        if seconds:
            offer_kw, self._next_offer_kw = self.approach(offer_kw, self._wanted_kw(), seconds)
        if self.measured:
            self.charge_kw = self.measured.get("charge_kw", 0.0)
        elif self.car is None or self.tripped:
            self.charge_kw = 0.0
        else:
            phase_share = 1.0 if self.phase is None else 1 / self._asset.phases
            self.charge_kw = clamp(offer_kw * phase_share, *self._range_kw(self.car, seconds))
        return self.charge_kw

    def commit(self, seconds: float) -> None:
        self._offer_kw = self._next_offer_kw
        if self.car:
            round_trip = self._asset.charge_efficiency * self._asset.discharge_efficiency
            gain_kw = self.charge_kw if self.charge_kw > 0 else self.charge_kw / round_trip
            self.car.delivered_kwh += gain_kw * seconds / 3600

    def read(self) -> Values:
        car = self.car
        if car is None:
            return {"plugged": 0.0, "charge_kw": 0.0, **NO_CURRENT}
        phases = 3 if self.phase is None else 1
        current_a = self.charge_kw * 1000 / self._asset.voltage_v / phases
        values = {
            **NO_CURRENT,
            **dict.fromkeys(PHASE_CURRENTS[:phases], current_a),
            "phases": float(phases),
            "plugged": 1.0,
            "charge_kw": self.charge_kw + 0.0,
            "session": float(car.number),
            "requested_kwh": car.session.energy_kwh,
            "departure_in_h": (car.departure_s - self.time_s) / 3600,
        }
        if (soc := self._soc(car)) is not None and car.session.capacity_kwh:
            values["soc"], values["capacity_kwh"] = soc, car.session.capacity_kwh
        return values


class SimCarPark(Model):
    """A car that finds every charger taken waits for one. Only the controller keeps to `total_max_kw`."""

    def __init__(self, name: str, asset: EvChargers, context: Context) -> None:
        super().__init__(asset, context)
        self._name, self._asset, self._departures = name, asset, context.departures
        self.chargers = [Charger(asset, index, self._swap_car) for index in range(asset.count)]
        self._timetable = context.playback.sessions(
            name, lambda after_s: context.playback.climate.sessions(name, asset.count, asset.max_kw, after_s)
        )
        self._next = next(self._timetable, None)
        self._waiting: deque[Car] = deque()
        self._cars_seen = 0
        self._time_s = math.nan
        self._next_change_s = -math.inf

    def devices(self, name: str) -> dict[str, Device]:
        return dict(zip(self._asset.device_settings(name), self.chargers, strict=True))

    def reach(self, time_s: float) -> None:
        if time_s == self._time_s:
            return
        self._time_s = time_s
        for charger in self.chargers:
            charger.time_s = time_s
        if time_s >= self._next_change_s:
            while self._next and self._next.arrival.timestamp() <= time_s:
                self._waiting.append(self._car(self._next))
                self._next = next(self._timetable, None)
            self._change_cars()

    def finish(self, time_s: float) -> None:
        self.reach(time_s)

    def _car(self, session: Session) -> Car:
        self._cars_seen += 1
        return Car(session, self._cars_seen, session.departure.timestamp())

    def _change_cars(self) -> None:
        for car in [car for car in self._waiting if car.departure_s <= self._time_s]:
            self._waiting.remove(car)
            self._departures.append(Departure(self._name, car.session, 0.0))
        for charger in self.chargers:
            if charger.car and charger.car.departure_s <= self._time_s:
                self._unplug(charger)
            if self._waiting and not charger.car:
                charger.car = self._waiting.popleft()
        present = [*self._waiting, *(charger.car for charger in self.chargers if charger.car)]
        arrival_s = self._next.arrival.timestamp() if self._next else math.inf
        self._next_change_s = min([arrival_s, *(car.departure_s for car in present)])

    def _unplug(self, charger: Charger) -> None:
        if charger.car:
            self._departures.append(Departure(self._name, charger.car.session, charger.car.delivered_kwh))
        charger.car = None

    def _swap_car(self, charger: Charger, fault: Fault) -> None:
        """Send the charger's car away before its time, and for `car_arrives` plug another in."""
        self._unplug(charger)
        if fault.kind == "car_arrives":
            usual, now = self._asset.default_session, datetime.fromtimestamp(self._time_s, UTC)
            energy_kwh = usual.energy_kwh if fault.energy_kwh is None else fault.energy_kwh
            departure = now + timedelta(hours=fault.stay_h or usual.stay_h)
            car = self._car(Session(arrival=now, departure=departure, energy_kwh=energy_kwh))
            car.one_phase, car.max_kw = fault.one_phase, fault.kw or math.inf
            charger.car = car
        self._change_cars()

    def owed_kwh(self) -> float:
        present = [*self._waiting, *(charger.car for charger in self.chargers if charger.car)]
        return sum(car.session.energy_kwh - car.delivered_kwh for car in present)

    def obey(self, time_s: float) -> float:
        return self._next_change_s

    def propose(self, seconds: float) -> None:
        self.port.kw = 0.0 - sum([charger.propose(seconds) for charger in self.chargers])

    def actions(self) -> Iterator[BalancingAction]:
        yield BalancingAction(self.port, Stage.FLEXIBLE, self._cut)

    def _cut(self, excess_kw: float) -> float:
        before_kw = self.port.kw
        excess_kw = self.port.cut(excess_kw)
        if self.port.kw != before_kw:
            for charger in self.chargers:
                charger.charge_kw *= self.port.kw / before_kw
        return excess_kw

    def black_out(self, port: Port) -> None:
        self.port.kw = 0.0
        for charger in self.chargers:
            charger.charge_kw = 0.0

    def commit(self, seconds: float) -> Values:
        for charger in self.chargers:
            charger.commit(seconds)
        return {self.port.column: self.port.kw}

    @property
    def loads_phases_evenly(self) -> bool:
        return False

    def uneven_kw(self) -> list[tuple[int, float]]:
        return [(phase, it.charge_kw) for it in self.chargers if (phase := it.phase) is not None]


def simulate(name: str, asset: EvChargers, context: Context) -> SimCarPark:
    return SimCarPark(name, asset, context)
