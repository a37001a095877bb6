"""The roles in which the control step knows assets. A kind takes one by deriving its control from it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from controller.control.asset import AssetControl
from controller.control.image import ProcessImage


class ConnectionControl(AssetControl[Any]):
    """The grid, whose meter closes the balance of the power bus."""

    power_kw: float | None = None
    is_islanded = False
    has_been_heard = False

    def cross_check(self, image: ProcessImage, *others_kw: Mapping[int, float]) -> None:
        """Compare the meter with accounts of the other flows on the bus."""

    def note_demand(self, image: ProcessImage, demand_kw: float) -> None:
        """Learn the uncontrolled demand, with no generation taken off, before `offers` and `limits`."""


class DemandControl(AssetControl[Any]):
    """A load. Its controlled flow is how much less it draws than its baseline."""

    baseline_kw: float | None = None
    """What it would draw if left alone."""

    def take_demand(self, image: ProcessImage, demand_kw: float) -> None:
        """Work out the baseline from what it draws."""
        raise NotImplementedError

    def assume_share(self, image: ProcessImage, share_kw: float) -> None:
        """Take a share of the unmetered demand for its own."""
        raise NotImplementedError

    def forecast_kw(self, image: ProcessImage) -> float | None:
        raise NotImplementedError


class RegulatingControl(AssetControl[Any]):
    """A store or a unit, which takes up a change in demand and may hold an island."""

    is_grid_forming = False
    """Set while it holds an island. It then gets no power setpoint."""
    headroom_share = 0.0
    """The share of its power that it is to keep free."""

    @property
    def is_usable(self) -> bool:
        raise NotImplementedError


class Content(NamedTuple):
    """What is in a store's band, and how large the band is."""

    held_kwh: float
    band_kwh: float


class StoringControl(RegulatingControl):
    @property
    def content(self) -> Content:
        raise NotImplementedError

    @property
    def can_give_more(self) -> bool:
        raise NotImplementedError

    def behind_plan_kwh(self, image: ProcessImage) -> float:
        raise NotImplementedError


class CommittedControl(RegulatingControl):
    """A unit that is started and stopped."""

    runs = False
    """True if it is to run in this tick."""
    is_autonomous = False
    """Set while there is no known demand to steer it by, so that it keeps its own control."""
    wear_h = 0.0
    """Its running hours, if it is in a rotation. Of equals, the one with fewest starts first."""
    passes_on: str | None = None
    """A bus whose whole net flow it carries by itself, as an inverter does for its DC side."""

    @property
    def is_loaded(self) -> bool:
        """Say whether it is running and past its start."""
        raise NotImplementedError

    @property
    def is_about_to_start(self) -> bool:
        raise NotImplementedError

    @property
    def tolerance_kw(self) -> float:
        """Return the least gain that is worth a start or a stop."""
        raise NotImplementedError

    def decide_running(self, image: ProcessImage) -> None:
        """Set `runs` by the reference, overrides and minimum times."""
        raise NotImplementedError

    def hold_island(self, image: ProcessImage, is_handing_over: bool) -> None:
        """Run whatever the reference says, because no other unit can take the lead yet."""
        raise NotImplementedError

    def can_switch(self, image: ProcessImage) -> bool:
        raise NotImplementedError

    def intervene(self, image: ProcessImage, reason: str, is_for_surplus: bool) -> None:
        """Switch against the reference, and stay so for a while."""
        raise NotImplementedError

    def shortfall_kw(self, bus: str) -> float:
        """Return how much less its meter shows it to give a bus than the last tick counted on."""
        return 0.0

    def carry(self, image: ProcessImage, net_kw: float, is_metered: bool) -> None:
        """Take its flows from what the bus `passes_on` leaves to it."""

    @contextmanager
    def switched(self) -> Iterator[None]:
        """Make its offers those that it would have if it were switched."""
        self.runs = not self.runs
        try:
            yield
        finally:
            self.runs = not self.runs
