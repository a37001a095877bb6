"""The forms in which a site file gives a value that changes with time."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from controller.site.base import Settings


class SeriesForm(Settings):
    """Base of every form."""


class Constant(SeriesForm):
    value: float


Series = Annotated[
    Any, BeforeValidator(lambda raw: Constant(value=raw) if isinstance(raw, int | float) else raw)
]
ZERO = Constant(value=0.0)
