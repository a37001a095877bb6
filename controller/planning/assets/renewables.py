"""PV, wind and solar heat: what is available, less what is curtailed."""

import numpy as np

from controller.assets.source.settings import Renewable
from controller.planning.model import Model


def state_renewable(model: Model, name: str, source: Renewable) -> None:
    available_kw = model.series(name, "available_kw")
    steerable = source.curtailable & ~model.pin(name)[1]
    available = model.given(available_kw)
    curtailed = model.variable(np.maximum(available_kw, 0) * steerable)
    used = available - curtailed
    model.feed(name, source.main_bus, used, forced=not steerable.all())
    model.report(name, "available_kw", available)
    model.book("cost", name, "energy", used, model.series(name, "price"))
    model.nudge(curtailed, 2.0)
    if source.main_bus == "power":
        model.renewable_outputs.append(used)
