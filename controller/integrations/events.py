"""The plain JSON shape of a demand-response event, as taken over HTTP and MQTT."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from controller.control.persistent_state import Event
from controller.site.times import YEARS

ASKS = (
    "import_max_kw",
    "export_max_kw",
    "import_price",
    "export_price",
    "shed_share",
    "setpoint_kw",
    "change_kw",
)
LONGEST_MIN = 366 * 24 * 60

Limit = Annotated[float, Field(ge=0, le=1e7, strict=True)]
Power = Annotated[float, Field(ge=-1e7, le=1e7, strict=True)]
Price = Annotated[float, Field(ge=-1e6, le=1e6, strict=True)]


class PlainEvent(BaseModel):
    """Give `end` or `minutes`, and at least one limit, price, share or setpoint."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    id: Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\p{C}]+$")] = "event"
    """An event replaces an earlier one with the same id."""
    start: AwareDatetime | None = None
    """ISO 8601 with an offset, or Unix time. Defaults to now."""
    end: AwareDatetime | None = None
    minutes: Annotated[float, Field(gt=0, le=LONGEST_MIN, strict=True)] | None = None
    import_max_kw: Limit | None = None
    export_max_kw: Limit | None = None
    import_price: Price | None = None
    """Per kWh, in the site's currency, in place of the site's own price."""
    export_price: Price | None = None
    shed_share: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    """The share by which import is to fall below what was planned, as far as that sheds no load."""
    setpoint_kw: Power | None = None
    """The exchange to hold at the meter, positive for import, as far as nobody goes short."""
    change_kw: Power | None = None
    """A setpoint that is this much above what was planned."""

    def as_event(self, source: str, now_s: float) -> Event:
        start_s = self.start.timestamp() if self.start else now_s
        end_s = self.end.timestamp() if self.end else start_s + 60 * (self.minutes or 0)
        return Event(self.id, source, start_s, end_s, **{ask: getattr(self, ask) for ask in ASKS})

    @model_validator(mode="after")
    def _says_what_and_when(self) -> Self:
        if all(getattr(self, ask) is None for ask in ASKS):
            raise ValueError(f"the event asks for nothing; give one of {', '.join(ASKS)}")
        if self.setpoint_kw is not None and self.change_kw is not None:
            raise ValueError("the event has two setpoints; give either setpoint_kw or change_kw")
        if (self.end is None) == (self.minutes is None):
            raise ValueError("it is not clear when the event ends; give either end or minutes")
        times: list[datetime] = [time for time in (self.start, self.end) if time]
        if any(time.year not in YEARS for time in times):
            raise ValueError(f"a time is out of range; give a year from {YEARS[0]} to {YEARS[-1]}")
        if self.start and self.end and self.end <= self.start:
            raise ValueError("the event ends before it starts; put end after start")
        return self
