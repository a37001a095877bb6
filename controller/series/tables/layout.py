"""Where a sheet's data starts, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cached_property

from controller.series.tables.dates import LIKE_A_DATE, is_dated, plain
from controller.series.tables.sheet import HEAD_ROWS, Sheet
from controller.site.errors import InputError, quoted, suggestion
from controller.site.units import find_unit

NUMERIC = re.compile(r"[-+\u2212]?[\d.,]*\d([eE][-+]?\d+)?")
BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
UNIT_WORD = "units?|unite|einheit|eenheid|unidad|unita|uom|unit of measure(ment)?"
PER = re.compile(" (?:per|pro|par|/) (?=[kM]Wh)")
UNIT_IN_A_NAME = re.compile(
    r"(?<![^\s(\[])(?<!\d )(?:[^\s(\[]+/)?(?:[kM]?Wh|[kM]W)(?![^\s)\],])", re.IGNORECASE
)
"""A word such as `kWh` or `ct/kWh`, unless it ends a size such as `10 kWh`."""
SAMPLE_ROWS = 60
SURELY_DATA_ROWS = 5
HEADER_ROWS = 12


def simplified(name: str) -> str:
    """A name as it compares, whatever its case, accents and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", plain(name.replace("€", " eur "))))


def words_of(name: str) -> str:
    """As `simplified`, with `startTime` as two words."""
    return simplified(re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", name))


def _squeezed(name: str) -> str:
    """`A+` and `A-` stay apart: they are a meter's two directions."""
    return simplified(name).replace(" ", "") + "".join(re.findall(r"(?<=\w)[-+](?!\w)", name))


class Layout:
    def __init__(self, sheet: Sheet, where: dict[str, str]) -> None:
        self.sheet, self.path = sheet, sheet.path
        if not sheet.head:
            raise InputError("the table is empty", "export it again", self.path, 1)
        self._start = _data_start(sheet.head)
        self._above = [row + [""] * (sheet.width - len(row)) for row in sheet.head[: self._start]]
        self._header = _header_row(self._above, sheet.head[self._start :])
        self.names = self._above[self._header] if self._above else [""] * sheet.width
        self._kept: list[int] | None = None
        self._check_decimal_commas()
        for name, pattern in where.items():
            self._keep(name, pattern)

    def __len__(self) -> int:
        return len(self.sheet.lines) - self._start if self._kept is None else len(self._kept)

    def column(self, number: int) -> list[str]:
        cells = self.sheet.column(number)[self._start :]
        return cells if self._kept is None else [cells[row] for row in self._kept]

    def sample(self, number: int) -> list[str]:
        """The column's first cells that hold anything."""
        return [row[number] for row in self._first_rows if number < len(row) and row[number]][:SAMPLE_ROWS]

    def line(self, row: int | None) -> int:
        """Of a data row, or of the header."""
        if row is None:
            return self.sheet.lines[self._header]
        return self.sheet.lines[self._start + (row if self._kept is None else self._kept[row])]

    def error(self, row: int | None, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.path, self.line(row))

    def label(self, number: int) -> str:
        return quoted(self.names[number]) if self.names[number] else f"column {number + 1}"

    def headings(self, number: int) -> list[str]:
        """What stands in the header's rows above a column, nearest first."""
        rows = self._above[self._header - self._has_row_of_groups :]
        return [row[number] for row in reversed(rows) if row[number] and (number or sum(map(bool, row)) > 1)]

    def find(self, name: str) -> list[int]:
        """The columns of that name. Failing an exact match, case, punctuation and units may differ."""
        forms: list[Callable[[str], str]] = [str, _squeezed, lambda text: _squeezed(BRACKETED.sub("", text))]
        for form, wanted in zip(forms, (name.strip(), _squeezed(name), _squeezed(name)), strict=True):
            for row in self._name_rows:
                if wanted and (found := [at for at, cell in enumerate(row) if cell and form(cell) == wanted]):
                    return found
        return [at for at in range(len(self.names)) if name == str(at + 1)]

    def require(self, name: str) -> list[int]:
        if found := self.find(name):
            return found
        names = [known for known in self.names if known]
        remedy = suggestion(name, names) if names else "the table has no header: give the column's number"
        raise self.error(None, f"there is no column {quoted(name)}", remedy)

    def stated(self, words: str) -> Iterator[str]:
        """What the lines above the table give for a word: behind it, beside it or below it."""
        titles = self._above[: self._header]
        for row, below in zip(titles, [*titles[1:], []], strict=False):
            for at, cell in enumerate(row[:40]):
                key, _, behind = cell.partition(":")
                if cell and re.fullmatch(words, simplified(key)):
                    yield from filter(None, (behind.strip(), *row[at + 1 : at + 2], *below[at : at + 1]))

    def stated_units(self, number: int) -> Iterator[str]:
        """Texts that may name a column's unit, the most trustworthy first."""
        for heading in self.headings(number):
            for bracketed in BRACKETED.findall(heading):
                yield bracketed.split(",")[0].strip()
            yield re.split(r" in | / |, | (?=\S\S+$)", PER.sub("/", heading))[-1]
            yield from UNIT_IN_A_NAME.findall(PER.sub("/", heading))
        if len(units := self.units_beside(number)) == 1:
            yield from units
        yield from self.stated(UNIT_WORD)

    def units_beside(self, number: int) -> set[str]:
        """The texts in the nearest column of units. Of two as near, the one after the values counts."""
        for at in sorted(range(len(self.names)), key=lambda at: (abs(at - number), at < number)):
            is_named = re.fullmatch(UNIT_WORD, simplified(self.names[at]))
            if is_named or any(map(UNIT_IN_A_NAME.fullmatch, self.sample(at)[:1])):
                return {text for text in set(self.column(at)) if find_unit(text)}
        return set()

    @cached_property
    def _first_rows(self) -> Sequence[Sequence[str]]:
        if self._kept is None:
            return self.sheet.head[self._start :]
        return list(zip(*(self.column(at)[:HEAD_ROWS] for at in range(self.sheet.width)), strict=True))

    @cached_property
    def _has_row_of_groups(self) -> bool:
        """Whether the row above the header belongs to it, or is a detail such as `To;31.01.2024`."""
        if not self._header or self.sheet.lines[self._header - 1] + 1 < self.sheet.lines[self._header]:
            return False
        return not any(cell[:1].isdigit() or cell.endswith(":") for cell in self._above[self._header - 1])

    @cached_property
    def _name_rows(self) -> list[list[str]]:
        """The header, the rows around it, and the header joined with its neighbours."""
        rows = [self.names, *reversed(self._above[-HEADER_ROWS:])]
        rows = [row for row in rows if row is self.names or sum(map(bool, row)) > 1 or not row[0]]
        for upper, lower in zip(self._above[-3:], self._above[-3:][1:], strict=False):
            group = ""  # A group's name stands only over its first column.
            rows.append([f"{(group := top or group)} {name}" for top, name in zip(upper, lower, strict=True)])
        return rows

    def _keep(self, name: str, pattern: str) -> None:
        cells = self.column(self.require(name)[0])
        texts = dict.fromkeys(cells)
        fitting = {text for text in texts if text == pattern or fnmatchcase(plain(text), plain(pattern))}
        if not fitting:
            remedy = suggestion(pattern, list(texts)[:200])
            raise self.error(None, f"no row has {quoted(pattern)} in column {quoted(name)}", remedy)
        rows = range(len(cells)) if self._kept is None else self._kept
        self._kept = [row for row, cell in zip(rows, cells, strict=True) if cell in fitting]

    def _check_decimal_commas(self) -> None:
        """`12,5` in a file separated by commas would be read as 12, and shift what follows."""
        named = len(self.sheet.head[self._header])
        while named > 2 and not self.names[named - 1]:
            named -= 1
        if self.sheet.separator == "," and self._above and 1 < named < self.sheet.width:
            pairs = zip(self.column(named - 1), self.column(named), strict=True)
            for row, (last, extra) in enumerate(pairs):
                if NUMERIC.fullmatch(extra) and NUMERIC.fullmatch(last):
                    cause = "the row has more values than the header names, as if commas stood within numbers"
                    raise self.error(row, cause, "export it with semicolons, or with decimal points")


def _data_start(head: list[list[str]]) -> int:
    """The first of many dated rows. Details above the header have dates too, but in few rows."""
    column, dated_rows = _most_dated_column(head)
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


def _most_dated_column(head: list[list[str]]) -> tuple[int, set[int]]:
    """The column, and its rows that hold a date. A date that is one bare number counts for less."""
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
    return column, {position for position, at in dated if at == column}


def is_count(dated_cell: str) -> bool:
    """Whether a date is written as one bare number."""
    return bool(NUMERIC.fullmatch(dated_cell)) and dated_cell.count(".") < 2


def _is_wordy(row: list[str]) -> bool:
    words = [cell for cell in row if re.search(r"[^\W\d]", cell) and not NUMERIC.fullmatch(cell)]
    return len(words) > max(sum(map(bool, row)) / 2, 1) and any(word[0].isalpha() for word in words)


def _header_row(above: list[list[str]], data: list[list[str]]) -> int:
    """Of the last rows above the data, the one that names most of its columns. A unit is half a name."""
    used = {at for row in data for at, cell in enumerate(row) if cell}

    def merit(position: int) -> tuple[int, int]:
        row = [cell for at, cell in enumerate(above[position]) if at in used or not data]
        names = {cell for cell in row if cell and not NUMERIC.fullmatch(cell) and not is_dated(cell)}
        units = [name for name in names if find_unit(BRACKETED.sub(r"\1", name))]
        return 2 * len(names) - len(units) + (position == len(above) - 1), position

    return max(range(max(len(above) - HEADER_ROWS, 0), len(above)), key=merit, default=0)
