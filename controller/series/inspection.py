"""Reads all that a site names, without a network request, and says what is wrong or doubtful."""

import logging
import time
from dataclasses import dataclass, field
from heapq import heappop, heappush
from pathlib import Path

import numpy as np

from controller.series.plausibility import mix_up
from controller.series.source import SeriesSource
from controller.series.tariffs import public_holidays
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.series.track import Track
from controller.site.assets.cars import EvChargers
from controller.site.assets.loads import Demand
from controller.site.assets.renewables import Renewable
from controller.site.consistency import all_forms, all_series, plan_steps, unit_mismatch
from controller.site.document import Place
from controller.site.errors import InputError, raise_all
from controller.site.loading import SiteFile
from controller.site.model import Site
from controller.site.series import Daily, Feed, SeriesForm, Steps, Table
from controller.site.sessions import Session
from controller.site.units import Quantity

SAMPLED_STEPS = 5_000
PRICES_WITH_NO_USUAL_SIZE = ("curtail", "shift", "reserve")

log = logging.getLogger(__name__)


def site_for_planning(path: Path | str) -> Site:
    """The site in a file, inspected, without what only its daemon needs: devices, secrets and links."""
    return inspected_site(SiteFile.read(Path(path)).without_devices())


def inspected_site(file: SiteFile) -> Site:
    """Logs what is doubtful in the site file. A `SeriesSource` logs what is doubtful in a table."""
    found = Inspection(file)
    for warning in found.warnings:
        if warning.file == file.path:
            log.warning("%s", warning)
    return found.site


@dataclass
class Inspection:
    site_file: SiteFile
    warnings: list[InputError] = field(default_factory=list)
    spans_s: dict[str, tuple[float, float]] = field(default_factory=dict)
    """What each table covers, by its name."""

    def __post_init__(self) -> None:
        self.site = self.site_file.site()
        self.source = SeriesSource(self.site, warn=self.warnings.append)
        self._errors: list[InputError] = []
        for place, form, quantity in all_forms(self.site):
            try:
                self._read(place, form, quantity)
            except InputError as error:
                self._note(place, error)
        for name, park in self.site.of(EvChargers).items():
            try:
                self._judge_sessions(name, park, self.source.sessions(name))
            except InputError as error:
                self._note(("assets", name, "sessions"), error)
        raise_all(self._errors)
        for place, form, quantity in all_series(self.site):
            if not any(isinstance(part, Feed) for _, part in form.parts()):
                self._judge_values(place, form, quantity)
        self.source.list_start_s = None
        self.warnings[:] = {str(warning): warning for warning in self.warnings}.values()

    def _note(self, place: Place, error: InputError) -> None:
        """An error about a whole file is shown where the site names that file."""
        if error.line is None:
            cause = f"{error.file}: {error.cause}" if error.file else error.cause
            error = self.site_file.error((*place, "file") if error.file else place, cause, error.remedy)
        self._errors.append(error)

    def _warn(self, place: Place, cause: str, remedy: str) -> None:
        self.warnings.append(self.site_file.error(place, cause, remedy))

    def _read(self, place: Place, form: SeriesForm, quantity: Quantity | None) -> None:
        if isinstance(form, Daily) and form.names_holidays and self.site.location.country:
            public_holidays(self.site.location.country)
        if isinstance(form, Steps) and len(form.value) > (steps := plan_steps(self.site)):
            cause = f"the list has {len(form.value)} values but the plan has only {steps} steps"
            self._warn(place, cause, "check step_min: a list has one value for each step")
        if isinstance(form, Table):
            reading = self.source.files.series(form)
            first_s, last_s = self.spans_s.get(form.file.name, (np.inf, -np.inf))
            track = reading.track
            self.spans_s[form.file.name] = min(first_s, track.starts_s[0]), max(last_s, track.ends_s[-1])
            if reading.unit and form.unit is None:
                findings = unit_mismatch(self.site, place, form, reading.unit, quantity)
                self._errors += [self.site_file.error(*finding) for finding in findings]

    def _judge_values(self, place: Place, form: SeriesForm, quantity: Quantity | None) -> None:
        planning = self.site.planning
        start_s = planning.start.timestamp() if planning.start else time.time() // 3600 * 3600
        self.source.list_start_s = start_s
        plan = TimeGrid.regular(start_s, plan_steps(self.site), planning.step_min * 60, self.site.timezone)
        planned = self.source.values(form, plan)
        if planning.start and place[-1] != "history" and (missing := np.isnan(planned).any(axis=0).sum()):
            cause = f"there is no value for {missing} of the plan's {len(plan)} steps"
            self._warn(place, cause, "check planning.start and the table's span")
        tables = [self.source.files.series(part).track for _, part in form.parts() if isinstance(part, Table)]
        values = self.source.values(form, self._sampled(tables[0])) if tables else planned
        if set(place[2:]) & set(PRICES_WITH_NO_USUAL_SIZE) and quantity == "price":
            return
        if quantity == "power" and place[-1] != "schedule_kw" and np.sum(values < 0) > 4 * np.sum(values > 0):
            self._warn(place, "the values are mostly negative", "turn their sign with scale: -1")
        if finding := mix_up(values, quantity, self.site.currency, *self._scale_kw(place)):
            self._warn(place, *finding)

    def _sampled(self, track: Track) -> TimeGrid:
        rows = track[:: len(track) // SAMPLED_STEPS + 1]
        edges_s: Floats = np.union1d(rows.starts_s, rows.ends_s)
        return TimeGrid(edges_s, self.site.timezone)

    def _scale_kw(self, place: Place) -> tuple[float | None, float | None]:
        """The most that a power can plausibly be, and its rating if it has one."""
        asset = self.site.assets.get(str(place[1])) if place[0] == "assets" else None
        if isinstance(asset, Renewable):
            return 1.5 * asset.rated_kw, asset.rated_kw
        supplies_kw = [
            getattr(other, key, 0)
            for other in self.site.assets.values()
            for key in ("import_max_kw", "max_kw", "rated_kw", "discharge_max_kw")
        ]
        return (5 * sum(supplies_kw) or None) if isinstance(asset, Demand) else None, None

    def _judge_sessions(self, name: str, park: EvChargers, sessions: list[Session]) -> None:
        leaving_s: list[float] = []
        crowded = []
        for session in sessions:
            while leaving_s and leaving_s[0] <= session.arrival.timestamp():
                heappop(leaving_s)
            heappush(leaving_s, session.departure.timestamp())
            crowded += [session] * (len(leaving_s) > park.count)
        if crowded:
            first = iso(crowded[0].arrival.timestamp())
            cause = f"{len(crowded)} cars find all {park.count} chargers taken, first at {first}"
            self._warn(("assets", name, "sessions"), cause, "check count, and look for repeated rows")
