import pytest

from frontier.scheduler.decisions import Settings
from frontier.scheduler.model import Outcome, Precondition, State
from tests.scheduler.scenario import EPOCH


def order_of_jobs(s, count):
    s.connect("a")
    for _ in range(count - 1):
        s.end(s.on("a"))
    return "".join(each.replica.task.job.spec.id for each in s.started)


def test_priority_goes_first_whatever_the_age(s):
    s.submit("l", 2)
    s.submit("m", 2, priority=1, memory_mb=100)
    s.submit("h", 2, priority=2)
    assert order_of_jobs(s, 6) == "hhmmll"


@pytest.mark.parametrize("memory_mb", [(512, 512, 512), (100, 200, 300)])
def test_owners_take_turns_and_so_do_their_jobs(s, memory_mb):
    s.submit("x", 1000, owner="one", memory_mb=memory_mb[0])
    s.submit("y", 1000, owner="one", memory_mb=memory_mb[1])
    s.submit("z", 1000, owner="two", memory_mb=memory_mb[2])
    assert order_of_jobs(s, 8) == "xzyzxzyz"


def test_tags_are_matched(s):
    s.connect("plain")
    s.submit("job", tags=("gpu",))
    assert s.why("job") == "a provider with the tag gpu: none has it"
    s.connect("tagged", tags=frozenset({"gpu", "lab"}))
    assert s.holding("tagged")


@pytest.mark.parametrize(
    ("prefer", "expected"), [("priority", "bbac"), ("fastest", "ccab"), ("spread", "abca")]
)
def test_prefer_orders_the_providers(s, prefer, expected):
    for name, speed in (("a", 1.0), ("b", 1.0), ("c", 2.0)):
        s.connect(name, slots=2, speed=speed)
    s.scheduler.provider_ranked("b", 5)
    s.submit("job", 4, prefer=prefer)
    started = sorted(s.started, key=lambda each: each.replica.task.index)
    assert "".join(each.provider_id for each in started) == expected


def test_the_cap_holds_even_for_short_tasks_and_changes_while_running(s):
    s.scheduler.settings_changed(Settings(max_tasks_per_provider=1))
    s.connect("a", slots=4)
    s.submit("job", 100)
    s.end(s.on("a"), run_seconds=0.001)
    assert len(s.holding("a")) == 1
    s.scheduler.settings_changed(Settings(max_tasks_per_provider=3))
    s.step()
    assert len(s.holding("a")) == 3


def test_a_job_waits_for_its_preconditions(s):
    s.connect("a", slots=5)
    s.submit("first", 2)
    s.submit("other", 2)
    s.submit("then", after=[Precondition("first", None), Precondition("other", 1)])
    first0, first1, other0, other1 = sorted(s.holding("a"), key=lambda each: each.id)
    assert s.why("then") == "job first and 1 more to complete"
    s.end(first0)
    s.end(first1)
    assert s.why("then") == "task other-1 to complete"
    s.end(other1)
    assert {each.id for each in s.holding("a")} == {other0.id, "then-0-1"}


@pytest.mark.parametrize("how", ["failed", "was canceled"])
def test_a_failed_precondition_fails_a_long_chain_of_dependants(s, how):
    s.connect("a")
    spec = s.submit("0", 2)
    for number in range(1, 2000):
        spec = type(spec)(str(number), spec.owner, spec.code, spec.task_class, spec.options)
        s.scheduler.tasks_submitted(spec, range(1), [Precondition(str(number - 1), None)])
    if how == "failed":
        s.end(s.on("a"), Outcome.EXCEPTION)
    else:
        s.scheduler.task_canceled("0", 1)
        s.step()
    assert {(e.state, e.failure.reason) for e in s.ended_backlogs} == {
        (State.FAILED, "precondition")
    }
    assert s.ended_backlogs[0].failure.error.endswith(f"after job 0, which {how}.")
    assert list(s.grid.jobs) == ["0"]


def test_start_after_holds_a_job_and_nothing_behind_it(s):
    s.connect("a", slots=2)
    s.submit("later", start_after=EPOCH + 100, priority=1)
    s.submit("now")
    s.report(s.on("a"))
    assert "start_after" in s.why("later")
    s.wait(101)
    assert [round(each.assigned_at - EPOCH) for each in s.started] == [0, 100]


def test_a_start_offset_spreads_the_tasks_over_its_window(s):
    s.connect("a", slots=200, memory_mb=10**6)
    s.submit("job", 200, start_after=EPOCH + 10, start_offset=40)
    s.wait(51)
    quarters = [int(each.assigned_at - EPOCH - 10) // 10 for each in s.started]
    assert len(quarters) == 200
    assert all(30 < quarters.count(quarter) < 70 for quarter in range(4))
