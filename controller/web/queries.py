"""The routes that only read. They run on the server's own thread, within its share of the processor."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Query, Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse

from controller.planning.plan import Plan
from controller.runtime.daemon import Daemon
from controller.runtime.database import Kind
from controller.runtime.reporting.bill import Bill
from controller.runtime.reporting.document import Document
from controller.series.timegrid import iso
from controller.site.errors import InputError
from controller.site.web import Web
from controller.web.auth import carries_token
from controller.web.downloads import daily_csv, stepwise_csv
from controller.web.history import MOST_DAYS, YEAR_DAYS, History, HistoryReader, Span, span_of
from controller.web.metrics import Metrics
from controller.web.replies import Json, as_json
from controller.web.status import Status, is_stale, status_of
from controller.web.timeline import Outlook, outlook_of

Month = Annotated[str | None, Query(pattern=r"^(19[7-9][0-9]|2[01][0-9]{2})-(0[1-9]|1[0-2])$")]


class JournalEntry(Document):
    time: str
    subject: str
    details: dict[str, Any]


def router_for(daemon: Daemon, web: Web) -> APIRouter:
    router = APIRouter(tags=["Read"])
    exporter = Metrics(daemon)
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

    @router.get("/api/journal", response_model=list[JournalEntry])
    async def journal(kind: Kind = "action", last: Annotated[int, Query(ge=1, le=1000)] = 50) -> Response:
        """The audit trail, newest first."""
        entries = daemon.store.archive.journal(kind, last=last)
        return Json([JournalEntry(time=iso(e.time_s), subject=e.subject, details=e.details) for e in entries])

    return router


def history_router(daemon: Daemon) -> APIRouter:
    reader = HistoryReader(daemon)

    @asynccontextmanager
    async def lifespan(_: object) -> AsyncIterator[None]:
        preparing = asyncio.create_task(reader.prepare(stopping := asyncio.Event()))
        yield
        stopping.set()
        preparing.cancel()

    router = APIRouter(tags=["Read"], lifespan=lifespan)

    async def asked_span(
        days: Annotated[int, Query(ge=1, le=MOST_DAYS)] = 1,
        start: date | None = None,
        end: date | None = None,
        month: Month = None,
    ) -> Span:
        if month and (start or end):
            raise InputError("both a month and a start or end are given", "keep one")
        if month:
            start, end = reader.summaries.book(daemon.snapshot).dates_of(month)
        return span_of(reader.today, days, start, end)

    @router.get("/api/history", response_model=History)
    async def history(span: Annotated[Span, Depends(asked_span)]) -> Response:
        """What happened and what it cost: in the last `days`, from `start` to `end`, or in a `month`."""
        return Json(await reader.history(span))

    @router.get("/api/history.csv", response_class=PlainTextResponse)
    async def history_csv(
        span: Annotated[Span, Depends(asked_span)], by: Literal["step", "day"] = "step"
    ) -> Response:
        """The same span as CSV: its recorded steps, or each day's accounts."""
        if by == "step" and span.days > YEAR_DAYS:
            raise InputError(f"the span has more than {YEAR_DAYS} days", "ask by day, or use emsd export")
        snapshot, days = daemon.snapshot, await reader.days(span)
        book = reader.summaries.book(snapshot)
        text = daily_csv(days) if by == "day" else stepwise_csv(book, days, snapshot.time_s)
        name = f"emsd-{span.first}-to-{span.last}-by-{by}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        return StreamingResponse(text, media_type="text/csv", headers=headers)

    @router.get("/api/bill", response_model=Bill)
    async def bill(month: Month = None) -> Response:
        """The bill of this billing month, so far and projected, and of the last. Or that of one `month`."""
        return Json(await reader.bill(month))

    return router
