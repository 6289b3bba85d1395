import subprocess
import sys

import pytest

from frontier.store import schema
from frontier.store.database import Database, StoreError


def test_commits_are_durable(store):
    assert store.database.value("PRAGMA journal_mode") == "wal"
    assert store.database.value("PRAGMA synchronous") == 2  # FULL


def test_a_failed_transaction_leaves_nothing(store):
    def count_twice():
        with store.database.transaction():
            for _ in range(2):
                store.database.run("INSERT INTO counters VALUES ('job', 'n', 1)")

    with pytest.raises(StoreError):
        count_twice()
    assert store.jobs.counters("job") == {}


def test_a_new_step_is_applied_once_and_keeps_the_data(store, open_store, monkeypatch):
    store.database.run("INSERT INTO counters VALUES ('job', 'n', 1)")
    monkeypatch.setattr(schema, "STEPS", (*schema.STEPS, "UPDATE counters SET amount = amount + 1"))
    open_store()
    assert open_store().jobs.counters("job") == {"n": 2}


def test_a_failed_migration_leaves_the_old_version(store, open_store, monkeypatch):
    version = len(schema.STEPS)
    monkeypatch.setattr(schema, "STEPS", (*schema.STEPS, "DROP TABLE counters;\nNONSENSE"))
    with pytest.raises(StoreError):
        open_store()
    assert store.database.value("PRAGMA user_version") == version
    assert store.jobs.counters("job") == {}


def test_a_newer_format_is_refused(store, open_store):
    store.database.run(f"PRAGMA user_version = {len(schema.STEPS) + 1}")
    with pytest.raises(StoreError, match="Upgrade"):
        open_store()


def test_a_damaged_file_is_named_and_left_alone(tmp_path):
    path = tmp_path / "frontier.db"
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(StoreError, match=r"frontier\.db is damaged"):
        Database(path)
    assert path.read_bytes() == b"not a database" * 100


def test_a_full_disk_is_named(store):
    store.database.value("PRAGMA max_page_count = 1")
    with pytest.raises(StoreError, match="disk is full"):
        store.database.run("INSERT INTO inputs VALUES ('job', 0, ?, '')", bytes(100_000))


def test_opening_it_twice_in_one_process_keeps_the_first_connections_locks(open_store, tmp_path):
    """Closing any descriptor of a file drops all of the process's POSIX locks on it."""
    store = open_store()
    store.database.run("INSERT INTO counters VALUES ('job', 'n', 1)")
    open_store()
    visit = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); "
    visit += "c.execute('SELECT * FROM jobs').fetchall(); c.close()"
    subprocess.run([sys.executable, "-c", visit, tmp_path / "frontier.db"], check=True)
    assert (tmp_path / "frontier.db-wal").exists()
