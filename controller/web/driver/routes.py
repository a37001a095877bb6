"""The routes below /driver/. They check their callers themselves."""

from collections import defaultdict, deque
from pathlib import Path
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Request
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles

from controller.runtime.actions import Actions
from controller.runtime.daemon import Daemon
from controller.site.errors import InputError
from controller.site.sessions import ChargeMode
from controller.site.times import parse_time
from controller.site.web import Web
from controller.web.auth import DRIVERS_PAGE, caller_of
from controller.web.commands import Acting, Command, Done, Name
from controller.web.driver import operator_routes
from controller.web.driver.links import Links
from controller.web.driver.visit import ChargerView, view_of
from controller.web.replies import Json
from controller.web.status import is_stale

FOLDER = Path(__file__).parent
CHANGES_PER_MINUTE = 10
"""Each change brings a new plan and a line in the journal, and a link is open to passers-by."""


class Needs(Command):
    visit: Name
    """The visit that the driver sees, so that a page left open cannot change the next car's needs."""
    departure: Name | None = None
    """On the site's clock, unless it has an offset."""
    energy_kwh: float | None = None
    target_soc: float | None = None
    mode: ChargeMode | None = None
    preheat_min: float | None = None
    remember: bool | None = None


class Access(NamedTuple):
    park: str
    charger: str
    chargers: list[str]
    by_link: bool


router = APIRouter(prefix=DRIVERS_PAGE.rstrip("/"), tags=["Driver"])


def mount(app: FastAPI, daemon: Daemon, web: Web) -> None:
    app.state.links = Links(daemon.site, web)
    app.state.changed_s = defaultdict(lambda: deque(maxlen=CHANGES_PER_MINUTE))
    app.include_router(router)
    app.include_router(operator_routes.router)
    app.mount(f"{DRIVERS_PAGE}static", StaticFiles(directory=FOLDER / "static"))


async def _access(request: Request, charger: Name | None = None) -> Access:
    """Return the charger that a request is about, if its link's key or its user's token opens it."""
    links: Links = request.app.state.links
    scheme, _, key = request.headers.get("authorization", "").partition(" ")
    if caller := caller_of(request, request.app.state.web):
        chargers = [each for each in links.parks if caller.user.may_set_car_at(each)]
    elif scheme.lower() == "bearer" and (linked := links.charger_of(key.strip())):
        chargers = [linked]
    else:
        raise HTTPException(401, "the link is not valid", {"WWW-Authenticate": "Bearer"})
    charger = charger or next(iter(chargers), "")
    if charger not in chargers:
        raise HTTPException(403, "this charger is not yours to set")
    return Access(links.parks[charger], charger, chargers, by_link=caller is None)


Granted = Annotated[Access, Depends(_access)]


@router.get("/", include_in_schema=False)
async def drivers_page() -> Response:
    return FileResponse(FOLDER / "page.html")


@router.get("/api/visit", response_model=ChargerView)
async def drivers_visit(request: Request, access: Granted) -> Response:
    """Return the visit at the charger of a driver's link, with its plan and its cost."""
    daemon: Daemon = request.app.state.daemon
    return Json(
        view_of(daemon.snapshot, access.park, access.charger, access.chargers, is_stale=is_stale(daemon))
    )


@router.post("/api/visit")
def set_drivers_needs(request: Request, access: Granted, needs: Needs, acting: Acting) -> Done:
    """Change the needs of that visit. What is left out stays as it is."""
    charger, daemon = access.charger, acting.daemon
    if not (asked := needs.model_dump(exclude={"visit"}, exclude_none=True)):
        raise InputError("nothing is asked for", "give a departure, a need or a mode")
    departure = asked.pop("departure", None)
    departure_s = None if departure is None else parse_time(departure, daemon.site.timezone).timestamp()

    def change(actions: Actions, actor: str) -> None:
        changes_s, now_s = request.app.state.changed_s[charger], daemon.clock.monotonic()
        if len(changes_s) == CHANGES_PER_MINUTE and now_s - changes_s[0] < 60:
            raise HTTPException(429, "there were too many changes; wait a minute", {"Retry-After": "60"})
        stay = daemon.mpc.persistent.stays.get(charger)
        if not stay or stay.id != needs.visit:
            raise HTTPException(409, "that visit is over")
        actor = f"the link of {charger}, {actor}" if access.by_link else actor
        actions.set_car(charger, departure_s, asked.pop("energy_kwh", None), actor, **asked)
        changes_s.append(now_s)

    acting.do(change)
    return Done()
