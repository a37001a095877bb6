"""A car's stay at a charger."""

from datetime import datetime

from controller.site.base import Amount, Positive, Settings, Share


class Session(Settings):
    arrival: datetime
    departure: datetime
    energy_kwh: Amount
    """Energy wanted, at the meter."""
    capacity_kwh: Positive | None = None
    """The car's battery. Only a car that states it and `arrival_soc` is ever discharged."""
    arrival_soc: Share | None = None


class SessionFile(Settings):
    file: str


Sessions = list[Session] | SessionFile
