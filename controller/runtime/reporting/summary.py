"""Joins the bill and the recorded days into the figures that the page and other systems show."""

import asyncio
from datetime import date, timedelta
from typing import NamedTuple

from controller.runtime.database import Archive
from controller.runtime.observations import QUARTER_S
from controller.runtime.reporting.bill import Bill, Projection, bill_of, projection_of
from controller.runtime.reporting.days import Day, DayBook, dates_from
from controller.runtime.reporting.periods import usage_of
from controller.runtime.reporting.projection import projected
from controller.runtime.reporting.recording import joined
from controller.runtime.reporting.savings import Figures, total_of
from controller.runtime.snapshot import Snapshot
from controller.tariff.tariff import Tariff


class Summary(NamedTuple):
    bill: float | None
    """The bill of the billing month so far."""
    projected_bill: float | None
    cost_today: float | None
    savings_today: float | None
    savings_month: float | None


class Summaries:
    """Keeps what it has worked out. It reads the disk, and serves one caller at a time."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._book: DayBook | None = None
        self._projection: tuple[object, Projection | None] = None, None

    def book(self, snapshot: Snapshot) -> DayBook:
        if self._book is None or self._book.site is not snapshot.site:
            self._book = DayBook(self._archive, snapshot.site)
        return self._book

    async def days(self, snapshot: Snapshot, first: date, last: date) -> dict[date, Day]:
        return await self.book(snapshot).between(first, last, snapshot.persistent.standing, snapshot.time_s)

    async def bill(self, snapshot: Snapshot, month: str | None = None) -> Bill:
        """Return the bill with its savings. Without a `month` it is the present one, with its projection."""
        bill = bill_of(snapshot.site, snapshot.persistent.standing, snapshot.time_s, snapshot.plan, month)
        for each in bill.months:
            total = await self._total(snapshot, *self.book(snapshot).dates_of(each.month))
            each.savings, each.period_savings = total.savings, total.period_savings
        if bill.months and month is None:
            bill.projected = await self._projected(snapshot)
        return bill

    def read(self, snapshot: Snapshot) -> Summary:
        """Return the main figures. Call this on a thread that runs no event loop."""
        return asyncio.run(self._summary(snapshot))

    async def _summary(self, snapshot: Snapshot) -> Summary:
        bill, day = await self.bill(snapshot), self.book(snapshot).date_at(snapshot.time_s)
        today, month = await self._total(snapshot, day, day), next(iter(bill.months), None)
        return Summary(
            bill=month.total if month else None,
            projected_bill=bill.projected.total if bill.projected else None,
            cost_today=today.cost if today.hours else None,
            savings_today=today.savings,
            savings_month=month.savings if month else None,
        )

    async def _total(self, snapshot: Snapshot, first: date, last: date) -> Figures:
        return total_of(day.figures for day in (await self.days(snapshot, first, last)).values())

    async def _projected(self, snapshot: Snapshot) -> Projection | None:
        book, now_s, standing = self.book(snapshot), snapshot.time_s, snapshot.persistent.standing
        if (key := (book, now_s // QUARTER_S, snapshot.plans_made, standing.peaks)) != self._projection[0]:
            tariff, today, recordings = Tariff(snapshot.site), book.date_at(now_s), []
            for day in dates_from(today - timedelta(7), today):
                recordings.append(book.recording_of(day, now_s))
                await asyncio.sleep(0)
            end = await projected(
                tariff, standing, now_s, usage_of(tariff, joined(recordings)), snapshot.plan
            )
            self._projection = key, projection_of(tariff, end, book.month_of(today)) if end else None
        return self._projection[1]
