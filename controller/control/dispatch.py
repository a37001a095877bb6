"""Joins one tick's rows and offers, and has them allocated."""

from collections.abc import Mapping, Sequence
from typing import Any

from controller.control.allocate import Allocation, Rows, apply_awards
from controller.control.asset import AssetControl
from controller.control.bus import Bus
from controller.control.circuits import CircuitMonitor
from controller.control.commitment import Commitment
from controller.control.contracts import Contracts
from controller.control.fallback import reference_by_rules
from controller.control.groups import Groups
from controller.control.identification import Identification
from controller.control.image import ProcessImage
from controller.control.island import Island
from controller.control.program import Solver
from controller.control.roles import CommittedControl
from controller.control.signals import SignalControl, end_orphans
from controller.control.tuning import CAUTIOUS_RESPONSE_S
from controller.network.priority import Priority
from controller.network.topology import EXPORT, IMPORT, POWER, ROOT, Network, Row
from controller.site.model import Site

UNBALANCED_KW = 0.1
"""A smaller imbalance raises no alarm."""

IMBALANCES = {
    1: "has a surplus that nothing can take; it needs a dump, a store or a source that can be limited",
    -1: "lacks supply; look at its units, or give its loads limit_kw or on",
}


class Dispatcher:
    def __init__(self, site: Site, network: Network, assets: Sequence[AssetControl[Any]]) -> None:
        self._assets = assets
        # A bus behind an inverter comes first, since the inverter's flow on the other side follows from it.
        buses = sorted(
            (Bus(name, site, assets) for name in sorted(network.carriers)), key=lambda it: not it.inverters
        )
        self._buses = {bus.name: bus for bus in buses if bus.members or bus.name == POWER}
        self.grid, self.island = self._buses[POWER].grid, Island(self._buses)
        self._units = [asset for asset in assets if isinstance(asset, CommittedControl)]
        self._circuits = [self._monitor(name, site, network) for name in sorted(network.circuits)]
        self._commitment, self._solver = Commitment(self._units), Solver()
        steered = [port for asset in assets if asset is not self.grid for port in asset.device_ports]
        on_power = [port for _, port in self._buses[POWER].ports]
        self._identification = Identification(steered, site.grid_name, on_power, site.control)
        self.signals = {name: SignalControl(name, site, assets) for name in sorted(site.signals)}
        self.is_settled = False
        """True if every bus balances, by a demand that is not in doubt."""
        self._contracts = Contracts(site)
        self._groups = Groups(assets) if self.signals or self._contracts.has_rules else None

    def observe(self, image: ProcessImage) -> None:
        self._identification.begin(image)
        for asset in self._assets:
            asset.observe(image)
        self.island.choose_lead(image)
        for bus in self._buses.values():
            bus.observe(image)
        for circuit in self._live_circuits:
            circuit.observe(image)
        self._identification.observe(image)
        if self._groups:
            self._groups.observe(image)
        for signal in self.signals.values():
            signal.observe(image)
        if image.persistent.episodes:
            end_orphans(image, self.signals)

    def dispatch(self, image: ProcessImage) -> None:
        """Set every setpoint. Raises `AllocationError`."""
        demands_kw = {bus: bus.demand_kw(image) for bus in self._buses.values()}
        for unit in self._units:
            bus = self._buses[unit.asset.main_bus]
            unit.is_autonomous = (
                not bus.is_electric and bus.is_demand_unknown and not unit.is_overridden(image)
            )
        if image.reference.plan is None:
            image.reference = reference_by_rules(image, self._assets, demands_kw)
        image.reference = self._contracts.with_export_bonus(image.reference)
        for unit in self._units:
            unit.decide_running(image)
        self.island.keep_lead_running(image)
        rows = self._rows(image, demands_kw)
        offers = {asset: asset.offers(image) for asset in self._assets}
        stand_ins = [offer for bus in self._buses.values() for offer in bus.offers(image)]
        switched: set[CommittedControl] = set()

        def allocate(changed: CommittedControl | None) -> Allocation:
            switched.update([changed] if changed else ())
            offers.update({unit: unit.offers(image) for unit in switched})
            return Allocation(
                self._solver,
                [*(it for own in offers.values() for it in own if not it.is_tentative), *stand_ins],
                rows,
            )

        allocation = self._commitment.settle(image, allocate)
        self._watch_balances(image, allocation)
        tentative = [it for own in offers.values() for it in own if it.is_tentative]
        apply_awards(self._solver, allocation, tentative, image.elapsed_s <= CAUTIOUS_RESPONSE_S)
        for asset in self._assets:
            asset.finish(image)
        self._identification.conclude(image)

    @property
    def _live_circuits(self) -> list[CircuitMonitor]:
        is_on_grid = self._buses[POWER].is_on_grid
        return [it for it in self._circuits if it.name != ROOT or (is_on_grid and it.limits)]

    def _monitor(self, name: str, site: Site, network: Network) -> CircuitMonitor:
        ports = [
            port
            for asset, port in self._buses[POWER].ports
            if asset is not self.grid and name in network.path(asset.asset.circuit)
        ]
        meter = site.grid_name if name == ROOT else name if site.circuits[name].device else None
        return CircuitMonitor(name, site, network, ports, meter)

    def _rows(self, image: ProcessImage, demands_kw: Mapping[Bus, float]) -> Rows:
        limits, uncontrolled = [], {}
        for bus, demand_kw in demands_kw.items():
            limits += bus.limits(demand_kw)
            uncontrolled[bus.row] = -demand_kw
            if bus.grid:
                made_kw = sum(max((it.flow_kw or 0.0) - it.controlled_kw, 0.0) for _, it in bus.ports)
                bus.grid.note_demand(image, demand_kw + made_kw)
                uncontrolled |= {
                    Row(ROOT, "kw", direction): direction * demand_kw for direction in (IMPORT, EXPORT)
                }
        for circuit in self._live_circuits:
            limits += circuit.limits
            uncontrolled |= circuit.uncontrolled(image)
        for asset in self._assets:
            limits += asset.limits(image)
        if groups := self._groups:
            by_name_kw = {bus.name: demand_kw for bus, demand_kw in demands_kw.items()}
            self._contracts.add_rules(image, groups, by_name_kw)
            for signal in self.signals.values() if self._buses[POWER].is_on_grid else ():
                signal.add_rows(groups, by_name_kw[POWER])
            groups.attach()
            limits += groups.limits
            uncontrolled |= groups.uncontrolled
        return Rows(limits, uncontrolled, image.reference.deadband)

    def _watch_balances(self, image: ProcessImage, allocation: Allocation) -> None:
        signs = {
            limit.row: limit.sign
            for limit, amount_kw in allocation.program.excesses(allocation.point)
            if limit.priority is Priority.BALANCE and amount_kw > UNBALANCED_KW
        }
        self.is_settled = not signs and all(bus.is_demand_certain for bus in self._buses.values())
        for bus in self._buses.values():
            problem = IMBALANCES.get(signs.get(bus.row, 0))
            bus.imbalance_alarm.update(image, problem and f"the bus {bus.name} {problem}")
