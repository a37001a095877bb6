"""Green Button XML (NAESB ESPI), North America's format for meter data.

An Atom feed links each IntervalBlock to a MeterReading, and that to the ReadingType which gives unit,
multiplier and direction. Each direction becomes a sheet whose column has its name, such as `delivered`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from xml.sax import ContentHandler, SAXParseException
from xml.sax.xmlreader import AttributesImpl, Locator

from defusedxml import DefusedXmlException
from defusedxml.sax import parseString

from controller.series.tables.sheet import Declared, Row, Sheet, too_large
from controller.site import limits
from controller.site.errors import InputError, quoted

UNITS = {
    "72": "Wh",
    "38": "W",
    "169": "therm",
    "73": "VArh",
    "63": "VAr",
    "71": "VAh",
    "61": "VA",
    "42": "m3",
    "119": "ft3",
}
DIRECTIONS = {"19": "received", "4": "net"}
QUANTITIES = {"W": "demand", "therm": "gas", "m3": "volume", "ft3": "volume"}
INTERVAL_DATA = "4"
"""The accumulationBehaviour of values that are no running total."""


@dataclass
class Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    kind: str = ""
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[int, str, str, str]] = field(default_factory=list)
    """Line, start, duration and value."""


class _Feed(ContentHandler):
    """Collects the entries, whatever prefixes and nesting the utility uses."""

    def __init__(self) -> None:
        super().__init__()
        self.entries = [Entry()]
        self._reading: dict[str, str] | None = None
        self._text: list[str] = []

    def setDocumentLocator(self, locator: Locator) -> None:
        self._place = locator

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        tag, entry = name.rpartition(":")[2], self.entries[-1]
        self._text.clear()
        if tag == "entry":
            self.entries.append(Entry())
        elif tag == "link":
            entry.links.setdefault(attrs.get("rel", ""), []).append(attrs.get("href", "").rstrip("/"))
        elif tag in ("ReadingType", "MeterReading"):
            entry.kind = tag
        elif tag == "IntervalReading":
            self._reading = {}

    def characters(self, content: str) -> None:
        self._text.append(content)

    def endElement(self, name: str) -> None:
        tag, entry = name.rpartition(":")[2], self.entries[-1]
        if tag == "IntervalReading" and self._reading is not None:
            start, duration, value = (self._reading.get(key, "") for key in ("start", "duration", "value"))
            entry.readings.append((self._place.getLineNumber() or 1, start, duration, value))
            self._reading = None
        else:
            (entry.fields if self._reading is None else self._reading)[tag] = "".join(self._text).strip()
        self._text.clear()


def sheets(text: str, path: Path) -> list[Sheet]:
    entries = _entries(text, path)
    by_link = {link: entry for entry in entries if entry.kind for link in entry.links.get("self", [])}
    meter_of = {
        link: entry
        for entry in entries
        if entry.kind == "MeterReading"
        for links in ("related", "self")
        for link in entry.links.get(links, [])
    }
    types = [entry.fields for entry in entries if entry.kind == "ReadingType"]
    found: dict[tuple[float, str, str], Sheet] = {}
    for block in (entry for entry in entries if entry.readings):
        line = block.readings[0][0]
        own = [*block.links.get("self", []), *block.links.get("up", [])]
        meter = next(
            (
                meter_of[link]
                for link in [*own, *(link.split("/IntervalBlock")[0] for link in own)]
                if link in meter_of
            ),
            Entry(),
        )
        linked = [
            by_link[link].fields
            for link in meter.links.get("related", [])
            if link in by_link and by_link[link].kind == "ReadingType"
        ]
        fields = _reading_type(linked or types, block, path)
        unit = fields.get("unitOfMeasure") or UNITS.get(fields["uom"], f"unit {fields['uom']}")
        direction = DIRECTIONS.get(fields.get("flowDirection", ""), "delivered")
        name = (
            direction
            if unit not in QUANTITIES
            else f"{QUANTITIES[unit]} {direction}".removesuffix(" delivered")
        )
        step_s = fields.get("secondsPerInterval") or fields.get("intervalLength") or ""
        if (key := (float(step_s) if step_s.isdecimal() else 0, name, unit)) not in found:
            counter = False if fields.get("accumulationBehaviour", INTERVAL_DATA) == INTERVAL_DATA else None
            header = ["meter", "start", "end", f"{name} ({unit})"]
            found[key] = Sheet(path, [(line, header)], declared=Declared((3,), unit, counter))
        if len(found) > limits.TABLE_BLOCKS:
            raise too_large(path, limits.TABLE_BLOCKS, "kinds of reading")
        point = re.search("UsagePoint/([^/]+)", " ".join(own))
        found[key].extend(_rows(block, point[1] if point else "", step_s, fields, path))
    if not found:
        raise InputError("the Green Button file has no interval readings", "download the usage data", path, 1)
    # Of two sheets with one name the first counts, which shall be the finer one.
    return [found[key] for key in sorted(found, key=lambda key: key[0])]


def _entries(text: str, path: Path) -> list[Entry]:
    feed = _Feed()
    try:
        parseString(re.sub(r"^\s*<\?xml [^>]*>", "", text).encode(), feed, forbid_dtd=True)
    except SAXParseException as error:
        cause = f"the Green Button XML is damaged: {error.getMessage()}"
        raise InputError(cause, "download the file again", path, error.getLineNumber()) from None
    except DefusedXmlException:
        raise InputError(
            "the XML has a DOCTYPE, which Green Button does not use", "remove it", path
        ) from None
    return feed.entries


def _reading_type(candidates: list[dict[str, str]], block: Entry, path: Path) -> dict[str, str]:
    if "unitOfMeasure" in block.fields:  # Duke Energy writes the unit into the block.
        return block.fields
    keys = ("uom", "powerOfTenMultiplier", "flowDirection")
    if len({tuple(map(fields.get, keys)) for fields in candidates}) != 1 or "uom" not in candidates[0]:
        cause = "no ReadingType with a unit is linked to these Green Button readings"
        raise InputError(cause, "download the data as CSV", path, block.readings[0][0])
    return candidates[0]


def _rows(block: Entry, meter: str, step_s: str, fields: dict[str, str], path: Path) -> Iterator[Row]:
    for line, start, duration, value in block.readings:
        try:
            start_s, length_s = float(start), float(duration or step_s or 0)
            stamps = [
                f"{datetime.fromtimestamp(at_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
                for at_s in (start_s, start_s + length_s)
            ]
            scaled = value and repr(
                float(Decimal(value).scaleb(int(fields.get("powerOfTenMultiplier") or 0)))
            )
        except (ValueError, ArithmeticError, OSError):
            cause = f"the reading {quoted(value)} at {quoted(start)} has no valid number, time or multiplier"
            raise InputError(cause, "download the file again", path, line) from None
        yield line, [meter, stamps[0], stamps[1] if length_s else "", scaled]
