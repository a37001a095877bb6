"""Values that are probably in another unit than the one they are read in."""

import numpy as np

from controller.series.timegrid import Floats
from controller.site.asset import Asset
from controller.site.model import Site
from controller.site.roles import Forecasted
from controller.site.units import Quantity, currency_code

DEAREST_PER_KWH = {
    **dict.fromkeys(("", "EUR", "USD", "GBP", "CHF", "CAD", "AUD", "NZD", "SGD"), 3),
    **dict.fromkeys(("PLN", "RON", "BGN", "BRL", "CNY", "ILS"), 10),
    **dict.fromkeys(("SEK", "NOK", "DKK", "HKD"), 15),
    **dict.fromkeys(("CZK", "ZAR", "MXN", "INR", "TRY", "THB"), 60),
    **dict.fromkeys(("JPY", "HUF", "ISK", "KRW"), 800),
}
"""Above this, a typical price per kWh is not believable. Other currencies are not judged."""
LARGEST_SITE_KW = 20_000


def largest_kw(site: Site, asset: Asset | None) -> float | None:
    """Return the most that a load or a renewable can plausibly reach, if the site's ratings tell."""
    if not isinstance(asset, Forecasted):
        return None
    if not asset.consumes:
        return 1.5 * asset.supply_kw or None
    supply_kw = sum(other.supply_kw for other in site.assets.values())
    return 5 * supply_kw if 0 < supply_kw < np.inf else None


def mix_up(
    values: Floats,
    quantity: Quantity | None,
    currency: str = "",
    largest_kw: float | None = None,
    rated_kw: float | None = None,
) -> tuple[str, str] | None:
    """Return a cause and a remedy if the values are not plausible."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return None
    typical, high = np.median(sizes), np.quantile(sizes, 0.95)
    dearest, money = DEAREST_PER_KWH.get(currency_code(currency) or currency, np.inf), currency or "EUR"
    match quantity:
        case "price" if typical > dearest:
            reading, unit = "per kWh, as if they were per MWh or in cents", f"{money}/MWh or ct/kWh"
        case "price" if high < dearest / 3000 < np.inf:
            reading, unit = "per kWh, as if they had been per kWh before", f"{money}/kWh"
        case "power" if high > (largest_kw or LARGEST_SITE_KW):
            reading, unit = "kW, more than is likely here, as if they were in W", "W"
        case "power" if rated_kw and (high < rated_kw / 200 or (high < 1.05 and rated_kw > 25)):
            reading, unit = "kW, as if they were in MW or per unit", "MW, or give scale"
        case "emission" if typical > 3:
            reading, unit = "kg per kWh, as if they were in grams", "g/kWh"
        case "temperature" if typical > 150:
            reading, unit = "°C, as if they were in kelvin", "K"
        case "temperature" if high > 55:
            reading, unit = "°C, as if they were in Fahrenheit", "°F"
        case "share" if typical > 1:
            reading, unit = "times the whole, as if they were per cent", '"%"'
        case _:
            return None
    return f"the values are around {typical:.4g} {reading}", f"check the unit, and set it to {unit}"
