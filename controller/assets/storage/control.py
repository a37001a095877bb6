"""Control of a store. One on an electric bus follows its setpoint, and any other takes what is left."""

from collections.abc import Mapping
from math import inf

from controller.assets.storage.backup import Backup
from controller.assets.storage.reach import Reach
from controller.assets.storage.settings import Store
from controller.control.asset import LOCAL_MODE, Context, Ranges, Rates, respond, response_class
from controller.control.fallback import IMPORT_PRICE, Needs
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor
from controller.control.offers import Award, Flow, Offer, Response, Segment, clamp
from controller.control.plausibility import SOC_RANGE, either_way, soc_rate
from controller.control.reference import level_at
from controller.control.roles import Content, StoringControl
from controller.control.tuning import NOTICEABLE_KW
from controller.network.priority import Priority
from controller.planning.state import FixedOutput, State, StoreState

DRIFT_SOC = 0.15
"""A store this far from its plan is worth a new one."""
PEAK_RESERVE = 0.5
"""Where a peak is charged, the rules keep this share of a battery for shaving it."""
REFILL_PRICE = 1.25 * IMPORT_PRICE
"""The rules refill a backup reserve from the grid, but set no new peak for it."""


class StoreControl(StoringControl):
    asset: Store

    def __init__(self, context: Context[Store]) -> None:
        super().__init__(context)
        self._soc, self._column = self.asset.initial_soc, f"{self.port.bus}_kw"
        self._charge_max_kw, self._discharge_max_kw = self.asset.charge_max_kw, self.asset.discharge_max_kw
        self._monitor = SetpointMonitor(self.site.control, self.rating_kw)
        self._reach = Reach(self.name, self.asset, self._monitor)
        self._backup = Backup(self.name, self.asset, self.site.grid is not None)

    @property
    def rating_kw(self) -> float:
        return max(self.asset.charge_max_kw, self.asset.discharge_max_kw)

    def plausible_ranges(self, site_kw: float) -> Ranges:
        flows = dict.fromkeys(("power_kw", self._column), either_way(self.rating_kw))
        return {"soc": SOC_RANGE, "charge_max_kw": (0.0, inf), "discharge_max_kw": (0.0, inf), **flows}

    def plausible_rates(self) -> Rates:
        return {"soc": soc_rate(self.rating_kw, self.asset.capacity_kwh)}

    @property
    def is_usable(self) -> bool:
        is_steerable = "setpoint_kw" in self.points.writable or not self.is_electric or self.is_grid_forming
        return self.is_wired and is_steerable and not self.unavailable_reason

    @property
    def content(self) -> Content:
        asset, floor_soc = self.asset, self._backup.floor_soc
        return Content(
            (self._soc - floor_soc) * asset.capacity_kwh,
            (asset.max_soc - floor_soc) * asset.capacity_kwh,
        )

    @property
    def can_give_more(self) -> bool:
        flow_kw = self._monitor.trusted_kw(self.port.flow_kw)
        return (
            self.is_usable
            and self._soc > self._backup.floor_soc + 0.01
            and flow_kw < 0.95 * self._discharge_max_kw
        )

    def behind_plan_kwh(self, image: ProcessImage) -> float:
        assert image.reference.plan
        planned_soc = level_at(image.reference.plan, self.name, "soc", image.tick.time_s)
        return (planned_soc - self._soc) * self.asset.capacity_kwh

    def observe(self, image: ProcessImage) -> None:
        asset, port, values = self.asset, self.port, self.read(image, "soc")
        self._backup.observe(image)
        measured_kw = values.get(self._column, values.get("power_kw"))
        self.track(image, self._monitor, measured_kw if self.is_electric else None)
        trusted_kw = self._monitor.trusted_kw(measured_kw)
        if "soc" in values:
            self._soc = values["soc"]
        elif "soc" not in self.points.readable:
            self._count_soc(image, trusted_kw)
        self._reach.observe(image, self._soc, measured_kw)
        self._charge_max_kw = min(asset.charge_max_kw, values.get("charge_max_kw", inf))
        self._discharge_max_kw = min(asset.discharge_max_kw, values.get("discharge_max_kw", inf))
        obeys = self.is_electric and self._monitor.commanded_kw is not None
        port.flow_kw = trusted_kw if measured_kw is None and obeys else measured_kw
        port.is_metered = measured_kw is not None
        port.controlled_kw = (trusted_kw if self.is_electric else measured_kw or 0.0) * self.is_usable
        measured = image.decision.measured[self.name] = {"soc": self._soc} if "soc" in values else {}
        if port.flow_kw is not None:
            measured[self._column] = port.flow_kw

    def rule(self, image: ProcessImage, needs: Needs) -> Mapping[str, float] | None:
        grid, asset, low_soc = self.site.grid, self.asset, self._backup.floor_soc
        if self._lacks_backup:
            return {self._column: -self._kw_for(image, low_soc - self._soc) / asset.charge_efficiency}
        if not (self.is_electric and grid and grid.charges_demand) or image.persistent.islanded:
            return None
        floor_soc = low_soc + PEAK_RESERVE * (asset.max_soc - low_soc)
        return {"floor_soc": floor_soc, self._column: -max((floor_soc - self._soc) * asset.capacity_kwh, 0.0)}

    def offers(self, image: ProcessImage) -> list[Offer]:
        if not self.is_usable:
            return []
        range_kw = self._range_kw(image)
        low_kw = max(range_kw[0], -self._reach.tapered_kw(image, self._soc))
        low_kw, high_kw = self._monitor.within_reach(low_kw, range_kw[1])
        forced_kw = image.overrides.get((self.name, "setpoint_kw"))
        wanted_kw = image.reference.target(self.name, self._column) if forced_kw is None else forced_kw
        headroom_kw = self.headroom_share * self._discharge_max_kw
        reference_kw = clamp(wanted_kw, low_kw, max(high_kw - headroom_kw, low_kw))
        at_reference = image.reference.name if forced_kw is None else "override"
        if abs(reference_kw - wanted_kw) > 0.01 * self._monitor.tolerance_kw:
            is_kept = (
                wanted_kw > high_kw < self._discharge_max_kw and self._backup.floor_soc > self.asset.min_soc
            )
            at_reference = "the backup reserve" if is_kept else "the store's own limit"

        def apply(award: Award) -> Response | None:
            if self.is_grid_forming:
                self._monitor.reset()
                return None
            power_kw = self._monitor.command(image, award.power_kw)
            self.send(image, "setpoint_kw", self._monitor.probed_kw(*range_kw), award.reason(at_reference))
            # A change that is too small to be written is too small for others to make up for.
            response = respond(image, self.port, self._monitor, power_kw)
            return response if self._monitor.is_deviating or self.port.timing.step_share < 1 else None

        is_passive = self.is_grid_forming or not self.is_electric
        if forced_kw is None:
            up, down = self._segments(image, low_kw, high_kw, headroom_kw)
        else:
            up, down = (
                [Segment(kw, priority=Priority.OVERRIDE)] for kw in (high_kw - headroom_kw / 2, low_kw)
            )
        return [
            Offer(
                [Flow(self.port)],
                reference_kw,
                up,
                down,
                apply,
                response_class(self._monitor),
                is_passive=is_passive,
            )
        ]

    def finish(self, image: ProcessImage) -> None:
        if not self.is_usable and self.unavailable_reason != LOCAL_MODE and self.is_electric:
            self.make_safe(image, f"it {self.unavailable_reason}")

    def safe_values(self) -> Mapping[str, float]:
        device = self.asset.device
        is_released = (
            not self.is_electric or self.is_grid_forming or (device is not None and device.can_release)
        )
        return {} if is_released else {"setpoint_kw": 0.0}

    def reset_setpoints(self) -> None:
        self._monitor.reset()

    def replan_signature(self) -> object:
        # The limits count only in thirds, since a battery's own limits move all the time.
        shares = (
            min(self._charge_max_kw, self._reach.charge_max_kw) / (self.asset.charge_max_kw or 1),
            min(self._discharge_max_kw, self._reach.discharge_max_kw) / (self.asset.discharge_max_kw or 1),
        )
        thirds = [round(3 * share) for share in shares]
        return (
            self.unavailable_reason,
            self._reach.is_frozen,
            round(self._reach.floor_soc, 1),
            thirds,
            self._backup.raised,
        )

    def has_drifted(self, image: ProcessImage) -> bool:
        if image.reference.plan is None or not image.reference.step or not self.is_usable:
            return False
        return abs(self.behind_plan_kwh(image)) > DRIFT_SOC * self.asset.capacity_kwh

    def steady_s(self, image: ProcessImage) -> float:
        """Return the time until it is full, or empty but for the reserve that is asked of it."""
        asset, flow_kw = self.asset, self.port.flow_kw or 0.0
        if self._backup.raised:
            return 0.0
        if abs(flow_kw) < NOTICEABLE_KW:
            return inf
        gain_kw = -flow_kw / asset.discharge_efficiency if flow_kw > 0 else -flow_kw * asset.charge_efficiency
        bound_soc = asset.max_soc if gain_kw > 0 else self._reserve_soc(image)
        return 3600 * (bound_soc - self._soc) * asset.capacity_kwh / gain_kw

    def state(self, image: ProcessImage) -> State:
        asset = self.asset
        # A full or empty store reports a limit of zero, which ends as soon as it moves the other way.
        is_full, is_empty = self._soc > asset.max_soc - 0.05, self._soc < asset.min_soc + 0.05
        charge_max_kw = asset.charge_max_kw if is_full else self._charge_max_kw
        discharge_max_kw = asset.discharge_max_kw if is_empty else self._discharge_max_kw
        backups = {self.name: self._backup.raised} if self._backup.raised else {}
        now = StoreState(
            self._soc,
            min(charge_max_kw, self._reach.charge_max_kw),
            min(discharge_max_kw, self._reach.discharge_max_kw),
            self._reach.taper_soc(image),
            self._reach.floor_soc,
        )
        return State(stores={self.name: now}, backups=backups)

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        if not self.is_usable:
            return self.fixed_at_present(image) if self.unavailable_reason else FixedOutput(inf)
        if self._monitor.retry_in_s and self._reach.is_frozen:
            return self.fixed_at_present(image, self._monitor.retry_in_s)
        if (forced_kw := image.overrides.get((self.name, "setpoint_kw"))) is None:
            return None
        flow_kw = clamp(forced_kw, -self._charge_max_kw, self._discharge_max_kw)
        return FixedOutput(image.tick.time_s + self.override_left_s(image), {self.port.bus: flow_kw})

    @property
    def _lacks_backup(self) -> bool:
        return max(self._soc, self.asset.min_soc) < self._backup.floor_soc

    def _range_kw(self, image: ProcessImage) -> tuple[float, float]:
        asset = self.asset
        filling_kw = self._kw_for(image, asset.max_soc - self._soc) / asset.charge_efficiency
        emptying_kw = self._kw_for(image, self._soc - self._backup.floor_soc) * asset.discharge_efficiency
        return -min(self._charge_max_kw, filling_kw), min(self._discharge_max_kw, emptying_kw)

    def _segments(
        self, image: ProcessImage, low_kw: float, high_kw: float, headroom_kw: float
    ) -> tuple[list[Segment], list[Segment]]:
        """Price a kWh at the bus by the value of the stored energy, with losses and wear."""
        asset, reference = self.asset, image.reference
        value, worth = reference.energy_values.get(self.name, 0.0), reference.price(self.port.bus)
        taking_in, giving_out = value * asset.charge_efficiency, value / asset.discharge_efficiency
        # Half of an island's headroom counts as reserve, and the other half is never offered.
        top_kw, free_kw = high_kw - headroom_kw / 2, min(self._free_kw(image), high_kw - headroom_kw)
        if reference.plan:
            taking_in, giving_out = taking_in - asset.charge_cost, giving_out + asset.discharge_cost
        elif self._lacks_backup:
            taking_in = REFILL_PRICE
        up = [Segment(min(0.0, high_kw - headroom_kw), reference.up(worth, taking_in))]
        up.append(Segment(free_kw, reference.up(worth, giving_out)))
        if not reference.plan:
            # The rules spend what they keep for the peak only when import is dearer than usual.
            up.append(Segment(high_kw - headroom_kw, reference.up(worth, 2.5 * giving_out)))
        up.append(Segment(top_kw, priority=Priority.RESERVE))
        down = [
            Segment(max(low_kw, 0.0), reference.down(worth, giving_out)),
            Segment(low_kw, reference.down(worth, taking_in)),
        ]
        return up, down

    def _count_soc(self, image: ProcessImage, flow_kw: float) -> None:
        """Integrate the flow, for a store that reports no state of charge."""
        asset = self.asset
        inside_kw = flow_kw / asset.discharge_efficiency if flow_kw > 0 else flow_kw * asset.charge_efficiency
        self._soc = clamp(self._soc - inside_kw * image.elapsed_s / 3600 / asset.capacity_kwh, 0.0, 1.0)

    def _kw_for(self, image: ProcessImage, soc_left: float) -> float:
        return max(soc_left, 0.0) * self.asset.capacity_kwh / image.taper_h

    def _free_kw(self, image: ProcessImage) -> float:
        """Return the most that it may give while it still holds the reserve that is asked of it."""
        spare_kw = self._kw_for(image, self._soc - self._reserve_soc(image)) * self.asset.discharge_efficiency
        return min(self._discharge_max_kw - image.reference.target(self.name, "reserve_kw"), spare_kw)

    def _reserve_soc(self, image: ProcessImage) -> float:
        """Return the lowest level at which it holds the reserve that is asked of it."""
        asset, reserve_kw = self.asset, image.reference.target(self.name, "reserve_kw")
        held_soc = reserve_kw * self.site.reserve.duration_h / asset.discharge_efficiency / asset.capacity_kwh
        return image.reference.target(self.name, "floor_soc", self._backup.floor_soc + held_soc)


create = StoreControl
