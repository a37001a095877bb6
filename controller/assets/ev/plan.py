"""Plans a car park. Its variables have one entry, a slot, for each step in which a car is present."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.ev.assignment import car_phases, spread_phases
from controller.assets.ev.settings import EvChargers
from controller.network.priority import Priority
from controller.network.topology import EXPORT, IMPORT, Phases
from controller.planning.builder import Expression
from controller.planning.model import ByColumn, Model, change, summing
from controller.planning.penalties import penalty_weight
from controller.planning.program import Disjunction, Flags, Indices
from controller.planning.state import Car
from controller.planning.terminal_value import terminal_price
from controller.series.timegrid import Floats

TIE_BREAK_PER_H_OF_DELAY = 2.0
SEARCHED_CARS = 20
"""The search for on and off optimises about this many cars. The final dispatch optimises all."""


@dataclass(frozen=True)
class VehicleSlots:
    """Lists the real cars, then the groups of expected ones, and their slots car by car."""

    cars: list[Car]
    real: int
    max_kw: Floats
    chargers: Floats
    """How many each takes up."""
    presence: Floats
    """Cars by steps: the share of the step."""

    @cached_property
    def slots(self) -> tuple[Indices, Indices]:
        """Return the car and the step of each slot."""
        car, step = self.presence.nonzero()
        return car, step

    @cached_property
    def by_step(self) -> ByColumn:
        return summing(self.slots[1], self.presence.shape[1])

    @cached_property
    def is_real(self) -> Flags:
        return np.arange(len(self.cars)) < self.real


def add_asset(model: Model, name: str, park: EvChargers) -> None:
    pin, pinned = model.pin(name)
    fixed_kw = pin.kw(park.bus) * pinned
    vehicles = _vehicle_slots(model, name, park)
    car, step = vehicles.slots
    steerable, pinned_kw = _pins(model, park, vehicles, pinned)
    parts = [(fixed_kw, spread_phases(park, EXPORT if pin.kw(park.bus) > 0 else IMPORT))]
    if not car.size:
        model.inject(name, park.bus, fixed_kw, forced=True, parts=parts)
        if vehicles.cars:
            _require_energy(model, name, park, vehicles, np.zeros(len(vehicles.cars)))
        return
    charge = model.steerable(vehicles.max_kw[car] * vehicles.presence[car, step], ~steerable, pinned_kw)
    if not _can_discharge(park, vehicles).any():
        model.details.append(model.columns(charge)[car % max(vehicles.real // SEARCHED_CARS, 1) > 0])
    delay_h = (model.grid.starts_s[step] - np.array([one.arrival_s for one in vehicles.cars])[car]) / 3600
    per_h = _urgency(model, vehicles)[car]
    model.add_cost_each("tie_break", name, "", charge, per_h * delay_h * model.hours[step])
    # `net` passes the meter, `credited` counts towards a car's energy, and `busy` is a share of the step.
    net = credited = charge
    parts += _by_phases(model, park, vehicles, charge, IMPORT)
    busy = multiply(1 / np.maximum(vehicles.max_kw[car], 1e-9), charge)
    of_real_cars = summing(step, model.steps, 1.0 * vehicles.is_real[car] * steerable)
    if park.offers_reserve and model.counts_reserve_on(park.bus):
        model.reserves[name] = of_real_cars @ charge
    if (v2g_slots := np.flatnonzero(_can_discharge(park, vehicles)[car])).size:
        discharge = _add_v2g(model, name, park, vehicles, v2g_slots, steerable, charge)
        net = charge - discharge
        parts += _by_phases(model, park, vehicles, discharge, EXPORT)
        credited = charge - discharge / (park.charge_efficiency * park.discharge_efficiency)
        busy = busy + discharge / park.discharge_max_kw
    _require_energy(
        model, name, park, vehicles, summing(car, len(vehicles.cars), model.hours[step]) @ credited
    )

    drawn = vehicles.by_step @ net
    model.inject(name, park.bus, fixed_kw - drawn, bool(fixed_kw.any() or pinned_kw.any()), parts)
    _limit_feeder(model, park, vehicles, drawn, pinned_kw)
    if v2g_slots.size:
        model.require(model.reserves.get(name, 0) - drawn <= _discharge_max_kw(park))
    _limit_active(model, park, vehicles, steerable, busy)
    if not model.problem.rolling and park.min_kw:
        _keep_minimum(model, park, vehicles, steerable, charge)
    if vehicles.real:
        model.non_anticipative(park.bus, of_real_cars @ net)
    _report(model, name, vehicles, net)


def _urgency(model: Model, vehicles: VehicleSlots) -> Floats:
    """Return each car's tie-break for an hour of delay.

    In a rolling plan it is larger for a car that leaves earlier. All scenarios then serve the same cars
    first, and their mean does not give every car a little, which would only switch contactors.
    """
    places = np.argsort(np.argsort([-car.departure_s for car in vehicles.cars], kind="stable"))
    urgency: Floats = TIE_BREAK_PER_H_OF_DELAY * (1 + 3 * model.problem.rolling * places / len(places))
    return urgency


def _by_phases(
    model: Model, park: EvChargers, vehicles: VehicleSlots, kw: Expression, direction: int
) -> list[tuple[Expression, Phases]]:
    """Sum the slots' power in one direction into a flow for each set of phases, if a circuit needs that."""
    if not model.network.limits:
        return []
    known = car_phases(park, vehicles.cars[: vehicles.real], direction)
    of_cars = [known[car.id] for car in vehicles.cars[: vehicles.real]]
    of_cars += [spread_phases(park, direction)] * (len(vehicles.cars) - vehicles.real)
    car, step = vehicles.slots
    return [
        (
            summing(step, model.steps, -1.0 * direction * np.array([one == phases for one in of_cars])[car])
            @ kw,
            phases,
        )
        for phases in dict.fromkeys(of_cars)
    ]


def _at_once(park: EvChargers) -> int:
    return min(park.count, park.max_active or park.count)


def _discharge_max_kw(park: EvChargers) -> float:
    feeder_kw = np.inf if park.total_max_kw is None else park.total_max_kw
    return min(_at_once(park) * park.discharge_max_kw, feeder_kw)


def _vehicle_slots(model: Model, name: str, park: EvChargers) -> VehicleSlots:
    grid = model.grid
    real = [car for car in model.state.cars.get(name, ()) if car.arrival_s < grid.end_s]
    real = [car for car in real if car.departure_s > grid.start_s]
    expected = model.problem.scenario_set.expected_cars.get(name, ())
    groups = [group for group in expected if group.arrival_s < grid.end_s]
    cars = real + [Car("", group.arrival_s, group.departure_s, group.energy_kwh) for group in groups]
    chargers = np.array([1.0] * len(real) + [group.count for group in groups])
    each_kw = [park.max_kw if car.max_kw is None else min(car.max_kw, park.max_kw) for car in cars]
    presence = np.array([grid.overlap(car.arrival_s, car.departure_s) for car in cars])
    return VehicleSlots(cars, len(real), chargers * each_kw, chargers, presence.reshape(-1, model.steps))


def _pins(model: Model, park: EvChargers, vehicles: VehicleSlots, park_pinned: Flags) -> tuple[Flags, Floats]:
    """Return the slots that can be steered, and what the others draw until their car has its energy."""
    pinned, fixed_kw = np.tile(park_pinned, (len(vehicles.cars), 1)), np.zeros_like(vehicles.presence)
    for index, car in enumerate(vehicles.cars):
        if car.id in model.state.pins:
            pin, steps = model.pin(car.id)
            pinned[index] |= steps
            drawing_h = steps * ~park_pinned * vehicles.presence[index] * model.hours
            drawn_kwh = abs(pin.kw(park.bus)) * drawing_h.cumsum()
            most_kwh = min(max(car.owed_kwh, 0), _room_kwh(park, car))
            fixed_kw[index] = np.diff(np.minimum(drawn_kwh, most_kwh), prepend=0) / model.hours
    return ~pinned[vehicles.slots], fixed_kw[vehicles.slots]


def _can_discharge(park: EvChargers, vehicles: VehicleSlots) -> Flags:
    known = [bool(car.capacity_kwh) and car.soc is not None for car in vehicles.cars]
    return np.array([is_known and park.discharge_max_kw > 0 for is_known in known])


def _require_energy(
    model: Model, name: str, park: EvChargers, vehicles: VehicleSlots, delivered: Expression
) -> None:
    """Require each car's energy, except what it can still get after the horizon."""
    cars = vehicles.cars
    owed_kwh = np.array([max(car.owed_kwh, 0.0) for car in cars])
    room_kwh = np.array([_room_kwh(park, car) for car in cars])
    weight = (
        np.where(
            vehicles.is_real, penalty_weight(Priority.DEADLINE), penalty_weight(Priority.EXPECTED_DEMAND)
        )
        * 1.0
    )
    missing = model.slack(weight, owed_kwh, np.maximum(owed_kwh - room_kwh, 0), len(cars))
    model.report_shortfall(name, "energy not charged", missing, 1.0 * vehicles.is_real)
    after_h = np.maximum([car.departure_s - model.grid.end_s for car in cars], 0) / 3600
    if staying := vehicles.chargers[after_h > 0].sum():
        served_kw = min(park.feeder_max_kw, _at_once(park) * park.max_kw)
        rate_kw = np.minimum(vehicles.max_kw, served_kw * vehicles.chargers / staying)
        later = model.variable(np.minimum(rate_kw * after_h, np.minimum(owed_kwh, room_kwh)), size=len(cars))
        model.add_cost_each(
            "terminal", name, "", later, terminal_price(model, park.bus) * model.problem.rolling
        )
        model.add_cost_each("tie_break", name, "", later, _urgency(model, vehicles) * (model.hours.sum() + 1))
        model.require(missing + later <= owed_kwh)
        delivered = delivered + later
    model.require(missing + delivered == owed_kwh)


def _room_kwh(park: EvChargers, car: Car) -> float:
    if car.capacity_kwh is None or car.soc is None:
        return np.inf
    return max(park.max_soc - car.soc, 0.0) * car.capacity_kwh / park.charge_efficiency


def _add_v2g(
    model: Model,
    name: str,
    park: EvChargers,
    vehicles: VehicleSlots,
    slots: Indices,
    steerable: Flags,
    charge: Expression,
) -> Expression:
    """Add vehicle-to-grid in some slots, and return the discharge in every slot."""
    car, step = (index[slots] for index in vehicles.slots)
    hours = model.hours[step]
    capacity_kwh, soc = np.array([(vehicles.cars[one].capacity_kwh, vehicles.cars[one].soc) for one in car]).T
    most_kw = park.discharge_max_kw * vehicles.presence[car, step] * steerable[slots]
    discharge = model.variable(most_kw, size=len(car))
    usable = model.variable((np.maximum(soc, park.max_soc) - park.min_soc) * capacity_kwh, size=len(car))
    level = usable
    if (soc < park.min_soc).any():
        below = model.variable(np.maximum(park.min_soc - soc, 0) * capacity_kwh, size=len(car))
        model.complementary(discharge, below)
        model.complementary(usable, below)
        level = usable - below
    arrives = np.diff(car, prepend=-1) != 0
    stored = multiply(hours * park.charge_efficiency, charge[slots])
    released = multiply(hours / park.discharge_efficiency, discharge)
    model.require(
        change(1.0 * ~arrives) @ level + released - stored == arrives * (soc - park.min_soc) * capacity_kwh
    )
    model.disjunctions.append(
        Disjunction(np.column_stack([model.columns(charge)[slots], model.columns(discharge)]))
    )
    cost = park.discharge_cost
    model.add_cost_each("cost", name, "discharging", discharge, cost * hours, per_kwh=cost)
    model.add_cost_each("tie_break", name, "", discharge, hours)
    if name in model.reserves:
        spare = model.variable(size=len(car))
        model.require(spare + discharge <= most_kw)
        model.require(model.site.reserve.duration_h / park.discharge_efficiency * spare <= usable)
        model.reserves[name] += summing(step, model.steps) @ spare
    return summing(slots, charge.size) @ discharge


def _limit_feeder(
    model: Model, park: EvChargers, vehicles: VehicleSlots, drawn: Expression, pinned_kw: Floats
) -> None:
    limit_kw = np.maximum(park.feeder_max_kw, vehicles.by_step @ pinned_kw)
    if (steps := np.flatnonzero(vehicles.max_kw @ vehicles.presence > limit_kw)).size:
        model.require(drawn[steps] <= limit_kw[steps])


def _limit_active(
    model: Model, park: EvChargers, vehicles: VehicleSlots, steerable: Flags, busy: Expression
) -> None:
    """Limit the cars served at once. Each takes the share of a step that it needs at full power."""
    limit, (car, step) = _at_once(park), vehicles.slots
    crowded = np.flatnonzero(vehicles.chargers @ vehicles.presence > limit + 1e-9)
    if crowded.size:
        taken_up = summing(step, model.steps, vehicles.chargers[car] * steerable)
        model.require(taken_up[crowded] @ busy <= limit)


def _keep_minimum(
    model: Model, park: EvChargers, vehicles: VehicleSlots, steerable: Flags, charge: Expression
) -> None:
    """Make charging semi-continuous for each car whose energy can be made up of such steps."""
    car, step = vehicles.slots
    stays_h = vehicles.presence * model.hours
    fits = [
        _fits_whole_steps(one.owed_kwh, park.min_kw, max_kw, hours[hours > 0])
        for one, max_kw, hours in zip(vehicles.cars, vehicles.max_kw, stays_h, strict=True)
    ]
    if (slots := np.flatnonzero((vehicles.is_real & fits)[car] & steerable)).size:
        floor_kw = park.min_kw * vehicles.presence[car, step]
        model.disjunctions.append(
            Disjunction(model.columns(charge)[slots, None], floor=floor_kw[slots, None])
        )


def _fits_whole_steps(owed_kwh: float, min_kw: float, max_kw: float, slots_h: Floats) -> bool:
    """Say whether some slots give the energy at a power within the range, or all of them fall short."""
    if max_kw < min_kw:
        return False
    sums_h = np.zeros(1)
    for length_h, count in Counter(slots_h.round(12).tolist()).items():
        sums_h = np.unique(sums_h[:, None] + length_h * np.arange(count + 1))
    within = (min_kw * sums_h <= owed_kwh + 1e-8) & (owed_kwh <= max_kw * sums_h + 1e-8)
    return bool(within.any() or owed_kwh >= max_kw * sums_h[-1])


def _report(model: Model, name: str, vehicles: VehicleSlots, net: Expression) -> None:
    rows, (car, step) = model.add_output(net), vehicles.slots

    def by_car(values: Floats) -> dict[str, Floats]:
        charging_kw = np.zeros((len(vehicles.cars), len(values), model.steps))
        charging_kw[car, :, step] = values[:, rows].T
        by_id: dict[str, Floats] = {}
        for one, kw in zip(vehicles.cars[: vehicles.real], charging_kw, strict=False):
            by_id[one.id] = by_id.get(one.id, 0.0) + kw
        return by_id

    model.car_reports[name] = by_car
    if vehicles.real < len(vehicles.cars):
        model.report(name, "expected_kw", summing(step, model.steps, 1.0 * ~vehicles.is_real[car]) @ net)
