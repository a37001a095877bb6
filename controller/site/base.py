"""What all settings share. A validator's message reads "cause; remedy"."""

from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from drivers import base
from drivers.secrets import Secret


def _fits_a_header(token: SecretStr) -> SecretStr:
    text = token.get_secret_value()
    if not (text.isascii() and text.isprintable() and text == text.strip()):
        raise ValueError("this cannot be sent in an HTTP header; use one line of ASCII")
    return token


Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Token = Annotated[Secret, AfterValidator(_fits_a_header)]


class Settings(base.Settings):
    def require_order(self, low: str, high: str) -> None:
        if getattr(self, low) > getattr(self, high):
            raise ValueError(
                f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}); "
                f"lower {low} or raise {high}"
            )
