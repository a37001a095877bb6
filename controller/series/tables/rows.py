"""Keeps one row for each instant. Where rows disagree, it finds the cause and a remedy that loses nothing."""

import re
from collections.abc import Iterator
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from controller.series.interval_series import Flags
from controller.series.tables import clocks, dates
from controller.series.tables.headers import NUMERIC, words_of
from controller.series.tables.instants import Instants
from controller.series.tables.layout import Layout, matching
from controller.series.tables.numbers import is_number
from controller.series.tables.sheet import NAME_CHARACTERS
from controller.series.tables.stamp_columns import PERIOD_WORDS, part_numbers
from controller.series.tables.totals import total_rows
from controller.series.timegrid import Floats
from controller.site.errors import InputError, quoted
from controller.site.units import find_unit
from drivers.times import DAY_S, HOUR_S

SERIES_WORDS = (
    r"\b(id|name|entity|sensor|topic|device|channel|kanal|register|meter|nmi|mpan|ean|obis|phase|block)\b"
)
STATUS_WORDS = "status|quali|flag|valid|estimat|version"


def counted_noun(number: int, thing: str) -> str:
    return f"{number} {thing}{'' if number == 1 else 's'}"


class RowChooser:
    """Positions count among the rows that have a stamp, oldest first."""

    def __init__(
        self, layout: Layout, instants: Instants, column: int, values: Floats, cautions: list[InputError]
    ) -> None:
        self.layout, self.instants, self.column, self.cautions = layout, instants, column, cautions
        self.values = values[instants.rows]
        is_total = total_rows(layout, instants, self.values)
        if is_total.any():
            cause = (
                f"{counted_noun(int(is_total.sum()), 'row')} with a total of other rows, first here, left out"
            )
            cautions.append(self._error(int(is_total.argmax()), cause, "remove such rows to confirm it"))
        has_value = np.isfinite(self.values) & ~is_total
        self.stamps_s = clocks.with_skipped_rows(instants.stamps_s, instants.skipped_s, has_value).copy()
        self._check_skipped_hour(np.isnan(self.stamps_s) & has_value)
        self.stamps_s[is_total] = np.nan

    def kept(self) -> NDArray[np.intp]:
        """Return the positions to use, in order. Exports that overlap repeat their rows."""
        self._note_unstamped_values()
        stamps_s, values = self.stamps_s, self.values
        order = np.lexsort((values == 0, np.isnan(values), stamps_s))[: np.isfinite(stamps_s).sum()]
        is_repeat = np.diff(stamps_s[order], prepend=np.nan) == 0
        self._refuse_shuffled_series(order)
        for at in np.flatnonzero(is_repeat & (np.abs(np.diff(values[order], prepend=np.nan)) > 0)):
            if values[order[at]] != 0 or not self._follows_the_skipped_hour(stamps_s[order[at]]):
                raise self._clash(*sorted(order[at - 1 : at + 1].tolist()))
        return np.compress(~is_repeat, order)

    def _error(self, position: int, cause: str, remedy: str) -> InputError:
        return self.layout.error(self.instants.rows[position], cause, remedy)

    def _check_skipped_hour(self, is_skipped: Flags) -> None:
        """Refuse values at times that the local clock skips, unless the table clearly follows that clock."""
        if not is_skipped.any():
            return
        zone, first = self.instants.zone, int(is_skipped.argmax())
        cause = f"this time does not exist in {zone}, where the clocks skip it"
        has_values = self.values[is_skipped].any()
        if clocks.follows_clock_changes(self.instants.wall_s, self.stamps_s):
            if has_values:
                self.cautions.append(self._error(first, f"{cause}; the hour is left out", "check its values"))
        elif has_values:
            raise self._error(first, cause, f"{clocks.fixed_zone_remedy(zone)}; else remove the hour's rows")
        elif not self.values[max(first - 1, 0) : first].any():  # A zero among zeros may be a real value.
            self.cautions.append(self._error(first, cause, clocks.fixed_zone_remedy(zone)))

    def _follows_the_skipped_hour(self, instant_s: float) -> bool:
        """Say whether the clocks have just skipped an hour. Some exports put its zeros at this stamp."""
        before, after = (
            datetime.fromtimestamp(at_s, self.instants.zone).replace(tzinfo=None)
            for at_s in (instant_s - HOUR_S - self.instants.stamps_end, instant_s)
        )
        return (after - before).total_seconds() > 1.5 * HOUR_S

    def _note_unstamped_values(self) -> None:
        """Warn of values without a stamp. Below the data, such a row is a total or a legend."""
        layout, rows = self.layout, self.instants.rows
        unstamped = np.setdiff1d(np.arange(rows.max()), rows).tolist()
        cells = layout.column(self.column) if unstamped else []
        unstamped = [row for row in unstamped if is_number(cells[row]) and re.search("[1-9]", cells[row])]
        for at in range(min(len(layout.names), 10)):
            cells = layout.column(at) if unstamped else []
            unstamped = [row for row in unstamped if not dates.is_total(cells[row])]
        if unstamped:
            cause = f"{counted_noun(len(unstamped), 'row')} with a value but no time, first here, left out"
            self.cautions.append(layout.error(unstamped[0], cause, "add the time, unless the row is a total"))

    def _clash(self, first: int, second: int) -> InputError:
        layout, rows = self.layout, self.instants.rows
        cause = f"this row has the time of line {layout.line(rows[first])} but another value"
        if remedy := self._choice(first, second):
            return self._error(second, cause, remedy)
        if not np.any(self.instants.wall_s % DAY_S) and np.sum(self.stamps_s == self.stamps_s[first]) > 2:
            cause = "several rows have this date, and no column gives their time of day"
            return self._error(second, cause, "add the times, or number the periods in a column named period")
        return self._error(
            second, cause, "remove one; if the clocks went back here, set the table's timezone"
        )

    def _refuse_shuffled_series(self, order: NDArray[np.intp]) -> None:
        """Refuse rows from several sensors, even if their stamps never coincide."""
        steps_s = np.diff(self.stamps_s[order])
        is_sorted = np.all(np.diff(order) > 0)
        if len(steps_s) < 3 or (is_sorted and np.mean(steps_s == np.median(steps_s)) > 0.9):
            return
        for at, labels in self._label_columns():
            is_named = re.search(SERIES_WORDS, words_of(self.layout.names[at]))
            if is_sorted and not is_named:
                continue
            changes = np.flatnonzero((labels[order][1:] != labels[order][:-1]) & (steps_s > 0))
            runs = np.flatnonzero(labels[1:] != labels[:-1])
            is_stacked = len(runs) + 1 == len(set(labels)) and len(changes) > len(runs) and runs[0] > 1
            takes_turns = is_named and len(changes) > max(len(order) / 4, 4)
            if (is_stacked or takes_turns) and 2 * np.sum(steps_s == 0) < len(changes):
                raise self._error(runs[0] + 1, "a second series starts here", self._where(at, labels[0]))

    def _label_columns(self) -> Iterator[tuple[int, NDArray[np.object_]]]:
        """Yield the columns of a few recurring texts, which may tell series apart."""
        for at, name in enumerate(self.layout.names):
            is_near = at < 40 or at == len(self.layout.names) - 1
            if is_near and name and at != self.column and at not in self.instants.columns:
                labels = np.array(self.layout.column(at), dtype=np.object_)[self.instants.rows]
                if 1 < len(texts := set(labels)) <= len(labels) / 2 and _are_labels(words_of(name), texts):
                    yield at, labels

    def _choice(self, first: int, second: int) -> str | None:
        """Suggest the `where` that tells two rows apart and keeps a whole series."""
        choices = [
            (merit, at, pattern)
            for at, labels in self._label_columns()
            for own, other in ((first, second), (second, first))
            for pattern in _patterns(labels[own])
            if not matching([labels[other]], pattern) and (merit := self._merit(at, labels, pattern))
        ]
        if not choices:
            return None
        _, at, pattern = max(choices, key=lambda choice: choice[0])
        name, remedy = self.layout.label(at), self._where(at, pattern)
        if part_numbers(self.layout.column(at)) and not re.search(SERIES_WORDS, words_of(name)):
            return f"if {name} numbers the parts of each hour, set time_column to {name}; else {remedy}"
        return remedy

    def _merit(self, column: int, labels: NDArray[np.object_], pattern: str) -> tuple[int, ...] | None:
        """Rank a choice of rows, or reject it because the rows left out belong to the same series."""
        name, texts = words_of(self.layout.names[column]), matching(set(labels), pattern)
        is_kept = np.array([label in texts for label in labels])
        kept_s, rest_s = (np.unique(self.stamps_s[rows]) for rows in (is_kept, ~is_kept))
        # Rows that hardly overlap, or that differ only in their status, are parts of one series.
        least = len(rest_s) if re.search(STATUS_WORDS, name) else min(len(kept_s), len(rest_s)) / 2
        if len(np.intersect1d(kept_s, rest_s)) < least:
            return None
        is_single = bool(is_kept.sum() < 1.05 * len(kept_s))
        is_a_name = bool(re.search(SERIES_WORDS, name)) or not pattern.isdecimal()
        return is_single, is_a_name, len(kept_s), find_unit(pattern) is not None, -int(is_kept.sum())

    def _where(self, column: int, pattern: str) -> str:
        where = self.layout.where | {self.layout.names[column]: pattern}
        choice = ", ".join(
            f"{quoted(name, NAME_CHARACTERS)}: {quoted(text, NAME_CHARACTERS)}"
            for name, text in where.items()
        )
        return f"choose the rows, such as with where: {{{choice}}}"


def _are_labels(name: str, texts: set[str]) -> bool:
    """Tell names and numbers of meters from measurements and from numbered periods."""
    numbers = [text for text in texts if NUMERIC.fullmatch(text)]
    if not numbers or re.search(SERIES_WORDS, name):
        return True
    are_few_or_long = len(numbers) <= 12 or min(map(len, numbers)) > 4
    return are_few_or_long and all(map(str.isdecimal, numbers)) and not re.search(PERIOD_WORDS, name)


def _patterns(label: str) -> list[str]:
    """List the label, and patterns such as `Import *` that also keep `Import Day` and `Import Night`."""
    words = label.split(" ")[:6]
    starts = [" ".join(words[:count]) + " *" for count in range(1, len(words))]
    return [label, *starts, *("* " + " ".join(words[count:]) for count in range(1, len(words)))]
