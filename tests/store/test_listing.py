"""Lists and counts agree with the rows, at a cost that does not grow with them."""

import random
from collections import Counter
from itertools import product

import pytest

from frontier.scheduler.model import Element, JobSpec, State
from frontier.scheduler.options import Options
from frontier.store.jobs import TaskInput
from frontier.store.listing import Place
from tests.store.conftest import only_sqlite


def add_job(store, job_id, owner, states):
    store.jobs.create(JobSpec(job_id, owner, Element("c", 1), "m:T", Options()), False, 0)
    store.jobs.add_tasks(job_id, "batch", [TaskInput(b"")] * len(states))
    store.database.run_many(
        "UPDATE tasks SET state = ? WHERE job_id = ? AND task = ?",
        [(int(state), job_id, index) for index, state in enumerate(states)],
    )
    store.jobs.count_finished(Counter((job_id, state) for state in states if state.finished))


def test_every_filter_and_count_agrees_with_the_rows(store):
    chance, truth = random.Random(0), []
    with store.database.transaction():
        for number in range(40):
            job_id, owner = f"{chance.random()}", chance.choice("ab")
            states = chance.choices(list(State), k=chance.randrange(7))
            add_job(store, job_id, owner, states)
            tasks = [(owner, job_id, state, index) for index, state in enumerate(states)]
            if number % 5 == 0:
                store.jobs.remove(job_id)
                continue
            if tasks and states[0].finished:
                store.jobs.remove_task(job_id, tasks.pop(0)[-1])
            truth[:0] = tasks

    for wanted in product([None, "a", "c"], [None, truth[9][1]], [None, *State]):
        found, start = [], Place()
        while page := store.listing.tasks(*wanted, start, 3):
            found += [(each.job_id, each.state, each.task) for each in page]
            start = Place(page[-1].job_number, page[-1].task + 1)
        assert found == [
            task[1:] for task in truth if all(w in (None, task[i]) for i, w in enumerate(wanted))
        ]
    for owner in (None, "a", "c"):
        totals = store.jobs.tallies.totals(owner)
        assert Counter(totals.tasks) == Counter(t[2] for t in truth if owner in (None, t[0]))
        assert totals.jobs == len(store.jobs.newest(owner, 2**62, 100))


@only_sqlite
def test_a_page_takes_no_more_steps_in_a_larger_store(store):
    def steps():
        """Counted by SQLite, so that no clock is needed."""
        counted = []
        store.database._connection.set_progress_handler(lambda: counted.append(1), 10)
        for owner in (None, "a"):
            store.jobs.tallies.totals(owner)
            store.jobs.newest(owner, 2**62, 5)
            for job_id, state in product([None, "wide"], [None, *State]):
                store.listing.tasks(owner, job_id, state, Place(), 5)
        store.database._connection.set_progress_handler(None, 0)
        return len(counted)

    def grow(size):
        with store.database.transaction():
            store.jobs.remove("wide")
            add_job(store, "wide", "a", [State.QUEUED, State.CANCELED] * size + list(State))
            for number in range(size):
                add_job(store, f"{size}-{number}", "a", [State.COMPLETED])

    grow(10)
    few = steps()
    grow(1000)
    assert steps() <= few * 1.1


@pytest.mark.parametrize("engine", ["postgres"])
def test_postgresql_finds_an_old_job_without_reading_the_newer_ones(store):
    database = store.database
    with database.transaction():
        add_job(store, "old", "a", list(State))
    database.run(
        "INSERT INTO jobs (id, owner, code_digest, code_size, task_class, options, lone,"
        " created_at, next_index, signer, signature, tasks)"
        " SELECT n, 'a', '', 0, '', '', 0, 0, 1, '', '', 1 FROM generate_series(1, 5000) AS n"
    )

    def rows_read():
        return database.value(
            "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables"
            " WHERE relname = 'jobs'"
        )

    database.run("ANALYZE")
    for owner, (job_id, state) in product([None, "a"], [("old", None), (None, State.ACTIVE)]):
        with database.snapshot():
            before = rows_read()
            assert store.listing.tasks(owner, job_id, state, Place(), 5)[0].job_id == "old"
            assert rows_read() - before < 20
