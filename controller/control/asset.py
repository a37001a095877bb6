"""What the control of every asset kind has in common. A kind's `control.py` offers `create(context)`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from controller.control.image import ProcessImage
from controller.control.learned import learn
from controller.control.monitor import OnDelayTimer, SetpointMonitor
from controller.control.offers import Limit, Offer, Port, Response, ResponseClass
from controller.control.tick import Points, Setpoint, Wiring
from controller.control.tuning import OUTAGE_S
from controller.network.topology import Network
from controller.planning.state import FixedOutput, State
from controller.site.asset import Asset
from controller.site.model import Site

if TYPE_CHECKING:
    from controller.control.fallback import Needs

Settings = TypeVar("Settings", bound=Asset)
Ranges = Mapping[str, tuple[float, float]]
COMM_LOSS, LOCAL_MODE, FAULT = "gives no readings", "is under local control", "reports a fault"
NOTHING_LEFT = "nothing is left to give way, so give large loads and sources limit_kw or on"
CURES = {
    COMM_LOSS: "emsd read says why, and one that reports seldom needs its own stale_after_s",
    LOCAL_MODE: "switch it to remote when it is to be steered again",
    FAULT: "look at its panel and clear the fault there",
}


class Rate(NamedTuple):
    """How fast a reading can change, in its own unit."""

    per_h: float
    step: float
    """What its resolution and noise add, however short the time."""
    subject_points: tuple[str, ...] = ()
    """When one of these changes, the reading is of something else, such as another car."""

    def allows(self, change: float, elapsed_s: float) -> bool:
        return abs(change) <= self.step + self.per_h * elapsed_s / 3600


Rates = Mapping[str, Rate]


@dataclass(frozen=True)
class Context(Generic[Settings]):
    name: str
    asset: Settings
    site: Site
    network: Network
    wiring: Wiring


class AssetControl(Generic[Settings]):
    """Each tick calls `observe`, and then either `offers`, `limits` and `finish`, or `make_safe`."""

    series_keys: tuple[str, ...] = ()
    """The series that it needs even when there is no plan to give them."""
    rule_order: tuple[float, ...] = ()
    """The rules ask the assets for their targets in this order."""

    def __init__(self, context: Context[Settings]) -> None:
        self.name, self.asset, self.site = context.name, context.asset, context.site
        self.network, asset = context.network, context.asset
        self.points = context.wiring.get(self.name, Points())
        self.is_wired = self.name in context.wiring
        self.ports = [
            Port(bus, self.network.effects(bus, asset.circuit, asset.wired_phases)) for bus in asset.buses
        ]
        self.port = self.ports[0]
        for port in self.ports:
            port.device, port.timing = self.name, self.port.timing
        self.is_electric = self.network.carriers[asset.main_bus] == "power"
        self.unavailable_reason: str | None = None
        self.is_following = True

    @property
    def rating_kw(self) -> float:
        """Return the most that it gives or takes, or 0 if the site file does not say."""
        return 0.0

    @property
    def device_ports(self) -> Sequence[Port]:
        """Return one port for each of its devices, at which that device's response is timed."""
        self.port.rating_kw = self.rating_kw
        return [self.port]

    def plausible_ranges(self, site_kw: float) -> Ranges:
        """Return the range of each point's believable readings. `site_kw` is the sum of all ratings."""
        return {}

    def plausible_rates(self) -> Rates:
        """Return how fast some of the points with a range can change. A faster jump is held back."""
        return {}

    def observe(self, image: ProcessImage) -> None:
        """Set the flows at the ports from the readings, and update the persistent state."""
        raise NotImplementedError

    def expected_kw(self, image: ProcessImage) -> float:
        """Return the controlled flow that it wants whatever the rules ask of others."""
        return 0.0

    def rule(self, image: ProcessImage, needs: "Needs") -> Mapping[str, float] | None:
        """Return its targets when there is no plan, named as a plan's columns."""
        return None

    def offers(self, image: ProcessImage) -> Sequence[Offer]:
        """Say what it can do. This may be asked several times in a tick, so it must change nothing."""
        return ()

    def limits(self, image: ProcessImage) -> Sequence[Limit]:
        return ()

    def finish(self, image: ProcessImage) -> None:
        """Send the setpoints that depend on no award."""

    def safe_values(self) -> Mapping[str, float]:
        """Return the safe setpoints. None at all releases the device to its own control."""
        return {}

    def make_safe(self, image: ProcessImage, reason: str) -> None:
        self.reset_setpoints()
        for point, value in {**self.safe_values(), **getattr(self.asset, "safe", {})}.items():
            self.send(image, point, value, reason)

    def reset_setpoints(self) -> None:
        """Drop the belief that the last setpoints are in force."""

    def state(self, image: ProcessImage) -> State:
        """Return its part of what the next plan starts from."""
        return State()

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        """Return what the next plan must take as given while the asset cannot be steered."""
        return None

    def replan_signature(self) -> object:
        """Return a value that changes whenever something happens that the plan cannot know of."""
        return self.unavailable_reason

    def has_drifted(self, image: ProcessImage) -> bool:
        """Say whether it has moved so far from the plan that a new one is worth making."""
        return False

    def steady_s(self, image: ProcessImage) -> float:
        """Return how long its offers stay as they are, if no flow changes and the plan's step goes on.

        A backtest leaves out the ticks within that time. Zero is always safe.
        """
        return 0.0

    def send(self, image: ProcessImage, point: str, value: float, reason: str) -> None:
        if point in self.points.writable:
            image.decision.setpoints.setdefault(self.name, {})[point] = Setpoint(value, reason)

    def send_overrides(self, image: ProcessImage, *points: str) -> None:
        """Pass overrides on as they are, for a device that is not being steered."""
        for point in points:
            if (value := image.overrides.get((self.name, point))) is not None:
                self.send(image, point, value, "override")

    def read(self, image: ProcessImage, *essential: str) -> Mapping[str, float]:
        """Return the device's readings, and set `unavailable_reason` with its alarm."""
        self.unavailable_reason = check_availability(image, self.name, self.points, essential)
        return image.values(self.name)

    def is_overridden(self, image: ProcessImage) -> bool:
        return any(device == self.name for device, _ in image.overrides)

    def override_left_s(self, image: ProcessImage) -> float:
        ends_s = [override.until_s for override in image.persistent.overrides if override.device == self.name]
        return max(ends_s, default=image.tick.time_s) - image.tick.time_s

    def track(
        self, image: ProcessImage, monitor: SetpointMonitor, measured_kw: float | None, grace_s: float = 0
    ) -> None:
        check_tracking(image, self.port, monitor, None if self.unavailable_reason else measured_kw, grace_s)
        self.is_following = monitor.is_at_rest

    def series(self, image: ProcessImage, key: str, default: float = 0.0) -> float:
        return image.reference.series.get((self.name, key), default)

    def emission_price(self, image: ProcessImage) -> float:
        plan = image.reference.plan
        return plan.emission_prices.get(self.name, 0.0) if plan else 0.0

    def fixed_at_present(self, image: ProcessImage, for_s: float = OUTAGE_S) -> FixedOutput:
        flows_kw: dict[str, float] = {}
        for port in self.ports:
            flows_kw[port.bus] = flows_kw.get(port.bus, 0.0) + (port.flow_kw or 0.0)
        return FixedOutput(image.tick.time_s + for_s, flows_kw)


def response_class(monitor: SetpointMonitor, usual: ResponseClass = ResponseClass.FAST) -> ResponseClass:
    return min(usual, ResponseClass.DEVIATING) if monitor.is_deviating else usual


def respond(image: ProcessImage, port: Port, monitor: SetpointMonitor, flow_kw: float) -> Response:
    """Count on the new flow, or only on the present one if the device is late."""
    if not monitor.is_stalled:
        port.expect(image.tick.clock_s, flow_kw)
    return Response({port: port.controlled_kw if monitor.is_deviating else flow_kw})


def check_availability(
    image: ProcessImage, device: str, points: Points, essential: tuple[str, ...]
) -> str | None:
    """Return why a device cannot be steered, if it cannot, and raise the alarm for that."""
    values = image.values(device)
    # An optional point is missed only together with everything else that the device reports.
    expected = points.readable - points.optional if values else points.readable
    if values.get("fault"):
        reason = FAULT
    elif not values.get("remote", 1):
        reason = LOCAL_MODE
    elif not expected.isdisjoint(essential) and values.keys().isdisjoint(essential):
        reason = COMM_LOSS
    else:
        return None
    image.decision.alarms[f"device:{device}"] = f"{device} {reason}; {CURES[reason]}"
    return reason


def check_tracking(
    image: ProcessImage, port: Port, monitor: SetpointMonitor, measured_kw: float | None, grace_s: float = 0
) -> None:
    if (
        monitor.gain is None
        and (figures := image.persistent.learned.get(port.device))
        and measured_kw is not None
    ):
        monitor.gain = figures.get("gain") if not monitor.is_limit else None
    monitor.observe(measured_kw, port.timing, image.elapsed_s, grace_s)
    if monitor.gain is not None:
        learn(image.persistent.learned, port.device, {"gain": monitor.gain})
    if monitor.resend:
        image.decision.resend.add(port.device)
    if monitor.is_unresponsive:
        image.decision.alarms[f"ignoring:{port.device}"] = (
            f"{port.device} does not follow its setpoint; {monitor.cure}"
        )


class DelayedAlarm:
    """Raises an alarm once something has been wrong for `control.response_s`."""

    def __init__(self, key: str, site: Site) -> None:
        self._key, self._timer = key, OnDelayTimer(site.control.response_s)

    def update(self, image: ProcessImage, message: str | None) -> None:
        if self._timer.has_elapsed(message is not None, image.elapsed_s) and message:
            image.decision.alarms[self._key] = message
