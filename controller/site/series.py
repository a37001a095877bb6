"""The forms in which a site file gives a value that changes with time."""

import math
from collections.abc import Iterator
from datetime import time
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from controller.site import feeds
from controller.site.base import Amount, Settings
from controller.site.errors import quoted, suggestion
from controller.site.limits import GIVEN_SCENARIOS
from controller.site.tables import TableFile
from controller.site.tariffs import HOLIDAY, Profile, SpecialDays
from controller.site.units import parse_unit


class SeriesForm(Settings):
    """Base of every form."""

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf, math.inf

    @property
    def extremes(self) -> tuple[float, float]:
        """Return the lowest and highest value, or the bounds where the site file does not list the values."""
        listed = getattr(self, "value", None)
        if isinstance(self, Daily):
            listed = [
                *self.daily.values(),
                *(value for day in self.exceptions for value in day.daily.values()),
            ]
        if listed is None or any(getattr(self, key, None) for key in ("unit", "scale", "add", "tax")):
            return self.bounds
        (floor, cap), values = self.bounds, listed if isinstance(listed, list) else [listed]
        return min(max(min(values), floor), cap), min(max(max(values), floor), cap)

    def parts(self) -> Iterator[tuple[tuple[str | int, ...], "SeriesForm"]]:
        """Yield this form and those within it, each with the keys that lead to it."""
        yield (), self
        for key, value in self:
            for position, part in enumerate(value if isinstance(value, list) else [value]):
                if isinstance(part, SeriesForm):
                    here = (key, position) if isinstance(value, list) else (key,)
                    yield from (((*here, *place), form) for place, form in part.parts())


def form_of(raw: Any) -> type[SeriesForm]:
    """Return the form that a value of the site file is written in."""
    if isinstance(raw, list):
        return Steps
    if not isinstance(raw, dict):
        return Constant
    keys = [key for key in FORMS if key in raw]
    if len(keys) > 1:
        raise ValueError(f"{keys[0]} and {keys[1]} are both given; keep one, and put the other under add")
    if keys == ["feed"]:
        if (service := str(raw["feed"])) not in SERVICES:
            raise ValueError(
                f"{quoted(service.partition('?')[0][:20])} is not a feed; {suggestion(service, SERVICES)}"
            )
        return SERVICES[service]
    if keys:
        return FORMS[keys[0]]
    known = {key for form in (*FORMS.values(), *SERVICES.values()) for key in form.model_fields}
    if unknown := [key for key in raw if key not in known]:
        raise ValueError(f"unknown key {quoted(unknown[0])}; {suggestion(unknown[0], FORMS)}")
    raise ValueError(f"the series has no source; give one of {', '.join(FORMS)}")


def _series(raw: Any, info: ValidationInfo) -> SeriesForm:
    if isinstance(raw, SeriesForm):
        return raw
    form = form_of(raw)
    return form.model_validate(raw if isinstance(raw, dict) else {"value": raw}, context=info.context)


def _in_its_form(form: SeriesForm) -> Any:
    """Have a dump hold the keys of the form itself, and not those of its base class."""
    return form


def _known_unit(text: str) -> str:
    parse_unit(text)
    return text


Series = Annotated[SeriesForm, PlainValidator(_series), PlainSerializer(_in_its_form)]


class Adjustable(SeriesForm):
    """A source with a tariff on top: `(value * scale + add) * (1 + tax)`."""

    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    """What the source's values are in, such as `EUR/MWh`, `ct/kWh`, `W` or `kWh`."""
    scale: Series | None = None
    """A factor, such as an exchange rate. With it, a unit that only the table states is not converted."""
    add: Series | None = None
    """An amount to add, in kW or per kWh, such as a fee."""
    tax: Annotated[float, Field(ge=0, le=1)] = 0.0
    """A share on top of everything, such as 0.19."""
    min: float | None = None
    """A floor under the result."""
    max: float | None = None
    """A cap on the result."""

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max

    @model_validator(mode="after")
    def _floor_is_below_cap(self) -> Self:
        if self.min is not None and self.max is not None:
            self.require_order("min", "max")
        return self


class Constant(Adjustable):
    value: float


class Steps(SeriesForm):
    """One value a step from `planning.start`."""

    value: Annotated[list[float], Field(min_length=1)]


class Daily(Adjustable):
    daily: Profile
    """Values by the local time from which they hold. The last holds over midnight until the first."""
    exceptions: list[SpecialDays] = []
    """Other profiles for some days. The first that fits a day counts."""

    @property
    def names_holidays(self) -> bool:
        return any(HOLIDAY in (special.days or ()) for special in self.exceptions)


class Table(Adjustable, TableFile):
    column: str | None = None
    """The header of the values, or the column's number from 1. Needed if there are several."""
    time_column: str | None = None
    """Needed only where the first column of times is not the one meant."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a row's time names. Defaults to what the table says, else the start."""
    counter: bool | None = None
    """True if energies are a meter's running total. Defaults to what the values show."""
    fill_gaps_h: Amount = 2.0
    """A gap up to this long is bridged by a straight line."""
    published_at: time | None = None
    """A day's values are known only from this local time on the day before."""


Pattern = Literal["sun", "wind", "offices", "homes", "heat", "cold", "temperature", "spot_price"]


class Generated(Adjustable):
    """Made-up values for any date, to try a site before it has data."""

    generated: Pattern
    """`temperature` is in °C and `spot_price` per kWh. The others are shares of a rating or a usual peak."""
    published_at: time | None = None
    """A day's values are known only from this local time on the day before."""


class ByScenario(SeriesForm):
    by_scenario: Annotated[list[Series], Field(min_length=1, max_length=GIVEN_SCENARIOS)]
    """One series for each of `scenarios.probabilities`."""


class Feed(Adjustable):
    """Values that arrive while emsd runs."""

    fallback: float | None = None
    """What the daemon plans with until the feed first delivers: in emsd's units, before `scale` and `add`."""

    @property
    def label(self) -> str:
        """Return a name for messages, which holds no secret."""
        keys = ("feed", "zone", "product", "variable", "topic", "field")
        return " ".join(["feed", *(getattr(self, key) for key in keys if getattr(self, key, None))])


class WebFeed(Feed, feeds.Service): ...


class EntsoeFeed(feeds.Entsoe, WebFeed): ...


class EnergyChartsFeed(feeds.EnergyCharts, WebFeed): ...


class AwattarFeed(feeds.Awattar, WebFeed): ...


class OctopusFeed(feeds.Octopus, WebFeed): ...


class OpenMeteoFeed(feeds.OpenMeteo, WebFeed): ...


class JsonFeed(feeds.JsonUrl, WebFeed): ...


class TopicFeed(feeds.Subscription, Feed): ...


SERVICES: dict[str, type[WebFeed]] = {
    "entsoe": EntsoeFeed,
    "energy-charts": EnergyChartsFeed,
    "awattar": AwattarFeed,
    "octopus": OctopusFeed,
    "open-meteo": OpenMeteoFeed,
    "json": JsonFeed,
}
FORMS: dict[str, type[SeriesForm]] = {
    "file": Table,
    "daily": Daily,
    "feed": WebFeed,
    "topic": TopicFeed,
    "generated": Generated,
    "by_scenario": ByScenario,
    "value": Constant,
}
ZERO = Constant(value=0.0)
