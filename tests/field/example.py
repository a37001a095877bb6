"""The example site, changed as each test needs."""

from controller.site.document import read_document
from tests.support import ROOT

STEADY = {
    "grid": {"import_price": 0.3},
    "workshop": {"demand_kw": 60, "shift": None},
    "heating": {"demand_kw": 60},
    "roof": {"available_kw": 10},
    "car_park": {"sessions": []},
}
"""Makes the site the same at any hour."""


def example(*changes):
    """Each change maps assets to the keys to replace. None removes an asset or a key."""
    site = read_document(ROOT / "config/site.yaml").plain()
    for change in changes:
        for name, keys in change.items():
            merged = site["assets"].get(name, {}) | (keys or {})
            site["assets"][name] = {key: value for key, value in merged.items() if value is not None}
            if keys is None:
                del site["assets"][name]
    return site
