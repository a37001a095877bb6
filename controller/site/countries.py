"""Tells a site's country from its time zone, and that country's currency and mains voltage."""

from functools import cache
from importlib.resources import files

COUNTRIES_BY_CURRENCY = {
    "EUR": "AD AT AX BE BG BL CY DE EE ES FI FR GF GP GR HR IE IT LT LU LV MC ME MF MQ MT NL PM PT RE SI SK "
    "SM VA YT",
    "USD": "US AS BQ EC FM GU MH MP PA PR PW SV TC TL VG VI",
    "GBP": "GB GG IM JE",
    "CHF": "CH LI",
    "DKK": "DK FO GL",
    "NOK": "NO SJ",
    "AUD": "AU CC CX KI NF NR TV",
    "NZD": "NZ CK NU PN TK",
    "XAF": "CF CG CM GA GQ TD",
    "XCD": "AG AI DM GD KN LC MS VC",
    "XOF": "BF BJ CI GW ML NE SN TG",
    "XPF": "NC PF WF",
    "ILS": "IL PS",
}
NATIONAL_CURRENCIES = (
    "AED AFN ALL AMD AOA ARS AWG AZN BAM BBD BDT BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CLP CNY "
    "COP CRC CUP CVE CZK DJF DOP DZD EGP ERN ETB FJD FKP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HTG HUF IDR INR "
    "IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL MGA MKD MMK MNT "
    "MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NPR OMR PEN PGK PHP PKR PLN PYG QAR RON RSD RUB RWF SAR SBD "
    "SCR SDG SEK SGD SLE SOS SRD SSP STN SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH UGX UYU UZS VES VND "
    "VUV WST YER ZAR ZMW"
)
"""ISO 4217 begins each of these with its country's code."""
AROUND_120_V = (
    "AS AW BB BM BR BS BZ CA CO CR CU DO EC GT GU HN HT JM JP KY MX NI PA PR SV TC TT TW US VE VG VI"
)
"""Countries where all or many low-voltage supplies have 100 to 127 V from phase to neutral."""


def country_of_zone(zone: str) -> str | None:
    """Return the ISO 3166 code of a time zone's country. A zone such as UTC has none."""
    if found := _countries_by_zone().get(zone):
        return found
    return {"US": "US", "Canada": "CA", "Mexico": "MX", "Brazil": "BR", "Australia": "AU"}.get(
        zone.partition("/")[0]
    )


def currency_of(country: str | None) -> str | None:
    shared = (code for code, countries in COUNTRIES_BY_CURRENCY.items() if country in countries.split())
    national = (code for code in NATIONAL_CURRENCIES.split() if code[:2] == country)
    return next(shared, None) or next(national, None)


@cache
def _countries_by_zone() -> dict[str, str]:
    lines = (files("tzdata") / "zoneinfo" / "zone.tab").read_text(encoding="utf-8").splitlines()
    return {row[2]: row[0] for line in lines if not line.startswith("#") and (row := line.split("\t"))}
