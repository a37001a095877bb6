"""Each charger gives a car 11 kW, with 10, 20 and 30 A, and has counted 1,000 kWh."""

import math
from dataclasses import replace

from tests.drivers.profile_cases.notation import (
    Case,
    currents,
    f32,
    f64,
    holding,
    i32,
    i64,
    inputs,
    many,
    one,
    text,
)

PLUGGED = {"plugged": 1, "fault": 0, "charge_kw": 11}
CHARGING = PLUGGED | currents() | {"import_kwh": 1000}
GONE, FAULTY = {"plugged": 0, "fault": 0}, {"fault": 1}
LIMIT, PAUSE = {"limit_a": 10.9}, {"limit_a": 4}
ONE_PHASE, THREE_PHASES = {"phase_count": 1}, {"phase_count": 3}
SAFE = {"safe_a": 6.5}

KEBA = holding(
    {1000: i32(3), 1004: i32(7), 1008: i32(10000, 20000, 30000), 1020: i32(11_000_000), 1036: i32(10**7)}
)
KEBA_FAILSAFE = [one(5016, 6500), one(5018, 60)]
KEBA_PERSISTED = [*KEBA_FAILSAFE, one(5020, 1)]
KEBA_P30 = Case(
    KEBA | holding({1016: i32(304111), 1600: i32(0, 0)}),
    CHARGING,
    [(LIMIT, [*KEBA_PERSISTED, one(5004, 10900), one(5014, 1)]), (PAUSE, [*KEBA_PERSISTED, one(5014, 0)])],
    [(holding({1004: i32(3)}), GONE), (holding({1000: i32(4)}), FAULTY)],
    unit=255,
    parameters=SAFE,
)
ALFEN = Case(
    holding({320: f32(10, 20, 30), 344: f32(11000), 374: f64(1e6), 1201: text("C2", 5)}),
    CHARGING,
    [({"limit_a": 16}, [many(1210, 0x4180, 0)]), ({"limit_a": math.inf}, [many(1210, 0x4200, 0)])],
    [(holding({1201: text("E", 5)}), GONE), (holding({1201: text("F", 5)}), FAULTY)],
)
METERED_AT_1008 = {1008: 10000, 1010: 20000, 1012: 30000, 1020: i32(11000)}
FAILSAFE_AT_2000 = [one(2000, 6), one(2002, 20)]
KEBA_P40 = Case(
    KEBA | holding({1016: i32(4212311)}),
    CHARGING,
    [(LIMIT, [*KEBA_FAILSAFE, one(5004, 10900)]), (PAUSE, [*KEBA_FAILSAFE, one(5004, 0)])],
    unit=255,
    parameters=SAFE,
)
VESTEL = Case(
    inputs({1000: 2, 1004: 3, 1036: i32(10000)} | METERED_AT_1008),
    CHARGING,
    [
        (LIMIT, [*FAILSAFE_AT_2000, one(5004, 10), one(6000, 1)]),
        (PAUSE, [*FAILSAFE_AT_2000, one(5004, 0), one(6000, 1)]),
    ],
    [(inputs({1000: 0, 1004: 1}), GONE), (inputs({1000: 8}), FAULTY)],
    unit=255,
    parameters=SAFE,
)


def go_e_status(car):
    readings = [230, 230, 230, 0, 10, 20, 30, 1800, 3600, 5600, 0, 11000, 99, 99, 99, 0]
    return {"/api/status?filter=car,nrg,eto": {"car": car, "nrg": readings, "eto": 1_000_000}}


def go_e_set(*settings):
    return [("GET", f"/api/set?{each}", "") for each in settings]


GO_E = Case(
    go_e_status(2),
    CHARGING,
    [
        (LIMIT, go_e_set("amp=10", "frc=2")),
        ({"limit_a": math.inf}, go_e_set("amp=16", "frc=2")),
        (PAUSE, go_e_set("frc=1")),
    ],
    [(go_e_status(1), GONE), (go_e_status(5), FAULTY)],
)


def switching(case, to_one, to_three):
    return replace(case, writes=[case.writes[0], (ONE_PHASE, to_one), (THREE_PHASES, to_three)], variants=[])


CASES = {
    "keba-p30": KEBA_P30,
    "keba-p30-phase-switch": switching(
        KEBA_P30, [*KEBA_PERSISTED, one(5052, 0)], [*KEBA_PERSISTED, one(5052, 1)]
    ),
    "keba-p40": KEBA_P40,
    "keba-p40-phase-switch": switching(
        KEBA_P40, [*KEBA_FAILSAFE, one(5052, 0)], [*KEBA_FAILSAFE, one(5052, 1)]
    ),
    "alfen-eve": ALFEN,
    "alfen-eve-phase-switch": switching(ALFEN, [one(1215, 1)], [one(1215, 3)]),
    "go-e-charger": GO_E,
    "go-e-charger-phase-switch": switching(GO_E, go_e_set("psm=1"), go_e_set("psm=2")),
    "bender-cc": Case(
        holding({122: 3, 212: i32(10000, 20000, 30000, 1_000_000, 11000)}),
        CHARGING,
        [(LIMIT, [many(1000, 10)]), (PAUSE, [many(1000, 0)])],
        [
            (holding({122: 1}), GONE),
            (holding({122: 5}), FAULTY),
            (holding({214: i32(-1, -1), 220: i32(-1)}), currents("", (10, 0, 0)) | {"charge_kw": None}),
        ],
        unit=255,
    ),
    "mennekes-amtron-compact": Case(
        holding({256: 5, 1280: f32(10, 20, 30), 1298: f32(11000), 4096: f32(1000)}),
        CHARGING,
        [
            ({"limit_a": 16}, [many(770, *f32(16)), one(3333, 1), one(3328, 21930)]),
            (PAUSE, [one(3333, 0), one(3328, 21930)]),
        ],
        [(holding({256: 1}), GONE)],
        unit=50,
    ),
    "heidelberg-energy-control": Case(
        inputs({5: [7, 100, 200, 300], 14: 11000, 17: i32(1_000_000)}),
        CHARGING,
        [
            (LIMIT, [many(258, 4), many(262, 65), many(261, 109)]),
            (PAUSE, [many(258, 4), many(262, 65), many(261, 0)]),
        ],
        [(inputs({5: 2}), GONE), (inputs({5: 10}), FAULTY | {"plugged": None})],
        parameters=SAFE,
    ),
    "phoenix-charx": Case(
        holding({2238: i32(10000, 20000, 30000, 11_000_000), 2250: i64(1_000_000), 2299: text("C2", 1)}),
        CHARGING,
        [(LIMIT, [many(2301, 10)]), (PAUSE, [many(2301, 0)])],
        [(holding({2299: text("A1", 1)}), GONE), (holding({2299: text("F0", 1)}), FAULTY)],
        parameters={"connector": 2},
    ),
    "vestel-evc04": VESTEL,
    "vestel-evc04-phase-switch": switching(
        VESTEL, [*FAILSAFE_AT_2000, one(405, 0), one(6000, 1)], [*FAILSAFE_AT_2000, one(405, 1), one(6000, 1)]
    ),
    "webasto-next": Case(
        holding({1000: 3, 1004: 3, 1036: i32(1_000_000)} | METERED_AT_1008),
        CHARGING,
        [(LIMIT, [*FAILSAFE_AT_2000, many(5004, 10), one(6000, 1)])],
        [(holding({1000: 0, 1004: 1}), GONE), (holding({1000: 7}), FAULTY)],
        unit=255,
        parameters=SAFE,
    ),
    "abb-terra-ac": Case(
        holding({16392: i32(0, 0x111, 0x8400), 16400: i32(10000, 20000, 30000), 16412: i32(11000)}),
        PLUGGED | currents(),
        [(LIMIT, [many(16640, 0, 10900)]), (PAUSE, [many(16640, 0, 0)])],
        [
            (holding({16396: i32(0)}), GONE),
            (holding({16396: i32(0x0500)}), {"plugged": 1}),
            (holding({16394: i32(0x001, 0x0500)}), GONE),
            (holding({16392: i32(4)}), FAULTY),
        ],
    ),
    "alpitronic-hypercharger": Case(
        inputs({200: 3, 204: i32(11000), 208: 6300, 232: i64(1_000_000)}),
        PLUGGED | {"soc": 0.63, "import_kwh": 1000},
        [({"limit_kw": 150}, [many(200, *i32(150_000))]), ({"limit_kw": 0}, [many(200, 0, 1547)])],
        [(inputs({200: 1, 208: 0}), GONE | {"soc": None}), (inputs({200: 10}), FAULTY)],
        parameters={"connector": 2},
    ),
}
