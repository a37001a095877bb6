"""The example of each asset type, as a whole site. A plug-in has its own `examples.yaml` in its package."""

from copy import deepcopy
from functools import cache
from importlib.resources import files
from pathlib import Path

from controller.network.registry import asset_types, kinds
from controller.site.document import read_document
from controller.site.roles import Connection
from tests.simulation.sites import START

SUBJECT = "subject"
GRID = {
    "type": "grid",
    "import_max_kw": 100,
    "export_max_kw": 50,
    "import_price": {"daily": {"00:00": 0.1, "02:00": 0.4}},
    "export_price": 0.02,
}


@cache
def _examples(file):
    return read_document(file).plain() if file.exists() else {}


def example(type_name):
    own = Path(files(kinds()[type_name].package) / "examples.yaml")
    found = _examples(Path(__file__).with_suffix(".yaml")) | _examples(own)
    assert type_name in found, f"the type {type_name} has no example; add one to examples.yaml"
    part = deepcopy(found[type_name])
    assert part["assets"][SUBJECT]["type"] == type_name
    if not issubclass(asset_types()[type_name], Connection):
        part["assets"]["grid"] = deepcopy(GRID) | part["assets"].get("grid", {})
    planning = {"start": START, "horizon_h": 4, "step_min": 30}
    return {"name": "example", "timezone": "UTC", "planning": planning} | part
