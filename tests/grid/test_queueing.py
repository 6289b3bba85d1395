"""When and where a job's options, and an admin, let it run."""

import time
from datetime import UTC, datetime, timedelta, timezone

import pytest

from frontier_sdk import AccessDenied, FrontierError, InvalidSpec, State, TaskFailed
from tests.grid.contract_tasks import Ends
from tests.grid.gated_tasks import Stages
from tests.grid.machines import open_gate
from tests.grid.policy_tasks import Naps, Overruns
from tests.harness import eventually, watch_until

NOWHERE = {"tags": ["nobody's"]}


def failure_of(handle):
    with pytest.raises(TaskFailed) as failure:
        handle.result()
    return failure.value


def began(handle):
    handle.result()
    return handle.history()[0].started_at


def place(handle):
    handle.result()
    return handle.history()[0].provider


def test_small_jobs_behind_ten_thousand_tasks_finish_early(trio_grid, boss):
    with trio_grid.client("hog") as hog:
        large = hog.map(Naps, [{"seconds": 0.05}] * 10_000)
        large.tasks[0].result()
        for small in [owner.map(Naps, [{"seconds": 0.05}] * 10) for owner in (boss, hog)]:
            assert small.results() == [{}] * 10
        assert large.counters()["naps"] < 1000


def test_priority_goes_first_and_a_task_that_fits_nowhere_blocks_nothing(boss):
    boss.admin.set_max_tasks_per_provider(0)
    misfit = boss.submit(Naps, priority=9, **NOWHERE)
    low, high, usual = (boss.submit(Naps, priority=n, tags="gpu") for n in (-1, 1, None))
    assert low.status().waiting_for == "an admin to raise max_tasks_per_provider from 0"
    boss.admin.set_max_tasks_per_provider(1)
    assert began(high) < began(usual) < began(low)
    assert misfit.status().waiting_for == "a provider with the tag nobody's: none has it"


def test_after_and_an_admins_settings_hold_across_a_restart(trio_grid, boss):
    first = boss.submit(Stages, {"stages": 1}, tags="gpu")
    done = boss.map(Naps, [{}] * 2)
    done.wait()
    second = boss.map(Naps, [{}] * 2, after=[first, done, done.tasks[0]])
    third = boss.submit(Naps, after=second)
    doomed = boss.map(Naps, [{}], after=(canceled := boss.submit(Naps, **NOWHERE)))
    canceled.cancel()
    boss.admin.set_max_tasks_per_provider(3)
    boss.admin.set_priority("bob", -7)
    boss.admin.drain("alice")

    trio_grid.server.kill()
    trio_grid.start_server()
    assert second.tasks[0].status().waiting_for == f"task {first.id} to complete"
    assert third.status().waiting_for == f"job {second.id} to complete"
    assert failure_of(doomed.submit()).reason == "precondition"
    assert boss.admin.max_tasks_per_provider() == 3
    eventually(lambda: len(boss.providers()) == 3)
    steering = [(each.drained, each.priority) for each in boss.providers()]
    assert steering == [(True, 0), (False, -7), (False, 0)]

    open_gate(trio_grid.providers["carol"], 1)
    last = began(third)
    for middle in second.tasks:
        assert first.history()[0].ended_at <= began(middle) <= middle.history()[0].ended_at <= last


@pytest.mark.parametrize("whole_job", [False, True], ids=["task", "job"])
@pytest.mark.parametrize("fate", ["fail", "cancel", "remove"])
def test_a_precondition_that_does_not_complete_fails_all_that_follows(boss, fate, whole_job):
    boss.admin.drain("carol")
    job = boss.map(Ends, [{"ways": ["exception"]}], tags="gpu")
    awaited = job if whole_job else job.tasks[0]
    child = boss.map(Naps, [{}] * 2, after=awaited)
    grandchild = boss.submit(Naps, after=child.tasks[1])
    if fate == "fail":
        boss.admin.undrain("carol")
    else:
        getattr(awaited, fate)()
    for handle in [*child.tasks, grandchild, child.submit()]:
        assert (failure_of(handle).reason, handle.history()) == ("precondition", [])
    assert awaited.id in failure_of(child.tasks[0]).error
    if fate == "remove":
        with pytest.raises(InvalidSpec, match=f"In after: .*{job.id}"):
            boss.submit(Naps, after=awaited)
    else:
        assert failure_of(boss.submit(Naps, after=awaited)).reason == "precondition"


def test_after_cannot_name_another_owners_work(trio_grid, boss):
    job = boss.map(Naps, [{}])
    with trio_grid.client("stranger") as stranger:
        for awaited in (job, job.tasks[0]):
            with pytest.raises(InvalidSpec, match=r"In after: .*no "):
                stranger.submit(Naps, after=awaited)
        assert stranger.jobs() == []


def test_a_watcher_hears_when_the_reason_for_waiting_changes(boss):
    boss.admin.drain("carol")
    first = boss.submit(Naps, tags="gpu")
    statuses = boss.submit(Naps, after=first, start_after=time.time() + 600).watch()
    assert next(statuses).waiting_for == f"task {first.id} to complete"
    boss.admin.undrain("carol")
    assert next(statuses).waiting_for == "its start_after time"


def test_tasks_start_and_expire_by_the_calendar(boss):
    far_east = timezone(timedelta(hours=13))
    assert boss.submit(Naps, start_after=datetime.now(far_east)).result(timeout=60) == {}
    tomorrow = boss.submit(Naps, start_after=datetime.now() + timedelta(days=1))
    assert tomorrow.status().waiting_for == "its start_after time"
    some_day = boss.submit(Naps, start_offset=timedelta(days=100_000))

    soon = datetime.now(UTC) + timedelta(seconds=1)
    end = soon + timedelta(seconds=2)
    spread = boss.map(Naps, [{}] * 30, start_after=soon.timestamp(), start_offset=2)
    running = boss.submit(Stages, {"stages": 1}, end_before=end)
    queued = boss.submit(Naps, end_before=end, **NOWHERE)
    too_late = boss.submit(Naps, end_before=time.time() - 1)
    starts = sorted(map(began, spread.tasks))
    assert soon <= starts[0]
    assert soon + timedelta(seconds=1) < starts[-1]
    assert [failure_of(each).reason for each in (running, queued, too_late)] == ["expired"] * 3
    assert (running.history()[0].ended_at >= end, too_late.history()) == (True, [])
    assert some_day.status().state is tomorrow.status().state is State.QUEUED


def test_each_round_has_the_timeout_and_its_own_record(boss):
    lucky = boss.submit(Overruns, {"rounds": 2}, timeout=timedelta(seconds=2), max_timeouts=2)
    unlucky = boss.submit(Overruns, {"rounds": 2}, timeout=2, max_timeouts=1)
    assert (lucky.result(), failure_of(unlucky).reason) == ({}, "timed_out")
    error = "It ran for more than 2 s."
    rounds = [(0, "timed_out", "2 to go\n", error), (1, "timed_out", "1 to go\n", error)]
    for handle, expected in [
        (lucky, [*rounds, (2, "completed", "0 to go\n", None)]),
        (unlucky, rounds),
    ]:
        history = handle.history()
        assert [(each.round, each.outcome, each.output, each.error) for each in history] == expected
        for each in history[:2]:
            assert each.ended_at - each.started_at > timedelta(seconds=1.99)
        assert history[0].ended_at <= history[1].started_at


def test_tags_and_preferences_choose_the_provider(boss):
    providers = boss.providers()
    assert [each.tags for each in providers] == [(), ("lab",), ("gpu", "lab")]
    slowest = min(providers, key=lambda each: each.speed)
    boss.admin.set_priority(slowest, 5)
    assert place(boss.submit(Naps, tags=["gpu", "lab"])) == "carol"
    assert place(boss.submit(Naps)) == slowest.name
    speeds = {each.name: each.speed for each in providers}
    assert speeds[place(boss.submit(Naps, prefer="fastest"))] == max(speeds.values())
    boss.map(Stages, [{"stages": 1}] * 3, prefer="spread")
    eventually(lambda: [each.running for each in boss.providers()] == [1, 1, 1])


def test_the_cap_on_tasks_changes_while_they_run(boss):
    assert boss.admin.max_tasks_per_provider() is None
    boss.admin.set_max_tasks_per_provider(1)
    first, second, third = boss.map(Stages, [{"stages": 1}] * 3, tags="gpu").tasks
    watch_until(first, lambda status: status.progress == 1)
    assert second.status().waiting_for == "a free slot"
    boss.admin.set_max_tasks_per_provider(None)
    watch_until(second, lambda status: status.progress == 1)
    boss.admin.set_max_tasks_per_provider(1)
    first.cancel()
    assert (second.status().state, third.status().waiting_for) == (State.ACTIVE, "a free slot")
    second.cancel()
    watch_until(third, lambda status: status.progress == 1)


def test_only_an_admin_steers_and_only_with_sound_values(trio_grid, boss):
    with trio_grid.client("stranger") as stranger:
        for method, *arguments in [
            ("owners",),
            ("lift_quarantine", "alice"),
            ("drain", "alice"),
            ("undrain", "alice"),
            ("set_priority", "alice", 1),
            ("max_tasks_per_provider",),
            ("set_max_tasks_per_provider", 0),
        ]:
            with pytest.raises(AccessDenied, match="frontier invite admin"):
                getattr(stranger.admin, method)(*arguments)
    for saying, method, *arguments in [
        ("No provider is named 'dave'", "drain", "dave"),
        ("not a name", "drain", None),
        ("not a name", "lift_quarantine", "\ud800"),
        ("whole number", "set_priority", "alice", 2**31),
        ("whole number", "set_priority", "alice", 0.5),
        ("whole number from 0", "set_max_tasks_per_provider", -1),
        ("whole number", "set_max_tasks_per_provider", True),
    ]:
        with pytest.raises(FrontierError, match=saying):
            getattr(boss.admin, method)(*arguments)
    assert boss.admin.max_tasks_per_provider() is None
    assert not [each for each in boss.providers() if each.drained or each.priority]
