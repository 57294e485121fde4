"""The state folder: spool, journal, records and backups."""

import math
import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.storage import Batch, StorageSettings, StoreError, open_store
from connectors.storage.state import journal, records, unlearnt
from connectors.storage.state.backup import back_up, restore
from connectors.storage.state.folder import StateFolder
from connectors.storage.state.journal import Logged
from connectors.storage.state.spool import Spool
from tests.fixtures.state.make import HERE
from twin.control.inputs import Noticed, Replan
from twin.control.messages import Alert, Revision
from twin.errors import InputError
from twin.telemetry import Ack, Event, MeterStatus, Reading

EVER = (-math.inf, math.inf)
NAMED = Event("a", 1.0, "finished", "A", None, "shaft", "Milling", 2.5)


@pytest.fixture
def folder(tmp_path):
    with closing(StateFolder(tmp_path / "hall").lock()) as opened:
        yield opened


def test_the_spool_gives_back_everything_in_order_and_then_its_space(folder):
    readings = [Reading("säge", n / 3, n / 7) for n in range(300_000)]
    last = Batch(
        [], [NAMED, Event("a", 1.0, "started", "line\nbreak", 2)], [Noticed(2.0, Replan())]
    )
    writer = Spool(folder, 5e6)
    for first in range(0, len(readings), 10_000):
        writer.append(Batch(readings[first : first + 10_000]))
    writer.append(last)
    spool, found = Spool(folder, 5e6), []
    assert spool.full and spool.size_bytes == writer.size_bytes
    while taken := spool.take():
        found += taken.batch.readings
        spool.remove(taken, None)
        assert taken.more or taken.batch[1:] == last[1:]
    assert found == readings
    assert spool.size_bytes == 0
    assert folder.database.rows("PRAGMA page_count")[0][0] * 4096 < 0.8 * writer.size_bytes


def test_a_damaged_batch_is_set_apart(folder):
    with folder.database.transaction() as database:
        database.execute("INSERT INTO spool (batch) VALUES (x'00ff')")
    spool = Spool(folder, 1e6)
    spool.append(Batch([("a", 1.0, 2.0)]))
    taken = spool.take()
    assert (taken.batch.readings, len(taken.unreadable)) == ([("a", 1.0, 2.0)], 1)


def test_inputs_after_the_last_snapshot_are_recovered(folder):
    items = [NAMED, Ack("a", "c", True), MeterStatus("a", 1, False), Replan()]
    logged = [Logged(number, 5.0, item) for number, item in enumerate(items * 2, 1)]
    journal.checkpoint(folder, {"version": 1, "since": -math.inf}, 4, [])
    Spool(folder, 1e6).append(Batch(), logged)
    recovered = journal.recover(folder)
    assert recovered == ({"version": 1, "since": -math.inf}, 4, logged[4:])
    assert [type(entry.item) for entry in recovered.inputs] == [type(item) for item in items]


def test_a_stored_range_is_offered_until_it_has_been_learnt(folder):
    folder.put("made", True)
    unlearnt.note_import(folder.path, 10, 20)
    assert unlearnt.begin_learning(folder) == (10, 20)
    unlearnt.note_import(folder.path, 30, 40)
    assert unlearnt.begin_learning(folder) == (10, 40)
    unlearnt.note_import(folder.path, 50, 60)
    with folder.database.transaction() as database:
        unlearnt.finish_learning(database)
    assert unlearnt.begin_learning(folder) == (50, 60)


def test_records_are_bounded_and_an_alert_is_unsent_until_confirmed(folder, monkeypatch):
    monkeypatch.setattr(records, "KEPT_REVISIONS", 3)
    monkeypatch.setattr(records, "KEPT_DECISIONS", 2)
    kept = records.Records(folder)
    raised = Alert(id="a", kind="k", state="raised", message="m", raised_ts=1)
    cleared = raised.model_copy(update={"state": "cleared"})
    plans = [Revision(operations=[], revision=n, reason="", ts=n, origin_ts=0) for n in range(1, 6)]
    journal.checkpoint(folder, {}, 0, [*plans, raised, cleared])
    assert [row[0] for row in kept.revisions(9)] == [5, 4, 3]
    assert [kept.revision(n) for n in (2, 3, 10**30)] == [None, plans[2], None]
    kept.mark_sent([raised])
    assert kept.unsent_alerts() == kept.alerts(9) == [cleared]
    kept.mark_sent([cleared])
    assert kept.unsent_alerts() == []
    paths = [kept.save_decision(name, "{}") for name in "abc"]
    assert [path.exists() for path in paths] == [False, True, True]


def test_state_of_a_later_release_is_refused_and_left_alone(folder):
    with folder.database.transaction() as database:
        database.execute("PRAGMA user_version = 99")
    folder.close()
    before = folder.database.path.read_bytes()
    for use in (lambda: folder.get("a"), lambda: folder.put("a", 1)):
        with pytest.raises(InputError, match="a later release wrote this"):
            use()
    assert folder.database.path.read_bytes() == before


def test_telemetry_of_format_1_is_read_unchanged_and_migrated_by_the_first_write(tmp_path):
    with zipfile.ZipFile(HERE / "format-1.zip") as backup:
        path = Path(backup.extract("telemetry.db", tmp_path / "hall"))
    before = path.read_bytes()
    with open_store(StorageSettings(directory=tmp_path), "hall") as store:
        events = store.events(*EVER)
        assert (len(events), events[0][2:6]) == (10, ("started", "old-0", 1, "tile"))
        assert path.read_bytes() == before
        assert store.write(Batch(events=[NAMED, events[0]])) == []
        assert store.events(*EVER) == [NAMED, *events]


def test_retention_deletes_only_what_is_older(tmp_path):
    with open_store(StorageSettings(directory=tmp_path), "hall") as store:
        ts = np.arange(230_000.0)
        store.write_power("a", ts, ts)
        store.write(Batch([("b", 5, 1)], [Event("a", 5, "on"), Event("a", 60_000, "off")]))
        assert store.forget_before(60_000) == 60_002
        assert (store.machines(), len(store.events(*EVER))) == (["a"], 1)
        assert np.array_equal(store.power("a", *EVER).kw, ts[60_000:])


@given(st.lists(st.text(min_size=1, max_size=200), min_size=2, max_size=2, unique=True))
def test_each_plant_has_a_folder_of_its_own(names):
    settings = StorageSettings()
    one, other = (settings.folder(name) for name in names)
    assert one != other and one.parent == settings.directory
    assert not one.name.startswith(".") and len(one.name) < 100


@pytest.fixture
def archive(folder, tmp_path):
    folder.put("orders", "then")
    records.Records(folder).save_decision("one", "{}")
    with open_store(StorageSettings(directory=tmp_path), "hall") as store:
        store.write(Batch([("a", 1, 2)]))
        back_up(folder.path, "hall", tmp_path / "hall.zip")
    folder.put("orders", "now")
    return tmp_path / "hall.zip"


def test_a_backup_of_open_files_restores_and_nothing_is_overwritten(folder, archive, tmp_path):
    identity = folder.identity()
    with pytest.raises(StoreError, match="already running"):
        restore(archive, "hall", folder.path)
    folder.close()
    aside = restore(archive, "hall", folder.path)
    assert (folder.get("orders"), StateFolder(aside).get("orders")) == ("then", "now")
    assert folder.identity() == identity
    assert restore(archive, "hall", tmp_path / "new" / "hall") is None
    assert open_store(StorageSettings(directory=tmp_path / "new"), "hall").span() == (1, 1)
    assert (tmp_path / "new/hall/decisions/one.json").read_text() == "{}"
    copy = shutil.copytree(folder.path, tmp_path / "copy")
    assert identity not in (StateFolder(path).identity() for path in (tmp_path / "new/hall", copy))


def test_a_damaged_or_foreign_backup_changes_nothing(folder, archive, tmp_path):
    folder.close()
    whole, bad, draw = archive.read_bytes(), tmp_path / "bad.zip", np.random.default_rng(0)
    with pytest.raises(InputError, match="it is of 'hall', not 'yard'"):
        restore(archive, "yard", folder.path)
    for cut in draw.integers(0, len(whole) - 30, 40):
        bad.write_bytes(whole[:cut] + draw.bytes(9) if cut % 2 else whole[:cut] + whole[cut + 9 :])
        with pytest.raises(InputError, match=r"bad\.zip"):
            restore(bad, "hall", folder.path)
    with zipfile.ZipFile(bad, "w") as to:
        to.writestr("shopwatt-backup.json", '{"format": 1, "plant": "hall"}')
        to.writestr("decisions/../../outside.json", "{}")
        to.writestr("state.db", "no database" * 100)
    with pytest.raises(InputError, match=r"bad\.zip: state\.db: file is not a database"):
        restore(bad, "hall", folder.path)
    assert folder.get("orders") == "now"
    assert not list(tmp_path.rglob("outside.json"))


def test_another_process_may_write_the_store_meanwhile(tmp_path):
    with open_store(StorageSettings(directory=tmp_path), "hall") as store:
        store.write(Batch([("a", 1, 2)]))
        with closing(sqlite3.connect(store.place)) as other:
            other.execute("INSERT INTO meters (machine) VALUES ('b')")
            assert store.machines() == ["a"]
            other.commit()
        store.write(Batch([("b", 1, 3)]))
        assert store.power("b", *EVER).kw.tolist() == [3]
