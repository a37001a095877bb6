"""Finds the highest loading of each circuit over a plan or a backtest."""

from collections.abc import Mapping

import numpy as np

from controller.network.topology import PHASE_CURRENTS, POWER
from controller.series.timegrid import Floats
from controller.site.model import Site
from controller.web.layout import circuits_of


def circuit_peaks(site: Site, columns: Mapping[str, Mapping[str, Floats]]) -> dict[str, dict[str, float]]:
    """Return each circuit's largest power and currents, signed towards its loads.

    The currents take each asset's power as spread evenly over its phases.
    """
    network, peaks = site.network, {}
    for name, circuit in circuits_of(site).items():
        drawn = [
            np.outer((1.0, *asset.wired_phases.importing), -np.nan_to_num(columns[each]["power_kw"]))
            for each, asset in site.assets.items()
            if POWER in asset.buses
            and each != site.grid_name
            and name in network.path(asset.circuit)
            and "power_kw" in columns.get(each, {})
        ]
        rows_kw = np.sum(drawn, axis=0) if drawn else np.zeros((4, 1))
        power_kw, *phases_kw = (float(row[np.abs(row).argmax()]) for row in rows_kw)
        peaks[name] = {"power_kw": power_kw}
        if circuit.phase_max_a is not None:
            currents_a = (phase_kw * 1000 / network.voltage_v for phase_kw in phases_kw)
            peaks[name] |= dict(zip(PHASE_CURRENTS, currents_a, strict=True))
    return peaks
