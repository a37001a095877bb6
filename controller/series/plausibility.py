"""Values that are probably in another unit than the one they are read in."""

import numpy as np

from controller.series.timegrid import Floats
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


def mix_up(
    values: Floats,
    quantity: Quantity | None,
    currency: str = "",
    largest_kw: float | None = None,
    rated_kw: float | None = None,
) -> tuple[str, str] | None:
    """A cause and a remedy, if the values are not believable."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return None
    typical, high = np.median(sizes), np.quantile(sizes, 0.95)
    dearest, money = DEAREST_PER_KWH.get(currency_code(currency) or currency, np.inf), currency or "EUR"
    suspicions: dict[Quantity | None, list[tuple[object, str, str]]] = {
        "price": [
            (typical > dearest, "per kWh, as if they were per MWh or in cents", f"{money}/MWh or ct/kWh"),
            (high < dearest / 3000 < np.inf, "per kWh, as if they had been per kWh before", f"{money}/kWh"),
        ],
        "power": [
            (
                high > (largest_kw or LARGEST_SITE_KW),
                "kW, more than is likely here, as if they were in W",
                "W",
            ),
            (
                rated_kw and high < max(rated_kw / 200, 1.05 * (rated_kw > 25)),
                "kW, as if they were in MW or per unit",
                "MW, or give scale",
            ),
        ],
        "emission": [(typical > 3, "kg per kWh, as if they were in grams", "g/kWh")],
        "temperature": [(typical > 150, "°C, as if they were in kelvin", "K"), (high > 55, "°C", "°F")],
        "share": [(typical > 1, "times the whole, as if they were per cent", '"%"')],
    }
    for holds, reading, unit in suspicions.get(quantity, []):
        if holds:
            return f"the values are around {typical:.4g} {reading}", f"check the unit, and set it to {unit}"
    return None
