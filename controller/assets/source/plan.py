"""Plans PV, wind and solar heat as what is available, less what is curtailed."""

import numpy as np

from controller.assets.source.settings import Renewable
from controller.planning.model import Model


def add_asset(model: Model, name: str, source: Renewable) -> None:
    available_kw = model.series(name, "available_kw")
    steerable = source.curtailable & ~model.pin(name)[1]
    available = model.parameter(available_kw)
    curtailed = model.variable(np.maximum(available_kw, 0) * steerable)
    used = available - curtailed
    model.inject(name, source.main_bus, used, forced=not steerable.all())
    model.report(name, "available_kw", available)
    model.add_cost("cost", name, "energy", used, model.series(name, "price"))
    model.tie_break(curtailed, 2.0)
