"""Settings of the connection to the public grid."""

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import ModelWrapValidatorHandler, PrivateAttr, ValidationError, model_validator
from pydantic_core import InitErrorDetails

from controller.network.topology import PHASE_CURRENTS
from controller.site.errors import Finding, InputError
from controller.site.look import Look
from controller.site.roles import Connection
from controller.tariff.urdb import REPLACED, Urdb

if TYPE_CHECKING:
    from controller.site.model import Site

RECORD = ("tariff", "urdb")
PYLON = "M6 22l6-20 6 20M5 7h14M3 12h18M7.5 17h9"


class Grid(Connection):
    reads = ("power_kw", "connected", "import_kwh", *PHASE_CURRENTS)
    look = Look("Grid", PYLON, (220, 12, 58), 200)
    also_called = ("mains", "utility")

    type: Literal["grid"]

    _unbilled: tuple[str, ...] = PrivateAttr(())
    _record_warnings: tuple[Finding, ...] = PrivateAttr(())

    @property
    def unbilled(self) -> tuple[str, ...]:
        return self._unbilled

    def warnings(self, site: "Site") -> Iterator[Finding]:
        yield from super().warnings(site)
        yield from self._record_warnings

    @model_validator(mode="wrap")
    @classmethod
    def _with_its_record(cls, raw: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        """Fill in the keys that a record stands for, so that nothing else need know of it."""
        if not isinstance(raw, dict):
            return build(raw)
        if raw.get("tariff") is None:
            if "import_price" in raw:
                return build(raw)
            raise _with_others(raw, build, [{"type": "missing", "loc": ("import_price",), "input": raw}])
        if both := [key for key in raw if key in REPLACED]:
            clash = "the record in tariff already gives this; remove one of the two"
            raise _with_others(raw, build, [_refusal((key,), clash) for key in both])
        file = build(raw).tariff
        assert file
        try:
            urdb = Urdb(file.urdb, file.label, raw)
        except InputError as error:
            raise _with_others(raw, build, [_refusal(RECORD, f"{_cause(error)}; {error.remedy}")]) from None
        own = {
            key: value
            for key, value in raw.items()
            if not (key == "net_metering" and value is True and key in urdb.keys)
        }
        grid = build(urdb.keys | own)
        grid._unbilled = tuple(urdb.unbilled)
        grid._record_warnings = tuple((RECORD, _cause(each), each.remedy) for each in urdb.warnings)
        return grid

    @classmethod
    def draft_for(cls, kind: str, rating: str, writable: Iterable[str]) -> list[str] | None:
        keys = "import_max_kw: 30", "export_max_kw: 30", "import_price: 0.3"
        return [f"{key}  # fill in" for key in keys] if kind == "meter" else None


def _cause(error: InputError) -> str:
    """Return an error's cause, led by its place in the record's file."""
    return str(error).partition("\n")[0]


def _refusal(keys: tuple[str, ...], message: str) -> InitErrorDetails:
    return {"type": "value_error", "loc": keys, "input": None, "ctx": {"error": ValueError(message)}}


def _with_others(raw: Any, build: Callable[[Any], object], errors: list[Any]) -> ValidationError:
    """Join errors with those of the other keys, so that all mistakes are reported at once."""
    try:
        build(raw)
    except ValidationError as invalid:
        errors = [*invalid.errors(), *errors]
    return ValidationError.from_exception_data("grid", errors)
