import subprocess
import sys

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from frontier.store import schema
from frontier.store.database import StoreError
from frontier.store.sqlite import Sqlite
from tests.store.conftest import only_sqlite


@only_sqlite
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
    assert store.database.version() == version
    assert store.jobs.counters("job") == {}


def test_a_newer_format_is_refused(store, open_store):
    store.database._store_version(len(schema.STEPS) + 1)
    with pytest.raises(StoreError, match="Upgrade"):
        open_store()


def test_a_damaged_file_is_named_and_left_alone(tmp_path):
    path = tmp_path / "frontier.db"
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(StoreError, match=r"frontier\.db is damaged"):
        Sqlite(path)
    assert path.read_bytes() == b"not a database" * 100


@only_sqlite
def test_a_full_disk_is_named(store):
    store.database.value("PRAGMA max_page_count = 1")
    with pytest.raises(StoreError, match="disk is full"):
        store.database.run("INSERT INTO inputs VALUES ('job', 0, ?, '')", bytes(100_000))


@only_sqlite
def test_opening_it_twice_in_one_process_keeps_the_first_connections_locks(open_store, tmp_path):
    """Closing any descriptor of a file drops all of the process's POSIX locks on it."""
    store = open_store()
    store.database.run("INSERT INTO counters VALUES ('job', 'n', 1)")
    open_store()
    visit = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); "
    visit += "c.execute('SELECT * FROM jobs').fetchall(); c.close()"
    subprocess.run([sys.executable, "-c", visit, tmp_path / "frontier.db"], check=True)
    assert (tmp_path / "frontier.db-wal").exists()


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=50)
@given(st.text("\0\uffff01?$%'\\é"), st.floats(allow_nan=False), st.binary())
@example("\uffff\0\uffff0", 5e-324, b"\0")
def test_any_value_comes_back_as_it_went_in(store, text, real, data):
    database = store.database
    with database.transaction():
        database.run("DELETE FROM tasks")
        sql = "INSERT INTO tasks (job_id, task, state, progress, results) VALUES (?, ?, 1, ?, ?)"
        database.run_many(sql, [(text, index, real, data) for index in (0, 2**62)])
    sql = "SELECT job_id, task, progress, results FROM tasks WHERE job_id = ? AND task > 0"
    assert database.rows(sql, text) == [(text, 2**62, real, data)]


def test_a_snapshot_sees_one_moment_and_holds_up_nobody(store, open_store):
    writer = open_store().database
    with store.database.snapshot():
        assert store.jobs.counters("job") == {}
        writer.run("INSERT INTO counters VALUES ('job', 'n', 1)")
        writer.shrink()
        assert store.jobs.counters("job") == {}
    assert store.jobs.counters("job") == {"n": 1}
