import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontier.scheduler.backlog import Backlog
from frontier.scheduler.model import Outcome


def test_long_tasks_go_out_one_to_a_slot(s):
    s.connect("a", slots=2)
    s.submit("job", 100)
    s.end(s.holding("a")[0], run_seconds=5)
    assert len(s.holding("a")) == 2


def test_short_tasks_are_prefetched(s):
    s.connect("a")
    s.submit("job", 1000)
    s.end(s.on("a"), run_seconds=0.01)
    assert len(s.holding("a")) == 20
    assert s.why("job", 5) == "a slot on a"


def test_returned_work_goes_to_a_free_provider_and_not_straight_back(s):
    s.connect("a")
    s.submit("job", 3)
    s.end(s.on("a"), run_seconds=0.001)
    running, prefetched = s.holding("a")
    s.end(prefetched, Outcome.RETURNED)
    assert s.holding("a") == [running]
    s.connect("b")
    assert s.on("b").replica is prefetched.replica


def test_memory_is_shared_between_slots(s):
    s.connect("a", slots=4, memory_mb=1200)
    s.submit("job", 4, memory_mb=512)
    assert len(s.holding("a")) == 2


def test_a_leaving_provider_gets_no_more(s):
    s.connect("a")
    s.scheduler.provider_leaving("a")
    s.submit("job")
    assert not s.holding("a")


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"requires": ("scipy",)}, "a provider with scipy: none has that installed"),
        ({"requires": ("NumPy>=3",)}, "a provider with NumPy>=3: none has that installed"),
        ({"memory_mb": 9000}, "a provider with 9000 MB of memory: the largest offers 8000 MB"),
        ({"requires": ("numpy",), "memory_mb": 5000}, "none has them together"),
    ],
)
def test_what_fits_nowhere_says_why_and_blocks_nothing(s, options, why):
    s.connect("a", packages={"numpy": "2.1.0"})
    s.connect("b", memory_mb=8000)
    s.submit("misfit", priority=9, **options)
    s.submit("fit", requires=("numpy>=2",))
    assert why in s.why("misfit")
    assert [each.replica.task.job.spec.id for each in s.started] == ["fit"]


def test_an_empty_pool_is_named(s):
    s.submit("job")
    assert s.why("job") == "a provider: none is connected"


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.booleans(), st.integers(0, 9))))
def test_a_backlog_behaves_as_a_sorted_list(moves):
    backlog, model, end = Backlog(), [], 0
    for add, number in moves:
        if add:
            indexes = range(end + number % 2, end + number % 2 + number)
            backlog.extend(indexes)
            model += indexes
            end = indexes.stop
        elif model:
            backlog.remove(model.pop(number % len(model)))
        assert [index for indexes in backlog for index in indexes] == model
        assert [index for index in range(-1, end + 1) if index in backlog] == model


def test_a_resting_provider_keeps_its_work_and_gets_no_more(s):
    s.connect("a", slots=2)
    s.submit("first")
    s.scheduler.provider_rested("a", "its owner is typing")
    s.submit("second")
    assert "in use" in s.why("second")
    assert len(s.holding("a")) == 1
    s.scheduler.provider_rested("a", "")
    s.step()
    assert len(s.holding("a")) == 2


def test_a_provider_with_listed_keys_gets_no_unsigned_work(s):
    s.connect("a", trusted_keys=frozenset({"ed25519:" + "0" * 64}))
    s.submit("job")
    assert "only listed keys" in s.why("job")


def test_providers_hear_when_a_job_and_then_its_code_are_done_with(s):
    s.connect("a")
    for job in ("first", "second"):
        s.submit(job, recycle={"job_completion": True, "unreferenced": True})
    s.end(s.on("a"))
    assert s.commands.orders["a"].release == ["first"]
    s.end(s.on("a"))
    assert s.commands.orders["a"].release == ["second", f"{'c' * 64} researcher"]
