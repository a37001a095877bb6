"""The running daemon's bill, and the correction of a peak."""

from pytest import approx

from controller.web import throttling
from tests.web.station import Station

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
