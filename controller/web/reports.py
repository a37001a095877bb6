"""Writes plans, fronts, backtests and calibrations as one HTML file each, drawn by the page's scripts."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from html import escape
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.calibration.findings import Calibration, Plot
from controller.planning.plan import Plan
from controller.runtime.reporting.recording import Recording
from controller.series.timegrid import TimeGrid
from controller.site.model import Site
from controller.web.assets import STATIC, content_policy, fill_in, hash_source, plotly_script
from controller.web.layout import buses_of, circuits_of, display_name, kinds_of
from controller.web.peaks import circuit_peaks
from controller.web.replies import as_json
from controller.web.status import plan_warnings, site_info
from controller.web.timeline import Timeline, averaged, outlook_of, with_series

if TYPE_CHECKING:
    from controller.simulation.backtest import Backtest

MOST_STEPS = 3000
"""A longer backtest is drawn in longer steps, so that the file stays quick to open."""
IMPORT = re.compile(r'^import \{[^}]*\} from "\./(.+)";\n', re.MULTILINE)


def plan_html(site: Site, plan: Plan) -> str:
    summary = plan.document() | {"scenarios": len(plan.probabilities)}
    outlook, peaks = outlook_of(plan, site.carriers), circuit_peaks(site, plan.expected)
    return _report(
        site, "plan", "Plan", plan=summary, outlook=outlook, peaks=peaks, warnings=plan_warnings(plan)
    )


def front_html(site: Site, front: Mapping[str, Any]) -> str:
    """Draw a front's `points`, each with `cost` and `emissions_kg`, and mark the `chosen` one."""
    return _report(site, "front", "Trade-off", front=front)


def backtest_html(runs: Sequence["Backtest"]) -> str:
    from controller.simulation.figures import figures_of

    documents = [
        run.document() | {"timeline": _timeline(run), "peaks": circuit_peaks(run.site, run.columns)}
        for run in runs
    ]
    return _report(
        runs[0].site, "backtest", "Backtest", runs=documents, figures=list(figures_of(runs).items())
    )


def calibration_html(site: Site, grid: TimeGrid, calibration: Calibration) -> str:
    fits = [
        {
            "name": name,
            "figures": [
                asdict(figure) | {"key": key, "drifted": figure.has_drifted}
                for key, figure in findings.figures.items()
            ],
            "unknown": list(findings.unknown.items()),
            "notes": findings.notes,
            "plot": _points(findings.plot) if findings.plot and findings.figures else None,
        }
        for name, findings in calibration.items()
    ]
    return _report(
        site, "calibration", "Calibration", start=1e3 * grid.start_s, end=1e3 * grid.end_s, fits=fits
    )


def _points(plot: Plot) -> dict[str, object]:
    """Return a plot's points from left to right, with times in milliseconds."""
    order = np.argsort(plot.x)[: np.isfinite(plot.x).sum()]
    order = order[:: ceil(len(order) / MOST_STEPS)]
    x = plot.x if plot.x_label else 1e3 * plot.x
    lines = {"x": x, "measured": plot.measured, "fitted": plot.fitted, "configured": plot.configured}
    return {"x_label": plot.x_label, "y_label": plot.y_label} | {
        key: values[order].round(4).tolist() for key, values in lines.items()
    }


def _timeline(run: "Backtest") -> Timeline:
    grid = run.grid
    recording = Recording(grid.starts_s, grid.hours, with_series(run.columns, run.series))
    return averaged(
        recording, np.append(grid.starts_s[:: ceil(len(grid) / MOST_STEPS)], grid.end_s), run.site
    )


def _report(site: Site, kind: str, title: str, **content: object) -> str:
    types = [(name, asset.type) for name, asset in site.assets.items()]
    layout = {
        "assets": {
            name: {"type": asset.type, "buses": asset.buses, "display_name": display_name(site, name)}
            for name, asset in site.assets.items()
        },
        "kinds": kinds_of(site),
        "buses": buses_of(site),
        "circuits": circuits_of(site),
    }
    report = as_json({"kind": kind, "site": site_info(site), "types": types, **layout, **content}).decode()
    plotly, style = (path.read_text(encoding="utf-8") for path in (plotly_script(), STATIC / "style.css"))
    script = _joined("report.js", set())
    return fill_in(
        "report.html",
        policy=content_policy(f"{hash_source(plotly)} {hash_source(script)}", hash_source(style)),
        title=title,
        site=escape(site.name),
        icon="data:image/svg+xml;base64," + b64encode((STATIC / "icon.svg").read_bytes()).decode(),
        style=style,
        # No name may close the element that the JSON stands in.
        report=report.replace("<", "\\u003c"),
        plotly=plotly,
        script=script,
    )


def _joined(module: str, seen: set[str]) -> str:
    """Return a module after those that it imports, as one script. Their top-level names must differ."""
    if module in seen:
        return ""
    seen.add(module)
    source = (STATIC / module).read_text(encoding="utf-8")
    return "".join(_joined(name, seen) for name in IMPORT.findall(source)) + IMPORT.sub("", source)
