"""Merges the registers that a device needs into few requests."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from drivers.modbus.registers import RegisterTable, bank_of, exponent_bank
from drivers.points import Point, Step
from drivers.profile import Profile


@dataclass(frozen=True)
class Block:
    bank: RegisterTable
    start: int
    end: int
    parts: tuple["Block", ...] = ()
    """The smaller requests to fall back on if the device refuses this one."""

    @property
    def count(self) -> int:
        return self.end - self.start


def plan_blocks(layout: Profile) -> list[Block]:
    spans = {span for point in layout.measured().values() for span in _spans(point, layout.max_registers)}
    spans.update(_exponent(step) for step in layout.steps() if step.scale_factor is not None)
    ordered = sorted(spans, key=lambda span: (str(span.bank), span.start, span.end))
    if layout.max_gap < 0:
        return ordered
    runs = list(_merged(ordered, 0, layout.max_registers))
    return list(_merged(runs, layout.max_gap, layout.max_registers))


def _exponent(place: Point | Step) -> Block:
    assert place.scale_factor is not None
    return Block(exponent_bank(place), place.scale_factor, place.scale_factor + 1)


def _spans(point: Point, max_registers: int) -> list[Block]:
    """Return a point's registers. Its scale factor changes with it, so it joins the same request."""
    assert point.address is not None
    spans = [Block(bank_of(point), start, start + point.size) for start in (point.address, *point.add)]
    if point.scale_factor is None:
        return spans
    spans.append(_exponent(point))
    whole = _joined(spans)
    return [whole] if whole.count <= max_registers and spans[-1].bank == whole.bank else spans


def _joined(parts: Sequence[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    return Block(parts[0].bank, min(p.start for p in parts), max(p.end for p in parts), tuple(parts))


def _merged(ordered: Iterable[Block], max_gap: int, max_registers: int) -> Iterator[Block]:
    group: list[Block] = []
    for block in ordered:
        if group:
            so_far = _joined(group)
            too_long = max(block.end, so_far.end) - so_far.start > max_registers
            if block.bank != so_far.bank or block.start - so_far.end > max_gap or too_long:
                yield so_far
                group = []
        group.append(block)
    if group:
        yield _joined(group)
