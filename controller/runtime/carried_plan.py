"""Fits a plan that was made for an earlier site file to the present one, until its successor is there."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.network.topology import POWER
from controller.planning.plan import Plan
from controller.series.source import SeriesSource
from controller.site.errors import InputError
from controller.site.loading import DAEMON_SECTIONS
from controller.site.model import Site

LEVELS = ("soc", "temperature_c")


def digest(settings: object) -> str:
    """Return a short text that changes with the settings. Secrets are masked, and so do not count."""
    return hashlib.sha256(ascii(settings).encode()).hexdigest()[:16]


def control_sections(site: Site) -> dict[str, object]:
    """Return the sections of the site that plans and control depend on."""
    return {key: section for key, section in site if key not in DAEMON_SECTIONS}


@dataclass(frozen=True)
class SiteSignature:
    """Tells which site a plan was made for. Its JSON form is a stored format."""

    digest: str
    assets: dict[str, list[str]]
    """Each asset's type and buses."""

    @classmethod
    def of(cls, site: Site) -> Self:
        assets = {name: [asset.type, *sorted(asset.buses)] for name, asset in site.assets.items()}
        return cls(digest(control_sections(site)), assets)


class CarriedPlan:
    """Keeps the schedule of each asset that is still there. An asset that is new stays as it is."""

    def __init__(self, plan: Plan, made_for: SiteSignature, source: SeriesSource) -> None:
        site, signature = source.site, SiteSignature.of(source.site)
        kept = {name for name, shape in signature.assets.items() if made_for.assets.get(name) == shape}
        self.is_exact = signature == made_for
        self.added = signature.assets.keys() - kept
        self.fits = site.grid_name not in self.added and bool(kept)
        self._buses = {name: site.assets[name].buses for name in self.added}
        self.plan = plan if self.is_exact else _fitted(plan, kept, source)

    def with_added_assets(self, readings: Mapping[str, Mapping[str, float]]) -> Plan:
        """Return the plan, with each new asset held at what it shows now."""
        if not self.added:
            return self.plan
        shape, assets = (len(self.plan.probabilities), len(self.plan.grid)), dict(self.plan.assets)
        for name, buses in self._buses.items():
            values = readings.get(name, {})
            held = {column: values.get(column, 0.0) for column in (*LEVELS, *(f"{it}_kw" for it in buses))}
            held["on"] = values.get("running", float(any(held[f"{it}_kw"] > 0 for it in buses)))
            assets[name] = {column: np.full(shape, value) for column, value in held.items()}
        return replace(self.plan, assets=assets)


def _fitted(plan: Plan, kept: set[str], source: SeriesSource) -> Plan:
    site = source.site
    series = {key: values for key, values in plan.series.items() if key[0] in kept}
    for key, form in site.series.items():
        if key not in series:
            with suppress(InputError):
                if np.isfinite(values := source.values(form, plan.grid).mean(axis=0)).all():
                    series[key] = values
    price = plan.marginal_prices.get(POWER, np.zeros(len(plan.grid)))
    return replace(
        plan,
        assets={name: columns for name, columns in plan.assets.items() if name in kept},
        cars={name: cars for name, cars in plan.cars.items() if name in kept},
        series=series,
        marginal_prices={bus: plan.marginal_prices.get(bus, price) for bus in site.buses_in_use},
        energy_values={name: values for name, values in plan.energy_values.items() if name in kept},
        shortfalls=(),
    )
