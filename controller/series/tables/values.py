"""One column of a table as a track in emsd's units, with all that is doubtful about it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.series.interval_series import IntervalSeries
from controller.series.intervals import GAP_STEPS, intervals_s
from controller.series.tables.counters import counted, is_counter
from controller.series.tables.instants import OTHER_CLOCK, Instants
from controller.series.tables.layout import Layout, simplified, words_of
from controller.series.tables.numbers import is_number, read_numbers
from controller.series.timegrid import Floats, iso
from controller.site.errors import InputError, quoted
from controller.site.series import Table
from controller.site.units import Quantity, Unit, find_unit, parse_unit
from drivers.times import HOUR_S

PRICE_WORDS = r"price|preis|prix|prijs|precio|prezzo|pris|cena|cost|\brate|\beur\b|\bct\b"
EMISSION_WORDS = "co2|carbon|emission"
COUNTER_WORDS = r"counter|cumul|kumul|zahlerstand|zaehlerstand|meterstand|meter reading|lifetime|today|heute"


@dataclass(frozen=True)
class ColumnReading:
    track: IntervalSeries
    unit: Unit | None
    named_quantity: Quantity
    """What the header suggests, for where neither a unit nor a key says."""
    cautions: list[InputError]


class ColumnReader:
    def __init__(self, layout: Layout, instants: Instants, form: Table) -> None:
        self.layout, self.instants, self.form = layout, instants, form
        self.cautions = list(instants.cautions)
        self.has_stamp = np.zeros(len(layout), dtype=np.bool_)
        self.has_stamp[instants.rows] = True
        for column in self._columns():
            self.column = column
            self.numbers = read_numbers(layout, self.column, self.has_stamp, form.decimal, self.cautions)
            if np.isfinite(self.numbers.values).any():
                break
        else:
            raise layout.error(None, f"{layout.label(self.column)} has no values", "name another column")

    def read(self) -> ColumnReading:
        self._note_unstamped_values()
        self._refuse_stacked_series()
        kept = self._one_row_for_each_instant()
        self.rows, stamps_s = self.instants.rows[kept], self.instants.stamps_s[kept]
        values = self.numbers.values[self.rows]
        unit = self._unit()
        if self._is_counter(values[np.isfinite(values)], unit):
            stated_s = self.instants.ends_s
            starts_s, ends_s, values = self._counted(stamps_s if stated_s is None else stated_s[kept], values)
        else:
            starts_s, ends_s = self._intervals_s(stamps_s, kept)
        track = IntervalSeries.of(starts_s, ends_s, values)
        track = track.in_units_of_emsd(unit) if unit else track
        if not len(track):
            cause = f"{self.layout.label(self.column)} has no usable values"
            raise self.layout.error(None, cause, "check it")
        self._note_gaps(track, starts_s, ends_s)
        track = track.bridged(self.form.fill_gaps_h * HOUR_S)
        return ColumnReading(track, unit, self._named_quantity(), self.cautions)

    def _caution(self, row: int | None, cause: str, remedy: str) -> None:
        self.cautions.append(self.layout.error(row, cause, remedy))

    def _doubt(self, finding: str, remedy: str) -> None:
        """About the column as a whole."""
        self._caution(None, f"{self.layout.label(self.column)} {finding}", remedy)

    def _columns(self) -> list[int]:
        layout = self.layout
        if self.form.column is not None:
            return layout.require(self.form.column)
        others = (at for at in range(len(layout.names)) if at not in self.instants.columns)
        numeric = [at for at in others if any(map(is_number, layout.sample(at)))]
        if not numeric:
            raise layout.error(None, "no column holds numbers", "check the file, or name the column")
        if len(numeric) > 1:
            choice = ", ".join(layout.label(at) for at in numeric[:20])
            raise layout.error(None, "several columns hold numbers", f"set column to one of {choice}")
        return numeric

    def _note_unstamped_values(self) -> None:
        """Below the data, a row without a stamp is a total or a legend."""
        unstamped = np.flatnonzero(~self.has_stamp[: self.instants.rows.max()]).tolist()
        cells = self.layout.column(self.column) if unstamped else []
        if rows := [row for row in unstamped if is_number(cells[row])]:
            cause = f"{_count(len(rows), 'row')} with a value but no time, first here, left out"
            self._caution(rows[0], cause, "add the time, unless the row is a total")

    def _one_row_for_each_instant(self) -> NDArray[np.intp]:
        """Positions among the instants, in order. Exports that overlap repeat their rows."""
        rows, stamps_s = self.instants.rows, self.instants.stamps_s
        values = self.numbers.values[rows]
        if len(skipped := np.flatnonzero(np.isnan(stamps_s) & (np.abs(values) > 0))):
            cause = f"this time does not exist in {self.instants.zone}, where the clocks skip it"
            raise self.layout.error(rows[skipped[0]], cause, OTHER_CLOCK)
        order = np.lexsort((np.isnan(values), stamps_s))[: np.count_nonzero(np.isfinite(stamps_s))]
        is_repeat = np.diff(stamps_s[order], prepend=np.nan) == 0
        if len(clashes := np.flatnonzero(is_repeat & (np.abs(np.diff(values[order], prepend=np.nan)) > 0))):
            raise self._clash(*rows[order[clashes[0] - 1 : clashes[0] + 1]].tolist())
        return np.compress(~is_repeat, order)

    def _clash(self, first: int, second: int) -> InputError:
        cause = f"this row has the time of line {self.layout.line(first)} but another value"
        remedies = (remedy for _, remedy in self._labels_that_differ(first, second))
        usual = "remove one; if the clocks went back here, set the table's timezone"
        return self.layout.error(second, cause, next(remedies, usual))

    def _refuse_stacked_series(self) -> None:
        """One sensor's rows below another's would be shuffled into one series."""
        rows, stamps_s = self.instants.rows, self.instants.stamps_s
        backs = np.flatnonzero(np.diff(stamps_s) < 0)
        if len(backs) and np.nanmax(stamps_s[backs[0] + 1 :]) > stamps_s[0]:
            last, following = rows[backs[0] : backs[0] + 2].tolist()
            for cells, remedy in self._labels_that_differ(last, following):
                if cells.count(cells[last]) == backs[0] + 1 > 2:
                    raise self.layout.error(following, "a second series starts here", remedy)

    def _labels_that_differ(self, first: int, second: int) -> Iterator[tuple[list[str], str]]:
        """Columns of a few recurring texts, each with the key that would choose by it."""
        for at, name in enumerate(self.layout.names[:40]):
            if name and at != self.column and at not in self.instants.columns:
                cells = self.layout.column(at)
                if cells[first] != cells[second] and len(set(cells)) <= len(cells) / 2:
                    choice = f"{quoted(name)}: {quoted(cells[first])}"
                    yield cells, f"choose the rows, such as with where: {{{choice}}}"

    def _named_quantity(self) -> Quantity:
        words = simplified(" ".join(self.layout.headings(self.column)))
        if re.search(PRICE_WORDS, words):
            return "price"
        return "emission" if re.search(EMISSION_WORDS, words) else "power"

    def _unit(self) -> Unit | None:
        """The one that is set. Else the one the table states, unless `scale` already sees to it."""
        text, stated = self._first_unit([self.numbers.unit or "", *self.layout.stated_units(self.column)])
        if self.form.unit:
            given = parse_unit(self.form.unit)
            if stated and not stated.converts_like(given):
                self._doubt(f"is read as {self.form.unit}, but the table says {text}", "check unit")
            return given
        if self.form.scale is not None:
            if stated and stated.is_energy:
                self._doubt(f"is not converted from {text}, as scale is set", f"set unit to {text}, or to kW")
            return None
        if stated is None:
            self._refuse_mixed_units()
            self._note_unit_in_name()
        elif stated.converts:
            self._doubt(f"is converted from {text}, as the table says", f"confirm it with unit: {text}")
        return stated

    def _refuse_mixed_units(self) -> None:
        if len(units := sorted(self.layout.units_beside(self.column))) > 1:
            cause = f"the rows are in several units, such as {quoted(units[0])} and {quoted(units[1])}"
            raise self.layout.error(None, cause, "choose the rows of one unit with where")

    def _note_unit_in_name(self) -> None:
        """Part of a name like `load_w` or `spot_eur_mwh` is too weak a hint to convert by."""
        words = words_of(re.sub(r"\S*/\S*", "", self.layout.names[self.column])).split()
        ratios = [f"{top}/{bottom}" for top, bottom in pairwise(words)]
        text, hinted = self._first_unit([*ratios[-1:], *words[-1:], *(w for w in words if w.endswith("wh"))])
        if hinted and hinted.converts:
            self._doubt(f"is not converted, but its name suggests {text}", "set unit")

    def _first_unit(self, texts: list[str]) -> tuple[str, Unit | None]:
        """One letter is no temperature unit, and the `kWh` in `Price (kWh)` is no energy."""
        is_power = self._named_quantity() == "power"
        for text in texts:
            unit = find_unit(text)
            is_misleading = text.lower() in "cfk" or (unit and unit.is_energy and not is_power)
            if unit and not is_misleading:
                return text, unit
        return "", None

    def _is_counter(self, values: Floats, unit: Unit | None) -> bool:
        label, is_energy = self.layout.label(self.column), bool(unit and unit.is_energy)
        if self.form.counter and not is_energy:
            raise self.layout.error(None, f"{label} is a counter, but not of energy", "set unit, such as kWh")
        if self.form.counter is not None:
            return self.form.counter
        verdict = is_counter(values)
        if not is_energy:
            if verdict and len(values) > 48 and (unit is None or unit.quantity == "power"):
                self._doubt("only rises, like a meter's total", "set unit to kWh, or counter to false")
            return False
        may_be_one = verdict is None or (len(values) > 1 and np.all(np.diff(values) >= 0))
        if may_be_one and re.search(COUNTER_WORDS, simplified(label)):
            verdict = True
        if verdict is not False:
            reading = "a meter's running total" if verdict else "energy per interval"
            self._doubt(f"mostly rises, and is read as {reading}", "set counter to true or false")
        return bool(verdict)

    def _counted(self, stamps_s: Floats, readings: Floats) -> tuple[Floats, Floats, Floats]:
        known = np.flatnonzero(np.isfinite(readings))
        kept, energies = counted(readings[known])
        if len(falls := np.flatnonzero(np.diff(readings[known]) < 0)):
            cause = f"the counter steps back {_count(len(falls), 'time')}, first here"
            self._caution(
                self.rows[known[falls[0] + 1]], cause, "a stray reading is left out, and a reset leaves a gap"
            )
        self.rows, stamps_s = self.rows[known[kept]], stamps_s[known[kept]]
        steps_s = np.diff(stamps_s)
        if len(steps_s) and len(gaps := np.flatnonzero(steps_s > max(GAP_STEPS * np.median(steps_s), 900))):
            cause = f"the readings have {_count(len(gaps), 'gap')}, of up to {_span(steps_s.max())}"
            self._caution(self.rows[gaps[0]], cause, "the energy counted in a gap is spread evenly over it")
        return stamps_s[:-1], stamps_s[1:], energies

    def _intervals_s(self, stamps_s: Floats, kept: NDArray[np.intp]) -> tuple[Floats, Floats]:
        if self.instants.ends_s is not None:
            stated_s = self.instants.ends_s[kept]
            return stamps_s, np.where(np.isfinite(stated_s), stated_s, intervals_s(stamps_s)[1])
        if len(stamps_s) == 1:
            self._caution(self.rows[0], "the only row is taken to hold for an hour", "add the next row")
        return intervals_s(stamps_s, self.instants.stamps_end)

    def _note_gaps(self, track: IntervalSeries, starts_s: Floats, ends_s: Floats) -> None:
        """`starts_s` and `ends_s` include the rows without a value."""
        inner_s = np.column_stack(track.gaps())
        is_short = inner_s[:, 1] - inner_s[:, 0] <= self.form.fill_gaps_h * HOUR_S
        open_s = np.vstack(
            [[starts_s[0], track.starts_s[0]], inner_s[~is_short], [track.ends_s[-1], ends_s[-1]]]
        )
        open_s = open_s[open_s[:, 1] > open_s[:, 0]]
        for gaps_s, fate, remedy in (
            (inner_s[is_short], "filled by a straight line", "fill_gaps_h sets how long a filled gap may be"),
            (open_s, "left without a value", "add the rows; fill_gaps_h bridges gaps between values"),
        ):
            if len(gaps_s):
                from_s, to_s = gaps_s[0]
                size = f"{_count(len(gaps_s), 'gap')} of {_span(np.diff(gaps_s).sum())} in all"
                cause = f"{self.layout.label(self.column)} has {size}, {fate}"
                row = self.rows[min(np.searchsorted(starts_s, from_s), len(starts_s) - 1)]
                self._caution(row, f"{cause}, first from {iso(from_s)} to {iso(to_s)}", remedy)


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def _span(seconds: float) -> str:
    return f"{seconds / 60:.3g} min" if seconds < 3600 else f"{round(seconds / 3600, 1):.10g} h"
