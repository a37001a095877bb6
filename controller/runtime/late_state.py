"""Merges a stored state that could be read only after the start into the running one.

What was decided since the start wins. Of what was measured, the larger figure wins. Merging twice changes
nothing more.
"""

from itertools import zip_longest

from controller.control.persistent_state import PersistentState
from controller.runtime.daemon_state import DaemonState
from controller.tariff.standing import Peak, Standing


def merge_state(running: DaemonState, stored: DaemonState) -> None:
    if not stored.persistent.time_s:
        return
    stored.persistent.pass_time(max(running.persistent.time_s - stored.persistent.time_s, 0.0))
    _merge_persistent(running.persistent, stored.persistent)
    running.forecast_history = stored.forecast_history
    if not running.schedule.starts_s:
        running.schedule = stored.schedule


def _merge_persistent(running: PersistentState, stored: PersistentState) -> None:
    for name, hours in stored.hours.items():
        running.hours[name] = max(running.hours.get(name, hours), hours, key=lambda it: it.run_h)
    for field, entries in vars(stored).items():
        # The drivers share some of these mappings, so they are changed in place.
        if isinstance(entries, dict):
            known = getattr(running, field)
            known |= entries | known
    overridden = {(it.device, it.point) for it in running.overrides}
    running.overrides += [it for it in stored.overrides if (it.device, it.point) not in overridden]
    events = {(it.source, it.id) for it in running.events}
    running.events += [it for it in stored.events if (it.source, it.id) not in events]
    running.deliveries += [it for it in stored.deliveries if it not in running.deliveries]
    running.paused_until_s = running.paused_until_s or stored.paused_until_s
    _merge_standing(running.standing, stored.standing)


def _merge_standing(running: Standing, stored: Standing) -> None:
    for charge, periods in stored.peaks.items():
        known = running.peaks.setdefault(charge, {})
        for period, peaks in periods.items():
            pairs = zip_longest(peaks, known.get(period, ()), fillvalue=Peak(0.0))
            known[period] = tuple(max(pair, key=lambda it: it.kw) for pair in pairs)
    for month, totals in stored.months.items():
        for key, total in totals.items():
            running.months.setdefault(month, {})[key] = max(running.total(month, key), total, key=abs)
