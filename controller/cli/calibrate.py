"""`emsd calibrate`: the site's figures, fitted to what was measured."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, SitePath, StateDir, output_file, print_json, state_dir_of
from controller.site.errors import InputError

if TYPE_CHECKING:
    from controller.site.loading import SiteFile
    from controller.site.model import Site

log = logging.getLogger(__name__)


def command(
    site_file: SitePath,
    state_dir: StateDir = None,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Fit to this trace, not to the daemon's history.")
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=1, help="Use the last so many.", show_default="56, or a whole trace")
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with plots.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit capacities, efficiencies and losses to measurements. It prints YAML to paste."""
    from contextlib import nullcontext

    from controller.calibration.fitting import calibrate, fitted_keys
    from controller.calibration.history import DEFAULT_DAYS, read_history
    from controller.calibration.report import as_yaml, document, unidentified
    from controller.calibration.trace import read_trace
    from controller.series.source import SeriesSource
    from controller.site.loading import SiteFile

    if trace and state_dir:
        raise InputError("there are two sources of measurements", "give either --state-dir or --trace")
    file = SiteFile.read(site_file)
    site = file.without_devices().site() if trace else _with_meters(file)
    if not (assets := fitted_keys(site)):
        log.warning("No asset of this site has figures that can be fitted")
        return print_json({}) if as_json else None
    with output_file(html) if html else nullcontext() as html_file:
        if trace:
            measurements, source = read_trace(site, trace, assets, days), SeriesSource(site)
        else:
            folder = state_dir_of(site.name, state_dir)
            measurements = read_history(site, folder, assets, days or DEFAULT_DAYS)
            source = SeriesSource(site, folder / "feeds")
        source.list_start_s = measurements.grid.start_s
        calibration = calibrate(source, measurements)
        if html_file:
            from controller.web.reports import calibration_html

            html_file.write(calibration_html(site, measurements.grid, calibration))
    if as_json:
        for name, findings in calibration.items():
            for reason in unidentified(findings):
                log.warning("%s: %s", name, reason)
        return print_json(document(calibration))
    return print(as_yaml(calibration, file.data.get("temperature") or {}), end="")


def _with_meters(file: "SiteFile") -> "Site":
    """Load the site with its devices if possible, since they tell which stored flows were measured."""
    from dataclasses import replace

    from controller.site.loading import DAEMON_SECTIONS

    site = file.without_devices().site()
    needed = {key: part for key, part in file.data.items() if key == "mqtt" or key not in DAEMON_SECTIONS}
    try:
        return replace(file, data=needed).site()
    except InputError as error:
        log.warning("%s\n  Every stored flow is taken as metered meanwhile.", error)
        return site
