"""Turns what is known at an instant into the planner's outlook."""

import numpy as np

from controller.forecast.outlook import Foresight, Observations, Outlook
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.assets.loads import Demand
from controller.site.assets.renewables import Renewable
from controller.site.model import Site

NOTHING_SEEN = Observations()


class Forecaster:
    def __init__(self, site: Site, source: SeriesSource) -> None:
        self.site, self.source = site, source

    def outlook(
        self,
        grid: TimeGrid,
        now_s: float,
        foresight: Foresight,
        observations: Observations = NOTHING_SEEN,
        expect_cars: bool = False,
    ) -> Outlook:
        known_at_s = None if foresight == "perfect" else now_s
        before = TimeGrid(grid.edges_s - 7 * 86400, grid.zone)
        series = {}
        for key, form in self.site.series.items():
            if key[1] not in ("history", "irradiance_w_m2", "wind_speed_m_s"):
                values = self.source.values(form, grid, known_at_s)
                if np.isnan(values).any():
                    values = np.where(np.isnan(values), self.source.values(form, before, known_at_s), values)
                series[key] = np.nan_to_num(values)
        for name, asset in self.site.assets.items():
            key = (name, "demand_kw" if isinstance(asset, Demand) else "available_kw")
            if isinstance(asset, Demand | Renewable) and key not in series:
                values = np.full((1, len(grid)), observations.present_kw.get(name, 0.0))
                if asset.history is not None:
                    values = self.source.values(asset.history, grid if known_at_s is None else before)
                series[key] = np.nan_to_num(values)
        count = max((len(values) for values in series.values()), default=1)
        given = self.site.scenarios and self.site.scenarios.probabilities
        probabilities = np.array(given) if given and len(given) == count else np.full(count, 1 / count)
        if foresight != "stochastic" and count > 1:
            series = {k: v if len(v) == 1 else (probabilities @ v)[None] for k, v in series.items()}
            probabilities = np.ones(1)
        return Outlook(grid, probabilities, series)
