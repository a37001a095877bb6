"""The bill as the daemon has metered it, item by item."""

from controller.series.timegrid import iso
from controller.site.billing import Period
from controller.site.model import Site
from controller.tariff.calendar import shifted
from controller.tariff.charge import SEEN_HOURS, Item, amount_of
from controller.tariff.energy import UNPRICED_KWH
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff
from controller.web.replies import Document


class BilledPeak(Document):
    kw: float
    time: str | None
    """The start of its window. Null for a peak that the site file or the operator gave."""


class BillItem(Document):
    charge: str
    period: str
    """A day, a billing month or a year."""
    amount: float
    kwh: float | None
    kw: float | None
    """The demand that is billed. A ratchet may put it above the peaks."""
    peaks: list[BilledPeak]


class MonthlyBill(Document):
    month: str
    """A billing month is named after the month in which it begins."""
    start: str
    end: str
    total: float
    items: list[BillItem]
    hours: float
    """For how long the flow was known."""
    unpriced_kwh: float
    """Energy that is in no amount, since no plan gave its price."""


class DemandStatus(Document):
    name: str
    period: Period
    highest_days: int
    free_kw: float
    """The mean up to which a window adds nothing to the bill today."""


class Bill(Document):
    months: list[MonthlyBill] = []
    """The present billing month so far, and the one before."""
    yearly: list[BillItem] = []
    """Demand charges by the year, which are in no month's total."""
    demand_charges: list[DemandStatus] = []
    leaves_out: list[str] = []
    """The fields of the tariff's record that emsd does not bill."""


def bill_of(site: Site, standing: Standing, time_s: float) -> Bill:
    if site.grid is None:
        return Bill()
    tariff = Tariff(site)
    day, items = tariff.calendar.day_at(time_s), tariff.items(standing)

    def within(month: str | None) -> list[Item]:
        return [item for item in items if tariff.calendar.month_of(item.period) == month]

    def bill_for(month: str) -> MonthlyBill:
        start_s, end_s = tariff.calendar.span_of(month)
        return MonthlyBill(
            month=month,
            start=iso(start_s),
            end=iso(end_s),
            total=amount_of(within(month)),
            items=[BillItem(**item.document()) for item in within(month)],
            hours=standing.total(month, SEEN_HOURS),
            unpriced_kwh=standing.total(month, UNPRICED_KWH),
        )

    return Bill(
        months=[
            bill_for(day.month),
            *(bill_for(each) for each in {shifted(day.month, -1)} & standing.months.keys()),
        ],
        yearly=[BillItem(**item.document()) for item in within(None)],
        demand_charges=[
            DemandStatus(
                name=each.name,
                period=each.terms.period,
                highest_days=each.terms.highest_days,
                free_kw=each.free_kw(standing, day),
            )
            for each in tariff.demands
        ],
        leaves_out=list(site.grid.unbilled),
    )
