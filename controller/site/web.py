"""Settings of the page and the HTTP API."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.site.base import Settings, Token
from drivers.base import Host, is_loopback


class Web(Settings):
    host: Host = "127.0.0.1"
    """The address to listen on. Beyond loopback it needs `token`, for reads too."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8080
    token: Token | None = None
    """Every write needs it. Without one there are no writes."""
    proxy_names: list[Host] = []
    """Host names under which a reverse proxy passes requests on. With any, reads need `token` too."""

    @property
    def is_private(self) -> bool:
        """Only programs on this machine can reach it."""
        return is_loopback(self.host) and not self.proxy_names

    @property
    def url(self) -> str:
        """As seen from this machine."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"

    @model_validator(mode="after")
    def _wider_needs_a_token(self) -> Self:
        if not self.is_private and self.token is None:
            opening = "proxy_names" if self.proxy_names else f"host {self.host}"
            raise ValueError(
                f"{opening} opens the page beyond this machine, but there is no token; "
                "set web.token, or listen on 127.0.0.1 only"
            )
        return self
