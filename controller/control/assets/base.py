"""What the control of every asset family has in common."""

from collections.abc import Mapping
from typing import Generic, TypeVar

from controller.control.frame import Frame
from controller.control.merit import Clearing, Lever
from controller.control.tick import Points, Setpoint, Wiring
from controller.control.tracking import Follower, Recent, Span
from controller.planning.state import Pin, State
from controller.site.asset import Asset, Carrier
from controller.site.model import Site

Settings = TypeVar("Settings", bound=Asset)
# How far ahead a plan assumes that a fault or local control lasts.
OUTAGE_S = 4 * 3600.0
SILENT, BY_HAND = "gives no readings", "is under local control"


class AssetControl(Generic[Settings]):
    """Each step calls `observe`, then either `levers` and `finish`, or `make_safe`."""

    def __init__(self, name: str, asset: Settings, site: Site, wiring: Wiring) -> None:
        self.name, self.asset, self.site = name, asset, site
        self.points = wiring.get(name, Points())
        self.wired = name in wiring
        self.carriers: tuple[Carrier, ...] = (asset.main_bus,)
        self.trouble: str | None = None
        """Why the device cannot be steered."""
        self.flows_kw: dict[Carrier, float | None] = {}
        """Measured, into each bus that the asset is on."""
        self.counted_kw: dict[Carrier, float] = {}
        """The part of each flow that the asset's levers stand for."""
        self.moves = Recent()

    def observe(self, frame: Frame) -> None:
        """Takes in the readings and keeps the books."""
        raise NotImplementedError

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        return []

    def finish(self, frame: Frame) -> None:
        """Sends the setpoints that depend on no lever."""

    def safe_values(self) -> Mapping[str, float]:
        """Nothing means: back to its own control."""
        return {}

    def make_safe(self, frame: Frame, reason: str) -> None:
        self.forget()
        values = {**self.safe_values(), **getattr(self.asset, "safe", {})}
        for point, value in values.items():
            self.send(frame, point, value, reason)

    def forget(self) -> None:
        """Drops the belief that the last setpoints are in force."""

    def state(self, frame: Frame) -> State:
        """Its part of what the next plan starts from."""
        return State()

    def pin(self, frame: Frame) -> Pin | None:
        """What the next plan must take as given, while the asset cannot be steered."""
        return None

    def outline(self) -> object:
        """Changes whenever something happens that the plan in force cannot know of."""
        return self.trouble

    def drifted(self, frame: Frame) -> bool:
        """Whether reality has moved so far from the plan that a new one is worth making."""
        return False

    def send(self, frame: Frame, point: str, value: float, reason: str) -> None:
        if point in self.points.writable:
            frame.decision.setpoints.setdefault(self.name, {})[point] = Setpoint(value, reason)

    def send_overrides(self, frame: Frame, *points: str) -> None:
        """As they are, for a device that is not being steered."""
        for point in points:
            if (value := frame.overrides.get((self.name, point))) is not None:
                self.send(frame, point, value, "override")

    def read(self, frame: Frame, *essential: str) -> Mapping[str, float]:
        """The device's readings; sets `trouble`, and raises the alarm that goes with it."""
        values = frame.values(self.name)
        self.trouble = find_trouble(frame, self.name, self.points, essential)
        return values

    def is_metered(self, frame: Frame) -> bool:
        """Whether its flow is measured, and not only taken to be its setpoint."""
        return not frame.values(self.name).keys().isdisjoint(("power_kw", "heat_kw", "demand_kw"))

    def is_overridden(self, frame: Frame) -> bool:
        return any(device == self.name for device, _ in frame.overrides)

    def judge(self, frame: Frame, follower: Follower, measured_kw: float | None, grace_s: float = 0) -> None:
        judge(frame, self.name, follower, None if self.trouble else measured_kw, grace_s)

    def series(self, frame: Frame, key: str, default: float = 0.0) -> float:
        return frame.guide.series.get((self.name, key), default)

    def emission_price(self, frame: Frame) -> float:
        return frame.guide.plan.emission_prices.get(self.name, 0.0) if frame.guide.plan else 0.0

    def span_kw(self, frame: Frame) -> Span:
        """What the grid meter may be showing of `counted_kw`."""
        return self.moves.span(frame.since_s, self.counted_kw.get("power", 0.0))

    def expect_of(self, follower: Follower, frame: Frame, flow_kw: float) -> float:
        """As `expect`; but a device that lags is counted on only for what it does."""
        carrier = self.asset.main_bus
        return self.counted_kw[carrier] if follower.lagging else self.expect(frame, carrier, flow_kw)

    def expect(self, frame: Frame, carrier: Carrier, flow_kw: float) -> float:
        """Notes that a setpoint is taking the counted flow to a new value."""
        if carrier == "power":
            self.moves.add(frame.tick.clock_s, self.counted_kw.get("power", 0.0), flow_kw)
        return flow_kw

    def as_it_is(self, frame: Frame, for_s: float = OUTAGE_S) -> Pin:
        """A pin of the present flows."""
        power_kw, heat_kw = self.flows_kw.get("power"), self.flows_kw.get("heat")
        return Pin(frame.tick.time_s + for_s, {"power": power_kw or 0.0, "heat": heat_kw or 0.0})

    def override_left_s(self, frame: Frame) -> float:
        ends_s = [override.until_s for override in frame.ledger.overrides if override.device == self.name]
        return max(ends_s, default=frame.tick.time_s) - frame.tick.time_s


def find_trouble(frame: Frame, device: str, points: Points, essential: tuple[str, ...]) -> str | None:
    values = frame.values(device)
    if values.get("fault"):
        trouble = "reports a fault"
    elif not values.get("remote", 1):
        trouble = BY_HAND
    elif not points.readable.isdisjoint(essential) and values.keys().isdisjoint(essential):
        trouble = SILENT
    else:
        return None
    frame.decision.alarms[f"device:{device}"] = f"{device} {trouble}"
    return trouble


def judge(
    frame: Frame, device: str, follower: Follower, measured_kw: float | None, grace_s: float = 0
) -> None:
    since_s = frame.since_s - frame.tick.ages_s.get(device, 0.0)
    follower.observe(measured_kw, since_s, frame.elapsed_s, grace_s)
    if follower.resend:
        frame.decision.resend.add(device)
    if follower.ignoring:
        frame.decision.alarms[f"ignoring:{device}"] = f"{device} does not follow its setpoint"


def why(share_kw: float, rest_kw: float, at_rest: str, clearing: Clearing) -> str:
    return at_rest if abs(share_kw - rest_kw) < 1e-3 else clearing.cause
