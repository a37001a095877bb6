"""What each profile must read and write, worked out from its sources and not from the profile.

Driver and simulator share a profile, so they would agree on a wrong register or sign. A case holds the raw
values that the device serves, all the readings that must come of them, and the requests that each command
must cause on a device that has not been written to before. A variant changes some raw values, and checks a
few readings.
"""

from tests.drivers.profile_cases import (
    batteries,
    chargers,
    heat_pumps,
    hybrids,
    machines,
    meters,
    sunspec_hybrids,
)

GROUPS = (batteries, chargers, heat_pumps, hybrids, machines, meters, sunspec_hybrids)
CASES = {name: case for group in GROUPS for name, case in group.CASES.items()}
