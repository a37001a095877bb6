"""Turns a record of the Utility Rate Database into the grid's keys, so that it is billed like any tariff.

Where the database leaves a rule open, it is read as NREL's System Advisor Model (SAM) reads it.
"""

from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import pairwise
from math import inf
from pathlib import Path
from typing import Any

from controller.site.billing import DAY_MIN
from controller.site.errors import InputError, quoted
from controller.tariff.urdb_record import Part, Rate, RecordFile

REPLACED = (
    *("import_price", "peak_price_per_kw", "demand_charges", "tiers"),
    *("fixed_per_month", "fixed_per_day", "minimum_per_month", "minimum_per_day"),
)
"""The keys that may not stand beside a record."""
UNBILLED = {
    "coincidentratestructure": "a charge on the demand at the utility's own peak",
    "demandreactivepowercharge": "a charge on reactive power",
    "demandratchetpercentage": "a ratchet that does not say how far it looks back",
    "annualmincharge": "a minimum charge by the year",
    **dict.fromkeys(("energyattrs", "demandattrs", "fixedattrs"), "terms in free text"),
    **dict.fromkeys(("energykeyvals", "demandkeyvals", "fixedkeyvals"), "terms in free text"),
}
DESCRIPTIVE = (
    *("label", "_id", "uri", "name", "ratename", "utility", "eiaid", "country", "sector", "servicetype"),
    *("description", "source", "approved", "is_default", "isdefault", "startdate", "effectivedate"),
    *("supersedes", "supercedes", "revisions", "latest_update", "peakkw", "voltage", "phasewiring"),
    *("demandunits", "demandmin", "demandmax", "demandhist", "energymin", "energymax", "energyhist"),
    *("servicemax", "fixedchargeeaaddl", "coincidentrateunit", "coincidentratesched", "coincidentsched"),
)
"""How the names of those fields begin that change nothing on the bill of one meter."""
KW_PER_UNIT = {"kw": 1.0, "kva": 1.0, "hp": 0.7457}
NO_BOUND = 1e12
Schedules = tuple[list[list[int]], list[list[int]]]
"""The period of each month and hour, on weekdays and at weekends."""


class Urdb:
    """`keys` are as a site file would give them. `unbilled` names the fields that the bill leaves out."""

    def __init__(self, path: Path, label: str | None, given: Mapping[str, Any]) -> None:
        """Read a record. `given` holds the grid's own keys, which price export if the record does not."""
        self._file = RecordFile(path, label)
        record = self._record = self._file.record
        self.warnings: list[InputError] = []
        self.unbilled: list[str] = []
        if not (record.energyratestructure or record.demandratestructure or record.flatdemandstructure):
            remedy = "download the record with detail=full"
            raise self._file.error(("energyratestructure",), "the record has no rates", remedy)
        self.keys: dict[str, Any] = {"import_price": 0.0, **self._energy(given), **self._fixed()}
        self.keys["demand_charges"] = [*self._flat_demand(), *self._timed_demand()]
        self._name_extras(record, ())
        if record.ended and record.ended < datetime.now(UTC):
            cause = f"the record expired on {record.ended.date()}, and is used all the same"
            self.warnings.append(self._file.error(("enddate",), cause, "look for the one that supersedes it"))

    def _leave_out(self, place: tuple[str | int, ...], what: str) -> None:
        if place[0] not in self.unbilled:
            self.unbilled.append(str(place[0]))
            remedy = "if it applies to the site, the utility's bill will differ from emsd's"
            self.warnings.append(self._file.error(place, f"emsd does not bill {what}", remedy))

    def _name_extras(self, part: Part, place: tuple[str | int, ...]) -> None:
        for field, value in (part.model_extra or {}).items():
            if _says_something(value) and not (field.startswith(DESCRIPTIVE) or field.endswith("comments")):
                self._leave_out((*place, field), UNBILLED.get(field, "this field, which it does not know"))

    def _schedules(self, kind: str) -> Schedules:
        periods, found = len(getattr(self._record, f"{kind}ratestructure")), []
        for field in (f"{kind}weekdayschedule", f"{kind}weekendschedule"):
            schedule = getattr(self._record, field) or ([[0] * 24] * 12 if periods == 1 else None)
            if schedule is None:
                raise self._file.error((field,), "this is missing", "download the record with detail=full")
            self._check_periods(field, max(map(max, schedule)), periods)
            found.append(schedule)
        return found[0], found[1]

    def _check_periods(self, field: str, highest: int, periods: int) -> None:
        if highest >= periods:
            cause = f"it names period {highest}, but only {periods} have rates"
            raise self._file.error((field,), cause, "count periods from 0")

    def _steps(self, field: str, period: int) -> list[tuple[float, float]]:
        """Return each bound within a period's tiers, and by how much the price changes there."""
        rates: list[Rate] = getattr(self._record, field)[period]
        for index, rate in enumerate(rates):
            self._name_extras(rate, (field, period, index))
            if "rate" not in rate.model_fields_set:
                cause, remedy = "this tier has no rate, so it counts as 0", "give its rate, even if that is 0"
                self.warnings.append(self._file.error((field, period, index), cause, remedy))
        bounds = [0.0, *(inf if rate.max is None else rate.max for rate in rates[:-1])]
        for index, (low, high) in enumerate(pairwise(bounds)):
            if not low < high < inf:
                cause, remedy = (
                    "the tiers are out of order",
                    "give each but the last a max above the one before",
                )
                raise self._file.error((field, period, index, "max"), cause, remedy)
        changes = (upper.price - lower.price for lower, upper in pairwise(rates))
        return [
            (bound, add) for bound, add in zip(bounds[1:], changes, strict=True) if add and bound < NO_BOUND
        ]

    def _energy(self, given: Mapping[str, Any]) -> dict[str, Any]:
        periods, fuel = self._record.energyratestructure, self._record.fueladjustmentsmonthly
        if not periods:
            return {"import_price": _series(([[0] * 24] * 12,) * 2, lambda month, _: fuel[month])}
        schedules = self._schedules("energy")
        keys = {
            "import_price": _series(schedules, lambda month, period: periods[period][0].price + fuel[month]),
            "tiers": self._tiers(schedules),
        }
        if any(rates[0].sell for rates in periods):
            keys["export_price"] = _series(schedules, lambda _, period: periods[period][0].sell)
        if any(rate.sell != rates[0].sell for rates in periods for rate in rates):
            self._leave_out(
                ("energyratestructure",), "a sell rate that changes by tier; the first tier's counts"
            )
        if self._is_net_metered(given):
            # Numbered by price within each month, a surplus finds its like when the season changes.
            used = ({*weekday, *weekend} for weekday, weekend in zip(*schedules, strict=True))
            ranked = [sorted(each, key=lambda period: (periods[period][0].price, period)) for each in used]
            keys["net_metering"] = {"periods": _series(schedules, lambda month, at: ranked[month].index(at))}
        return keys

    def _tiers(self, schedules: Schedules) -> list[dict[str, Any]]:
        adds: dict[tuple[bool, float], dict[int, float]] = {}
        for period, rates in enumerate(self._record.energyratestructure):
            unit = (rates[0].unit or "kWh").strip().lower()
            if (steps := self._steps("energyratestructure", period)) and unit not in ("kwh", "kwh daily"):
                cause = f"emsd cannot bill tiers in {quoted(rates[0].unit)}"
                remedy = "give import_price and tiers in place of the record, in kWh at the site's usual peak"
                raise self._file.error(("energyratestructure", period, 0, "unit"), cause, remedy)
            for bound, add in steps:
                adds.setdefault((unit != "kwh", bound), {})[period] = add

        def series_of(by_period: dict[int, float]) -> Any:
            return _series(schedules, lambda _, period: by_period.get(period, 0.0))

        return [
            {"above_kwh": bound, "daily": daily, "add": series_of(by_period)}
            for (daily, bound), by_period in sorted(adds.items())
        ]

    def _is_net_metered(self, given: Mapping[str, Any]) -> bool:
        record = self._record
        rule = record.dgrules and record.dgrules.strip().lower()
        if rule and rule not in ("net metering", "net billing instantaneous"):
            self._leave_out(
                ("dgrules",), f"by {quoted(record.dgrules)}; each moment's export earns the sell rate"
            )
        if rule or record.usenetmetering is not None:
            return rule == "net metering" if rule else bool(record.usenetmetering)
        if "export_price" not in given and "net_metering" not in given and given.get("export_max_kw"):
            cause = "the record does not say how export is paid, so net metering is assumed"
            self.warnings.append(
                self._file.error(("dgrules",), cause, "otherwise set the grid's export_price")
            )
        return "export_price" not in given

    def _fixed(self) -> dict[str, float]:
        record, keys = self._record, {}
        for key, amount, field in (
            ("fixed", record.fixedchargefirstmeter, "fixedchargeunits"),
            ("minimum", record.mincharge, "minchargeunits"),
        ):
            match getattr(record, field).strip().lower().rpartition("/")[2]:
                case "day" | "month" as span:
                    keys[f"{key}_per_{span}"] = amount
                case "year" if key == "fixed":
                    keys["fixed_per_month"] = amount / 12
                case "year" if amount:
                    self._leave_out(("mincharge",), UNBILLED["annualmincharge"])
                case _ if amount:
                    cause = f"{quoted(getattr(record, field))} is not known"
                    raise self._file.error((field,), cause, "give $/day, $/month or $/year")
        return keys

    def _flat_demand(self) -> Iterator[dict[str, Any]]:
        record, periods = self._record, len(self._record.flatdemandstructure)
        if periods > 1 and not record.flatdemandmonths:
            raise self._file.error(("flatdemandmonths",), "this is missing", "give each month's period")
        by_month, ratchet = record.flatdemandmonths or [0] * 12, None
        if periods:
            self._check_periods("flatdemandmonths", max(by_month), periods)
        if record.lookbackpercent:
            counted = [month for month, counts in enumerate(record.lookbackmonths, start=1) if counts]
            ratchet = {"share": record.lookbackpercent, "months": counted or None}
            ratchet |= {"lookback_months": record.lookbackrange or 11}
            if not periods or record.flatdemandunit.lower().endswith("daily"):
                self._leave_out(("lookbackpercent",), "a ratchet without a flat demand charge by the month")
        for period in sorted(set(by_month)) if periods else ():
            name = "flat demand" + (f" {period}" if len(set(by_month)) > 1 else "")
            months = [month for month, each in enumerate(by_month, start=1) if each == period]
            for charge in self._demand("flatdemandstructure", "flatdemandunit", period):
                yield charge | {
                    "name": name,
                    "months": months,
                    "ratchet": ratchet if charge["period"] == "month" else None,
                }

    def _timed_demand(self) -> Iterator[dict[str, Any]]:
        if not self._record.demandratestructure:
            return
        schedules = self._schedules("demand")

        def during(period: int) -> Any:
            return _series(schedules, lambda _, each: float(each == period))

        for period in sorted({each for schedule in schedules for hours in schedule for each in hours}):
            for charge in self._demand("demandratestructure", "demandrateunit", period):
                yield charge | {"name": f"demand period {period}", "during": during(period)}

    def _demand(self, field: str, unit_field: str, period: int) -> Iterator[dict[str, Any]]:
        """Yield a period's charge, unless it is free."""
        record, steps = self._record, self._steps(field, period)
        if not (price := getattr(record, field)[period][0].price) and not steps:
            return
        if min(rate.price for rate in getattr(record, field)[period]) < 0:
            self._leave_out((field, period), "a demand rate below zero")
            return
        unit, _, span = getattr(record, unit_field).strip().lower().partition(" ")
        if unit not in KW_PER_UNIT or span not in ("", "daily"):
            cause = f"{quoted(getattr(record, unit_field))} is not known"
            raise self._file.error((unit_field,), cause, "give kW, kVA or hp, with or without daily")
        if unit == "kva":
            self._leave_out((unit_field,), "apparent power; each kW counts as one kVA")
        if record.demandwindow % 1 or DAY_MIN % (record.demandwindow or 1):
            cause = f"windows of {record.demandwindow:g} minutes cannot be aligned to the clock"
            raise self._file.error(("demandwindow",), cause, "give a length that divides a day")
        kw = KW_PER_UNIT[unit]
        yield {
            "price_per_kw": price / kw,
            "period": "day" if span else "month",
            "window_min": int(record.demandwindow) or None,
            "blocks": [{"above_kw": bound * kw, "add": add / kw} for bound, add in steps],
        }


def _series(schedules: Schedules, value_of: Callable[[int, int], float]) -> Any:
    """Return a series by time of day, given the value for each month (from 0) and period."""
    months_of: dict[tuple[str, tuple[float, ...]], list[int]] = {}
    for days, schedule in zip(("weekday", "weekend"), schedules, strict=True):
        for month, periods in enumerate(schedule):
            months_of.setdefault((days, tuple(value_of(month, each) for each in periods)), []).append(
                month + 1
            )
    usual = next(iter(months_of))[1]
    if len({value for _, values in months_of for value in values}) == 1:
        return usual[0]
    exceptions = [
        {"days": days, "months": months, "daily": _profile(values)}
        for (days, values), months in months_of.items()
        if values != usual
    ]
    return {"daily": _profile(usual), "exceptions": exceptions}


def _profile(values: tuple[float, ...]) -> dict[str, float]:
    return {
        f"{hour:02}:00": value for hour, value in enumerate(values) if not hour or value != values[hour - 1]
    }


def _says_something(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_says_something, value.values() if isinstance(value, dict) else value))
    return value not in (None, 0, "", "0")
