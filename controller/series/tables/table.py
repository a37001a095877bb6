"""Reads a named column from a file's sheets, each of which may hold several tables."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from controller.series.interval_series import IntervalSeries
from controller.series.tables.day_columns import VALUE, DayColumns, find_day_columns, unfolded
from controller.series.tables.headers import SURELY_DATA_ROWS, squeezed, words_of
from controller.series.tables.instants import Instants
from controller.series.tables.layout import Layout, NoValues
from controller.series.tables.numbers import is_number
from controller.series.tables.sheet import NAME_CHARACTERS, Sheet
from controller.series.tables.side_by_side import side_by_side_blocks
from controller.series.tables.stacked import stacked_blocks
from controller.series.tables.stamp_columns import PART_WORDS, columns_of, find_stamp_columns
from controller.series.tables.values import ColumnReader, ColumnReading
from controller.site.errors import InputError, quoted
from controller.site.series import Table

IDENTIFIERS = r"\b(id|ean|mpan|mprn?|nmi|serial)\b|^meter( n[or]| number)?$"
REACTIVE = re.compile("var", re.IGNORECASE)
Reader = Callable[[Layout], tuple[Layout, Instants]]
"""Applies `where` to a table and reads its times."""


@dataclass(frozen=True, eq=False)
class Block:
    """One table of a sheet, with a row for each time."""

    layout: Layout
    as_written: Layout
    """Before it was cut from its neighbours, or before its days were unfolded."""
    days: DayColumns | None = None

    def columns(self, name: str) -> list[int]:
        own = self.layout.sheet.declared.value_columns
        return [at for at in self.layout.find(name) if at in own or not own]

    @cached_property
    def stamps(self) -> set[int]:
        return columns_of(find_stamp_columns(self.layout))

    @cached_property
    def numeric(self) -> list[int]:
        layout, declared = self.layout, self.layout.sheet.declared
        if declared.has_day_columns or declared.counter is not None or declared.unit:
            return list(declared.value_columns)
        others = [at for at in declared.value_columns or range(len(layout.names)) if at not in self.stamps]
        numeric = [at for at in others if any(map(is_number, layout.sample(at)))]
        # A column may be empty for longer than the sample.
        numeric = numeric or [at for at in others[:40] if any(map(is_number, set(layout.column(at))))]
        return [at for at in numeric if not re.search(IDENTIFIERS, words_of(layout.names[at]))] or numeric


def blocks_of(sheets: list[Sheet]) -> list[Block]:
    blocks, errors = [], []
    for sheet in sheets:
        if not sheet.head:
            errors.append(InputError("the table is empty", "export it again", sheet.path, 1))
            continue
        try:
            blocks += list(_blocks_in(sheet))
        except InputError as error:
            errors.append(error)
    if not blocks:
        raise errors[0]
    return blocks


def _blocks_in(sheet: Sheet) -> Iterator[Block]:
    if sheet.declared.value_columns:
        yield Block(layout := Layout(sheet, {}), layout)
        return
    for part in stacked_blocks(sheet):
        whole = Layout(part, {})
        if days := find_day_columns(part):
            yield Block(Layout(unfolded(part, days), {}), whole, days)
        else:
            for own in side_by_side_blocks(whole):
                yield Block(whole if own is part else Layout(own, {}), whole)


def read_column(blocks: list[Block], form: Table, reader: Reader) -> ColumnReading:
    """Read the first table that has values in the column, and go on in tables that cover other times."""
    reading: ColumnReading | None = None
    lacks = []
    for layout, columns, cautions in _holding(blocks, form, reader):
        try:
            found = ColumnReader(*reader(layout), form, columns).read()
        except NoValues as error:  # A later table may have the values or the rows that this one lacks.
            lacks.append(error)
        except InputError as error:
            if reading is None:
                raise
            reading.cautions.append(InputError(f"{error.cause}; this table is left out", *error.args[1:]))
        else:
            found.cautions.extend(cautions)
            reading = found if reading is None else _continued(reading, found, layout, columns[0])
    if reading is None:
        raise lacks[0]
    return reading


def _holding(
    blocks: list[Block], form: Table, reader: Reader
) -> list[tuple[Layout, list[int], list[InputError]]]:
    """List the tables that have the column, each with its numbers there and with warnings."""
    # Summaries and legends are short or undated, and come last.
    blocks = [block for block in blocks if block.stamps] or blocks
    blocks = sorted(blocks, key=lambda block: len(block.layout) <= SURELY_DATA_ROWS)
    name = form.column
    holding = [(block, columns) for block in blocks if name and (columns := block.columns(name))]
    if not holding and (name is None or (name == VALUE and blocks[0].layout.sheet.declared.value_columns)):
        holding = _only_series(blocks, reader)
    if holding and form.time_column is not None:
        timed = [each for each in holding if each[0].layout.find(form.time_column)]
        if not timed:
            return [(holding[0][0].as_written, holding[0][1], [])]
        holding = timed
    if holding:
        return [(block.layout, columns, _doubts(block)) for block, columns in holding]
    for block in blocks:
        if block.days and (columns := block.as_written.find(str(name))):
            return [(block.as_written, columns, _one_period_only(block, block.days, columns[0]))]
    known = [
        block.layout.names[at]
        for block in blocks
        for at in block.layout.sheet.declared.value_columns or range(len(block.layout.names))
    ]
    raise blocks[0].layout.no_column(str(name), known)


def _only_series(blocks: list[Block], reader: Reader) -> list[tuple[Block, list[int]]]:
    """Find the one column of numbers in the first sheet, for a series that names none."""
    first = blocks[0].layout
    if not blocks[0].stamps:
        reader(first)  # This names the reason.
    is_short = len(first) <= SURELY_DATA_ROWS
    blocks = [
        block
        for block in blocks
        if block.layout.sheet.name == first.sheet.name and (is_short or len(block.layout) > SURELY_DATA_ROWS)
    ]
    found = [(block, at) for block in blocks for at in block.numeric]
    if len(found) > 1:
        found = [
            (block, at)
            for block, at in found
            if not re.search(PART_WORDS, squeezed(block.layout.names[at]))
            or at not in reader(block.layout)[1].columns
        ]
    if first.sheet.declared.value_columns:
        found = [(block, at) for block, at in found if not REACTIVE.search(block.layout.names[at])] or found
    if not found:
        raise first.error(None, "no column holds numbers", "check the file, or name the column")
    labels = dict.fromkeys(block.layout.label(at, NAME_CHARACTERS) for block, at in found)
    if len(labels) > 1 or len(found) > len({block for block, _ in found}):
        raise first.error(
            None, "several columns hold numbers", f"set column to one of {', '.join(list(labels)[:20])}"
        )
    return [(block, [at]) for block, at in found]


def _doubts(block: Block) -> list[InputError]:
    if block.days is None or (family := block.days.families[0]).is_certain:
        return []
    first, last = (block.as_written.label(pick(family.times)) for pick in (min, max))
    cause = f"{first} to {last} are read as the {len(family.times)} periods of each day"
    return [block.layout.error(None, cause, "if they are separate series, name one as column")]


def _one_period_only(block: Block, days: DayColumns, column: int) -> list[InputError]:
    """Refuse a column that holds one period of each day, or warn if that is not certain."""
    if (family := days.family_of(column)) is None:
        return []
    verb = "is" if family.is_certain else "may be"
    cause = f"{block.as_written.label(column)} {verb} only one of the {len(family.times)} periods of each day"
    error = block.as_written.error(None, cause, f"to read them all, set column to {quoted(family.name)}")
    if family.is_certain:
        raise error
    return [error]


def _continued(first: ColumnReading, later: ColumnReading, layout: Layout, column: int) -> ColumnReading:
    """Add a later table's rows, unless it has other values for times that the first one covers."""
    old, new = first.track, later.track
    is_before, is_after = new.ends_s <= old.starts_s[0], new.starts_s >= old.ends_s[-1]
    within = new[~is_before & ~is_after]
    middles_s = (within.starts_s + within.ends_s) / 2
    rows = np.maximum(np.searchsorted(old.starts_s, middles_s, side="right") - 1, 0)
    is_known = (old.ends_s[rows] > middles_s) & ~old.filled[rows]
    agrees = np.allclose(old.values[rows][is_known], within.values[is_known])
    if first.typical_year or later.typical_year or not agrees:
        if len(layout) > SURELY_DATA_ROWS:
            cause = (
                f"this table's {layout.label(column)} has other values for the same times, and is left out"
            )
            remedy = "to read it instead, set sheet or time_column, or give the column's number"
            if layout.sheet.name:
                cause = f"in sheet {quoted(layout.sheet.name)}, {cause}"
            first.cautions.append(layout.error(None, cause, remedy))
        return first
    added = [new[is_before], within[old.ends_s[rows] <= middles_s], new[is_after]]
    if not any(map(len, added)):
        return first
    return replace(first, track=_merged([old, *added]), cautions=first.cautions + later.cautions)


def _merged(tracks: list[IntervalSeries]) -> IntervalSeries:
    columns = ((track.starts_s, track.ends_s, track.values, track.filled) for track in tracks)
    whole = IntervalSeries(*map(np.concatenate, zip(*columns, strict=True)))
    whole = whole[np.argsort(whole.starts_s, kind="stable")]
    return replace(whole, ends_s=np.minimum(whole.ends_s, np.append(whole.starts_s[1:], np.inf)))
