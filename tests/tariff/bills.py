"""Sites with a tariff, and their bills for given flows."""

import json
from datetime import datetime

import numpy as np

from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.loading import site_from_data
from controller.tariff.tariff import Tariff, Usage

GRID = {"type": "grid", "import_max_kw": 2000, "export_max_kw": 2000}


def site_with(zone="UTC", step_min=60, **keys):
    grid = GRID | ({} if "tariff" in keys else {"import_price": 0}) | keys
    data = {"name": "bill", "timezone": zone, "planning": {"step_min": step_min}, "assets": {"grid": grid}}
    return site_from_data(data)


def on_record(folder, record, **keys):
    (path := folder / "record.json").write_text(json.dumps(record, indent=1))
    return site_with(tariff={"urdb": str(path)}, **keys)


def bill_of(site, start, power_kw):
    """`start` is a local time, and `power_kw` has one value for each of the site's steps."""
    start_s = datetime.fromisoformat(start).replace(tzinfo=site.timezone).timestamp()
    grid = TimeGrid.regular(start_s, len(power_kw), 60 * site.planning.step_min, site.timezone)
    source, tariff = SeriesSource(site), Tariff(site)
    series = tariff.series_in({key: source.values(form, grid)[0] for key, form in site.series.items()})
    return tariff.bill(Usage.on(grid, np.array(power_kw, dtype=float), series))


def by_period(items, charge=None):
    amounts = {}
    for item in items:
        if charge in (None, item.charge):
            amounts[item.period] = amounts.get(item.period, 0) + item.amount
    return dict(sorted(amounts.items()))
