import io
import sqlite3
from contextlib import closing
from math import inf
from pathlib import Path

import pytest

from controller.runtime import database
from controller.runtime.database import Archive, Entry
from controller.runtime.export import export_history, export_journal
from controller.runtime.recorder import load_state
from controller.runtime.store import StateWriter
from controller.site.errors import InputError
from drivers.times import DAY_S
from tests.support import emsd

NOW_S = 1_705_312_800
FORMAT_1 = Path(__file__).with_name("state-format-1.sql")


def written(folder, fill, **options):
    store = StateWriter(folder, **options)
    fill(store)
    store.start()
    store.close()
    return store


def from_dump(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as connection:
        connection.executescript(FORMAT_1.read_text())


def test_format_1_opens_whole(tmp_path):
    from_dump(tmp_path)
    store = StateWriter(tmp_path)
    memory = load_state(store, NOW_S)
    store.close()
    persistent = memory.persistent
    assert store.damaged is None
    assert (persistent.units["chp"].for_s, persistent.peaks_kw, persistent.shift_owed_kwh) == (
        1800,
        {"2024-01": 61.5},
        {"hall": 2.5},
    )
    assert (
        persistent.stays["park.1"].owed_kwh,
        persistent.overrides[0].value,
        persistent.events[0].import_max_kw,
    ) == (
        8,
        -20,
        40,
    )
    assert persistent.deliveries[0].kw == 3
    assert memory.schedule.power_kw == [12, -3]
    seen = memory.forecast_history.observations({})
    assert seen.past_kw["hall"][1].tolist() == [31.5]
    assert seen.sessions["park"][0].energy_kwh == 9


def test_a_migration_keeps_the_rows_and_a_newer_format_is_refused(tmp_path, monkeypatch):
    from_dump(tmp_path)
    with monkeypatch.context() as later:
        later.setattr(database, "MIGRATIONS", (*database.MIGRATIONS, "ALTER TABLE journal ADD COLUMN note"))
        written(tmp_path, lambda _: None)
        assert len(list(Archive(tmp_path).history(900))) == 1
    with pytest.raises(InputError, match="format 2"):
        StateWriter(tmp_path)
    assert [path.name for path in tmp_path.glob("*damaged*")] == []


def test_an_unreadable_ledger_is_kept_aside(tmp_path):
    written(tmp_path, lambda store: store.remember("ledger", '{"units": 7}'))
    store = StateWriter(tmp_path)
    assert load_state(store, NOW_S).persistent.units == {}
    store.close()
    with closing(sqlite3.connect(store.damaged)) as kept:
        assert kept.execute("SELECT json FROM memo").fetchall() == [('{"units": 7}',)]


def test_old_detail_is_dropped_and_old_hours_are_kept(tmp_path):
    def fill(store):
        for step_s in (60, 900, 3600):
            for age_days in (500, 8, 0):
                store.add_history(step_s, NOW_S - age_days * DAY_S, {"grid": {"power_kw": 1.0}})

    archive = written(tmp_path, fill).archive
    assert [len(list(archive.history(step_s))) for step_s in (60, 900, 3600)] == [1, 2, 3]


def test_past_its_size_limit_the_oldest_setpoints_go_first(tmp_path):
    def fill(store):
        for minute in range(5000, 0, -1):
            store.add(Entry("setpoint", NOW_S - 300 * minute, "battery", {"reason": "x" * 100}))
        store.add(Entry("alarm", NOW_S - 20 * DAY_S, "island", {}))
        store.add_history(3600, NOW_S, {})

    archive = written(tmp_path, fill, largest_bytes=200_000).archive
    kept = list(archive.journal("setpoint"))
    assert 288 < len(kept) < 2000
    assert kept[-1].time_s == NOW_S - 300
    assert len(list(archive.journal("alarm"))) == 1


def test_exports_keep_names_as_text(tmp_path):
    def fill(store):
        store.add_history(900, NOW_S, {"=cmd,x": {"power_kw": -1.5}})
        store.add_history(900, NOW_S + 900, {"pv": {"power_kw": 2.0}})
        store.add(Entry("action", NOW_S, "@x", {"until_s": NOW_S + 60, "value": -3}))

    archive, history, actions = written(tmp_path, fill).archive, io.StringIO(), io.StringIO()
    export_history(archive, 900, -inf, inf, history)
    export_journal(archive, "action", -inf, inf, actions)
    assert history.getvalue().splitlines() == [
        'time,"\'=cmd,x.power_kw",pv.power_kw',
        "2024-01-15T10:00:00+00:00,-1.5,",
        "2024-01-15T10:15:00+00:00,,2.0",
    ]
    assert actions.getvalue().splitlines()[1] == "2024-01-15T10:00:00+00:00,'@x,2024-01-15T10:01:00+00:00,-3"


def test_the_export_command(tmp_path):
    missing = emsd("export", "--state-dir", tmp_path)
    assert (missing.returncode, "no state here" in missing.stderr) == (2, True)
    from_dump(tmp_path)
    done = emsd("export", "--state-dir", tmp_path, "--what", "setpoints", "--start", "2024-01-15")
    assert done.stdout.splitlines() == [
        "time,subject,point,value,reason",
        "2024-01-15T10:00:00+00:00,battery,setpoint_kw,-20.0,override",
    ]
