"""How soon a run has the uplink tell the server of a checkpoint."""

import time
from unittest.mock import Mock

import pytest

from frontier.wire.v1 import provider_pb2
from frontier_provider.attempt import Attempt
from frontier_provider.run import Equipment, Run
from frontier_provider.sandbox.contract import Ending, Outcome, Spec
from frontier_provider.uplink import NEWS_SECONDS


@pytest.mark.parametrize(
    ("interval", "moments", "waits"),
    [
        (1, [1, 2, 3], [0, 0, 0]),
        (1, [1, 1.5, 1.98], [0, NEWS_SECONDS, 0.02]),
        (1, [0.01], [NEWS_SECONDS]),
        (0, [1, 1.01, 1.02], [0, NEWS_SECONDS, NEWS_SECONDS]),
    ],
    ids=["on time", "early", "of a short task", "a flood"],
)
def test_a_checkpoint_goes_at_once_unless_it_is_early_or_holds_little_work(
    monkeypatch, interval, moments, waits
):
    uplink, spool = Mock(), Mock(adopt=lambda _, value: value)
    attempt = Attempt(provider_pb2.Assignment(attempt_id="a", checkpoint_interval=interval))
    earlier = Attempt(provider_pb2.Assignment())
    earlier.running = Mock(cpu_seconds=0), 0
    run = Run(earlier, Equipment(uplink, spool, Mock(), Mock()))
    run.go_on(Ending(Outcome.COMPLETED), 0, attempt)
    asked = []
    for now in moments:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        run.on_checkpoint(Spec("m:C", b"state", progress=now))
        asked.append(uplink.report.call_args.args[1])
        if not asked[-1]:
            assert attempt.next_report(now)[0].checkpoint.progress == now
    assert asked == pytest.approx(waits)
