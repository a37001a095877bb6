"""How uncertainty is turned into scenarios."""

from typing import Literal

from controller.site.base import Settings, Share


class Scenarios(Settings):
    method: Literal["correlated", "given"] = "correlated"
    probabilities: list[Share] | None = None
