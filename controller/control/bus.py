"""One bus: who is on it, and what its meters say of the demand that no setpoint controls."""

from collections.abc import Sequence
from math import exp, inf
from typing import Any

from controller.control.asset import AssetControl, DelayedAlarm
from controller.control.estimate import DeadTimeEstimator, HeadroomProbe, InFlightSetpoints
from controller.control.image import ProcessImage
from controller.control.offers import FAR_KW, Flow, Limit, Offer, Port, Segment
from controller.control.roles import (
    CommittedControl,
    ConnectionControl,
    DemandControl,
    RegulatingControl,
    StoringControl,
)
from controller.control.tuning import (
    CAUTIOUS_DELAY_S,
    NOTICEABLE_KW,
    SHORTFALL_MEMORY_S,
    SHORTFALL_PEAK_S,
    TANK_CORRECTION_H,
)
from controller.network.priority import Priority
from controller.network.topology import POWER, Row
from controller.site.asset import Asset
from controller.site.model import Site
from controller.site.roles import Forecasted


class Bus:
    def __init__(self, name: str, site: Site, assets: Sequence[AssetControl[Any]]) -> None:
        self.name, self.row = name, Row(name)
        self.is_electric = site.network.carriers[name] == "power"
        self.ports = [(asset, port) for asset in assets for port in asset.ports if port.bus == name]
        self.members = list(dict.fromkeys(asset for asset, _ in self.ports))
        self.grid = next((each for each in self.members if isinstance(each, ConnectionControl)), None)
        self.loads = [each for each in self.members if isinstance(each, DemandControl)]
        self.stores = [each for each in self.members if isinstance(each, StoringControl)]
        self.units = [each for each in self.members if isinstance(each, CommittedControl)]
        self.regulators: list[RegulatingControl] = [*self.stores, *self.units]
        self.inverters = [unit for unit in self.units if unit.passes_on == name]
        self.has_free_supply = any(_feeds_unasked(each.asset, name) for each in self.members)
        self.imbalance_alarm = DelayedAlarm(f"balance:{name}", site)
        self._not_loads = [(asset, port) for asset, port in self.ports if asset not in self.loads]
        self._offsets = {port: DeadTimeEstimator() for _, port in self._not_loads}
        self._passed_ports = [port for asset, port in self.ports if asset not in self.inverters]
        self._made_up_kw = 0.0
        self._estimator, self._probe, self._arrived = (
            DeadTimeEstimator(),
            HeadroomProbe(),
            InFlightSetpoints(),
        )

    @property
    def is_on_grid(self) -> bool:
        return self.grid is not None and not self.grid.is_islanded

    @property
    def is_demand_unknown(self) -> bool:
        return any(load.baseline_kw is None for load in self.loads)

    @property
    def is_demand_certain(self) -> bool:
        """Say whether no move that some meter may have missed blurs the estimate."""
        return all(each.doubt < NOTICEABLE_KW for each in (self._estimator, *self._offsets.values()))

    def observe(self, image: ProcessImage) -> None:
        """Work out the flows that have no meter, after each asset has observed its own."""
        if self.grid:
            self._compare_meters(image, self.grid)
        if unmetered := [load for load in self.loads if "demand_kw" not in image.values(load.name)]:
            self._infer_loads(image, unmetered)
        if self.inverters:
            net_kw = sum(_flow_kw(port) for port in self._passed_ports)
            is_metered = all(port.is_metered for port in self._passed_ports)
            rating_kw = sum(inverter.rating_kw for inverter in self.inverters) or 1.0
            for inverter in self.inverters:
                inverter.carry(image, net_kw * inverter.rating_kw / rating_kw, is_metered)
        self._made_up_kw = 0.0 if self._is_buffered else self._make_up_kw(image)

    def demand_kw(self, image: ProcessImage) -> float:
        """Return what the offers must put into the bus together."""
        if self.inverters:
            return self._estimate_kw(image, self._passed_ports, -sum(map(_flow_kw, self._passed_ports)))
        if self.is_on_grid or self.shows_imbalance(image):
            return self._estimate_kw(image, [port for _, port in self.ports], 0.0)
        self._estimator.value = None
        others_kw = sum(self._uncontrolled_kw(image, *each) for each in self._not_loads)
        return sum(load.baseline_kw or 0.0 for load in self.loads) + self._probe_kw(image) - others_kw

    def limits(self, demand_kw: float) -> list[Limit]:
        """Return the balance. Demand for heat, cold or gas may go unmet before power is cut for it."""
        cause = f"the {self.name} balance"
        if self.name == POWER:
            cause = "the cheapest way to balance" if self.is_on_grid else "the island's balance"
        unmet_kw = 0.0 if self.is_electric else max(demand_kw, 0.0)
        limits = [
            Limit(self.row, self._made_up_kw, cause, Priority.BALANCE),
            Limit(self.row, unmet_kw, cause, Priority.BALANCE, sign=-1),
        ]
        if unmet_kw:
            limits.append(Limit(self.row, 0.0, cause, Priority.THERMAL_LOAD, rank=inf, sign=-1))
        if self._made_up_kw:
            # It may be more than is needed, so no load is cut and no unit is started for it.
            limits.append(Limit(self.row, -self._made_up_kw, cause, Priority.RESERVE, rank=-inf, sign=-1))
        return limits

    def offers(self, image: ProcessImage) -> list[Offer]:
        """Stand in for a demand that is unknown, since it may take whatever the bus has."""
        if self.is_electric or not self.is_demand_unknown or any(tank.is_usable for tank in self.stores):
            return []
        price, flows = image.reference.price(self.name), [Flow(Port(self.name, {self.row: 1.0}))]
        return [
            Offer(
                flows,
                0.0,
                [Segment(FAR_KW, price)],
                [Segment(-FAR_KW, -price)],
                lambda _: None,
                is_passive=True,
            )
        ]

    def shows_imbalance(self, image: ProcessImage) -> bool:
        """Say whether the meters show who takes an island's imbalance. If not, the loads' meters must do."""
        told = any("natural_kw" in image.values(load.name) for load in self.loads)
        return self.name == POWER and not told and self._are_metered(self._forming)

    @property
    def _forming(self) -> list[RegulatingControl]:
        return [member for member in self.regulators if member.is_grid_forming]

    def _are_metered(self, members: Sequence[RegulatingControl]) -> bool:
        return bool(members) and all(port.is_metered for asset, port in self.ports if asset in members)

    def _uncontrolled_kw(self, image: ProcessImage, asset: AssetControl[Any], port: Port) -> float:
        """Return what a port gives beside its offers. A setpoint that is on its way is no part of that."""
        offset, flow_kw = self._offsets[port], port.controlled_kw if port.flow_kw is None else port.flow_kw
        low_kw = high_kw = port.controlled_kw
        if self.is_electric and port.flow_kw is not None and not asset.unavailable_reason:
            low_kw, high_kw = port.span_kw(image.sampled_s) if offset.value is not None else (low_kw, high_kw)
        return offset.update(flow_kw - high_kw, flow_kw - low_kw)

    def _estimate_kw(self, image: ProcessImage, ports: Sequence[Port], offset_kw: float) -> float:
        low_kw = high_kw = offset_kw
        revised_kw = 0.0
        for port in ports:
            if port.drifted_kw:
                since_s = image.tick.clock_s - CAUTIOUS_DELAY_S - port.timing.age_s
                self._estimator.explain(port.drifted_kw, since_s)
            span_kw = port.span_kw(image.sampled_s)
            low_kw, high_kw, revised_kw = (
                low_kw + span_kw[0],
                high_kw + span_kw[1],
                revised_kw - port.revised_kw,
            )
        return self._estimator.update(low_kw, high_kw, revised_kw, image.tick.clock_s)

    def _compare_meters(self, image: ProcessImage, grid: ConnectionControl) -> None:
        """Give the grid the other flows, so that it can find a stuck meter.

        A setpoint alone proves no meter wrong, but it may explain why the meter has not moved.
        """
        metered_kw, all_kw = {}, {}
        for index, (asset, port) in enumerate(self.ports):
            if asset is not grid and port.flow_kw is not None:
                all_kw[index] = port.flow_kw
                if port.is_metered:
                    metered_kw[index] = port.flow_kw
        grid.cross_check(image, metered_kw, all_kw)

    def _infer_loads(self, image: ProcessImage, unmetered: Sequence[DemandControl]) -> None:
        """Give loads without a meter what the balance leaves, or else their forecasts."""
        flows_kw = [
            port.flow_kw
            for asset, port in self.ports
            if (asset.is_wired or port.flow_kw is not None) and asset not in unmetered
        ]
        left_kw = max(sum(flow_kw or 0.0 for flow_kw in flows_kw), 0.0)
        is_closed, is_complete = self._shows_balance(), None not in flows_kw
        if is_closed and len(unmetered) == 1 and (is_complete or self.is_electric):
            unmetered[0].take_demand(image, left_kw)
            if not is_complete:
                # With a silent device in it, the figure will do to steer by, but is no measurement.
                del image.decision.measured[unmetered[0].name]
            return
        if is_closed and self.is_electric:
            _share_out(image, unmetered, left_kw)
        else:
            self._follow_forecasts(image, unmetered)
        for load in unmetered:
            assumed_kw = load.port.controlled_kw - (load.baseline_kw or 0.0)
            load.port.assumed_kw = assumed_kw, assumed_kw

    def _shows_balance(self) -> bool:
        """Say whether all that takes up a change in demand is metered. A setpoint only repeats a guess."""
        if self.grid and self.is_on_grid:
            return self.grid.power_kw is not None
        takers = [member for member in self.regulators if member.asset.main_bus == self.name]
        is_wired = all(member.is_wired or member.port.is_metered for member in self.regulators)
        return (
            is_wired
            and not self.inverters
            and self._are_metered(self._forming if self.is_electric else takers)
        )

    def _follow_forecasts(self, image: ProcessImage, loads: Sequence[DemandControl]) -> None:
        correction_kw = None
        tanks = [store for store in self.stores if store.is_usable and not self.is_electric]
        if tanks and image.reference.plan:
            correction_kw = sum(tank.behind_plan_kwh(image) for tank in tanks) / TANK_CORRECTION_H
        for load in loads:
            forecast_kw = load.forecast_kw(image)
            if forecast_kw is None and correction_kw is None:
                load.baseline_kw = None
            else:
                load.baseline_kw = max((forecast_kw or 0.0) + (correction_kw or 0.0) / len(loads), 0.0)

    @property
    def _is_buffered(self) -> bool:
        """Say whether something makes up for a small error without being told."""
        return self.is_electric or any(tank.can_give_more for tank in self.stores)

    def _make_up_kw(self, image: ProcessImage) -> float:
        """Return what to ask for beyond the demand, because units give less than they are counted on for.

        A unit also gives less when it turns itself down, so this grows only while demand may be unmet.
        """
        unmet_kw = sum(_unmet_kw(image, load) for load in self.loads)
        for asset, port in self.ports:
            if isinstance(asset, CommittedControl) and port.controlled_kw < 0:
                # A converter that falls short may be starved of its input.
                unmet_kw += asset.shortfall_kw(asset.asset.main_bus)
        kept_kw = self._made_up_kw * exp(-image.elapsed_s / SHORTFALL_MEMORY_S)
        peak_kw = self._made_up_kw * exp(-image.elapsed_s / SHORTFALL_PEAK_S)
        short_kw = sum(unit.shortfall_kw(self.name) for unit in self.units)
        made_up_kw = min(kept_kw + unmet_kw, max(short_kw, peak_kw))
        return made_up_kw if made_up_kw > NOTICEABLE_KW else 0.0

    def _probe_kw(self, image: ProcessImage) -> float:
        """Return the extra heat to ask for, in order to find demand that a meter cannot show.

        A heat meter shows only what arrives. No extra is needed while a tank can give more.
        """
        if self._is_buffered:
            return 0.0
        shown_kw = [
            load.baseline_kw or 0.0
            for load in self.loads
            if load.port.flow_kw is not None and "natural_kw" not in image.values(load.name)
        ]
        if not shown_kw:
            return 0.0
        # A dip may be only the late effect of a setpoint that was too low.
        since_s = image.sampled_s - min((unit.port.timing.settle_s for unit in self.units), default=0.0)
        self._arrived.add(image.tick.clock_s, 0.0, sum(shown_kw))
        _, high_kw = self._arrived.span(since_s, sum(shown_kw))
        rated_kw = sum(unit.rating_kw for unit in self.units)
        return high_kw - sum(shown_kw) + self._probe.extra_kw(high_kw, rated_kw, since_s, image.tick.clock_s)


def _flow_kw(port: Port) -> float:
    """Return the flow, or the end of its assumed range that is nearer to zero."""
    return min(port.assumed_kw, key=abs) if port.flow_kw is None else port.flow_kw


def _feeds_unasked(asset: Asset, bus: str) -> bool:
    """Say whether it feeds the bus with a by-product, or as the weather has it."""
    if asset.main_bus == bus:
        return isinstance(asset, Forecasted) and not asset.consumes
    return bus in asset.source_buses or any(it.get(bus, 0) > 0 for it in asset.conversions(lambda _: 1.0))


def _unmet_kw(image: ProcessImage, load: DemandControl) -> float:
    """Return the most that a load may be short of. Its meter alone cannot tell."""
    if load.port.flow_kw is None:
        return 0.0
    return max(image.values(load.name).get("natural_kw", inf) + load.port.flow_kw, 0.0)


def _share_out(image: ProcessImage, loads: Sequence[DemandControl], left_kw: float) -> None:
    """Share in proportion to the forecasts, if all have one. A rough size is enough to shed a load by."""
    weights = [load.forecast_kw(image) or 0.0 for load in loads]
    weights = weights if all(weights) else [1.0] * len(loads)
    for load, weight in zip(loads, weights, strict=True):
        load.assume_share(image, left_kw * weight / sum(weights))
