"""Settings of the daemon's links to other systems: its broker, alarms, and demand-response events."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.site.base import Positive, Settings, Share, Token
from controller.site.feeds import Url
from drivers.mqtt.settings import MqttEndpoint, Tls, Topic
from drivers.secrets import Secret


def _without_last_slash(prefix: str) -> str:
    if prefix.startswith("$") or not prefix.strip("/"):
        raise ValueError(f"nothing can be published under {prefix[:80]!r}; give a name such as emsd/farm")
    return prefix.rstrip("/")


Prefix = Annotated[Topic, AfterValidator(_without_last_slash)]
Name = Annotated[str, Field(min_length=1, max_length=128, coerce_numbers_to_str=True)]


class Mqtt(MqttEndpoint):
    """The broker that gets the site's state, alarms and heartbeat."""

    prefix: Prefix | None = None
    """What every topic starts with. Defaults to `emsd/` and the site's name."""
    every_s: Annotated[float, Field(ge=0.1, le=3600)] = 10.0
    """How often the state and the heartbeat are published."""
    home_assistant: bool = False
    """Announces the site to Home Assistant by MQTT discovery."""
    discovery_prefix: Prefix = "homeassistant"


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
