"""Car parks with their chargers.

In each tick, a `charger` follows the car at it:

1. `visits` decides whether this is still the same car, and `targets` what it is to get.
2. `meter` turns the readings into energy, and into samples that are known to answer an offer.
3. From those, `vehicle` learns the car's phases and rate, and `waking` what to do if it takes nothing.
   `wiring` finds the phases that it loads at the site's meter.

`requests` then says what each car must have and would like, by its deadline, its mode and the plan. `control`
makes an offer of each request. With the awards, `switching` decides between one phase and three, and
`deadlines` finds the cars that have no time to spare together, and those whose target is at risk.
"""

from controller.assets.ev.settings import EvChargers
from controller.network.alarm_type import AlarmType
from controller.network.registry import AssetKind

ALARMS = (
    AlarmType(
        "target:CHARGER",
        "The car may not get its energy by its departure. It takes nothing, is too slow, cannot be steered, "
        "or shares a limit with too many others.",
        "Look for a timer or a charge limit in the car, and plug it in again. Otherwise give it more time, "
        "or lower the needs of other cars.",
    ),
)
KIND = AssetKind(__name__, (EvChargers,), ALARMS)
