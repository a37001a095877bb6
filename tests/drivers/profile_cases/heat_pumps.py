"""Each heat pump or heating rod takes 2 kW, and has water of 48.5 °C."""

from tests.drivers.profile_cases.notation import RELEASE, Case, f32, holding, inputs, many, one

WARM = {"temperature_c": 48.5}
HEATING = WARM | {"power_kw": 2}
BLOCK, NORMAL, RECOMMEND, FORCE = ({"sg_ready": state} for state in (1, 2, 3, 4))
TAKE, TAKE_AS_A_ROD = {"setpoint_kw": 4.5}, {"setpoint_kw": 1.5}
"""The heat that 1.5 kW give, with a COP of 3 and of 1."""


def states(address, *raws, before=()):
    """Return the writes of the four states and of the release, where one register takes them."""
    commands = (BLOCK, NORMAL, RECOMMEND, FORCE)
    writes = [(command, [*before, one(address, raw)]) for command, raw in zip(commands, raws, strict=True)]
    return [*writes, (RELEASE, [one(address, raws[1])])]


def luxtronik_modes(limit, offset):
    return [one(10040, limit), one(10000, offset), one(10005, offset)]


CASES = {
    "stiebel-eltron-isg": Case(
        inputs({521: 485}),
        WARM,
        [
            (BLOCK, [many(4001, 0, 1)]),
            (NORMAL, [many(4001, 0, 0)]),
            (RECOMMEND, [many(4001, 1, 0)]),
            (FORCE, [many(4001, 1, 1)]),
            (RELEASE, [many(4001, 0, 0)]),
        ],
        [(inputs({521: 0x8000}), {"temperature_c": None})],
    ),
    "nibe-s-series": Case(
        inputs({9: 485, 2305: 200}), HEATING, states(6008, 0, 1, 3, 3, before=[one(3032, 1)])
    ),
    "weishaupt-wpm": Case(inputs({32102: 485}), WARM),
    "dimplex-wpm": Case(inputs({3: 485, 5170: 200}), HEATING, states(5167, 12, 10, 11, 13)),
    "daikin-altherma": Case(inputs({42: 4850, 50: 200}), HEATING, states(55, 1, 0, 2, 3)),
    "luxtronik": Case(
        inputs({10120: 485, 10301: 20}),
        HEATING,
        [
            (BLOCK, [one(10041, 0), *luxtronik_modes(2, 0)]),
            (NORMAL, luxtronik_modes(0, 0)),
            (RECOMMEND, [*luxtronik_modes(0, 2), one(10002, 20), one(10007, 50)]),
            (RELEASE, luxtronik_modes(0, 0)),
        ],
    ),
    "idm-navigator": Case(
        holding({1008: f32(48.5, low_first=True), 4122: f32(2, low_first=True)}),
        HEATING,
        [(TAKE, [many(74, *f32(1.5, low_first=True))]), (RELEASE, [many(74, 0, 0)])],
    ),
    "lambda-eu-l": Case(
        holding({1012: 2000, 3002: 485}), HEATING, [(TAKE, [many(102, 1500)]), (RELEASE, [many(102, 0)])]
    ),
    "kermi-x-center": Case(
        holding({108: 20}) | holding({1: 485}, unit=50),
        HEATING,
        [(TAKE, [one(301, 15000)]), ({"setpoint_kw": 15}, [one(301, 32767)]), (RELEASE, [one(301, 0)])],
        unit=40,
    ),
    "my-pv": Case(holding({1000: [2000, 485]}), HEATING, [(TAKE_AS_A_ROD, [many(1000, 1500)])]),
    "askoma-askoheat": Case(
        inputs({109: 0b100111, 317: 2000, 325: f32(48.5)}),
        HEATING | {"fault": 0},
        [(TAKE_AS_A_ROD, [one(319, 1500)])],
        [(inputs({109: 0x8000}), {"fault": 1})],
    ),
}
