"""A battery's registers, and far ends that serve them wrongly."""

from pytest import approx

from tests.drivers.peers import (
    spread,
)

BATTERY = {
    "soc": {"address": 0, "scale": 0.001},
    "power_kw": {"address": 2, "type": "int32", "word_order": "little", "scale": 0.001},
    "setpoint_kw": {"address": 10, "type": "int32", "scale": 0.001},
}
WORDS = spread({0: [500, 0, 0xEE90, 0xFFFE]})
READ = approx({"soc": 0.5, "power_kw": -70})


def units(*numbers):
    return {(unit, 3): dict(WORDS) for unit in numbers}


async def silence(frame):
    return None


def changed(change):
    async def mischief(frame):
        return change(frame)

    return mischief


APART = {"soc": {"address": 0}, "power_kw": {"address": 100}, "setpoint_kw": {"address": 10}}
