"""Units that a series may come in, and what each key of the site file measures."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from controller.site.errors import quoted

Quantity = Literal["power", "price", "emission", "temperature", "irradiance", "speed", "share"]

PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
POWERS_KW = {f"{prefix}w": size for prefix, size in PREFIXES.items()} | {"kwp": 1.0}
ENERGIES_KWH = {f"{prefix}wh": size for prefix, size in PREFIXES.items()} | {
    "mj": 1 / 3.6,
    "gj": 1000 / 3.6,
    "therm": 29.3071,
    "mmbtu": 293.071,
}
SPANS_H = {"h": 1.0, "30min": 0.5, "15min": 0.25}
MASSES_KG = {"g": 1e-3, "kg": 1.0, "t": 1e3, "lb": 0.45359237, "lbs": 0.45359237}
CENTS = dict.fromkeys(("ct", "cts", "c", "cent", "cents", "¢", "snt"), "") | {
    "p": "GBP",
    "pence": "GBP",
    "rp": "CHF",
    "rp.": "CHF",
    "gr": "PLN",
    "öre": "SEK",
    "øre": "",
    "ore": "",
    "€ct": "EUR",
    "c€": "EUR",
    "eurocent": "EUR",
}
SIGNS = {"€": "EUR", "euro": "EUR", "£": "GBP", "zł": "PLN", "kč": "CZK", "$": "", "kr": "", "¥": ""}
"""An empty code stands for several currencies."""


@dataclass(frozen=True)
class Unit:
    """Value in emsd's unit = `factor` * raw + `offset`. An energy is then divided by its hours."""

    quantity: Quantity
    factor: float = 1.0
    offset: float = 0.0
    is_energy: bool = False
    currency: str = ""

    @property
    def converts(self) -> bool:
        return not self.converts_like(Unit(self.quantity))

    def converts_like(self, other: "Unit") -> bool:
        return replace(self, currency="") == replace(other, currency="")


OTHER_UNITS = {
    **dict.fromkeys(("°c", "c", "degc", "celsius", "degreecelsius"), Unit("temperature")),
    **dict.fromkeys(("°f", "f", "degf", "fahrenheit"), Unit("temperature", 5 / 9, -160 / 9)),
    "k": Unit("temperature", offset=-273.15),
    "w/m2": Unit("irradiance"),
    "kw/m2": Unit("irradiance", 1e3),
    "wh/m2": Unit("irradiance", is_energy=True),
    "kwh/m2": Unit("irradiance", 1e3, is_energy=True),
    "j/cm2": Unit("irradiance", 1e4 / 3600, is_energy=True),
    "m/s": Unit("speed"),
    "km/h": Unit("speed", 1 / 3.6),
    "mph": Unit("speed", 0.44704),
    "kn": Unit("speed", 1852 / 3600),
    "%": Unit("share", 0.01),
}
KEY_ENDINGS: dict[str, Quantity] = {
    "price": "price",
    "kg_per_kwh": "emission",
    "_kw": "power",
    "history": "power",
    "_c": "temperature",
    "_w_m2": "irradiance",
    "_m_s": "speed",
    "share": "share",
}
RESPELLINGS = {
    r" (per|pro|par) ": "/",
    r"[\s^_]|-?co2(-?eq?)?": "",
    "kilo": "k",
    "mega": "m",
    "watts?": "w",
    "(?<=w)-?(hours?|hrs?|stunden?)": "h",
    "(wh?)(th|el|ac|dc)$": r"\1",
}


@lru_cache(maxsize=1024)
def find_unit(text: str) -> Unit | None:
    name = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    for pattern, spelling in RESPELLINGS.items():
        name = re.sub(pattern, spelling, name)
    top, _, bottom = name.partition("/")
    if name in POWERS_KW:
        return Unit("power", POWERS_KW[name])
    if top in ENERGIES_KWH and bottom in SPANS_H:
        return Unit("power", ENERGIES_KWH[top] / SPANS_H[bottom])
    if name in ENERGIES_KWH:
        return Unit("power", ENERGIES_KWH[name], is_energy=True)
    if bottom not in ENERGIES_KWH:
        return OTHER_UNITS.get(name)
    per_kwh = 1 / ENERGIES_KWH[bottom]
    if top in MASSES_KG:
        return Unit("emission", MASSES_KG[top] * per_kwh)
    if top in CENTS:
        return Unit("price", per_kwh / 100, currency=CENTS[top])
    if top in SIGNS or (currency_code(top) and top not in ENERGIES_KWH):
        return Unit("price", per_kwh, currency=currency_code(top))
    return None


def currency_code(text: str) -> str:
    """Return the ISO 4217 code, or an empty text where the currency is not certain."""
    return SIGNS.get(text.lower(), text.upper() if re.fullmatch("[A-Za-z]{3}", text) else "")


def parse_unit(text: str) -> Unit:
    if unit := find_unit(text):
        return unit
    raise ValueError(
        f"{quoted(text)} is not a known unit; use one like kW, W, kWh, EUR/MWh, ct/kWh, g/kWh, °C or W/m2, "
        "or leave it out and give scale"
    )


def quantity_of(key: str) -> Quantity | None:
    """Return what a series measures, told from the name of its key."""
    return next((quantity for ending, quantity in KEY_ENDINGS.items() if key.endswith(ending)), None)
