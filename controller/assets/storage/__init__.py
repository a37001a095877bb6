"""Batteries, tanks and any other store of energy.

`plan` carries the level from step to step, and gives each step's value of stored energy. `control` prices its
offers by that value. A store on an electric bus follows a setpoint, unless it forms an island's grid; any
other takes what its bus leaves. `reach` learns where a battery gives less than its rating, and `backup` keeps
the reserve for an outage.
"""

from controller.assets.storage.settings import Battery, EnergyStore, HeatStore
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Battery, EnergyStore, HeatStore))
