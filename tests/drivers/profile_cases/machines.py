"""CHP units and gensets. Each gives 45 kW under remote control, but for the small Dachs."""

from tests.drivers.profile_cases.notation import (
    RELEASE,
    Case,
    coil,
    coils,
    f32,
    holding,
    i32,
    inputs,
    many,
    one,
    text,
)

WORKING = {"power_kw": 45, "running": 1, "fault": 0}
REMOTE = WORKING | {"remote": 1}
TRIPPED, BY_HAND = {"running": 0, "fault": 1}, {"remote": 0}
START, STOP = {"run": 1}, {"run": 0}
DACHS_KEYS = "/getKey?k=Hka_Mw1.sWirkleistung&k=Hka_Mw1.usDrehzahl&k=Hka_Bd.bStoerung"
DACHS_REQUEST = "Stromf_Ew.Anforderung_GLT.bAktiv={}&Stromf_Ew.Anforderung_GLT.bAnzahlModule=1"


def dachs(power_kw, rpm, error):
    return {
        DACHS_KEYS: f"Hka_Mw1.sWirkleistung={power_kw}\nHka_Mw1.usDrehzahl={rpm}\nHka_Bd.bStoerung={error}\n"
    }


CASES = {
    "generic-chp": Case(
        holding({0: 0b101, 2: i32(45000, 70000)}),
        REMOTE | {"heat_kw": 70},
        [
            (START | {"setpoint_kw": 70}, [one(102, 1), many(104, 1, 4464), one(101, 1), one(100, 1)]),
            ({"heat_setpoint_kw": 5}, [many(106, 0, 5000), one(101, 1), one(100, 1)]),
            (RELEASE, [one(100, 0)]),
        ],
    ),
    "kw-energie-smartblock": Case(
        holding({0: 0b101, 16: 0b10011001, 34: 450, 70: i32(123456), 108: 4711}),
        REMOTE | {"export_kwh": 123456},
        [
            (START | {"setpoint_kw": 30}, [many(109, 0b11000101), many(111, 600), many(119, 4711)]),
            (STOP, [many(109, 1), many(119, 4711)]),
            (RELEASE, [many(109, 0)]),
        ],
        [(holding({0: 0b10, 16: 0b100}), TRIPPED | BY_HAND), (holding({0: 0b100000}), {"fault": 1})],
        parameters={"rated_kw": 50},
    ),
    "wolf-chp": Case(
        holding({2: 0b11011, 11: 1 << 9, 263: 45, 314: 1500}),
        REMOTE | {"rpm": 1500},
        [
            (START | {"setpoint_kw": 30}, [many(6358, 2, 1, 38), many(6358, 2, 30, 35)]),
            (STOP, [many(6358, 2, 0, 38)]),
        ],
        [(holding({2: 0b1010, 11: 1 << 11, 314: 0}), TRIPPED | BY_HAND)],
        parameters={"command_gap_s": 0},
    ),
    "viessmann-vitobloc": Case(
        holding({16386: 3, 16436: 45}), WORKING, variants=[(holding({16386: 4}), TRIPPED)]
    ),
    "senertec-dachs": Case(
        inputs({8012: [5500, 2, 55]}),
        WORKING | {"power_kw": 5.5},
        [
            (START | {"setpoint_kw": 4}, [one(8300, 1234), one(8301, 4000)]),
            (STOP, [one(8300, 1234), one(8301, 0)]),
            (RELEASE, [one(8300, 1234), one(8301, 0)]),
        ],
        [(inputs({8013: 4}), TRIPPED)],
        parameters={"pin": 1234},
    ),
    "senertec-dachs-msr2": Case(
        dachs(5.5, 2450, 0),
        WORKING | {"power_kw": 5.5, "rpm": 2450},
        [
            (START, [("POST", "/setKeys", DACHS_REQUEST.format(1))]),
            (STOP, [("POST", "/setKeys", DACHS_REQUEST.format(0))]),
        ],
        [(dachs(0, 0, 122), TRIPPED)],
    ),
    "deep-sea-gencomm": Case(
        holding({768: [1, 32841], 772: 1, 774: 0x0400, 1030: [1500, 501], 1408: 3, 1536: i32(45000)}),
        REMOTE | {"rpm": 1500, "frequency_hz": 50.1},
        [(START, [many(4104, 35732, 65535 - 35732)]), (STOP, [many(4104, 35733, 65535 - 35733)])],
        [
            (holding({772: 2, 774: 0x1000, 1408: 0}), TRIPPED | BY_HAND),
            (holding({1408: 0xFFFF, 774: 0xFFFF}), {"running": 1, "fault": None}),
            (holding({1408: None, 1030: 0}), {"running": 0}),
            (holding({1408: 15, 1030: 0xFFFB}), {"running": None}),
            (holding({1536: [0x7FFF, 0xFFFB]}), {"power_kw": None}),
        ],
    ),
    "comap-intelilite4": Case(
        holding({1020: 45, 1298: 8, 1307: text("InteliLite4-AMF25", 16), 1382: 2}),
        REMOTE,
        [(START, [coil(4700, True)]), (STOP, [coil(4700, False)])],
        [(holding({1298: 2, 1382: 1}), TRIPPED | BY_HAND), (holding({1298: 0xFFFF}), {"running": None})],
    ),
    "comap-older-map": Case(
        holding({129: 0b111, 134: 1 << 9, 162: 8, 263: 45}),
        REMOTE,
        variants=[(holding({129: 8, 134: 1 << 8, 162: 12}), TRIPPED | BY_HAND)],
    ),
    "deif-agc150": Case(
        inputs({519: 45, 770: text("AGC150GEN", 6), 1000: [0] * 10, 1018: [0x0041, 0x0008]}),
        REMOTE,
        [(START, [many(6, 0x0801)]), (STOP, [many(6, 1)])],
        [(inputs({1009: 0x8000, 1018: [0, 4]}), TRIPPED | BY_HAND), (inputs({1000: 0xFFFF}), {"fault": 1})],
    ),
    "cre-compact": Case(
        holding({75: 5010, 369: 450, 2105: 200, 4001: 6, 4008: 2, 4664: [0, 1]}),
        REMOTE | {"frequency_hz": 50.1},
        [(START, [one(4502, 1)]), (STOP, [one(4502, 0)])],
        [
            (holding({369: 4500, 2105: 99}), {"power_kw": 45}),
            (holding({369: 45, 2105: 1000}), {"power_kw": 45}),
            (holding({4001: 255, 4008: 0, 4664: 1}), TRIPPED | BY_HAND),
        ],
    ),
    "datakom-d500": Case(
        holding({10294: [450, 0], 10339: 5010, 10604: [13, 2], 10609: 0xD500}),
        {"power_kw": 45, "running": 1, "remote": 1, "frequency_hz": 50.1},
        [(START, [one(8193, 18)]), (STOP, [one(8193, 4)])],
        [(holding({10604: [22, 1]}), {"running": 0} | BY_HAND), (holding({10604: 5}), {"running": 0})],
    ),
    "smartgen-hgm4000": Case(
        coils({2: 0, 41: 1}) | holding({26: 45, 34: 9}),
        REMOTE,
        variants=[(coils({2: 1, 41: 0}) | holding({34: 0}), TRIPPED | BY_HAND)],
    ),
    "basler-dgc2020hd": Case(
        holding({3511: [1, 0], 4783: [45, 0], 4831: [0x2000, 0x0084], 4949: [0, 0]}),
        REMOTE,
        variants=[(holding({3511: 0, 4831: 0, 4949: 1}), TRIPPED | BY_HAND)],
    ),
    "kohler-apm603": Case(
        coils({23: 0, 218: 1}) | holding({654: f32(45000), 9998: 74}),
        WORKING,
        variants=[(coils({23: 1, 218: 0}), TRIPPED)],
    ),
}
