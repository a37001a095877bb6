"""An OpenADR event as it is sent. Only what emsd uses is read, so both 3.0 and 3.1 fit."""

import re
from datetime import UTC, datetime
from math import inf
from typing import Annotated, Any

from pydantic import AliasChoices, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

from controller.site.errors import quoted

NOW = -inf
"""The start `0001-01-01`: at once, or straight after the interval before."""
MOST_INTERVALS = 10_000
UNITS_S = (365 * 86400, 30 * 86400, 7 * 86400, 86400, 3600, 60, 1)
DURATION = re.compile(
    r"(-?)P(?=.*\d)(?:#Y)?(?:#M)?(?:#W)?(?:#D)?(?:T(?:#H)?(?:#M)?)?(?:#S)?".replace(
        "#", r"(\d{1,12}(?:[.,]\d{1,9})?)"
    ),
    re.ASCII,
)


def _duration_s(text: object) -> float:
    if not (found := isinstance(text, str) and DURATION.fullmatch(text)):
        raise ValueError(f"{quoted(text)} is not a duration such as PT15M")
    sign, *counts = found.groups("0")
    total_s = sum(
        float(count.replace(",", ".")) * unit_s for count, unit_s in zip(counts, UNITS_S, strict=True)
    )
    return -total_s if sign else total_s


def _time_s(text: object) -> float:
    if isinstance(text, str) and text.startswith(("0001-01-01", "0000-00-00")):
        return NOW
    try:
        moment = datetime.fromisoformat(text.upper() if isinstance(text, str) else "")
    except ValueError:
        raise ValueError(f"{quoted(text)} is not a time such as 2024-01-15T07:30:00Z") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _time_if_any(text: object) -> float | None:
    try:
        return None if (time_s := _time_s(text)) == NOW else time_s
    except ValueError:
        return None


Duration = Annotated[float, BeforeValidator(_duration_s)]
Length = Annotated[float, Field(ge=0), BeforeValidator(_duration_s)]
Stamp = Annotated[float | None, BeforeValidator(_time_if_any)]
Count = Annotated[int, Field(ge=-1, lt=2**31)]


class Wire(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, given: object) -> object:
        return {k: v for k, v in given.items() if v is not None} if isinstance(given, dict) else given


class Period(Wire):
    start: Annotated[float, BeforeValidator(_time_s)] | None = None
    duration: Length | None = None
    randomize_start: Duration | None = None


class Values(Wire):
    type: str
    values: Annotated[list[Any], Field(max_length=MOST_INTERVALS)]


class Interval(Wire):
    id: int = 0
    interval_period: Period = Period()
    payloads: list[Values]


class PayloadDescriptor(Wire):
    payload_type: str
    units: str | None = None
    currency: str | None = None


class ReportDescriptor(Wire):
    # The specification's own examples spell it both ways.
    payload_type: str = Field(validation_alias=AliasChoices("payloadType", "payLoadType"))
    reading_type: str | None = None
    aggregate: bool = False
    start_interval: Count = -1
    num_intervals: Count = -1
    historical: bool = True
    frequency: Count = -1
    repeat: Count = 1


class WireEvent(Wire):
    created_date_time: Stamp = None
    modification_date_time: Stamp = None
    priority: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    targets: list[Values | str] = []
    duration: Length | None = None
    interval_period: Period = Period()
    intervals: Annotated[list[Interval], Field(max_length=MOST_INTERVALS)] = []
    payload_descriptors: list[PayloadDescriptor] = []
    report_descriptors: Annotated[list[ReportDescriptor], Field(max_length=20)] = []
