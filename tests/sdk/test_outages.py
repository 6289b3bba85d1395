"""A client whose server dies, freezes or stops knowing it."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from frontier.server.data_dir import DataDir
from frontier.task import codec
from frontier.wire.v1.common_pb2 import Payload
from frontier_sdk import AccessDenied, Client, FrontierError, ServerUnavailable, State, _connection
from frontier_sdk._submission import Submitter
from tests.harness import PATIENCE
from tests.sdk.tasks import NOWHERE, Count, Digest, Nothing, Square
from tests.server.raw import RawProvider, ending


@pytest.mark.parametrize(("blow", "code"), [(signal.SIGKILL, -9), (signal.SIGTERM, 0)])
def test_every_wait_and_call_rides_out_a_restart(grid, blow, code):
    client, threads = grid.client(), ThreadPoolExecutor(8)
    handle = client.submit(Count, {"steps": 100}, checkpoint_interval=0.05)
    job = client.map(Square, [{"n": n} for n in range(5)], memory_mb=700)
    element, heard = client.upload(b"kept"), []
    handle.add_callback(heard.append)
    waits = [threads.submit(handle.result), threads.submit(job.results)]
    statuses = handle.watch()
    seen = [next(statuses)]
    grid.provider("small", "--memory-mb", 600)  # The job must wait for another.
    while not seen[-1].progress:
        seen.append(next(statuses))

    grid.server.signal(blow)
    assert grid.server.process.wait(PATIENCE) == code
    waits += [
        threads.submit(lambda: client.submit(Digest, {"data": element}).result()),
        threads.submit(client.upload, b"new"),
    ]
    grid.start_server()
    grid.provider("large", "--memory-mb", 1024, wait=False)

    seen += statuses
    result, results, digested, uploaded = (wait.result(PATIENCE) for wait in waits)
    assert result == seen[-1].results == {"done": 100}
    assert [each["square"] for each in results] == [0, 1, 4, 9, 16]
    assert (digested["digest"], uploaded) == (element.digest, client.upload(b"new"))
    assert len(client.jobs()) == 3
    client.close()
    for watched in (seen, heard):
        order = [(list(State).index(each.state), each.progress) for each in watched]
        assert order == sorted(order)
        assert watched[-1].state is State.COMPLETED


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["down", "frozen"])
def test_timeouts_hold_without_a_server(grid, blow, monkeypatch):
    # With no pings to notice a frozen server, only the timeouts can end these waits.
    monkeypatch.setattr("frontier.wire.channels.KEEPALIVE_MS", 10**8)
    client = grid.client()
    finished = client.map(Nothing, [{}])
    provider = RawProvider(grid.invite("provider", "volunteer")).join()
    with provider.channel:
        attempt_id = provider.take().attempt_id
        results = Payload(element=provider.upload(codec.EMPTY, attempt_id))
        provider.report(attempt_id, results=results, ending=ending())
        (unfetched,) = finished.as_completed()
    assert unfetched.result() == {}
    job = client.map(Nothing, [{}])
    (handle,) = job.tasks
    grid.server.signal(blow)
    if blow is signal.SIGSTOP:
        os.waitpid(grid.server.process.pid, os.WUNTRACED)
    else:
        grid.server.process.wait()
    waits = [handle.result, job.results, job.wait, lambda timeout: next(job.as_completed(timeout))]
    waits.append(unfetched.result)
    threads = ThreadPoolExecutor(10)
    for waiting in [threads.submit(wait, timeout) for wait in waits for timeout in (0, 0.2)]:
        error = waiting.exception(PATIENCE)
        assert isinstance(error, TimeoutError)
        assert f"server at {grid.address}" in str(error)


def test_calls_give_up_at_last_and_say_why(grid, monkeypatch):
    monkeypatch.setattr(_connection, "PATIENCE_SECONDS", 0.1)
    client = grid.client()
    assert grid.server.terminate() == 0
    with pytest.raises(ServerUnavailable, match="Cannot reach") as caught:
        client.submit(Nothing)
    assert "may be stored" in caught.value.__notes__[0]
    (grid.server.data_dir / "authority.pem").unlink()
    grid.start_server()
    with pytest.raises(ServerUnavailable, match="TLS"):
        client.jobs()


def test_a_revoked_client_stops_waiting_and_its_work_stays(shared_grid, client):
    handle = client.submit(Nothing, **NOWHERE)
    url = shared_grid.invite("client", client.jobs()[0].owner)
    with Client(url) as doomed:
        statuses = doomed.task(handle.id).watch()
        next(statuses)
        with DataDir(shared_grid.server.data_dir).accounts() as accounts:
            accounts.revoke_token(url.removeprefix("frontier://").partition("@")[0])
        with pytest.raises(AccessDenied, match="revoked"):
            list(statuses)
    assert handle.status().state is State.QUEUED


def test_a_job_that_was_stored_unknown_to_its_client_is_withdrawn(client, monkeypatch):
    """As when the first answer is lost, and the repeat meets a full disk."""
    send = Submitter._send

    def stored_but_refused(*arguments):
        send(*arguments)
        raise FrontierError("The server's disk is full.")

    monkeypatch.setattr(Submitter, "_send", stored_but_refused)
    with pytest.raises(FrontierError, match="disk is full"):
        client.submit(Nothing)
    assert client.jobs() == []
