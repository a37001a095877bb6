"""A full, read-only or vanished state folder loses nothing that was saved."""

import asyncio
import os
import resource
import shutil
import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from controller.runtime import database
from controller.runtime.daemon import Clock, Daemon
from controller.runtime.database import Archive, Entry
from controller.runtime.recorder import load_state
from controller.runtime.state_folder import StateInUse
from controller.runtime.store import StateWriter
from tests.runtime.test_errors import Bench, site_named
from tests.runtime.test_store import NOW_S, from_dump, written
from tests.support import wait_for

NOBODY = 65534


@contextmanager
def full(_):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def with_file_mode(folder, mode):
    """Root ignores permissions, so it stands down meanwhile."""
    user, files = os.geteuid(), list(folder.iterdir())
    folder.chmod(0o555)
    for file in files:
        file.chmod(mode)
    os.seteuid(user or NOBODY)
    try:
        yield
    finally:
        os.seteuid(user)
        for path in (folder, *files):
            path.chmod(0o755)


def read_only(folder):
    return with_file_mode(folder, 0o444)


@contextmanager
def not_mounted(folder):
    away = folder.rename(folder.with_name("away"))
    yield
    folder.rename(folder.with_name("hidden"))
    away.rename(folder)


@pytest.fixture
def folder():
    """Unlike pytest's own, any user can reach this one."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def leave_state(folder, ending):
    """Store a peak of 61.5 kW, then a pause. After a crash the pause is only in SQLite's log."""
    from_dump(folder)
    with closing(database.open_for_writing(folder / "state.sqlite")) as connection:
        with connection:
            connection.execute("UPDATE memo SET json = json_set(json, '$.paused_until_s', 2e9)")
        left = {path: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")}
    for path, content in left.items() if ending == "crash" else ():
        path.write_bytes(content)


def kept(persistent):
    return persistent.peaks_kw.get("2024-01"), persistent.paused_until_s


def stored(folder):
    with closing(StateWriter(folder)) as store:
        return load_state(store, NOW_S).persistent


@pytest.mark.parametrize("migrations", [(), ("ALTER TABLE journal ADD COLUMN note",)])
@pytest.mark.parametrize("ending", ["stop", "crash"])
@pytest.mark.parametrize("trouble", [full, read_only])
def test_a_start_reads_the_state_and_saves_once_it_can(folder, trouble, ending, migrations, monkeypatch):
    leave_state(folder, ending)
    monkeypatch.setattr(database, "MIGRATIONS", (*database.MIGRATIONS, *migrations))
    with trouble(folder):
        store = StateWriter(folder)
        assert kept(load_state(store, NOW_S).persistent) == (61.5, 2e9)
        assert "cannot be saved" in store.problem
        assert len(list(store.archive.history(900))) == 1
    store.remember("note", "written")
    store.start()
    store.close()
    assert (store.problem, store.damaged, store.archive.memo("note")) == (None, None, "written")
    assert kept(stored(folder)) == (61.5, 2e9)
    with closing(sqlite3.connect(store.archive.path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (1 + len(migrations),)


@pytest.mark.parametrize("trouble", [full, read_only])
def test_a_first_start_saves_once_it_can(folder, trouble):
    with trouble(folder):
        store = StateWriter(folder)
        assert kept(load_state(store, NOW_S).persistent) == (None, None)
    store.remember("note", "written")
    store.start()
    store.close()
    assert (store.damaged, store.archive.memo("note")) == (None, "written")


def test_a_state_that_was_not_read_is_never_replaced(folder):
    leave_state(folder, "stop")
    with with_file_mode(folder, 0):
        store = StateWriter(folder)
        assert kept(load_state(store, NOW_S).persistent) == (None, None)
    store.remember("ledger", "{}")
    store.start()
    store.close()
    assert "cannot be read" in store.problem
    assert kept(stored(folder)) == (61.5, 2e9)


@pytest.mark.parametrize("cause", ["permissions", "a late mount"])
def test_a_state_that_opens_late_is_merged_with_what_was_done_meanwhile(folder, cause, monkeypatch):
    bench, state = Bench(), folder / "state"
    monkeypatch.setattr("controller.runtime.site_parts.DeviceManager", lambda *_, **__: bench)
    clock = Clock(lambda: bench.seconds, lambda: NOW_S + bench.seconds)
    state.mkdir()
    leave_state(state, "stop")
    folder.chmod(0o755)
    site = site_named("late")
    # Another user may be unable to import what the daemon loads on demand.
    Daemon(site, folder / "other", planner=lambda *_: bench).store.close()

    async def story():
        with with_file_mode(state, 0) if cause == "permissions" else not_mounted(state):
            daemon = Daemon(site, state, clock=clock, planner=lambda *_: bench)
        assert daemon.mpc.persistent.paused_until_s is None
        await daemon.start()
        try:
            daemon.actions.override("battery", "setpoint_kw", 7, 600, "a test")
            wait_for(lambda: daemon.store.awaits_reading)
            await bench.tick(daemon, 2)
            assert daemon.snapshot.state == "safe"
        finally:
            await daemon.stop()

    asyncio.run(story())
    after = stored(state)
    assert kept(after) == (61.5, 2e9)
    assert [(it.device, it.value) for it in after.overrides] == [("battery", 7)]
    assert [event.import_max_kw for event in after.events] == [40]


@pytest.mark.parametrize("lost", ["the folder", "the file"])
def test_a_state_that_vanishes_is_written_again_with_its_history(tmp_path, lost):
    (state := tmp_path / "state").mkdir()
    leave_state(state, "stop")
    with closing(StateWriter(state)) as store:
        store.start()
        store.remember("note", "before")
        store.commit()
        wait_for(lambda: store.archive.memo("note"))
        shutil.rmtree(state) if lost == "the folder" else store.archive.path.unlink()
        store.add(Entry("alarm", NOW_S, "island", {}))
        store.commit()
        wait_for(lambda: store.archive.path.exists() and list(store.archive.journal("alarm")))
        with pytest.raises(StateInUse):
            StateWriter(state)
    assert kept(stored(state)) == (61.5, 2e9)
    assert len(list(Archive(state).history(900))) == 1


def test_a_name_that_is_not_unicode_does_not_count_as_damage(tmp_path):
    store = written(tmp_path, lambda store: store.add(Entry("event", NOW_S, "a\ud800", {})))
    assert (store.damaged, [entry.subject for entry in store.archive.journal("event")]) == (
        None,
        [r"a\ud800"],
    )
