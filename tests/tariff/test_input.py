"""Mistakes in a tariff, and records of the Utility Rate Database in the forms that it serves."""

import json

import pytest
from jsonschema import Draft202012Validator
from pytest import approx

from controller.site.errors import InputError
from controller.site.loading import load_site
from controller.site.schema import site_schema
from controller.site.warnings import warnings_of
from tests.tariff.bills import bill_of, on_record

HEAD = "name: a\ntimezone: UTC\nassets:\n  grid:\n    type: grid\n    import_max_kw: 100\n"
PRICE = "import_price: 0.2\n"
ALWAYS = [[0] * 24] * 12
RECORD = {
    "label": "abc",
    "dgrules": "Net Billing Instantaneous",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02, "max": 10, "unit": "kWh"}, {"rate": 0.2}]],
    "energyweekdayschedule": ALWAYS,
    "energyweekendschedule": ALWAYS,
    "flatdemandstructure": [[{"rate": 5}]],
    "flatdemandmonths": [0] * 12,
    "fixedchargefirstmeter": 744,
    "fixedchargeunits": "$/month",
}
BILL = {"import": 3.6, "tier 1": 1.6, "flat demand": 150, "fixed": 1}
"""For one hour of 30 kW in January."""


def parts(folder, record, **keys):
    return {
        item.charge: item.amount for item in bill_of(on_record(folder, record, **keys), "2024-01-15", [30])
    }


@pytest.mark.parametrize(
    ("keys", "line", "words"),
    [
        (
            PRICE + "demand_charges:\n- price_per_kw: 1\n  during: {daily: {'00:00': 0}}",
            10,
            "no step can fall",
        ),
        (PRICE + "demand_charges:\n- {price_per_kw: 1, window_min: 7}", 9, "divides a day"),
        (PRICE + "demand_charges:\n- {price_per_kw: 1, initial_kw: [3, 2]}", 9, "needs highest_days"),
        (
            PRICE + "demand_charges:\n- {price_per_kw: 1, period: day, ratchet: {share: 1}}",
            9,
            "period: month",
        ),
        (PRICE + "demand_charges:\n- {price_per_kw: 1, blocks: [{above_kw: 5, add: -2}]}", 9, "earn money"),
        (PRICE + "demand_charges:\n- {price_per_kw: 1, name: import}", 9, "already has 'import'"),
        (PRICE + "tiers:\n- {above_kwh: 300, add: 1}\n- {above_kwh: 200, add: 1}", 10, "rising order"),
        (PRICE + "initial: {peaks_kw: {summer: 3}}", 8, "no demand charge 'summer'"),
        ("tariff: {urdb: record.json}\n" + PRICE, 8, "import_price: the record in tariff already gives"),
        ("tariff: {urdb: record.json}\ntiers: []", 8, "tiers: the record in tariff already gives"),
        ("tariff: {urdb: absent.json}", 7, "there is no file"),
        ("tariff: {urdb: site.yaml}", 7, "site.yaml:1: this is not JSON"),
        ("tariff: {urdb: record.json, label: abd}", 7, "did you mean 'abc'?"),
        ("export_max_kw: 5", 4, "import_price"),
    ],
)
def test_a_mistake_gets_file_line_cause_and_remedy(tmp_path, keys, line, words):
    (tmp_path / "record.json").write_text(json.dumps(RECORD))
    (path := tmp_path / "site.yaml").write_text(HEAD + "".join(f"    {each}\n" for each in keys.splitlines()))
    with pytest.raises(InputError) as refused:
        load_site(path)
    assert (refused.value.file, refused.value.line) == (path, line)
    assert words in str(refused.value)
    assert refused.value.remedy


def test_an_editor_accepts_a_record_in_place_of_the_price():
    grid = {"type": "grid", "import_max_kw": 9, "tariff": {"urdb": "a.json"}, "net_metering": True}
    Draft202012Validator(site_schema()).validate({"name": "a", "timezone": "UTC", "assets": {"grid": grid}})


def test_a_record_is_read_as_a_reply_with_old_names_and_from_the_bulk_download(tmp_path):
    old = {key: value for key, value in RECORD.items() if "fixed" not in key} | {"fixedmonthlycharge": 744}
    bulk = {
        "_id": {"$oid": "abc"},
        "endDate": {"$date": "2199-01-01T00:00:00Z"},
        "energyRateStrux": [{"energyRateTiers": RECORD["energyratestructure"][0]}],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 5}]}],
        "fixedChargeFirstMeter": "744",
        "minCharge": None,
    }
    for document in (RECORD, {"items": [RECORD]}, old, [bulk]):
        assert parts(tmp_path, document) == approx(BILL)


def test_fuel_adjustments_and_demand_by_the_day_are_billed(tmp_path):
    record = RECORD | {"fueladjustmentsmonthly": [0.01] + [0] * 11, "flatdemandunit": "kW daily"}
    assert parts(tmp_path, record) == approx(BILL | {"import": 3.9})
    assert on_record(tmp_path, record).grid.demand_charges[0].period == "day"


def test_the_peaks_of_a_records_charges_can_be_given(tmp_path):
    assert parts(tmp_path, RECORD, initial={"peaks_kw": {"flat demand": 20}})["flat demand"] == approx(50)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("coincidentratestructure", [[{"rate": 3}]]),
        ("demandreactivepowercharge", 0.5),
        ("demandratchetpercentage", [0.8] * 12),
        ("annualmincharge", 900),
        ("flatdemandunit", "kVA"),
        ("dgrules", "Buy All Sell All"),
        ("surchargeoftomorrow", 4),
    ],
)
def test_a_field_that_is_not_billed_is_named(tmp_path, field, value):
    site = on_record(tmp_path, RECORD | {field: value})
    ((_, cause, _),) = warnings_of(site)
    assert f" {field}: emsd does not bill" in cause
    assert site.grid.unbilled == (field,)


def test_a_tier_without_a_rate_is_not_free_in_silence(tmp_path):
    ((_, cause, _),) = warnings_of(on_record(tmp_path, RECORD | {"flatdemandstructure": [[{"rate": None}]]}))
    assert "flatdemandstructure.0.0: this tier has no rate" in cause


def test_an_expired_record_is_used_with_a_warning_and_empty_fields_get_none(tmp_path):
    record = RECORD | {"enddate": 1451520000, "demandratchetpercentage": [0] * 12, "energycomments": "x"}
    ((_, cause, _),) = warnings_of(on_record(tmp_path, record))
    assert "expired on 2015-12-31" in cause
    assert parts(tmp_path, record) == approx(BILL)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (
            RECORD | {"energyratestructure": [[{"rate": 1, "max": 9}, {"rate": 2, "max": 5}, {}]]},
            ":4: .* out of order",
        ),
        (
            RECORD | {"energyratestructure": [[{"rate": 1, "max": 9, "unit": "kWh/kW"}, {}]]},
            "tiers in 'kWh/kW'",
        ),
        (RECORD | {"energyweekdayschedule": [[1] * 24] * 12}, "names period 1"),
        (RECORD | {"energyweekdayschedule": ALWAYS[1:]}, "energyweekdayschedule: .* 12 items"),
        (RECORD | {"fixedchargefirstmeter": "free"}, "fixedchargefirstmeter: .* number"),
        ({"items": [RECORD, RECORD | {"label": "other"}]}, "there are 2 records"),
        (RECORD | {"mincharge": float("nan")}, "mincharge: .* finite"),
        ({"items": []}, "no rate record"),
        ({"label": "abc", "name": "minimal"}, "detail=full"),
        ({"error": {"code": "API_KEY_MISSING"}}, "API_KEY_MISSING"),
    ],
)
def test_a_record_that_cannot_be_billed_is_refused(tmp_path, document, words):
    with pytest.raises(InputError, match=f"(?s)record.json.*{words}"):
        on_record(tmp_path, document)
