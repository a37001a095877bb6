"""Checks that a renewable gives what is available, or less if it can be curtailed."""

import numpy as np

from controller.assets.source.settings import Renewable
from controller.planning.check.checker import PlanChecker
from controller.site.model import Site


def check_asset(checker: PlanChecker, name: str, source: Renewable) -> None:
    kw, available_kw = checker.output_kw(name, source.main_bus), checker.series(name, "available_kw")
    fixed = checker.pin(name)[1] | (not source.curtailable)
    least_kw = np.where(fixed, available_kw, np.minimum(available_kw, 0))
    checker.within(name, "not what is available", kw, least_kw, available_kw)
    checker.enter("cost", checker.kwh(kw * checker.series(name, "price")))


def as_wired(source: Renewable, writable: frozenset[str], site: Site) -> Renewable:
    return source if "limit_kw" in writable else source.model_copy(update={"curtailable": False})
