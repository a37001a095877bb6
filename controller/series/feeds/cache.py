"""What each feed has delivered, in a file that survives a restart and a power cut."""

import hashlib
import json
import logging
import os
from pathlib import Path

import numpy as np
from pydantic import SecretStr

from controller.series.files import change_mark
from controller.series.interval_series import NOTHING, IntervalSeries
from controller.site.model import Site
from controller.site.series import Feed

FORMAT = 1
IDENTIFYING_KEYS = (
    *("feed", "url", "zone", "product", "region", "with_vat", "variable", "topic", "mqtt", "unit"),
    *("rows", "field", "time_field", "end_field", "hold_h"),
)

log = logging.getLogger(__name__)


def feed_id(form: Feed, site: Site) -> str:
    """Return an id that is shared by feeds that deliver the same, whatever their tariff or token."""
    facts = {key: getattr(form, key, None) for key in IDENTIFYING_KEYS}
    facts["mqtt"] = facts["mqtt"] and facts["mqtt"].address
    facts["place"] = facts["variable"] and (site.location.latitude, site.location.longitude)
    text = json.dumps(
        {key: fact for key, fact in facts.items() if fact is not None}, default=SecretStr.get_secret_value
    )
    return f"{facts['feed'] or 'topic'}-{hashlib.sha256(text.encode()).hexdigest()[:12]}"


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._read: dict[str, tuple[object, IntervalSeries]] = {}

    def read(self, name: str) -> IntervalSeries:
        """Return a feed's values. A missing or damaged file has none, and the next fetch replaces it."""
        path = self.folder / f"{name}.json"
        mark = change_mark(path)
        if name not in self._read or self._read[name][0] != mark:
            self._read[name] = mark, NOTHING if mark is None else _load(path)
        return self._read[name][1]

    def write(self, name: str, track: IntervalSeries) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        rows = np.column_stack([track.starts_s, track.ends_s, track.values]).tolist()
        draft = self.folder / f"{name}.new"
        with draft.open("w") as file:
            json.dump({"format": FORMAT, "rows": rows}, file, separators=(",", ":"))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(draft.with_suffix(".json"))


def _load(path: Path) -> IntervalSeries:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] == FORMAT:
            return IntervalSeries.of(*np.array(stored["rows"], dtype=np.float64).reshape(-1, 3).T)
    except (OSError, ValueError, LookupError, TypeError):
        pass
    log.warning("%s is damaged or from a newer emsd; its feed starts afresh", path)
    return NOTHING
