"""A watcher that does not read costs the server little, and misses nothing that matters."""

from frontier.wire.v1 import client_pb2 as pb
from tests.server.raw import ending, inline, refused

BULK = bytes(60_000)


def statuses(watch):
    for response in watch:
        for update in response.updates:
            yield from update.statuses


def test_a_slow_watcher_skips_to_the_latest_status(alice, provider):
    job_id = alice.submit()
    attempt_id = provider.take().attempt_id
    watch = statuses(alice.watch(job_id, 0))
    next(watch)
    for step in range(300):
        provider.report(attempt_id, progress=step, results=inline(bulk=BULK))
        provider.settle()
    provider.report(attempt_id, progress=300, ending=ending())
    provider.settle()

    seen = []
    while (status := next(watch)).state != pb.STATE_COMPLETED:
        seen.append(status.progress)
    assert seen == sorted(seen)
    assert len(seen) < 200  # What the connection's own buffers held.
    assert status.progress == 300


def test_a_watcher_far_behind_is_cut_off_and_catches_up_from_the_store(alice, caller):
    count = 900
    job_id = alice.submit(count)
    watch = statuses(alice.watch(job_id))
    next(watch)
    provider = caller("provider").join(slots=count, memory_mb=512 * count)
    for done in range(count):
        provider.report(provider.take().attempt_id, results=inline(bulk=BULK), ending=ending())
        if done % 20 == 0:
            provider.settle()
    provider.settle()
    with refused("UNAVAILABLE", "too far behind"):
        list(watch)

    again = statuses(alice.watch(job_id))
    caught_up = [(each.index, each.state) for _, each in zip(range(count), again, strict=False)]
    assert caught_up == [(index, pb.STATE_COMPLETED) for index in range(count)]


def test_a_program_that_pauses_its_watch_keeps_only_recent_statuses(alice, provider, admin):
    (task,) = admin.job(alice.submit()).tasks
    attempt_id = provider.take().attempt_id
    paused, eager = task.watch(), task.watch()
    next(paused), next(eager)
    for step in range(1, 201):
        provider.report(attempt_id, progress=step)
        assert next(eager).progress == step
    provider.report(attempt_id, ending=ending())
    list(eager)
    seen = [status.progress for status in paused]
    assert seen == sorted(seen)
    assert seen[0] > 90
    assert seen[-1] == 200
