"""Sources that the weather drives: PV, wind and solar heat.

`plan` uses what is available, less what is curtailed. `control` sets the limit to what the site could take,
so that a sudden rise breaks no limit. While a limit hides what is available, which `curtailment` detects, it
probes for more.
"""

from controller.assets.source.settings import Pv, SolarHeat, Wind
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Pv, SolarHeat, Wind))
