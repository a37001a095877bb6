"""A sheet as named columns of data, with what its header states about them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cached_property

from controller.series.tables.dates import is_dated, plain
from controller.series.tables.headers import (
    BLOCK_LABEL,
    BRACKETED,
    HEADER_ROWS,
    NUMERIC,
    data_start,
    header_row,
    simplified,
    squeezed,
)
from controller.series.tables.sheet import HEAD_ROWS, Sheet
from controller.site.errors import InputError, quoted, suggestion
from controller.site.units import find_unit

UNIT_WORD = "units?|unite|einheit|eenheid|unidad|unita|uom|unit of measure(ment)?"
PER = re.compile(" (?:per|pro|par|/) (?=[kM]Wh)")
UNIT_IN_A_NAME = re.compile(
    r"(?<![^\s(\[])(?<!\d )(?:[^\s(\[]+/)?(?:[kM]?Wh|[kM]W)(?![^\s)\],])", re.IGNORECASE
)
"""A word such as `kWh` or `ct/kWh`, unless it ends a size such as `10 kWh`."""
SAMPLE_ROWS = 60


class NoValues(InputError):
    """The table is sound, but holds nothing of what was asked for."""


class Layout:
    def __init__(self, sheet: Sheet, where: dict[str, str]) -> None:
        self.sheet, self.path = sheet, sheet.path
        if not sheet.head:
            raise InputError("the table is empty", "export it again", self.path, 1)
        self.start = data_start(sheet.head)
        self._above = [row + [""] * (sheet.width - len(row)) for row in sheet.head[: self.start]]
        self.header = header_row(self._above, sheet.head[self.start :])
        self.names = self._above[self.header] if self._above else [""] * sheet.width
        self._kept: list[int] | None = None
        self.where = where
        self._check_width()
        for name, pattern in where.items():
            self._keep(name, pattern)

    def filtered(self, where: dict[str, str]) -> "Layout":
        return Layout(self.sheet, where) if where else self

    def __len__(self) -> int:
        return len(self.sheet.lines) - self.start if self._kept is None else len(self._kept)

    def column(self, number: int) -> list[str]:
        cells = self.sheet.column(number)[self.start :]
        return cells if self._kept is None else [cells[row] for row in self._kept]

    def sample(self, number: int) -> list[str]:
        """Return the column's first cells that hold anything."""
        return [row[number] for row in self.first_rows if number < len(row) and row[number]][:SAMPLE_ROWS]

    def line(self, row: int | None) -> int:
        """Return the file's line for a data row, or for the header."""
        if row is None:
            return self.sheet.lines[self.header]
        return self.sheet.lines[self.start + (row if self._kept is None else self._kept[row])]

    def error(self, row: int | None, cause: str, remedy: str) -> InputError:
        return InputError(cause, remedy, self.path, self.line(row))

    def label(self, number: int, longest: int = 60) -> str:
        return quoted(self.names[number], longest) if self.names[number] else f"column {number + 1}"

    def headings(self, number: int) -> list[str]:
        """Return the texts of the header's rows above a column, nearest first."""
        rows = self._above[self.header - self._has_row_of_groups :]
        return [row[number] for row in reversed(rows) if row[number] and (number or sum(map(bool, row)) > 1)]

    def find(self, name: str) -> list[int]:
        """Find the columns of that name. Failing an exact match, case, punctuation and units may differ."""
        forms: list[Callable[[str], str]] = [str, squeezed, lambda text: squeezed(BRACKETED.sub("", text))]
        for form, wanted in zip(forms, (name.strip(), squeezed(name), squeezed(name)), strict=True):
            for row in self._name_rows:
                if wanted and (found := [at for at, cell in enumerate(row) if cell and form(cell) == wanted]):
                    return found
        return [at for at in range(len(self.names)) if name == str(at + 1)]

    def require(self, name: str) -> list[int]:
        if found := self.find(name):
            return found
        raise self.no_column(name, self.names)

    def no_column(self, name: str, known: Iterable[str]) -> InputError:
        names = [each for each in known if each]
        remedy = suggestion(name, names) if names else "the table has no header: give the column's number"
        return self.error(None, f"there is no column {quoted(name)}", remedy)

    def stated(self, words: str) -> Iterator[str]:
        """Yield what the lines above the table give for a word: behind it, beside it or below it."""
        titles = self._above[: self.header]
        for row, below in zip(titles, [*titles[1:], []], strict=False):
            for at, cell in enumerate(row[:40]):
                key, _, behind = cell.partition(":")
                if cell and re.fullmatch(words, simplified(key)):
                    yield from filter(None, (behind.strip(), *row[at + 1 : at + 2], *below[at : at + 1]))

    def stated_units(self, number: int) -> Iterator[str]:
        """Yield texts that may name a column's unit, the most trustworthy first."""
        for heading in self.headings(number):
            for bracketed in BRACKETED.findall(heading):
                yield bracketed.split(",")[0].strip()
            yield re.split(r" in | / |, | (?=\S\S+$)", PER.sub("/", heading))[-1]
            yield from UNIT_IN_A_NAME.findall(PER.sub("/", heading))
        if len(units := self.units_beside(number)) == 1:
            yield from units
        yield from self.stated(UNIT_WORD)

    def units_beside(self, number: int) -> set[str]:
        """Return the texts in the nearest column of units. Of two as near, the later one counts."""
        for at in sorted(range(len(self.names)), key=lambda at: (abs(at - number), at < number)):
            is_named = re.fullmatch(UNIT_WORD, simplified(self.names[at]))
            if is_named or any(map(UNIT_IN_A_NAME.fullmatch, self.sample(at)[:1])):
                return {text for text in set(self.column(at)) if find_unit(text)}
        return set()

    @cached_property
    def first_rows(self) -> Sequence[Sequence[str]]:
        if self._kept is None:
            return self.sheet.head[self.start :]
        return list(zip(*(self.column(at)[:HEAD_ROWS] for at in range(self.sheet.width)), strict=True))

    @cached_property
    def _has_row_of_groups(self) -> bool:
        """Tell whether the row above the header belongs to it, or is a detail such as `To;31.01.2024`."""
        if not self.header or self.sheet.lines[self.header - 1] + 1 < self.sheet.lines[self.header]:
            return False
        return not any(cell[:1].isdigit() or cell.endswith(":") for cell in self._above[self.header - 1])

    @cached_property
    def _name_rows(self) -> list[list[str]]:
        """List the header, the rows around it, and the header joined with its neighbours."""
        # Names above an earlier row of data belong to that row's table.
        titles = enumerate(self._above[: self.header])
        first = max((at + 1 for at, row in titles if any(map(is_dated, row[:1]))), default=0)
        rows = [self.names, *reversed(self._above[first:][-HEADER_ROWS:])]
        rows = [row for row in rows if row is self.names or sum(map(bool, row)) > 1 or not row[0]]
        for upper, lower in zip(self._above[-3:], self._above[-3:][1:], strict=False):
            group = ""  # A group's name stands only over its first column.
            rows.append([f"{(group := top or group)} {name}" for top, name in zip(upper, lower, strict=True)])
        return rows

    def _keep(self, name: str, pattern: str) -> None:
        cells = self.column(self.require(name)[0])
        texts = dict.fromkeys(cells)
        fitting = matching(texts, pattern)
        if not fitting:
            remedy = suggestion(pattern, list(texts)[:200])
            cause = f"no row has {quoted(pattern)} in column {quoted(name)}"
            raise NoValues(cause, remedy, self.path, self.line(None))
        rows = range(len(cells)) if self._kept is None else self._kept
        self._kept = [row for row, cell in zip(rows, cells, strict=True) if cell in fitting]

    def _check_width(self) -> None:
        """Refuse numbers beyond the header. `12,5` would be read as 12, and would shift what follows."""
        if self.sheet.separator != "," or not self._above:
            return
        named = len(self.sheet.head[self.header]) - (self.names[-1] == BLOCK_LABEL)
        while named > 2 and not self.names[named - 1]:
            named -= 1
        if not 1 < named < self.sheet.width:
            return
        for row, (last, extra) in enumerate(zip(self.column(named - 1), self.column(named), strict=True)):
            if NUMERIC.fullmatch(extra) and NUMERIC.fullmatch(last):
                cause = f"the row has more values than the header in line {self.line(None)} names"
                if "." in last + extra:
                    raise self.error(row, cause, "give each column a name in that line")
                cause += ", as if commas stood within numbers"
                raise self.error(row, cause, "export it with semicolons, or with decimal points")


def matching(texts: Iterable[str], pattern: str) -> set[str]:
    """Select the texts that a pattern of `where` keeps."""
    return {text for text in texts if text == pattern or fnmatchcase(plain(text), plain(pattern))}
