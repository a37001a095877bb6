"""What OpenADR events come to mean. Times are in minutes from the start."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.integrations.events import ASKS, PlainEvent
from controller.integrations.openadr.reading import Terms, timeline_of
from controller.integrations.openadr.reports import due_reports, report_body
from controller.integrations.timeline import FOREVER_S, winners
from drivers.times import utc_stamp
from tests.integrations.rig import START_S, adr, site_with

TERMS = Terms("farm", "EUR", (0.25, 0.5, 1.0))
LIMIT = "IMPORT_CAPACITY_LIMIT"


def minutes(time_s):
    return (time_s - START_S) / 60


def meaning(*documents, terms=TERMS, from_min=0, to_min=600):
    timelines = {each["id"]: timeline_of(each["id"], each, START_S, terms) for each in documents}
    return [
        (minutes(event.start_s), minutes(event.end_s), ask, pytest.approx(value))
        for _, event in winners(timelines, "test", START_S + 60 * from_min, START_S + 60 * to_min)
        for ask in ASKS
        if (value := getattr(event, ask)) is not None
    ]


def described(kind, value, **descriptor):
    return adr("a", kind, value, payloadDescriptors=[{"payloadType": kind, **descriptor}])


@pytest.mark.parametrize(
    ("document", "ask", "value"),
    [
        (adr("a", LIMIT, 30), "import_max_kw", 30),
        (described(LIMIT, 3000, units="W"), "import_max_kw", 3),
        (described("EXPORT_CAPACITY_LIMIT", 0, units="KW"), "export_max_kw", 0),
        (described("PRICE", -0.1, units="KWH", currency="EUR"), "import_price", -0.1),
        (described("EXPORT_PRICE", 80, units="MWH"), "export_price", 0.08),
        (adr("a", "SIMPLE", 2, priority=None, targets=None), "shed_share", 0.5),
        (adr("a", "ALERT_GRID_EMERGENCY", "Lines are down"), "shed_share", 1),
    ],
)
def test_payloads_and_units(document, ask, value):
    assert meaning(document) == [(0, 60, ask, value)]


def test_intervals_follow_each_other_unless_they_say_otherwise():
    event = adr("a", "PRICE", 1, 2, 3, 4)
    event["intervals"][1]["intervalPeriod"] = {"duration": "PT2H"}
    event["intervals"][1]["payloads"][0]["values"] = [2, 2.5]
    event["intervals"][2]["intervalPeriod"] = {"start": "2024-06-03T17:00:00+02:00", "duration": "PT30M"}
    event["intervals"][3]["intervalPeriod"] = {"start": "0001-01-01"}
    spans = [(start, end, value) for start, end, _, value in meaning(event)]
    assert spans == [(0, 60, 1), (60, 120, 2), (120, 180, 2.5), (300, 330, 3), (330, 390, 4)]


def test_a_duration_repeats_the_intervals_or_cuts_them_short():
    tariff = adr("a", "PRICE", 1, 2, start_s=START_S - 1000 * 7200) | {"duration": "P9999Y"}
    assert [(start, value) for start, _, _, value in meaning(tariff, to_min=180)] == [
        (0, 1),
        (60, 2),
        (120, 1),
    ]
    assert [end for _, end, *_ in meaning(adr("a", "PRICE", 1, 2, 3) | {"duration": "PT90M"})] == [60, 90]


def test_now_forever_and_cancelled():
    def period(duration, **more):
        return adr(
            "a", LIMIT, 5, intervalPeriod={"start": "0001-01-01T00:00:00", "duration": duration}, **more
        )

    assert meaning(period("P9999Y")) == [(0, minutes(FOREVER_S), "import_max_kw", 5)]
    assert meaning(period("PT1H", createdDateTime=utc_stamp(START_S - 600)))[0][:2] == (-10, 50)
    assert meaning(period("PT0S")) == meaning(period("P0S")) == []


def test_the_lower_priority_wins_only_where_events_conflict():
    usual = adr("usual", LIMIT, 10, duration="PT3H", priority=5)
    urgent = adr("urgent", LIMIT, 50, start_s=START_S + 3600, priority=0)
    assert meaning(usual, urgent, adr("price", "PRICE", 1, start_s=START_S + 4000, duration="PT20S")) == [
        (0, 60, "import_max_kw", 10),
        (60, 120, "import_max_kw", 50),
        (4000 / 60, 67, "import_price", 1),
        (120, 180, "import_max_kw", 10),
    ]
    assert meaning(adr("shed", "SIMPLE", 3), adr("normal", "SIMPLE", 0, priority=9)) == []


def test_in_a_tie_the_stricter_limit_or_shed_wins_and_the_newer_price():
    old, new = ({"createdDateTime": utc_stamp(START_S - ago_s)} for ago_s in (600, 60))
    for kind, loser, winner, value in ((LIMIT, 20, 10, 10), ("SIMPLE", 1, 2, 0.5), ("PRICE", 1, 2, 2)):
        rivals = adr("a", kind, loser, **old), adr("b", kind, winner, **new), adr("c", kind, loser, **old)
        assert [found for *_, found in meaning(*rivals)] == [value]


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 10), st.integers(0, 3), st.integers(0, 9))))
def test_each_minute_has_the_limit_of_its_first_ranked_event(rivals):
    found = meaning(
        *(
            adr(str(at), LIMIT, kw, start_s=START_S + 60 * start, duration=f"PT{length}M", priority=priority)
            for at, (start, length, priority, kw) in enumerate(rivals)
        )
    )
    for minute in range(31):
        running = sorted((rank, kw) for start, length, rank, kw in rivals if start <= minute < start + length)
        assert [kw for start, end, _, kw in found if start <= minute < end] == [kw for _, kw in running[:1]]


def test_a_random_start_is_bounded_steady_and_differs_between_sites():
    event = adr("a", LIMIT, 1, 2, start_s=START_S + 3600)
    event["intervalPeriod"]["randomizeStart"] = "PT10M"
    spans = [meaning(event, terms=replace(TERMS, name=str(site))) for site in range(50)]
    starts = [first[0] for first, _ in spans]
    assert 50 <= min(starts) < 55 < 65 < max(starts) <= 70
    assert all(first[1] == second[0] == pytest.approx(first[0] + 60) for first, second in spans)
    assert meaning(event, terms=replace(TERMS, name="0"))[0][0] == starts[0]


def test_in_3_0_a_random_start_only_delays():
    event = adr("a", LIMIT, 1)
    event["intervalPeriod"]["randomizeStart"] = "PT10M"
    terms = Terms.of(site_with(events={"openadr": {"url": "http://127.0.0.1", "version": "3.0.1"}}))
    assert all(0 <= meaning(event, terms=replace(terms, name=str(site)))[0][0] <= 10 for site in range(20))


@pytest.mark.parametrize(
    ("targets", "mine", "is_meant"),
    [
        ([{"type": "VEN_NAME", "values": ["farm"]}], [], True),
        ([{"type": "VEN_NAME", "values": ["mill"]}], [], False),
        ([{"type": "GROUP", "values": ["north"]}], [], True),
        ([{"type": "GROUP", "values": ["north"]}], ["GROUP:south"], False),
        (["north"], ["south"], False),
        (["north", "south"], ["south"], True),
    ],
)
def test_targets(targets, mine, is_meant):
    terms = replace(TERMS, ven_name="farm", targets=frozenset(mine))
    assert bool(meaning(adr("a", LIMIT, 1, targets=targets), terms=terms)) == is_meant


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (adr("a", LIMIT, -1), "negative"),
        *((adr("a", LIMIT, value), "not numbers") for value in ("5", True, None, float("nan"), 10**400)),
        (adr("a", "SIMPLE", 4), "level"),
        (described(LIMIT, 16, units="AMPS"), "AMPS"),
        (described(LIMIT, 16, units="KWH"), "KWH"),
        (described("PRICE", 1, currency="USD"), "counts in EUR"),
        (adr("a", LIMIT, 1, duration="1 hour"), "not a duration"),
        (adr("a", LIMIT, 1, duration="-PT1H"), "greater than"),
        (adr("a", LIMIT, 1, intervalPeriod={"duration": "PT1H"}), "no start"),
        (adr("a", LIMIT, 1, duration="PT0.001S") | {"duration": "P9999Y"}, "too short"),
    ],
)
def test_what_is_refused(document, cause):
    with pytest.raises(ValueError, match=cause):
        meaning(document)


def places(part):
    for key in part if isinstance(part, dict) else range(len(part)):
        yield part, key
        if isinstance(part[key], dict | list):
            yield from places(part[key])


@pytest.mark.parametrize(
    "odd",
    [None, True, -1, 0, 1e300, "", "x", [], {}, [[]], "0001-01-01", "9999-12-31T23:59Z", "P9999Y", "PT0S"],
)
def test_an_odd_value_anywhere_is_refused_or_read(odd):
    wish = {"payloadType": "USAGE", "startInterval": 1, "numIntervals": 2, "frequency": 1, "repeat": -1}
    event = described("PRICE", 1, units="KWH", currency="EUR") | {
        "duration": "P1D",
        "reportDescriptors": [wish],
    }
    event |= {
        "priority": 1,
        "targets": [{"type": "GROUP", "values": ["a"]}],
        "createdDateTime": utc_stamp(START_S),
    }
    event["intervalPeriod"]["randomizeStart"] = "PT1M"
    event["intervals"][0]["intervalPeriod"] = dict(event["intervalPeriod"])
    for part, key in list(places(event)):
        sound, part[key] = part[key], odd
        try:
            timeline = timeline_of("a", event, START_S, TERMS)
        except ValueError:
            continue
        finally:
            part[key] = sound
        for _, found in winners({"a": timeline}, "test", START_S, START_S + 86400):
            assert 0 < found.start_s < found.end_s <= FOREVER_S
        for wanted in timeline.reports:
            for slots in due_reports(timeline, wanted, START_S, START_S + 86400):
                assert report_body(wanted, slots, {}, "farm")["resources"][0]["intervals"]


def test_what_is_not_acted_on_is_named():
    event = adr("a", "CONTROL_SETPOINT", 5, reportDescriptors=[{"payloadType": "USAGE_FORECAST"}])
    assert timeline_of("a", event, START_S, TERMS).unmet == [
        "'CONTROL_SETPOINT'",
        "a report of 'USAGE_FORECAST'",
    ]


def asking(event=None, **descriptor):
    event = (event or adr("a", "PRICE", *range(6))) | {
        "reportDescriptors": [{"payloadType": "USAGE", **descriptor}]
    }
    timeline = timeline_of("a", event, START_S, TERMS)
    return timeline, timeline.reports[0]


@pytest.mark.parametrize(
    ("descriptor", "reports"),
    [
        ({}, [[0, 1, 2, 3, 4, 5]]),
        ({"numIntervals": 2}, [[4, 5]]),
        ({"startInterval": 4}, [[4, 5]]),
        ({"startInterval": 1, "numIntervals": 3}, [[1, 2, 3]]),
        ({"startInterval": 1, "numIntervals": 2, "frequency": 2, "repeat": 3}, [[0, 1], [2, 3], [4, 5]]),
        ({"frequency": 4, "repeat": -1}, [[0, 1, 2, 3], [4, 5]]),
    ],
)
def test_which_intervals_are_reported(descriptor, reports):
    due = due_reports(*asking(**descriptor), START_S, START_S + 86400)
    assert [[slot.id for slot in slots] for slots in due] == reports


def test_reports_wait_for_their_end_and_go_on_through_repeats():
    assert not list(due_reports(*asking(), START_S, START_S + 5.9 * 3600))
    standing = asking(adr("a", "PRICE", start_s=START_S - 9e7, duration="PT15M"), repeat=-1)
    due = due_reports(*standing, START_S, START_S + 1800)
    assert [minutes(slots[0].start_s) for slots in due] == [0, 15]


def test_a_report_says_where_the_meter_was_silent():
    timeline, wish = asking(adr("a", "PRICE", 1, 1, 1, duration="PT2M"))
    minutes_kw = {START_S: 60, START_S + 60: -60, START_S + 120: 30}
    intervals = report_body(wish, timeline.slots, minutes_kw, "farm")["resources"][0]["intervals"]
    values = [[payload["values"][0] for payload in interval["payloads"]] for interval in intervals]
    assert values == [[1.0], [1.0, "ESTIMATED"], [0.0, "MISSING"]]


@pytest.mark.parametrize(
    "fields",
    [
        {"minutes": 5},
        {"import_max_kw": 5},
        {"import_max_kw": True, "minutes": 5},
        {"import_max_kw": 5, "minutes": 5, "import_kw": 1},
        {"shed_share": 25, "minutes": 5},
        {"import_max_kw": 5, "end": "2024-06-03T12:00"},
        {"import_max_kw": 5, "start": START_S, "end": START_S - 1},
    ],
)
def test_an_unclear_plain_event_is_refused(fields):
    with pytest.raises(ValueError, match="validation error"):
        PlainEvent(**fields)
