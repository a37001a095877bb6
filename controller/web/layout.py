"""Describes a site's kinds, buses and circuits, so that the page and the reports can draw any site."""

from dataclasses import asdict

from controller.network.topology import POWER, ROOT, Carrier
from controller.runtime.reporting.document import Document
from controller.site.asset import Asset
from controller.site.model import Site
from controller.site.roles import Connection, Forecasted, Storing


class KindInfo(Document):
    label: str
    icon: str
    """An SVG path in a box of 24 by 24."""
    colour: tuple[int, int, int]
    """Hue, saturation and lightness."""
    order: int
    """Flows are stacked from the lowest."""
    is_connection: bool
    is_store: bool
    is_demand: bool
    is_switched: bool
    is_sink: bool
    sign_hint: str
    """Says what a positive setpoint does."""
    part_label: str


class BusInfo(Document):
    carrier: Carrier
    assets: list[str]


class CircuitInfo(Document):
    parent: str | None
    """Null for `grid`, which holds all others."""
    import_max_kw: float | None
    """Towards its loads."""
    export_max_kw: float | None
    phase_max_a: float | None
    assets: list[str]
    """Those that it feeds directly."""


def display_name(site: Site, name: str) -> str:
    """Return what people call an asset or one of its devices. Any other name stays as it is."""
    whole, _, number = (name, "", "") if name in site.assets else name.rpartition(".")
    asset = site.assets.get(whole)
    return f"{asset.display_name} {number}".strip() if asset and asset.display_name else name


def kinds_of(site: Site) -> dict[str, KindInfo]:
    return {name: _kind(asset) for name, asset in {it.type: it for it in site.assets.values()}.items()}


def _kind(asset: Asset) -> KindInfo:
    return KindInfo(
        **asdict(asset.look) | {"label": asset.look.label or asset.type.replace("_", " ").capitalize()},
        is_connection=isinstance(asset, Connection),
        is_store=isinstance(asset, Storing),
        is_demand=isinstance(asset, Forecasted) and asset.consumes,
    )


def buses_of(site: Site) -> dict[str, BusInfo]:
    """Describe each bus that has an asset."""
    return {
        bus: BusInfo(
            carrier=site.carriers[bus], assets=[name for name, it in site.assets.items() if bus in it.buses]
        )
        for bus in site.buses_in_use
    }


def circuits_of(site: Site) -> dict[str, CircuitInfo]:
    """Describe each circuit, and the root too unless the site is an island."""
    grid = site.grid
    return {
        name: CircuitInfo(
            parent=circuit.parent,
            import_max_kw=grid.import_max_kw if grid and name == ROOT else circuit.max_kw,
            export_max_kw=grid.export_max_kw if grid and name == ROOT else circuit.max_kw,
            phase_max_a=circuit.phase_max_a,
            assets=[
                each
                for each, asset in site.assets.items()
                if asset.circuit == name and POWER in asset.buses and asset is not grid
            ],
        )
        for name, circuit in site.network.circuits.items()
        if grid or name != ROOT
    }
