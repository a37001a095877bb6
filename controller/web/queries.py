"""The routes that only read. They run on the server's own thread, within its share of the processor."""

from functools import lru_cache
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.responses import PlainTextResponse, Response

from controller.planning.plan import Plan
from controller.runtime.daemon import Daemon
from controller.runtime.database import Kind
from controller.series.timegrid import iso
from controller.site.web import Web
from controller.web.auth import carries_token
from controller.web.bill import Bill, bill_of
from controller.web.history import MOST_DAYS, History, HistoryReader
from controller.web.metrics import Metrics
from controller.web.replies import Document, Json, as_json
from controller.web.status import Status, is_stale, status_of
from controller.web.timeline import Outlook, outlook_of


class JournalEntry(Document):
    time: str
    subject: str
    details: dict[str, Any]


def router_for(daemon: Daemon, web: Web) -> APIRouter:
    router = APIRouter(tags=["Read"])
    exporter, reader = Metrics(daemon), HistoryReader(daemon)
    plan_json = lru_cache(1)(lambda plan: as_json(plan.document()))
    outlook_json = lru_cache(1)(lambda plan: as_json(outlook_of(plan, daemon.snapshot.site.carriers)))

    def plan_in_force() -> Plan:
        if (found := daemon.snapshot.plan) is None:
            raise HTTPException(404, "there is no plan in force")
        return found

    @router.get("/healthz", response_class=PlainTextResponse, responses={503: {"description": "It does not"}})
    async def health() -> Response:
        """200 while the control loop ticks. Needs no token."""
        ticking = daemon.snapshot.ticks and not is_stale(daemon)
        return PlainTextResponse("ok\n") if ticking else PlainTextResponse("the loop is not ticking\n", 503)

    @router.get("/metrics", response_class=PlainTextResponse)
    async def metrics() -> Response:
        """For Prometheus."""
        return Response(exporter.text(), media_type="text/plain; version=0.0.4")

    @router.get("/api/status", response_model=Status)
    async def status(request: Request) -> Response:
        """The site as of the last tick."""
        if not web.has_operator:
            return Json(status_of(daemon, "read_only"))
        return Json(status_of(daemon, "write" if carries_token(request, web) else "read"))

    @router.get("/api/plan", response_model=dict[str, Any])
    async def plan() -> Response:
        """The plan in force with all its scenarios, as `emsd plan --json` prints it. 404 without one."""
        return Json(plan_json(plan_in_force()))

    @router.get("/api/outlook", response_model=Outlook)
    async def outlook() -> Response:
        """The plan in force, summed up over its scenarios. 404 without one."""
        return Json(outlook_json(plan_in_force()))

    @router.get("/api/history", response_model=History)
    async def history(days: Annotated[int, Query(ge=1, le=MOST_DAYS)] = 1) -> Response:
        """What happened, and what it cost, over that many local days up to now."""
        return Json(await reader.read(days))

    @router.get("/api/bill", response_model=Bill)
    async def bill() -> Response:
        """The bill of this billing month so far and of the last, with each peak's size and time."""
        snapshot = daemon.snapshot
        return Json(bill_of(snapshot.site, snapshot.persistent.standing, snapshot.time_s))

    @router.get("/api/journal", response_model=list[JournalEntry])
    async def journal(kind: Kind = "action", last: Annotated[int, Query(ge=1, le=1000)] = 50) -> Response:
        """The audit trail, newest first."""
        entries = daemon.store.archive.journal(kind, last=last)
        return Json([JournalEntry(time=iso(e.time_s), subject=e.subject, details=e.details) for e in entries])

    return router
