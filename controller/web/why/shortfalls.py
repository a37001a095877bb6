"""Says which needs will not be met, and what a person can do about each."""

from collections.abc import Iterator

from controller.control.persistent_state import ChargingSession
from controller.planning.plan import Shortfall
from controller.runtime.reporting.document import Document
from controller.runtime.snapshot import Snapshot
from controller.site.roles import Visited
from controller.web.why.planned import PlanStory
from controller.web.why.sentence import Sentence, Wording

NOTICEABLE = 0.1
"""Less is within what a plan and a meter resolve."""
NOTICEABLE_CAR_KWH = 0.5
REMEDIES = {
    "energy not charged": "Give the cars more time, or lift a limit on their chargers.",
    "demand not served": "Switch off loads that can wait, or bring more supply back into service.",
    "shifted energy not evened out today": "End any override of this load.",
    "temperature outside its band": "Widen the band, or check that the device has the power to hold it.",
    "cycle not run": "Widen its window, or start it with an override.",
    "final level not reached": "End any override of this store, or lower its final level.",
    "beyond its yearly budget": "Bring other units back into service, or raise the budget.",
    "reserve not held": "Bring another unit into service, or lower the reserve.",
    "no unit can hold the island": "Bring a grid-forming unit or battery back into service.",
    "emitted beyond the cap": "Lower the demand, or raise the cap.",
}
OTHER_REMEDY = "Check the overrides, the events and the devices that are out of service."


class UnmetNeed(Document):
    asset: str
    """Or a charger, a circuit, or the site key that is not met."""
    amount: float
    unit: str
    what: Sentence
    remedy: Sentence


def unmet_needs(snapshot: Snapshot, story: PlanStory | None) -> list[UnmetNeed]:
    """List the plugged-in cars that will leave short, and then whatever else the plan cannot meet."""
    site, needs = snapshot.site, []
    planned = {each: each.amount for each in story.plan.shortfalls} if story else {}
    for name, park in site.of(Visited).items():
        own = next((each for each in planned if each.asset == name), None)
        cars = list(_short_cars(snapshot, story if own else None, name, park))
        needs += cars
        if own:
            # What is left is that of cars which are booked, once it is more than the cars' own rounding.
            left_kwh = own.amount - sum(car.amount for car in cars)
            planned[own] = 0.0 if cars and left_kwh < max(0.2 * own.amount, 1.0) else left_kwh
    wording = Wording(site)
    return needs + [
        unmet_need(wording, each, amount) for each, amount in planned.items() if amount >= NOTICEABLE
    ]


def unmet_need(wording: Wording, shortfall: Shortfall, amount: float) -> UnmetNeed:
    say, asset, cause = wording.say, shortfall.asset, shortfall.what
    if shortfall.unit == "kg":
        what = say("The plan emits {excess_kg} beyond the cap.", excess_kg=amount)
    elif shortfall.unit == "h":
        what = say("{cause} for {for_h}.", cause=cause, for_h=amount)
    else:
        what = say(
            "{asset} falls short by {missing_kwh}: {cause}.", asset=asset, missing_kwh=amount, cause=cause
        )
    remedy = say(REMEDIES.get(cause, OTHER_REMEDY))
    return UnmetNeed(asset=asset, amount=round(amount, 3), unit=shortfall.unit, what=what, remedy=remedy)


def _short_cars(snapshot: Snapshot, story: PlanStory | None, name: str, park: Visited) -> Iterator[UnmetNeed]:
    """Yield the cars that their charger cannot fill in time, or that the `story`'s plan does not."""
    say, now_s = Wording(snapshot.site).say, snapshot.time_s
    for charger in park.device_settings(name):
        stay = snapshot.persistent.stays.get(charger)
        if stay is None or stay.departure_s <= now_s or stay.mode == "solar":
            continue
        beyond_kwh = stay.owed_kwh - park.max_kw * (stay.departure_s - now_s) / 3600
        missing_kwh = max(beyond_kwh * stay.is_stated, _unplanned_kwh(story, name, stay, now_s))
        if missing_kwh < NOTICEABLE_CAR_KWH:
            continue
        form = "The car at {asset} will be {missing_kwh} short at {departure}."
        what = say(form, asset=charger, missing_kwh=missing_kwh, departure=stay.departure_s)
        if beyond_kwh > 0:
            form = "At {rated_kw} it needs until {end}. Set a later departure, or less energy."
            remedy = say(form, rated_kw=park.max_kw, end=now_s + 3600 * stay.owed_kwh / park.max_kw)
        else:
            remedy = say("Too little power reaches it. Set a later departure, or give other cars less.")
        yield UnmetNeed(asset=charger, amount=round(missing_kwh, 3), unit="kWh", what=what, remedy=remedy)


def _unplanned_kwh(story: PlanStory | None, park: str, stay: ChargingSession, now_s: float) -> float:
    if story is None or (charge_kw := story.car_kw(park, stay)) is None:
        return 0.0
    grid = story.plan.grid
    if stay.departure_s > grid.end_s:
        return 0.0
    # A step's mean is spread over the whole step, also if the car leaves within it.
    return stay.owed_kwh - float(charge_kw @ (grid.hours * grid.overlap(now_s, grid.end_s)))
