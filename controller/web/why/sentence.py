"""Builds a sentence with figures. The name of each value says how it is written."""

from datetime import datetime

from controller.runtime.reporting.document import Document
from controller.series.timegrid import iso
from controller.site.model import Site
from controller.web.layout import display_name

TIMES = ("start", "end", "departure")
UNITS = {"kw": "kW", "kwh": "kWh", "a": "A", "c": "°C", "h": "h", "kg": "kg"}


class Sentence(Document):
    text: str
    """In English, on the site's clock."""
    form: str
    """The text with `{name}` in place of each value."""
    values: dict[str, float | str]


class Wording:
    def __init__(self, site: Site) -> None:
        self._site = site

    def say(self, form: str, **values: float | str) -> Sentence:
        """Fill in a form. Times are given in seconds, and prices per kWh."""
        text = form.format_map({key: self._written(key, value) for key, value in values.items()})
        sent = {key: _sent(key, value) for key, value in values.items()}
        return Sentence(
            text=text[0].upper() + text[1:] if form.startswith("{cause}") else text, form=form, values=sent
        )

    def _written(self, key: str, value: float | str) -> str:
        if isinstance(value, str):
            return display_name(self._site, value) if key == "asset" else value
        if key in TIMES:
            return f"{datetime.fromtimestamp(value, self._site.timezone):%H:%M}"
        if key.endswith("price"):
            return f"{value + 0.0:.3f}" + f" {self._site.currency}/kWh" * (key == "price")
        return (
            f"{100 * value:.0f} %" if key == "soc" else f"{value + 0.0:.1f} {UNITS[key.rpartition('_')[2]]}"
        )


def _sent(key: str, value: float | str) -> float | str:
    if isinstance(value, str):
        return value
    return iso(value) if key in TIMES else round(float(value), 4) + 0.0
