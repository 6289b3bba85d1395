import pytest

from frontier.scheduler.model import Outcome, State


def test_a_task_is_active_only_once_it_has_started(s):
    s.connect("a")
    s.submit("job")
    assert s.task("job").state is State.QUEUED
    s.report(s.on("a"))
    assert s.task("job").state is State.ACTIVE
    s.end(s.on("a"), results=b"answer")
    assert (s.task("job").state, s.task("job").results) == (State.COMPLETED, b"answer")
    assert not s.grid.jobs


@pytest.mark.parametrize(
    ("outcome", "option", "reason"),
    [
        (Outcome.EXCEPTION, "max_fails", "exception"),
        (Outcome.RECOVERABLE, "max_retries", "exception"),
        (Outcome.CRASHED, "max_retries", "crashed"),
    ],
)
@pytest.mark.parametrize("limit", [0, 2])
def test_failures_are_retried_up_to_their_limit(s, outcome, option, reason, limit):
    s.connect("a")
    s.submit("job", **{option: limit})
    while s.holding("a"):
        s.end(s.on("a"), outcome, "boom")
    assert len(s.started) == limit + 1
    assert s.task("job").failure == (reason, "boom")


@pytest.mark.parametrize("outcome", [Outcome.STOPPED, Outcome.RETURNED, Outcome.PROVIDER_ERROR])
def test_what_is_not_the_tasks_fault_never_counts(s, outcome):
    s.connect("a")
    s.submit("job", max_retries=0)
    for _ in range(20):
        s.end(s.on("a"), outcome)
        s.wait(31)
    s.end(s.on("a"))
    assert s.task("job").state is State.COMPLETED


def test_a_crash_is_retried_elsewhere(s):
    s.connect("a")
    s.submit("job")
    s.connect("b")
    s.end(s.on("a"), Outcome.CRASHED)
    assert s.holding("b")


def test_postponing_waits_longer_each_time_up_to_a_bound(s):
    s.connect("a")
    s.submit("job")
    waits = []
    for _ in range(12):
        s.end(s.on("a"), Outcome.POSTPONED)
        assert "Postpone" in s.why("job")
        began = s.now.wall
        s.wait(60)
        waits.append(round(s.on("a").assigned_at - began, 3))
    assert waits[:3] == [0.1, 0.2, 0.4]
    assert waits[-2:] == [30, 30]


def test_a_restart_keeps_checkpoint_results_and_the_highest_progress(s):
    s.connect("a")
    s.submit("job")
    s.report(s.on("a"), 5, checkpoint=b"five", results=b"so far")
    s.end(s.on("a"), Outcome.STOPPED, progress=8)
    assert (s.on("a").start_progress, s.on("a").replica.checkpoint.parameters) == (5, b"five")
    s.end(s.on("a"), progress=6)
    assert (s.task("job").progress, s.task("job").results) == (8, b"so far")


def test_late_and_repeated_reports_change_nothing(s):
    s.connect("a")
    s.submit("job")
    attempt = s.on("a")
    s.report(attempt, 2, results=b"new", sequence=2)
    s.report(attempt, 1, results=b"old", sequence=1)
    s.end(attempt, sequence=3)
    s.end(attempt, Outcome.EXCEPTION, results=b"other", sequence=4)
    assert (s.task("job").state, s.task("job").results) == (State.COMPLETED, b"new")
    assert s.commands.orders["a"].forget == [attempt.id]


def test_cancelling_a_job_does_not_open_its_backlog(s):
    s.connect("a")
    s.submit("job", 1_000_000)
    running = s.on("a")
    s.scheduler.job_canceled("job")
    s.step()
    assert s.commands.orders["a"].forget == [running.id]
    assert list(s.ended_backlogs[0].backlog) == [range(1, 1_000_000)]
    assert len(s.tasks) == 1
    assert not s.grid.jobs


def test_a_task_cancelled_in_the_backlog_is_skipped(s):
    s.submit("job", 3)
    s.scheduler.task_canceled("job", 1)
    s.connect("a", slots=3)
    assert [each.replica.task.index for each in s.holding("a")] == [0, 2]
    assert s.task("job", 1).state is State.CANCELED
