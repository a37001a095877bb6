"""What people and other systems may ask of a running daemon. Limits still win."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import isfinite
from typing import Any, Protocol

from controller.control.persistent_state import ComfortBand, Event, Override
from controller.planning.state import RaisedBackup
from controller.runtime.car_needs import NeedsChange
from controller.runtime.clock import Clock
from controller.runtime.comfort import band_ranges_c
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.recorder import Recorder
from controller.site.asset import SIGNED_POINTS
from controller.site.contracts import ContractedStore
from controller.site.errors import InputError, quoted, suggestion
from controller.site.model import Site
from controller.site.sessions import ChargeMode
from controller.tariff.calendar import is_label_like
from controller.tariff.tariff import Tariff
from drivers.points import SWITCHES

LONGEST_MIN = 7 * 24 * 60
MOST_EVENTS = 500


class RunningSite(Protocol):
    """What actions need of the daemon. A reload replaces these, so each action looks them up anew."""

    site: Site
    mpc: RecedingHorizon
    clock: Clock
    recorder: Recorder


def overridable_points(site: Site) -> dict[str, frozenset[str]]:
    """Return the setpoints of each device, and of each asset those of all its devices."""
    found = {name: device.writable for name, device in site.devices.items()}
    for name, asset in site.assets.items():
        found[name] = frozenset().union(*(found.get(device, ()) for device in asset.device_settings(name)))
    return {device: points for device, points in found.items() if points}


class Actions:
    """Changes a running site. Use it on the daemon's event loop; other threads go through `Daemon.call`.

    Each action takes an `actor`, which says who asked, such as `HTTP from 10.0.0.7`. It either raises
    `InputError` and changes nothing, or goes into the journal with its actor and is saved at once.
    """

    def __init__(self, daemon: RunningSite) -> None:
        self._daemon = daemon

    def override(self, device: str, point: str, value: float, minutes: float, actor: str) -> Override:
        """Force a setpoint for a time. `device` is an asset, or one charger such as `park.2`."""
        self.check_override(device, point, value)
        override = Override(device, point, value, self._until_s(minutes), actor)
        self._drop_overrides(device, point)
        self._daemon.mpc.persistent.overrides.append(override)
        self.record("override", actor, asdict(override))
        return override

    def check_override(self, device: str, point: str, value: float) -> None:
        """Raise `InputError` unless the device takes this value."""
        points = self.overridable().get(device)
        if points is None:
            raise InputError(f"{device!r} takes no setpoints", suggestion(device, self.overridable()))
        if point not in points:
            raise InputError(f"{device} has no setpoint {point!r}", f"it has: {', '.join(sorted(points))}")
        if (
            not isfinite(value)
            or (value < 0 and point not in SIGNED_POINTS)
            or (point in SWITCHES and value not in (0, 1))
        ):
            allowed = "0 or 1" if point in SWITCHES else "a number" if point in SIGNED_POINTS else "0 or more"
            raise InputError(f"{point} cannot be {value:g}", f"give {allowed}")

    def overridable(self) -> dict[str, frozenset[str]]:
        return overridable_points(self._daemon.site)

    def cancel_override(self, device: str, point: str | None, actor: str) -> None:
        if not self._drop_overrides(device, point):
            raise InputError(f"{device!r} has no such override", "it may have run out already")
        self.record("cancel override", actor, {"device": device, "point": point})

    def raise_backup(self, asset: str, soc: float, minutes: float, actor: str) -> RaisedBackup:
        """Raise a battery's backup reserve for a time. The change brings a new plan."""
        stores = self._daemon.site.of(ContractedStore) if self._daemon.site.grid else {}
        if (store := stores.get(asset)) is None:
            remedy = suggestion(asset, stores) if stores else "it takes a battery on a site with a grid"
            raise InputError(f"{asset!r} can keep no backup reserve", remedy)
        least_soc, max_soc = max(store.soc_band[0], store.backup_soc or 0.0), store.soc_band[1]
        if not least_soc <= soc <= max_soc:
            raise InputError(
                f"{asset} cannot keep a reserve of {soc:g}", f"give {least_soc:g} to {max_soc:g}"
            )
        backup = self._daemon.mpc.persistent.backups[asset] = RaisedBackup(soc, self._until_s(minutes))
        self.record("raise backup", actor, {"device": asset, **asdict(backup)})
        return backup

    def cancel_backup(self, asset: str, actor: str) -> None:
        if self._daemon.mpc.persistent.backups.pop(asset, None) is None:
            raise InputError(f"the reserve of {asset!r} is not raised", "it may have run out already")
        self.record("cancel backup", actor, {"device": asset})

    def set_band(self, asset: str, min_c: float, max_c: float, minutes: float, actor: str) -> ComfortBand:
        """Replace an asset's comfort band for a time. The change brings a new plan."""
        if asset not in (ranges_c := band_ranges_c(self._daemon.site)):
            remedy = suggestion(asset, ranges_c) if ranges_c else "it takes an asset with min_c and max_c"
            raise InputError(f"{asset!r} has no comfort band", remedy)
        low_c, high_c = ranges_c[asset]
        if not low_c <= min_c < max_c <= high_c:
            raise InputError(
                f"the band of {asset} cannot be {min_c:g} to {max_c:g} °C",
                f"give a lower and a higher temperature from {low_c:g} to {high_c:g}",
            )
        band = self._daemon.mpc.persistent.bands[asset] = ComfortBand(min_c, max_c, self._until_s(minutes))
        self._daemon.mpc.ask("a new comfort band")
        self.record("comfort band", actor, {"device": asset, **asdict(band)})
        return band

    def cancel_band(self, asset: str, actor: str) -> None:
        if self._daemon.mpc.persistent.bands.pop(asset, None) is None:
            raise InputError(f"the band of {asset!r} is not replaced", "it may have run out already")
        self._daemon.mpc.ask("the end of a comfort band")
        self.record("cancel comfort band", actor, {"device": asset})

    def pause(self, minutes: float, actor: str) -> None:
        self._daemon.mpc.persistent.paused_until_s = until_s = self._until_s(minutes)
        self._daemon.mpc.persistent.paused_by = actor
        self.record("pause", actor, {"until_s": until_s})

    def resume(self, actor: str) -> None:
        self._daemon.mpc.persistent.paused_until_s = None
        self._daemon.mpc.ask("the end of a pause")
        self.record("resume", actor, {})

    def replan(self, actor: str) -> None:
        self._daemon.mpc.ask("an operator's request")
        self.record("replan", actor, {})

    def set_car(
        self,
        charger: str,
        departure_s: float | None,
        energy_kwh: float | None,
        actor: str,
        *,
        mode: ChargeMode | None = None,
        target_soc: float | None = None,
        preheat_min: float | None = None,
        remember: bool | None = None,
    ) -> None:
        """Change what the car at a charger is to get. None leaves a thing as it is.

        `energy_kwh` is for the whole stay, what has been charged included. `remember` keeps the result for
        later visits with the same RFID tag, or forgets what was kept.
        """
        persistent = self._daemon.mpc.persistent
        if (stay := persistent.stays.get(charger)) is None:
            raise InputError(f"no car is plugged in at {charger!r}", "name a charger, such as car_park.1")
        if departure_s is not None:
            self._until_s((departure_s - self._daemon.clock.time()) / 60)
        change = NeedsChange(departure_s, energy_kwh, target_soc, mode, preheat_min, remember)
        change.check(stay)
        change.apply(stay, persistent.needs_by_tag, self._daemon.site.timezone)
        asked = {key: value for key, value in asdict(change).items() if value is not None}
        needs = {"device": charger, "departure_s": stay.departure_s, "energy_kwh": stay.wanted_kwh}
        self.record("car", actor, needs | asked)

    def correct_peak(self, name: str, period: str | None, peaks_kw: Sequence[float], actor: str) -> None:
        """Replace the peaks of a demand charge in a period, which defaults to the present one."""
        mpc, site = self._daemon.mpc, self._daemon.site
        charges = {each.name: each for each in Tariff(site).demands} if site.grid else {}
        if (charge := charges.get(name)) is None:
            remedy = suggestion(name, charges) if charges else "the site has none"
            raise InputError(f"there is no demand charge {quoted(name)}", remedy)
        assert site.grid
        day = charge.calendar.day_at(self._daemon.clock.time())
        present = day.labels[charge.terms.period]
        period = present if period is None else period
        if not (is_label_like(period, present) and period <= present):
            cause = f"{quoted(period)} is not a {charge.terms.period} that has begun"
            raise InputError(cause, f"write it like {present}")
        if len(peaks_kw) > charge.terms.highest_days:
            raise InputError(f"there are {len(peaks_kw)} peaks", f"give at most {charge.terms.highest_days}")
        if wrong := [kw for kw in peaks_kw if not 0 <= kw <= 2 * site.grid.import_max_kw]:
            raise InputError(
                f"the peak cannot be {wrong[0]:g} kW", "give it in kW, from 0 to twice import_max_kw"
            )
        standing = mpc.persistent.standing
        charge.begin(standing, day)
        was_kw = [peak.kw for peak in charge.peaks(standing, period)]
        charge.set_peaks(standing, period, peaks_kw)
        mpc.ask("a corrected peak")
        self.record(
            "peak", actor, {"charge": name, "period": period, "peaks_kw": list(peaks_kw), "was_kw": was_kw}
        )

    def set_events(self, source: str, events: Sequence[Event], actor: str) -> None:
        """Replace all events of one source. Repeating the same ones changes nothing."""
        persistent, time_s = self._daemon.mpc.persistent, self._daemon.clock.time()
        old = {event.id: event for event in persistent.events if event.source == source}
        new = [
            replace(event, baseline_kw=old[event.id].baseline_kw) if event.id in old else event
            for event in events
            if event.end_s > time_s
        ]
        if len(new) > MOST_EVENTS:
            raise InputError(f"there are {len(new)} events", f"send at most {MOST_EVENTS}")
        if set(new) != set(old.values()):
            persistent.events = [event for event in persistent.events if event.source != source] + new
            self._daemon.mpc.ask("a demand-response event")
            added = [asdict(event) for event in new if event != old.get(event.id)]
            self.record(
                "events", actor, {"source": source, "added": added, "ids": [event.id for event in new]}
            )

    def record(self, action: str, actor: str, details: dict[str, Any]) -> None:
        """Put an action in the journal and save the state. Actions defined elsewhere end with this too."""
        self._daemon.recorder.note("action", self._daemon.clock.time(), action, {"actor": actor, **details})
        self._daemon.recorder.save(self._daemon.mpc)

    def _until_s(self, minutes: float) -> float:
        if not 0 < minutes <= LONGEST_MIN:
            raise InputError(
                f"{minutes:g} minutes from now is out of range", "give a time within the next 7 days"
            )
        return self._daemon.clock.time() + minutes * 60

    def _drop_overrides(self, device: str, point: str | None) -> bool:
        persistent = self._daemon.mpc.persistent
        before = persistent.overrides
        persistent.overrides = [o for o in before if o.device != device or point not in (None, o.point)]
        return len(persistent.overrides) < len(before)
