"""The connection to the public grid.

It takes whatever the site does not balance, and gets no setpoint. `plan` and `control` state its limits and
prices, so that other assets are moved instead. The prices come from `controller.tariff`, for which `metering`
records each tick. `control` also notices a stuck meter and the loss of the grid.
"""

from controller.assets.grid.settings import Grid
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Grid,))
