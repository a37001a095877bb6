"""The control step. The daemon, the demo and the backtest all call this and nothing else.

It does no I/O and reads no clock: the same ticks give the same decisions.
"""

from dataclasses import replace
from datetime import datetime
from typing import Any

from controller.assets.appliance.settings import Appliance
from controller.assets.converter.settings import Boiler, Chp, Generator, HeatPump
from controller.assets.dump.settings import HeatDump
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.assets.source.settings import Renewable
from controller.assets.storage.settings import Store
from controller.assets.thermal_mass.settings import Thermostat
from controller.control.assets.appliances import ApplianceControl, ThermostatControl
from controller.control.assets.base import SILENT, AssetControl
from controller.control.assets.cars import CarsControl
from controller.control.assets.coupled import ChpControl, HeatPumpControl
from controller.control.assets.grid import GridControl
from controller.control.assets.loads import LoadControl
from controller.control.assets.renewables import RenewableControl
from controller.control.assets.stores import DumpControl, StoreControl
from controller.control.assets.units import UnitControl
from controller.control.bus import Bus
from controller.control.dispatch import Dispatcher
from controller.control.frame import Frame
from controller.control.guide import Guide, from_plan
from controller.control.ledger import Ledger
from controller.control.rules import blank_guide, guide_by_rules
from controller.control.screen import Screen
from controller.control.tick import Decision, Tick, Wiring
from controller.planning.plan import Plan
from controller.planning.state import State
from controller.site.asset import Asset, Carrier
from controller.site.model import Site

FAMILIES: dict[type[Asset], type[AssetControl[Any]]] = {
    Grid: GridControl,
    Demand: LoadControl,
    Renewable: RenewableControl,
    Generator: UnitControl,
    Boiler: UnitControl,
    Chp: ChpControl,
    HeatPump: HeatPumpControl,
    Store: StoreControl,
    HeatDump: DumpControl,
    EvChargers: CarsControl,
    Appliance: ApplianceControl,
    Thermostat: ThermostatControl,
}


class Controller:
    def __init__(self, site: Site, wiring: Wiring, ledger: Ledger, *, acting: bool = True) -> None:
        """With `acting` off, nobody sends the setpoints, so no device is expected to follow them."""
        self.site, self.ledger, self._acting = site, ledger, acting
        self.assets = {
            name: family(name, asset, site, wiring)
            for name, asset in site.assets.items()
            for kind, family in FAMILIES.items()
            if isinstance(asset, kind)
        }
        self._power, self._heat = self._bus("power"), self._bus("heat")
        self._dispatchers = {bus: Dispatcher(bus, site.control.settle_s) for bus in (self._power, self._heat)}
        self._screen = Screen(site)
        self._rules = self._planned = blank_guide(site)
        self._frame: Frame | None = None
        self._first_clock_s: float | None = None

    def observe(self, tick: Tick) -> Decision:
        """The first half of a step: takes in the readings and keeps the books."""
        frame = self._frame = self._freeze(tick)
        for asset in self.assets.values():
            asset.observe(frame)
        self._choose_island_holders()
        for bus in (self._power, self._heat):
            bus.compare_meters(frame)
            bus.infer_loads(frame)
        return frame.decision

    def decide(self, plan: Plan | None) -> Decision:
        """The second half, by the tick's plan or by one that was made from the first half."""
        frame = self._frame
        assert frame
        frame.guide = self._guide(plan, frame.tick.time_s)
        if reason := self._reason_for_safety(frame):
            self._make_safe(frame, reason)
        elif not self._meter_is_due(frame):
            self._steer(frame)
        if not self._acting:
            for asset in self.assets.values():
                asset.forget()
        return frame.decision

    @property
    def is_gathering(self) -> bool:
        """Whether it has only just started, and some device may simply not have spoken yet."""
        silent = any(asset.trouble == SILENT for asset in self.assets.values())
        return self._frame is None or (silent and self._has_just_started(self._frame))

    def let_go(self, tick: Tick, reason: str) -> Decision:
        """The safe values, whatever state a step has left behind."""
        frame = self._freeze(tick)
        self._make_safe(frame, reason)
        return frame.decision

    def state(self) -> State:
        """Where the site stood at the last step."""
        frame, grid = self._frame, self._power.grid
        assert frame
        parts = [asset.state(frame) for asset in self.assets.values() if asset is not grid]
        parts += [State(pins={name: pin}) for name, a in self.assets.items() if (pin := a.pin(frame))]
        # But for the grid's, each part fills only mappings by name.
        merged: dict[str, Any] = {}
        for part in parts:
            merged |= {key: merged.get(key, {}) | entries for key, entries in vars(part).items() if entries}
        return replace(grid.state(frame) if grid else State(), **merged)

    def outline(self) -> dict[str, object]:
        """Compares unequal once something has happened that calls for a new plan."""
        outlines = {name: asset.outline() for name, asset in self.assets.items()}
        return {**outlines, "an override": list(self.ledger.overrides)}

    def drifted(self) -> str | None:
        """An asset that has left its plan."""
        frame = self._frame
        return next((name for name, asset in self.assets.items() if frame and asset.drifted(frame)), None)

    def _bus(self, carrier: Carrier) -> Bus:
        return Bus(carrier, [asset for asset in self.assets.values() if carrier in asset.carriers])

    def _freeze(self, tick: Tick) -> Frame:
        ledger, decision, grid = self.ledger, Decision(), self._power.grid
        if self._first_clock_s is None:
            self._first_clock_s = tick.clock_s
        ledger.overrides = [override for override in ledger.overrides if override.until_s > tick.time_s]
        ledger.time_s = tick.time_s
        if tick.time_is_sound:
            ledger.events = [event for event in ledger.events if event.end_s > tick.time_s]
        if ledger.paused_until_s is not None and ledger.paused_until_s <= tick.time_s:
            ledger.paused_until_s = None
        meter_age_s = tick.ages_s.get(grid.name, 0.0) if grid else 0.0
        return Frame(
            tick=tick,
            readings=self._screen.filter(tick.readings, tick.clock_s, decision),
            elapsed_s=tick.clock_s - self._frame.tick.clock_s if self._frame else 0.0,
            since_s=tick.clock_s - meter_age_s - self.site.control.settle_s,
            local=datetime.fromtimestamp(tick.time_s, self.site.timezone),
            ledger=ledger,
            guide=self._guide(tick.plan, tick.time_s),
            decision=decision,
            overrides={(override.device, override.point): override.value for override in ledger.overrides},
        )

    def _guide(self, plan: Plan | None, time_s: float) -> Guide:
        if plan is None or (step := plan.grid.step_at(time_s)) is None:
            return self._rules
        if self._planned.plan is not plan or self._planned.step != step:
            self._planned = from_plan(plan, step)
        return self._planned

    def _choose_island_holders(self) -> None:
        candidates = self._power.plant
        able = [c for c in candidates if getattr(c.asset, "grid_forming", False) and not self._power.on_grid]
        holder = next((candidate for candidate in able if not candidate.trouble), next(iter(able), None))
        for candidate in candidates:
            candidate.holds_island = candidate is holder

    def _reason_for_safety(self, frame: Frame) -> str | None:
        grid = self._power.grid
        if frame.ledger.paused_until_s is not None:
            return "paused by the operator"
        if grid and grid.islanded:
            held = any(member.holds_island for member in self._power.plant)
            return None if held else "the grid is lost and no asset is grid_forming"
        if grid and grid.power_kw is None and not self._meter_is_due(frame):
            frame.decision.alarms["safe"] = "the grid meter is stale, so devices are on their safe values"
            return "the grid meter is stale"
        return None

    def _meter_is_due(self, frame: Frame) -> bool:
        """Just after a start, devices keep their setpoints until the meter has had time to answer."""
        grid = self._power.grid
        return grid is not None and not grid.heard and not grid.islanded and self._has_just_started(frame)

    def _has_just_started(self, frame: Frame) -> bool:
        return frame.tick.clock_s - (self._first_clock_s or 0.0) < self.site.control.stale_after_s

    def _make_safe(self, frame: Frame, reason: str) -> None:
        frame.decision.mode = "safe"
        for asset in self.assets.values():
            asset.make_safe(frame, reason)

    def _steer(self, frame: Frame) -> None:
        power, heat = self._power, self._heat
        power_kw = power.demand_kw(frame)
        frame.heat_is_known = not heat.is_blind or any(tank.usable for tank in heat.stores)
        for unit in heat.units:
            unit.left_alone = (
                heat.is_blind and unit.asset.main_bus == "heat" and not unit.is_overridden(frame)
            )
        if frame.guide.plan is None:
            own_kw = sum(
                m.counted_kw.get("power", 0.0)
                for m in power.members
                if isinstance(m, RenewableControl | CarsControl)
            )
            frame.guide = guide_by_rules(frame, self.assets, power_kw - own_kw)
        frame.decision.mode = "plan" if frame.guide.plan else "rules"
        known = (power, heat) if frame.heat_is_known else (power,)
        frame.latest = {bus.carrier: last for bus in known if (last := self._dispatchers[bus].last)}
        for unit in dict.fromkeys(power.units + heat.units):
            unit.decide_running(frame)
        heat_kw = heat.demand_kw(frame)
        if any(unit in power.units for unit in heat.units):
            frame.heat = self._dispatchers[heat].preview(frame, heat_kw)
        for bus, demand_kw in ((power, power_kw), (heat, heat_kw)):
            if bus.members:
                self._dispatchers[bus].settle(frame, demand_kw)
        for asset in self.assets.values():
            asset.finish(frame)
