"""Settings of the connection to the public grid."""

from collections.abc import Iterable
from typing import Literal

from controller.network.topology import PHASE_CURRENTS
from controller.site.look import Look
from controller.site.roles import Connection

PYLON = "M6 22l6-20 6 20M5 7h14M3 12h18M7.5 17h9"


class Grid(Connection):
    reads = ("power_kw", "connected", *PHASE_CURRENTS)
    look = Look("Grid", PYLON, (220, 12, 58), 200)
    also_called = ("mains", "utility")

    type: Literal["grid"]

    @classmethod
    def draft_for(cls, kind: str, rating: str, writable: Iterable[str]) -> list[str] | None:
        keys = "import_max_kw: 30", "export_max_kw: 30", "import_price: 0.3"
        return [f"{key}  # fill in" for key in keys] if kind == "meter" else None
