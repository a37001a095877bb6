"""What each web service, and an MQTT topic, needs to know. `series` makes forms of them."""

from datetime import time
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from controller.site.base import Positive, Settings, Token
from controller.site.errors import quoted, suggestion
from drivers.mqtt.settings import MqttEndpoint, Topic
from drivers.secrets import Secret

BIDDING_ZONES = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IE": "10Y1001A1001A59C",
    "IT-North": "10Y1001A1001A73I",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
EIC_SIGNS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"


def eic_code(zone: str) -> str:
    """Return the EIC code for a bidding zone's name. A code is verified by its check character."""
    code = BIDDING_ZONES.get(zone, zone)
    if len(code) != 16 or not set(code) <= set(EIC_SIGNS):
        remedy = f"give its EIC code, or: {suggestion(zone, BIDDING_ZONES)}"
        raise ValueError(f"{quoted(zone)} is not a known bidding zone; {remedy}")
    if sum(EIC_SIGNS.index(sign) * (16 - at) for at, sign in enumerate(code)) % 37:
        raise ValueError(f"the EIC code {quoted(code)} fails its check; look for a typing error")
    return code


def _web_address(url: SecretStr) -> SecretStr:
    try:
        parts = urlsplit(url.get_secret_value())
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid:
        raise ValueError("this is not a web address; write it like https://example.org/prices")
    return url


Url = Annotated[Secret, AfterValidator(_web_address)]
"""Kept secret, as an address often holds a key."""
Word = Annotated[str, Field(pattern=r"^[\w-]{1,60}$")]


class Service(Settings):
    usual_unit: ClassVar[str | None] = None

    feed: str
    url: Url | None = None
    """Replaces the service's address, for a proxy or a test."""
    refresh_min: Annotated[float, Field(ge=1, le=1440)] = 20.0
    """The time between requests."""
    timeout_s: Annotated[float, Field(gt=0, le=300)] = 30.0
    """The time allowed for one reply, from the request to its last byte."""
    published_at: time | None = None
    """Outside the daemon: a day's values count as known only from this local time on the day before."""


class DayAheadService(Service):
    usual_unit = "EUR/MWh"

    published_at: time | None = time(13)


class Entsoe(DayAheadService):
    feed: Literal["entsoe"]
    zone: Annotated[str, AfterValidator(lambda zone: eic_code(zone) and zone)]
    """A bidding zone such as `DE-LU` or `NO1`, or its EIC code."""
    token: Secret


class EnergyCharts(DayAheadService):
    feed: Literal["energy-charts"]
    zone: Word
    """A bidding zone such as `DE-LU`."""


class Awattar(DayAheadService):
    feed: Literal["awattar"]
    zone: Literal["DE", "AT"] = "DE"


class Octopus(DayAheadService):
    usual_unit = "p/kWh"

    feed: Literal["octopus"]
    product: Word
    """Such as `AGILE-24-10-01`."""
    region: Literal["A", "B", "C", "D", "E", "F", "G", "H", "J", "K", "L", "M", "N", "P"]
    with_vat: bool = True
    published_at: time | None = time(16)


class OpenMeteo(Service):
    feed: Literal["open-meteo"]
    variable: Word
    """An hourly variable, such as `temperature_2m`, `shortwave_radiation` or `wind_speed_80m`."""
    token: Secret | None = None
    """The key of a commercial plan."""
    refresh_min: Annotated[float, Field(ge=1, le=1440)] = 60.0


class JsonShape(Settings):
    """Where the values are in a JSON document. A path is keys and list positions joined by dots."""

    rows: str | list[str] | None = None
    """The path of a list of rows, or of an object from time to value. Several are joined."""
    field: str | None = None
    """The path of the value in each row. Without `rows`, of one value or of a list of them."""
    time_field: str | None = None
    """The path of the start time: ISO 8601, or seconds or milliseconds since 1970."""
    end_field: str | None = None
    """The path of the end time. Without it, a value holds for the spacing of the times."""
    hold_h: Annotated[Positive, Field(le=24 * 366)] = 24.0
    """How long a single value without a time holds."""

    @model_validator(mode="after")
    def _end_has_start(self) -> Self:
        if self.end_field and not self.time_field:
            raise ValueError("end_field is given without time_field; add time_field")
        return self


class JsonUrl(Service, JsonShape):
    feed: Literal["json"]
    url: Url
    """`{start}` and `{end}` in it become the span that is wanted, in ISO 8601."""
    headers: dict[Word, Token] = {}
    """Sent with each request, such as `Authorization`."""
    next_field: str | None = None
    """The path of the next page's address."""


class Subscription(JsonShape):
    topic: Topic
    mqtt: MqttEndpoint | None = None
    """Defaults to the site's `mqtt`, else to the broker of its devices if they all use one."""
