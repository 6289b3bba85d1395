"""What earlier versions stored."""

import hashlib
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

from frontier.scheduler.model import Checkpoint, Element, Ending, Job, Outcome, Precondition, Task
from frontier.server import backup
from frontier.server.authority import Authority
from frontier.server.data_dir import DataDir, Stores
from frontier.store import records
from frontier.store.servers import Servers
from frontier.store.sqlite import Sqlite
from frontier.store.store import Store
from frontier.store.usage import Usage
from tests.store.conftest import only_sqlite
from tests.store.test_contract import OFFER, SPEC, Server

STATE = Element(hashlib.sha256(b"state").hexdigest(), 5)
STATE_FILE = f"{STATE.digest}-97f25dafd600bf55"


def write_database(path, version, more=""):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            Path(__file__).with_name(f"format-{version}.sql").read_text() + more
        )


@pytest.fixture
def old_store(tmp_path, open_store):
    write_database(tmp_path / "frontier.db", 1)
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
@pytest.mark.parametrize("version", [1, 2])
def test_migrating_gives_the_schema_of_a_new_database(open_store, tmp_path, version):
    """So a step that has been released cannot be edited in place."""
    write_database(tmp_path / "frontier.db", version)
    sql = "SELECT name, sql FROM sqlite_master ORDER BY name"
    with closing(Sqlite(tmp_path / "new.db")) as new:
        new.migrate()
        assert open_store().database.rows(sql) == new.rows(sql)


@only_sqlite
def test_an_element_of_format_1_keeps_the_file_named_by_its_digest(tmp_path, open_store):
    write_database(tmp_path / "frontier.db", 1, f"INSERT INTO elements VALUES ('{'e' * 64}', 4)")
    assert open_store().elements.catalogue.file_of("e" * 64) == "e" * 64


def check_format_2(store):
    saved = store.load()
    (job,) = saved.jobs
    assert (job.spec, list(job.backlog)) == (SPEC, [range(2, 3)])
    assert (job.tasks[1].progress, job.tasks[1].total) == (6, 9)
    assert job.tasks[1].replicas[0].checkpoint == Checkpoint("m:U", STATE, 5.0, {"n": 1.0})
    assert [each.offer for each in saved.providers] == [OFFER]
    assert store.history.output("job", 0, 1) == b"hello\n"
    assert store.jobs.counters("job") == {"n": 2}
    assert Usage(store.database).ceilings == {"researcher": 16_778_216}

    Server(store, held=["job-1-1"]).report(ending=Ending(Outcome.COMPLETED))
    assert [store.tasks.status("job", i).results for i in (0, 1)] == [b"done", b"so far"]


@only_sqlite
def test_a_database_of_format_2_opens_whole_and_goes_on(tmp_path, open_store):
    write_database(tmp_path / "frontier.db", 2)
    store = open_store()
    assert store.elements.catalogue.file_of(STATE.digest) == STATE_FILE
    assert Servers(store.database).addresses(5) == ["127.0.0.1:7420"]
    check_format_2(store)


def test_a_backup_of_format_1_is_restored_whole(tmp_path):
    folder, data_dir, authority = tmp_path / "backup", DataDir(tmp_path / "new"), Authority.new()
    (folder / "files").mkdir(parents=True)
    (folder / "files" / STATE_FILE).write_bytes(b"state")
    (folder / "key.pem").write_bytes(authority.pem)
    write_database(folder / "rows.db", 2)
    sums = {
        name: hashlib.sha256((folder / name).read_bytes()).hexdigest()
        for name in ("rows.db", "key.pem")
    }
    manifest = {"format": 1, "taken_at": 1e9, "sha256": sums}
    (folder / "manifest.json").write_text(json.dumps(manifest))

    assert backup.restore(folder, data_dir, Stores()) == (1, 3, 1, [])
    assert Authority.load(data_dir.authority).pin == authority.pin
    with data_dir.visit() as database:
        store = Store(database)
        name = store.elements.catalogue.file_of(STATE.digest)
        assert list(data_dir.open_files(Stores()).read(name, 0, STATE.size)) == [b"state"]
        check_format_2(store)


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
