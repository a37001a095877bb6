"""Holds the routes that change something. Each goes through the daemon's actions into the journal."""

from collections.abc import Callable
from typing import Annotated, TypeVar, get_args

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from controller.control.persistent_state import Event
from controller.integrations.events import PlainEvent
from controller.runtime.actions import Actions
from controller.runtime.daemon import Daemon
from controller.series.timegrid import iso
from controller.site.billing import PEAK
from controller.site.errors import InputError, quoted
from controller.site.sessions import ChargeMode
from controller.web.auth import actor_of, caller_of
from controller.web.contracts import BackupStatus, BandStatus
from controller.web.status import ActiveEvent, ActiveOverride
from drivers.points import SWITCHES

SOURCE = "operator"

Result = TypeVar("Result")
Name = Annotated[str, Field(max_length=200)]


class Command(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, raw: object, info: ValidationInfo) -> object:
        kind = cls.model_fields[info.field_name or ""].annotation
        takes_it = bool in (kind, *get_args(kind)) or (
            info.data.get("point") in SWITCHES and info.field_name == "value"
        )
        if not takes_it and any(isinstance(each, bool) for each in (raw if isinstance(raw, list) else [raw])):
            raise ValueError("this cannot be true or false")
        return raw


class NewOverride(Command):
    asset: Name
    """An asset, or one charger such as `car_park.2`."""
    point: Name
    value: float
    minutes: float
    """Up to 7 days."""


class Pause(Command):
    minutes: float
    """Up to 7 days."""


class NewBackup(Command):
    asset: Name
    soc: float
    minutes: float
    """Up to 7 days."""


class NewBand(Command):
    asset: Name
    min_c: float
    max_c: float
    minutes: float
    """Up to 7 days."""


class CarNeeds(Command):
    asset: Name
    """The charger, such as `car_park.2`."""
    departure: AwareDatetime | None = None
    energy_kwh: float | None = None
    """The energy for the whole visit, including what has been charged."""
    mode: ChargeMode | None = None
    target_soc: float | None = None
    preheat_min: float | None = None
    remember: bool | None = None
    """Keeps these needs for later stays with the same RFID tag."""


class PeakCorrection(Command):
    charge: Name = PEAK
    """A demand charge, as `/api/bill` names it."""
    period: Name | None = None
    """Such as `2024-06`, `2024` or `2024-06-15`. Defaults to the present one."""
    peak_kw: float | Annotated[list[float], Field(min_length=1, max_length=31)]
    """With `highest_days`, one for each of those days, or their mean."""


class Done(BaseModel):
    done: bool = True


class Operator:
    """Acts on the daemon in the name of one request's sender."""

    def __init__(self, request: Request) -> None:
        self.daemon: Daemon = request.app.state.daemon
        self._actor = actor_of(request, request.app.state.web)
        self.caller = caller_of(request, request.app.state.web)

    def do(self, action: Callable[[Actions, str], Result]) -> Result:
        try:
            return self.daemon.call(lambda: action(self.daemon.actions, self._actor))
        except TimeoutError:
            raise HTTPException(
                503, "the control loop does not answer; it may still carry this out"
            ) from None


Acting = Annotated[Operator, Depends()]
router = APIRouter(prefix="/api", tags=["Act"])


@router.post("/overrides")
def override(wish: NewOverride, operator: Acting) -> ActiveOverride:
    """Hold a setpoint at a value for a time. Device and grid limits still have priority."""
    made = operator.do(lambda act, who: act.override(wish.asset, wish.point, wish.value, wish.minutes, who))
    return ActiveOverride(asset=made.device, point=made.point, value=made.value, until=iso(made.until_s))


@router.delete("/overrides")
def cancel_override(asset: Name, operator: Acting, point: Name | None = None) -> Done:
    """End an override, or all of an asset's."""
    operator.do(lambda act, who: act.cancel_override(asset, point, who))
    return Done()


@router.post("/backup")
def raise_backup(wish: NewBackup, operator: Acting) -> BackupStatus:
    """Raise a battery's backup reserve for a time, such as ahead of a storm."""
    made = operator.do(lambda act, who: act.raise_backup(wish.asset, wish.soc, wish.minutes, who))
    return BackupStatus(asset=wish.asset, soc=made.soc, until=iso(made.until_s))


@router.delete("/backup")
def cancel_backup(asset: Name, operator: Acting) -> Done:
    """Set a battery's backup reserve back to the site file's."""
    operator.do(lambda act, who: act.cancel_backup(asset, who))
    return Done()


@router.post("/band")
def set_band(wish: NewBand, operator: Acting) -> BandStatus:
    """Replace a comfort band for a time."""
    made = operator.do(lambda act, who: act.set_band(wish.asset, wish.min_c, wish.max_c, wish.minutes, who))
    return BandStatus(asset=wish.asset, min_c=made.min_c, max_c=made.max_c, until=iso(made.until_s))


@router.delete("/band")
def cancel_band(asset: Name, operator: Acting) -> Done:
    """Set a comfort band back to the site file's."""
    operator.do(lambda act, who: act.cancel_band(asset, who))
    return Done()


@router.post("/pause")
def pause(wish: Pause, operator: Acting) -> Done:
    """Put every device on its safe values for a time."""
    operator.do(lambda act, who: act.pause(wish.minutes, who))
    return Done()


@router.delete("/pause")
def resume(operator: Acting) -> Done:
    """End a pause."""
    operator.do(Actions.resume)
    return Done()


@router.post("/replan")
def replan(operator: Acting) -> Done:
    """Ask for a new plan, without waiting for it."""
    operator.do(Actions.replan)
    return Done()


@router.post("/cars")
def set_car(wish: CarNeeds, operator: Acting) -> Done:
    """Set when a plugged-in car leaves, what it needs, or how it is charged. A driver may do this too."""
    if not (operator.caller and operator.caller.user.may_set_car_at(wish.asset)):
        raise HTTPException(403, "this charger is not yours")
    if not wish.model_dump(exclude={"asset"}, exclude_none=True):
        raise InputError("nothing is asked for", "give departure, energy_kwh, mode or target_soc")
    more = wish.model_dump(exclude={"asset", "departure", "energy_kwh"})
    departure_s = wish.departure.timestamp() if wish.departure else None
    operator.do(lambda act, who: act.set_car(wish.asset, departure_s, wish.energy_kwh, who, **more))
    return Done()


@router.post("/peaks")
def correct_peak(wish: PeakCorrection, operator: Acting) -> Done:
    """Replace a demand charge's peak by the one on the utility's bill."""
    peaks_kw = wish.peak_kw if isinstance(wish.peak_kw, list) else [wish.peak_kw]
    operator.do(lambda act, who: act.correct_peak(wish.charge, wish.period, peaks_kw, who))
    return Done()


@router.post("/events")
def add_event(wish: PlainEvent, operator: Acting) -> ActiveEvent:
    """Add a demand-response event, or replace the operator's event with the same id."""
    event = wish.as_event(SOURCE, now_s := operator.daemon.clock.time())
    if event.end_s <= now_s:
        raise InputError("the event is already over", "give an end that lies ahead")
    operator.do(
        lambda act, who: act.set_events(SOURCE, [*_events_but(operator.daemon, event.id), event], who)
    )
    return ActiveEvent.of(event)


@router.delete("/events")
def cancel_event(id: Name, operator: Acting) -> Done:
    """Withdraw one of the operator's events."""

    def cancel(act: Actions, who: str) -> None:
        if not any((e.source, e.id) == (SOURCE, id) for e in operator.daemon.mpc.persistent.events):
            raise InputError(f"the operator has no event {quoted(id)}", "it may be over already")
        act.set_events(SOURCE, _events_but(operator.daemon, id), who)

    operator.do(cancel)
    return Done()


def _events_but(daemon: Daemon, event_id: str) -> list[Event]:
    return [
        event for event in daemon.mpc.persistent.events if event.source == SOURCE and event.id != event_id
    ]
