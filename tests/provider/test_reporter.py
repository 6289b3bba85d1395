"""The order and pace of reports, with the stream and the uploads under the test's control."""

import asyncio

from frontier.wire.v1 import common_pb2, provider_pb2
from frontier_provider.attempt import STOPPED, Attempt
from frontier_provider.reporter import Reporter
from frontier_provider.sandbox.contract import Spec, StoredValue


def new_attempt(name="a"):
    return Attempt(provider_pb2.Assignment(attempt_id=name, checkpoint_interval=30))


def converse(scenario, heartbeat_seconds=3600):
    """`scenario` gets a reporter, the queue of its messages, and the future that ends uploads."""

    async def run():
        sent, uploaded = asyncio.Queue(), asyncio.Future()

        async def write(request):
            sent.put_nowait(request)
            await asyncio.sleep(0.01)

        reporter = Reporter(heartbeat_seconds, lambda _: uploaded)
        async with asyncio.timeout(30), asyncio.TaskGroup() as group:
            running = group.create_task(reporter.run(write))
            await scenario(reporter, sent, uploaded)
            running.cancel()

    asyncio.run(run())


def with_large_checkpoint(tmp_path):
    attempt = new_attempt()
    (tmp_path / "value").write_bytes(b"x")
    attempt.checkpoint = Spec("m:C", StoredValue(tmp_path / "value", "d" * 64, 1))
    return attempt


def test_leaving_is_announced_even_if_it_is_decided_in_the_middle_of_a_write():
    async def scenario(reporter, sent, _):
        reporter.report(new_attempt(), 0)
        assert not (await sent.get()).leaving
        reporter.leave()
        assert (await sent.get()).leaving

    converse(scenario)


def test_an_upload_holds_back_its_own_attempt_but_no_other_and_no_heartbeat(tmp_path):
    async def scenario(reporter, sent, uploaded):
        attempt = with_large_checkpoint(tmp_path)
        reporter.report(attempt, 0)
        assert not (await sent.get()).reports
        attempt.ending = STOPPED
        reporter.report(attempt, 0)
        reporter.report(new_attempt("other"), 0)
        assert [each.attempt_id for each in (await sent.get()).reports] == ["other"]
        assert not (await sent.get()).reports

        uploaded.set_result(None)
        while not (reports := (await sent.get()).reports):
            pass
        assert [(each.HasField("checkpoint"), each.HasField("ending")) for each in reports] == [
            (True, False),
            (False, True),
        ]

    converse(scenario, heartbeat_seconds=0.02)


def test_a_checkpoint_that_cannot_be_delivered_ends_the_attempt_blamelessly(tmp_path):
    async def scenario(reporter, sent, uploaded):
        uploaded.set_exception(OSError("refused"))
        reporter.report(with_large_checkpoint(tmp_path), 0)
        while not (reports := (await sent.get()).reports):
            pass
        assert reports[0].ending.outcome == common_pb2.OUTCOME_PROVIDER_ERROR
        assert not reports[0].HasField("checkpoint")

    converse(scenario)


def test_checkpoints_go_once_an_interval_and_with_the_ending():
    attempt = new_attempt()

    def sent_at(now):
        attempt.checkpoint = Spec("m:C", b"", now)
        return attempt.next_report(now)[0].HasField("checkpoint")

    assert [sent_at(now) for now in (100, 110, 129, 130, 131)] == [True, False, False, True, False]
    assert attempt.held_back_until() == 160
    attempt.ending = STOPPED
    assert sent_at(132)
