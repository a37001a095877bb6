"""The routes by which an operator gets the drivers' links, and the record of their sessions."""

import io
from datetime import date, timedelta
from math import inf
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.responses import PlainTextResponse, Response

from controller.runtime.daemon import Daemon
from controller.runtime.export import export_journal
from controller.runtime.reporting.document import Document
from controller.site.errors import InputError
from controller.site.times import midnight_s
from controller.site.web import Web
from controller.web.auth import carries_token
from controller.web.commands import Name
from controller.web.driver.links import Links, qr_code

Day = Annotated[date | None, Query(ge=date(1970, 1, 2), le=date(2199, 12, 31))]


class DriverLink(Document):
    charger: str
    url: str
    qr_code: str
    """An SVG image as a `data:` URL."""


router = APIRouter(prefix="/api", tags=["Read"])


@router.get("/driver-link")
async def driver_link(request: Request, charger: Name, url: Name | None = None) -> DriverLink:
    """Return a charger's link for drivers, to an operator. `url` is where phones reach emsd."""
    web: Web = request.app.state.web
    links: Links = request.app.state.links
    if not carries_token(request, web):
        raise HTTPException(403, "only an operator may hand out links")
    link = links.url(charger, url or (str(request.base_url) if not web.proxy_names else web.public_url))
    return DriverLink(charger=charger, url=link, qr_code=qr_code(link).svg_data_uri(scale=6, light="white"))


@router.get("/sessions.csv", response_class=PlainTextResponse)
async def sessions_csv(request: Request, start: Day = None, end: Day = None) -> Response:
    """Return the sessions that ended from the day `start` to the day `end`, with energy and cost."""
    if start and end and end < start:
        raise InputError("the end is before the start", "swap them")
    daemon: Daemon = request.app.state.daemon
    zone, text = daemon.site.timezone, io.StringIO()
    from_s = midnight_s(start, zone) if start else -inf
    to_s = midnight_s(end + timedelta(days=1), zone) if end else inf
    export_journal(daemon.store.archive, "session", from_s, to_s, text)
    headers = {"Content-Disposition": 'attachment; filename="emsd-sessions.csv"'}
    return Response(text.getvalue(), media_type="text/csv", headers=headers)
