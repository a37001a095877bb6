"""Builds rows over any group of ports, for limits that follow no bus and no circuit.

A row is a sum of terms. Some sums count an asset only while it flows one way, such as a battery while it
charges. That is no straight line. But a sum of such terms stays below a limit just if the sum of every subset
does, so each subset gets a row.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

from controller.control.asset import AssetControl
from controller.control.estimate import DeadTimeEstimator
from controller.control.image import ProcessImage
from controller.control.offers import Limit, Port
from controller.network.topology import Row
from controller.site.contracts import AssetBus

MOST_COMBINED = 4
"""With more one-way terms, only the likely subsets get a row. One that is missed gets it next tick."""


class Term(NamedTuple):
    effects: Mapping[Port, float]
    uncontrolled_kw: float = 0.0

    @property
    def present_kw(self) -> float:
        return self.uncontrolled_kw + sum(
            effect * port.controlled_kw for port, effect in self.effects.items()
        )


class Groups:
    """Each tick calls `observe`, then `add` for each limit, and then `attach`."""

    def __init__(self, assets: Sequence[AssetControl[Any]]) -> None:
        self.ports: dict[AssetBus, list[Port]] = {}
        for asset in assets:
            for port in asset.ports:
                self.ports.setdefault((asset.name, port.bus), []).append(port)
        self.limits: list[Limit] = []
        self.uncontrolled: dict[Row, float] = {}
        self._estimators = {port: DeadTimeEstimator() for ports in self.ports.values() for port in ports}
        self._effects: dict[Port, dict[Row, float]] = {}
        self._rows: set[Row] = set()

    def observe(self, image: ProcessImage) -> None:
        self.limits, self.uncontrolled = [], {}
        self._effects = {port: {} for port in self._effects}
        for port, estimator in self._estimators.items():
            if port.flow_kw is None:
                estimator.value = None
            else:
                low_kw, high_kw = port.span_kw(image.sampled_s)
                estimator.update(port.flow_kw - high_kw, port.flow_kw - low_kw, port.revised_kw)

    def term(self, flows: Iterable[AssetBus], weight: float) -> Term:
        """Return a weighted sum of flows into buses. An unknown flow counts at its worst."""
        ports = [port for flow in flows for port in self.ports.get(flow, ())]
        rests_kw = (
            port.assumed_kw[weight > 0] if (known_kw := self._estimators[port].value) is None else known_kw
            for port in ports
        )
        return Term(dict.fromkeys(ports, weight), weight * sum(rests_kw))

    def add(self, limit: Limit, terms: Sequence[Term], one_way: Sequence[Term] = ()) -> None:
        """Limit a sum. The terms that are `one_way` count only while they are positive."""
        for index, subset in enumerate(_subsets(one_way)):
            row = limit.row._replace(quantity=f"{limit.row.quantity} {index}")
            self._rows.add(row)
            self.limits.append(limit._replace(row=row))
            self.uncontrolled[row] = sum(term.uncontrolled_kw for term in (*terms, *subset))
            for term in (*terms, *subset):
                for port, effect in term.effects.items():
                    effects = self._effects.setdefault(port, {})
                    effects[row] = effects.get(row, 0.0) + effect

    def attach(self) -> None:
        """Give the ports this tick's rows in place of the last one's, before any offer is made."""
        for port, effects in self._effects.items():
            port.effects = {row: it for row, it in port.effects.items() if row not in self._rows} | effects


def _subsets(terms: Sequence[Term]) -> Iterator[Sequence[Term]]:
    if len(terms) <= MOST_COMBINED:
        for size in range(len(terms) + 1):
            yield from combinations(terms, size)
        return
    ranked = sorted(terms, key=lambda term: -term.present_kw)
    yield from (ranked[:size] for size in range(len(terms) + 1))
    yield from ([term] for term in ranked[1:])
