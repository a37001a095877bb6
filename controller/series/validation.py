"""Reads all that a site names, without a network request, and says what is wrong or doubtful."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from heapq import heappop, heappush
from pathlib import Path

import numpy as np

from controller.series.files import Files
from controller.series.plausibility import largest_kw, mix_up
from controller.series.ranges import RangeCheck
from controller.series.source import SeriesSource
from controller.series.tariffs import public_holidays
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.consistency import all_forms, all_series, plan_steps, unit_mismatch
from controller.site.document import Place
from controller.site.errors import InputError, raise_all
from controller.site.loading import SiteFile
from controller.site.model import Site
from controller.site.roles import Forecasted, Visited
from controller.site.series import Daily, Feed, SeriesForm, Table
from controller.site.units import Quantity
from controller.site.warnings import warnings_of
from drivers.times import HOUR_S

SAMPLED_STEPS = 5_000
PRICES_WITH_NO_USUAL_SIZE = {"curtail", "shift", "reserve"}

log = logging.getLogger(__name__)


def site_for_planning(path: Path | str, *, for_backtest: bool = False) -> Site:
    """Return the site in a file, inspected, without what only its daemon needs: secrets and links."""
    return validated_site(with_readable_devices(SiteFile.read(Path(path)), warn=for_backtest))


def site_with_tables(path: Path | str, *, for_backtest: bool = False) -> tuple[Site, Files]:
    """Return the same, and the tables that were read to inspect it. Log the tables' warnings too."""
    found = Validation(with_readable_devices(SiteFile.read(Path(path)), warn=for_backtest))
    for warning in found.warnings:
        log.warning("%s", warning)
    found.files.warn = log.warning
    return found.site, found.files


def with_readable_devices(file: SiteFile, *, warn: bool) -> SiteFile:
    """Keep the devices, which tell a backtest which points exist, unless they cannot be read here."""
    opened = file.without_secrets()
    try:
        opened.site()
    except InputError as error:
        bare = file.without_devices()
        bare.site()
        if warn:
            log.warning("The devices are left out, so a backtest gives each asset every point. %s", error)
        return bare
    return opened


def validated_site(file: SiteFile) -> Site:
    """Return the site, and log the site file's warnings. A `SeriesSource` logs those of tables."""
    found = Validation(file)
    for warning in found.warnings:
        if warning.file == file.path:
            log.warning("%s", warning)
    return found.site


class Validation:
    """Raises all errors together, and keeps the warnings."""

    def __init__(self, file: SiteFile) -> None:
        self._file, self.site = file, file.site()
        self.warnings = [file.error(*finding) for finding in warnings_of(self.site)]
        self.spans_s: dict[str, tuple[float, float]] = {}
        """What each table covers, by its name."""
        self._errors: list[InputError] = []
        self._source = SeriesSource(self.site, warn=self.warnings.append)
        self.files = self._source.files
        self._read_all()
        raise_all(self._errors)
        plan = self._plan_grid()
        self._source.list_start_s = plan.start_s
        ranges = RangeCheck(self._source, plan)
        raise_all(file.error(*finding) for finding in ranges.mistakes())
        self.warnings += [file.error(*finding) for finding in ranges.warnings()]
        for place, form, quantity in all_series(self.site):
            if not any(isinstance(part, Feed) for _, part in form.parts()):
                self._judge_series(place, form, quantity, plan)
        self.warnings = list({str(warning): warning for warning in self.warnings}.values())

    def _warn(self, place: Place, cause: str, remedy: str) -> None:
        self.warnings.append(self._file.error(place, cause, remedy))

    @contextmanager
    def _errors_noted(self, place: Place) -> Iterator[None]:
        """Collect errors. One about a whole file is shown at the line that names that file."""
        try:
            yield
        except InputError as error:
            if error.line is None:
                error = self._file.error((*place, "file"), f"{error.file}: {error.cause}", error.remedy)
            self._errors.append(error)

    def _read_all(self) -> None:
        self._read_holidays()
        for place, form, quantity in all_forms(self.site):
            if isinstance(form, Table):
                with self._errors_noted(place):
                    self._read_table(place, form, quantity)
        for name, park in self.site.of(Visited).items():
            with self._errors_noted(("assets", name, "sessions")):
                self._judge_sessions(name, park)

    def _read_holidays(self) -> None:
        """Check that the holidays are known. A tariff that names them needs them; a forecast does not."""
        try:
            public_holidays(self.site.location.country)
        except InputError as error:
            is_needed = any(
                isinstance(form, Daily) and form.names_holidays for _, form, _ in all_forms(self.site)
            )
            noted = self._errors if is_needed else self.warnings
            noted.append(self._file.error(("location", "country"), error.cause, error.remedy))

    def _read_table(self, place: Place, form: Table, quantity: Quantity | None) -> None:
        reading = self.files.series(form)
        first_s, last_s = self.spans_s.get(form.file.name, (np.inf, -np.inf))
        track = reading.track
        if reading.typical_year is None:  # A typical year covers every year.
            self.spans_s[form.file.name] = min(first_s, track.starts_s[0]), max(last_s, track.ends_s[-1])
        if reading.unit and form.unit is None:
            findings = unit_mismatch(self.site, place, form, reading.unit, quantity)
            self._errors += [self._file.error(*finding) for finding in findings]

    def _plan_grid(self) -> TimeGrid:
        planning = self.site.planning
        start_s = planning.start.timestamp() if planning.start else time.time() // HOUR_S * HOUR_S
        return TimeGrid.regular(start_s, plan_steps(self.site), planning.step_min * 60, self.site.timezone)

    def _judge_series(
        self, place: Place, form: SeriesForm, quantity: Quantity | None, plan: TimeGrid
    ) -> None:
        missing = np.isnan(self._source.values(form, plan)).any(axis=0).sum()
        if missing and self.site.planning.start and place[-1] != "history":
            cause = f"there is no value for {missing} of the plan's {len(plan)} steps"
            self._warn(place, cause, "check planning.start and the table's span")
        if not (quantity == "price" and PRICES_WITH_NO_USUAL_SIZE.intersection(place[2:])):
            self._judge_values(place, self._source.values(form, self._sampled_rows(form) or plan), quantity)

    def _sampled_rows(self, form: SeriesForm) -> TimeGrid | None:
        """Return a sample of steps from the whole of a series' first table."""
        for _, part in form.parts():
            if isinstance(part, Table):
                track = self.files.series(part).track
                rows = track[:: len(track) // SAMPLED_STEPS + 1]
                return TimeGrid(np.union1d(rows.starts_s, rows.ends_s), self.site.timezone)
        return None

    def _judge_values(self, place: Place, values: Floats, quantity: Quantity | None) -> None:
        asset = self.site.assets[str(place[1])] if place[0] == "assets" else None
        if asset and place[-1] in asset.any_size_keys:
            return
        is_unsigned = quantity in ("power", "share") and not (asset and place[-1] in asset.signed_keys)
        if is_unsigned and np.sum(values < 0) > 4 * np.sum(values > 0):
            self._warn(place, "the values are mostly negative", "turn their sign with scale: -1")
        rated_kw = asset.supply_kw if isinstance(asset, Forecasted) and not asset.consumes else None
        if finding := mix_up(values, quantity, self.site.currency, largest_kw(self.site, asset), rated_kw):
            self._warn(place, *finding)

    def _judge_sessions(self, name: str, park: Visited) -> None:
        leaving_s: list[float] = []
        crowded_s = []
        for session in self._source.sessions(name):
            arrival_s = session.arrival.timestamp()
            while leaving_s and leaving_s[0] <= arrival_s:
                heappop(leaving_s)
            heappush(leaving_s, session.departure.timestamp())
            if len(leaving_s) > park.count:
                crowded_s.append(arrival_s)
        if crowded_s:
            cause = (
                f"{len(crowded_s)} cars find all {park.count} chargers taken, first at {iso(crowded_s[0])}"
            )
            self._warn(("assets", name, "sessions"), cause, "check count, and look for repeated rows")
