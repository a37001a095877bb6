"""Each meter sees an export of 12.5 kW, with 10, 20 and 30 A. It has counted 1,000 kWh in and 500 kWh out."""

from tests.drivers.profile_cases.notation import Case, currents, f32, f64, holding, i32, i64, inputs, text

POWER, COUNTERS = {"power_kw": -12.5}, {"import_kwh": 1000, "export_kwh": 500}
METERED = POWER | COUNTERS | currents() | {"frequency_hz": 50}
NO_POWER = {"power_kw": None}
AMPERES, MILLIAMPERES = f32(10, 20, 30), (10000, 20000, 30000)
EM24 = inputs({12: i32(*MILLIAMPERES, low_first=True), 40: [0x17B8, 0xFFFE]})

CASES = {
    "eastron-sdm630": Case(
        inputs({6: AMPERES, 52: [0xC643, 0x5000], 70: f32(50, 1000, 500)}),
        METERED,
        variants=[(inputs({52: [0x7FC0, 0]}), NO_POWER), (inputs({52: [0x7F80, 0]}), NO_POWER)],
    ),
    "janitza-umg": Case(
        holding({19012: AMPERES, 19026: f32(-12500), 19050: f32(50), 19068: f32(1e6), 19076: f32(5e5)}),
        METERED,
    ),
    "gavazzi-em24-ethernet": Case(
        EM24 | inputs({51: 500, 52: [10000, 0], 78: [5000, 0]}),
        METERED,
        variants=[(inputs({40: [0, 0x7FFF]}), NO_POWER)],
    ),
    "gavazzi-em24-rs485": Case(EM24 | inputs({55: 500, 62: [10000, 0], 92: [5000, 0]}), METERED),
    "schneider-iem3000": Case(
        holding({2999: AMPERES, 3059: f32(-12.5), 3109: f32(50), 3203: i64(1_000_000, 500_000)}), METERED
    ),
    "victron-gx-grid": Case(
        holding({820: [1000, -500, -13000], 908: i32(1000, -500, -13000)}),
        POWER,
        variants=[
            (holding({820: [35000] * 3, 908: i32(35000) * 3}), {"power_kw": 105}),
            (holding({908: [None] * 6}), POWER),
            (holding({908: [0] * 6}), POWER),
        ],
        unit=100,
    ),
    "abb-b23": Case(
        holding(
            {20480: i64(100_000, 50_000), 23308: i32(1000, 2000, 3000), 23316: i32(-1_250_000), 23340: 5000}
        ),
        METERED,
        variants=[(holding({23316: [0x7FFF, 0xFFFF]}), NO_POWER)],
    ),
    "siemens-pac": Case(holding({13: AMPERES, 55: f32(50), 65: f32(-12500), 801: f64(1e6, 3, 5e5)}), METERED),
    "socomec": Case(
        holding({50000: text("\0S\0O\0C\0O", 4), 50528: i32(*MILLIAMPERES), 50536: i32(-1250)}),
        POWER | currents(),
    ),
    "chint-dtsu666": Case(
        holding(
            {6: [1, 10], 4126: f32(1000), 4136: f32(500), 8204: f32(*MILLIAMPERES, -125_000), 8260: f32(5000)}
        ),
        METERED,
        variants=[
            (holding({6: [40, 10]}), {"power_kw": -500, "current_l1_a": 400, "import_kwh": 40_000}),
            (holding({6: [None, None]}), POWER),
        ],
    ),
    "wago-879": Case(
        holding({20488: f32(50), 20492: f32(10, 20, 30, -12.5), 24588: f32(1000), 24600: f32(500)}), METERED
    ),
    "finder-7m38": Case(
        inputs({2516: AMPERES, 2536: f32(-12500), 2584: f32(50), 2752: f32(1e6), 2756: f32(5e5)}), METERED
    ),
    "sma-home-manager": Case(
        inputs({30865: i32(0, 12500)}) | holding({30581: i32(1_000_000, 500_000)}),
        POWER | COUNTERS,
        variants=[(inputs({30865: i32(3000, 0)}), {"power_kw": 3})],
        unit=2,
    ),
    "homewizard-p1": Case(
        {"/api/v1/data": {"active_power_w": -12500} | currents("active_")},
        POWER | currents(),
        variants=[({"/api/v1/data": {"active_power_w": -12500}}, POWER | {"current_l1_a": None})],
    ),
    "tasmota-sml": Case(
        {
            "/cm?cmnd=Status%208": {
                "StatusSNS": {"SML": {"Power_curr": -12500, "Total_in": 1000, "Total_out": 500}}
            }
        },
        POWER | COUNTERS,
    ),
}
