"""Where a device's web interface is found, and how to log in to it."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from drivers.base import Settings
from drivers.mqtt.settings import Tls
from drivers.secrets import Secret


def _one_path(path: str) -> str:
    if "://" in path.partition("?")[0] or len(path) > 4000 or not path.isprintable() or "#" in path:
        raise ValueError("this is not a path; write what follows the device's url, such as /status")
    return path if path.startswith("/") else f"/{path}"


def _domain_and_name(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", text):
        raise ValueError(f"{text[:80]!r} is not an id of Home Assistant; write it like sensor.grid_power")
    return text


UrlPath = Annotated[str, AfterValidator(_one_path)]
EntityId = Annotated[str, AfterValidator(_domain_and_name)]


class Login(Settings):
    path: UrlPath
    payload: str
    """What is posted, with `{username}` and `{password}`."""
    field: str | None = None
    """Where the reply has a token. Cookies are kept in any case."""


class HttpEndpoint(Settings):
    url: str
    """Such as `http://192.168.1.30`. A point's `path` is added to it."""
    token: Secret | None = None
    """Sent as `Authorization: Bearer`, or in the profile's `token_header`."""
    username: str | None = None
    password: Secret | None = None
    auth: Literal["basic", "digest"] = "basic"
    """How `username` and `password` are sent, unless the profile has a `login`."""
    tls: Tls | None = None
    """The files to use with `https`."""
    check_certificate: bool = True
    """`false` for a device whose certificate cannot be checked. Anyone on its network can then pose as it."""
    timeout_s: Annotated[float, Field(gt=0, le=60)] = 3.0
    """How long a request may take, up to the last byte of its reply."""

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        port = parts.port or (443 if parts.scheme == "https" else 80)
        return "127.0.0.1" if self.host == "localhost" else self.host, port

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or not re.fullmatch(r"[!-~]+", url):
            raise ValueError("this is not a web address; write it like http://192.168.1.30")
        if "@" in parts.netloc:
            raise ValueError("a password in the address would be logged; give username and password")
        if parts.query or parts.fragment:
            raise ValueError("the address has a query; move it into each point's path")
        return url.rstrip("/")

    @model_validator(mode="after")
    def _logs_in_one_way(self) -> Self:
        if self.token and self.password:
            raise ValueError("there is both a token and a password; keep one")
        if self.token and not re.fullmatch(r"[!-~]+( [!-~]+)*", self.token.get_secret_value()):
            raise ValueError("the token has characters that HTTP cannot carry; copy it again")
        if (self.username or self.auth == "digest") and not self.password:
            raise ValueError("the password is missing; add password")
        if self.tls and not self.url.lower().startswith("https"):
            raise ValueError("tls has no effect on http; begin the url with https")
        return self
