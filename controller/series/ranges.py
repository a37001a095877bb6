"""Holds series against the rules that their values must keep at all times."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.asset import Asset
from controller.site.consistency import not_positive
from controller.site.errors import Finding, within
from controller.site.loops import LEAST_EFFICIENCY, Loop, gaining_loop
from controller.site.series import Daily, Feed, SeriesForm, Table

QUARTER_S, YEAR_QUARTERS = 900, 366 * 96
MOST_LOOP_CHECKS = 200


class RangeCheck:
    """Judges the plan's steps, every row of a table and a year of daily profiles, but no feed."""

    def __init__(self, source: SeriesSource, plan: TimeGrid) -> None:
        self._source, self._site, self._plan = source, source.site, plan

    def mistakes(self) -> Iterator[Finding]:
        for name, asset in self._site.assets.items():
            yield from within(name, [*self._not_positive(asset, asset.positive_keys), *self._disorder(asset)])
        if loop := self._loop():
            yield loop.finding

    def warnings(self) -> Iterator[Finding]:
        for name, asset in self._site.assets.items():
            yield from within(name, self._not_positive(asset, asset.usually_positive_keys))

    def _not_positive(self, asset: Asset, keys: Sequence[str]) -> Iterator[Finding]:
        for key in keys:
            (values,), _ = self._side_by_side([getattr(asset, key)])
            if (values <= 0).any():
                yield not_positive(key, np.nanmin(values))

    def _disorder(self, asset: Asset) -> Iterator[Finding]:
        for low, high in asset.ordered_keys:
            (lows, highs), starts_s = self._side_by_side([getattr(asset, low), getattr(asset, high)])
            for at in np.flatnonzero(lows > highs + 1e-9)[:1]:
                moment = datetime.fromtimestamp(starts_s[at], self._site.timezone)
                cause = f"{low} ({lows[at]:g}) is above {high} ({highs[at]:g}) at {moment:%Y-%m-%d %H:%M}"
                yield (low,), cause, f"lower {low} or raise {high} for that time"

    def _loop(self) -> Loop | None:
        forms: list[SeriesForm] = []

        def note(form: SeriesForm) -> float:
            forms.append(form)
            return 1.0

        assets = {name: asset for name, asset in self._site.assets.items() if asset.conversions(note)}

        def loop_at(values: Floats) -> Loop | None:
            by_form = dict(zip(map(id, forms), values.tolist(), strict=True))
            return gaining_loop(assets, lambda form: by_form[id(form)])

        if not forms:
            return None
        moments = np.fmax(self._side_by_side(forms)[0], LEAST_EFFICIENCY).T
        # Most sites have no loop even with every series at its best.
        if loop_at(moments.max(axis=0)) is None:
            return None
        moments = np.unique(moments, axis=0)
        best_first = moments[np.argsort(-np.log(moments).sum(axis=1))]
        return next(filter(None, map(loop_at, best_first[:MOST_LOOP_CHECKS])), None)

    def _side_by_side(self, forms: Sequence[SeriesForm]) -> tuple[Floats, Floats]:
        """Return a row for each series, with the same times and scenarios in each column, and those times."""
        grid = self._grid_for(forms)
        rows = [
            np.full((1, len(grid)), np.nan)
            if any(isinstance(part, Feed) for _, part in form.parts())
            else self._source.values(form, grid)
            for form in forms
        ]
        *values, starts_s = (each.ravel() for each in np.broadcast_arrays(*rows, grid.starts_s))
        return np.array(values), starts_s

    def _grid_for(self, forms: Sequence[SeriesForm]) -> TimeGrid:
        edges_s = [self._plan.edges_s]
        for _, part in (each for form in forms for each in form.parts()):
            if isinstance(part, Table):
                track = self._source.files.series(part).track
                edges_s += [track.starts_s, track.ends_s[-1:]]
            elif isinstance(part, Daily):
                quarters = YEAR_QUARTERS if part.exceptions else 96
                edges_s.append(self._plan.start_s + QUARTER_S * np.arange(quarters + 1.0))
        return TimeGrid(np.unique(np.concatenate(edges_s)), self._site.timezone)
