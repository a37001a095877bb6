"""Where a broker is found, and what makes a topic."""

import ssl
from typing import Annotated, Self

from pydantic import AfterValidator, field_validator, model_validator

from drivers.base import ExistingFile, Host, Port, Settings, tls_context
from drivers.secrets import Secret


def _one_topic(topic: str) -> str:
    if not 0 < len(topic) <= 1000 or not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError(f"{topic[:80]!r} does not name one topic; write it out in full, without + or #")
    return topic


Topic = Annotated[str, AfterValidator(_one_topic)]


class Tls(Settings):
    ca: ExistingFile | None = None
    """The authority that signed the broker's certificate. Defaults to those the system trusts."""
    cert: ExistingFile | None = None
    """A client certificate."""
    key: ExistingFile | None = None
    """Its private key, unless that is in `cert`."""

    def context(self) -> ssl.SSLContext:
        return tls_context(ssl.Purpose.SERVER_AUTH, self.ca, self.cert, self.key)

    @model_validator(mode="after")
    def _files_are_usable(self) -> Self:
        if self.key and not self.cert:
            raise ValueError("there is a key without its certificate; add cert")
        self.context()
        return self


class MqttEndpoint(Settings):
    host: Host
    port: Port | None = None
    """Defaults to 1883, and with TLS to 8883."""
    username: str | None = None
    password: Secret | None = None
    tls: Tls | None = None
    """`true`, or the files to use. The broker's certificate and name are always checked."""

    @property
    def address(self) -> tuple[str, int]:
        return self.host, self.port or (8883 if self.tls else 1883)

    @field_validator("tls", mode="before", json_schema_input_type=bool | Tls | None)
    @classmethod
    def _switch_or_files(cls, tls: object) -> object:
        return {} if tls is True else None if tls is False else tls

    @model_validator(mode="after")
    def _password_has_user(self) -> Self:
        if self.password and not self.username:
            raise ValueError("there is a password without a user; add username")
        return self
