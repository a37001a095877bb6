"""Where the central system listens, and which charger it expects there."""

import ssl
from importlib.util import find_spec
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from drivers.base import ExistingFile, Host, Port, Settings, is_loopback, tls_context
from drivers.secrets import Secret

READS = (
    *("plugged", "charge_kw", "session", "phases", "soc", "fault", "import_kwh"),
    *("current_l1_a", "current_l2_a", "current_l3_a"),
)
"""A card's `tag` and a car's own needs are read too where they come, but nothing may count on them."""
WRITES = ("limit_a",)

Version = Literal["1.6", "2.0.1"]
RateUnit = Literal["A", "W"]
Habit = Literal[
    "clock_slow",
    "ends_at_zero",
    "energy_only",
    "leftover_profile",
    "no_pong",
    "slow_samples",
    "station_meter",
    "watts_only",
]


class Supply(NamedTuple):
    """What feeds a charger, as its asset states it. It turns amperes into watts."""

    phases: int = 3
    voltage_v: float = 230.0


class ServerTls(Settings):
    cert: ExistingFile
    key: ExistingFile | None = None
    """The private key, unless that is in `cert`."""

    def context(self) -> ssl.SSLContext:
        return tls_context(ssl.Purpose.CLIENT_AUTH, None, self.cert, self.key)

    @model_validator(mode="after")
    def _files_are_usable(self) -> Self:
        self.context()
        return self


class OcppEndpoint(Settings):
    host: Host = "127.0.0.1"
    """The gateway's own address to listen on."""
    port: Port = 9000
    station: Annotated[str, Field(pattern=r"^[^/:]{1,48}$", coerce_numbers_to_str=True)]
    """The charger's identity: the last part of the URL that it dials."""
    connector: Annotated[int, Field(ge=1, le=100)] = 1
    """The connector's number. In OCPP 2.0.1, it is the EVSE's."""
    version: Annotated[Version, BeforeValidator(str)] | None = None
    """The only version of OCPP that it may speak. Defaults to the charger's first choice."""
    password: Secret | None = None
    """The charger's authorization key, for HTTP basic authentication."""
    trusted_network: bool = False
    """Admits the charger without a password beyond loopback."""
    tls: ServerTls | None = None
    id_tags: tuple[str, ...] | None = None
    """The cards that may charge. Defaults to any."""
    valid_s: Annotated[int, Field(ge=20, le=86400)] = 180
    """How long a limit holds before the charger falls to its safe current. It is renewed at a third."""
    stack_levels: Literal[1, 2] | None = None
    """1 puts limit and safe current into one profile. Defaults to what the charger reports."""
    relative_profiles: bool = False
    """Set this for a charger that takes only schedules that count from the start of charging."""
    start_tag: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """Starts charging under this card's number as soon as a car is plugged in."""
    switches_phases: bool = False
    """The charger changes between one and three phases when a profile's `numberPhases` says so."""
    rate_unit: RateUnit | None = None
    """The unit of limits. Defaults to the one that the charger reports, or else accepts."""
    verify_schedule: bool = True
    """Compares the charger's composite schedule with the limit, and raises an alarm if they differ."""
    simulated_habits: tuple[Habit, ...] = ()
    """The habits of real chargers that `emsd simulate` gives this one."""

    @property
    def station_settings(self) -> object:
        """Return what all connectors of a station must agree on."""
        return self.port, self.password, self.id_tags, self.stack_levels, self.version, self.rate_unit

    @property
    def points(self) -> frozenset[str]:
        return frozenset((*READS, *WRITES, *(["phase_count"] if self.switches_phases else [])))

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not (self.password or self.trusted_network or is_loopback(self.host)):
            raise ValueError(
                "anyone on the network could pose as this charger; set password, or trusted_network: true"
            )
        if not find_spec("ocpp"):
            raise ValueError(
                "OCPP support is not installed; in your clone of emsd, run: pip install '.[ocpp]'"
            )
        return self
