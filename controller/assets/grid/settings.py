"""Settings of the connection to the public grid."""

from typing import Literal

from controller.network.topology import PHASE_CURRENTS
from controller.site.roles import Connection


class Grid(Connection):
    reads = ("power_kw", "connected", *PHASE_CURRENTS)

    type: Literal["grid"]
