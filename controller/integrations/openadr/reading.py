"""Reads from an OpenADR event what it asks of this site, and when, in emsd's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from random import Random
from typing import Any, Self

from controller.integrations.openadr.wire import NOW, PayloadDescriptor, ReportDescriptor, WireEvent
from controller.integrations.timeline import FOREVER_S, Slot, Timeline
from controller.site.errors import quoted
from controller.site.model import Site
from controller.site.units import currency_code, find_unit

LIMITS = {"IMPORT_CAPACITY_LIMIT": "import_max_kw", "EXPORT_CAPACITY_LIMIT": "export_max_kw"}
PRICES = {"PRICE": "import_price", "EXPORT_PRICE": "export_price"}
SETPOINTS = {"DISPATCH_SETPOINT": "setpoint_kw", "DISPATCH_SETPOINT_RELATIVE": "change_kw"}
ASKS = LIMITS | PRICES | SETPOINTS
ALERT_LEVELS = {"ALERT_GRID_EMERGENCY": 3, "ALERT_BLACK_START": 3, "ALERT_FLEX_ALERT": 1}
FOR_INFORMATION = ("GHG", "PRICE_ALTERNATE")
REPORTED = ("USAGE", "DEMAND")
LARGEST = 1e12
SHORTEST_REPEATED_S = 60.0
MOST_NAMED = 5


@dataclass(frozen=True)
class Terms:
    """Holds what it takes of the site to read an event."""

    name: str
    currency: str
    shed_shares: tuple[float, ...]
    targets: frozenset[str] = frozenset()
    ven_name: str | None = None
    may_start_early: bool = True

    @classmethod
    def of(cls, site: Site) -> Self:
        terms = cls(site.name, currency_code(site.currency), site.events.shed_shares)
        if (server := site.events.openadr) is None:
            return terms
        return replace(
            terms,
            targets=frozenset(server.targets),
            ven_name=server.ven_name,
            may_start_early=server.version != "3.0",
        )


def timeline_of(event_id: str, document: dict[str, Any], seen_s: float, terms: Terms) -> Timeline:
    """Turn an OpenADR event into a timeline, or raise ValueError."""
    event = WireEvent.model_validate(document)
    written_s = event.modification_date_time or event.created_date_time
    if not _is_meant(event, terms) or event.duration == 0:
        return Timeline([])
    # The same on every poll and after a restart, but not the same as the neighbour's.
    chance = Random(f"{terms.name}/{terms.ven_name}/{event_id}").uniform(-terms.may_start_early, 1)
    slots, shift_s, starts_now = _slots(event, min(written_s or inf, seen_s), chance, terms)
    reports = [wish for wish in event.report_descriptors if _can_report(wish) and slots]
    # An event without intervals only asks for reports, one period after the other.
    length_s = event.duration if event.intervals or event.duration else FOREVER_S
    timeline = Timeline(
        slots,
        length_s=length_s,
        priority=inf if event.priority is None else event.priority,
        written_s=written_s or seen_s,
        shift_s=shift_s,
        unmet=list(dict.fromkeys(_unmet(event, reports)))[:MOST_NAMED],
        reports=reports,
    )
    if timeline.loops and timeline.cycle_s < SHORTEST_REPEATED_S * timeline.values_a_cycle:
        raise ValueError("its intervals are too short to be repeated")
    timeline.counts_from_arrival = starts_now and written_s is None and timeline.end_s < FOREVER_S
    return timeline


def end_s_of(document: object) -> float:
    """Return when an event ends, whatever it asks for. It is infinite if that cannot be told."""
    try:
        event = WireEvent.model_validate(document)
    except ValueError:
        return inf
    usual, ends_s = event.interval_period, []
    if event.duration is not None and usual.start not in (None, NOW):
        ends_s.append((usual.start or 0.0) + event.duration)
    elif event.duration is not None or not event.intervals:
        return inf
    next_s = usual.start
    for own in (interval.interval_period for interval in event.intervals):
        start_s = next_s if own.start in (None, NOW) else own.start
        duration_s = usual.duration if own.duration is None else own.duration
        if start_s is None or start_s == NOW or duration_s is None:
            return inf
        ends_s.append(next_s := start_s + duration_s)
        ends_s.append(start_s + (event.duration or 0.0))
    return max(ends_s)


def _is_meant(event: WireEvent, terms: Terms) -> bool:
    """Say whether an event targets the site. Where the site file cannot tell, the server is trusted."""
    mine = terms.targets | ({terms.ven_name, f"VEN_NAME:{terms.ven_name}"} if terms.ven_name else set())
    can_tell = False
    for target in event.targets:
        if isinstance(target, str):
            names, can_tell = {target}, can_tell or bool(terms.targets)
        else:
            names = {name for value in target.values for name in (str(value), f"{target.type}:{value}")}
            can_tell |= any(name.startswith(f"{target.type}:") for name in mine)
        if names & mine:
            return True
    return not can_tell


def _slots(event: WireEvent, now_s: float, chance: float, terms: Terms) -> tuple[list[Slot], float, bool]:
    """Return the slots, the random shift of the last one, and whether they count from now."""
    usual, slots = event.interval_period, []
    if usual.start == NOW and usual.duration == 0:  # How a server cancels without deleting.
        return [], 0.0, False
    if not event.intervals and usual.start is not None and usual.duration and event.report_descriptors:
        first_s = now_s if usual.start == NOW else usual.start
        return [Slot(0, first_s, first_s + usual.duration, {})], 0.0, False
    units = {descriptor.payload_type: descriptor for descriptor in event.payload_descriptors}
    next_s, shift_s, starts_now = usual.start, chance * abs(usual.randomize_start or 0), False
    for at, interval in enumerate(event.intervals):
        own = interval.interval_period
        start_s = next_s if own.start is None or (own.start == NOW and next_s is not None) else own.start
        duration_s = usual.duration if own.duration is None else own.duration
        if start_s is None or duration_s is None:
            raise ValueError(f"intervals.{at} has no {'start' if start_s is None else 'duration'}")
        if own.randomize_start is not None:
            shift_s = chance * abs(own.randomize_start)
        if start_s == NOW:
            start_s, shift_s, starts_now = now_s, abs(shift_s), True
        asks: dict[str, list[float | None]] = {}
        for payload in interval.payloads:
            asks |= _asks(payload.type, payload.values, units.get(payload.type), terms)
        next_s = start_s + duration_s
        if duration_s:
            slots.append(Slot(interval.id, start_s + shift_s, next_s + shift_s, asks))
    return sorted(slots, key=lambda slot: slot.start_s), shift_s, starts_now


def _asks(
    kind: str, values: list[Any], units: PayloadDescriptor | None, terms: Terms
) -> dict[str, list[float | None]]:
    if kind in ALERT_LEVELS:
        kind, values = "SIMPLE", [ALERT_LEVELS[kind]]
    if kind not in ("SIMPLE", *ASKS):
        return {}
    if not values or not all(type(value) in (int, float) and abs(value) < LARGEST for value in values):
        raise ValueError(f"the values of {kind} are not numbers")
    if kind == "SIMPLE":
        if not set(values) <= {0, 1, 2, 3}:
            raise ValueError("SIMPLE has a level other than 0, 1, 2 or 3")
        return {"shed_share": [(0.0, *terms.shed_shares)[int(level)] or None for level in values]}
    if kind in LIMITS and min(values) < 0:
        raise ValueError(f"{kind} is negative")
    factor = _factor(kind, units, terms)
    return {ASKS[kind]: [factor * value for value in values]}


def _factor(kind: str, given: PayloadDescriptor | None, terms: Terms) -> float:
    name = ((given and given.units) or ("KWH" if kind in PRICES else "KW")).upper()
    unit = find_unit("kW" if name == "KVA" else name)
    if unit is None or unit.quantity != "power" or unit.is_energy != (kind in PRICES):
        raise ValueError(f"{kind} cannot be taken in {quoted(name)}")
    if kind not in PRICES:
        return unit.factor
    if terms.currency and given and given.currency and given.currency.upper() != terms.currency:
        raise ValueError(f"{kind} is in {quoted(given.currency)}, but the site counts in {terms.currency}")
    return 1 / unit.factor


def _can_report(wish: ReportDescriptor) -> bool:
    return wish.historical and wish.payload_type in REPORTED and wish.reading_type not in ("FORECAST", "PEAK")


def _unmet(event: WireEvent, reports: list[ReportDescriptor]) -> Iterator[str]:
    for payload in (payload for interval in event.intervals for payload in interval.payloads):
        if payload.type not in ("SIMPLE", *ASKS, *ALERT_LEVELS, *FOR_INFORMATION):
            has_text = payload.type.startswith("ALERT_") and payload.values
            yield quoted(payload.type) + (f" ({quoted(payload.values[0], 128)})" if has_text else "")
    for wish in event.report_descriptors:
        if wish not in reports:
            yield f"a report of {quoted(wish.payload_type)}"
