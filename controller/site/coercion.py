"""Reads each value of a document as the kind of thing its key asks for.

pydantic alone would take `true` for 1 kW and `day_ahead_at: 14` for 14 seconds past midnight, and would
refuse `name: 2024`. The walk also notes which model each section is, for suggestions.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin
from zoneinfo import ZoneInfo

from pydantic import BaseModel, SecretStr

from controller.site.document import DECIMAL, Node, Place
from controller.site.errors import InputError
from controller.site.series import SeriesForm, Steps, form_of
from controller.site.times import parse_clock, parse_time, parse_zone


@dataclass
class Reading:
    zone: ZoneInfo
    document: Node | None
    models: dict[Place, type[BaseModel]] = field(default_factory=dict)
    mistakes: dict[Place, InputError] = field(default_factory=dict)

    def read(self, raw: Any, annotation: Any, place: Place = ()) -> Any:
        kinds = list(_alternatives(annotation))
        if SeriesForm in kinds:
            return self._series(raw, place)
        if model := _model_among(kinds, raw):
            self.models[place] = model
        if isinstance(raw, dict):
            return self._section(raw, model, place) if model else self._mapping(raw, kinds, place)
        if isinstance(raw, list):
            lists = [get_args(kind) for kind in kinds if get_origin(kind) in (list, tuple)]
            if not lists or len(set(lists[0]) - {...}) != 1:
                return raw
            return [self.read(item, lists[0][0], (*place, at)) for at, item in enumerate(raw)]
        try:
            return raw if raw is None else self._scalar(raw, kinds, place)
        except InputError as error:
            self.mistakes[place] = error
            return raw

    def _series(self, raw: Any, place: Place) -> Any:
        try:
            form = form_of(raw)
        except ValueError:
            return raw
        return self.read(
            raw, form if isinstance(raw, dict) else list[float] if form is Steps else float, place
        )

    def _section(self, raw: dict[Any, Any], model: type[BaseModel], place: Place) -> dict[Any, Any]:
        fields = {info.alias or name: info for name, info in model.model_fields.items()}
        return {
            key: self.read(value, fields[key].annotation, (*place, key)) if key in fields else value
            for key, value in raw.items()
            # A section whose lines are all commented out is as good as absent.
            if not (value is None and key in fields and _is_empty(fields[key].default))
        }

    def _mapping(self, raw: dict[Any, Any], kinds: list[Any], place: Place) -> dict[Any, Any]:
        for kind in kinds:
            if get_origin(kind) is dict:
                return {key: self.read(value, get_args(kind)[1], (*place, key)) for key, value in raw.items()}
        return raw

    def _scalar(self, raw: Any, kinds: list[Any], place: Place) -> Any:
        typed = self.document.nearest(place).text if self.document else None
        text = str(raw) if typed is None else typed
        parsers: dict[type, Callable[[str], object]] = {
            datetime: lambda text: parse_time(text, self.zone),
            date: lambda text: parse_time(text, self.zone).date(),
            time: parse_clock,
            ZoneInfo: parse_zone,
        }
        if len(kinds) == 1 and kinds[0] in parsers:
            return parsers[kinds[0]](text)
        if {int, float, bool} & set(kinds):
            if isinstance(raw, bool) and bool not in kinds:
                raise InputError(f"{text} is not a number", "give a number")
            is_quoted_number = kinds == [float] and isinstance(raw, str) and DECIMAL.fullmatch(raw)
            return float(raw) if is_quoted_number else raw
        is_text = any(isinstance(kind, type) and issubclass(kind, str | Path | SecretStr) for kind in kinds)
        return text if is_text and isinstance(raw, int | float) else raw


def _alternatives(annotation: Any) -> Iterator[Any]:
    if get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from _alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def _model_among(kinds: list[Any], raw: Any) -> type[BaseModel] | None:
    models = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
    if len(models) > 1:
        tagged = [model for model in models if _has_tag_of(model, raw)]
        models = tagged or [model for model in models if not _tags(model)]
    return models[0] if len(models) == 1 else None


def _tags(model: type[BaseModel]) -> dict[str, tuple[Any, ...]]:
    """Return the keys that tell a model from the others of a union, with the values that they may have."""
    return {
        name: get_args(info.annotation)
        for name, info in model.model_fields.items()
        if get_origin(info.annotation) is Literal and info.is_required()
    }


def _has_tag_of(model: type[BaseModel], raw: Any) -> bool:
    return isinstance(raw, dict) and any(raw.get(name) in values for name, values in _tags(model).items())


def _is_empty(default: object) -> bool:
    return default in ([], {}) or (isinstance(default, BaseModel) and not default.model_fields_set)
