"""Balances every bus when the assets' own flows do not.

The buses take turns, in Gauss-Seidel fashion, since a converter that answers one bus disturbs another.
Heat, cold and gas go first, each before those that feed it. Electric buses follow, from the outermost
in, and the grid or an island's governors take what is left. The first round does only what a sound plant
does all day. Later rounds add the last resorts, such as shedding load. A converter that was cut stays
cut, so the rounds come to an end.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol

from controller.network.topology import POWER
from controller.simulation.plant.base import (
    TINY_KW,
    BalancingAction,
    BusState,
    Link,
    Model,
    Port,
    Regulator,
    Slack,
    Stage,
    clamp,
)

BALANCED_KW = 1e-7
REGULATING_ROUNDS = 40
"""After these, thermostats and demand that was cut stop raising flows, which ends any oscillation."""
CUTTING_ROUNDS = 80
"""A loop of converters that is still winding down after these is switched off."""
Ladder = list[Callable[[float], float]]


class Governor(Protocol):
    port: Port

    @property
    def leads(self) -> bool: ...

    def range_kw(self) -> tuple[float, float]: ...

    def regulate(self, excess_kw: float) -> float: ...


def _absorb(excess_kw: float, ladder: Ladder) -> float:
    for absorb in ladder:
        if -TINY_KW < excess_kw < TINY_KW:
            break
        excess_kw = absorb(excess_kw)
    return excess_kw


def _headroom_kw(governor: Governor, down: bool) -> float:
    low_kw, high_kw = governor.range_kw()
    return max(governor.port.kw - low_kw if down else high_kw - governor.port.kw, 0.0)


def _share_by_headroom(excess_kw: float, governors: Sequence[Governor]) -> float:
    rooms_kw = [_headroom_kw(each, excess_kw > 0) for each in governors]
    total_kw = sum(rooms_kw)
    if total_kw <= TINY_KW:
        return excess_kw
    return sum(
        each.regulate(excess_kw * room_kw / total_kw)
        for each, room_kw in zip(governors, rooms_kw, strict=True)
    )


def _hold_frequency(excess_kw: float, formers: Sequence[Governor]) -> float:
    """Let those without a setpoint answer first, so that the others keep to theirs while they can."""
    leads = [former for former in formers if former.leads]
    if 0 < len(leads) < len(formers):
        excess_kw = _share_by_headroom(excess_kw, leads)
    return _share_by_headroom(excess_kw, formers)


class Bus:
    """A bus of heat, cold or gas, which its assets balance without being told."""

    def __init__(self, state: BusState, models: Iterable[Model], actions: Iterable[BalancingAction]) -> None:
        self.state = state
        self._users = [(model, port) for model in models for port in model.ports if port.bus is state]
        self._ports = [port for _, port in self._users]
        self._actions = sorted(
            (action for action in actions if action.port.bus is state), key=lambda it: (it.stage, it.rank)
        )
        last = max(Stage) if state.electric else Stage.THROTTLE
        again = [action for action in self._actions if action.repeats]
        self._first = [it.absorb for it in self._actions if Stage.RESTORE < it.stage <= last]
        self._restoring = [it.absorb for it in again if it.stage == Stage.RESTORE]
        self._regulating = [it.absorb for it in again if it.stage != Stage.RESTORE]
        self._cutting = [it.absorb for it in again if it.stage not in (Stage.RESTORE, Stage.THERMOSTAT)]

    def excess_kw(self) -> float:
        return sum([port.kw for port in self._ports])

    def begin(self) -> None:
        """Take its turn in the first round."""
        _absorb(self.excess_kw(), self._first)

    def correct(self, excess_kw: float, may_raise: bool) -> None:
        """Take its turn in a later round."""
        if may_raise:
            excess_kw = _absorb(excess_kw, self._restoring)
        _absorb(self._regulate(excess_kw), self._regulating if may_raise else self._cutting)

    def stop_converters(self) -> None:
        for action in self._actions:
            if action.stage == Stage.CONVERTER:
                action.absorb(action.port.kw)

    def _regulate(self, excess_kw: float) -> float:
        return excess_kw


class ElectricBus(Bus):
    """Leaves its imbalance to the grid, to the links that lead there, or to an island's governors."""

    def __init__(self, state: BusState, models: Sequence[Model], actions: Iterable[BalancingAction]) -> None:
        super().__init__(state, models, actions)
        here = [model for model in models if model.port.bus is state]
        self.grid = next((model for model in here if isinstance(model, Slack)), None)
        self._regulators = [model for model in here if isinstance(model, Regulator)]
        self.inward: list[LinkEnd] = []
        """Its ends of the links that lead towards the grid."""
        self.outward: list[FormingLinkEnd] = []
        self.backing_formers: list[Governor] = []
        """Those that back a link while it holds an island further in."""
        self._formers: list[Governor] = []

    def governors(self, forming_only: bool) -> list[Governor]:
        """Return what regulates this bus in an island, and set the buses further out to back their links."""
        found: list[Governor] = [each for each in self._regulators if each.forms_grid or not forming_only]
        for end in self.outward:
            if not end.link.tripped:
                forms = end.link.settings.forms_grid
                backing = end.far_bus.governors(forming_only and not forms)
                if backing or forms:
                    end.far_bus.backing_formers = backing
                    found.append(end)
        return found

    def begin(self) -> None:
        self.backing_formers = []
        if self.inward:
            # Nothing is clipped yet, since an island further in may still call on the batteries here.
            _share_by_headroom(self.excess_kw(), self.inward)
        elif self.grid and self.grid.connected:
            self.grid.port.kw = 0.0 - self.excess_kw()
        else:
            self._formers = self.governors(forming_only=True)
            if self.grid and not self._formers:
                # Grid-following equipment disconnects when there is no voltage to follow.
                for model, port in self._users:
                    model.black_out(port)
            else:
                _absorb(self._regulate(self.excess_kw()), self._first)

    def _regulate(self, excess_kw: float) -> float:
        if self.inward:
            cut_off = all(end.range_kw() == (0.0, 0.0) for end in self.inward)
            formers = self.backing_formers or (self.governors(forming_only=True) if cut_off else [])
            return _share_by_headroom(_hold_frequency(excess_kw, formers), self.inward)
        if self.grid and self.grid.connected:
            self.grid.port.kw -= excess_kw
            return 0.0
        if self._formers or self.grid:
            return _hold_frequency(excess_kw, self._formers)
        return _share_by_headroom(excess_kw, self.governors(forming_only=False))


class LinkEnd:
    """A link as one of its buses sees it."""

    def __init__(self, link: Link, port: Port) -> None:
        self.link, self.port = link, port

    @property
    def leads(self) -> bool:
        return True

    def range_kw(self) -> tuple[float, float]:
        return self.link.range_kw(self.port)

    def regulate(self, excess_kw: float) -> float:
        before_kw = self.port.kw
        self.link.carry(self.port, clamp(before_kw - excess_kw, *self.range_kw()))
        return excess_kw + self.port.kw - before_kw


class FormingLinkEnd(LinkEnd):
    """The inner end of a link. It can give an island only what the bus behind it can make up for."""

    def __init__(self, link: Link, port: Port, far_port: Port, far_bus: ElectricBus) -> None:
        super().__init__(link, port)
        self._far_port, self.far_bus = far_port, far_bus

    @property
    def leads(self) -> bool:
        return all(former.leads for former in self.far_bus.backing_formers)

    def range_kw(self) -> tuple[float, float]:
        balanced_kw = self._far_port.kw - self.far_bus.excess_kw()
        down_kw, up_kw = (
            sum(_headroom_kw(former, down) for former in self.far_bus.backing_formers)
            for down in (True, False)
        )
        low_kw, high_kw = (
            clamp(self.link.across_kw(self._far_port, far_kw), *self.link.range_kw(self.port))
            for far_kw in (balanced_kw + down_kw, balanced_kw - up_kw)
        )
        return min(low_kw, self.port.kw), max(high_kw, self.port.kw)


def _fed_first(states: Iterable[BusState], models: Sequence[Model]) -> list[BusState]:
    """Order buses so that a converter's output comes before its other buses, as far as loops allow."""
    ordered: list[BusState] = []
    unseen = list(states)

    def visit(state: BusState) -> None:
        if state in unseen:
            unseen.remove(state)
            for model in models:
                if any(port.bus is state for port in model.ports):
                    visit(model.port.bus)
            ordered.append(state)

    while unseen:
        visit(unseen[0])
    return ordered


def _link_up(root: ElectricBus, unseen: dict[BusState, ElectricBus], links: list[Link]) -> list[ElectricBus]:
    """Return the buses that links join to a root, breadth first. Remove them and their links as found."""
    tree = [root]
    buses = {root.state: root} | unseen
    for near in tree:
        for link in list(links):
            first, second = link.ports[:2]
            if near.state in (first.bus, second.bus):
                links.remove(link)
                port, far_port = (first, second) if first.bus is near.state else (second, first)
                far = buses[far_port.bus]
                near.outward.append(FormingLinkEnd(link, port, far_port, far))
                far.inward.append(LinkEnd(link, far_port))
                if unseen.pop(far.state, None):
                    tree.append(far)
    return tree


class Buses:
    def __init__(self, states: Mapping[str, BusState], models: Sequence[Model]) -> None:
        actions = [action for model in models for action in model.actions()]
        used = [
            state
            for state in sorted(states.values(), key=lambda state: state.name != POWER)
            if any(port.bus is state for model in models for port in model.ports)
        ]
        passive = _fed_first((state for state in used if not state.electric), models)
        self._order = [Bus(state, models, actions) for state in passive]
        unseen = {state: ElectricBus(state, models, actions) for state in used if state.electric}
        links = [model for model in models if isinstance(model, Link)]
        self._trees: list[list[ElectricBus]] = []
        while unseen:
            self._trees.append(_link_up(unseen.pop(next(iter(unseen))), unseen, links))
            self._order += reversed(self._trees[-1])
        self.find_islands()

    def find_islands(self) -> None:
        """Mark the buses that have no way to the grid."""
        for tree in self._trees:
            for bus in tree:
                bus.state.islanded = not (tree[0].grid and tree[0].grid.connected)

    def balance(self) -> None:
        for bus in self._order:
            bus.begin()
        if self._correct(REGULATING_ROUNDS, may_raise=True):
            return
        for _ in self._order:
            if self._correct(CUTTING_ROUNDS):
                return
            for bus in self._order:
                if abs(bus.excess_kw()) >= BALANCED_KW:
                    bus.stop_converters()
        self._correct(CUTTING_ROUNDS)

    def _correct(self, rounds: int, may_raise: bool = False) -> bool:
        """Give the buses further turns, and say whether they have come to balance."""
        for _ in range(rounds):
            balanced = True
            for bus in self._order:
                if not -BALANCED_KW < (excess_kw := bus.excess_kw()) < BALANCED_KW:
                    bus.correct(excess_kw, may_raise)
                    balanced = False
            if balanced:
                return True
        return False
