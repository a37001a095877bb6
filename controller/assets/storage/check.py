"""Checks that a store's level follows its net flow, which rules out charging while discharging."""

import numpy as np

from controller.assets.storage.settings import Store
from controller.planning.check.checker import TOLERANCE, PlanChecker, before


def check_asset(checker: PlanChecker, name: str, store: Store) -> None:
    now, (pin, pinned) = checker.state.stores.get(name), checker.pin(name)
    start_soc = now.soc if now else store.initial_soc
    kw, level_kwh = (
        checker.output_kw(name, store.main_bus),
        checker.plan.assets[name]["soc"] * store.capacity_kwh,
    )
    charge_kw, discharge_kw = np.maximum(-kw, 0), np.maximum(kw, 0)
    charge_max_kw = max(min(store.charge_max_kw, (now or store).charge_max_kw), 0)
    discharge_max_kw = max(min(store.discharge_max_kw, (now or store).discharge_max_kw), 0)
    pinned_kw = pin.kw(store.bus)
    low_kw = np.where(pinned, min(pinned_kw, 0), -charge_max_kw)
    high_kw = np.where(pinned, max(pinned_kw, 0), discharge_max_kw)
    checker.within(name, "beyond its power limit", kw, low_kw, high_kw)
    if store.forms_grid and checker.carriers[store.bus] == "power" and discharge_max_kw > 0:
        checker.forming.append((~pinned, False))

    kept_kwh = before(level_kwh, start_soc * store.capacity_kwh) * (1 - store.loss_per_h) ** checker.hours
    gained_kwh = (
        charge_kw * store.charge_efficiency - discharge_kw / store.discharge_efficiency
    ) * checker.hours
    checker.equal(name, "its level does not follow its flow", level_kwh, kept_kwh + gained_kwh)
    backup_soc, raised = np.full(len(checker.grid), store.grid_floor_soc), checker.state.backups.get(name)
    if raised:
        backup_soc = backup_soc.clip(
            min=min(raised.soc, store.max_soc) * (checker.grid.starts_s < raised.until_s)
        )
    floor_kwh = np.where(checker.is_island, store.min_soc, backup_soc) * store.capacity_kwh
    ceiling_kwh = store.max_soc * store.capacity_kwh
    checker.within(
        name, "leaves its band", level_kwh, np.minimum(floor_kwh, kept_kwh), np.maximum(ceiling_kwh, kept_kwh)
    )
    if store.final_soc is not None or not checker.problem.rolling:
        final_soc = min(start_soc, store.max_soc) if store.final_soc is None else store.final_soc
        checker.expect_shortfall(name, final_soc * store.capacity_kwh - level_kwh[:, -1])
    checker.enter("cost", store.charge_cost * checker.kwh(charge_kw))
    checker.enter("cost", store.discharge_cost * checker.kwh(discharge_kw))

    reserve_kw = checker.column(name, "reserve_kw")
    spare_kwh = np.maximum(level_kwh - floor_kwh, 0) * store.discharge_efficiency + TOLERANCE
    most_kw = np.minimum(np.where(pinned, 0, high_kw - kw), spare_kwh / checker.site.reserve.duration_h)
    checker.within(name, "cannot deliver its reserve", reserve_kw, 0, most_kw)
