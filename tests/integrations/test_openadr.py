import json
import logging

import pytest

from controller.integrations.openadr import client
from tests.integrations.rig import LOAD_KW, START_S, Rig, adr, eventually

pytestmark = pytest.mark.anyio
LIMIT = "IMPORT_CAPACITY_LIMIT"
HOUR_S = 3600


async def test_login_paging_targets_and_the_programs_units(tmp_path, server, caplog):
    caplog.set_level(logging.DEBUG)
    server.program = {"payloadDescriptors": [{"payloadType": LIMIT, "units": "W"}]}
    server.events = [
        adr(f"e{at}", LIMIT, 1000 * at, start_s=START_S + HOUR_S + 60 * at, duration="PT1M")
        for at in range(121)
    ]
    server.events[-1]["targets"] = ["north"]
    rig = Rig(tmp_path, events={"openadr": server.openadr | {"program_id": "p", "targets": ["north"]}})
    async with rig.running():
        await eventually(lambda: rig.limits() == list(range(121)))
        server.token = "second-token"
        del server.events[7]
        await eventually(lambda: len(rig.limits()) == 120)
    assert len(server.taken("/adr/auth/token")) == 2
    assert {request.query["programID"] for request in server.taken("/adr/events")} == {"p"}
    assert not any(secret in caplog.text for secret in ("s3cret", "first-token", server.url))


@pytest.mark.parametrize("basic", [b"farm:s3cret%26more", b"farm:s3cret&more"])
async def test_a_token_server_may_take_the_password_by_basic_alone(tmp_path, server, basic):
    server.basic, server.events = basic, [adr("a", LIMIT, 30)]
    async with Rig(tmp_path, events={"openadr": server.openadr}).running() as rig:
        await eventually(rig.limits)


async def test_old_events_hide_nothing_whatever_their_order_and_a_rate_limit(tmp_path, server, monkeypatch):
    monkeypatch.setattr(client, "RATE_LIMIT_PAUSES_S", (0.01,))
    old = [adr(f"old{at}", LIMIT, "no number", start_s=START_S - HOUR_S * (50 + at)) for at in range(2600)]
    repeating = adr("daily", LIMIT, 20, start_s=START_S - 1000 * HOUR_S) | {"duration": "P9999Y"}
    server.events, server.failures_by_skip = [*old, repeating], {100: [429]}
    async with Rig(tmp_path, events={"openadr": server.openadr | {"poll_s": 1000}}).running() as rig:
        await eventually(lambda: set(rig.limits()) == {20})
        await rig.run_for(15)
        assert not rig.alarms()
    assert len(server.taken("/adr/events")) == 53


async def test_a_list_that_breaks_off_brings_its_events_and_cancels_none(tmp_path, server):
    old = [adr(f"old{at}", LIMIT, 1, start_s=START_S - HOUR_S * (50 + at)) for at in range(50)]
    server.events = [*old, adr("last", LIMIT, 30, start_s=START_S + HOUR_S)]
    async with Rig(tmp_path, events={"openadr": server.openadr}).running() as rig:
        await eventually(rig.limits)
        server.failures_by_skip = {50: [500] * 10_000}
        server.events = [adr("first", LIMIT, 20), *server.events]
        await rig.until(lambda: "OpenADR cannot be read" in rig.alarms() and 20 in rig.limits())
        assert rig.limits() == [20, 30]


@pytest.mark.parametrize(
    "outage", [(500, b""), (200, b"<html>"), (200, {"events": []}), (401, b""), (200, b"")]
)
async def test_a_failed_poll_keeps_the_events(tmp_path, server, outage):
    server.events = [adr("a", LIMIT, 30)]
    async with Rig(tmp_path, events={"openadr": server.openadr}).running() as rig:
        await rig.until(rig.limits)
        server.outage = outage
        await rig.until(lambda: "OpenADR cannot be read" in rig.alarms())
        assert rig.limits() == [30]
        server.outage, server.events = None, []
        await rig.until(lambda: not rig.limits() and not rig.alarms())


async def test_a_malformed_event_changes_nothing_else(tmp_path, server):
    later = adr("b", LIMIT, 20, start_s=START_S + HOUR_S)
    server.events = [adr("a", LIMIT, 30)]
    async with Rig(tmp_path, events={"openadr": server.openadr}).running() as rig:
        await rig.until(rig.limits)
        server.events = [adr("a", LIMIT, "thirty"), later]
        await rig.until(lambda: "event 'a' was refused: the values" in rig.alarms() and len(rig.limits()) > 1)
        server.events = [None, later, adr("\ud800", LIMIT, 1)]
        await rig.until(lambda: "it has no id" in rig.alarms())
        assert rig.limits() == [20, 30]
        await rig.until(lambda: any("ud800" in e.subject for e in rig.daemon.store.archive.journal("alarm")))
        server.events = [adr("a", LIMIT, 30, duration="PT0S"), later]
        await rig.until(lambda: rig.limits() == [20] and not rig.alarms())


async def test_a_repeating_limit_goes_on_after_a_restart_without_the_server(tmp_path, server):
    server.events = [adr("a", LIMIT, 30, 35, duration="PT12H") | {"duration": "P9999Y"}]
    rig = Rig(tmp_path, events={"openadr": server.openadr})
    async with rig.running():
        await rig.until(rig.limits)
    server.outage, rig.plant.time_s = (503, b""), START_S + 5 * 24 * HOUR_S
    async with rig.running():
        await eventually(
            lambda: any(event.start_s == rig.plant.time_s for event in rig.daemon.mpc.persistent.events)
        )


async def test_a_delayed_event_runs_to_its_end_although_the_server_hides_it(tmp_path, server):
    server.events = [adr("a", LIMIT, 30)]
    server.events[0]["intervalPeriod"]["randomizeStart"] = "PT50M"
    async with Rig(tmp_path, events={"openadr": server.openadr | {"version": "3.0"}}).running() as rig:
        (event,) = await eventually(lambda: list(rig.daemon.mpc.persistent.events))
        assert event.end_s > START_S + HOUR_S + 60
        rig.plant.time_s = START_S + HOUR_S
        server.events = [adr("next", LIMIT, 20, start_s=START_S + 3 * HOUR_S)]
        await eventually(lambda: 20 in rig.limits())
        assert rig.limits() == [20, 30]


@pytest.mark.parametrize("version", ["3.0.1", "3.1"])
async def test_the_site_keeps_an_import_limit_and_reports_on_it(tmp_path, server, version):
    wishes = [{"payloadType": "USAGE"}, {"payloadType": "DEMAND", "aggregate": True}]
    server.events = [
        adr("a", LIMIT, 25, 10, start_s=START_S + 900, duration="PT15M", reportDescriptors=wishes)
    ]
    rig = Rig(
        tmp_path, plans=True, events={"openadr": server.openadr | {"version": version, "ven_name": "ven-7"}}
    )
    imports_kw = {}
    async with rig.running():
        await eventually(rig.limits)
        while (time_s := rig.plant.time_s) < START_S + 3000:
            # The reading at a limit's start still shows the power before it, and weighs as much as the tick
            # that led to it. That tick lasts one second, as on a real site.
            rig.step_s = {870: 29, 899: 1}.get((time_s - START_S) % 900, 30)
            await rig.tick()
            imports_kw[time_s - START_S] = rig.plant.true_values()["grid"]["power_kw"]
            if time_s == START_S + 2700:
                assert not server.taken("/adr/reports")
                server.outage = 503, b""
        server.outage = None
        await eventually(lambda: len(server.taken("/adr/reports")) == 2)
        polls = len(server.taken("/adr/events"))
        await eventually(lambda: len(server.taken("/adr/events")) > polls + 4)
    assert imports_kw[600] >= LOAD_KW - 1
    assert max(kw for at_s, kw in imports_kw.items() if 900 <= at_s < 1800) <= 25.1
    assert max(kw for at_s, kw in imports_kw.items() if 1800 <= at_s < 2700) <= 10.1
    usage, demand = (json.loads(request.body) for request in server.taken("/adr/reports"))
    assert (usage["eventID"], usage["clientName"], "programID" in usage) == ("a", "ven-7", version != "3.1")
    assert demand["resources"][0]["resourceName"] == "AGGREGATED_REPORT"
    for report, expected in ((usage, [25 / 4, 10 / 4]), (demand, [25, 10])):
        values = [
            payload["values"][0]
            for each in report["resources"][0]["intervals"]
            for payload in each["payloads"]
        ]
        assert values == pytest.approx(expected, rel=0.01)


async def test_a_price_and_a_shed_event_change_the_plan(tmp_path, server):
    def planned_kw(hour):
        plan = rig.daemon.mpc.plan
        steps = (plan.grid.starts_s - START_S) // HOUR_S == hour
        return plan.expected["grid"]["power_kw"][steps].mean()

    async with Rig(tmp_path, plans=True, events={"openadr": server.openadr}).running() as rig:
        await rig.until(lambda: rig.daemon.mpc.plan)
        assert [planned_kw(1), planned_kw(3)] == pytest.approx([LOAD_KW, LOAD_KW], abs=1)
        server.events = [adr("shed", "SIMPLE", 2, start_s=START_S + HOUR_S)]
        await rig.until(lambda: planned_kw(1) == pytest.approx(LOAD_KW / 2, abs=1))
        server.events = [*server.events, adr("price", "PRICE", 2.0, start_s=START_S + 3 * HOUR_S)]
        await rig.until(lambda: planned_kw(3) < 1)
        assert planned_kw(1) <= LOAD_KW / 2 + 1
        server.events = [adr("milder", "SIMPLE", 1, start_s=START_S + HOUR_S)]
        await rig.until(lambda: planned_kw(1) == pytest.approx(0.75 * LOAD_KW, abs=1))


async def test_dispatch_setpoints_are_held_as_far_as_limits_and_the_battery_allow(tmp_path, server):
    server.events = [
        adr("a", "DISPATCH_SETPOINT", 70, 5, 500, start_s=START_S + 900, duration="PT15M"),
        adr("b", "DISPATCH_SETPOINT_RELATIVE", -15, start_s=START_S + HOUR_S, duration="PT15M"),
        adr("c", LIMIT, 80, start_s=START_S + 2700, duration="PT15M"),
        adr("d", "DISPATCH_SETPOINT", 0, start_s=START_S + 2 * HOUR_S, duration="PT4H"),
    ]
    rig, seen = Rig(tmp_path, plans=True, events={"openadr": server.openadr}), {}
    async with rig.running():
        assert len(await eventually(lambda: rig.daemon.mpc.persistent.events)) == 6
        rig.step_s = 60
        while (time_s := rig.plant.time_s) < START_S + 4500:
            await rig.tick()
            seen[time_s - START_S] = rig.plant.true_values()["grid"]["power_kw"], rig.alarms()
            if time_s == START_S + 600:
                plan = rig.daemon.mpc.plan
                (change,) = (event for event in rig.daemon.mpc.persistent.events if event.change_kw)
    expected_kw = {1500: 70, 2400: 5, 3300: 80, 4200: change.baseline_kw - 15}
    assert {at_s: seen[at_s][0] for at_s in expected_kw} == pytest.approx(expected_kw, abs=0.2)
    assert ["dispatch setpoint of 500" in seen[at_s][1] for at_s in expected_kw] == [0, 0, 1, 0]
    planned_kw = [plan.expected["grid"]["power_kw"][plan.grid.step_at(START_S + s)] for s in expected_kw]
    assert planned_kw == pytest.approx(list(expected_kw.values()), abs=0.2)
    # Four hours without import take 178 kWh from the battery, which the plan must have put in before.
    assert plan.expected["battery"]["soc"][plan.grid.step_at(START_S + 7199)] > 0.75
    assert plan.expected["battery"]["soc"].min() > -1e-6
