"""Copies of a live history, backups put back after a kill, and folders that cannot be written."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from sscd_common.plan import Plan
from sscd_fusion.history import HistoryWriter, database, log, writer
from sscd_fusion.history.block import Block
from sscd_fusion.history.store import Store
from sscd_fusion.settings import HistorySettings
from support.commands import command_line, refused, wait_for
from support.decisions import PLAN, decision, noisy, read_history, write_history

DECISIONS = list(noisy(PLAN, "ab", 400))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.db"


@pytest.fixture
def store(path):
    with closing(Store(database.open_to_write(path, 1), HistorySettings(path))) as store:
        yield store


def append(store, start, stop):
    for slot in range(start, stop, 10):
        store.append([Block.of(DECISIONS[slot : slot + 10])])


def slots_in(path):
    return [d.slot for d in read_history(path)]


def as_if_killed(path):
    """Another folder, with all that a kill at this moment would leave."""
    folder = path.parent / "killed"
    folder.mkdir()
    for file in path.parent.glob(f"{path.name}*"):
        shutil.copy(file, folder)
    return folder / path.name


def is_whole(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_plain_copy_catches_up_while_the_centre_runs(path, monkeypatch):
    assert log.FOLD_S + 2 * writer._COMMIT_S < 10
    monkeypatch.setattr(log, "FOLD_S", 1.0)
    copy = path.with_name("copy.db")

    def copied():
        before = path.read_bytes()
        copy.write_bytes(before)
        return slots_in(copy) if path.read_bytes() == before else None

    with HistoryWriter(HistorySettings(path)) as history:
        for stop in (50, 99):
            for d in DECISIONS[len(slots_in(path)) : stop]:
                history.write(d)
            wait_for(lambda stop=stop: copied() == list(range(stop)))


def test_a_day_of_commits_writes_little(path, store):
    plan = Plan.uniform(433e6, 435e6, 32, 0.1)
    decisions, step = list(noisy(plan, "ab", 600)), round(writer._COMMIT_S / plan.slot_s)
    for slot in range(0, 600, step):
        store.append([Block.of(decisions[slot : slot + step])])
    # Nothing has folded this minute's log, so its size is all that was written.
    assert 1e8 < log.log_path(path).stat().st_size * 1440 < 1.3e9


def plain_copy(store, path, backup):
    store.log.fold()
    shutil.copy(path, backup)


def vacuum_into(store, path, backup):
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as source:
        source.execute("VACUUM INTO ?", (str(backup),))


def sqlites_backup(store, path, backup):
    with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(backup)) as target:
        source.backup(target)


def another_history(store, path, backup):
    write_history(backup, DECISIONS[:100])


@pytest.mark.parametrize("back_up", [plain_copy, vacuum_into, sqlites_backup, another_history])
def test_a_backup_is_not_harmed_by_the_log_of_a_killed_centre(path, store, back_up, caplog):
    backup = path.with_name("backup.db")
    append(store, 0, 100)
    back_up(store, path, backup)
    append(store, 100, 300)
    store.log.fold()
    append(store, 300, 400)
    restored = as_if_killed(path)
    stale = log.log_path(restored).read_bytes()
    shutil.copy(backup, restored)

    assert slots_in(restored) == list(range(100))
    assert "ignoring it" in caplog.text
    write_history(restored, [decision("........")])
    assert slots_in(restored) == [*range(100), 0] and is_whole(restored)
    (kept,) = restored.parent.glob("*.stale-*")
    assert kept.read_bytes() == stale and kept.name in caplog.text


@pytest.mark.parametrize("moment", ["unfolded", "folded", "after a fold", "within a fold"])
def test_a_killed_centres_own_log_is_kept(path, store, moment, caplog):
    append(store, 0, 100)
    if moment != "unfolded":
        store.log.fold()
    append(store, 100, 200)
    if moment == "folded":
        store.log.fold()
    killed = as_if_killed(path)
    if moment == "within a fold":  # pages are copied in order, and these are the first eight
        store.log.fold()
        with killed.open("r+b") as file:
            file.write(path.read_bytes()[:8192])
    assert slots_in(killed) == list(range(200))
    write_history(killed, [decision("........")])
    assert slots_in(killed) == [*range(200), 0] and is_whole(killed)
    assert not caplog.records


def test_a_fold_that_a_reader_holds_up_does_not_make_the_log_look_stale(path, store):
    append(store, 0, 100)
    with closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT count(*) FROM blocks").fetchall()
        append(store, 100, 200)
        store.log.fold()
        append(store, 200, 300)
        assert slots_in(as_if_killed(path)) == list(range(300))


def run_without_rights(*arguments, cwd):
    """File modes bind root too, once it has no capabilities."""
    drop = ["setpriv", "--inh-caps=-all", "--bounding-set=-all"] if os.geteuid() == 0 else []
    return subprocess.run(drop + command_line(*arguments), capture_output=True, text=True, cwd=cwd)


@pytest.mark.parametrize(("kept", "slots"), [("", 100), ("-wal", 200), ("-wal -shm", 200)])
def test_a_history_in_a_read_only_folder_is_read_whole(path, store, kept, slots):
    append(store, 0, 100)
    store.log.fold()
    append(store, 100, 200)
    killed = as_if_killed(path)
    for suffix in {"-wal", "-shm"} - set(kept.split()):
        Path(f"{killed}{suffix}").unlink()
    for file in (*killed.parent.iterdir(), killed.parent):
        file.chmod(0o555)
    result = run_without_rights("sscd", "export", killed, cwd=path.parent)
    assert result.stdout.count('"decision"') == slots, result.stderr


def test_a_log_that_may_not_be_read_is_not_answered_with_advice_to_write(path, store):
    append(store, 0, 100)
    killed = as_if_killed(path)
    log.log_path(killed).chmod(0)
    message = refused(run_without_rights("sscd", "export", killed, cwd=path.parent))
    assert "copy it, with any -wal" in message and "write" not in message


@pytest.mark.parametrize("name", ["SQLITE_BUSY", "SQLITE_IOERR_SHMMAP", "SQLITE_IOERR_LOCK"])
def test_the_errors_of_a_network_share_name_it(name):
    error = sqlite3.OperationalError()
    error.sqlite_errorcode = getattr(sqlite3, name)
    assert all("network share" in database.explain(error, reading=way) for way in (False, True))
