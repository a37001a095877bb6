"""Demand on any bus, which may be shifted, curtailed or shed.

`plan` serves the forecast demand, less what is shifted, curtailed or lost. `control` estimates the baseline,
which is what the load would draw if left alone, and which a limit or an open switch hides. `demand_response`
prices each reduction below that baseline, and `contactor` times a load that can only be switched.
"""

from controller.assets.load.settings import HeatLoad, Load
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (HeatLoad, Load))
