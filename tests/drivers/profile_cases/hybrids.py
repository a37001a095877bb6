"""Each hybrid inverter has 5 kW of PV, exports 1.5 kW, and charges its battery with 2 kW at 63 %."""

from tests.drivers.profile_cases.notation import (
    RELEASE,
    Case,
    currents,
    f32,
    holding,
    i32,
    inputs,
    many,
    one,
    text,
)

SUNNY = {"grid.power_kw": -1.5, "pv.power_kw": 5, "battery.power_kw": -2, "battery.soc": 0.63}
IMPORTED, EXPORTED = {"grid.import_kwh": 1000}, {"grid.export_kwh": 500}
CHARGE, REST, DISCHARGE = ({"setpoint_kw": kw} for kw in (-3, 0, 4))
DISCHARGING = {"battery.power_kw": 2}
NO_I32 = [0x8000, 0]


def low_first(*values):
    return i32(*values, low_first=True)


def low_first_f32(*values):
    return f32(*values, low_first=True)


HUAWEI_ENABLE = [one(47246, 0), one(47083, 2)]
DEYE_ENABLE = [many(130, 1), many(146, 0xFF)]
DEYE_BUYS = [many(166, *[100] * 6), many(172, *[1] * 6)]
DEYE_SELLS = [many(166, *[10] * 6), many(172, *[32] * 6)]
DEYE_RELEASE = [many(172, *[0] * 6), many(166, *[10] * 6), many(108, 70), many(109, 70)]
FOX_ENABLE = [one(46002, 60), one(46001, 1)]
ALL_DAY = [0, 5947]
SONNEN_MANUAL = ("PUT", "/api/v2/configurations", {"EM_OperatingMode": "1"})


def sigenergy_limits(charge_w, discharge_w):
    return [many(40032, 0, charge_w), many(40034, 0, discharge_w)]


CASES = {
    "sungrow-sh": Case(
        inputs({4999: 0x0E03, 5016: low_first(5000), 13000: 0b10, 13009: low_first(1500)})
        | inputs({13020: [50, 2000, 630], 13036: low_first(10000)}),
        SUNNY | IMPORTED,
        [
            (CHARGE, [one(13051, 3000), one(13050, 0xAA), one(13049, 2)]),
            (REST, [one(13050, 0xCC), one(13049, 2)]),
            (DISCHARGE, [one(13051, 4000), one(13050, 0xBB), one(13049, 2)]),
            (RELEASE, [one(13050, 0xCC), one(13049, 0)]),
        ],
        [
            (inputs({13000: 0b100}), DISCHARGING),
            (inputs({13000: 0, 13020: [-50, 2000]}), {"battery.power_kw": -2}),
            (inputs({13000: 0, 13020: [-50, -2000]}), {"battery.power_kw": -2}),
        ],
    ),
    "huawei-sun2000": Case(
        holding({30000: text("SUN2000-10KTL-M1", 15), 32064: i32(5000), 37107: i32(1000, 2000, -3000, 1500)})
        | holding({37119: i32(50000, 100000), 37760: 630, 37762: 2, 37765: i32(2000)}),
        SUNNY | IMPORTED | EXPORTED | currents("grid.", (-10, -20, 30)) | {"battery.fault": 0},
        [
            (CHARGE, [*HUAWEI_ENABLE, many(47247, 0, 3000), one(47100, 1)]),
            (REST, [*HUAWEI_ENABLE, many(47247, 0, 0), one(47100, 1)]),
            (DISCHARGE, [*HUAWEI_ENABLE, many(47249, 0, 4000), one(47100, 2)]),
            (RELEASE, [one(47100, 0)]),
        ],
        [(holding({37113: [0x7FFF, 0xFFFF], 37762: 3}), {"grid.power_kw": None, "battery.fault": 1})],
    ),
    "deye-hybrid-lv": Case(
        holding({0: 5, 587: [5000, 63], 590: -2000, 625: -1500, 672: [3000, 2000, 0, 0]}),
        SUNNY,
        [
            (CHARGE, [*DEYE_ENABLE, many(108, 60), many(109, 0), *DEYE_BUYS]),
            (REST, [*DEYE_ENABLE, many(108, 0), many(109, 0)]),
            # 4 kW would take 80 A, which is more than this battery may carry.
            (DISCHARGE, [*DEYE_ENABLE, many(108, 0), many(109, 70), *DEYE_SELLS]),
            (RELEASE, DEYE_RELEASE),
        ],
        parameters={"max_a": 70},
    ),
    "deye-hybrid-hv": Case(
        holding({0: 6, 587: [5000, 63], 590: -200, 625: -1500, 672: [300, 200, 0, 0], 690: -1}),
        SUNNY,
        [
            (CHARGE, [*DEYE_ENABLE, many(108, 6), many(109, 0), *DEYE_BUYS]),
            (DISCHARGE, [*DEYE_ENABLE, many(108, 0), many(109, 8), *DEYE_SELLS]),
            (RELEASE, DEYE_RELEASE),
        ],
        [
            (holding({625: 45000, 690: 0}), {"grid.power_kw": 45}),
            (holding({690: None}), {"grid.power_kw": -1.5}),
        ],
        parameters={"max_a": 70},
    ),
    "goodwe-et": Case(
        holding(
            {35011: text("GW10K-ET", 5), 35105: i32(3000), 35109: i32(2000), 35113: i32(-1), 35117: i32(-1)}
        )
        | holding({35182: i32(-2000), 36025: i32(1500), 37007: 63}),
        SUNNY,
        [
            (CHARGE, [one(47511, 0x0B), one(47512, 3000)]),
            (REST, [one(47511, 0x08), one(47512, 0)]),
            (DISCHARGE, [one(47511, 0x0C), one(47512, 4000)]),
            (RELEASE, [one(47511, 1), one(47512, 0)]),
        ],
        unit=247,
    ),
    "sma-tripower-smart-energy": Case(
        inputs({30865: i32(0, 1500), 31393: i32(2000, 0)})
        | holding({30581: i32(1_000_000), 30773: i32(3000), 30845: i32(63), 30961: i32(2000), 30967: NO_I32}),
        SUNNY | IMPORTED,
        [
            (CHARGE, [many(40236, 0, 2289), many(40793, *i32(3000, 3000, 0, 0, 0))]),
            (REST, [many(40236, 0, 2424), many(40793, *i32(0, 0, 0, 0, 0))]),
            (DISCHARGE, [many(40236, 0, 2290), many(40793, *i32(0, 0, 4000, 4000, 0))]),
            (RELEASE, [many(40236, 0, 2424), many(40793, *i32(0, 5000, 0, 5000, 0))]),
        ],
        [
            (holding({30773: NO_I32, 30961: NO_I32}), {"pv.power_kw": 0}),
            (inputs({30865: NO_I32 * 2, 31393: i32(0, 2000)}), {"grid.power_kw": None} | DISCHARGING),
        ],
        unit=3,
    ),
    "kostal-plenticore": Case(
        holding({252: low_first_f32(-1500), 514: 63, 582: -2000, 1066: low_first_f32(5000)})
        | holding({768: text("PLENTICORE plus", 32)}),
        SUNNY,
        [(CHARGE, [many(1034, *low_first_f32(-3000))]), (DISCHARGE, [many(1034, *low_first_f32(4000))])],
        unit=71,
    ),
    "solis-hybrid": Case(
        inputs(
            {33057: i32(5000), 33135: 0, 33139: 63, 33149: i32(2000), 33263: i32(1500), 33283: i32(100000)}
        )
        | inputs({33252: 1000, 33254: 2000, 33256: 3000}),
        SUNNY | IMPORTED | currents("grid."),
        [
            (CHARGE, [one(43135, 1), one(43136, 300)]),
            (REST, [one(43135, 1), one(43136, 0)]),
            (DISCHARGE, [one(43135, 2), one(43129, 400)]),
            (RELEASE, [one(43135, 0)]),
        ],
        [(inputs({33135: 1}), DISCHARGING), (inputs({33135: 1, 33149: i32(-2000)}), DISCHARGING)],
    ),
    "growatt-sph": Case(
        inputs(
            {1: i32(50000), 1009: i32(0, 20000), 1014: 63, 1021: i32(0), 1029: i32(15000), 1046: i32(10000)}
        ),
        SUNNY | IMPORTED,
        [
            (CHARGE, [many(1080, *ALL_DAY, 0), one(1090, 60), many(1092, 1), many(1100, *ALL_DAY, 1)]),
            (REST, [many(1080, *ALL_DAY, 0), one(1090, 0), many(1092, 0), many(1100, *ALL_DAY, 1)]),
            (DISCHARGE, [many(1100, *ALL_DAY, 0), one(1070, 80), many(1080, *ALL_DAY, 1)]),
            (
                RELEASE,
                [
                    many(1080, *ALL_DAY, 0),
                    many(1100, *ALL_DAY, 0),
                    many(1092, 0),
                    one(1070, 100),
                    one(1090, 100),
                ],
            ),
        ],
        [
            (
                inputs({1009: i32(20000, 0), 1021: i32(7000), 1029: i32(0)}),
                DISCHARGING | {"grid.power_kw": 0.7},
            )
        ],
        parameters={"rated_kw": 5},
    ),
    "growatt-tl-xh": Case(
        inputs({3001: i32(50000), 3041: i32(0, 15000), 3171: 63, 3178: i32(0, 20000)}),
        SUNNY,
        [
            (CHARGE, [many(3036, 1), many(3047, 60), many(3038, 40960, 5947), many(3049, 1)]),
            (REST, [many(3036, 1), many(3047, 1), many(3038, 32768, 5947), many(3049, 0)]),
            (DISCHARGE, [many(3036, 80), many(3047, 1), many(3038, 49152, 5947), many(3049, 0)]),
            (RELEASE, [many(3038, 32768, 5947), many(3049, 0), many(3036, 100), many(3047, 100)]),
        ],
        [(inputs({3041: i32(7000, 0), 3178: i32(20000, 0)}), DISCHARGING | {"grid.power_kw": 0.7})],
        parameters={"rated_kw": 5},
    ),
    "foxess-h3": Case(
        holding({37612: 63, 38816: i32(10000, 10000, -5000), 39237: i32(-2000), 39617: i32(100000)})
        | holding({39279: i32(1000, 1000, 1000, 1000, 500, 500)}),
        SUNNY | IMPORTED,
        # The register is the inverter's output, which includes the PV.
        [
            ({"setpoint_kw": -6}, [*FOX_ENABLE, many(46003, *i32(-1000))]),
            (DISCHARGE, [*FOX_ENABLE, many(46003, 0, 9000)]),
            (RELEASE, [one(46001, 0)]),
        ],
        unit=247,
    ),
    "solax-hybrid": Case(
        inputs({10: [3000, 2000], 22: 2000, 28: 63, 70: low_first(1500), 74: low_first(100000)})
        | holding({7: text("SolaxPower", 7)}),
        SUNNY | IMPORTED,
        [
            (CHARGE, [many(124, 4, 1, *[0] * 10, 60, *low_first(-3000))]),
            (DISCHARGE, [many(124, 4, 1, *[0] * 10, 60, 4000, 0)]),
            (RELEASE, [one(124, 0)]),
        ],
    ),
    "alphaess-smile": Case(
        holding({0x10: i32(50000, 100000), 0x17: [100, 200, 300], 0x21: i32(-1500), 0x102: 630, 0x126: -2000})
        | holding({0x41F: i32(1500, 0, 1000, 0, 1000, 0, 500, 0, 500, 0, 500)}),
        SUNNY | IMPORTED | EXPORTED | currents("grid."),
        [
            (CHARGE, [many(2176, 1, 0, 29000, 0, 32000, 2, 250, 0, 90)]),
            (DISCHARGE, [many(2176, 1, 0, 36000, 0, 32000, 2, 25, 0, 90)]),
            (RELEASE, [many(2176, 0)]),
        ],
        unit=85,
    ),
    "sigenergy-sigenstor": Case(
        holding({30005: i32(-1500), 30014: 630, 30035: i32(5000, 2000)})
        | holding({30500: text("SigenStor EC 10.0 TP", 15)}, unit=1),
        SUNNY,
        [
            (CHARGE, [one(40029, 1), *sigenergy_limits(3000, 0), one(40031, 4)]),
            (REST, [one(40029, 1), *sigenergy_limits(0, 0), one(40031, 4)]),
            (DISCHARGE, [one(40029, 1), *sigenergy_limits(0, 4000), one(40031, 5)]),
            (RELEASE, [one(40029, 0), *sigenergy_limits(8000, 8000)]),
        ],
        unit=247,
        parameters={"max_kw": 8},
    ),
    "e3dc": Case(holding({40067: low_first(5000, 2000, 1500, -1500), 40082: 63}), SUNNY),
    "intilion-scalebloc": Case(
        inputs({5002: 630, 5040: -20, 6006: [100, 200, 300], 6010: -10, 6012: -10, 6014: 5}),
        {"grid.power_kw": -1.5, "battery.power_kw": -2, "battery.soc": 0.63} | currents("grid."),
    ),
    "sonnen": Case(
        {
            "/api/v2/status": {
                "GridFeedIn_W": 1500,
                "Production_W": 5000,
                "Pac_total_W": -2000,
                "USOC": 63,
                "RSOC": 66,
            }
        },
        SUNNY,
        [
            (CHARGE, [SONNEN_MANUAL, ("POST", "/api/v2/setpoint/charge/3000", "")]),
            (
                REST,
                [
                    SONNEN_MANUAL,
                    *(("POST", f"/api/v2/setpoint/{way}/0", "") for way in ("discharge", "charge")),
                ],
            ),
            ({"setpoint_kw": 1.2341}, [SONNEN_MANUAL, ("POST", "/api/v2/setpoint/discharge/1234", "")]),
            (RELEASE, [("PUT", "/api/v2/configurations", {"EM_OperatingMode": "2"})]),
        ],
    ),
    "tesla-powerwall": Case(
        {
            "/api/meters/aggregates": {
                name: {"instant_power": watts}
                for name, watts in {"site": -1500, "solar": 5000, "battery": -2000, "load": 1500}.items()
            },
            "/api/system_status/soe": {"percentage": 63},
        },
        SUNNY,
    ),
}
