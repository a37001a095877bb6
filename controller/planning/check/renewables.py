"""A renewable gives what is available, or less if it can be curtailed."""

import numpy as np

from controller.assets.source.settings import Renewable
from controller.planning.check.audit import Audit


def check_renewable(audit: Audit, name: str, source: Renewable) -> None:
    kw, available_kw = audit.output_kw(name, source.main_bus), audit.series(name, "available_kw")
    fixed = audit.pin(name)[1] | (not source.curtailable)
    least_kw = np.where(fixed, available_kw, np.minimum(available_kw, 0))
    audit.within(name, "not what is available", kw, least_kw, available_kw)
    audit.enter("cost", audit.kwh(kw * audit.series(name, "price")))
