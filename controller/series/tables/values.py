"""One column of a table as a track in emsd's units, with all that is doubtful about it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from controller.series.interval_series import IntervalSeries
from controller.series.intervals import GAP_STEPS, intervals_s
from controller.series.tables import counters, dates, typical_years
from controller.series.tables.headers import simplified, words_of
from controller.series.tables.instants import Instants
from controller.series.tables.layout import Layout, NoValues
from controller.series.tables.numbers import is_number, read_numbers
from controller.series.tables.rows import RowChooser, counted_noun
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
    typical_year: int | None = None
    """The year in which `track` lies, if it stands for every year."""

    def covering(self, start_s: float, end_s: float) -> IntervalSeries:
        """Return the track, with a typical year repeated over that span."""
        if self.typical_year is None:
            return self.track
        first, last = (datetime.fromtimestamp(edge_s, UTC).year for edge_s in (start_s, end_s))
        return typical_years.repeated(self.track, self.typical_year, range(first - 1, last + 2))


class ColumnReader:
    """Reads the first of the columns that has values."""

    def __init__(self, layout: Layout, instants: Instants, form: Table, columns: list[int]) -> None:
        self.layout, self.instants, self.form = layout, instants, form
        self.cautions = list(instants.cautions)
        self.has_stamp = np.zeros(len(layout), dtype=np.bool_)
        self.has_stamp[instants.rows] = True
        for column in columns:
            self.column = column
            self.numbers = read_numbers(layout, self.column, self.has_stamp, form.decimal, self.cautions)
            if np.isfinite(self.numbers.values).any():
                break
        else:
            cause = f"{layout.label(self.column)} has no values"
            raise NoValues(cause, "name another column", layout.path, layout.line(None))

    def read(self) -> ColumnReading:
        chooser = RowChooser(self.layout, self.instants, self.column, self.numbers.values, self.cautions)
        kept = chooser.kept()
        self._note_nearer_times()
        self.rows, stamps_s, values = self.instants.rows[kept], chooser.stamps_s[kept], chooser.values[kept]
        stated_s = None if self.instants.ends_s is None else self.instants.ends_s[kept]
        unit = self._unit()
        if self._is_counter(values[np.isfinite(values)], unit):
            starts_s, ends_s, values = self._counted(stamps_s if stated_s is None else stated_s, values)
        else:
            if (coarse := self._coarser_rows(values)) is not None:
                self.rows, stamps_s, values, stated_s = (
                    self.rows[coarse],
                    stamps_s[coarse],
                    values[coarse],
                    None,
                )
            starts_s, ends_s = self._intervals_s(stamps_s, stated_s)
        track = IntervalSeries.of(starts_s, ends_s, values)
        track = track.in_units_of_emsd(unit) if unit else track
        if not len(track):
            cause = f"{self.layout.label(self.column)} has no usable values"
            raise self.layout.error(None, cause, "check it")
        self._note_gaps(track, starts_s, ends_s)
        track = track.bridged(self.form.fill_gaps_h * HOUR_S)
        return ColumnReading(track, unit, self._named_quantity(), self.cautions, self.instants.typical_year)

    def _caution(self, row: int | None, cause: str, remedy: str) -> None:
        self.cautions.append(self.layout.error(row, cause, remedy))

    def _doubt(self, finding: str, remedy: str) -> None:
        """Warn about the column as a whole."""
        self._caution(None, f"{self.layout.label(self.column)} {finding}", remedy)

    def _note_nearer_times(self) -> None:
        """Warn if other times stand between the column and those that it is read with."""
        layout, used = self.layout, self.instants.source.day
        nearest = max((at for at in self.instants.columns if used < at < self.column), default=used)
        own = layout.sample(nearest)
        between = (at for at in range(used, nearest) if at not in self.instants.columns)
        if self.form.time_column or not any(any(map(is_number, layout.sample(at)[:1])) for at in between):
            return
        is_an_axis = own and dates.is_dated(own[0]) and len(set(own)) == len(own) > 1
        if is_an_axis and self.instants.ends_s is None and own != layout.sample(used):
            finding = (
                f"is read with the times in {layout.label(used)}, not with those in {layout.label(nearest)}"
            )
            self._doubt(finding, "confirm or change that with time_column")

    def _coarser_rows(self, values: Floats) -> NDArray[np.intp] | None:
        """Find the rows of a column that has a longer step than its table, such as hours beside quarters."""
        known = np.flatnonzero(np.isfinite(values))
        spacings = np.diff(known)
        usual = int(np.median(spacings)) if len(spacings) > 1 else 1
        if usual == 1 or np.mean(spacings == usual) < 0.9:
            return None
        finding = f"has a value only in every {usual} rows, which is taken to hold for all {usual}"
        self._doubt(finding, "fill the other rows if that is wrong")
        return known

    def _named_quantity(self) -> Quantity:
        words = simplified(" ".join(self.layout.headings(self.column)))
        if re.search(PRICE_WORDS, words):
            return "price"
        return "emission" if re.search(EMISSION_WORDS, words) else "power"

    def _unit(self) -> Unit | None:
        """Choose the unit that is set, or else the one that the table states unless `scale` is set."""
        if declared := self.layout.sheet.declared.unit:
            return self._declared_unit(declared)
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

    def _declared_unit(self, text: str) -> Unit | None:
        """Return the unit that a standard format states, if emsd knows it. It overrules the site's."""
        stated, given = find_unit(text), parse_unit(self.form.unit) if self.form.unit else None
        if given and stated and not stated.converts_like(given):
            self._doubt(f"is read as {text}, as the file says, and not as {self.form.unit}", "remove unit")
        elif not stated and self.form.scale is None:
            self._doubt(
                f"is in {quoted(text)}, which is no unit of energy or power", "convert it with unit and scale"
            )
        return stated or given

    def _refuse_mixed_units(self) -> None:
        if len(units := sorted(self.layout.units_beside(self.column))) > 1:
            cause = f"the rows are in several units, such as {quoted(units[0])} and {quoted(units[1])}"
            raise self.layout.error(None, cause, "choose the rows of one unit with where")

    def _note_unit_in_name(self) -> None:
        """Warn of a unit in a name like `load_w`, which is too weak a hint to convert by."""
        words = words_of(re.sub(r"\S*/\S*", "", self.layout.names[self.column])).split()
        ratios = [f"{top}/{bottom}" for top, bottom in pairwise(words)]
        text, hinted = self._first_unit([*ratios[-1:], *words[-1:], *(w for w in words if w.endswith("wh"))])
        if hinted and hinted.converts:
            self._doubt(f"is not converted, but its name suggests {text}", "set unit")

    def _first_unit(self, texts: list[str]) -> tuple[str, Unit | None]:
        """Return the first text that is a unit. A lone `C`, or the `kWh` in `Price (kWh)`, is not one."""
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
        if self.layout.sheet.declared.counter is not None:
            return self.layout.sheet.declared.counter
        verdict, is_at_rest = counters.is_counter(values), counters.is_at_rest(values)
        if not is_energy:
            if verdict and not is_at_rest and len(values) > 48 and (unit is None or unit.quantity == "power"):
                self._doubt("only rises, like a meter's total", "set unit to kWh, or counter to false")
            return False
        may_be_one = verdict is None or (len(values) > 1 and np.all(np.diff(values) >= 0))
        if (
            not verdict
            and may_be_one
            and (re.search(COUNTER_WORDS, simplified(label)) or (values.any() and self._is_beside_counters()))
        ):
            verdict = True
        if verdict is not False:
            reading = "a meter's running total" if verdict else "energy per interval"
            finding = "hardly changes" if is_at_rest else "mostly rises"
            self._doubt(f"{finding}, and is read as {reading}", "set counter to true or false")
        return bool(verdict)

    def _is_beside_counters(self) -> bool:
        """Tell whether the table logs running totals, and this column is not the difference of one."""
        layout, own, verdicts = self.layout, self.numbers.values[self.instants.rows], []
        for at in range(max(self.column - 4, 0), min(self.column + 5, len(layout.names))):
            unit = next(filter(None, map(find_unit, layout.stated_units(at))), None)
            if at == self.column or at in self.instants.columns or not (unit and unit.is_energy):
                continue
            try:
                other = read_numbers(layout, at, self.has_stamp, self.form.decimal, []).values
            except InputError:
                continue
            other = other[self.instants.rows]
            if len(known := other[np.isfinite(other)]) > 2 and np.ptp(known):
                is_difference = np.mean(np.isclose(np.diff(other), own[1:], rtol=0.01)) > 0.5
                verdicts.append(counters.is_counter(known) is not False and not is_difference)
        return bool(verdicts) and all(verdicts)

    def _counted(self, stamps_s: Floats, readings: Floats) -> tuple[Floats, Floats, Floats]:
        known = np.flatnonzero(np.isfinite(readings))
        sign = counters.direction(readings[known])
        readings = sign * readings
        kept, energies = counters.counted(readings[known])
        if len(falls := np.flatnonzero(np.diff(readings[known]) < 0)):
            cause = f"the counter steps back {counted_noun(len(falls), 'time')}, first here"
            self._caution(
                self.rows[known[falls[0] + 1]], cause, "a stray reading is left out, and a reset leaves a gap"
            )
        self.rows, stamps_s = self.rows[known[kept]], stamps_s[known[kept]]
        steps_s = np.diff(stamps_s)
        if len(steps_s) and len(gaps := np.flatnonzero(steps_s > max(GAP_STEPS * np.median(steps_s), 900))):
            cause = f"the readings have {counted_noun(len(gaps), 'gap')}, of up to {_span(steps_s.max())}"
            self._caution(self.rows[gaps[0]], cause, "the energy counted in a gap is spread evenly over it")
        return stamps_s[:-1], stamps_s[1:], sign * energies

    def _intervals_s(self, stamps_s: Floats, stated_s: Floats | None) -> tuple[Floats, Floats]:
        if stated_s is not None:
            return stamps_s, np.where(np.isfinite(stated_s), stated_s, intervals_s(stamps_s)[1])
        if len(stamps_s) == 1:
            self._caution(self.rows[0], "the only row is taken to hold for an hour", "add the next row")
        return intervals_s(stamps_s, self.instants.stamps_end)

    def _note_gaps(self, track: IntervalSeries, starts_s: Floats, ends_s: Floats) -> None:
        """Warn of gaps. `starts_s` and `ends_s` include the rows without a value."""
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
                size = f"{counted_noun(len(gaps_s), 'gap')} of {_span(np.diff(gaps_s).sum())} in all"
                cause = f"{self.layout.label(self.column)} has {size}, {fate}"
                row = self.rows[min(np.searchsorted(starts_s, from_s), len(starts_s) - 1)]
                self._caution(row, f"{cause}, first from {iso(from_s)} to {iso(to_s)}", remedy)


def _span(seconds: float) -> str:
    return f"{seconds / 60:.3g} min" if seconds < 3600 else f"{round(seconds / 3600, 1):.10g} h"
