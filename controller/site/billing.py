"""Settings of the parts of a bill beyond the price of each kWh."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from controller.site.base import Amount, Positive, Settings, Share
from controller.site.errors import Finding
from controller.site.series import ZERO, ByScenario, Series, SeriesForm
from controller.site.tariffs import Months
from drivers.base import ExistingFile

Period = Literal["day", "month", "year"]
PEAK = "peak"
"""The name of the demand charge that `peak_price_per_kw` stands for."""
PARTS = ("import", "export", PEAK, "deviation", "surplus", "fixed", "minimum")
"""The names that a bill uses by itself."""
DAY_MIN = 1440


def _as_list(raw: Any) -> Any:
    return raw if isinstance(raw, list) else [raw]


Peaks = Annotated[list[Amount], BeforeValidator(_as_list, Amount | list[Amount])]


class DemandBlock(Settings):
    above_kw: Positive
    add: float
    """More for each kW beyond `above_kw`, on top of the blocks before it. Negative for a falling price."""


class Ratchet(Settings):
    """Bills at least a share of the highest peak of earlier months."""

    share: Share
    lookback_months: Annotated[int, Field(ge=1, le=36)] = 11
    """How many billing months before the present one count."""
    months: Months | None = None
    """Only the peaks of these months count, such as `jun-sep`."""
    initial_kw: Peaks = []
    """The peaks of the months before emsd's first, the latest first."""


class DemandCharge(Settings):
    """A price on the highest mean import over a window, in each period."""

    name: Annotated[str, Field(min_length=1, max_length=60)] | None = None
    """Its name on the bill, by default `demand 1` and so on. A named charge keeps its peaks when edited."""
    price_per_kw: Amount
    """The price of each kW of the peak, in each period."""
    period: Period = "month"
    """A billing month, or a local day or calendar year."""
    during: Series | None = None
    """Not zero where the charge applies. Defaults to always."""
    months: Months | None = None
    """It is billed only in the billing months that begin in these months."""
    window_min: Annotated[int, Field(ge=1, le=DAY_MIN)] | None = None
    """Import is averaged over windows of this length, aligned to the clock. Defaults to `step_min`."""
    highest_days: Annotated[int, Field(ge=1, le=31)] = 1
    """Bills the mean of this many highest daily peaks."""
    blocks: Annotated[list[DemandBlock], Field(max_length=20)] = []
    """Other prices for the kW beyond some level, in rising order."""
    ratchet: Ratchet | None = None
    initial_kw: Peaks = []
    """The peak already paid for in this period. With `highest_days`, a list of earlier days' peaks."""

    def mistakes(self) -> Iterator[Finding]:
        if self.during is not None and self.during.extremes == (0, 0):
            cause = "this is zero at all times, so no step can fall in the charge"
            yield ("during",), cause, "give 1 where the charge applies, or remove the charge"
        yield from _same_in_all_scenarios(("during",), self.during)
        if self.window_min and DAY_MIN % self.window_min:
            cause = f"windows of {self.window_min} minutes cannot be aligned to the clock"
            yield ("window_min",), cause, "give a length that divides a day, such as 15, 30 or 60"
        if self.highest_days > 1 and self.period == "day":
            yield ("highest_days",), "a period of one day has one daily peak", "use period: month or year"
        if len(self.initial_kw) > 1 and self.highest_days == 1:
            yield ("initial_kw",), "a list of peaks needs highest_days", "give one number"
        if self.ratchet and self.period != "month":
            yield ("ratchet",), "a ratchet compares billing months", "use period: month"
        if self.months and self.period == "year":
            yield ("months",), "a year is billed as a whole", "name the months in during"
        yield from _out_of_order("blocks", "above_kw", dict(enumerate(each.above_kw for each in self.blocks)))
        prices = accumulate((block.add for block in self.blocks), initial=self.price_per_kw)
        for index, price in enumerate(prices, start=-1):
            if price < -1e-9:
                cause = f"this takes the price to {price:g}, so a higher peak would earn money"
                yield ("blocks", index, "add"), cause, "give the difference from the block before it"


class Tier(Settings):
    above_kwh: Positive
    """The import in a billing month above which this tier applies."""
    add: Series
    """More for each kWh beyond that, on top of the tiers before it. Negative for a falling price."""
    daily: bool = False
    """`above_kwh` is for each day of the billing month."""


class NetMetering(Settings):
    """Export is credited at the import price, up to the billing month's import."""

    periods: Series = ZERO
    """The number of each time-of-use period. Export offsets only import of the same period."""
    carry_over: bool = True
    """A surplus offsets the following months. Without this, it is paid at `export_price` each month."""
    true_up_month: Annotated[int, Field(ge=1, le=12)] = 12
    """At the end of this billing month, what has been carried over is paid at `export_price`."""


class TariffFile(Settings):
    urdb: ExistingFile
    """A record of the Utility Rate Database, as JSON."""
    label: str | None = None
    """Picks the record where the file holds several."""


def tier_mistakes(tiers: Sequence[Tier], netting: NetMetering | None) -> Iterator[Finding]:
    for daily in (False, True):
        bounds = {at: tier.above_kwh for at, tier in enumerate(tiers) if tier.daily == daily}
        yield from _out_of_order("tiers", "above_kwh", bounds)
    for at, tier in enumerate(tiers):
        yield from _same_in_all_scenarios(("tiers", at, "add"), tier.add)
    yield from _same_in_all_scenarios(("net_metering", "periods"), netting.periods if netting else None)


def _out_of_order(key: str, bound: str, bounds: Mapping[int, float]) -> Iterator[Finding]:
    for (_, low), (at, high) in pairwise(bounds.items()):
        if high <= low:
            cause = f"{high:g} is not above the {low:g} before it"
            yield (key, at, bound), cause, f"list the {key} in rising order of {bound}"


def _same_in_all_scenarios(keys: tuple[str | int, ...], form: SeriesForm | None) -> Iterator[Finding]:
    if form is not None and any(isinstance(part, ByScenario) for _, part in form.parts()):
        yield keys, "a contract's terms are the same in all scenarios", "give one plain series"
