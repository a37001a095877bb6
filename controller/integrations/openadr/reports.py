"""The reports that an event asks for, from the grid meter's minute means in the history."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from math import ceil
from typing import Any

from controller.integrations.openadr.wire import ReportDescriptor
from controller.integrations.timeline import Slot, Timeline
from drivers.times import utc_stamp

MINUTE_S = 60
MOST_IN_A_REPORT = 2000
WHOLE_SHARE = 0.999


def due_reports(
    timeline: Timeline, wish: ReportDescriptor, after_s: float, until_s: float
) -> Iterator[list[Slot]]:
    """Yield the intervals of each report whose last one ends within a span of time."""
    first, length, stride = _rhythm(wish, len(timeline.slots))
    skipped = max((timeline.first_of_cycle(after_s) - first - length) // stride, 0)
    for number in count(skipped) if wish.repeat < 0 else range(skipped, wish.repeat):
        begin = first + number * stride
        slots = [
            replace(slot, end_s=min(slot.end_s, timeline.end_s))
            for at in range(max(begin, 0), begin + length)
            if (slot := timeline.slot(at))
        ]
        if not slots or slots[-1].end_s > until_s:
            return
        if slots[-1].end_s > after_s:
            after_s = slots[-1].end_s
            yield slots


def _rhythm(wish: ReportDescriptor, intervals: int) -> tuple[int, int, int]:
    """Return the first report's first interval, the intervals in a report, and the stride between reports."""
    start, length = wish.start_interval, wish.num_intervals
    is_periodic = wish.frequency > 0 and wish.repeat != 1
    if length <= 0:
        length = wish.frequency if is_periodic else max(intervals - max(start, 0), 1)
    length = min(length, MOST_IN_A_REPORT)
    if start < 0:
        first = (wish.frequency if is_periodic else max(intervals, length)) - length
    elif wish.num_intervals > 0 and start + 1 >= length:
        first = start + 1 - length
    else:  # Too few intervals precede it, so it is meant as the first.
        first = start
    return first, length, wish.frequency if wish.frequency > 0 else length


def report_body(
    wish: ReportDescriptor, slots: Sequence[Slot], minutes_kw: Mapping[float, float], client: str
) -> dict[str, Any]:
    is_energy = wish.payload_type == "USAGE"
    descriptor = {
        "objectType": "REPORT_PAYLOAD_DESCRIPTOR",
        "payloadType": wish.payload_type,
        "readingType": "DIRECT_READ" if is_energy else "MEAN",
        "units": "KWH" if is_energy else "KW",
    }
    intervals = []
    for slot in slots:
        length_s = slot.end_s - slot.start_s
        import_kws, measured_s = _metered(slot, minutes_kw)
        mean_kw = import_kws / measured_s if measured_s else 0.0
        value = mean_kw * length_s / 3600 if is_energy else mean_kw
        payloads: list[dict[str, Any]] = [{"type": wish.payload_type, "values": [round(value, 4)]}]
        if measured_s < WHOLE_SHARE * length_s:
            payloads.append({"type": "DATA_QUALITY", "values": ["ESTIMATED" if measured_s else "MISSING"]})
        period = {"start": utc_stamp(slot.start_s), "duration": f"PT{ceil(round(length_s, 3))}S"}
        intervals.append({"id": slot.id, "intervalPeriod": period, "payloads": payloads})
    resource = {"resourceName": "AGGREGATED_REPORT" if wish.aggregate else client, "intervals": intervals}
    return {"clientName": client, "payloadDescriptors": [descriptor], "resources": [resource]}


def _metered(slot: Slot, minutes_kw: Mapping[float, float]) -> tuple[float, float]:
    """Return the import in kW times seconds, and the seconds that were measured."""
    import_kws = measured_s = 0.0
    for minute_s, power_kw in minutes_kw.items():
        if (overlap_s := min(minute_s + MINUTE_S, slot.end_s) - max(minute_s, slot.start_s)) > 0:
            import_kws, measured_s = import_kws + max(power_kw, 0.0) * overlap_s, measured_s + overlap_s
    return import_kws, measured_s
