"""The page and the reports in Chromium, whose own time zone is far from the site's."""

import re
import subprocess
from dataclasses import replace
from itertools import combinations
from math import dist
from urllib.parse import quote

from playwright.sync_api import expect

from controller.control.persistent_state import Event
from controller.planning.single_plan import plan_site
from controller.series.timegrid import TimeGrid
from controller.simulation.backtest import run_backtest
from controller.web.reports import backtest_html, front_html, plan_html
from tests.support import EMSD, free_port, wait_for
from tests.web.station import START_S, TOKEN, Station, answers, depot

MARKUP = "</script><img src=x>$x"
FRONT = {"points": [{"cost": 10, "emissions_kg": 90}, {"cost": 14.5, "emissions_kg": 60}], "chosen": 1}


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def confirm(page):
    page.locator("dialog button.primary").click()
    expect(page.locator("dialog")).to_have_count(0)


def least_colour_distance(page):
    """Return how far apart the two most alike assets of any chart are, in RGB."""
    read = "legend => [...legend.querySelectorAll('i')].map(it => getComputedStyle(it).backgroundColor)"
    return min(
        dist(*([int(part) for part in re.findall(r"\d+", colour)] for colour in pair))
        for legend in page.locator("#today .tall .legend").all()
        for pair in combinations(legend.evaluate(read), 2)
    )


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_demo_from_its_link_on_desktop_and_phone_until_it_ends(page):
    command = [*EMSD, "demo", "--start", "2026-05-12 08:00", "--port", str(free_port())]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as demo:
        try:
            link = next(found[0] for line in demo.stderr if (found := re.search(r"http://\S+", line)))
            wait_for(lambda: answers(link), 90)
            page.goto(link)
            expect(page.locator("#verdict")).to_contain_text("All is well")
            assert "token" not in page.url
            expect(page.locator("#flows h2")).to_have_text(["Power now", "Heat now", "Cold now"])
            expect(page.locator("#today h3")).to_have_text(
                ["Power", "Price", "State of charge", "Grid exchange", "Heat", "Cold"]
            )
            expect(page.locator("#today .legend").nth(3)).to_contain_text(
                re.compile("actual.*plan.*scenarios")
            )
            expect(page.locator("#today .plot .js-fill").first).to_be_visible()
            expect(page.locator("#tiles .figure").first).to_have_text(re.compile(r"\d\.\d\d EUR"))

            expect(page.locator("#tiles .tile").first).to_contain_text(
                re.compile("Bill so far.*projected by")
            )
            expect(page.locator("#peaks")).to_contain_text(re.compile(r"kW this month.*12.00\sEUR/kW"))
            expect(page.locator("#next li").first).to_contain_text(re.compile(r"\d\d:\d\d .*\d.*\."))
            assert least_colour_distance(page) > 30

            press(page, "Pause")
            confirm(page)
            expect(page.locator("#verdict")).to_contain_text("Paused")
            expect(page.locator("[data-device=battery]")).to_contain_text("paused by the operator")
            press(page, "Resume")
            expect(page.locator("#verdict")).not_to_contain_text("Paused")

            page.set_viewport_size({"width": 360, "height": 740})
            page.emulate_media(color_scheme="dark")
            expect(page.locator("body")).to_have_css("background-color", "rgb(16, 19, 25)")
            for view, shown in {
                "Now": "#devices li",
                "Bill": "#bill tbody tr",
                "History": "#days tbody tr",
                "Report": "#monthly tbody tr",
                "Journal": "#entries .time",
            }.items():
                page.get_by_role("link", name=view, exact=True).click()
                expect(page.locator(shown).first).to_be_visible()
                assert fits(page), view
            expect(page.locator("#entries .text")).to_have_text(["Resumed", re.compile("Paused until")])
            days = answers(f"{link.partition('#')[0]}api/history?days=31").json()["days"]
            assert len(days) >= 30 and sum(day["savings"] or 0 for day in days.values()) > 0
        finally:
            demo.terminate()
    expect(page.locator("#verdict")).to_contain_text("This data is stale")
    expect(page.locator("#actions button")).to_have_count(0)


def test_an_operator_acts_by_keyboard_and_in_site_time(page, station):
    page.goto(station.url)
    expect(page.locator("#clock")).to_contain_text("3 Jun, 12:00")
    button = page.get_by_role("button", name="Override battery")
    button.focus()
    page.keyboard.press("Enter")
    for token, then in (("wrong", "The token is wrong"), (TOKEN, "Override battery")):
        page.get_by_label("Token").fill(token)
        page.keyboard.press("Enter")
        expect(page.locator("dialog")).to_contain_text(then)
    page.keyboard.type("-7.5\n")
    expect(page.locator("#toast")).to_have_text("The override is set.")
    station.tick()
    expect(page.locator("[data-device=battery] .setpoints")).to_have_text(
        "Setpoint \u22127.5 kWHeld by an override until 13:00."
    )
    expect(button).to_be_focused()
    press(page, "End the override of battery")

    press(page, "Set the car at park.1")
    page.get_by_label("Leaves at").fill("2024-06-01T17:30")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("out of range")
    page.get_by_label("Leaves at").fill("2024-06-03T17:30")
    confirm(page)
    press(page, "Demand response")
    page.get_by_role("combobox", name="Kind").select_option("Import less than planned")
    page.get_by_label("Less by").fill("20")
    confirm(page)
    status = wait_for(lambda: not (status := station.tick().status())["overrides"] and status)
    assert status["assets"]["park.1"]["car"]["departure"] == "2024-06-03T15:30:00+00:00"
    assert [(e["start"], e["shed_share"]) for e in status["events"]] == [("2024-06-03T10:00:00+00:00", 0.2)]
    expect(page.locator("#notices")).to_contain_text("Import 20 % less")

    page.locator("#today .charts").press("End")
    expect(page.locator("#today .heading")).to_contain_text(re.compile("Plan for .* to 18:00"))
    expect(page.locator("#today .legend").nth(1)).to_contain_text("import 0.400")

    station.daemon.snapshot = replace(
        station.daemon.snapshot, ticked_s=station.daemon.snapshot.ticked_s - 300
    )
    expect(page.locator("#verdict")).to_contain_text("Control has stopped")


def test_a_locked_page_shows_nothing_and_then_names_as_text(page, tmp_path):
    with Station(tmp_path, {"proxy_names": ["ems.example"]}, name=MARKUP, battery=MARKUP) as station:
        station.daemon.notices["odd"] = MARKUP
        page.goto(station.ready().url)
        expect(page.locator("#verdict")).to_contain_text("Locked")
        page.goto(f"{station.url}/#token={quote(TOKEN)}")
        for place in ("h1", "#notices", "#devices", "#flows", "#today"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        expect(page.locator("#verdict")).to_contain_text("Running with 1 alarm")
        expect(page.locator("#front")).to_be_hidden()
        expect(page.locator("img")).to_have_count(1)
        page.goto("about:blank")


def test_the_front_of_a_compromise_is_the_one_that_the_planner_chose_from(page, tmp_path):
    # Power is dirty while it is cheap, so the battery can save money or emissions.
    changes = {"grid": {"emission_kg_per_kwh": {"daily": {"00:00": 0.8, "14:00": 0.2}}}}
    planning = {"horizon_h": 6, "step_min": 30, "objective": "compromise"}
    with Station(tmp_path, changes=changes, planning=planning) as station:
        page.goto(station.ready().url)
        front = station.daemon.snapshot.plan.document()["front"]
        points, chosen = front["points"], front["points"][front["chosen"]]
        assert points[0]["cost"] < chosen["cost"] < points[-1]["cost"]
        expect(page.locator("#front tbody td:nth-child(2)")).to_have_text(
            [f"{p['cost']:.2f} EUR" for p in points]
        )
        expect(page.locator("#front tr", has_text="chosen")).to_contain_text(f"{chosen['cost']:.2f} EUR")
        expect(page.locator("#front .point")).to_have_count(len(points) + 1)
        drawn = page.locator(".front").evaluate("plot => plot.data.map(({x, y}) => [x, y])")
        assert drawn == [
            [[p[key] for p in some] for key in ("emissions_kg", "cost")] for some in (points, [chosen])
        ]
        page.goto("about:blank")


def test_a_cottage_with_a_peak_charge_and_a_tariff_of_many_events(page, tmp_path):
    changes = {
        "grid": {"peak_price_per_kw": 10, "deviation_price": 0.01, "initial": {"peak_kw": 7}},
        "hall": {"demand_kw": 0.3},
        "roof": {"available_kw": 0},
        "battery": {"charge_max_kw": 0, "discharge_max_kw": 0},
        "park": {"sessions": []},
    }
    events = [
        Event(str(n), "openadr", START_S + 900 * n, START_S + 900 * (n + 1), import_price=14)
        for n in range(1, 30)
    ]
    events.append(Event("late", "openadr", START_S + 30_000, START_S + 33_600, import_max_kw=5))
    with Station(tmp_path, changes=changes) as station:
        station.ready().daemon.call(lambda: station.daemon.actions.set_events("openadr", events, "a test"))
        page.goto(station.tick(6, seconds=30).url)
        expect(page.locator("#verdict")).to_contain_text("The site imports 0.30 kW.")
        expect(page.locator("#tiles .tile", has_text="Cost today")).to_contain_text(
            "without deviation charges"
        )
        price = re.compile(r"Import at 14.00\sEUR")
        expect(page.locator("#notices li")).to_contain_text(
            [price, price, price, "at most 5.0 kW", "And 26 more"]
        )
        page.get_by_role("link", name="Bill").click()
        expect(page.locator("#bill")).to_contain_text(re.compile(r"7.0\skW, given\s*70.00\sEUR"))
        page.goto("about:blank")


def test_reports_are_one_file_each(page, tmp_path):
    site = depot(5020, name=MARKUP, battery=MARKUP, currency="<b>$</b>")
    plan = plan_site(site, START_S)
    runs = [
        run_backtest(site, TimeGrid.regular(START_S, 6, 1800, site.timezone), each)
        for each in ("rules", "perfect")
    ]

    def open_report(html):
        (file := tmp_path / f"{len(html)}.html").write_text(html, encoding="utf-8")
        page.goto(file.as_uri())
        expect(page.locator("h1")).to_have_text(MARKUP)
        expect(page.locator(".scatterlayer .trace").first).to_be_attached()
        expect(page.locator("img")).to_have_count(1)

    open_report(plan_html(site, plan))
    expect(page.locator(".figure").first).to_contain_text(f"{plan.cost:.2f}")
    expect(page.locator(".legend").first).to_contain_text(MARKUP)
    page.locator(".plot").first.drag_to(
        page.locator(".plot").first, target_position={"x": 200, "y": 90}, force=True, steps=4
    )
    press(page, "Show all")

    open_report(backtest_html(runs))
    for run in runs:
        page.get_by_label(run.strategy).check()
        expect(page.locator(".figure").first).to_contain_text(f"{run.accounts.cost:.2f}")
    expect(page.get_by_role("group", name="Figures")).to_contain_text(f"Cycles of {MARKUP}")

    open_report(front_html(site, FRONT))
    expect(page.locator(".ytitle")).to_have_text("Cost, <b>$</b>")
