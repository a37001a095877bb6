"""One written stamp, taken apart. What needs the whole column is left to `stamps`."""

import re
import unicodedata
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple

from controller.series.timegrid import EPOCH_DAY
from controller.site.times import YEARS
from drivers.times import DAY_S

SPREADSHEET_EPOCH_DAYS = 25_569
MONTH_STEMS = (
    "jan|ene|gen|sty|led|tammi",
    "feb|fev|lut|uno|helmi",
    "mar|maa|mrz|mrt|mae|bre",
    "apr|avr|abr|kwi|dub|huhti",
    "may|mai|mei|mag|maj|kve|touko",
    "jun|juin|giu|cze|cervn|cerven$|kesa",
    "jul|juil|lug|lip|cervenc|cervenec|heina",
    "aug|aou|ago|sie|srp|elo",
    "sep|set|wrz|zar|syys",
    "oct|okt|ott|out|paz|rij|loka",
    "nov|lis|marras",
    "dec|dez|dic|des|gru|pro|joulu",
)
OFFSETS_H = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    "EEST": 3,
    "JST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EDT": -4,
    "EST": -5,
    "CDT": -5,
    "CST": -6,
    "MDT": -6,
    "MST": -7,
    "PDT": -7,
    "PST": -8,
}
LOCAL_MARKS = ("A", "B", "DST")
"""Marks for the two passes of the repeated hour, which the order of the rows tells apart anyway."""

USUAL_STAMP = re.compile(r"(\d[\d./-]{7,9})[ T](\d\d:\d\d(?::\d\d)?(?:Z|[-+]\d\d:\d\d)?)", re.ASCII)
"""Most stamps, found in a fraction of the time that a search takes."""
AM_OR_PM = r" ?[AaPp]\.? ?[Mm]\b"
CLOCK_TEXT = re.compile(
    rf"(?<![\d:])(?:\d\d?[AB]?[:h]\d\d[\d:.]*(?:,\d+)?|\d\d?(?={AM_OR_PM}))(?:{AM_OR_PM}\.?)?"
    r"(?: ?\(?(?:[A-Z]{1,5}\b)? ?(?:[-+]\d\d?(?::?\d\d)?(?![\d./-]))?\)?)"
)
"""Finds a time of day within a stamp, with the zone behind it."""
CLOCK = re.compile(
    r"""(\d\d?)                                                         # hour
    (?:[AB]?[:h.]([0-5]\d)(?:[:.]([0-5]\d(?:[.,:]\d+)?))?)?             # minute and second
    \ ?(?:([ap])\.?\ ?m\b\.?)?\ ?(?:uhr|h\b)?\ ?\(?(.*?)\)?             # am or pm, and zone""",
    re.IGNORECASE | re.VERBOSE,
)
ZONE = re.compile(r"([A-Z]{0,5}) ?(?:([-+])(\d\d?):?(\d\d)?)?")
PACKED = re.compile(r"((?:19|20|21)\d{6})[T:_ ]?(\d\d)(\d\d)?(\d\d)?(Z|[-+][\d:]+)?")
"""Such as `20240115T0730`."""
LOOSE_CLOCK = re.compile(
    r"(.*\d[-./]\d+[-./]\d+\.?)(?:T|,? (?:klo |kl\.? )?)(\d\d?(?:\.\d\d){0,2}|\d{4})(Z?)"
)
"""Such as `15.1.2024 7.30` or `2024-01-15 07`."""
LIKE_A_DATE = re.compile(r"\d\w*[-./]\w+[-./]\w|\d{8}")
YEARLESS = re.compile(
    r"(\d\d?/\d\d?|\d\d?\.\d\d?\.?|\d\d-\d\d|[A-Z][a-z]{2} \d\d?|\d\d?\.? [A-Z][a-z]{2}),?( +\d\d?:\d\d.*)?"
)
"""A day and a month, with or without a time."""
TOTAL_WORDS = re.compile(
    r"\b(\w*totaa?l\w{0,2}|\w*summ?[ae]?|\w*gesamt|somm[ae]|razem|celkem|yhteensa|average|mean|mittel\w*|moyenne)\b"
)
"""What marks a row as a sum or a mean of others."""
INTERVAL = re.compile(
    r" [-\u2013\u2014~] | (?:to|bis|à|tot) |\u2013|/(?=\d{4}-\d\d-)|(?<=:\d\d)-(?=\d+[./]\d+[./]\d)"
)
"""What stands between the start and the end of a span."""


class Day(NamedTuple):
    numbers: tuple[int, int, int]
    orders: tuple[str, ...]
    """The orders in which the numbers may be meant."""

    def since_1970(self, order: str) -> int | None:
        order = self.orders[0] if len(self.orders) == 1 else order
        year, month, day = (self.numbers[order.index(part)] for part in "ymd")
        try:
            written = date(year + 2000 * (year < 100), month, day)
        except ValueError:
            return None
        return written.toordinal() - EPOCH_DAY if written.year in YEARS else None


class Clock(NamedTuple):
    seconds: float
    zone: str
    """The offset or the abbreviation behind it, if any."""


def plain(text: str) -> str:
    """Lower case, without accents or typographic forms."""
    if not text.isascii():
        text = "".join(filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", text)))
    return text.casefold()


def is_total(text: str) -> bool:
    return bool(TOTAL_WORDS.search(plain(text[:200])))


def split_stamp(text: str) -> tuple[str, str]:
    """Return the text of the day and the text of the clock. Either may be empty."""
    if found := USUAL_STAMP.fullmatch(text):
        return found[1], found[2]
    if len(text) > 80:
        return "?", ""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if found := CLOCK_TEXT.search(text):
        return text[: found.start()] + " " + text[found.end() :], found[0]
    if found := PACKED.fullmatch(text):
        return found[1], f"{found[2]}:{found[3] or '00'}:{found[4] or '00'}{found[5] or ''}"
    if found := LOOSE_CLOCK.fullmatch(text):
        return found[1], re.sub(r"^(\d\d)(\d\d)$", r"\1:\2", found[2]) + found[3]
    return _split_count(text) or (text, "")


def _split_count(text: str) -> tuple[str, str] | None:
    """Split a count of seconds or their fractions since 1970, or a spreadsheet's count of days."""
    if found := re.fullmatch(r"(1\d{9})(?:\.?(\d{0,9}))(?:\.0)?", text):
        moment = datetime.fromtimestamp(float(f"{found[1]}.{found[2]}"), UTC)
        return moment.date().isoformat(), f"{moment.time()}Z"
    if re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):
        seconds = round((float(text.replace(",", ".")) - SPREADSHEET_EPOCH_DAYS) * DAY_S)
        moment = datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)
        return moment.date().isoformat(), str(moment.time())
    return None


@lru_cache(maxsize=1024)
def parse_day(text: str) -> Day | None:
    text = re.sub(r"\[.*\]|\(.*\)", "", plain(text))
    if re.search('[;\t|"]', text) or TOTAL_WORDS.search(text):
        return None
    digits = re.findall(r"\d+", text, re.ASCII)
    if len(digits) == 1 and len(digits[0]) == 8:
        if re.fullmatch(r"[0-3]\d[0-3]\d20[0-4]\d", packed := digits[0]):  # No month is the 20th.
            return Day((int(packed[:2]), int(packed[2:4]), int(packed[4:])), ("dmy", "mdy"))
        digits = [packed[:4], packed[4:6], packed[6:]]
    words = re.findall(r"[^\W\d_]{3,}", text)
    if any(len(number) in (3, 5) or len(number) > 5 for number in digits) or len(words) > 3:
        return None
    if len(digits) == 3 and len(words) <= 1 and not re.search(r"\d *,\w", text):
        return _numeric_day(digits, text)
    months = [month for word in words if (month := _month(word))]
    if months and len(digits) == 2:
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        return Day((int(year), months[-1], int(day)), ("ymd",))
    if months and len(digits) == len(words) == 1 and len(digits[0]) == 4:
        return Day((int(digits[0]), months[0], 1), ("ymd",))
    if found := re.fullmatch(r"(\d{4})[-/](\d\d)|(\d\d?)/(\d{4})", text):
        return Day((int(found[1] or found[4]), int(found[2] or found[3]), 1), ("ymd",))
    return None


def _numeric_day(digits: list[str], text: str) -> Day | None:
    first, second, third = map(int, digits)
    if len(digits[0]) == 4:
        return Day((first, second, third), ("ymd",))
    if len(digits[2]) == 1 or not re.search(r"\d[-./] ?\d+[-./] ?\d", text):
        return None
    # Nobody who writes dates with dots starts with the month.
    orders = ("dmy",) if re.search(r"\d\. ?\d+\.", text) else ("dmy", "mdy")
    return Day((first, second, third), orders if len(digits[2]) == 4 else (*orders, "ymd"))


def _month(word: str) -> int | None:
    fitting = [month for month, stems in enumerate(MONTH_STEMS, start=1) if re.match(stems, word)]
    return fitting[-1] if fitting else None


@lru_cache(maxsize=1024)
def parse_clock(text: str) -> Clock | None:
    if not (found := CLOCK.fullmatch(text.strip())) or not ZONE.fullmatch(zone := found[5].upper()):
        return None
    hour = int(found[1])
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4] in "pP")
    seconds = hour * 3600 + int(found[2] or 0) * 60 + float(re.sub("[,:]", ".", found[3] or "0"))
    return Clock(seconds, "" if zone in LOCAL_MARKS else zone) if seconds <= DAY_S else None


def offset_s(zone: str) -> float | None:
    """Return the offset from UTC of a zone such as `+01:00`, `GMT-5` or `CEST`."""
    found = ZONE.fullmatch(zone)
    if found and found[2]:
        size_s = int(found[3]) * 3600 + int(found[4] or 0) * 60
        return None if size_s > 14 * 3600 else -size_s if found[2] == "-" else size_s
    return OFFSETS_H[zone] * 3600 if zone in OFFSETS_H else None


@lru_cache(maxsize=4096)
def is_dated(cell: str) -> bool:
    """Say whether a cell is a stamp or a span on a real day. A sheet's first rows are asked about often."""
    first, *rest = INTERVAL.split(cell[:200], maxsplit=1)
    day = parse_day(split_stamp(first)[0])
    if day is None or all(day.since_1970(order) is None for order in day.orders):
        return False
    return not rest or rest[0].isdecimal() or is_clock(rest[0]) or is_dated(rest[0])


def is_clock(cell: str) -> bool:
    """Say whether a cell holds only a time of day, or a span between two."""
    first = re.split(r" ?[-\u2013] ?", cell, maxsplit=1)
    is_hours = len(first) == 2 and all(len(part) == 2 and part.isdecimal() for part in first)
    day, clock = split_stamp(first[0])
    return is_hours or (not day.strip(" hUr") and parse_clock(clock) is not None)
