"""`emsd check`: validates a site and the files it names."""

import sys
from collections import Counter
from datetime import datetime
from typing import Annotated

import typer

from controller.cli.common import AsJson, SitePath, print_json


def command(
    site_file: SitePath,
    as_json: AsJson = False,
    with_secrets: Annotated[
        bool, typer.Option("--with-secrets", help="Refuse a secret that cannot be read, as the daemon does.")
    ] = False,
) -> None:
    """Check the site file and the files it names. Contacts no device and no service."""
    from controller.runtime.readiness import obstacles_to_running
    from controller.series.validation import Validation
    from controller.site.consistency import all_forms, plan_steps
    from controller.site.errors import raise_all
    from controller.site.loading import SiteFile
    from controller.site.needs import unmet_needs
    from controller.site.series import Feed
    from controller.site.service_secrets import with_stand_ins

    file = SiteFile.read(site_file)
    file, unread_secrets = (file, []) if with_secrets else with_stand_ins(file)
    found = Validation(file)
    found.warnings += unread_secrets
    site = found.site
    obstacles = list(obstacles_to_running(site))
    # A site without devices is meant for plans and backtests, which need no meter.
    if site.devices:
        raise_all(file.error(*finding) for finding in obstacles)
    unmet = list(unmet_needs(site))
    for warning in found.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if as_json:
        warnings = [
            {"file": str(each.file), "line": each.line, "cause": each.cause, "remedy": each.remedy}
            for each in found.warnings
        ]
        print_json(
            {
                "name": site.name,
                "warnings": warnings,
                "missing_points": [it._asdict() for it in unmet],
                "can_run": not obstacles,
            }
        )
        return

    kinds = Counter(asset.type for asset in site.assets.values())
    feeds = dict.fromkeys(form.label for _, form, _ in all_forms(site) if isinstance(form, Feed))
    rows = [
        ("site", f"{site.name}, {site.timezone}, {site.currency}"),
        ("assets", ", ".join(f"{count} {kind}" for kind, count in kinds.items())),
        *([("buses", ", ".join(site.buses_in_use))] if site.buses else []),
        *(("circuit", f"{name}, fed by {circuit.parent}") for name, circuit in site.circuits.items()),
        (
            "devices",
            "0, so it can be planned and backtested, but not run" if obstacles else str(len(site.devices)),
        ),
        ("plan", f"{plan_steps(site)} steps of {site.planning.step_min} min"),
        *(("feed", f"{label.removeprefix('feed ')}, not contacted") for label in feeds),
    ]
    for name, span_s in found.spans_s.items():
        first, last = (f"{datetime.fromtimestamp(edge_s, site.timezone):%Y-%m-%d %H:%M}" for edge_s in span_s)
        rows.append(("table", f"{name}, {first} to {last}"))
    rows += [("lacks", str(each)) for each in unmet]
    count = len(found.warnings)
    print(f"{site_file} is valid" + (f", with {count} warning{'s' * (count > 1)}" if count else ""))
    for heading, text in rows:
        shown = text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding)
        print(f"  {heading:8}{shown if shown.isprintable() else repr(shown)}")
