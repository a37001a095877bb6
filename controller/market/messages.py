"""The market's messages, whose JSON is also a stored format."""

from typing import Annotated, Literal, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from controller.market.bids import Array, Award, Bid, BidRequest, Consent, Entry, Number
from controller.series.timegrid import Floats

LARGEST_BYTES = 4_000_000
MOST_STEPS = 3000
Name = Annotated[str, Field(max_length=64)]
Kind = TypeVar("Kind", bound="Message")


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Session(Message):
    """The steps that one clearing is for."""

    id: Name
    start_s: Annotated[int, Field(ge=0, le=2**36)]
    step_s: Annotated[int, Field(ge=60, le=3600)]
    steps: Annotated[int, Field(ge=1, le=MOST_STEPS)]
    currency: Name
    fee_per_kwh: Annotated[Number, Field(ge=0)]

    @property
    def edges_s(self) -> Floats:
        return self.start_s + self.step_s * np.arange(self.steps + 1.0)

    @property
    def end_s(self) -> int:
        return self.start_s + self.step_s * self.steps

    @property
    def hours(self) -> Floats:
        return np.full(self.steps, self.step_s / 3600)


class Question(Message):
    """Repeated until it is answered."""

    id: Name
    session: Session
    asks: Literal["entry", "bid", "consent", "readings"]
    call: BidRequest | None = None
    award: Award | None = None


class Answer(Message):
    id: Name
    entry: Entry | None = None
    bid: Bid | None = None
    consent: Consent | None = None
    readings: list[Number | None] | None = None
    """The grid meter's mean kW in each step."""
    refusal: Annotated[str, Field(max_length=500)] | None = None


class Contract(Message):
    """One member's part of a deal."""

    session: Session
    kw: Array
    price: Array
    fee: Number
    make_whole: Number

    @property
    def owed(self) -> float:
        return float(self.kw * self.price @ self.session.hours) + self.fee + self.make_whole

    @model_validator(mode="after")
    def _fills_the_session(self) -> Self:
        if not self.kw.shape == self.price.shape == (self.session.steps,):
            raise ValueError("it has not one value for each step")
        return self


def decoded(kind: type[Kind], payload: bytes | str) -> Kind:
    """Read a message, or raise a `ValueError` whose text is short and printable."""
    if len(payload) > LARGEST_BYTES:
        raise ValueError(f"it is larger than {LARGEST_BYTES} bytes")
    try:
        return kind.model_validate_json(payload)
    except ValidationError as invalid:
        first = invalid.errors()[0]
        raise ValueError(repr(f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()[:200])) from None
