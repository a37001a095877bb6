"""Settings of the page and the HTTP API."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Settings, Token
from controller.site.errors import quoted
from drivers.base import Host, is_loopback

Role = Literal["viewer", "operator", "driver"]


class User(Settings):
    role: Role
    """A viewer only reads. An operator may do everything. A driver sets the car at `chargers`."""
    token: Token
    chargers: list[str] = []
    """A driver's chargers, such as `car_park.2`. A car park's name stands for all of its chargers."""

    def may_set_car_at(self, charger: str) -> bool:
        return self.role == "operator" or not {charger, charger.rpartition(".")[0]}.isdisjoint(self.chargers)

    @model_validator(mode="after")
    def _only_drivers_have_chargers(self) -> Self:
        if self.role == "driver" and not self.chargers:
            raise ValueError("the driver has no charger; add chargers, such as [car_park.1]")
        if self.role != "driver" and self.chargers:
            raise ValueError("only a driver has chargers; remove them, or set role: driver")
        return self


class Web(Settings):
    host: Host = "127.0.0.1"
    """The address to listen on. Beyond loopback it needs a token, for reads too."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8080
    token: Token | None = None
    """An operator's. Without it, and without an operator in `users`, nothing can be steered."""
    users: Annotated[dict[str, User], Field(max_length=1000)] = {}
    """The users, by the name that the journal shows."""
    driver_secret: Token | None = None
    """The links to the driver's page are made from it. Defaults to `token`."""
    proxy_names: list[Host] = []
    """Host names under which a reverse proxy passes requests on. With any, reads need a token too."""

    @property
    def all_users(self) -> list[tuple[str | None, User]]:
        """List the users with their names. The holder of `token` is an operator without a name."""
        nameless = [(None, User.model_construct(role="operator", token=self.token))] if self.token else []
        return [*nameless, *self.users.items()]

    @property
    def has_operator(self) -> bool:
        return any(user.role == "operator" for _, user in self.all_users)

    @property
    def is_private(self) -> bool:
        """Say whether only programs on this machine can reach it."""
        return is_loopback(self.host) and not self.proxy_names

    @property
    def url(self) -> str:
        """Return its address as seen from this machine."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://[{host}]:{self.port}" if ":" in host else f"http://{host}:{self.port}"

    @property
    def public_url(self) -> str:
        """Return its address as seen from other machines, as far as the settings tell it."""
        return f"https://{self.proxy_names[0]}" if self.proxy_names else self.url

    @model_validator(mode="after")
    def _wider_needs_a_token(self) -> Self:
        if not self.is_private and not self.all_users:
            opening = "proxy_names" if self.proxy_names else f"host {self.host}"
            raise ValueError(
                f"{opening} opens the page beyond this machine, but there is no token; "
                "set web.token, or listen on 127.0.0.1 only"
            )
        return self

    @model_validator(mode="after")
    def _tokens_differ(self) -> Self:
        holders: dict[str, str] = {}
        for name, user in self.all_users:
            label = "web.token" if name is None else quoted(name)
            if (first := holders.setdefault(user.token.get_secret_value(), label)) != label:
                raise ValueError(f"{first} and {label} have the same token; give each user their own")
        return self
