"""Prices the bill as the daemon has metered it, item by item, and describes each demand charge."""

from collections.abc import Iterable

from controller.planning.plan import Plan
from controller.runtime.reporting.document import Document
from controller.series.timegrid import iso
from controller.site.billing import Period
from controller.site.model import Site
from controller.tariff.calendar import Day, shifted
from controller.tariff.charge import SEEN_HOURS, Item
from controller.tariff.demand import Demand
from controller.tariff.energy import UNPRICED_KWH
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff

SILENT_AFTER_S = 60.0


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
    """The time for which the flow was known."""
    unpriced_kwh: float
    """Energy that is in no amount, since no plan gave its price."""
    savings: float | None = None
    """Against the baseline, over the recorded part of the month."""
    period_savings: float | None = None
    """The part of `savings` that is made on demand charges and tiers."""


class Projection(Document):
    total: float
    items: list[BillItem]


class RunningWindow(Document):
    end: str
    mean_kw: float
    """The import so far."""
    allowed_kw: float
    """The mean import until `end` that adds nothing to the bill."""


class DemandStatus(Document):
    name: str
    period: Period
    highest_days: int
    free_kw: float
    """The mean up to which a window adds nothing to the bill today."""
    price_per_kw: float
    window_min: float
    peak_kw: float
    """The peak of the present period. With `highest_days`, it is the mean of those days."""
    peak_time: str | None
    """The start of the highest window. Null for a peak that was given, or if there is none."""
    window: RunningWindow | None
    """Null while the charge does not apply, or the meter is silent."""
    headroom_kw: float | None
    """How far the running window's mean is below `free_kw`. It is negative on the way to a new peak."""


class Bill(Document):
    months: list[MonthlyBill] = []
    """The present billing month so far, and the one before."""
    projected: Projection | None = None
    """The present billing month as it is expected to end."""
    yearly: list[BillItem] = []
    """Demand charges by the year, which are in no month's total."""
    demand_charges: list[DemandStatus] = []
    leaves_out: list[str] = []
    """The fields of the tariff's record that emsd does not bill."""


def bill_of(
    site: Site, standing: Standing, time_s: float, plan: Plan | None = None, month: str | None = None
) -> Bill:
    """Price the present billing month and the one before, or else the one `month`, if it is still kept."""
    if site.grid is None:
        return Bill()
    tariff = Tariff(site)
    present, items = tariff.calendar.day_at(time_s).month, tariff.items(standing)

    def bill_for(month: str) -> MonthlyBill:
        start_s, end_s = tariff.calendar.span_of(month)
        within = _within(tariff, items, month)
        return MonthlyBill(
            month=month,
            start=iso(start_s),
            end=iso(end_s),
            total=sum(item.amount for item in within),
            items=within,
            hours=standing.total(month, SEEN_HOURS),
            unpriced_kwh=standing.total(month, UNPRICED_KWH),
        )

    months = [month] if month else [present, shifted(present, -1)]
    return Bill(
        months=[bill_for(each) for each in months if each == present or each in standing.months],
        yearly=_within(tariff, items, None),
        demand_charges=demand_statuses(site, standing, time_s, plan),
        leaves_out=list(site.grid.unbilled),
    )


def projection_of(tariff: Tariff, at_end: Standing, month: str) -> Projection:
    items = _within(tariff, tariff.items(at_end), month)
    return Projection(total=sum(item.amount for item in items), items=items)


def demand_statuses(site: Site, standing: Standing, time_s: float, plan: Plan | None) -> list[DemandStatus]:
    """Describe each demand charge. The plan tells whether one with `during` applies now."""
    if site.grid is None:
        return []
    tariff, statuses = Tariff(site), []
    day, step = tariff.calendar.day_at(time_s), plan.grid.step_at(time_s) if plan else None
    series = tariff.series_in(plan.series) if plan and step is not None else {}
    for charge in tariff.demands:
        period, free_kw = day.labels[charge.terms.period], charge.free_kw(standing, day)
        applies = charge.is_billed(period) and (
            charge.during not in series or series[charge.during][step] != 0
        )
        window = _running_window(charge, standing, day, time_s) if applies else None
        peak_s = next((peak.time_s for peak in charge.peaks(standing, period)), None)
        statuses.append(
            DemandStatus(
                name=charge.name,
                period=charge.terms.period,
                highest_days=charge.terms.highest_days,
                free_kw=free_kw,
                price_per_kw=charge.terms.price_per_kw,
                window_min=charge.window_s / 60,
                peak_kw=charge.measured_kw(standing, period),
                peak_time=None if peak_s is None else iso(peak_s),
                window=window,
                headroom_kw=free_kw - window.mean_kw if window else None,
            )
        )
    return statuses


def _running_window(charge: Demand, standing: Standing, day: Day, time_s: float) -> RunningWindow | None:
    if standing.metered_s is None or standing.metered_s < time_s - SILENT_AFTER_S:
        return None
    start_s, end_s = day.window_at(time_s, charge.window_s)
    window, free_kw = standing.windows.get(charge.key), charge.free_kw(standing, day)
    kws, seen_s = (3600 * window.kwh, window.seen_s) if window and window.start_s == start_s else (0.0, 0.0)
    # Time that was not seen is taken to have been at the peak, as it is when the window is booked.
    allowed_kw = free_kw + (free_kw * seen_s - kws) / (end_s - time_s)
    return RunningWindow(end=iso(end_s), mean_kw=seen_s and kws / seen_s, allowed_kw=max(allowed_kw, 0.0))


def _within(tariff: Tariff, items: Iterable[Item], month: str | None) -> list[BillItem]:
    return [BillItem(**item.document()) for item in items if tariff.calendar.month_of(item.period) == month]
