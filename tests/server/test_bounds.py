"""What one client or provider can make the server hold."""

import secrets
import threading
from contextlib import ExitStack, suppress
from functools import partial

import grpc
import pytest

from frontier.scheduler import membership
from frontier.server import actions, gate, link, quota, watcher
from frontier.server.data_dir import DataDir
from frontier.store.accounts import Role
from frontier.task.limits import INLINE_BYTES, MIB
from frontier.wire.v1 import client_pb2 as pb
from frontier.wire.v1 import common_pb2, element_pb2
from frontier.wire.v1 import provider_pb2 as work
from tests.harness import eventually
from tests.server.raw import RawClient, RawProvider, element_of, hello, refused

COMPLETED = work.Ending(outcome=common_pb2.OUTCOME_COMPLETED)


@pytest.fixture
def join(start_server, tmp_path):
    """Starts a server in this process, whose limits a test can lower, and makes callers of it."""
    with ExitStack() as stack:
        started = []

        def make(role="client", owner="alice", **settings):
            started[:] = started or [start_server(**settings)]
            url = DataDir(tmp_path / "server").invite(Role(role), owner).url
            caller = (RawProvider if role == "provider" else RawClient)(url)
            stack.callback(caller.channel.close)
            return caller

        yield make


def remove(client, job_id):
    client.call("Remove", pb.RemoveRequest(target=pb.Target(job_id=job_id)))


def complete(provider, size):
    results = common_pb2.Payload(inline=bytes(size))
    provider.report(provider.take().attempt_id, results=results, ending=COMPLETED, run_seconds=1)


def test_a_message_past_four_mib_is_refused_and_nothing_of_it_stored(join):
    alice = join()
    request = alice.batch(0)
    for _ in range(60):
        request.tasks.add().parameters.inline = bytes(INLINE_BYTES)
    alice.call("Submit", request)
    request.batch_id = secrets.token_hex(8)
    request.tasks.extend(request.tasks[:5])
    with refused("RESOURCE_EXHAUSTED", "larger than max"):
        alice.call("Submit", request)
    assert len(alice.indexes(request.job_id)) == 60


def test_an_owner_cannot_store_past_its_quota_until_it_removes_something(join):
    alice = join(quota_gb=0.001)
    job_id = alice.submit(elements=[alice.upload(b"a" * 700_000)])
    with refused("RESOURCE_EXHAUSTED", "quota of 1.00 MB"):
        alice.upload(b"b" * 700_000)
    with refused("RESOURCE_EXHAUSTED", "--quota-gb"):
        alice.submit(1000)
    join(owner="bob").upload(b"b" * 700_000)
    remove(alice, job_id)
    alice.upload(b"b" * 700_000)


def test_an_unfinished_upload_counts_in_full_but_can_be_finished(join):
    alice, data = join(quota_gb=0.001), b"a" * 700_000
    with refused("DATA_LOSS", "ended early"):
        alice.call("Upload", iter([element_pb2.UploadRequest(element=element_of(data), data=b"a")]))
    with refused("RESOURCE_EXHAUSTED", "quota"):
        alice.upload(b"b" * 700_000)
    assert alice.download(alice.upload(data)) == data


def test_no_byte_past_the_size_that_an_upload_declared_is_written(join):
    alice, over = join(), threading.Event()

    def requests():
        yield element_pb2.UploadRequest(element=element_of(b"a"), data=bytes(MIB))
        over.wait()  # To break off here would leave a file that counts as one byte.

    try:
        with refused("DATA_LOSS", "digest"):
            alice.stub("Upload")(requests(), metadata=alice.invite.metadata, timeout=10)
    finally:
        over.set()


def test_results_past_the_quota_are_kept_and_hold_back_only_their_owners_tasks(join):
    alice, bob, provider = join(quota_gb=0.0001), join(owner="bob"), join("provider").join()
    done = alice.submit(1)
    complete(provider, 60_000)
    job_id = alice.submit(3)
    provider.take()  # Slow enough, by its word, not to be prefetched.
    results = common_pb2.Payload(inline=bytes(60_000))
    provider.report(f"{job_id}-0-1", results=results, ending=COMPLETED, run_seconds=1)
    eventually(lambda: "quota" in alice.status(job_id, 2).waiting_for)
    assert alice.status(job_id, 0).results.inline == bytes(60_000)

    others = bob.submit()
    assert provider.take().job_id == others
    provider.report(f"{others}-0-1", ending=COMPLETED)
    remove(alice, done)
    assert provider.take().attempt_id == f"{job_id}-1-1"


@pytest.mark.parametrize(("size", "kept"), [(60_000, b"late"), (120_000, b"")])
def test_output_is_dropped_only_once_a_count_shows_the_quota_passed(join, monkeypatch, size, kept):
    monkeypatch.setattr(quota, "_SHARE_OF_TIME", 1e-9)  # So the first count is also the last.
    alice, provider = join(quota_gb=0.0001), join("provider").join()
    job_id = alice.submit()
    attempt_id = provider.take().attempt_id
    results = common_pb2.Payload(element=provider.upload(bytes(size), attempt_id))
    for _ in range(3):  # Each raises the ceiling, though it only replaces the one before.
        provider.report(attempt_id, results=results, run_seconds=1)
        provider.settle()
    provider.report(attempt_id, output=b"late", ending=COMPLETED, run_seconds=1)
    provider.settle()
    assert [attempt.output for attempt in alice.history(job_id)] == [kept]


def test_a_large_result_counts_from_the_report_that_names_it(join):
    alice, provider = join(quota_gb=0.0001), join("provider").join()
    job_id = alice.submit(3)
    attempt_id = provider.take().attempt_id
    results = common_pb2.Payload(element=provider.upload(bytes(200_000), attempt_id))
    provider.report(attempt_id, results=results, ending=COMPLETED, run_seconds=1)
    eventually(lambda: "quota" in alice.status(job_id, 2).waiting_for)


def test_an_owner_has_only_so_many_streams_and_its_other_calls_go_on(join, monkeypatch):
    monkeypatch.setitem(gate.MAX_CALLS, Role.CLIENT, 3)
    alice, bob = join(), join(owner="bob")
    job_id = alice.submit()
    streams = [alice.watch(job_id) for _ in range(3)]
    assert all(next(each).updates for each in streams)
    with refused("UNAVAILABLE", "3 streams open, which is the limit"):
        next(join().watch(job_id))
    assert next(bob.watch(bob.submit())).updates

    alice.submit()
    alice.call("Cancel", pb.CancelRequest(target=pb.Target(job_id=job_id)))
    assert alice.status(job_id).state == pb.STATE_CANCELED
    assert alice.history(job_id) == []

    def watches_again():
        with suppress(grpc.RpcError):
            return next(alice.watch(job_id)).updates

    streams.pop().cancel()
    eventually(watches_again)


def test_an_owner_has_only_so_many_transfers_and_its_other_calls_go_on(join, monkeypatch):
    alice = join()
    job_id = alice.submit()
    monkeypatch.setitem(gate.MAX_CALLS, Role.CLIENT, 2)
    over = threading.Event()
    upload = partial(alice.stub("Upload").future, metadata=alice.invite.metadata)
    try:
        stalled = [upload(iter(over.wait, True)) for _ in range(3)]
        eventually(lambda: any(each.done() for each in stalled))
        with refused("UNAVAILABLE", "2 transfers open"):
            list(alice.call("ListProviders", pb.ListProvidersRequest()))
        assert next(alice.watch(job_id)).updates
        remove(alice, job_id)
    finally:
        over.set()


def test_an_owner_has_only_so_many_short_calls(join, monkeypatch):
    monkeypatch.setitem(gate.MAX_CALLS, Role.CLIENT, 2)
    alice, over = join(), threading.Event()
    request = pb.CancelRequest(target=pb.Target(job_id=alice.submit()))
    monkeypatch.setattr(actions, "cancel", lambda *_: over.wait())  # As on a slow disk.
    try:
        cancel = partial(alice.stub("Cancel").future, request, metadata=alice.invite.metadata)
        calls = [cancel() for _ in range(3)]
        eventually(lambda: any(each.done() for each in calls))
    finally:
        over.set()
    assert sorted(each.code().name for each in calls) == ["OK", "OK", "UNAVAILABLE"]
    assert cancel().code().name == "OK"


def test_follows_are_counted_over_all_of_an_owners_streams(join, monkeypatch):
    monkeypatch.setattr(watcher, "MAX_FOLLOWS", 2)
    alice = join()
    job_id = alice.submit()
    streams = [alice.watch(job_id) for _ in range(2)]
    assert all(next(each).updates for each in streams)
    with refused("UNAVAILABLE", "follows"):  # One of the others may be a connection that has died.
        next(alice.watch(job_id))


def test_a_stream_that_alone_has_too_many_follows_is_not_to_be_tried_again(join, monkeypatch):
    monkeypatch.setattr(watcher, "MAX_FOLLOWS", 2)
    alice, request = join(), pb.WatchRequest()
    for number in range(3):
        request.follow.add(id=number).target.job_id = alice.submit()
    with refused("INVALID_ARGUMENT", "follows"):
        list(alice.open("Watch", request)[0])


@pytest.mark.parametrize("limit", [1000 * MIB, 2 * MIB])
def test_a_slow_watcher_is_dropped_when_its_owner_has_too_much_unsent(join, monkeypatch, limit):
    monkeypatch.setattr(watcher, "MAX_UNSENT_BYTES", limit)
    alice, count = join(), 400
    job_id = alice.submit(count)
    stalled = alice.watch(job_id)
    next(stalled)
    provider = join("provider").join(slots=count)
    for number in range(count):
        complete(provider, INLINE_BYTES)
        if number % 10 == 9:
            provider.settle()

    def read_to_the_end():
        while all(s.index < count - 1 for u in next(stalled).updates for s in u.statuses):
            pass

    if limit > count * INLINE_BYTES:
        read_to_the_end()
    else:
        with refused("UNAVAILABLE", "too far behind"):
            read_to_the_end()


@pytest.mark.parametrize("limit", [1000 * MIB, MIB])
def test_a_provider_that_does_not_read_is_not_heard(join, monkeypatch, limit):
    monkeypatch.setattr(link, "_MAX_UNSENT_BYTES", limit)
    alice, provider = join(lease_seconds=2), join("provider").join(slots=300)
    request = alice.batch(0)
    for _ in range(50):
        request.tasks.add().parameters.inline = bytes(INLINE_BYTES)
    for _ in range(6):
        request.batch_id = secrets.token_hex(8)
        alice.call("Submit", request)
        provider.report("none")

    def heard():
        for _ in range(300):
            provider.report("none")
        provider.report(f"{request.job_id}-0-1", progress=next(steps))
        return alice.status(request.job_id).progress > 5

    steps = iter(range(1, 10**6))
    connected = partial(alice.call, "ListProviders", pb.ListProvidersRequest())
    eventually(lambda: heard() or not list(connected()))
    assert heard() == (limit > 20 * MIB)


def test_an_owner_has_only_so_many_providers(join, monkeypatch):
    monkeypatch.setattr(membership, "MAX_PER_OWNER", 2)
    first = join("provider", lease_seconds=600).join()
    join("provider").join()
    with refused("FAILED_PRECONDITION", "which is the limit"):
        next(first.open("Work", hello())[0])
    join("provider", owner="bob").join()
