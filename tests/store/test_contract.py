"""What the server relies on of a store."""

import hashlib
import random
from contextlib import closing

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from frontier.scheduler.core import Scheduler
from frontier.scheduler.model import (
    Checkpoint,
    Element,
    Ending,
    JobSpec,
    Now,
    Outcome,
    Report,
    State,
)
from frontier.scheduler.options import Options
from frontier.scheduler.pool import Offer
from frontier.store import history
from frontier.store.copying import tables_of
from frontier.store.elements import PIN_SECONDS, attempt_holder
from frontier.store.jobs import TaskInput
from frontier.store.sqlite import Sqlite
from frontier.store.usage import Usage
from tests.store.conftest import only_sqlite
from tests.store.test_listing import add_job

NOW = Now(0.0, 1e9)
SPEC = JobSpec("job", "researcher", Element("c" * 64, 1), "m:T", Options(requires=("numpy",)))
OFFER = Offer("a", 1, 1024, {"process": {"numpy": "2"}})


class Server:
    """The scheduler joined to a store, with one provider."""

    def __init__(self, store, tasks=0, held=()):
        self.store = store
        self.scheduler = Scheduler(NOW, 30, store.load(), random.Random(0))
        if tasks:
            with store.database.transaction():
                store.jobs.create(SPEC, lone=False, created_at=NOW.wall)
                indexes = store.jobs.add_tasks("job", "batch", [TaskInput(b"in")] * tasks)
            self.scheduler.tasks_submitted(SPEC, indexes)
        self.scheduler.provider_connected("a", "volunteer", OFFER, held)
        self.commit()

    @property
    def attempt(self):
        (attempt,) = self.scheduler.grid.attempts.values()
        return attempt

    def report(self, **news):
        report = Report(self.attempt.id, self.attempt.sequence + 1, run_seconds=1, **news)
        self.scheduler.provider_reported("a", [report])
        self.commit()

    def commit(self):
        self.scheduler.decide()
        with self.store.database.transaction():
            self.store.save(self.scheduler.take_changes())


def put(store, data):
    element, catalogue = (
        Element(hashlib.sha256(data).hexdigest(), len(data)),
        store.elements.catalogue,
    )
    assert catalogue.adopt(element, catalogue.reserve(element.digest, NOW.wall))
    return element


def exists(store, element):
    return store.elements.catalogue.file_of(element.digest) is not None


def test_a_restart_finds_all_that_was_live_and_nothing_finished(store, open_store):
    server = Server(store, tasks=6)
    server.report(results=b"done", ending=Ending(Outcome.COMPLETED, counters={"n": 2}))
    server.scheduler.task_canceled("job", 3)
    checkpoint = Checkpoint("m:U", Element("d" * 64, 99), 5.0, {"n": 1.0})
    server.report(progress=6.0, total=9.0, checkpoint=checkpoint, results=b"so far")

    again = Server(open_store(), held=[server.attempt.id])
    job = again.scheduler.grid.jobs["job"]
    assert job.spec == SPEC
    assert list(job.backlog) == [range(2, 3), range(4, 6)]
    assert list(job.tasks) == [1]
    assert (job.tasks[1].state, job.tasks[1].progress, job.tasks[1].total) == (State.ACTIVE, 6, 9)
    assert again.attempt.id == server.attempt.id
    assert again.attempt.replica.checkpoint == checkpoint
    again.report(ending=Ending(Outcome.COMPLETED, counters={"n": 3}))
    assert [store.tasks.status("job", i).results for i in (0, 1)] == [b"done", b"so far"]
    assert store.jobs.counters("job") == {"n": 5}


@only_sqlite
def test_a_restart_takes_no_more_steps_after_more_finished_work(store):
    Server(store, tasks=3)

    def steps_after(size):
        """Counted by SQLite, so that no clock is needed."""
        with store.database.transaction():
            for number in range(size):
                add_job(store, f"{size}-{number}", "a", [State.COMPLETED, State.FAILED])
        counted = []
        store.database._connection.set_progress_handler(lambda: counted.append(1), 1)
        Scheduler(NOW, 30, store.load(), random.Random(0))
        store.database._connection.set_progress_handler(None, 0)
        return len(counted)

    few = steps_after(10)
    assert 0 < steps_after(500) <= few * 1.1


def test_attempt_numbers_are_never_reused_after_a_restart(store, open_store):
    first = Server(store, tasks=1).attempt.id
    assert Server(open_store()).attempt.id != first


def test_cancelling_a_job_leaves_its_finished_tasks(store):
    server = Server(store, tasks=4)
    server.report(ending=Ending(Outcome.COMPLETED))
    server.scheduler.job_canceled("job")
    server.commit()
    states = [status.state for status in store.tasks.statuses("job", 0, only_finished=True)]
    assert states == [State.COMPLETED] + [State.CANCELED] * 3
    assert store.jobs.find("job").tally == (4, 1, 0, 3)
    with store.database.transaction():
        store.jobs.remove_task("job", 2)
    assert store.jobs.find("job").tally == (3, 1, 0, 2)


def test_removing_a_job_leaves_no_row(store, tmp_path):
    server = Server(store, tasks=2)
    store.history.add_output(server.attempt, 0, b"hello")
    store.history.add_checkpoint(server.attempt, NOW.wall, 1.0)
    server.report(results=Element("d" * 64, 1), ending=Ending(Outcome.COMPLETED, counters={"n": 1}))
    database = store.database
    database.run("INSERT INTO preconditions VALUES ('job', 'other', 0)")
    with closing(Sqlite(tmp_path / "schema.db")) as model:
        model.migrate()
        tables = ["jobs", *(each.name for each in tables_of(model) if "job_id" in each.columns)]
    assert [table for table in tables if not database.value(f"SELECT COUNT(*) FROM {table}")] == []
    with store.database.transaction():
        store.jobs.remove("job")
    assert [table for table in tables if database.value(f"SELECT COUNT(*) FROM {table}")] == []


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 30)), min_size=1))
def test_output_sent_with_overlaps_is_stored_once_and_only_its_end(store, monkeypatch, pieces):
    monkeypatch.setattr(history, "MAX_OUTPUT_BYTES", 50)
    with store.database.transaction():
        store.jobs.remove("job")
    attempt = Server(store, tasks=1).attempt
    printed, end = bytes(range(256)) * 20, 0
    for repeated, length in pieces:
        offset = max(0, end - repeated)
        store.history.add_output(attempt, offset, printed[offset : offset + length])
        end = max(end, offset + length)
    assert store.history.output("job", 0, attempt.number) == printed[:end][-50:]
    assert store.database.value("SELECT SUM(LENGTH(data)) FROM output") < 50 + 30


def test_only_the_latest_checkpoint_is_kept(store):
    server = Server(store, tasks=1)
    elements = []
    for number in range(10):
        elements.append(put(store, bytes([number])))
        store.elements.pin_for_attempt(server.attempt.id, elements[-1].digest)
        server.report(checkpoint=Checkpoint("m:T", elements[-1], number, {}))
    holder = attempt_holder(server.attempt.id)
    assert sum(bool(store.elements.pinned(holder, each.digest)) for each in elements) == 4
    server.report(ending=Ending(Outcome.STOPPED))
    store.elements.collect_garbage(NOW.wall)
    assert [each for each in elements if exists(store, each)] == elements[-1:]


@pytest.mark.parametrize("used", [False, True])
def test_an_upload_is_kept_for_a_day_or_while_it_is_used(store, used):
    element = put(store, b"data")
    store.elements.pin_for_owner("researcher", element.digest, NOW.wall)
    if used:
        store.elements.use_as_inputs(SPEC, [(0, element.digest)])
    store.elements.collect_garbage(NOW.wall + PIN_SECONDS - 1)
    assert store.elements.owned("researcher", element.digest) == element
    assert store.elements.owned("stranger", element.digest) is None
    store.elements.collect_garbage(NOW.wall + PIN_SECONDS + 1)
    assert exists(store, element) == used


def test_what_was_held_before_a_restart_is_let_go_after_it(store, open_store):
    server = Server(store, tasks=1)
    element = put(store, b"state")
    store.elements.pin_for_attempt(server.attempt.id, element.digest)
    server.report(checkpoint=Checkpoint("m:T", element, 1, {}))
    assert store.elements.collect_garbage(NOW.wall) == []
    Server(open_store(), held=[server.attempt.id]).report(ending=Ending(Outcome.COMPLETED))
    assert len(store.elements.collect_garbage(NOW.wall)) == 1


@pytest.mark.parametrize("most", [1, 3, 6, 12, 13])
def test_collecting_in_rounds_looks_at_each_element_in_turn_and_starts_again(store, most):
    elements = sorted(put(store, bytes([number])) for number in range(12))
    kept = elements[::2]
    for element in kept:
        store.elements.pin_for_owner("researcher", element.digest, NOW.wall)
    for seen in range(most, len(elements) + most + 1, most):
        store.elements.collect_garbage(NOW.wall, most)
        assert {each for each in elements if exists(store, each)} == {*kept, *elements[seen:]}
    store.elements.collect_garbage(NOW.wall + PIN_SECONDS + 1, most)
    assert [each for each in elements if exists(store, each)] == kept[most:]


def test_a_late_deletion_cannot_hit_the_same_bytes_sent_again(store):
    element = put(store, b"data")
    (condemned,) = store.elements.collect_garbage(NOW.wall)
    put(store, b"data")
    assert store.elements.catalogue.file_of(element.digest) not in (None, condemned)


def test_a_file_that_is_being_written_is_collected_only_once_it_is_given_up(store):
    catalogue, element = store.elements.catalogue, Element("e" * 64, 1)
    slow, first, second = (catalogue.reserve(element.digest, NOW.wall) for _ in range(3))
    assert store.elements.collect_garbage(NOW.wall) == []
    catalogue.abandon(slow)
    assert [catalogue.adopt(element, name) for name in (slow, first, second)] == [False, True, True]
    store.elements.pin_for_owner("researcher", element.digest, NOW.wall)
    assert set(store.elements.collect_garbage(NOW.wall)) == {slow, second}
    assert catalogue.file_of(element.digest) == first


def test_no_file_is_deleted_during_a_backup(store):
    put(store, b"data")
    store.database.run("INSERT INTO backups VALUES ('id', ?)", NOW.wall + 1)
    assert store.elements.collect_garbage(NOW.wall) == []
    assert len(store.elements.collect_garbage(NOW.wall + 2)) == 1


def test_usage_is_never_understated_and_a_recount_finds_what_is_left(store):
    server, usage = Server(store, tasks=2), Usage(store.database)
    store.elements.use_as_inputs(SPEC, [(0, put(store, bytes(50_000)).digest)])
    store.history.add_output(server.attempt, 0, bytes(20_000))
    server.report(results=bytes(10_000), ending=Ending(Outcome.COMPLETED))
    usage.recount("researcher", elsewhere=100_000)
    assert 180_000 < usage.ceilings["researcher"] < 185_000
    ceiling = usage.add("researcher", 10**9)
    assert Usage(store.database).ceilings["researcher"] >= ceiling
    with store.database.transaction():
        store.jobs.remove("job")
    usage.recount("researcher", elsewhere=0)
    assert usage.ceilings == {"researcher": 0}


def test_usage_counts_the_row_of_even_the_smallest_element(store):
    usage = Usage(store.database)
    store.elements.pin_for_owner("researcher", put(store, b"a").digest, NOW.wall)
    usage.recount("researcher", elsewhere=0)
    assert usage.ceilings == {"researcher": 201}
