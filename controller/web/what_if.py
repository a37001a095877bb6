"""Answers what an override, an outage or an event would cost. It changes nothing."""

import asyncio
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException, Request
from pydantic import Field, model_validator

from controller.control.persistent_state import Override
from controller.integrations.events import PlainEvent
from controller.runtime.actions import LONGEST_MIN
from controller.runtime.daemon import Daemon
from controller.runtime.planner_process import PlanningError
from controller.runtime.reporting.document import Document
from controller.runtime.what_if import Change, Outage, WhatIf
from controller.series.timegrid import iso
from controller.site.errors import InputError, quoted, suggestion
from controller.web.commands import SOURCE, Command, Name, NewOverride
from controller.web.why.sentence import Wording
from controller.web.why.shortfalls import UnmetNeed, unmet_need


class NewOutage(Command):
    asset: Name
    minutes: Annotated[float, Field(gt=0, le=LONGEST_MIN)]


class Supposition(Command):
    """Give one of these."""

    override: NewOverride | None = None
    outage: NewOutage | None = None
    event: PlainEvent | None = None

    @model_validator(mode="after")
    def _supposes_one_thing(self) -> Self:
        if sum(each is not None for _, each in self) != 1:
            raise ValueError("it is not clear what to compare; give one of override, outage and event")
        return self


class Consequence(Document):
    until: str
    """The end of the two plans that are compared. What the change costs after that is not counted."""
    cost: float
    """Without the change."""
    extra_cost: float
    """The change's cost, including what the stores hold at the end. Both plans are within `planning.gap`."""
    extra_emissions_kg: float
    peak_kw: float | None
    """The highest expected import without the change."""
    changed_peak_kw: float | None
    shortfalls: list[UnmetNeed]
    """What the change adds."""


router = APIRouter(prefix="/api", tags=["Act"])


@router.post("/what-if")
async def what_if(supposed: Supposition, request: Request) -> Consequence:
    """Plan with and without a change, but do not make it. Real plans go first."""
    daemon: Daemon = request.app.state.daemon
    comparer: WhatIf = request.app.state.comparer
    try:
        found = await asyncio.wrap_future(comparer.compare(_change(daemon, supposed)))
    except PlanningError as error:
        raise HTTPException(503, str(error)) from None
    wording, (peak_kw, changed_peak_kw) = Wording(daemon.snapshot.site), found.peaks_kw or (None, None)
    return Consequence(
        until=iso(found.end_s),
        cost=found.cost,
        extra_cost=found.extra_cost,
        extra_emissions_kg=found.extra_emissions_kg,
        peak_kw=peak_kw,
        changed_peak_kw=changed_peak_kw,
        shortfalls=[unmet_need(wording, each, each.amount) for each in found.shortfalls],
    )


def _change(daemon: Daemon, supposed: Supposition) -> Change:
    site, now_s = daemon.snapshot.site, daemon.snapshot.time_s
    if wish := supposed.override:
        daemon.actions.check_override(wish.asset, wish.point, wish.value)
        asset = site.assets.get(wish.asset) or site.assets.get(wish.asset.rpartition(".")[0])
        low, high = asset.setpoint_range(wish.point) if asset else (0.0, 0.0)
        if wish.value and not low <= wish.value <= high:
            raise InputError(f"{wish.point} cannot be {wish.value:g}", f"give {low:g} to {high:g}")
        if not 0 < wish.minutes <= LONGEST_MIN:
            raise InputError(
                f"{wish.minutes:g} minutes is out of range", "give a time within the next 7 days"
            )
        return Override(wish.asset, wish.point, wish.value, now_s + 60 * wish.minutes)
    if outage := supposed.outage:
        if outage.asset not in (names := [name for name in site.assets if name != site.grid_name]):
            raise InputError(
                f"{quoted(outage.asset)} is no asset that can be out", suggestion(outage.asset, names)
            )
        return Outage(outage.asset, now_s + 60 * outage.minutes)
    assert supposed.event
    if site.grid is None:
        raise InputError("events speak of the grid", "the site has none")
    if (event := supposed.event.as_event(SOURCE, now_s)).end_s <= now_s:
        raise InputError("the event is already over", "give an end that lies ahead")
    return event
