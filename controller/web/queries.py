"""Holds the routes that only read. They run on the server's thread, within its share of the processor."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from starlette.responses import PlainTextResponse, Response, StreamingResponse

from controller.planning.plan import Plan
from controller.runtime.daemon import Daemon
from controller.runtime.database import Kind
from controller.runtime.reporting.bill import Bill
from controller.runtime.reporting.document import Document
from controller.series.timegrid import iso
from controller.site.errors import InputError
from controller.site.web import Web
from controller.web.auth import caller_of
from controller.web.downloads import daily_csv, stepwise_csv
from controller.web.history import MOST_DAYS, YEAR_DAYS, History, HistoryReader, Span, span_of
from controller.web.metrics import Metrics
from controller.web.replies import Json, as_json
from controller.web.status import Status, StatusReader, is_stale
from controller.web.timeline import Outlook, outlook_of

Month = Annotated[str | None, Query(pattern=r"^(19[7-9][0-9]|2[01][0-9]{2})-(0[1-9]|1[0-2])$")]


class JournalEntry(Document):
    time: str
    subject: str
    details: dict[str, Any]


class Readers:
    """Holds what the routes keep between requests.

    FastAPI never forgets a route's function, so a closure would keep all this alive after a reload.
    """

    def __init__(self, daemon: Daemon, web: Web) -> None:
        self.daemon, self.metrics, self.history = daemon, Metrics(daemon), HistoryReader(daemon)
        self.status = StatusReader(daemon, web.has_operator)
        self.plan_json = lru_cache(1)(lambda plan: as_json(plan.document()))
        self.outlook_json = lru_cache(1)(
            lambda plan: as_json(outlook_of(plan, daemon.snapshot.site.carriers))
        )

    @property
    def plan(self) -> Plan:
        if (found := self.daemon.snapshot.plan) is None:
            raise HTTPException(404, "there is no plan in force")
        return found


@asynccontextmanager
async def _preparing_history(app: FastAPI) -> AsyncIterator[None]:
    preparing = asyncio.create_task(app.state.readers.history.prepare(stopping := asyncio.Event()))
    yield
    stopping.set()
    preparing.cancel()


async def _readers(request: Request) -> Readers:
    readers: Readers = request.app.state.readers
    return readers


Reading = Annotated[Readers, Depends(_readers)]


async def _span(
    readers: Reading,
    days: Annotated[int, Query(ge=1, le=MOST_DAYS)] = 1,
    start: date | None = None,
    end: date | None = None,
    month: Month = None,
) -> Span:
    if month and (start or end):
        raise InputError("both a month and a start or end are given", "keep one")
    if month:
        start, end = readers.history.book.dates_of(month)
    return span_of(readers.history.today, days, start, end)


AskedSpan = Annotated[Span, Depends(_span)]
router = APIRouter(tags=["Read"], lifespan=_preparing_history)


@router.get("/healthz", response_class=PlainTextResponse, responses={503: {"description": "It does not"}})
async def health(readers: Reading) -> Response:
    """Answer 200 while the control loop ticks. This needs no token."""
    ticking = readers.daemon.snapshot.ticks and not is_stale(readers.daemon)
    return PlainTextResponse("ok\n") if ticking else PlainTextResponse("the loop is not ticking\n", 503)


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(readers: Reading) -> Response:
    """Return the metrics for Prometheus."""
    return Response(readers.metrics.text(), media_type="text/plain; version=0.0.4")


@router.get("/api/status", response_model=Status)
async def status(request: Request, readers: Reading) -> Response:
    """Return the site's status at the last tick."""
    return Json(readers.status.read(caller_of(request, request.app.state.web)))


@router.get("/api/plan", response_model=dict[str, Any])
async def plan(readers: Reading) -> Response:
    """Return the plan in force with all its scenarios, as `emsd plan --json` prints it, or 404."""
    return Json(readers.plan_json(readers.plan))


@router.get("/api/outlook", response_model=Outlook)
async def outlook(readers: Reading) -> Response:
    """Return the plan in force, summarised over its scenarios, or 404."""
    return Json(readers.outlook_json(readers.plan))


@router.get("/api/journal", response_model=list[JournalEntry])
async def journal(
    readers: Reading, kind: Kind = "action", last: Annotated[int, Query(ge=1, le=1000)] = 50
) -> Response:
    """Return the audit trail, newest first."""
    entries = readers.daemon.store.archive.journal(kind, last=last)
    return Json([JournalEntry(time=iso(e.time_s), subject=e.subject, details=e.details) for e in entries])


@router.get("/api/history", response_model=History)
async def history(readers: Reading, span: AskedSpan) -> Response:
    """Return what happened and its cost: in the last `days`, from `start` to `end`, or in a `month`."""
    return Json(await readers.history.history(span))


@router.get("/api/history.csv", response_class=PlainTextResponse)
async def history_csv(readers: Reading, span: AskedSpan, by: Literal["step", "day"] = "step") -> Response:
    """Return the same span as CSV: its recorded steps, or each day's accounts."""
    if by == "step" and span.days > YEAR_DAYS:
        raise InputError(f"the span has more than {YEAR_DAYS} days", "ask by day, or use emsd export")
    days, now_s = await readers.history.days(span), readers.daemon.snapshot.time_s
    text = daily_csv(days) if by == "day" else stepwise_csv(readers.history.book, days, now_s)
    headers = {"Content-Disposition": f'attachment; filename="emsd-{span.first}-to-{span.last}-by-{by}.csv"'}
    return StreamingResponse(text, media_type="text/csv", headers=headers)


@router.get("/api/bill", response_model=Bill)
async def bill(readers: Reading, month: Month = None) -> Response:
    """Return the bills of this billing month, so far and projected, and of the last; or of one `month`."""
    return Json(await readers.history.bill(month))
