"""Two real servers on a real PostgreSQL. benchmarks/deployment.py times the failover."""

import signal
import threading
from contextlib import closing, contextmanager

import grpc
import pytest

from frontier.server.data_dir import DataDir
from frontier.store.accounts import Role
from frontier.store.locations import open_postgres
from frontier.wire.invite import Invite
from frontier.wire.v1.client_pb2 import CancelRequest, Target
from frontier_sdk import Client, State
from tests.deployment.conftest import Pair
from tests.deployment.tasks import Endless, Square
from tests.harness import PATIENCE, eventually, frontier, watch_until
from tests.server.raw import Caller
from tests.services import Postgresql


@contextmanager
def work_in_flight(grid):
    """Whatever happens inside, nothing acknowledged is lost or doubled, and no attempt restarts."""
    grid.provider("worker", "--runtime", "process", slots=2)
    client = grid.client()
    long = client.submit(Endless, checkpoint_interval=0.2)
    watch_until(long, lambda status: status.progress > 3)
    job = client.map(Square, [{"n": n, "padding": 100_000} for n in range(3)])
    early = job.results(PATIENCE)
    acknowledged, done = [], threading.Event()

    def keep_submitting():
        while not done.wait(0.02):
            n = 3 + len(acknowledged)
            acknowledged.append(job.submit({"n": n, "seconds": 0.01}))

    submitter = threading.Thread(target=keep_submitting, daemon=True)
    submitter.start()
    eventually(lambda: len(acknowledged) > 5)
    try:
        yield client, long
        so_far = len(acknowledged)
        eventually(lambda: len(acknowledged) > so_far + 5)
    finally:
        done.set()
    submitter.join(PATIENCE)

    results = client.job(job.id).results(PATIENCE)
    assert results[:3] == early
    assert [each["square"] for each in results] == [n**2 for n in range(3 + len(acknowledged))]
    assert job.counters() == {"squares": len(results)}
    reached = long.status().progress
    assert watch_until(long, lambda status: status.progress > reached).state is State.ACTIVE
    assert [attempt.outcome for attempt in long.history()] == ["running"]


def test_when_the_leader_is_killed_the_standby_goes_on(pair):
    with work_in_flight(pair):
        pair.server.kill()
        with Client(pair.invite("client", "newcomer")) as newcomer:
            assert newcomer.jobs() == []
        pair.standby.await_log("Leading the grid, in epoch 2")
        pair.server.start().await_log("Standing by")
    assert pair.standby.terminate() == 0
    pair.server.await_log("Leading the grid, in epoch 3")


def test_a_frozen_leader_is_replaced_and_once_woken_writes_nothing(pair):
    with work_in_flight(pair) as (client, long):
        # Only the old leader will ever hear this caller's order.
        stale = Caller(pair.invite("admin", "operator"))
        spare = client.submit(Endless, tags=["nobody"])

        def cancel(handle):
            request = CancelRequest(target=Target(job_id=handle.id.partition("-")[0]))
            return stale.stub("Cancel").future(request, metadata=stale.invite.metadata)

        cancel(spare).result(PATIENCE)
        assert spare.status().state is State.CANCELED

        pair.server.signal(signal.SIGSTOP)
        late = cancel(long)
        pair.standby.await_log("Listening on")
        assert long.status().state is State.ACTIVE  # The client has left the frozen one.
        pair.server.signal(signal.SIGCONT)
        with pytest.raises(grpc.RpcError):
            late.result(PATIENCE)
        pair.server.await_log("No longer leading")
        pair.server.await_log("Standing by")
        stale.channel.close()
    with closing(open_postgres(pair.store)) as database:
        assert database.value("SELECT epoch FROM grid") == 2


def test_a_crash_of_the_database_pauses_the_grid(tmp_path):
    with (
        Postgresql() as postgresql,
        Pair(tmp_path, postgresql.new_database(), tmp_path / "shared") as pair,
        work_in_flight(pair),
    ):
        postgresql.crash()
        for server in (pair.server, pair.standby):
            server.await_log("The grid is paused")
        postgresql.start()


def test_servers_share_their_authority_and_accounts_but_only_with_the_same_elements(pair, tmp_path):
    first = Invite.parse(pair.invite("client", "ada"))
    second = DataDir(pair.standby.data_dir).invite(Role.CLIENT, "ada")
    assert (first.pin, first.addresses) == (second.pin, second.addresses[::-1])
    assert len(first.addresses) == 2
    Client(second.url).close()
    assert "Revoked 2" in frontier("revoke", "ada", "--data-dir", pair.standby.data_dir).stdout

    third = frontier("server", "--store", pair.store, "--data-dir", tmp_path / "third")
    assert (third.returncode, "same --elements" in third.stderr) == (1, True)
