"""Reads a record of OpenEI's Utility Rate Database from a file, and checks its form."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from controller.site.errors import InputError, quoted, suggestion
from controller.site.files import read_bytes, text_of
from controller.site.limits import MB

MOST_BYTES = 50 * MB
OLD_NAMES = {
    "fixedmonthlycharge": "fixedchargefirstmeter",
    "minmonthlycharge": "mincharge",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
    "energyratestrux": "energyratestructure",
    "energyweekdaysched": "energyweekdayschedule",
    "energyweekendsched": "energyweekendschedule",
    "demandratestrux": "demandratestructure",
    "demandweekdaysched": "demandweekdayschedule",
    "demandweekendsched": "demandweekendschedule",
    "flatdemandstrux": "flatdemandstructure",
    "coincidentratestrux": "coincidentratestructure",
}
"""Those of the API's earlier versions and of the database's bulk download, in lower case."""


def _tiers_of(period: Any) -> Any:
    """Unwrap a period of the bulk download, which is `{"energyRateTiers": [...]}`."""
    is_wrapped = isinstance(period, dict) and len(period) == 1 and next(iter(period)).endswith("tiers")
    return next(iter(period.values())) if is_wrapped else period


def _date_of(raw: Any) -> Any:
    return raw.get("$date", raw) if isinstance(raw, dict) else raw


class Part(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False, frozen=True, defer_build=True)


class Rate(Part):
    rate: float = 0.0
    adj: float = 0.0
    max: Annotated[float, Field(ge=0)] | None = None
    unit: str | None = None
    sell: float = 0.0

    @property
    def price(self) -> float:
        return self.rate + self.adj


Index = Annotated[int, Field(ge=0)]
Year = Field(min_length=12, max_length=12)
Schedule = Annotated[list[Annotated[list[Index], Field(min_length=24, max_length=24)]], Year]
Structure = list[Annotated[list[Rate], Field(min_length=1), BeforeValidator(_tiers_of)]]


class Record(Part):
    """The fields that emsd bills. All others are kept as extras."""

    enddate: Annotated[datetime, BeforeValidator(_date_of)] | None = None
    energyratestructure: Structure = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    fueladjustmentsmonthly: Annotated[list[float], Year] = [0.0] * 12
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = "kW"
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[Index], Year] | None = None
    flatdemandunit: str = "kW"
    demandwindow: Annotated[float, Field(ge=0)] = 0.0
    lookbackpercent: Annotated[float, Field(ge=0, le=1)] = 0.0
    lookbackrange: Annotated[int, Field(ge=0, le=36)] = 0
    lookbackmonths: Annotated[list[bool], Year] = [False] * 12
    fixedchargefirstmeter: float = 0.0
    fixedchargeunits: str = "$/month"
    mincharge: Annotated[float, Field(ge=0)] = 0.0
    minchargeunits: str = "$/month"
    dgrules: str | None = None
    usenetmetering: bool | None = None

    @property
    def ended(self) -> datetime | None:
        return self.enddate and self.enddate.replace(tzinfo=self.enddate.tzinfo or UTC)


class RecordFile:
    """One record, and where in its file each field stands."""

    def __init__(self, path: Path, label: str | None) -> None:
        self.path, self._text = path, text_of(read_bytes(path, MOST_BYTES), path)
        self._spelled: dict[str, str] = {}
        self._is_alone = True
        fields = self._renamed(self._chosen(self._parsed(), label))
        try:
            self.record = Record.model_validate(fields)
        except ValidationError as invalid:
            first = invalid.errors()[0]
            cause = first["msg"][0].lower() + first["msg"][1:].replace(" after validation", "")
            raise self.error(first["loc"], cause, "correct it, or download the record again") from None

    def error(self, place: tuple[str | int, ...], cause: str, remedy: str) -> InputError:
        field = self._spelled.get(str(place[0]), str(place[0]))
        found = re.search(f'"{re.escape(field)}"', self._text, re.IGNORECASE) if self._is_alone else None
        line = self._text.count("\n", 0, found.start()) + 1 if found else None
        return InputError(f"{'.'.join(map(str, (field, *place[1:])))}: {cause}", remedy, self.path, line)

    def _parsed(self) -> Any:
        try:
            return json.loads(self._text, object_pairs_hook=self._fields)
        except json.JSONDecodeError as error:
            remedy = "save the database's reply with format=json and detail=full, as it is"
            raise InputError(f"this is not JSON: {error.msg}", remedy, self.path, error.lineno) from None
        except (RecursionError, ValueError):
            raise InputError("this is not a rate record", "download the record again", self.path) from None

    def _fields(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Take names in any case, and an empty field as an absent one."""
        fields: dict[str, Any] = {}
        for key, value in pairs:
            if value in (None, "", []):
                continue
            if (known := fields.setdefault(key.strip().lower(), value)) is not value and known != value:
                raise self.error((key,), "this is given twice, with different values", "keep one")
        return fields

    def _chosen(self, document: Any, label: str | None) -> dict[str, Any]:
        if isinstance(document, dict) and document.keys() == {"error"}:
            cause = f"the database answered with an error: {quoted(document['error'], 120)}"
            raise InputError(cause, "download the record again", self.path)
        records = document.get("items", [document]) if isinstance(document, dict) else document
        if not (
            isinstance(records, list) and records and all(each and isinstance(each, dict) for each in records)
        ):
            raise InputError("the file holds no rate record", "ask the database for getpage=LABEL", self.path)
        self._is_alone = len(records) == 1
        by_label: dict[str, dict[str, Any]] = {str(each.get("label")): each for each in records}
        if label is None and self._is_alone:
            return next(iter(by_label.values()))
        if label is None or label not in by_label:
            cause = (
                f"no record has the label {quoted(label)}" if label else f"there are {len(records)} records"
            )
            raise InputError(cause, f"set tariff.label: {suggestion(label or '?', by_label)}", self.path)
        return by_label[label]

    def _renamed(self, fields: dict[str, Any]) -> dict[str, Any]:
        for old, new in OLD_NAMES.items():
            if (value := fields.pop(old, None)) and not fields.get(new):
                fields[new], self._spelled[new] = value, old
                if "monthly" in old:
                    fields[f"{old.partition('monthly')[0]}chargeunits"] = "$/month"
        return fields
