"""Works out what units earn because their power counts as exported."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from controller.site.contracts import paid_for_export
from controller.site.model import Site

if TYPE_CHECKING:
    from controller.runtime.accounts import Record


def export_bonuses(site: Site, records: Mapping[str, "Record"]) -> Iterator[tuple[str, float]]:
    """Yield what each unit earns beyond its bonus for own use. Export goes first to those that gain most."""
    if not (units := paid_for_export(site)):
        return
    export_kw = (-records[site.grid_name or ""].column("power_kw")).clip(min=0)
    made_kw = np.array([records[name].column(f"{bus}_kw").clip(min=0) for name, bus in units])
    premiums = np.array(
        [records[name].values("bonus.export") - records[name].values("bonus.own_use") for name, _ in units]
    )
    for index, (name, _) in enumerate(units):
        is_listed_before = (np.arange(len(units)) < index)[:, None]
        goes_first = (premiums > premiums[index]) | ((premiums == premiums[index]) & is_listed_before)
        share_kw = (export_kw - (made_kw * goes_first).sum(axis=0)).clip(0, made_kw[index])
        yield name, records[name].total(share_kw * premiums[index])
