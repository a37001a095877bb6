"""Batteries, heat stores and heat dumps."""

from collections.abc import Mapping
from math import inf

from controller.assets.dump.settings import HeatDump
from controller.assets.storage.settings import Battery, Store
from controller.control.assets.base import BY_HAND, AssetControl, why
from controller.control.frame import Frame
from controller.control.guide import level_at
from controller.control.merit import OVERRIDE, RESERVE, Band, Clearing, Lever, Stage, clamp
from controller.control.tick import Wiring
from controller.control.tracking import Follower
from controller.planning.state import Pin, State, StoreState
from controller.site.asset import Carrier
from controller.site.model import Site

DRIFT_SOC = 0.15


class StoreControl(AssetControl[Store]):
    def __init__(self, name: str, asset: Store, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.soc = asset.initial_soc
        self.charge_max_kw, self.discharge_max_kw = asset.charge_max_kw, asset.discharge_max_kw
        self.holds_island = False
        self._follower = Follower(site.control, max(asset.charge_max_kw, asset.discharge_max_kw))
        self._is_battery = isinstance(asset, Battery)

    @property
    def usable(self) -> bool:
        """A tank needs no setpoint: it takes whatever the others leave."""
        steerable = "setpoint_kw" in self.points.writable or not self._is_battery or self.holds_island
        return self.wired and steerable and not self.trouble

    @property
    def most_kw(self) -> float:
        return self.discharge_max_kw

    @property
    def can_give_more(self) -> bool:
        flow_kw = self._follower.trusted_kw(self.flows_kw[self.asset.main_bus])
        return self.usable and self.soc > self.asset.min_soc + 0.01 and flow_kw < 0.95 * self.most_kw

    def observe(self, frame: Frame) -> None:
        asset, values = self.asset, self.read(frame, "soc")
        measured_kw = values.get("power_kw")
        self.judge(frame, self._follower, measured_kw if self._is_battery else None)
        counted_kw = self._follower.trusted_kw(measured_kw)
        if "soc" in values:
            self.soc = values["soc"]
        elif "soc" not in self.points.readable:
            self._count_soc(frame, counted_kw)
        self.charge_max_kw = min(asset.charge_max_kw, values.get("charge_max_kw", asset.charge_max_kw))
        self.discharge_max_kw = min(
            asset.discharge_max_kw, values.get("discharge_max_kw", asset.discharge_max_kw)
        )
        obeys = self._is_battery and self._follower.commanded_kw is not None
        self.flows_kw[asset.main_bus] = counted_kw if measured_kw is None and obeys else measured_kw
        counted_kw = counted_kw if self._is_battery else measured_kw or 0.0
        self.counted_kw[asset.main_bus] = counted_kw if self.usable else 0.0
        measured = frame.decision.measured[self.name] = {"soc": self.soc} if "soc" in values else {}
        if (flow_kw := self.flows_kw[asset.main_bus]) is not None:
            measured[f"{asset.main_bus}_kw"] = flow_kw

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if not self.usable:
            return []
        asset, guide = self.asset, frame.guide
        low_kw = -min(
            self.charge_max_kw, self._kw_for(frame, asset.max_soc - self.soc) / asset.charge_efficiency
        )
        high_kw = min(
            self.discharge_max_kw, self._kw_for(frame, self.soc - asset.min_soc) * asset.discharge_efficiency
        )
        forced_kw = frame.overrides.get((self.name, "setpoint_kw"))
        wanted_kw = guide.target(self.name, f"{carrier}_kw") if forced_kw is None else forced_kw
        rest_kw = clamp(wanted_kw, low_kw, high_kw)
        at_rest = guide.name if forced_kw is None else "override"
        if abs(rest_kw - wanted_kw) > 0.01 * self._follower.tolerance_kw:
            at_rest = "the store's own limit"

        def commit(share_kw: float, clearing: Clearing) -> float:
            if self.holds_island:
                self._follower.forget()
                return share_kw
            self.send(frame, "setpoint_kw", share_kw, why(share_kw, rest_kw, at_rest, clearing))
            self._follower.command(frame.tick.clock_s, share_kw)
            return self.expect_of(self._follower, frame, share_kw)

        stage = Stage.LAGGING if self._follower.lagging else Stage.SMOOTH
        if forced_kw is not None:
            return [Lever(rest_kw, [Band(high_kw, OVERRIDE)], [Band(low_kw, -OVERRIDE)], commit, stage)]
        return [Lever(rest_kw, *self._bands(frame, low_kw, high_kw), commit, stage)]

    def _bands(self, frame: Frame, low_kw: float, high_kw: float) -> tuple[list[Band], list[Band]]:
        """A kWh at the bus is worth its stored energy, with losses and wear."""
        asset, guide, carrier = self.asset, frame.guide, self.asset.main_bus
        value = guide.energy_values.get(self.name, 0.0)
        taking_in, giving_out = value * asset.charge_efficiency, value / asset.discharge_efficiency
        if guide.plan:  # The rules' prices are ranks, not money.
            taking_in, giving_out = taking_in - asset.charge_cost, giving_out + asset.discharge_cost
        up = [
            Band(0.0, guide.up(carrier, taking_in)),
            Band(self._free_kw(frame, high_kw), guide.up(carrier, giving_out)),
            Band(high_kw, RESERVE if guide.plan else guide.up(carrier, 2.5 * giving_out)),
        ]
        down = [Band(0.0, guide.down(carrier, giving_out)), Band(low_kw, guide.down(carrier, taking_in))]
        return up, down

    def finish(self, frame: Frame) -> None:
        if not self.usable and self.trouble != BY_HAND and self._is_battery:
            self.make_safe(frame, f"it {self.trouble}")

    def safe_values(self) -> Mapping[str, float]:
        device = self.asset.device
        released = not self._is_battery or self.holds_island or (device is not None and device.can_release)
        return {} if released else {"setpoint_kw": 0.0}

    def forget(self) -> None:
        self._follower.forget()

    def outline(self) -> object:
        # Coarse, since a battery's own limits move all the time.
        shares = (
            self.charge_max_kw / (self.asset.charge_max_kw or 1),
            self.discharge_max_kw / (self.asset.discharge_max_kw or 1),
        )
        return self.trouble, self._follower.retry_in_s > 0, [round(3 * share) for share in shares]

    def drifted(self, frame: Frame) -> bool:
        plan = frame.guide.plan
        if plan is None or not frame.guide.step or not self.usable:
            return False
        return abs(self.soc - level_at(plan, self.name, "soc", frame.tick.time_s)) > DRIFT_SOC

    def state(self, frame: Frame) -> State:
        asset = self.asset
        # A full or empty store reports a limit of zero, which ends as soon as it moves the other way.
        full, empty = self.soc > asset.max_soc - 0.05, self.soc < asset.min_soc + 0.05
        charge_max_kw = asset.charge_max_kw if full else self.charge_max_kw
        discharge_max_kw = asset.discharge_max_kw if empty else self.discharge_max_kw
        return State(stores={self.name: StoreState(self.soc, charge_max_kw, discharge_max_kw)})

    def pin(self, frame: Frame) -> Pin | None:
        if not self.usable:
            return self.as_it_is(frame) if self.trouble else Pin(inf)
        if self._follower.retry_in_s:
            return self.as_it_is(frame, self._follower.retry_in_s)
        if (forced_kw := frame.overrides.get((self.name, "setpoint_kw"))) is None:
            return None
        flow = {self.asset.main_bus: clamp(forced_kw, -self.charge_max_kw, self.discharge_max_kw)}
        return Pin(frame.tick.time_s + self.override_left_s(frame), flow)

    def _count_soc(self, frame: Frame, flow_kw: float) -> None:
        """For a store that reports none."""
        asset = self.asset
        inside_kw = flow_kw / asset.discharge_efficiency if flow_kw > 0 else flow_kw * asset.charge_efficiency
        self.soc = clamp(self.soc - inside_kw * frame.elapsed_s / 3600 / asset.capacity_kwh, 0.0, 1.0)

    def _kw_for(self, frame: Frame, soc_left: float) -> float:
        return max(soc_left, 0.0) * self.asset.capacity_kwh / frame.reach_h

    def _free_kw(self, frame: Frame, high_kw: float) -> float:
        """The most it may give while it still holds the reserve that is asked of it."""
        asset, reserve_kw = self.asset, frame.guide.target(self.name, "reserve_kw")
        held_kwh = reserve_kw * self.site.reserve.duration_h / asset.discharge_efficiency
        floor_soc = frame.guide.target(self.name, "floor_soc", asset.min_soc + held_kwh / asset.capacity_kwh)
        by_energy_kw = self._kw_for(frame, self.soc - floor_soc) * asset.discharge_efficiency
        return min(high_kw, self.discharge_max_kw - reserve_kw, by_energy_kw)


class DumpControl(AssetControl[HeatDump]):
    def observe(self, frame: Frame) -> None:
        demand_kw = self.read(frame, "demand_kw").get("demand_kw")
        if demand_kw is not None:
            frame.decision.measured[self.name] = {"heat_kw": -demand_kw}
        self.flows_kw["heat"] = self.counted_kw["heat"] = -(demand_kw or 0.0)

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        forced_kw = frame.overrides.get((self.name, "setpoint_kw"))
        rest_kw = -clamp(forced_kw or 0.0, 0.0, self.asset.max_kw)

        def commit(share_kw: float, clearing: Clearing) -> float:
            at_rest = "no surplus heat" if forced_kw is None else "override"
            self.send(frame, "setpoint_kw", abs(share_kw), why(share_kw, rest_kw, at_rest, clearing))
            return share_kw

        # Even worthless heat is stored before it is thrown away.
        price = min(frame.guide.down(carrier, 0.0, reluctance=2), 0.0) if forced_kw is None else -OVERRIDE
        low_kw = 0.0 if self.trouble else -self.asset.max_kw
        return [Lever(max(rest_kw, low_kw), [Band(0.0, OVERRIDE)], [Band(low_kw, price)], commit)]
