"""What was measured, for the whole site and for one asset."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from controller.calibration.findings import NotIdentifiable
from controller.series.intervals import ALIKE
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.series import SeriesForm

OVERLOAD = 3.0
"""A flow of more than this many times the rating is a faulty reading."""


@dataclass(frozen=True)
class Measurements:
    grid: TimeGrid
    """A gap is a step without values."""
    columns: Mapping[str, Mapping[str, Floats]]
    """The values by asset and column.

    Flows are a step's means, levels hold at its end, and NaN is missing.
    """
    metered: Mapping[str, frozenset[str]] | None = None
    """The points that each asset's device reads. None where every column counts as measured."""


class Record:
    """One asset's measurements, and the site's series on the same steps."""

    def __init__(self, name: str, measurements: Measurements, source: SeriesSource) -> None:
        self.name, self.grid, self._source = name, measurements.grid, source
        self._columns, self._metered = measurements.columns.get(name, {}), measurements.metered
        self.step_h = float(np.quantile(self.grid.hours, 0.5, method="lower"))
        # A row before a gap can pass for one long step, though its mean is that of a short one.
        self._is_regular = np.abs(self.grid.hours - self.step_h) <= ALIKE * self.step_h

    def is_metered(self, *points: str) -> bool:
        """Say whether one of these points is read. The daemon also stores flows that it only works out."""
        return self._metered is None or not self._metered.get(self.name, frozenset()).isdisjoint(points)

    def column(self, key: str) -> Floats:
        """Return a column that the fit cannot do without."""
        if key not in self._columns:
            raise NotIdentifiable(f"the data has no values of {self.name}.{key}")
        return np.where(self._is_regular, self._columns[key], np.nan)

    def flow_kw(self, bus: str, rating_kw: float) -> Floats:
        """Return the flow into a bus, without the readings that the asset's rating rules out."""
        flow_kw = self.column(f"{bus}_kw")
        is_beyond = np.abs(flow_kw) > OVERLOAD * rating_kw
        if is_beyond.sum() > np.sum(np.abs(flow_kw) > 0) / 2:
            raise NotIdentifiable(f"{self.name}.{bus}_kw is far above the rating; check that it is in kW")
        return np.where(is_beyond, np.nan, flow_kw)

    def evaluated(self, form: SeriesForm) -> Floats:
        """Return a series of the site file, as the mean of its scenarios."""
        return np.asarray(self._source.values(form, self.grid).mean(axis=0))

    def series(self, key: str, form: SeriesForm) -> Floats:
        """Return a series that the fit needs. A column of that name goes before the site file."""
        values = self._columns[key] if key in self._columns else self.evaluated(form)
        if np.isnan(values).all():
            raise NotIdentifiable(f"{key} has no values for the time of the data; extend that series")
        return values

    def outdoor_c(self) -> Floats:
        """Return the site's temperature, measured if possible. It is NaN where the site has none."""
        temperature = self._source.site.temperature
        form = temperature.history or temperature.forecast
        return np.full(len(self.grid), np.nan) if form is None else self.evaluated(form)
