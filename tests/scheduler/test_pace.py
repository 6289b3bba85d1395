import pytest

from frontier.scheduler.model import Outcome, State
from frontier.scheduler.pace import HUNG_SECONDS, MAX_BACKUPS
from frontier.scheduler.pool import MEMORY_SECONDS
from tests.scheduler.scenario import EPOCH, LEASE


def test_out_of_memory_doubles_from_the_checkpoint_until_none_could_do(s):
    s.connect("small", memory_mb=300)
    s.submit("job", memory_mb=200)
    s.connect("large", memory_mb=1000)
    while s.grid.attempts:
        s.end(s.started[-1], Outcome.OUT_OF_MEMORY, progress=5, checkpoint=b"five")
    tried = [(each.provider_id, each.memory_mb, each.start_progress) for each in s.started]
    assert tried == [("small", 200, 0), ("large", 400, 5), ("large", 800, 5), ("large", 1000, 5)]
    assert s.task("job").failure.reason == "out_of_memory"


def test_a_large_provider_that_is_away_is_waited_for_but_not_for_ever(s):
    s.connect("large", memory_mb=1000)
    s.lose("large")
    s.connect("small", memory_mb=200)
    s.submit("job", memory_mb=200)
    s.end(s.on("small"), Outcome.OUT_OF_MEMORY)
    s.wait(3600)
    assert "400 MB" in s.why("job")
    s.wait(120, wall_jump=MEMORY_SECONDS)
    assert s.task("job").failure.reason == "out_of_memory"


def test_a_drained_provider_hands_its_work_over(s):
    s.connect("a")
    s.submit("job", 2)
    s.scheduler.provider_drained("a", True)
    s.step()
    assert s.on("a").stop_reason == "drained"
    s.end(s.on("a"), Outcome.STOPPED, progress=5, checkpoint=b"five")
    assert "drained" in s.why("job")
    s.connect("b")
    assert s.on("b").start_progress == 5
    s.scheduler.provider_drained("a", False)
    s.step()
    assert s.holding("a")


@pytest.mark.parametrize(
    ("deadline", "speed", "moves"), [(500, 4.0, True), (5000, 4.0, False), (500, 1.2, False)]
)
def test_a_task_moves_only_if_it_will_be_late_and_the_gain_is_clear(s, deadline, speed, moves):
    s.connect("slow")
    s.submit("job", end_before=EPOCH + deadline)
    s.connect("other", speed=speed)
    s.work(10, total=1000, slow=1)
    assert s.on("slow").stop_reason == ("deadline" if moves else "")


def test_a_provider_that_overstates_its_speed_causes_no_thrashing(s):
    s.connect("a", speed=1.0)
    s.submit("job", end_before=EPOCH + 500)
    s.connect("boaster", speed=100.0)
    for _ in range(100):
        s.work(1, total=1000, a=1, boaster=0.1)
        if s.started[-1].stop_reason:
            s.end(s.started[-1], Outcome.STOPPED, progress=s.started[-1].progress)
    assert [each.provider_id for each in s.started] == ["a", "boaster", "a"]


def test_a_deadline_fails_running_and_queued_tasks(s):
    s.connect("a")
    s.submit("job", 3, end_before=EPOCH + 10)
    s.wait(9.9)
    assert s.holding("a")
    s.wait(0.2)
    assert s.task("job").failure.reason == s.ended_backlogs[0].failure.reason == "expired"
    assert not s.holding("a")


@pytest.fixture
def straggler(s):
    s.connect("fast")
    s.connect("slow")
    s.submit("job", 2)
    s.work(10, total=100, fast=10, slow=1)
    s.end(s.on("fast"), progress=100, run_seconds=10)
    s.work(4, total=100, slow=1)
    return s.on("slow")


def test_a_straggler_gets_a_backup_from_its_checkpoint(s, straggler):
    backup = s.on("fast")
    assert backup.backup
    assert backup.start_progress >= 10
    s.end(backup, results=b"answer")
    assert s.task("job", 1).results == b"answer"
    assert straggler.ending.outcome is Outcome.CANCELED


def test_a_backup_cannot_fail_the_task_and_is_tried_only_a_few_times(s, straggler):
    for _ in range(60):
        if s.holding("fast"):
            s.end(s.on("fast"), Outcome.EXCEPTION)
        s.work(1, total=100, slow=0.1)
    assert sum(each.backup for each in s.started) == MAX_BACKUPS
    s.end(straggler)
    assert s.task("job", 1).state is State.COMPLETED


def test_the_twin_behind_gives_way_to_queued_work(s, straggler):
    s.submit("other")
    s.work(6, total=100, fast=10, slow=1)
    assert straggler.ending.outcome is Outcome.CANCELED
    assert s.on("slow").replica.task.job.spec.id == "other"


def test_tasks_at_the_usual_pace_get_no_backup(s):
    s.connect("a")
    s.connect("b")
    s.submit("job", 3)
    s.work(20, total=100, a=5, b=5)
    s.end(s.on("a"), progress=100, run_seconds=20)
    s.end(s.on("b"), progress=100, run_seconds=20)
    s.work(19, total=100, a=5)
    assert len(s.started) == 3


def test_a_task_that_hangs_is_seen_from_its_progress(s):
    s.connect("a")
    s.submit("job")
    s.connect("b")
    s.work(5, a=1)
    s.wait(HUNG_SECONDS - 1)
    assert not s.holding("b")
    s.wait(HUNG_SECONDS)
    assert s.on("b").start_progress == 5


def test_a_provider_cannot_sit_on_work_that_it_never_starts(s):
    s.connect("a")
    s.submit("job")
    s.connect("b")
    s.wait(3 * LEASE)
    assert s.holding("b")


def test_each_round_times_out_and_resumes_from_its_checkpoint(s):
    s.connect("a")
    s.submit("job", timeout=5, max_timeouts=1)
    s.report(s.on("a"))
    s.wait(4.9)
    assert not s.on("a").stop_reason
    s.wait(0.2)
    s.end(s.on("a"), Outcome.STOPPED, progress=3, checkpoint=b"three", run_seconds=5.1)
    assert (s.on("a").round, s.on("a").start_progress) == (1, 3)
    s.report(s.on("a"), 3)
    s.wait(5.1)
    assert [each.ending.outcome for each in s.started] == [Outcome.TIMED_OUT] * 2
    assert s.task("job").failure.reason == "timed_out"


@pytest.mark.parametrize(("checkpoint", "left"), [(b"kept", 4), (None, 10)])
def test_a_round_goes_on_through_a_migration_but_lost_work_is_not_counted(s, checkpoint, left):
    s.connect("a")
    s.submit("job", timeout=10)
    s.wait(6)
    s.end(s.on("a"), Outcome.STOPPED, checkpoint=checkpoint, run_seconds=6)
    s.report(s.on("a"))
    s.wait(left - 0.1)
    assert s.task("job").state is State.ACTIVE
    s.wait(0.2)
    assert s.task("job").state is State.FAILED


def test_paused_time_counts_towards_no_timeout(s):
    s.connect("a")
    s.submit("job", timeout=5)
    s.report(s.on("a"), paused=True)
    s.wait(50)
    s.end(s.on("a"), run_seconds=4)
    assert s.task("job").state is State.COMPLETED


def test_lost_work_is_not_counted_even_where_its_owner_has_checkpointed_before(s):
    s.connect("a")
    s.submit("job", timeout=10)
    s.end(s.on("a"), Outcome.STOPPED, checkpoint=b"kept", run_seconds=1)
    s.wait(8)
    s.end(s.on("a"), Outcome.STOPPED, run_seconds=8)
    s.report(s.on("a"))
    s.wait(8.9)
    assert s.task("job").state is State.ACTIVE


def test_a_timeout_that_overtakes_another_stop_is_stored(s):
    s.connect("a")
    s.submit("job", timeout=5, max_timeouts=1)
    s.report(s.on("a"))
    s.scheduler.migration_requested("job", 0)
    s.wait(4.9)
    task = s.tasks.pop(("job", 0))
    s.wait(0.2)
    assert s.on("a").stop_reason == "timeout"
    assert s.tasks == {("job", 0): task}
