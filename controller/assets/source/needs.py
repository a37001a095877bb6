"""Says which points a renewable source needs."""

from collections.abc import Iterator

from controller.assets.source.settings import Renewable
from controller.site.model import Site
from controller.site.needs import Need


def needs(source: Renewable, site: Site) -> Iterator[Need]:
    unmetered = "its output is not measured"
    if source.curtailable:
        unmetered += ", and its limit stays at the safe value"
        yield Need(("limit_kw",), "it cannot be curtailed")
    yield Need((source.reads[0], f"{source.bus}_kw"), unmetered)
