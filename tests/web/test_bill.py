"""The running daemon's bill, and the correction of a peak."""

from concurrent.futures import ThreadPoolExecutor

from pytest import approx

from controller.control.persistent_state import PersistentState
from controller.runtime.reporting.bill import demand_statuses
from controller.runtime.reporting.summary import Summaries
from controller.runtime.snapshot import Snapshot
from controller.runtime.store import StateWriter
from controller.tariff.standing import Peak, Standing, Window
from controller.web import throttling
from tests.web.station import START_S, Station, depot

CHARGES = [{"name": "capacity", "price_per_kw": 2, "window_min": 5, "period": "year"}]
GRID = {"peak_price_per_kw": 10, "demand_charges": CHARGES, "fixed_per_day": 24, "initial": {"peak_kw": 90}}
STILL = {"battery": {"charge_max_kw": 0, "discharge_max_kw": 0}, "park": {"sessions": []}}


def test_the_bill_is_itemised_corrected_and_kept_through_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)
    with Station(tmp_path, changes={"grid": GRID} | STILL) as station:
        bill = station.ready().tick(13, 60).get("/api/bill").json()
        (month,), (yearly,) = bill["months"], bill["yearly"]
        amounts = {item["charge"]: item["amount"] for item in month["items"]}
        assert amounts == approx({"import": 30 * 0.2 * 0.2, "peak": 900, "fixed": 0.2}, abs=0.02)
        assert (yearly["amount"], yearly["peaks"][0]["kw"]) == approx((60, 30), abs=0.1)
        assert yearly["peaks"][0]["time"].startswith("2024-06-03T10:0")

        for wrong, words in (
            ({"charge": "capacty"}, "did you mean 'capacity'"),
            ({"period": "2024-07"}, "write it like 2024-06"),
            ({"period": "2024"}, "not a month"),
            ({"peak_kw": 64_000}, "in kW"),
            ({"peak_kw": [5, 4]}, "at most 1"),
        ):
            refused = station.post("peaks", {"peak_kw": 64} | wrong)
            assert (refused.status_code, words in refused.text) == (422, True)
        station.post("peaks", {"peak_kw": 64}).raise_for_status()
        station.stop()
        station.start()
        charges = station.ready().get("/api/bill").json()["demand_charges"]
        assert {each["name"]: each["free_kw"] for each in charges} == approx(
            {"peak": 64, "capacity": 30}, abs=0.1
        )
        assert 'emsd_peak_kw{charge="peak"} 64.0' in station.get("/metrics").text
        assert station.get("/api/journal").json()[0]["details"]["was_kw"] == [90]


def test_the_rest_of_the_month_is_projected_from_the_last_week(tmp_path):
    # Working days draw 50 kW and weekends 10. It is Monday the 17th, and June has ten working days left.
    tariff = {"import_price": 0.2, "peak_price_per_kw": 10, "tiers": [{"above_kwh": 10_000, "add": 0.1}]}
    site, now_s = depot(5020, changes={"grid": tariff | {"fixed_per_day": 1}}), START_S + 13.5 * 86400
    store = StateWriter(tmp_path)
    store.start()
    for hour in range(7 * 24):
        grid = {
            "power_kw": 50 if hour < 120 else 10,
            "planned_kw": 0,
            "import_price": 0.2,
            "tiers.0.add": 0.1,
        }
        store.add_history(3600, now_s - 3600 * (7 * 24 - hour), {"grid": grid})
    store.close()
    so_far = Standing(months={"2024-06": {"hours": 16 * 24, "import_kwh": 1000, "import": 200}})
    snapshot = Snapshot(site, now_s, 0, persistent=PersistentState(standing=so_far))
    with ThreadPoolExecutor() as thread:
        summary = thread.submit(Summaries(store.archive).read, snapshot).result()
    kwh = 1000 + 24 * (10 * 50 + 4 * 10)
    assert summary.bill == approx(200 + 16)
    assert summary.projected_bill == approx(0.2 * kwh + 0.1 * (kwh - 10_000) + 10 * 50 + 30)


def test_the_running_window_tells_its_headroom_and_what_may_still_be_drawn():
    charges = [
        {"price_per_kw": 10, "name": "all year", "window_min": 15},
        {"price_per_kw": 5, "name": "winter", "months": [1]},
    ]
    site, now_s = depot(5020, changes={"grid": {"demand_charges": charges}}), START_S + 600
    peaks = {"2024-06": (Peak(100, START_S - 7200),)}
    windows = dict.fromkeys(("all year", "winter"), Window(START_S, kwh=70 / 6, seen_s=600))
    standing = Standing({"all year": peaks}, windows, metered_s=now_s)
    billed, resting = demand_statuses(site, standing, now_s, None)
    assert (billed.peak_kw, billed.peak_time) == (100, "2024-06-03T08:00:00+00:00")
    # Ten minutes at 70 kW leave five at 160.
    assert (billed.headroom_kw, billed.window.allowed_kw) == approx((30, 160))
    assert resting.window is None
    assert demand_statuses(site, standing, now_s + 120, None)[0].headroom_kw is None
