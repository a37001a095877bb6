"""Settings of the daemon's links to other systems: its broker, Modbus server, alarms and events."""

from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, Field, IPvAnyNetwork, field_validator, model_validator

from controller.site.base import Positive, Settings, Share, Token
from controller.site.feeds import Url
from drivers.base import Host
from drivers.mqtt.settings import MqttEndpoint, Tls, Topic
from drivers.secrets import Secret

BLOCK_STARTS = range(1000, 65500, 100)
"""Where the Modbus registers of an asset may begin."""


def _without_last_slash(prefix: str) -> str:
    if prefix.startswith("$") or not prefix.strip("/"):
        raise ValueError(f"nothing can be published under {prefix[:80]!r}; give a name such as emsd/farm")
    return prefix.rstrip("/")


Prefix = Annotated[Topic, AfterValidator(_without_last_slash)]
Name = Annotated[str, Field(min_length=1, max_length=128, coerce_numbers_to_str=True)]
Control = Literal["pause", "backup", "comfort", "cars"]


class Mqtt(MqttEndpoint):
    """The broker that gets the site's state, alarms and heartbeat."""

    prefix: Prefix | None = None
    """What every topic starts with. Defaults to `emsd/` and the site's name."""
    every_s: Annotated[float, Field(ge=0.1, le=3600)] = 10.0
    """How often the state and the heartbeat are published."""
    home_assistant: bool = False
    """Announces the site to Home Assistant by MQTT discovery."""
    discovery_prefix: Prefix = "homeassistant"
    controls: list[Control] = []
    """What Home Assistant may set: any of `pause`, `backup`, `comfort` and `cars`, or `true` for all.
    Whoever may publish on the broker can then set it too."""
    control_h: Annotated[Positive, Field(le=168)] = 24.0
    """How long a pause, a backup reserve or a comfort band from Home Assistant lasts."""

    @field_validator("controls", mode="before", json_schema_input_type=bool | list[Control])
    @classmethod
    def _all_or_none(cls, given: object) -> object:
        return list(get_args(Control) if given else ()) if isinstance(given, bool) else given

    @model_validator(mode="after")
    def _controls_are_announced(self) -> Self:
        if self.controls and not self.home_assistant:
            raise ValueError("controls are for Home Assistant; add home_assistant: true")
        return self


class ModbusServer(Settings):
    """Serves the site to a building management system, as unit 1. `emsd registers` prints its map."""

    host: Host = "127.0.0.1"
    """The address to listen on."""
    port: Annotated[int, Field(ge=1, le=65535)] = 1502
    writable: bool = False
    """Takes limits, a pause and overrides. Modbus has no login, so name the `clients` too."""
    clients: list[IPvAnyNetwork] = []
    """The addresses or networks that may connect, such as `10.0.0.7` or `10.0.0.0/24`. Defaults to all."""
    heartbeat_s: Annotated[float, Field(ge=1, le=86400)] | None = None
    """All commands lapse when no client has written for this long. Without it they stand until lifted."""
    addresses: dict[str, int] = {}
    """The first register of an asset's or device's block, by name, in place of the one that emsd picks."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.heartbeat_s and not self.writable:
            raise ValueError("no client can send a heartbeat; add writable: true, or remove heartbeat_s")
        starts = list(self.addresses.values())
        for start in starts:
            if start not in BLOCK_STARTS:
                allowed = f"a multiple of {BLOCK_STARTS.step} from {BLOCK_STARTS[0]} to {BLOCK_STARTS[-1]}"
                raise ValueError(f"no block can begin at {start}; give {allowed}")
            if starts.count(start) > 1:
                raise ValueError(f"two blocks begin at {start}; move one")
        return self


class WebService(Settings):
    url: Url
    """Treated as a secret, since it often holds one."""
    token: Token | None = None
    """Sent as `Authorization: Bearer`."""
    timeout_s: Annotated[Positive, Field(le=300)] = 20.0
    tls: Tls | None = None
    """A private authority, or a client certificate."""

    @model_validator(mode="before")
    @classmethod
    def _address_alone(cls, given: object) -> object:
        is_secret = isinstance(given, dict) and bool(given.keys() & {"env", "file", "credential"})
        return {"url": given} if isinstance(given, str) or is_secret else given


class Webhook(WebService):
    format: Literal["json", "text"] = "json"
    """`text` posts only the sentence, for services that show a body as it is."""


class Heartbeat(WebService):
    every_s: Annotated[float, Field(ge=0.1, le=86400)] = 60.0


class AlarmLinks(Settings):
    webhook: Webhook | None = None
    """Gets a POST when an alarm is raised or cleared. May be the address alone."""
    heartbeat: Heartbeat | None = None
    """Gets a GET for as long as the control loop ticks. May be the address alone."""


class OpenAdr(WebService):
    """An OpenADR 3 server (VTN). `url` is what comes before `/events`."""

    version: Literal["3.0", "3.1"] = "3.1"
    """The server's version of OpenADR: `3.0` or `3.1`."""
    client_id: Name | None = None
    client_secret: Secret | None = None
    token_url: Url | None = None
    """Defaults to `auth/token` under `url`."""
    scope: str | None = None
    program_id: Name | None = None
    """Without it, the events of every program that the server shows are followed."""
    ven_name: Name | None = None
    """What events may name as their target, and what reports are signed with. Without it, they are signed
    with the site's name."""
    targets: list[Name] = []
    """Further targets that mean this site, such as its groups. In 3.0 as `GROUP:north`."""
    poll_s: Annotated[float, Field(ge=0.1, le=86400)] = 60.0

    @field_validator("version", mode="before", json_schema_input_type=str | float)
    @classmethod
    def _major_and_minor(cls, version: object) -> object:
        return ".".join(str(version).split(".")[:2])

    @model_validator(mode="after")
    def _logs_in_one_way(self) -> Self:
        if (self.client_id is None) != (self.client_secret is None):
            raise ValueError("client_id and client_secret go together; give both or neither")
        if self.client_id and self.token:
            raise ValueError("there are two ways to log in; keep either token or client_id")
        return self


class EventLinks(Settings):
    openadr: OpenAdr | None = None
    mqtt: bool = False
    """Takes events from the broker of the `mqtt` section. Whoever may publish there can limit the site."""
    shed_shares: tuple[Share, Share, Share] = (0.25, 0.5, 1.0)
    """The share of planned import that each of OpenADR's SIMPLE levels 1, 2 and 3 asks to give up."""
