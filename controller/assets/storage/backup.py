"""The bottom of a store's band in the control step: its backup reserve, unless the site is an island."""

from controller.assets.storage.settings import Store
from controller.control.image import ProcessImage
from controller.control.persistent_state import PersistentState
from controller.planning.state import RaisedBackup


class Backup:
    def __init__(self, name: str, store: Store, has_grid: bool) -> None:
        self._name, self._store, self._has_grid = name, store, has_grid
        self._persistent, self._grid_soc = PersistentState(), store.grid_floor_soc
        self.raised: RaisedBackup | None = None

    def observe(self, image: ProcessImage) -> None:
        store, raised = self._store, image.persistent.backups.get(self._name)
        if raised and raised.until_s <= image.tick.time_s:
            del image.persistent.backups[self._name]
            raised = None
        self._persistent, self.raised = image.persistent, raised
        self._grid_soc = max(store.grid_floor_soc, min(raised.soc, store.max_soc) if raised else 0.0)

    @property
    def floor_soc(self) -> float:
        # The grid may be observed after the store, and an island needs the reserve in that very tick.
        return self._grid_soc if self._has_grid and not self._persistent.islanded else self._store.min_soc
