"""Where the data starts among a sheet's first rows, which row is the header, and how names compare."""

import re
from collections import Counter

from controller.series.tables.dates import LIKE_A_DATE, is_dated, plain
from controller.site.units import find_unit

NUMERIC = re.compile(r"[-+\u2212]?[\d.,]*\d([eE][-+]?\d+)?")
BRACKETED = re.compile(r"\s*[(\[\uff08]([^()\[\]\uff08\uff09]*)[)\]\uff09]")
SURELY_DATA_ROWS = 5
HEADER_ROWS = 12
BLOCK_LABEL = "block"
"""The name of the column that emsd adds to tell stacked blocks with one header apart."""


def simplified(name: str) -> str:
    """Strip a name of case, accents and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain(name.replace("€", " eur "))))


def words_of(name: str) -> str:
    """Simplify a name, with `startTime` as two words."""
    return simplified(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name))


def squeezed(name: str) -> str:
    """Simplify a name to one word. `A+` and `A-` stay apart: they are a meter's two directions."""
    return simplified(name).replace(" ", "") + "".join(re.findall(r"(?<=\w)[-+](?!\w)", name))


def data_start(head: list[list[str]]) -> int:
    """Find the first of many dated rows. Details above the header have dates too, but in few rows."""
    column, dated_rows = most_dated_column(head)
    if not dated_rows:
        return next((position + 1 for position, row in enumerate(head) if _is_wordy(row)), 1)
    # A block of dated rows ends at a new row of words.
    block_sizes: Counter[int] = Counter()
    start = None
    for position, row in enumerate(head):
        if position in dated_rows:
            start = position if start is None else start
            block_sizes[start] += 1
        elif _is_wordy(row) and row not in head[:position]:
            start = None
    size = min(max(block_sizes.values()), SURELY_DATA_ROWS)
    starts = [first for first in block_sizes if block_sizes[first] >= size]
    start = starts[0] if size > 1 else starts[-1]
    # A first row whose stamp is mistyped is data all the same.
    while start > 1 and any(map(LIKE_A_DATE.match, head[start - 1][column : column + 1])):
        start -= 1
    return start


def most_dated_column(head: list[list[str]]) -> tuple[int, set[int]]:
    """Find the column and its rows that hold a date. A date that is one bare number counts for less."""
    dated = [
        (position, at)
        for position, row in enumerate(head)
        for at, cell in enumerate(row[:40])
        if len(cell) > 4 and is_dated(cell)
    ]
    weights: Counter[int] = Counter()
    for position, at in reversed(dated):
        weights[at] += 2 if is_count(head[position][at]) else 3
    column = max(weights, key=weights.__getitem__, default=0)
    # A whole table above that one may have its dates in another column.
    top = min((position for position, at in dated if at == column), default=0)
    above = Counter(at for position, at in dated if position < top and not is_count(head[position][at]))
    column = next((at for at, count in above.most_common(1) if count >= HEADER_ROWS), column)
    return column, {position for position, at in dated if at == column}


def is_count(dated_cell: str) -> bool:
    """Tell whether a date is written as one bare number."""
    return bool(NUMERIC.fullmatch(dated_cell)) and dated_cell.count(".") < 2


def _is_wordy(row: list[str]) -> bool:
    words = [cell for cell in row if re.search(r"[^\W\d]", cell) and not NUMERIC.fullmatch(cell)]
    return len(words) > max(sum(map(bool, row)) / 2, 1) and any(word[0].isalpha() for word in words)


def header_row(above: list[list[str]], data: list[list[str]]) -> int:
    """Find the row above the data that names most of its columns. A unit counts as half a name."""
    used = {at for row in data for at, cell in enumerate(row) if cell}

    def merit(position: int) -> tuple[int, int]:
        row = [cell for at, cell in enumerate(above[position]) if at in used or not data]
        names = {cell for cell in row if cell and not NUMERIC.fullmatch(cell) and not is_dated(cell)}
        units = [name for name in names if find_unit(BRACKETED.sub(r"\1", name))]
        return 2 * len(names) - len(units) + (position == len(above) - 1), position

    return max(range(max(len(above) - HEADER_ROWS, 0), len(above)), key=merit, default=0)
