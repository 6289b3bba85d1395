import pytest

from frontier.scheduler import membership
from frontier.scheduler.core import Impossible
from frontier.scheduler.model import Now, Outcome, State
from tests.scheduler.scenario import LEASE


@pytest.fixture
def running(s):
    s.connect("a")
    s.submit("job")
    s.report(s.on("a"), 7, checkpoint=b"seven")
    return s.on("a")


def test_a_silent_provider_keeps_its_task_for_exactly_a_lease(s, running):
    s.disconnect("a")
    s.connect("b")
    s.wait(LEASE - 0.1)
    assert not s.holding("b")
    assert "a to reconnect" in s.why("job")
    s.wait(0.2)
    assert running.ending.outcome is Outcome.LOST
    assert s.on("b").start_progress == 7


@pytest.mark.parametrize("jump", [-86_400, 86_400])
def test_a_jump_of_the_wall_clock_moves_no_lease(s, running, jump):
    s.disconnect("a")
    s.wait(LEASE - 1, wall_jump=jump)
    assert running.ending is None
    s.wait(2)
    assert running.ending.outcome is Outcome.LOST
    assert running.ended_at >= running.started_at


def test_a_frozen_server_blames_nobody(s, running):
    s.scheduler.advance(Now(10 * LEASE, s.now.wall))
    s.step()
    assert s.on("a") is running


def test_a_provider_that_returns_first_gets_its_lost_attempt_back(s, running):
    s.disconnect("a")
    s.wait(2 * LEASE)
    s.connect("a", held=[running.id])
    s.end(running, results=b"answer")
    assert s.started == [running]
    assert s.task("job").results == b"answer"


def test_a_provider_that_returns_too_late_is_told_to_forget(s, running):
    s.disconnect("a")
    s.connect("b")
    s.wait(2 * LEASE)
    s.connect("a", held=[running.id])
    assert s.commands.orders["a"].forget == [running.id]
    s.end(running, results=b"stale")
    assert (s.task("job").state, s.task("job").results) == (State.ACTIVE, None)


def test_nobody_can_claim_anothers_attempt(s, running):
    s.disconnect("a")
    s.wait(2 * LEASE)
    s.connect("thief", memory_mb=1, held=[running.id])
    assert not s.holding("thief")


def test_an_attempt_missing_from_a_greeting_restarts_at_once(s, running):
    s.connect("a", held=[])
    assert running.ending.outcome is Outcome.LOST
    assert s.on("a").start_progress == 7


def test_an_older_checkpoint_after_a_reboot_does_not_replace_a_newer(s, running):
    s.connect("a", held=[running.id])
    s.report(running, 3, checkpoint=b"three", sequence=1)
    assert running.replica.checkpoint.parameters == b"seven"
    s.report(running, 9, checkpoint=b"nine", sequence=2)
    assert running.replica.checkpoint.parameters == b"nine"


def test_migration_waits_for_another_provider_even_if_that_is_busy(s, running):
    s.connect("b")
    s.submit("other")
    s.scheduler.migration_requested("job", 0)
    s.step()
    assert s.commands.orders["a"].stop == [running.id]
    s.end(running, Outcome.STOPPED, progress=9, checkpoint=b"nine")
    assert not s.holding("a")
    s.end(s.on("b"))
    assert s.on("b").start_progress == 9


def test_migration_goes_to_the_provider_named(s, running):
    s.connect("b")
    s.connect("c")
    s.scheduler.migration_requested("job", 0, "c")
    s.end(running, Outcome.STOPPED)
    assert s.holding("c")


def test_a_migration_whose_target_leaves_goes_elsewhere(s, running):
    s.connect("b")
    s.submit("other")
    s.scheduler.migration_requested("job", 0, "b")
    s.end(running, Outcome.STOPPED)
    assert s.why("job") == "a free slot on b"
    s.disconnect("b")
    assert s.on("a").start_progress == 7


def test_a_stop_is_repeated_to_a_provider_that_missed_it(s, running):
    s.disconnect("a")
    s.scheduler.migration_requested("job", 0)
    s.step()
    s.connect("a", held=[running.id])
    assert s.commands.orders["a"].stop == [running.id]


@pytest.mark.parametrize(("to", "why"), [("nobody", "No provider"), ("tiny", "lacks")])
def test_an_impossible_migration_is_refused(s, running, to, why):
    s.connect("tiny", memory_mb=1)
    with pytest.raises(Impossible, match=why):
        s.scheduler.migration_requested("job", 0, to)
    assert not running.stop_reason


def test_older_results_after_a_reboot_are_not_paired_with_a_newer_checkpoint(s, running):
    s.report(running, 8, checkpoint=b"eight", results=b"final")
    s.connect("a", held=[running.id])
    s.report(running, 3, checkpoint=b"three", results=b"interim")
    s.connect("b")
    s.lose("a")
    s.end(s.on("b"), progress=10)
    assert s.task("job").results == b"final"


def test_results_from_behind_the_checkpoint_count_if_their_attempt_completes(s, running):
    s.connect("a", held=[running.id])
    s.report(running, 3, results=b"found sooner")
    s.end(running, progress=4)
    assert s.task("job").results == b"found sooner"


def test_past_an_owners_limit_the_provider_that_is_gone_makes_room(s, monkeypatch):
    monkeypatch.setattr(membership, "MAX_PER_OWNER", 2)
    for name in "ab":
        s.connect(name, owner="campus")
    with pytest.raises(Impossible, match="limit"):
        s.connect("c", owner="campus")
    s.lose("b")
    s.connect("c", owner="campus")
    assert list(s.grid.pool.known) == ["a", "c"]
