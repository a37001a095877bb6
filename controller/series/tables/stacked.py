"""Cuts a sheet where a new header starts, and puts the blocks that have the same header together."""

import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from controller.series.tables import dates
from controller.series.tables.headers import (
    BLOCK_LABEL,
    HEADER_ROWS,
    NUMERIC,
    data_start,
    header_row,
    is_count,
    most_dated_column,
    words_of,
)
from controller.series.tables.layout import UNIT_WORD
from controller.series.tables.sheet import Row, Sheet, too_large
from controller.series.tables.stamp_columns import PERIOD_WORDS, TIME_WORDS, ZONE_WORDS
from controller.site import limits

DIGITS_ALIKE = str.maketrans("123456789", "000000000")
DATE_OR_TIME = re.compile(r"\d+[-./]\d+[-./]\d+|\d+:\d\d")


@dataclass(frozen=True)
class Section:
    """Rows of data below one header or title."""

    first: int
    """The position of its first title or header in the sheet."""
    start: int
    """The position of its first row of data."""
    titles: list[Row]
    header: list[Row]
    """The row of names, and the rows between it and the data."""
    first_stamp: str

    @property
    def kind(self) -> tuple[str, ...]:
        """Return what two sections must share to be one table."""
        units = [row for row in self.titles if _states(UNIT_WORD, row)]
        return tuple("\0".join(cells).rstrip("\0") for _, cells in self.header + units)


class _StampTest:
    """Tells stamps from other cells quickly, by remembering the verdict for each pattern of digits."""

    def __init__(self) -> None:
        self._verdicts: dict[str, bool] = {}

    def __call__(self, cell: str) -> bool:
        if cell[:1].isdigit():
            return True
        pattern = cell.translate(DIGITS_ALIKE)
        if pattern not in self._verdicts:
            self._verdicts[pattern] = dates.is_dated(cell)
        return self._verdicts[pattern]


def stacked_blocks(sheet: Sheet) -> list[Sheet]:
    start = data_start(sheet.head)
    day, dated_rows = most_dated_column(sheet.head[start : start + HEADER_ROWS])
    if not (start and dated_rows) or all(map(_StampTest(), sheet.column(day)[start:-1])):
        return [sheet]
    sections = list(_sections(sheet, start, day))
    if len(sections) == 1:
        return [sheet]
    counts = Counter(section.kind for section in sections)
    if len(counts) > limits.TABLE_BLOCKS:
        raise too_large(sheet.path, limits.TABLE_BLOCKS, "blocks with different headers")
    zones = [row for row in sections[0].titles if _states(f"{ZONE_WORDS}|tz", row)]
    blocks: dict[tuple[str, ...], Sheet] = {}
    rows, ends = sheet.rows(), [*(section.first for section in sections[1:]), len(sheet.lines)]
    for section, label, end in zip(sections, _labels(sections), ends, strict=True):
        name, own = ([BLOCK_LABEL], [label]) if counts[section.kind] > 1 else ([], [])
        if section.kind not in blocks:
            (line, names), *below = section.header
            stated = [row for row in zones if row not in section.titles]
            titles = [row for row in section.titles if section is sections[0] or not _holds_a_date(row)]
            blocks[section.kind] = sheet.with_rows([*stated, *titles, (line, names + name), *below])
        data = islice(rows, section.start - section.first, end - section.first)
        blocks[section.kind].extend((line, cells + own) for line, cells in data)
    return list(blocks.values())


def _sections(sheet: Sheet, start: int, day: int) -> Iterator[Section]:
    rows, is_stamp = sheet.rows(), _StampTest()
    above = list(islice(rows, start))
    position = header_row([cells for _, cells in above], sheet.head[start : start + HEADER_ROWS])
    names, first_row = above[position][1], next(rows)[1]
    section = Section(0, start, above[:position], above[position:], _stamp_text(first_row))
    yield section
    between: deque[Row] = deque(maxlen=HEADER_ROWS)
    has_header = False
    for index, (line, cells) in enumerate(rows, start + 1):
        if has_header and not is_stamp(cells[day]):  # A new block may have its dates in another column.
            day = next(
                (
                    at
                    for at, cell in enumerate(cells[:40])
                    if dates.is_dated(cell) and not is_count(cell) and not cells[0].endswith(":")
                ),
                day,
            )
        if not is_stamp(cells[day]):
            between.append((line, cells))
            has_header = has_header or _is_header(cells, names)
        elif between:
            if following := _following(section, list(between), index, names, cells):
                yield (section := following)
            between.clear()
            has_header = False


def _following(
    section: Section, between: list[Row], start: int, names: list[str], cells: list[str]
) -> Section | None:
    """Return the section that these rows open, unless they are only totals or rows without a date."""
    headers = [at for at, (_, row) in enumerate(between) if _is_header(row, names)]
    if headers:
        position = headers[header_row([between[at][1] for at in headers], [cells])]
        titles, header = between[:position], between[position:]
    else:
        titles, header = between, section.header
    # What holds a value or a time belongs to the data above.
    data = [at for at, (_, row) in enumerate(titles) if _is_data(row, is_above_a_header=bool(headers))]
    first = max(data, default=-1) + 1
    if not headers and first == len(titles):
        return None
    return Section(start - len(between) + first, start, titles[first:], header, _stamp_text(cells))


def _is_data(cells: list[str], is_above_a_header: bool) -> bool:
    if any(map(dates.is_clock, cells[:40])):
        return True
    is_named = is_above_a_header and cells[0] and not dates.is_total(cells[0])
    return not is_named and any(NUMERIC.fullmatch(cell) for cell in cells)


def _is_header(cells: list[str], first_names: list[str]) -> bool:
    """Tell a header from a note: it names a time, and at least one other column."""
    if cells == first_names:
        return True
    names = [cell for cell in cells if cell]
    if len(names) < 2 or any(dates.is_dated(name) for name in names[:40]) or _states(ZONE_WORDS, (0, cells)):
        return False
    if len(names) < 23 and any(NUMERIC.fullmatch(name) or dates.is_clock(name) for name in names):
        return False
    shares_the_first = names[0] == next(filter(None, first_names), "")
    return shares_the_first or any(
        re.search(f"{TIME_WORDS}|{PERIOD_WORDS}", words_of(name))
        for name in names[:5]
        if len(name.split()) < 6
    )


def _labels(sections: list[Section]) -> list[str]:
    """Name each section by the last title that not all share. Number those that this leaves alike."""
    titles = [
        [
            text
            for row in each.titles
            if not _holds_a_date(row) and re.search(r"\w", text := " ".join(filter(None, row[1])))
        ]
        for each in sections
    ]
    titles[0] = titles[0][max(len(titles[0]) - max(map(len, titles[1:])), 0) :]
    common = set(titles[0]).intersection(*titles[1:])
    texts = [next((text for text in reversed(own) if text not in common), "") for own in titles]
    seen: Counter[object] = Counter()
    repeats = []
    for section, text in zip(sections, texts, strict=True):
        seen[key := (section.kind, text, section.first_stamp)] += 1
        repeats.append(seen[key])
    if max(repeats) == 1 and not any(texts):
        repeats = list(range(1, len(sections) + 1))
    pairs = zip(texts, repeats, strict=True)
    return [text if text and repeat == 1 else f"{text} no. {repeat}".strip() for text, repeat in pairs]


def _stamp_text(cells: list[str]) -> str:
    return " ".join(cell for cell in cells[:40] if DATE_OR_TIME.search(cell))


def _holds_a_date(row: Row) -> bool:
    return any(DATE_OR_TIME.search(cell) for cell in row[1][:40])


def _states(words: str, row: Row) -> bool:
    return bool(re.fullmatch(words, words_of(row[1][0].partition(":")[0])))
