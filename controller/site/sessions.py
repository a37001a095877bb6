"""A car's stay at a charger."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Tag, field_validator, model_validator

from controller.site.base import Amount, Positive, Settings, Share
from controller.site.tables import TableFile
from controller.site.units import parse_unit

ChargeMode = Literal["now", "cheapest", "solar"]
Visitors = Literal["commuters", "overnight"]
MOST_NEEDED_KWH = 2000.0
LONGEST_PREHEAT_MIN = 240.0


class Session(Settings):
    arrival: datetime
    departure: datetime
    energy_kwh: Amount
    """Energy wanted, at the meter."""
    capacity_kwh: Positive | None = None
    """The car's battery. Only a car that states it and `arrival_soc` is ever discharged."""
    arrival_soc: Share | None = None

    @model_validator(mode="after")
    def _leaves_after_arriving(self) -> Self:
        if self.departure.timestamp() <= self.arrival.timestamp():
            raise ValueError("the departure is not after the arrival; correct one of them")
        return self


class SessionColumns(Settings):
    """The file's own names for its columns, where they are not the usual ones."""

    arrival: str | None = None
    departure: str | None = None
    energy_kwh: str | None = None
    capacity_kwh: str | None = None
    arrival_soc: str | None = None


class SessionFile(TableFile):
    columns: SessionColumns = SessionColumns()
    unit: str | None = None
    """The energy column's unit of measurement. Defaults to the one the header names, else kWh."""

    @field_validator("unit")
    @classmethod
    def _is_an_energy(cls, unit: str | None) -> str | None:
        if unit is not None and not parse_unit(unit).is_energy:
            raise ValueError("this is not a unit of energy; give Wh, kWh or MWh")
        return unit


class GeneratedSessions(Settings):
    """Made-up cars for any date, to try a site before it has data."""

    generated: Visitors
    """`commuters` come by day, with some pool cars by night. `overnight` cars stay until the morning."""


def _form_of(sessions: object) -> str:
    if isinstance(sessions, list | tuple):
        return "as a list"
    is_generated = "generated" in sessions if isinstance(sessions, dict) else hasattr(sessions, "generated")
    return "made up" if is_generated else "in a file"


# The form is chosen first, so that a mistake is explained for that form alone.
Sessions = Annotated[
    Annotated[list[Session], Tag("as a list")]
    | Annotated[SessionFile, Tag("in a file")]
    | Annotated[GeneratedSessions, Tag("made up")],
    Discriminator(_form_of),
]
