"""The hybrid inverters that are read, at least in part, through SunSpec. They are in the others' state."""

from tests.drivers.profile_cases.hybrids import (
    CHARGE,
    DISCHARGE,
    DISCHARGING,
    EXPORTED,
    IMPORTED,
    REST,
    SUNNY,
    low_first_f32,
)
from tests.drivers.profile_cases.notation import (
    RELEASE,
    Case,
    currents,
    holding,
    i32,
    many,
    one,
    sunspec,
    text,
)

SOLAREDGE_ENABLE = [one(57348, 4), one(57354, 7), many(57355, 60, 0)]
SUNSPEC_METER = {3: [100, 200, 300, -1], 16: 50, 38: i32(500_000), 46: i32(1_000_000)}
SUNSPEC_METERED = currents("grid.") | IMPORTED | EXPORTED | {"grid.frequency_hz": 50}
# Model 160 starts at 40253 and 124 at 40343, as on a GEN24 that is set to integers.
GEN24_INPUTS = (("MPPT 1", 30000), ("MPPT 2", 20000), ("StCha 3", 20000), ("StDisCha 4", 0))
GEN24 = sunspec(
    "Fronius",
    (103, 50, {14: 3000, 16: 50, 24: i32(500_000), 38: 4}),
    (120, 26, {3: 10000}),
    (121, 30, {2: 10000}),
    (122, 44, {}),
    (123, 24, {23: -2}),
    (
        160,
        88,
        {4: -1, 8: 4}
        | {11 + 20 * index: text(name, 8) for index, (name, _) in enumerate(GEN24_INPUTS)}
        | {21 + 20 * index: power for index, (_, power) in enumerate(GEN24_INPUTS)},
    ),
    (124, 24, {2: 10000, 5: 3, 8: 6300, 22: -2, 25: -2}),
)


def solaredge_limits(charge_w, discharge_w):
    return [many(57358, *low_first_f32(charge_w)), many(57360, *low_first_f32(discharge_w))]


CASES = {
    "fronius-gen24": Case(
        holding(GEN24) | holding(sunspec("Fronius", (203, 105, SUNSPEC_METER | {18: -1500})), unit=200),
        SUNNY
        | SUNSPEC_METERED
        | {
            "pv.frequency_hz": 50,
            "pv.export_kwh": 500,
            "pv.fault": 0,
            "pv.rated_kw": 10,
            "battery.rated_kw": 10,
        },
        [
            (CHARGE, [one(40358, 60), one(40360, 1), many(40355, -3000, 3000), one(40348, 3)]),
            (DISCHARGE, [one(40358, 60), many(40355, 4000, -4000), one(40348, 3)]),
            (RELEASE, [one(40348, 0)]),
            # The limit is on the AC side, and the battery takes 2 kW of the PV before that.
            ({"limit_kw": 4}, [one(40234, 60), one(40232, 2000), one(40236, 1)]),
        ],
        [(holding({40274: 0, 40294: 0, 40314: 0, 40334: 20000}), {"pv.power_kw": 0} | DISCHARGING)],
    ),
    "solaredge-storedge": Case(
        holding(
            sunspec(
                "SolarEdge ",
                (103, 50, {31: [30000, -1]}),
                (1, 65, {2: text("WattNode", 16)}),
                (203, 105, SUNSPEC_METER | {18: 1500}),
            )
        )
        | holding({57716: low_first_f32(2000), 57732: low_first_f32(63)}),
        SUNNY | SUNSPEC_METERED,
        [
            (CHARGE, [*SOLAREDGE_ENABLE, *solaredge_limits(3000, 0), one(57357, 3)]),
            (REST, [*SOLAREDGE_ENABLE, *solaredge_limits(0, 0), one(57357, 7)]),
            (DISCHARGE, [*SOLAREDGE_ENABLE, *solaredge_limits(0, 4000), one(57357, 4)]),
            (RELEASE, [one(57357, 7), *solaredge_limits(5000, 5000)]),
        ],
        [
            (holding({40100: 20000, 57716: low_first_f32(-2000)}), {"pv.power_kw": 0} | DISCHARGING),
            (holding({57716: [0xFFFF, 0xFF7F]}), {"battery.power_kw": None}),
        ],
    ),
}
