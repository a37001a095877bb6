"""The site as a whole."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Self, TypeVar, Union
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, field_validator, model_validator

from controller.network.registry import asset_types
from controller.network.topology import HEAT, POWER, ROOT, Carrier, Circuit, Network
from controller.site.asset import Asset
from controller.site.base import Settings
from controller.site.control import Control
from controller.site.limits import BUSES, CIRCUITS
from controller.site.links import AlarmLinks, EventLinks, ModbusServer, Mqtt
from controller.site.market import Membership
from controller.site.network import BusSettings, CircuitSettings
from controller.site.planning import Planning, Reserve
from controller.site.roles import Connection
from controller.site.scenarios import Scenarios
from controller.site.series import Series, SeriesForm
from controller.site.signals import SignalSettings
from controller.site.web import Web
from drivers.settings import DeviceSettings
from drivers.sharing import check_lines, with_shared_devices

if TYPE_CHECKING:
    AnyAsset = Asset
else:
    AnyAsset = Union[*asset_types().values()]
SeriesKey = tuple[str, str]
"""An asset's name and the dotted path of a series in it, such as `("offices", "curtail.0.price")`."""
Kind = TypeVar("Kind")
BUILT_IN_BUSES: dict[str, Carrier] = {POWER: "power", HEAT: "heat"}


class Location(Settings):
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east."""
    country: str | None = None
    """ISO 3166 code, for public holidays: `DE`, or `DE-BY` with a region."""


class Temperature(Settings):
    history: Series | None = None
    """Measured, in °C."""
    forecast: Series | None = None
    """In °C."""


class Site(Settings):
    name: str
    """Also names the default state folder."""
    timezone: ZoneInfo
    """Such as `Europe/Berlin`. Days and tariffs follow it."""
    currency: str = "EUR"
    """The currency of every price and cost."""
    location: Location = Location()
    temperature: Temperature = Temperature()
    planning: Planning = Planning()
    scenarios: Scenarios | None = None
    reserve: Reserve = Reserve()
    control: Control = Control()
    web: Web = Web()
    mqtt: Mqtt | None = None
    modbus_server: ModbusServer | None = None
    alarms: AlarmLinks = AlarmLinks()
    events: EventLinks = EventLinks()
    market: Membership | None = None
    buses: Annotated[dict[str, BusSettings], Field(max_length=BUSES)] = {}
    """Further buses, by name. `power` and `heat` always exist."""
    circuits: Annotated[dict[str, CircuitSettings], Field(max_length=CIRCUITS)] = {}
    """Limits on parts of the power bus, by name. They may nest."""
    signals: Annotated[dict[str, SignalSettings], Field(max_length=CIRCUITS)] = {}
    """The grid operator's signals, by name. Each limits a circuit or a group of assets."""
    assets: Annotated[dict[str, Annotated[AnyAsset, Field(discriminator="type")]], Field(min_length=1)]
    """The assets, by name. There may be any number of each `type`, but only one `grid`."""

    _file: Path = PrivateAttr(Path("site.yaml"))

    @property
    def file(self) -> Path:
        return self._file

    def of(self, kind: type[Kind]) -> dict[str, Kind]:
        """Return the assets of one class, by name."""
        return {name: asset for name, asset in self.assets.items() if isinstance(asset, kind)}

    @property
    def grid_name(self) -> str | None:
        """Return the name of the grid connection, or None for an island."""
        return next(iter(self.of(Connection)), None)

    @property
    def grid(self) -> Connection | None:
        return next(iter(self.of(Connection).values()), None)

    @property
    def carriers(self) -> dict[str, Carrier]:
        """Return the carrier of every bus, used or not."""
        return BUILT_IN_BUSES | {name: bus.carrier for name, bus in self.buses.items()}

    @property
    def buses_in_use(self) -> list[str]:
        used = {bus for asset in self.assets.values() for bus in asset.buses}
        return [bus for bus in self.carriers if bus in used]

    @property
    def network(self) -> Network:
        """Build the network. Whoever needs it often keeps it."""
        grid = self.grid
        circuits = {ROOT: Circuit(None, None, grid.phase_max_a if grid else None)}
        circuits |= {
            name: Circuit(it.parent, it.max_kw, it.phase_max_a) for name, it in self.circuits.items()
        }
        watched = frozenset(self.circuits.keys() & {signal.circuit for signal in self.signals.values()})
        return Network(self.carriers, circuits, grid.voltage_v if grid else Network.voltage_v, watched)

    @property
    def devices(self) -> dict[str, DeviceSettings]:
        """Return every device by its id: the name of what it belongs to, or `name.1` for a charger."""
        wired: dict[str, CircuitSettings | SignalSettings] = {**self.circuits, **self.signals}
        return {name: part.device for name, part in wired.items() if part.device} | {
            device_id: device
            for name, asset in self.assets.items()
            for device_id, device in asset.device_settings(name).items()
            if device is not None
        }

    @property
    def series(self) -> dict[SeriesKey, SeriesForm]:
        """Return every series of every asset."""
        return {(name, path): form for name, asset in self.assets.items() for path, form in _series_in(asset)}

    _share_devices = field_validator("assets", mode="before")(with_shared_devices)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(grids := self.of(Connection)) > 1:
            raise ValueError(f"there are several grids ({', '.join(grids)}); keep one")
        if self.events.mqtt and not self.mqtt:
            raise ValueError("events.mqtt needs a broker; add mqtt: {host: ...}")
        if (self.events.mqtt or self.events.openadr) and not grids:
            raise ValueError("events speak of the grid, and the site has none; remove events")
        if self.modbus_server and self.modbus_server.port == self.web.port:
            raise ValueError(f"the page is on port {self.web.port} too; give modbus_server another port")
        if self.market and not grids:
            raise ValueError("trades flow through the grid, and the site has none; remove market")
        for name, asset in self.assets.items():
            for taken in (asset.device_settings(name).keys() - {name}) & self.assets.keys():
                raise ValueError(f"{taken} names both an asset and a charger of {name}; rename the asset")
        check_lines(self.devices)
        return self

    @model_validator(mode="after")
    def _hang_on_the_grid(self) -> Self:
        """Pass on the grid's voltage, and take the grid asset's name for the root circuit's."""
        if (grid := self.grid) is None:
            return self
        alias = None if self.grid_name in (ROOT, *self.circuits) else self.grid_name
        for name, circuit in self.circuits.items():
            if circuit.parent == alias:
                self.circuits[name] = circuit.model_copy(update={"parent": ROOT})
        for name, asset in self.assets.items():
            rooted = asset.model_copy(update={"circuit": ROOT}) if asset.circuit == alias else asset
            self.assets[name] = rooted.at_voltage(grid.voltage_v)
        return self


def _series_in(value: object, path: tuple[str, ...] = ()) -> Iterator[tuple[str, SeriesForm]]:
    if isinstance(value, SeriesForm):
        yield ".".join(path), value
    elif isinstance(value, Settings | list):
        for key, part in value if isinstance(value, Settings) else enumerate(value):
            yield from _series_in(part, (*path, str(key)))
