"""The process in which the daemon calibrates. It lives for one calibration."""

from functools import partial
from pathlib import Path

from controller.runtime.worker import serve
from controller.site.model import Site


def find_drift(site: Site, cache_dir: Path, asked: tuple[Path, float]) -> list[tuple[str, str, str]]:
    """List the asset, the key and an alarm's message for each figure that is off, from history until then."""
    # The solver loads only once `serve` has lowered this process's priority.
    from controller.calibration.fitting import calibrate, fitted_keys
    from controller.calibration.history import read_history
    from controller.calibration.report import plain
    from controller.series.source import SeriesSource

    state_dir, until_s = asked
    measurements = read_history(site, state_dir, fitted_keys(site), until_s=until_s)
    return [
        (
            name,
            key,
            f"assets.{name}.{key} is {plain(figure.configured or 0.0)} in the site file, but the measurements"
            f" say {plain(figure.value)} ({plain(figure.low)} to {plain(figure.high)});"
            " run `emsd calibrate`, and paste what it prints",
        )
        for name, findings in calibrate(SeriesSource(site, cache_dir), measurements).items()
        for key, figure in findings.figures.items()
        if figure.has_drifted
    ]


if __name__ == "__main__":
    serve(lambda site, cache_dir: partial(find_drift, site, cache_dir))
