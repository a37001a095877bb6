"""A column of written numbers. The whole column decides what its commas and points mean."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.series.interval_series import Flags
from controller.series.tables.dates import is_dated
from controller.series.tables.layout import Layout
from controller.series.timegrid import Floats
from controller.site.errors import InputError, quoted
from controller.site.units import find_unit

NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?[€$£]? ?(?P<late_sign>-?)(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*)"
    r"(?P<exponent>[eE][-+]?\d{1,3})?(?P<minus>-)? ?(?P<unit>[^\d\s().,:/+-][^\s()]{0,11})?(?(open)\))",
    re.ASCII,
)
NO_VALUE = re.compile(
    r"[-?*.]*|#.*|n[./]?[aev]\.?|k\.? ?a\.?|nan|null|none|unknown|unavailable", re.IGNORECASE
)
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u2019": "'", '"': None, "=": None})
ERROR_CODES = (-999, -9999, -99999, -999.9, -9999.9, -9900)
"""What weather services and loggers write for no value."""
LARGEST = 1e15
OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class Numbers:
    values: Floats
    """NaN where a cell has none."""
    unit: str | None
    """The one written beside the numbers."""


def read_numbers(
    layout: Layout, column: int, rows: Flags, decimal: str | None, cautions: list[InputError]
) -> Numbers:
    """Return the numbers in the chosen rows."""
    is_chosen = rows.tolist()
    cells = [cell if chosen else "" for cell, chosen in zip(layout.column(column), is_chosen, strict=True)]
    written = {cell: _written(cell) for cell in dict.fromkeys(cells)}
    digits = {cell: parts[0] for cell, parts in written.items() if parts}
    decimal = decimal or _decimal_mark(layout, digits, cells, cautions)
    units = Counter(parts[2] for parts in written.values() if parts and parts[2])
    usual = max(units, key=units.__getitem__, default="")
    grouped = re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[ '{OTHER_MARK[decimal]}]\d{{3}})+)(?:[{decimal}](\d*))?")
    values, words = dict.fromkeys(written, np.nan), []
    for cell, parts in written.items():
        found = parts and grouped.fullmatch(parts[0])
        factor = parts and _ratio(parts[2], usual, is_everywhere=units[usual] == len(digits) > 1)
        if parts and found and factor:
            whole = found[1] if found[1].isdigit() else re.sub(r"\D", "", found[1])
            values[cell] = float(parts[1].format(f"{whole}.{found[2] or 0}")) * factor
        elif not NO_VALUE.fullmatch(_tidy(cell)):
            if re.search(r"\d", cell):
                remedy = f"correct the cell or leave it empty; this column's decimal mark is {decimal!r}"
                raise layout.error(cells.index(cell), f"{quoted(cell)} is not a number", remedy)
            words.append(cell)
    for cell, value in values.items():
        if abs(value) > LARGEST or (value in ERROR_CODES and _stands_alone(value, values.values())):
            values[cell] = np.nan
            words.append(cell)
    if words:
        cause = f"{quoted(words[0])} in {layout.label(column)} is taken as no value"
        cautions.append(layout.error(cells.index(words[0]), cause, "correct it if it should be one"))
    return Numbers(np.fromiter(map(values.__getitem__, cells), np.float64, len(cells)), usual or None)


def is_number(cell: str) -> bool:
    return _written(cell) is not None and not (cell.count(".") == 2 and is_dated(cell))


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).translate(TYPOGRAPHY).lstrip("'")


def _written(cell: str) -> tuple[str, str, str] | None:
    """Return the digits with their marks, a template that adds sign and exponent, and the unit."""
    if len(cell) >= 60:
        return None
    if not (found := (cell.isascii() and NUMBER.fullmatch(cell)) or NUMBER.fullmatch(_tidy(cell))):
        return None
    bracket, sign, late_sign, digits, exponent, minus, unit = found.groups("")
    template = "-{}" if bracket or minus or late_sign or sign == "-" else "{}"
    return digits, template + exponent, "" if unit in "€$£" else unit


def _ratio(unit: str, usual: str, is_everywhere: bool) -> float | None:
    """Return the factor from a cell's unit to the usual one. Dashboards mix `950 W` and `1.2 kW`."""
    if not unit:
        return 1.0
    own, other = find_unit(unit), find_unit(usual)
    if own and other and (own.quantity, own.is_energy) == (other.quantity, other.is_energy):
        return own.factor / other.factor
    return 1.0 if is_everywhere and len(unit) > 1 else None


def _stands_alone(code: float, values: Iterable[float]) -> bool:
    """Say whether no real value comes near this number, so that it is an error code."""
    return not any(value < code / 3 and value not in ERROR_CODES for value in values)


def _proven_mark(digits: str) -> str | None:
    """Return the decimal mark, if this number alone shows it. `1,234` does not."""
    position = max(digits.rfind("."), digits.rfind(","))
    if position < 0:
        return None
    mark = digits[position]
    if digits.count(mark) > 1:
        return OTHER_MARK[mark] if re.fullmatch(r"\d{1,3}([.,]\d{3})+", digits) else None
    may_group = len(digits) - position == 4 and 0 < position <= 3 and digits[0] != "0"
    return None if may_group else mark


def _decimal_mark(
    layout: Layout, digits: dict[str, str], cells: list[str], cautions: list[InputError]
) -> str:
    marked = [cell for cell, text in digits.items() if not text.isdigit() and re.search("[.,]", text)]
    if not marked:
        return "."
    samples = (cell.lstrip("-") for at in range(len(layout.names)) for cell in layout.sample(at))
    beside = (cell for cell in samples if re.fullmatch(r"(?!\d\d\.\d\d$)[\d.,]+", cell) and is_number(cell))
    for evidence in (digits.values(), beside):
        if proven := Counter(filter(None, map(_proven_mark, evidence))):
            return max(proven, key=proven.__getitem__)
    mark = "," if "," in digits[marked[0]] else "."
    customary = "," if layout.sheet.separator == ";" else "."
    row, cause = cells.index(marked[0]), f"{quoted(marked[0])} may have a decimal mark or a thousands mark"
    remedy = 'set decimal to "." or ","'
    # Fixed decimals would show in every cell, so `987` beside `1.234` speaks for thousands.
    has_hundreds = any(len(text) == 3 and text.isdigit() for text in digits.values())
    if (mark == customary) == has_hundreds and (mark, layout.sheet.separator) not in ((".", ","), (".", "")):
        raise layout.error(row, cause, remedy)
    if customary == ",":
        cautions.append(layout.error(row, f"{cause}; the comma is taken as the decimal mark", remedy))
    return customary
