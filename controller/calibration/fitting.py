"""Has each asset's kind fit its figures.

A kind may have a `calibrate.py` with two functions. `keys(asset)` names the site keys that it can fit, if
any. `calibrate(asset, record)` returns `Findings`, or raises `NotIdentifiable` for all of those keys.
"""

from importlib.util import find_spec

from controller.calibration.findings import Calibration, Findings, NotIdentifiable
from controller.calibration.record import Measurements, Record
from controller.network.registry import kinds, module_of
from controller.series.source import SeriesSource
from controller.site.model import Site


def fitted_keys(site: Site) -> dict[str, tuple[str, ...]]:
    """Return the keys that can be fitted, for each asset that has any."""
    return {
        name: keys
        for name, asset in site.assets.items()
        if find_spec(f"{kinds()[asset.type].package}.calibrate")
        and (keys := module_of(asset, "calibrate").keys(asset))
    }


def calibrate(source: SeriesSource, measurements: Measurements) -> Calibration:
    """Fit every asset of the source's site."""
    calibration = {}
    for name, keys in fitted_keys(source.site).items():
        asset, record = source.site.assets[name], Record(name, measurements, source)
        try:
            calibration[name] = module_of(asset, "calibrate").calibrate(asset, record)
        except NotIdentifiable as reason:
            calibration[name] = Findings(unknown=dict.fromkeys(keys, str(reason)))
    return calibration
