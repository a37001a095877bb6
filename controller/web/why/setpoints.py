"""Explains each setpoint of a snapshot, from the reason that the control step gave it."""

from collections.abc import Iterator
from math import inf

from controller.runtime.reporting.bill import DemandStatus
from controller.runtime.snapshot import Snapshot
from controller.site.billing import PEAK
from controller.site.roles import Storing
from controller.web.why.planned import PlanStory
from controller.web.why.sentence import Sentence, Wording
from drivers.points import SWITCHES

AS_PLANNED = ("plan", "needed", "not needed")
BALANCING = "the cheapest way to balance"


class SetpointStory:
    def __init__(self, snapshot: Snapshot, story: PlanStory | None, demands: list[DemandStatus]) -> None:
        self._snapshot, self._story, self._say = snapshot, story, Wording(snapshot.site).say
        self._step = story.plan.grid.step_at(snapshot.time_s) if story else None
        self._limits_kw = dict(_limits_kw(snapshot, demands))
        site = snapshot.site
        self._fuses_a = {f"the phase limit of {name}": it.phase_max_a for name, it in site.circuits.items()}
        self._fuses_a["the phase limit of the grid"] = site.grid.phase_max_a if site.grid else None

    def of(self, name: str, device: str) -> dict[str, Sentence]:
        """Explain the setpoints of one of an asset's devices."""
        setpoints = self._snapshot.decision.setpoints.get(device, {})
        return {point: self._why(name, device, point, it.reason) for point, it in setpoints.items()}

    def _why(self, name: str, device: str, point: str, reason: str) -> Sentence:
        say, story, step, persistent = self._say, self._story, self._step, self._snapshot.persistent
        stay = persistent.stays.get(device)
        if reason in AS_PLANNED and story and step is not None:
            return story.why_car(name, stay, step) if stay else story.why(name, step)
        ends_s = [each.until_s for each in persistent.overrides if each.device in (name, device)]
        if reason == "override" and ends_s:
            return say("Held by an override until {end}.", end=max(ends_s))
        if self._snapshot.decision.mode == "safe" and persistent.paused_until_s:
            return say("Its safe value: {cause}, until {end}.", cause=reason, end=persistent.paused_until_s)
        if self._snapshot.decision.mode == "safe":
            return say("Its safe value: {cause}.", cause=reason)
        if reason in ("plan", "rules"):
            return say("Set by plain rules, since there is no plan.")
        return self._bound(name, device, reason) or self._moved(name, device, point, reason)

    def _bound(self, name: str, device: str, reason: str) -> Sentence | None:
        """Explain a setpoint by the limit of the row that bound it."""
        say, planned_kw = self._say, self._planned_kw(name, device)
        if fuse_a := self._fuses_a.get(reason):
            return say("Bound by {cause} at {limit_a}.", cause=reason, limit_a=fuse_a)
        if (limit_kw := self._limits_kw.get(reason)) is None:
            return None
        if planned_kw is None:
            return say("Bound by {cause} at {limit_kw}.", cause=reason, limit_kw=limit_kw)
        form = "Bound by {cause} at {limit_kw}; the plan had {planned_kw}."
        return say(form, cause=reason, limit_kw=limit_kw, planned_kw=planned_kw)

    def _moved(self, name: str, device: str, point: str, reason: str) -> Sentence:
        """Explain a setpoint by the figure that goes best with its reason."""
        say, snapshot, planned_kw = self._say, self._snapshot, self._planned_kw(name, device)
        measured, bus = snapshot.decision.measured.get(name, {}), snapshot.site.assets[name].main_bus
        if (stay := snapshot.persistent.stays.get(device)) is not None:
            values = {"owed_kwh": max(stay.owed_kwh, 0.0), "departure": stay.departure_s}
            return say("{cause}; {owed_kwh} are due by {departure}.", cause=reason, **values)
        if reason == BALANCING and planned_kw is not None:
            form = "The plan had {planned_kw}, but this is the cheapest way to meet an error in the forecast."
            return say(form, planned_kw=planned_kw)
        if "soc" in measured and reason in ("the store's own limit", "the backup reserve"):
            return say("Bound by {cause}, at {soc} full.", cause=reason, soc=measured["soc"])
        if "temperature_c" in measured:
            return say("{cause}, at {now_c}.", cause=reason, now_c=measured["temperature_c"])
        if snapshot.decision.setpoints[device][point].value == inf and f"{bus}_kw" in measured:
            return say("{cause}; its flow is {flow_kw}.", cause=reason, flow_kw=abs(measured[f"{bus}_kw"]))
        if (
            point in SWITCHES
            and (unit := snapshot.persistent.units.get(name))
            and reason.startswith("minimum")
        ):
            return say("{cause}, after {for_h}.", cause=reason, for_h=unit.for_s / 3600)
        if planned_kw is not None:
            return say("{cause}; the plan had {planned_kw}.", cause=reason, planned_kw=planned_kw)
        return say("{cause}.", cause=reason)

    def _planned_kw(self, name: str, device: str) -> float | None:
        """Return the planned flow, with a sign only for a store."""
        story, step, asset = self._story, self._step, self._snapshot.site.assets[name]
        if story is None or step is None:
            return None
        if stay := self._snapshot.persistent.stays.get(device):
            flow_kw = story.car_kw(name, stay)
        else:
            flow_kw = (
                story.plan.expected.get(name, {}).get(f"{asset.main_bus}_kw") if device == name else None
            )
        if flow_kw is None:
            return None
        return float(flow_kw[step] if isinstance(asset, Storing) else abs(flow_kw[step]))


def _limits_kw(snapshot: Snapshot, demands: list[DemandStatus]) -> Iterator[tuple[str, float | None]]:
    """Yield each row's limit by the reason that the control step gives for that row."""
    site, persistent = snapshot.site, snapshot.persistent
    events = [event for event in persistent.events if event.start_s <= snapshot.time_s < event.end_s]

    def least(*limits_kw: float | None) -> float | None:
        return min((kw for kw in limits_kw if kw is not None), default=None)

    if grid := site.grid:
        yield "the grid's import limit", least(grid.import_max_kw, *(it.import_max_kw for it in events))
        yield "the grid's export limit", least(grid.export_max_kw, *(it.export_max_kw for it in events))
    yield "a demand-response event", least(*(it.shed_to_kw for it in events))
    yield "a dispatch setpoint", least(*(it.dispatched_kw for it in events))
    for name, circuit in site.circuits.items():
        yield f"the limit of {name}", circuit.max_kw
    for episode in persistent.episodes.values():
        yield f"the grid operator's limit ({episode.signal})", episode.limit_kw
    for each in demands:
        # Early in a period, control holds the peak that the plan expects, which lies above the one so far.
        held_kw = max(each.free_kw, each.window.mean_kw if each.window else 0.0)
        yield f"the {each.period}'s peak" + f" ({each.name})" * (each.name != PEAK), held_kw
