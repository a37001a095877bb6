"""One circuit: what each of its rows carries beside the offers, and whether its limits hold."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import exp

from controller.control.asset import NOTHING_LEFT, DelayedAlarm
from controller.control.estimate import DeadTimeEstimator
from controller.control.image import ProcessImage
from controller.control.meter_clock import MeterClock
from controller.control.offers import Limit, Port
from controller.control.tuning import IMBALANCE_MEMORY_S, LIMIT_TOLERANCE
from controller.network.topology import EXPORT, IMPORT, PHASE_CURRENTS, PHASES, ROOT, Network, Row
from controller.site.model import Site

POINTS: dict[str, str] = dict(zip(("kw", *PHASES), ("power_kw", *PHASE_CURRENTS), strict=True))


class CircuitMonitor:
    """A row is read from the circuit's meter, or else added up from the flows at its ports."""

    def __init__(
        self, name: str, site: Site, network: Network, ports: Sequence[Port], meter: str | None
    ) -> None:
        self.name, self._ports, self._meter = name, ports, meter
        self._label = "the grid" if name == ROOT else name
        self._subject = (meter or name) if name == ROOT else name
        self._a_per_kw = 1000 / network.voltage_v
        self.limits = [
            Limit(row, most, self._cause(row), price=1.0 if row.quantity == "kw" else 1 / self._a_per_kw)
            for row, most in network.limits.items()
            if row.subject == name
        ]
        watched = [Row(name, "kw", direction) for direction in (IMPORT, EXPORT) if name in network.watched]
        self._estimators = {row: DeadTimeEstimator() for row in (*(it.row for it in self.limits), *watched)}
        self._surplus = dict.fromkeys(self._estimators, 0.0)
        """The meter's excess over the sum of the ports. It still counts once the meter is gone."""
        self._weights = dict.fromkeys(self._estimators, 0.0)
        self._carried: dict[Row, float] = {}
        self._has_signs, self._clock, self._age_s = False, MeterClock(), 0.0
        self._broken = DelayedAlarm(f"limit:{self._subject}", site)

    def observe(self, image: ProcessImage) -> None:
        values = image.values(self._meter) if self._meter else {}
        values = {} if values.get("fault") else values
        if values and self.name != ROOT:
            self._age_s = self._clock.age_s(image, sum(values.values())) + image.tick.ages_s.get(
                self.name, 0.0
            )
        flows_kw = sum(
            sum(port.assumed_kw) / 2 if port.flow_kw is None else port.flow_kw for port in self._ports
        )
        power_kw = values.get("power_kw", -flows_kw)
        summed = {row: self._sum(row, power_kw + flows_kw) for row in self._estimators}
        shown = {"kw": power_kw} if "power_kw" in values else {}
        shown |= self._signed_currents_a(values, summed)
        kept = exp(-image.elapsed_s / IMBALANCE_MEMORY_S)
        for row, amount in summed.items():
            if row.quantity in shown:
                self._carried[row] = row.direction * shown[row.quantity]
                # A first reading may be skewed, so it weighs no more than each of the next.
                self._weights[row] = kept * self._weights[row] + 1
                self._surplus[row] += (self._carried[row] - amount - self._surplus[row]) / self._weights[row]
            else:
                self._carried[row] = amount + max(self._surplus[row], 0.0)
        self._report(image, power_kw, shown)

    def uncontrolled(self, image: ProcessImage) -> dict[Row, float]:
        sampled_s = min(image.sampled_s, image.tick.clock_s - self._age_s)
        spans_kw = [(port, port.span_kw(sampled_s)) for port in self._ports]
        estimates = {}
        for row, estimator in self._estimators.items():
            low = high = self._carried[row]
            revised = 0.0
            for port, (low_kw, high_kw) in spans_kw:
                if effect := port.effects.get(row):
                    low -= effect * (high_kw if effect > 0 else low_kw)
                    high -= effect * (low_kw if effect > 0 else high_kw)
                    revised += effect * port.revised_kw
            estimates[row] = estimator.update(low, high, revised)
        return estimates

    def _cause(self, row: Row) -> str:
        return f"the limit of {self._label}" if row.quantity == "kw" else f"the phase limit of {self._label}"

    def _sum(self, row: Row, rest_kw: float) -> float:
        """Add up the ports, an unknown one at its worst. What they do not explain loads all phases alike."""
        amount = row.direction * rest_kw * (1.0 if row.quantity == "kw" else self._a_per_kw / len(PHASES))
        for port in self._ports:
            if effect := port.effects.get(row):
                amount += effect * (port.assumed_kw[effect > 0] if port.flow_kw is None else port.flow_kw)
        return amount

    def _signed_currents_a(
        self, values: Mapping[str, float], summed: Mapping[Row, float]
    ) -> dict[str, float]:
        """Give the currents the signs that best explain the meter's power. Many meters report none."""
        currents_a: dict[str, float] = {it: values[POINTS[it]] for it in PHASES if POINTS[it] in values}
        self._has_signs |= any(current_a < -1.0 for current_a in currents_a.values())
        if self._has_signs or not currents_a:
            return currents_a
        expected_a = [summed.get(Row(self.name, phase, IMPORT), 0.0) for phase in currents_a]
        total_a = values["power_kw"] * self._a_per_kw if "power_kw" in values else None

        def residual_a(signed_a: Sequence[float]) -> float:
            by_phase = sum(abs(one - other) for one, other in zip(signed_a, expected_a, strict=True))
            is_whole = total_a is not None and len(signed_a) == len(PHASES)
            return 0.1 * by_phase + (abs(sum(signed_a) - (total_a or 0.0)) if is_whole else 0.0)

        options = product(*((current_a, -current_a) for current_a in currents_a.values()))
        return dict(zip(currents_a, min(options, key=residual_a), strict=True))

    def _report(self, image: ProcessImage, power_kw: float, shown: Mapping[str, float]) -> None:
        is_summed = self._meter is None and all(port.is_metered for port in self._ports)
        known = {"kw": power_kw} if is_summed else {}
        known |= {
            row.quantity: it for row, it in self._carried.items() if is_summed and row.direction == IMPORT
        }
        known |= shown
        if known:
            image.decision.measured.setdefault(self._subject, {}).update(
                {POINTS[it]: known[it] for it in known}
            )
        if missing := sorted(
            {POINTS[limit.row.quantity] for limit in self.limits if limit.row.quantity not in known}
        ):
            cure = (
                f"its meter gives no {', '.join(missing)}"
                if self._meter
                else "some asset on it has no reading"
            )
            image.decision.alarms[f"unmeasured:{self._subject}"] = (
                f"the limits of {self._label} are held by the setpoints alone, since {cure}"
            )
        broken = (
            f"{limit.cause} is broken"
            + ("" if limit.row.quantity == "kw" else f" on {limit.row.quantity.upper()}")
            for limit in self.limits
            if self._carried[limit.row] > (1 + LIMIT_TOLERANCE) * limit.most + 0.05
        )
        self._broken.update(image, next((f"{it}; {NOTHING_LEFT}" for it in broken), None))
