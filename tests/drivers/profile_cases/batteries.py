"""Batteries that have an inverter of their own."""

from tests.drivers.profile_cases.notation import RELEASE, Case, holding, i32, inputs, many, one, sunspec

CHARGING = {"power_kw": -1.5, "soc": 0.63}
GX_BATTERY = holding({840: [520, 288, 1500, 63]}, unit=100)
GX = GX_BATTERY | holding({820: [500, 0, 0], 908: i32(500, 0, 0)}, unit=100)
GX_VARIANTS = [
    # A GX casts 36 kW to 16 bits, and serves what it does not know as 0.
    (holding({840: [520, -6923, -36000]}, unit=100), {"power_kw": 36}),
    (holding({840: [520, 13462, 70000]}, unit=100), {"power_kw": -70}),
    (holding({840: [0, 0, 0, 0]}, unit=100), {"soc": None}),
    (holding({843: 0}, unit=100), {"soc": 0}),
]
SMA = holding({30775: i32(-1500), 30845: i32(63)})
SMA_VARIANTS = [(holding({30775: [0x8000, 0], 30845: i32(-1)}), {"power_kw": None, "soc": None})]
# Model 121 then starts at 40069, 64201 at 40101 and 64202 at 40155.
KACO = sunspec(
    "KACO",
    (121, 30, {2: 5000, 22: 1}),
    (64201, 52, {5: 11, 35: -150, 46: -1, 51: 1}),
    (64202, 14, {6: [-1, -1]}),
)
KACO_LIMITS = [one(40163, 6500), one(40164, 800), one(40166, 8500), one(40167, 800), one(40170, 1)]
KACO_WATCHDOG = [*KACO_LIMITS, one(40109, 60)]
RACK = {"soc": 0.63, "fault": 0, "charge_max_kw": 35, "discharge_max_kw": 70}


def sma_six(*values):
    addresses = (40236, 40793, 40795, 40797, 40799, 40801)
    return [many(address, 0, value) for address, value in zip(addresses, values, strict=True)]


CASES = {
    # The grid gives 0.5 kW while the battery takes 1.5 kW, so the rest of the site gives 1 kW.
    "victron-ess-mode2": Case(
        GX,
        CHARGING | {"grid_kw": 0.5},
        [({"setpoint_kw": 2}, [many(2716, *i32(-3000))]), (RELEASE, [many(2716, 0, 0)])],
        [*GX_VARIANTS, (holding({820: [35000] * 3, 908: i32(35000) * 3}, unit=100), {"grid_kw": 105})],
        unit=100,
    ),
    "victron-ess-mode2-flash": Case(
        GX,
        CHARGING | {"grid_kw": 0.5},
        [({"setpoint_kw": -4}, [one(2700, 3000)]), (RELEASE, [one(2700, 0)])],
        [*GX_VARIANTS, (holding({908: [None] * 6}, unit=100), {"grid_kw": 0.5})],
        unit=100,
    ),
    "victron-ess-mode3": Case(
        GX_BATTERY,
        CHARGING,
        [({"setpoint_kw": -6}, [one(37, 2000), one(40, 2000), one(41, 2000)])],
        GX_VARIANTS,
        unit=227,
    ),
    "victron-ess-mode3-one-phase": Case(
        GX_BATTERY, CHARGING, [({"setpoint_kw": 1}, [one(37, -1000)])], GX_VARIANTS, unit=227
    ),
    "sma-sunny-island": Case(
        SMA,
        CHARGING,
        [
            ({"setpoint_kw": -3}, [many(40149, *i32(-3000)), many(40151, 0, 802)]),
            (RELEASE, [many(40151, 0, 803)]),
        ],
        SMA_VARIANTS,
        unit=3,
    ),
    "sma-sunny-boy-storage": Case(
        SMA,
        CHARGING,
        [
            ({"setpoint_kw": -2}, sma_six(2289, 2000, 2000, 0, 0, 0)),
            ({"setpoint_kw": 0}, sma_six(2424, 0, 0, 0, 0, 0)),
            ({"setpoint_kw": 1.5}, sma_six(2290, 0, 0, 1500, 1500, 0)),
            (RELEASE, sma_six(2424, 0, 5000, 0, 5000, 0)),
        ],
        SMA_VARIANTS,
        unit=3,
    ),
    "kaco-gridsave": Case(
        holding(KACO),
        {"power_kw": -1.5, "rated_kw": 50, "fault": 0},
        [({"setpoint_kw": -10}, [*KACO_LIMITS, one(40110, 0), one(40110, -200), *KACO_WATCHDOG])],
        [(holding({40106: 12}), {"fault": 1})],
        (holding({40106: 1}), [*KACO_LIMITS, one(40110, 0), one(40105, 11), *KACO_WATCHDOG]),
        parameters={"min_v": 650, "max_v": 850, "max_a": 80},
    ),
    "sinexcel": Case(
        holding({32: 0b1100, 122: -150}),
        {"power_kw": -1.5, "fault": 0},
        [({"setpoint_kw": -10}, [one(327, 60), one(135, 0), one(135, -100)])],
        [(holding({32: 1}), {"fault": 1})],
        (holding({32: 0b1000}), [one(327, 60), one(135, 0), one(650, 1)]),
    ),
    "refustore-88k": Case(
        holding({40084: -150, 40108: 9, 40152: 8800}),
        {"power_kw": -1.5, "rated_kw": 88, "fault": 0},
        [({"setpoint_kw": -22}, [many(40187, 0), many(40187, -250), many(40191, 1), many(40231, 1)])],
        [(holding({40108: 7}), {"fault": 1})],
        (holding({40108: 8}), [many(40187, 0), many(40231, 4)]),
    ),
    "pylontech-powercube": Case(
        holding({4352: 0x0801, 4355: 7000, 4359: 63, 4362: i32(5000), 4365: i32(-10000)}),
        RACK,
        variants=[(holding({4352: 0b1011, 4365: i32(0)}), {"fault": 1, "discharge_max_kw": 0})],
        start_up=(holding({4352: 0x2000}), [one(4240, 0x55)]),
    ),
    "byd-commercial": Case(
        holding({8208: 3, 8448: 7000, 8451: 63, 8556: [500, 1000]}),
        RACK,
        variants=[(holding({8208: 4}), {"fault": 1})],
        start_up=(holding({8208: 0}), [one(8208, 1)]),
    ),
    "ads-tec-storaxe": Case(inputs({1: -15, 125: 63}), CHARGING, unit=2),
}
