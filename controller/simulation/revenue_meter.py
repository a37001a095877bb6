"""The utility's meter in a backtest, whose intervals may be shorter than the trace's steps."""

from collections.abc import Mapping
from math import gcd

import numpy as np

from controller.runtime.averaging import Row
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey, Site
from controller.tariff.charge import Item
from controller.tariff.tariff import Tariff, Usage


class RevenueMeter:
    """Registers energy in intervals that fit both the steps and every demand charge's window."""

    def __init__(self, site: Site, steps: TimeGrid) -> None:
        self._site, self._steps, self._tariff = site, steps, Tariff(site) if site.grid else None
        windows_s = [round(each.window_s) for each in self._tariff.demands] if self._tariff else []
        self._interval_s = gcd(60 * site.planning.step_min, *windows_s)
        edges_s = np.append(np.arange(steps.start_s, steps.end_s, self._interval_s), steps.end_s)
        self._intervals = TimeGrid(edges_s, steps.zone)
        self.kwh, self._elapsed_s = np.zeros(len(self._intervals)), 0

    def add(self, row: Row, seconds: int) -> None:
        if self._tariff:
            self.kwh[self._elapsed_s // self._interval_s] += (
                row[self._tariff.asset]["power_kw"] * seconds / 3600
            )
            self._elapsed_s += seconds

    def bill(self, source: SeriesSource, series: Mapping[SeriesKey, Floats]) -> list[Item]:
        """Itemise the bill. `series` has one value for each step."""
        tariff, intervals = self._tariff, self._intervals
        if tariff is None:
            return []
        steps = np.searchsorted(self._steps.edges_s, intervals.starts_s, side="right") - 1
        own = {path: values[steps] for path, values in tariff.series_in(series).items()}
        for path in tariff.series:
            exact = source.values(self._site.series[tariff.asset, path], intervals)[0]
            own[path] = np.where(np.isnan(exact), own[path], exact)
        return tariff.bill(Usage.on(intervals, self.kwh / intervals.hours, own))
