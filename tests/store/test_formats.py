"""What earlier versions stored."""

import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

from frontier.scheduler.model import Checkpoint, Ending, Job, Outcome, Precondition, Task
from frontier.store import records
from frontier.store.sqlite import Sqlite
from tests.store.conftest import only_sqlite
from tests.store.test_contract import OFFER, SPEC, Server


@pytest.fixture
def old_store(tmp_path, open_store):
    with closing(sqlite3.connect(tmp_path / "frontier.db")) as connection:
        connection.executescript(Path(__file__).with_name("format-1.sql").read_text())
    return open_store()


@only_sqlite
def test_a_database_of_format_1_opens_whole_and_goes_on(old_store):
    saved = old_store.load()
    job, later = saved.jobs
    assert (job.spec, list(job.backlog)) == (SPEC, [range(2, 3)])
    assert job.tasks[1].replicas[0].checkpoint == Checkpoint("m:U", b"state", 5.0, {"n": 1.0})
    assert list(later.awaited) == [Precondition("job", None)]
    assert [(each.owner, each.credit_seconds) for each in saved.standings] == [("volunteer", 0.5)]
    assert [each.offer for each in saved.providers] == [OFFER]
    assert saved.settings.max_tasks_per_provider == 3
    assert old_store.history.output("job", 0, 1) == b"hello\n"
    assert old_store.jobs.counters("job") == {"n": 2}

    Server(old_store, held=["job-1-1"]).report(ending=Ending(Outcome.COMPLETED))
    assert [old_store.tasks.status("job", i).results for i in (0, 1)] == [b"done", b"so far"]


@only_sqlite
def test_migrating_format_1_gives_the_schema_of_a_new_database(old_store, tmp_path):
    """So a step that has been released cannot be edited in place."""
    sql = "SELECT name, sql FROM sqlite_master ORDER BY name"
    with closing(Sqlite(tmp_path / "new.db")) as new:
        new.migrate()
        assert old_store.database.rows(sql) == new.rows(sql)


@only_sqlite
def test_an_element_of_format_1_keeps_the_file_named_by_its_digest(tmp_path, open_store):
    with closing(sqlite3.connect(tmp_path / "frontier.db")) as connection:
        script = Path(__file__).with_name("format-1.sql").read_text()
        connection.executescript(f"{script}; INSERT INTO elements VALUES ('{'e' * 64}', 4)")
    assert open_store().elements.catalogue.file_of("e" * 64) == "e" * 64


def test_the_defaults_that_records_leave_out_stay_as_released():
    attempt = {"number": 1, "provider_id": "p", "provider_name": "p", "owner": "o", "runtime": "r"}
    attempt |= {"memory_mb": 1, "start_progress": 0.0, "assigned_at": 0.0}
    task = Task(Job(SPEC), 0)
    replicas = [{"number": 0, "owners": [], "attempt": attempt}]
    records.unpack_live(msgpack.packb({"replicas": replicas}), task)
    left_out = [getattr(task, name) for name in records._TASK_FIELDS]
    left_out += [getattr(task.replicas[0], name) for name in records._REPLICA_FIELDS]
    left_out += [
        getattr(task.replicas[0].attempt, name)
        for name in set(records._ATTEMPT_FIELDS) - set(attempt)
    ]
    assert (task.quorum, [value for value in left_out if value]) == (1, [1])
