"""Hands figures that were measured outside the daemon to its next start."""

import json
import os
from contextlib import suppress

from controller.control.learned import Learned, learn
from controller.runtime.recorder import load_state
from controller.runtime.store import StateWriter


def keep_learned(store: StateWriter, figures: Learned, time_s: float) -> None:
    """Add figures to a store that has not been started. They are on the disk once it is closed."""
    learned = load_state(store, time_s).persistent.learned
    for device, each in figures.items():
        learn(learned, device, each)
    # Only this key is replaced, so that the rest stays as the release that wrote it left it.
    commitments = store.load(lambda archive: json.loads(archive.memo("commitments") or "{}"))
    if commitments is None or store.problem:
        return
    store.remember("commitments", json.dumps(commitments | {"learned": learned}))
    store.start()


def leave_to_owner(store: StateWriter) -> None:
    """Give the state to its folder's owner, since a service cannot write files that root has made."""
    path = store.archive.path
    for suffix in ("", "-wal", "-shm") if os.geteuid() == 0 else ():
        with suppress(OSError):
            owner = path.parent.stat()
            os.chown(path.with_name(path.name + suffix), owner.st_uid, owner.st_gid, follow_symlinks=False)
