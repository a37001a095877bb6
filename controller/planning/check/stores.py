"""A store's level follows from its net flow, which rules out charging while discharging."""

import numpy as np

from controller.assets.dump.settings import HeatDump
from controller.assets.storage.settings import Store
from controller.planning.check.audit import TOLERANCE, Audit, before


def check_store(audit: Audit, name: str, store: Store) -> None:
    now, (pin, pinned) = audit.state.stores.get(name), audit.pin(name)
    start_soc = now.soc if now else store.initial_soc
    kw, level_kwh = audit.output_kw(name, store.main_bus), audit.plan.assets[name]["soc"] * store.capacity_kwh
    charge_kw, discharge_kw = np.maximum(-kw, 0), np.maximum(kw, 0)
    charge_max_kw = max(min(store.charge_max_kw, (now or store).charge_max_kw), 0)
    discharge_max_kw = max(min(store.discharge_max_kw, (now or store).discharge_max_kw), 0)
    pinned_kw = pin.power_kw or pin.heat_kw
    low_kw = np.where(pinned, min(pinned_kw, 0), -charge_max_kw)
    high_kw = np.where(pinned, max(pinned_kw, 0), discharge_max_kw)
    audit.within(name, "beyond its power limit", kw, low_kw, high_kw)

    kept_kwh = before(level_kwh, start_soc * store.capacity_kwh) * (1 - store.loss_per_h) ** audit.hours
    gained_kwh = (
        charge_kw * store.charge_efficiency - discharge_kw / store.discharge_efficiency
    ) * audit.hours
    audit.equal(name, "its level does not follow its flow", level_kwh, kept_kwh + gained_kwh)
    floor_kwh, ceiling_kwh = store.min_soc * store.capacity_kwh, store.max_soc * store.capacity_kwh
    audit.within(
        name, "leaves its band", level_kwh, np.minimum(floor_kwh, kept_kwh), np.maximum(ceiling_kwh, kept_kwh)
    )
    if store.final_soc is not None or not audit.problem.rolling:
        final_soc = min(start_soc, store.max_soc) if store.final_soc is None else store.final_soc
        audit.owns_up(name, final_soc * store.capacity_kwh - level_kwh[:, -1])
    audit.enter("cost", store.charge_cost * audit.kwh(charge_kw))
    audit.enter("cost", store.discharge_cost * audit.kwh(discharge_kw))

    reserve_kw = audit.column(name, "reserve_kw")
    spare_kwh = np.maximum(level_kwh - floor_kwh, 0) * store.discharge_efficiency + TOLERANCE
    most_kw = np.minimum(np.where(pinned, 0, high_kw - kw), spare_kwh / audit.site.reserve.duration_h)
    audit.within(name, "cannot deliver its reserve", reserve_kw, 0, most_kw)


def check_dump(audit: Audit, name: str, dump: HeatDump) -> None:
    pin, pinned = audit.pin(name)
    most_kw = np.where(pinned, abs(pin.heat_kw), dump.max_kw)
    audit.within(name, "beyond its limit", -audit.output_kw(name, "heat"), most_kw * pinned, most_kw)
