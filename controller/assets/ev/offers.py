"""Makes a car's request into an offer for the allocator."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from controller.assets.ev.requests import ChargeRequest
from controller.control.asset import response_class
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Offer, Port, Response, ResponseClass, Segment
from controller.control.tuning import PRICE_DEADBAND
from controller.network.priority import Priority
from controller.network.topology import ROOT, RULE

START_MARGIN = 1.05
"""A stopped car starts only with a little room to spare, or noise would toggle it."""
LEAST_DRAW_KW = 0.01
"""A car that takes nothing is counted at this, so that its limit can still be scaled from its draw."""
HOLDING_PRICES = 4.0
"""A least time on is worth this many times the going price. That beats a tariff, but no demand charge."""
Apply = Callable[[ChargeRequest, Award, float], Response]
"""Takes the limit that the award stands for."""


class Prices(NamedTuple):
    deferring: Segment
    """The cost of putting a kWh off."""
    holding: Segment
    """The cost of stopping a car within its least time on."""
    early: float
    """The price of charging a kWh ahead of the plan. It is negative, as it saves one later."""
    solar: float
    """What a car in mode `solar` may pay: more than export earns, and less than import costs."""
    spilled: float
    """The price at which such a car takes power that would be curtailed."""


def prices(image: ProcessImage, bus: str, grid: str | None, requests: Sequence[ChargeRequest]) -> Prices:
    reference, plan = image.reference, image.reference.plan
    worth, deadband = reference.price(bus), reference.deadband
    solar = max(reference.series.get((grid or "", "export_price"), 0.0), 0.0) + 2 * deadband
    is_import_free = grid is not None and reference.import_price < 3 * deadband
    spilled = deadband / PRICE_DEADBAND - reference.import_price if is_import_free else -2 * deadband
    staying_s = [car.stay.departure_s for it in requests if it.most_kw and (car := it.charger.car)]
    if plan is None or not staying_s:
        reserve = Segment(0.0, priority=Priority.RESERVE)
        return Prices(reserve, reserve, reference.down(worth, 0.0, deadbands=2), solar, spilled)
    last = plan.grid.step_at(min(staying_s))
    end = max(len(plan.grid) if last is None else last, reference.step) + 1
    ahead = plan.marginal_prices[bus][reference.step : end].tolist()
    deferring = reference.up(worth, sum(ahead) / len(ahead), deadbands=2)
    holding = max(deferring, solar) + HOLDING_PRICES * deadband / PRICE_DEADBAND
    return Prices(
        Segment(0.0, deferring),
        Segment(0.0, holding),
        reference.down(worth, min(ahead), deadbands=2),
        solar,
        spilled,
    )


def offer_of(image: ProcessImage, request: ChargeRequest, has_slot: bool, at: Prices, apply: Apply) -> Offer:
    """Offer the car's draw. Feeders and fuses count its limit, which is higher for a slow car."""
    charger, asset = request.charger, request.charger.asset
    most_kw = request.most_kw * (has_slot and request.wanted_kw >= 0)
    draw_kw = max(charger.draw_kw(image, most_kw), min(most_kw, LEAST_DRAW_KW))
    limit_per_kw = most_kw / draw_kw if draw_kw else 1.0
    flows = [Flow(charger.port)]
    if limit_per_kw > 1:
        limited = {
            row: it
            for row, it in charger.port.effects.items()
            if row.direction and row[:2] != (ROOT, "kw") and not row.quantity.startswith(RULE)
        }
        flows.append(Flow(Port(asset.bus, limited), limit_per_kw - 1))
    wanted_kw, held_kw, must_kw = (
        min(kw, draw_kw) * has_slot for kw in (request.wanted_kw, request.held_kw, request.must_kw)
    )
    # A grid operator's 4.2 kW is just enough for 6 A on three phases, and leaves no room to spare.
    margin = 1.0 if charger.sent_kw or image.persistent.episodes else START_MARGIN
    least_kw = min(charger.min_kw * margin, draw_kw)
    if charger.min_kw - 1e-6 <= wanted_kw < least_kw:
        least_kw = wanted_kw
    # Weighing by the ampere keeps the most urgent car first on a fuse, whatever its phases.
    has_stopped = charger.car is None or charger.car.has_stopped
    weight = 1.0 if has_stopped else limit_per_kw * asset.phases / charger.phases
    deferring = Segment(0.0, at.solar) if request.is_solar else at.deferring
    # Without a plan, the two costs are the same, and make one segment.
    ends_kw = {deferring: max(held_kw, must_kw), at.holding: must_kw}
    up = [Segment(-kw, weight if it.priority else it.price, it.priority) for it, kw in ends_kw.items()]
    # A car that has no time to spare by itself goes before those that charge early for the others' sake.
    rank = int(charger.car is not None and charger.car.spare_h < charger.car.slack_h)
    up.append(
        Segment(0.0, weight, *((Priority.OVERRIDE, 0) if request.forced else (Priority.DEADLINE, rank)))
    )
    if asset.offers_reserve and has_slot and not must_kw and charger.car and charger.car.may_discharge:
        up.append(Segment(charger.discharge_max_kw(image), priority=Priority.COMFORT))
    if request.forced:
        down = Segment(-draw_kw, 1.0, Priority.OVERRIDE)
    else:
        down = Segment(-draw_kw, at.spilled if request.is_solar else at.early)

    def take(award: Award) -> Response:
        has_all = draw_kw and -award.power_kw > draw_kw - 1e-6
        return apply(request, award, most_kw if has_all else 0.0 - award.power_kw)

    response = response_class(charger.monitor, ResponseClass.STEPPED)
    return Offer(
        flows, -wanted_kw, up, [down], take, response, (-least_kw, 0.0) if least_kw else None, request.turn
    )
