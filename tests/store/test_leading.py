"""The lock and the fence, on a real PostgreSQL."""

from contextlib import ExitStack, closing

import pytest

from frontier.store import postgres, schema
from frontier.store.database import StoreError, StoreLost
from frontier.store.locations import open_postgres
from tests.harness import eventually

COUNT = "INSERT INTO counters VALUES ('job', ?, 1)"


@pytest.fixture
def connect(postgresql):
    url = postgresql.new_database()
    with ExitStack() as stack:
        yield lambda epoch=None: stack.enter_context(closing(open_postgres(url, epoch)))


def counted(database):
    return [name for (name,) in database.rows("SELECT name FROM counters ORDER BY name")]


def test_one_leads_at_a_time_and_each_has_a_later_epoch(connect):
    first, second = connect(), connect()
    assert (first.try_to_lead(), second.try_to_lead()) == (1, None)
    first.close()
    assert eventually(second.try_to_lead) == 2


def test_a_silent_leader_loses_the_lock(connect, monkeypatch):
    monkeypatch.setattr(postgres, "SILENCE_SECONDS", 1)
    first, second = connect(), connect()
    assert first.try_to_lead()
    assert eventually(second.try_to_lead) == 2
    with pytest.raises(StoreLost):
        first.show_life()


def test_no_kind_of_write_passes_with_an_old_epoch(connect):
    lead = connect()
    old = connect(lead.try_to_lead())

    def in_a_transaction(name):
        with old.transaction():
            old.rows(f"{COUNT} RETURNING name", name)

    writes = {
        "one": lambda name: old.run(COUNT, name),
        "many": lambda name: old.run_many(COUNT, [(name,), (f"{name} too",)]),
        "transaction": in_a_transaction,
    }
    for name, write in writes.items():
        write(name)
    before = counted(old)
    assert len(before) == 4

    lead.close()
    eventually(connect().try_to_lead)
    for write in writes.values():
        with pytest.raises(StoreLost, match="Another server leads"):
            write("late")
    with pytest.raises(StoreError, match="read-only"):
        old.rows(f"{COUNT} RETURNING name", "past the fence")
    assert counted(old) == before


def test_a_leader_that_stops_inside_a_transaction_neither_blocks_the_next_nor_commits(connect):
    lead, successor = connect(), connect()
    old = connect(lead.try_to_lead())

    def write_across_the_change():
        with old.transaction():
            old.run(COUNT, "name")
            lead.close()
            connect(eventually(successor.try_to_lead)).run(COUNT, "name")
            old.run(COUNT, "late")

    with pytest.raises(StoreLost):
        write_across_the_change()
    assert counted(successor) == ["name"]


def test_only_a_leader_migrates(connect, monkeypatch):
    lead, released = connect(), len(schema.STEPS)
    lead.try_to_lead()
    monkeypatch.setattr(schema, "STEPS", (*schema.STEPS, "CREATE TABLE later (a BIGINT)"))
    newer = connect()
    newer.create()
    assert (newer.try_to_lead(), newer.version()) == (None, released)
    lead.close()
    eventually(newer.try_to_lead)
    assert newer.version() == released + 1


def test_commits_are_durable_whatever_the_databases_default(postgresql):
    url = f"{postgresql.new_database()}?options=-csynchronous_commit%3Doff"
    with closing(open_postgres(url)) as database:
        assert database.value("SHOW synchronous_commit") == "on"
