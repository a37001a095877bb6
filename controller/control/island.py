"""Chooses the asset that holds an island, and passes the lead on without a gap."""

from collections.abc import Mapping

from controller.control.bus import Bus
from controller.control.image import ProcessImage
from controller.control.roles import CommittedControl, RegulatingControl, StoringControl
from controller.control.tuning import ISLAND_HEADROOM
from controller.network.topology import POWER

EMPTY_SHARE = 0.01
"""A store with less of its band left could not take a rise of the load."""


class Island:
    def __init__(self, buses: Mapping[str, Bus]) -> None:
        self._power = buses[POWER]
        self._candidates: dict[RegulatingControl, list[RegulatingControl]] = {}
        """Each asset that can lead, with the store behind it if it is an inverter."""
        for member in self._power.regulators:
            behind = (
                buses[member.passes_on].stores
                if isinstance(member, CommittedControl) and member.passes_on
                else []
            )
            behind = sorted(behind, key=lambda store: not store.asset.forms_grid)[:1]
            if any(each.asset.forms_grid for each in (member, *behind)):
                self._candidates[member] = [member, *behind]
        self.lead: RegulatingControl | None = None

    def choose_lead(self, image: ProcessImage) -> None:
        if not self._candidates:
            return
        self.lead = (
            None if self._power.is_on_grid else min(self._candidates, key=lambda it: self._rank(image, it))
        )
        for candidate, members in self._candidates.items():
            for member in members:
                member.is_grid_forming = candidate is self.lead
        share = ISLAND_HEADROOM if self._power.shows_imbalance(image) else 0.0
        for members in self._candidates.values():
            for member in members:
                member.headroom_share = share * member.is_grid_forming

    def keep_lead_running(self, image: ProcessImage) -> None:
        """Call once the units know whether they are to run. The lead stays on until another is loaded."""
        self.choose_lead(image)
        if isinstance(lead := self.lead, CommittedControl):
            successors = (it for it in self._candidates if isinstance(it, CommittedControl) and it.runs)
            lead.hold_island(image, is_handing_over=not lead.runs and any(successors))

    def _rank(self, image: ProcessImage, member: RegulatingControl) -> tuple[float, ...]:
        """Prefer what holds the voltage now, then what the plan runs or has charge, then the present lead."""
        is_faulty = any(each.unavailable_reason for each in self._candidates[member])
        is_other = member is not self.lead
        if not isinstance(member, CommittedControl) or member.passes_on:
            stores = (it.content for it in self._candidates[member] if isinstance(it, StoringControl))
            is_empty = any(held_kwh < EMPTY_SHARE * band_kwh for held_kwh, band_kwh in stores)
            return is_faulty, False, False, False, False, is_empty, is_other, -member.rating_kw
        is_blocked = not (member.is_loaded or member.runs or member.can_switch(image))
        readiness = not member.is_loaded, not member.runs, is_blocked
        return is_faulty, *readiness, True, False, is_other, member.rating_kw
