"""Checks what assets share: the balance of each bus, circuits and fuses, and the forming of an island."""

from collections import defaultdict

import numpy as np

from controller.network.topology import HEAT, POWER, ROOT
from controller.planning.check.checker import PlanChecker
from controller.planning.plan import GRID_FORMING
from controller.series.timegrid import Floats


def check_buses(checker: PlanChecker) -> None:
    plan = checker.plan
    for bus in checker.carriers:
        flows_kw = [columns.get(f"{bus}_kw", 0.0) for columns in plan.assets.values()]
        flows_kw.append(plan.traded_kw.get(bus, 0.0) if bus == HEAT else 0.0)
        checker.equal(bus, "the bus does not balance", sum(flows_kw), 0.0)
        for name, columns in plan.assets.items():
            checker.expect_shortfall(name, checker.kwh(np.abs(columns.get(f"excess_{bus}_kw", 0.0))))


def check_circuits(checker: PlanChecker) -> None:
    """Expect a shortfall for every kWh beyond a limit. It reads the settings, and not the network's rows."""
    site, grid = checker.site, checker.site.grid
    limits = {name: (name, circuit.max_kw, circuit.phase_max_a) for name, circuit in site.circuits.items()}
    if grid and site.grid_name and grid.phase_max_a and not checker.state.islanded:
        limits[ROOT] = site.grid_name, None, grid.phase_max_a
    if not limits:
        return
    voltage_v = grid.voltage_v if grid else site.network.voltage_v
    drawn_kw, by_phase_kw = _loading(checker)
    for circuit, (subject, max_kw, phase_max_a) in limits.items():
        beyond_kw = np.zeros(checker.shape)
        if max_kw is not None:
            beyond_kw += _beyond(np.abs(drawn_kw[circuit]), max_kw)
        if phase_max_a is not None:
            beyond_kw += _beyond(by_phase_kw[circuit], phase_max_a * voltage_v / 1000).sum(axis=(0, 1))
        checker.expect_shortfall(subject, checker.kwh(beyond_kw))


def _loading(checker: PlanChecker) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return what each circuit draws, and what each of its phases imports and exports."""
    site = checker.site
    drawn_kw: dict[str, Floats] = defaultdict(lambda: np.zeros(checker.shape))
    by_phase_kw: dict[str, Floats] = defaultdict(lambda: np.zeros((2, 3, *checker.shape)))
    for name, asset in site.assets.items():
        if name == site.grid_name or f"{POWER}_kw" not in checker.plan.assets[name]:
            continue
        kw, circuits = checker.output_kw(name, POWER), [asset.circuit]
        while circuits[-1] != ROOT:
            circuits.append(site.circuits[circuits[-1]].parent)
        parts = checker.phase_parts.get(name) or [(kw, asset.wired_phases)]
        for circuit in circuits:
            drawn_kw[circuit] -= kw
            for part_kw, phases in parts:
                by_phase_kw[circuit][0] -= np.multiply.outer(phases.importing, part_kw)
                by_phase_kw[circuit][1] += np.multiply.outer(phases.exporting, part_kw)
    return drawn_kw, by_phase_kw


def _beyond(kw: Floats, most_kw: float) -> Floats:
    return np.maximum(kw - most_kw * (1 + 1e-7) - 1e-6, 0)


def check_island(checker: PlanChecker) -> None:
    if checker.is_island and any(is_unit for _, is_unit in checker.forming):
        held = np.any([steps for steps, _ in checker.forming], axis=0)
        checker.expect_shortfall(GRID_FORMING, checker.hours @ ~held)
