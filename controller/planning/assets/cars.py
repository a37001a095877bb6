"""A car park. Its variables have one entry, a slot, for each step in which a car is present."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.ev.settings import EvChargers
from controller.planning.assets.stores import yielding
from controller.planning.model import Model, change, summing
from controller.planning.program import Choice, Flags, Indices, Matrix
from controller.planning.shortfalls import Rank
from controller.planning.state import Car
from controller.planning.statement import Expression
from controller.planning.worth import later_price
from controller.series.timegrid import Floats

NUDGE_PER_HOUR_OF_DELAY = 2.0


@dataclass(frozen=True)
class Visitors:
    """Real cars, then the lumps of those expected; and their slots, car by car."""

    cars: list[Car]
    real: int
    max_kw: Floats
    chargers: Floats
    """How many each takes up."""
    presence: Floats
    """Cars by steps: the share of the step."""

    @cached_property
    def slots(self) -> tuple[Indices, Indices]:
        """The car and the step of each slot."""
        car, step = self.presence.nonzero()
        return car, step

    @cached_property
    def by_step(self) -> Matrix:
        return summing(self.slots[1], self.presence.shape[1])

    @cached_property
    def is_real(self) -> Flags:
        return np.arange(len(self.cars)) < self.real


def state_car_park(model: Model, name: str, park: EvChargers) -> None:
    pin, pinned = model.pin(name)
    fixed_kw = pin.power_kw * pinned
    visitors = _visitors(model, name, park)
    car, step = visitors.slots
    steerable, pinned_kw = _pins(model, park, visitors, pinned)
    if not car.size:
        model.feed(name, "power", fixed_kw, forced=True)
        if visitors.cars:
            _owe(model, name, park, visitors, np.zeros(len(visitors.cars)))
        return
    charge = model.steerable(visitors.max_kw[car] * visitors.presence[car, step], ~steerable, pinned_kw)
    delay_h = (model.grid.starts_s[step] - np.array([one.arrival_s for one in visitors.cars])[car]) / 3600
    model.book_each("nudge", name, "", charge, NUDGE_PER_HOUR_OF_DELAY * delay_h * model.hours[step])
    # `net` passes the meter, `credited` counts towards a car's energy, and `busy` is a share of the step.
    net = credited = charge
    busy = multiply(1 / np.maximum(visitors.max_kw[car], 1e-9), charge)
    of_real_cars = summing(step, model.steps, 1.0 * visitors.is_real[car] * steerable)
    if park.offers_reserve and model.holds_reserve:
        model.reserves[name] = of_real_cars @ charge
    if (lending := np.flatnonzero(_can_lend(park, visitors)[car])).size:
        discharge = _lend(model, name, park, visitors, lending, steerable, charge)
        net = charge - discharge
        credited = charge - discharge / (park.charge_efficiency * park.discharge_efficiency)
        busy = busy + discharge / park.discharge_max_kw
    _owe(model, name, park, visitors, summing(car, len(visitors.cars), model.hours[step]) @ credited)

    drawn = visitors.by_step @ net
    model.feed(name, "power", fixed_kw - drawn, forced=bool(fixed_kw.any() or pinned_kw.any()))
    _limit_feeder(model, park, visitors, drawn, pinned_kw)
    if lending.size:
        model.require(model.reserves.get(name, 0) - drawn <= _lending_max_kw(park))
    _limit_active(model, park, visitors, steerable, busy)
    if not model.problem.rolling and park.min_kw:
        _keep_minimum(model, park, visitors, steerable, charge)
    if visitors.real:
        model.share(of_real_cars @ net)
    _report(model, name, visitors, net)


def _at_once(park: EvChargers) -> int:
    return min(park.count, park.max_active or park.count)


def _lending_max_kw(park: EvChargers) -> float:
    feeder_kw = np.inf if park.total_max_kw is None else park.total_max_kw
    return min(_at_once(park) * park.discharge_max_kw, feeder_kw)


def _visitors(model: Model, name: str, park: EvChargers) -> Visitors:
    grid = model.grid
    real = [car for car in model.state.cars.get(name, ()) if car.arrival_s < grid.end_s]
    real = [car for car in real if car.departure_s > grid.start_s]
    expected = model.problem.outlook.expected_cars.get(name, ())
    lumps = [lump for lump in expected if lump.arrival_s < grid.end_s]
    cars = real + [Car("", lump.arrival_s, lump.departure_s, lump.energy_kwh) for lump in lumps]
    chargers = np.array([1.0] * len(real) + [lump.count for lump in lumps])
    each_kw = [park.max_kw if car.max_kw is None else min(car.max_kw, park.max_kw) for car in cars]
    presence = np.array([grid.overlap(car.arrival_s, car.departure_s) for car in cars])
    return Visitors(cars, len(real), chargers * each_kw, chargers, presence.reshape(-1, model.steps))


def _pins(model: Model, park: EvChargers, visitors: Visitors, park_pinned: Flags) -> tuple[Flags, Floats]:
    """The slots that can be steered, and what the others draw until their car has its energy."""
    pinned, fixed_kw = np.tile(park_pinned, (len(visitors.cars), 1)), np.zeros_like(visitors.presence)
    for index, car in enumerate(visitors.cars):
        if car.id in model.state.pins:
            pin, steps = model.pin(car.id)
            pinned[index] |= steps
            drawing_h = steps * ~park_pinned * visitors.presence[index] * model.hours
            drawn_kwh = abs(pin.power_kw) * drawing_h.cumsum()
            most_kwh = min(max(car.owed_kwh, 0), _room_kwh(park, car))
            fixed_kw[index] = np.diff(np.minimum(drawn_kwh, most_kwh), prepend=0) / model.hours
    return ~pinned[visitors.slots], fixed_kw[visitors.slots]


def _can_lend(park: EvChargers, visitors: Visitors) -> Flags:
    known = [bool(car.capacity_kwh) and car.soc is not None for car in visitors.cars]
    return np.array([is_known and park.discharge_max_kw > 0 for is_known in known])


def _owe(model: Model, name: str, park: EvChargers, visitors: Visitors, delivered: Expression) -> None:
    """Each car gets its energy, except what it can still get after the horizon."""
    cars = visitors.cars
    owed_kwh = np.array([max(car.owed_kwh, 0.0) for car in cars])
    room_kwh = np.array([_room_kwh(park, car) for car in cars])
    rank = np.where(visitors.is_real, Rank.CARS, Rank.EXPECTED_CARS) * 1.0
    missing = model.slack(rank, owed_kwh, np.maximum(owed_kwh - room_kwh, 0), len(cars))
    model.report_missing(name, "energy not charged", missing, 1.0 * visitors.is_real)
    after_h = np.maximum([car.departure_s - model.grid.end_s for car in cars], 0) / 3600
    if staying := visitors.chargers[after_h > 0].sum():
        served_kw = min(park.feeder_max_kw, _at_once(park) * park.max_kw)
        rate_kw = np.minimum(visitors.max_kw, served_kw * visitors.chargers / staying)
        later = model.variable(np.minimum(rate_kw * after_h, np.minimum(owed_kwh, room_kwh)), size=len(cars))
        model.book_each("worth", name, "", later, later_price(model, "power") * model.problem.rolling)
        model.book_each("nudge", name, "", later, NUDGE_PER_HOUR_OF_DELAY * (model.hours.sum() + 1))
        model.require(missing + later <= owed_kwh)
        delivered = delivered + later
    model.require(missing + delivered == owed_kwh)


def _room_kwh(park: EvChargers, car: Car) -> float:
    if car.capacity_kwh is None or car.soc is None:
        return np.inf
    return max(park.max_soc - car.soc, 0.0) * car.capacity_kwh / park.charge_efficiency


def _lend(
    model: Model,
    name: str,
    park: EvChargers,
    visitors: Visitors,
    slots: Indices,
    steerable: Flags,
    charge: Expression,
) -> Expression:
    """Vehicle-to-grid in some slots. Returns the discharge in every slot."""
    car, step = (index[slots] for index in visitors.slots)
    hours = model.hours[step]
    capacity_kwh, soc = np.array([(visitors.cars[one].capacity_kwh, visitors.cars[one].soc) for one in car]).T
    most_kw = park.discharge_max_kw * visitors.presence[car, step] * steerable[slots]
    discharge = model.variable(most_kw, size=len(car))
    usable = model.variable((np.maximum(soc, park.max_soc) - park.min_soc) * capacity_kwh, size=len(car))
    level = usable
    if (soc < park.min_soc).any():
        below = model.variable(np.maximum(park.min_soc - soc, 0) * capacity_kwh, size=len(car))
        model.choices.append(yielding(model, discharge, below))
        model.choices.append(yielding(model, usable, below))
        level = usable - below
    arrives = np.diff(car, prepend=-1) != 0
    stored = multiply(hours * park.charge_efficiency, charge[slots])
    released = multiply(hours / park.discharge_efficiency, discharge)
    model.require(
        change(1.0 * ~arrives) @ level + released - stored == arrives * (soc - park.min_soc) * capacity_kwh
    )
    model.choices.append(Choice(np.column_stack([model.columns(charge)[slots], model.columns(discharge)])))
    cost = park.discharge_cost
    model.book_each("cost", name, "discharging", discharge, cost * hours, per_kwh=cost)
    model.book_each("nudge", name, "", discharge, hours)
    if name in model.reserves:
        spare = model.variable(size=len(car))
        model.require(spare + discharge <= most_kw)
        model.require(model.site.reserve.duration_h / park.discharge_efficiency * spare <= usable)
        model.reserves[name] += summing(step, model.steps) @ spare
    return summing(slots, charge.size) @ discharge


def _limit_feeder(
    model: Model, park: EvChargers, visitors: Visitors, drawn: Expression, pinned_kw: Floats
) -> None:
    limit_kw = np.maximum(park.feeder_max_kw, visitors.by_step @ pinned_kw)
    if (steps := np.flatnonzero(visitors.max_kw @ visitors.presence > limit_kw)).size:
        model.require(drawn[steps] <= limit_kw[steps])


def _limit_active(
    model: Model, park: EvChargers, visitors: Visitors, steerable: Flags, busy: Expression
) -> None:
    """Cars take turns within a step, each for the share of it that its energy needs at full power."""
    limit, (car, step) = _at_once(park), visitors.slots
    crowded = np.flatnonzero(visitors.chargers @ visitors.presence > limit + 1e-9)
    if crowded.size:
        taken_up = summing(step, model.steps, visitors.chargers[car] * steerable)
        model.require(taken_up[crowded] @ busy <= limit)


def _keep_minimum(
    model: Model, park: EvChargers, visitors: Visitors, steerable: Flags, charge: Expression
) -> None:
    """Zero or at least `min_kw`, for each car whose energy can be made up of such steps."""
    car, step = visitors.slots
    stays_h = visitors.presence * model.hours
    fits = [
        _fits_whole_steps(one.owed_kwh, park.min_kw, max_kw, hours[hours > 0])
        for one, max_kw, hours in zip(visitors.cars, visitors.max_kw, stays_h, strict=True)
    ]
    if (slots := np.flatnonzero((visitors.is_real & fits)[car] & steerable)).size:
        floor_kw = park.min_kw * visitors.presence[car, step]
        model.choices.append(Choice(model.columns(charge)[slots, None], floor=floor_kw[slots, None]))


def _fits_whole_steps(owed_kwh: float, min_kw: float, max_kw: float, slots_h: Floats) -> bool:
    """Whether some of the slots give the energy at a power within the range, or not even all of them do."""
    if max_kw < min_kw:
        return False
    sums_h = np.zeros(1)
    for length_h, count in Counter(slots_h.round(12).tolist()).items():
        sums_h = np.unique(sums_h[:, None] + length_h * np.arange(count + 1))
    within = (min_kw * sums_h <= owed_kwh + 1e-8) & (owed_kwh <= max_kw * sums_h + 1e-8)
    return bool(within.any() or owed_kwh >= max_kw * sums_h[-1])


def _report(model: Model, name: str, visitors: Visitors, net: Expression) -> None:
    rows, (car, step) = model.watch(net), visitors.slots

    def by_car(values: Floats) -> dict[str, Floats]:
        charging_kw = np.zeros((len(visitors.cars), len(values), model.steps))
        charging_kw[car, :, step] = values[:, rows].T
        by_id: dict[str, Floats] = {}
        for one, kw in zip(visitors.cars[: visitors.real], charging_kw, strict=False):
            by_id[one.id] = by_id.get(one.id, 0.0) + kw
        return by_id

    model.car_reports[name] = by_car
    if visitors.real < len(visitors.cars):
        model.report(name, "expected_kw", summing(step, model.steps, 1.0 * ~visitors.is_real[car]) @ net)
