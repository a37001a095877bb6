"""Checks what contracts ask of several assets at once: battery rules, export bonuses and signals."""

from collections.abc import Iterable

import numpy as np

from controller.network.topology import IMPORT, POWER
from controller.planning.check.checker import PlanChecker
from controller.series.timegrid import Floats
from controller.site.contracts import AssetBus, makers, other_users, paid_for_export, restricted
from controller.site.signals import Signal

ROUNDING_KW = 1e-5


def check_contracts(checker: PlanChecker) -> None:
    site = checker.site
    grid_kw = checker.output_kw(site.grid_name, POWER) if site.grid_name else np.zeros(checker.shape)
    export_kw = (-grid_kw).clip(min=0)
    if stores := restricted(site, "may_feed_cars"):
        used_kw = (-_sum_kw(checker, other_users(site))).clip(min=0)
        _expect(checker, stores[0][0], _steered_kw(checker, stores, 1) - used_kw - export_kw)
    if units := paid_for_export(site):
        _check_bonuses(checker, units, export_kw)
    if checker.is_island:
        return
    if stores := restricted(site, "may_export"):
        _expect(checker, stores[0][0], export_kw - _sum_kw(checker, makers(site), 1))
    if stores := restricted(site, "may_charge_from_grid"):
        _expect(checker, stores[0][0], _steered_kw(checker, stores, -1) - _sum_kw(checker, makers(site), 1))
    for limit in checker.state.signal_limits:
        signal = Signal.of(site, limit.signal)
        ports = [(name, POWER) for name in signal.members]
        if signal.circuit is None:
            kw = _sum_kw(checker, ports, -limit.direction)
        else:
            kw = -limit.direction * _sum_kw(checker, ports)
        if signal.settings.section_14a and limit.direction == IMPORT:
            kw = np.minimum(kw, grid_kw)
        _expect(checker, limit.signal, (kw - limit.most_kw) * (checker.grid.starts_s < limit.until_s))


def _check_bonuses(checker: PlanChecker, units: list[AssetBus], export_kw: Floats) -> None:
    counted_kw = np.zeros(checker.shape)
    for name, bus in units:
        kw = checker.column(name, "exported_kw")
        checker.within(name, "exports what it does not make", kw, 0, checker.output_kw(name, bus).clip(min=0))
        premium = checker.series(name, "bonus.export") - checker.series(name, "bonus.own_use")
        checker.enter("cost", -checker.kwh(kw * premium))
        counted_kw += kw
    due_kw = np.minimum(export_kw, _sum_kw(checker, units, 1))
    checker.equal(units[0][0], "its bonus is not paid on the site's export", counted_kw, due_kw)


def _sum_kw(checker: PlanChecker, ports: Iterable[AssetBus], sign: int = 0) -> Floats:
    """Add up flows into buses. With a sign, add up only the sizes of those that have it."""
    flows_kw = (checker.output_kw(name, bus) for name, bus in ports)
    return sum(((sign * kw).clip(min=0) if sign else kw for kw in flows_kw), np.zeros(checker.shape))


def _steered_kw(checker: PlanChecker, stores: list[AssetBus], sign: int) -> Floats:
    flows_kw = (_sum_kw(checker, [store], sign) * ~checker.pin(store[0])[1] for store in stores)
    return sum(flows_kw, np.zeros(checker.shape))


def _expect(checker: PlanChecker, subject: str, excess_kw: Floats) -> None:
    checker.expect_shortfall(subject, checker.kwh((excess_kw - ROUNDING_KW).clip(min=0)))
