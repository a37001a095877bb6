"""Values as registers, and registers as blocks."""

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from drivers.modbus.blocks import plan_blocks
from drivers.modbus.registers import RANGES, encode_step, pack, unpack
from drivers.points import Step
from tests.drivers.peers import (
    device,
)


@given(st.sampled_from(list(RANGES)), st.sampled_from(["big", "little"]), st.floats(allow_nan=False))
def test_a_setpoint_is_clamped_and_never_wraps(kind, order, value):
    step = Step(address=0, type=kind, word_order=order, scale=0.001)
    raw = unpack(step, encode_step(step, "setpoint_kw", value, {}, {}).words)
    high = min(RANGES[kind][1], 10**9)
    assert raw == approx(min(max(value * 1000, -high if RANGES[kind][0] else 0), high), abs=0.51)


@given(st.floats(0, 60))
def test_a_limit_is_never_rounded_up(limit_kw):
    step = Step(address=0, scale=0.1)
    assert limit_kw - 0.1 < encode_step(step, "limit_kw", limit_kw, {}, {}).words[0] * 0.1 <= limit_kw + 1e-6


def test_word_order_turns_words_and_not_bytes():
    assert pack(Step(type="uint32", word_order="little"), 0x11223344) == (0x3344, 0x1122)


@given(st.sets(st.integers(0, 400), min_size=1, max_size=30), st.integers(2, 125), st.integers(-1, 20))
def test_blocks_hold_each_value_whole_and_respect_the_limits(addresses, max_registers, max_gap):
    points = {f"p{address}": {"address": address, "type": "int32"} for address in addresses}
    it = device(modbus={"host": "localhost"}, points=points, max_registers=max_registers, max_gap=max_gap)
    blocks = plan_blocks(it.layout)
    assert all(block.count <= (max_registers if max_gap >= 0 else 2) for block in blocks)
    assert all(any(block.start <= at and at + 2 <= block.end for block in blocks) for at in addresses)
